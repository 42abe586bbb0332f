"""Exact simulation of Pareto, max-stable and conditional fields."""
