"""The laws of single sites, and the transform to and from the Pareto scale."""
