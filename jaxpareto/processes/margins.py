"""The margins of a process: from a model's own scales to the data's units."""

import dataclasses
from typing import Self

import equinox as eqx
import numpy as np

from jaxpareto.common.checks import is_concrete
from jaxpareto.common.types import Numbers
from jaxpareto.margins.gev.result import GEVLines
from jaxpareto.margins.gpd.body import Body
from jaxpareto.margins.gpd.laws import TailLaws, VaryingLaws
from jaxpareto.margins.gpd.semiparametric import Margins
from jaxpareto.margins.interface import SiteLaws
from jaxpareto.margins.lines import DayTails, Lines
from jaxpareto.numerics import normal
from jaxpareto.runtime.arrays import namespace, replaced, special_of

#: The quantiles between which the values below a threshold are interpolated.
BODY_KNOTS = 401

#: The log return periods, beyond the threshold's, of the rows of a `ladder`.
_RUNGS = np.array([0.0, 3.0, 7.0])


def _smooth_body(margins: Margins) -> np.ndarray:
    """(T, BODY_KNOTS) evenly spaced quantiles, from the least value up to the threshold."""
    ranks = np.outer(np.asarray(margins.count) - 1, np.linspace(0, 1, BODY_KNOTS - 1))
    knots = np.take_along_axis(np.asarray(margins.body), np.round(ranks).astype(int), axis=1)
    return np.column_stack([knots[:, :-1], np.maximum(knots[:, -1], margins.threshold)])


def _recorded_body(margins: Margins) -> np.ndarray:
    """(T, K) the values on record, each as often as it was seen."""
    width = int(np.max(margins.count))
    ranks = np.outer(margins.count, (np.arange(width) + 0.5) / width)
    return np.take_along_axis(np.asarray(margins.body), ranks.astype(int), axis=1)


def _coefficients(tails: DayTails) -> np.ndarray:
    """(T, 3) as `Lines` has them."""
    xp = namespace(*tails)
    return xp.stack([tails.threshold, xp.log(tails.scale), tails.shape], axis=1)


