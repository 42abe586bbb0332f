"""Likelihoods: pytrees built once from data, and called on a model."""
