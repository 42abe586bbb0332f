"""Optimisers, standard errors, posterior sampling and their results."""
