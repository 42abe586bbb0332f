"""Weighted windows of several days that reach far into the tail.

An *aim* is a sum of the Gaussian field over some places, on one day or on all days of the window,
together with the radius. Each draw gives one aim a high value, and takes the rest given that value.
A window could have come from any aim, or from the plain law, so its weight is shared among those.
"""

import numpy as np
from scipy import special

from jaxpareto.mixture.series import Scaling, Series

#: The share of the draws that have no aim, and the lowest normal score that an aim is given.
PLAIN, LOWEST = 0.15, 1.0


def _angle(scaling: Scaling | None) -> float:
    """How far the likeliest way to a rare value leans from the field towards the radius."""
    if scaling is None:
        return 0.0
    angles = np.linspace(0, 1.5, 1000)
    return angles[np.argmax(np.log(np.cos(angles)) + scaling.log_radius(4 * np.sin(angles)))]


def _shares(first: int, second: int) -> np.ndarray:
    """Half for each of two kinds of aim, of which there are so many."""
    shares = np.append(np.full(first, 1 / max(first, 1)), np.full(second, 1 / max(second, 1)))
    return shares / shares.sum()


def weighted_windows(
    generator: np.random.Generator,
    series: Series,
    days: int,
    regions: np.ndarray,
    top: float,
    n: int,
    margin: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """(n (days + 2 margin), T) normal scores, window after window, and (n,) their weights.

    A sum of weights estimates the probability of its windows. The aims are the single places and
    the weights `regions` (R, T), up to the Pareto value `top`. Each window has a `margin` of days
    on both sides.
    """
    times, places = np.arange(days + 2 * margin), len(series.loadings)
    single = np.eye(len(times))[margin : margin + days]
    when = np.vstack([single.sum(axis=0), single]) if days > 1 else single
    where = np.vstack([regions, np.eye(places)])
    shares = np.outer(_shares(1, len(when) - 1), _shares(len(regions), places)).ravel()
    counts = np.diff(np.round(np.cumsum(shares) * (1 - PLAIN) * n), prepend=0).astype(int)
    day, place = np.divmod(np.repeat(np.arange(len(counts)), counts), len(where))
    aimed, angle = len(day), _angle(series.scaling)

    # Each band's covariances of the aims with the days and with the places.
    in_time, in_space = when @ series.in_time(times), where @ series.in_space
    of_time, of_space = np.sum(in_time * when, axis=-1), np.sum(in_space * where, axis=-1)
    of_field = np.cos(angle) / np.sqrt(of_time.T @ of_space + 1e-12)
    of_radius = np.sin(angle) / np.sqrt(of_time[0])

    def aims(field: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """(n, times, places) standard normal values."""
        sums = (when @ field).reshape(-1, places) @ where.T
        return sums.reshape(n, len(when), -1) * of_field + (radius @ when.T * of_radius)[..., None]

    noise = series.noise(generator, n, times)
    field, radius = series.field(noise).reshape(n, -1, places), noise.radius.reshape(n, -1)
    # The targets are even up to the highest, and have the normal tail beyond.
    high = max(-special.ndtri(1 / (top * days)), LOWEST + 1)
    beyond = np.exp(special.log_ndtr(-high) + high**2 / 2) * np.sqrt(2 * np.pi)
    span = high - LOWEST + beyond
    even = LOWEST + span * (generator.permutation(aimed) + generator.random(aimed)) / aimed
    far = -special.ndtri(special.ndtr(-high) * np.clip(1 - (even - high) / beyond, 1e-12, 1))
    step = np.where(even < high, even, far) - aims(field, radius)[np.arange(aimed), day, place]
    moves = in_time[:, day] * (step * of_field[day, place])[:, None]
    field[:aimed] += moves.transpose(1, 2, 0) @ in_space[:, place].transpose(1, 0, 2)
    radius[:aimed] += in_time[0, day] * (step * of_radius[day])[:, None]

    scores = aims(field, radius).reshape(n, -1)[:, counts > 0]
    ratios = np.exp(np.minimum(scores, high) ** 2 / 2) * (scores >= LOWEST)
    weights = 1 / (n - aimed + ratios @ counts[counts > 0] * np.sqrt(2 * np.pi) / span)
    return series.scores(field.reshape(-1, places), radius.ravel()), weights
