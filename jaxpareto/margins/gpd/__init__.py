"""Generalized Pareto tails of daily values: stationary, latent, or varying with covariates."""

from jaxpareto.aliases import forwarding

__getattr__ = forwarding("margins.gpd")
