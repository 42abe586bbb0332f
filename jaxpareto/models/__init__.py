"""Sites, dependence structures, risk functionals, the two models and their kernels."""
