"""Priors, the sampler, and posteriors."""