class ProcessMargins(eqx.Module):
    """The law at each of T places, for values whose extremes are high.

    Above `threshold`, which a day passes at its `rate`, it is generalized Pareto with this `scale`
    and `shape`. For yearly maxima it is the GEV law whose location is the `threshold`.
    """

    #: (T,) each, on a row with the record's mean covariates.
    threshold: np.ndarray
    scale: np.ndarray
    shape: np.ndarray
    rate: np.ndarray
    #: (T, K) quantiles of the values below the threshold; None for maxima.
    body: np.ndarray | None
    #: (T, 3, k) what a row's design adds to the threshold, the log scale and the shape, if it does.
    slopes: np.ndarray | None
    #: How the values below the threshold then follow that design.
    varying_body: Body | None
    #: Whether the `body` is interpolated.
    is_smooth: bool = eqx.field(static=True)

    @classmethod
    def of(cls, laws: SiteLaws, is_smooth: bool = True) -> "ProcessMargins":
        """Unless they are to be smooth, values below the threshold are those on record."""
        typical = laws.lines.typical
        rate = laws.lines.rate
        body = None
        if isinstance(laws, TailLaws):
            margins = laws.typical
            scale, shape = margins.excess_parameters
            typical = DayTails(np.asarray(margins.threshold), np.maximum(scale, 1e-100), shape)
            rate = 1 / margins.pareto_threshold
            body = _smooth_body(margins) if is_smooth else _recorded_body(margins)
        slopes = None
        if laws.covariates.names:
            slopes = laws.lines.coefficients.copy()
            slopes[..., 0] -= _coefficients(typical)
        varying_body = laws.body if isinstance(laws, VaryingLaws) else None
        return cls(*typical, np.asarray(rate, float), body, slopes, varying_body, is_smooth)

    @property
    def typical(self) -> DayTails:
        """(1, T) each."""
        return DayTails(self.threshold[None], self.scale[None], self.shape[None])

    def in_domain(self) -> Numbers:
        """Whether all scales are positive, and all rates are probabilities."""
        xp = namespace(self.threshold, self.scale, self.shape, self.rate)
        is_finite = xp.isfinite(self.threshold + self.scale + self.shape)
        return xp.all(is_finite & (self.scale > 0) & (self.rate > 0) & (self.rate <= 1))

    def check(self) -> None:
        """Refuse concrete numbers that are not `in_domain`."""
        if is_concrete(self) and not self.in_domain():
            raise ValueError(
                "The margins of the process must be finite, with each scale above 0 and each rate "
                "between 0 and 1."
            )

    def _below(self, shares: Numbers) -> Numbers:
        """(n, T) the values that have these shares of those below the threshold under them."""
        assert self.body is not None
        xp = namespace(shares, self.body)
        places, knots = self.body.shape
        cells = knots - 1 if self.is_smooth else knots
        position = xp.clip(shares, 0, 1 - 1e-12) * cells
        cell = position.astype(int)
        flat = cell + knots * np.arange(places)[None]
        lower = xp.asarray(self.body).ravel()[flat]
        if not self.is_smooth:
            return lower
        return lower + (position - cell) * (xp.asarray(self.body).ravel()[flat + 1] - lower)

    def _values(self, below: Numbers, draws: Numbers, are_scores: bool) -> Numbers:
        xp = namespace(draws, self.rate)

        def in_tail(draws: Numbers, rate: Numbers, *tails: np.ndarray) -> Numbers:
            log_y = -normal.log_tail(draws) if are_scores else xp.log(draws)
            return DayTails(*tails).level(xp.maximum(log_y + xp.log(rate), 0))

        shares = below / (1 - self.rate[None])
        parts = draws, self.rate[None], *self.typical
        return replaced(self._below(shares), shares > 1, in_tail, *parts)

    def from_pareto(self, y: Numbers) -> Numbers:
        """(n, T) days of the typical kind, from the standard Pareto scale."""
        y = namespace(y).maximum(y, 1)
        return self._values(1 - 1 / y, y, False)

    def from_scores(self, z: Numbers) -> Numbers:
        """The same from normal scores."""
        return self._values(special_of(namespace(z)).ndtr(z), z, True)

    def ranked(self) -> Self:
        """The margins that draws for `on_rows` are made with.

        A typical day's dry values are tied, and some of them are wet in a wetter season. So where
        the body varies, the values below the threshold stand for their ranks, evenly spaced.
        """
        if self.varying_body is None:
            return self
        body = namespace(self.scale).stack([self.threshold - self.scale, self.threshold], axis=1)
        return dataclasses.replace(self, body=body, is_smooth=True)

    def on_rows(self, values: Numbers, design: Numbers) -> Numbers:
        """Typical `values` (n, T) of the `ranked` margins, on the rows `design` (n, k)."""
        if self.slopes is None:
            return values
        typical = _coefficients(DayTails(self.threshold, self.scale, self.shape))
        is_constant = np.arange(self.slopes.shape[-1]) == 0
        coefficients = self.slopes + typical[..., None] * is_constant[None, None]
        lines = (GEVLines if self.body is None else Lines)(coefficients, self.rate)
        day = lines.at(design)
        if self.varying_body is None:
            return lines.carried(values, self.typical, day)

        def in_tail(values: Numbers, *parts: np.ndarray) -> Numbers:
            return lines.carried(values, DayTails(*parts[:3]), DayTails(*parts[3:]))

        shares = 1 + (values - self.threshold[None]) / self.scale[None]
        below = self.varying_body.values(shares, day.threshold, design)
        return replaced(below, shares > 1, in_tail, values, *self.typical, *day)

    def ladder(self) -> Numbers:
        """(K, T) rows that go from an ordinary one to a very extreme one."""
        ordinary = self.typical.level(np.full((1, 1), -1.0))
        if self.body is not None:
            ordinary = self.body[None, :, self.body.shape[1] // 2]
        return namespace(ordinary).concatenate([ordinary, self.typical.level(_RUNGS[:, None])])

    def with_error(self, change: np.ndarray, design: np.ndarray) -> Self:
        """After a `change` (T, 3, k) as `Lines.rates` takes it, for the rows of a `design`."""
        of_threshold, of_scale, of_shape = change[..., 0].T
        rate = self.rate * np.exp(of_threshold / self.scale)
        slopes = self.slopes
        if slopes is not None and self.body is not None:
            moves = change * (np.arange(change.shape[-1]) > 0)[None, None]
            # A threshold that lies above all dry days stays at least half as far above them.
            height = self.threshold[None] + design @ slopes[:, 0].T - self._least()[None]
            falls = -(design @ moves[:, 0].T) / np.where(height > 0, height, np.inf)
            moves[:, 0] /= np.maximum(2 * falls.max(axis=0), 1)[:, None]
            moves[:, 1] += (self.shape / self.scale)[:, None] * moves[:, 0]
            slopes = slopes + moves
        return dataclasses.replace(
            self,
            rate=np.minimum(rate, (1 + self.rate) / 2),
            scale=self.scale * np.exp(of_scale),
            shape=self.shape + of_shape,
            slopes=slopes,
        )

    def _least(self) -> np.ndarray:
        """(T,) the least value of a day."""
        assert self.body is not None
        return (
            self.body[:, 0] if self.varying_body is None else np.asarray(self.varying_body.lowest)
        )

    def changed_like(self, changed: Self, fitted: Self, weights: np.ndarray) -> Self:
        """With the differences of some gauges' `changed` margins from their `fitted` ones.

        `weights` (T, D) say how much each gauge counts at each of these places.
        """
        xp = namespace(changed.scale)
        return dataclasses.replace(
            self,
            threshold=self.threshold + weights @ (changed.threshold - fitted.threshold),
            scale=self.scale * xp.exp(weights @ xp.log(changed.scale / fitted.scale)),
            shape=self.shape + weights @ (changed.shape - fitted.shape),
            rate=self.rate * xp.exp(weights @ xp.log(changed.rate / fitted.rate)),
        )
