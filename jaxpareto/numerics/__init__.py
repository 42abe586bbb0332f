"""Special functions, lattice points, and Gaussian and t probabilities and draws."""
