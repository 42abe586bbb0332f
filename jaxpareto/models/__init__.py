"""The interface of a model, and what any model is built from: parameters, correlations, risks."""
