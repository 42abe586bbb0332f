"""The `jaxpareto` command."""
