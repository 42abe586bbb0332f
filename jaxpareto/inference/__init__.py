"""Maximum likelihood fits, their uncertainty and their results."""
