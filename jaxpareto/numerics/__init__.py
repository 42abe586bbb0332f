"""Special functions, lattice points, and Gaussian and t probabilities and draws.

How the probabilities of a likelihood are computed:

- One law serves both elliptical families. Given an anchor site j, alpha ((y_i / y_j)^(1/alpha) - 1)
  is a t vector, which is Gaussian in the Brown-Resnick limit. Sorting an event's sites puts its
  density and its conditional law in one Cholesky factor, so one compiled kernel serves all events.
- Genz's separation of variables (`sweep`) runs in log space on a `lattice`, in the Genz-Bretz
  order, with a shift for each event. The work at each point is in float32, the rest in float64.
- Expectation propagation (`guide`) centres each variable at its mean given the later bounds, and
  that proposal gives way far from the pilot (`fading`). The profiles behind a simulated normalising
  constant give way to the model's own in the same manner.
- The log of an estimate is biased by half its relative variance, and by far more when an untuned
  likelihood meets a model that is much more dependent than the data. A likelihood's standard error
  finds that bias by comparison with a run that is tuned at the model.
- V(u) is summed over the first site that exceeds, and not the largest. A pattern of gaps then costs
  one small term for each missing site.
- Near one, `mvt_logcdf` splits the complement by the first variable that is outside. It does so
  once the margins' tails add up to under 0.05, or to as much as 0.5 in high dimensions. Under
  `vmap` both routes are computed.
"""
