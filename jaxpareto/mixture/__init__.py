"""The Gaussian scale mixture of Huser, Opitz and Thibaud (2017), with its formulas and samplers."""
