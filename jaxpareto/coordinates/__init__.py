"""Where and when the data are observed."""
