"""Empirical summaries of extremes, and checks of a model against them."""
