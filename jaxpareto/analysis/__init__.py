"""The one-call workflow: from raw data to a fit, and from a fit to answers in real units."""
