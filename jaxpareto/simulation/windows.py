"""Weighted windows of one day or several that reach far into the tail.

An *aim* is a sum of the Gaussian field over some places, on one day or on all days of the window,
together with the radius. Each draw gives one aim a high value, and takes the rest given that value.
A window could have come from any aim, or from the plain law, so its weight is shared among those.
An aim's share fades to nothing at its lowest score, so that the weights are continuous.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxpareto.common.types import Numbers
from jaxpareto.mixture.series import Scaling, Series
from jaxpareto.numerics import normal, randomness
from jaxpareto.numerics.randomness import Randomness
from jaxpareto.runtime.arrays import namespace

#: The share of the draws that have no aim, the lowest normal score that an aim is given, and the
#: rise in that score over which its share comes in.
PLAIN, LOWEST, FADE = 0.15, 0.8, 0.4

#: Steps of this size round a circle cover it evenly, however many are taken.
_GOLDEN = (np.sqrt(5) - 1) / 2


class Focus(NamedTuple):
    """Where the aims are, beyond the regions and the whole window."""

    #: Durations whose parts of the window are aimed at, as single days always are.
    shorter: tuple[int, ...] = ()
    #: The single places that are aimed at, if not all; and their share, beside the regions.
    places: tuple[int, ...] = ()
    share_of_places: float = 0.5
    #: The least value on the Pareto scale that is aimed at, if that is higher than usual.
    bottom: float = 2.0


EVERYWHERE = Focus()


def _angle(scaling: Scaling | None) -> Numbers:
    """How far the likeliest way to a rare value leans from the field towards the radius."""
    if scaling is None:
        return np.zeros(())
    xp = namespace(scaling.stretch)
    angles = xp.linspace(0, 1.5, 1000)
    return angles[xp.argmax(xp.log(xp.cos(angles)) + scaling.log_radius(4 * xp.sin(angles)))]


def _aims_in_time(days: int, shorter: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """(A, days) the days of each aim, and (A,) its share. All durations get the same."""
    lengths = sorted({days, 1, *shorter}, reverse=True)
    blocks = [
        np.pad(np.repeat(np.eye(days // length), length, axis=1), ((0, 0), (days % length, 0)))
        for length in lengths
    ]
    shares = [np.full(len(block), 1 / (len(block) * len(blocks))) for block in blocks]
    return np.vstack(blocks), np.concatenate(shares)


def _targets(random: Randomness, low: float, high: float, n: int) -> tuple[Numbers, float]:
    """(n,) scores that are even from `low` to `high`, then in the normal tail; and their span."""
    xp = randomness.namespace_of(random)
    beyond = np.exp(special.log_ndtr(-high) + high**2 / 2) * np.sqrt(2 * np.pi)
    span = high - low + beyond
    even = low + span * ((_GOLDEN * np.arange(n) + randomness.uniform(random, ())) % 1)
    tail = xp.clip(1 - (even - high) / beyond, 1e-12, 1)
    far = normal.score_of(special.log_ndtr(-high) + xp.log(tail))
    return xp.where(even < high, even, far), span


def weighted_windows(
    random: Randomness,
    series: Series,
    days: int,
    regions: np.ndarray,
    top: float,
    starts: Numbers,
    length: int,
    focus: Focus = EVERYWHERE,
) -> tuple[Numbers, Numbers]:
    """(n, length, T) normal scores of stretches of days, and (n,) their weights.

    Each stretch holds a window of so many `days` from its one of the `starts` (n,) on. A sum of
    weights estimates the probability of its windows. The aims are the single places and the weights
    `regions` (R, T), up to the Pareto value `top`.
    """
    xp = randomness.namespace_of(random)
    n = len(starts)
    places = len(series.loadings)
    when, in_time = _aims_in_time(days, focus.shorter)
    singles = np.eye(places)[list(focus.places) or slice(None)]
    where = np.vstack([regions, singles])
    of_regions = np.full(len(regions), (1 - focus.share_of_places) / len(regions))
    of_singles = np.full(len(singles), focus.share_of_places / len(singles))
    shares = np.outer(in_time, np.append(of_regions, of_singles)).ravel()
    counts = np.diff(np.round(np.cumsum(shares) * (1 - PLAIN) * n), prepend=0).astype(int)
    aim_of = np.repeat(np.arange(len(counts)), counts)
    is_aimed = np.arange(n) < len(aim_of)
    day, place = np.divmod(np.pad(aim_of, (0, n - len(aim_of))), len(where))

    # Each band's covariances of the aims with the places, and the aims' standard deviations.
    with_places = where @ series.in_space
    of_space = xp.sum(with_places * where[None], axis=-1)
    of_time = xp.sum((when @ series.in_time(np.arange(days))) * when[None], axis=-1)
    angle = _angle(series.scaling)
    of_field = xp.cos(angle) / xp.sqrt(of_time.T @ of_space + 1e-12)
    of_radius = xp.sin(angle) / xp.sqrt(of_time[0])
    draws = np.arange(n)
    window = draws[:, None], starts[:, None] + np.arange(days)[None]

    def aims(in_time: Numbers, in_space: Numbers, scales: Numbers, of_days: Numbers) -> Numbers:
        """(n, A, B) standard normal values, for aims (..., A, days) and (..., B, T)."""
        by_place = in_time @ (field if length == days else field[window])
        if in_space.ndim == 2:  # one large product is quicker than many small ones
            sums = (by_place.reshape(-1, places) @ in_space.T).reshape(n, -1, len(in_space))
        else:
            sums = by_place @ in_space.swapaxes(1, 2)
        return sums * scales + (in_time @ radius[window][..., None]) * of_days

    for_noise, for_targets = randomness.split(random)
    noise = series.noise(for_noise, n, np.arange(length))
    field = series.field(noise.parts).reshape(n, length, places)
    radius = noise.radius.reshape(n, length)
    low = max(-special.ndtri(1 / focus.bottom), LOWEST)
    high = max(-special.ndtri(1 / (top * days)), low + 1)
    targets, span = _targets(for_targets, low, high, n)
    scales = (part[:, None, None] for part in (of_field[day, place], of_radius[day]))
    own = aims(when[day, None], where[place, None], *scales)
    steps = (targets - own[:, 0, 0]) * is_aimed

    # All days of a stretch follow the aim by their covariances with it.
    lags = np.arange(length)[None] - starts[:, None]
    aimed_days = xp.asarray(when)[day[:, None], xp.clip(lags, 0, days - 1)]
    aimed_days = aimed_days * ((lags >= 0) & (lags < days))
    with_days = aimed_days @ series.in_time(np.arange(length))
    moves = with_days * (steps * of_field[day, place])[None, :, None]
    field += moves.transpose(1, 2, 0) @ with_places[:, place].transpose(1, 0, 2)
    radius += with_days[0] * (steps * of_radius[day])[:, None]

    def fading(scores: Numbers) -> Numbers:
        return xp.clip((scores - low) / FADE, 0, 1)

    scores = aims(when, where, of_field[None], of_radius[None, :, None])
    scores = scores.reshape(n, -1)[:, np.flatnonzero(counts)]
    ratios = xp.exp(xp.clip(scores, 0, high) ** 2 / 2) * fading(scores)
    claims = n - len(aim_of) + ratios @ counts[counts > 0] * np.sqrt(2 * np.pi) / span
    weights = xp.where(is_aimed, fading(targets), 1) / claims
    scores = series.scores(field.reshape(-1, places), radius.ravel())
    return scores.reshape(n, length, places), weights
