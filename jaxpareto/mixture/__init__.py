"""The Gaussian scale mixture of Huser, Opitz and Thibaud (2017), with its formulas and samplers.

- Quantiles and densities of the margins are found at 64 normal scores by Newton's method, and
  interpolated.
- Terms use the same sweep as a t probability, with the log radius drawn from a truncated logistic
  law and weighted.
- Events draw one site's value, and then the radius and the other sites given it, by rejection.

`pairs`, `exceedances` and `truncation` describe their own methods.
"""
