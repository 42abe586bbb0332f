"""Finding a maximum: unconstrained parameters, starting values and the optimiser."""
