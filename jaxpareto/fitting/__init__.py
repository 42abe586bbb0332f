"""From raw data to a fit, and from a fit to the process that answers are drawn from."""
