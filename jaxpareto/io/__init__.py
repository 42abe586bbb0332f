"""Reading data, the example data sets, and saved fits."""
