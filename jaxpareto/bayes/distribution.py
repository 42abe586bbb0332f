"""A model as a distribution of TensorFlow Probability."""

from typing import Any

from jax.typing import ArrayLike

from jaxpareto.common.types import Key
from jaxpareto.coordinates.sites import Sites
from jaxpareto.likelihoods.kinds import NUM_POINTS, PRECISION
from jaxpareto.models.interface import Model


def distribution(
    model: Model,
    sites: Sites,
    threshold: ArrayLike = 20.0,
    *,
    key: Key,
    pilot: Model | None = None,
    num_points: int = NUM_POINTS,
    precision: str = PRECISION,
    name: str = "Event",
) -> Any:
    """The TensorFlow Probability distribution of one event: a day on which some site exceeds.

    `sample` gives exact draws on the standard Pareto scale. `log_prob` is censored: a value at or
    below its threshold counts as just that, and NaN is missing. Summed over events it is
    `censored_likelihood` with counts="conditional", and a day with no exceedance gets -inf.

    Parameters
    ----------
    model
        Any model. For a batch, stack the leaves of several, or build them under `jax.vmap`.
    sites
        The D places, which make the event shape.
    threshold
        On the Pareto scale: one number, one for each site, or a batch (..., D).
    key
        Randomises the lattice rules of `log_prob`.
    pilot
        One model at which to tune them, which makes `log_prob` smooth for a sampler. By default
        they are tuned at `model`, which is the most precise, and leaves tiny steps.
    num_points, precision
        As in `censored_likelihood`.
    name
        Its name in a `JointDistribution`.

    Returns
    -------
    tfp.distributions.Distribution
        Whose `log_prob` can be differentiated, and whose samples cannot.

    Examples
    --------
    >>> model = jp.ExtremalT(jp.Stable(range=100.0, smoothness=1.0), alpha=5.0)
    >>> sites = jp.Sites([[0.0, 0.0], [30.0, 0.0], [0.0, 40.0]])
    >>> event = jp.distribution(model, sites, threshold=20.0, key=key)
    >>> event.log_prob(event.sample(10, seed=key)).shape
    (10,)
    """
    from jaxpareto.bayes.event import Event

    return Event(model, sites, threshold, key, pilot, num_points, precision, name)
