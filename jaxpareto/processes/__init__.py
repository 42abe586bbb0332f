"""A fit as one JAX object: its margins, its law of time, and the estimator over its samples."""
