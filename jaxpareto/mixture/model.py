"""The scale mixture as a `Model`."""

from typing import ClassVar

import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxpareto.common.checks import as_float
from jaxpareto.common.types import Key, Scalar
from jaxpareto.coordinates.places import Places
from jaxpareto.mixture import conditioning, drawing, exceedances, pairs, terms
from jaxpareto.mixture.marginal import LARGEST, Marginal
from jaxpareto.mixture.radius import Radius
from jaxpareto.mixture.ridge import GAUSSIAN, Ridge
from jaxpareto.mixture.terms import Tables
from jaxpareto.models import lattice_terms
from jaxpareto.models.charts import Chart
from jaxpareto.models.interface import Day, Model, Rule, TermBatch
from jaxpareto.models.parameters import parameter
from jaxpareto.models.risks import Risk
from jaxpareto.models.structures import Structure, check_correlation, explain_matrix
from jaxpareto.numerics.region import Guide


class ScaleMixture(Model):
    """The Gaussian scale mixture, whose dependence can weaken as the level rises.

    It is the copula of X(s) = R W(s), for a standard Gaussian field W and an independent R >= 1::

        P(R > r) = exp(-alpha (r**beta - 1) / beta),   or r**-alpha at beta = 0.

    It describes all days, and is no Pareto process. Values on the Pareto scale may reach 1e15.

    Parameters
    ----------
    correlation
        Of the Gaussian field; `Stable`, for example.
    alpha
        Positive. As it grows, X becomes Gaussian.
    beta
        At zero the extremes tend to `ExtremalT` with this alpha. Above it dependence fades.

    Returns
    -------
    Model
        An immutable pytree whose leaves are its parameters.

    Examples
    --------
    >>> mix = jp.ScaleMixture(jp.Stable(range=90.0, smoothness=0.8), alpha=0.5, beta=1.3)
    >>> [round(float(jp.extremal_coefficient(mix, 50.0, level=u)), 2) for u in (20, 2000)]
    [1.63, 1.82]
    """

    correlation: Structure
    alpha: Scalar = parameter(0, runaway=GAUSSIAN, prior=(1.6, 1.5))
    beta: Scalar = parameter(0, closed="lower", runaway=GAUSSIAN, prior=(0.0, 1.5))
    describes_all_days: ClassVar[bool] = True
    _if_counts_miss: ClassVar[str] = "Try a higher quantile, one season, a nugget or anisotropy."
    _if_totals_miss: ClassVar[str] = 'likelihood="pairwise", or with the sites of this region alone'
    smallest_value: ClassVar[float] = 1 + 1e-9
    largest_value: ClassVar[float] = LARGEST
    chart: ClassVar[type[Chart]] = Ridge
    has_smooth_draws: ClassVar[bool] = True
    _sweeps: ClassVar[bool] = True

    def __check_init__(self) -> None:
        check_correlation(self.correlation)

    def _law(self, a: Places, b: Places) -> tuple[Array, Radius]:
        apart, *radius = as_float(self.correlation.between(a, b), self.alpha, self.beta)
        return apart, Radius(*radius)

    def _tables(self, a: Places, b: Places) -> Tables:
        apart, radius = self._law(a, b)
        return Tables(apart, radius, Marginal.of(radius))

    def _field(self, places: Places) -> drawing.Field:
        apart, radius = self._law(places[:, None], places[None])
        return drawing.Field.of(1 - apart, radius)

    def log_density(self, day: Day) -> Array:
        return lattice_terms.log_density(self, day)

    def event_mass(self, day: Day) -> Array:
        return lattice_terms.event_mass(self, day)

    def explain(self, places: Places) -> None:
        places = places[np.unique(places.coords, axis=0, return_index=True)[1]]
        explain_matrix(self.correlation, 1 - self._law(places[:, None], places[None])[0])

    def tabulate(self, places: Places) -> Tables:
        return self._tables(places[:, :, None], places[:, None])

    def plan(self, tables: Tables, batch: TermBatch) -> tuple[Array, Guide]:
        return lattice_terms.plan(terms.LAW, tables.apart, terms.in_batch(tables, batch)[1], batch)

    def log_terms(
        self, tables: Tables, batch: TermBatch, rule: Rule, num_points: int, dtype: DTypeLike
    ) -> Array:
        log_factor, own = terms.in_batch(tables, batch)
        rest = lattice_terms.log_terms(terms.LAW, tables.apart, own, batch, rule, num_points, dtype)
        return log_factor + rest

    def tabulate_pairs(self, places: Places) -> Tables:
        return self._tables(places[:, 0], places[:, 1])

    def log_pair_terms(self, tables: Tables, batch: TermBatch) -> Array:
        return pairs.log_pair_terms(tables, batch)

    def pair_coefficients(self, places: Places, level: Array) -> Array:
        tables = self.tabulate_pairs(places)
        return pairs.pair_coefficients(tables, level.astype(tables.apart.dtype))

    def draw_days(self, key: Key, places: Places, n: int) -> tuple[Array, Array]:
        return drawing.draw_days(key, self._field(places), n)

    def draw_events(
        self, key: Key, places: Places, risk: Risk, floor: Array, n: int, signed: bool
    ) -> tuple[Array, Array]:
        return drawing.draw_events(key, self._field(places), risk, floor, n)

    def draw_anchored(
        self, key: Key, places: Places, anchors: Array, values: Array, n: int
    ) -> tuple[Array, Array]:
        return drawing.draw_anchored(key, self._field(places), anchors, values)

    def draw_chances(
        self, key: Key, places: Places, rates: Array, n: int, at_least: int
    ) -> tuple[Array, Array]:
        field = self._field(places)
        return exceedances.draw_chances(key, field, rates.astype(field.factor.dtype), n, at_least)

    def draw_given(
        self, key: Key, places: Places, y: Array, level: Array, floor: Array, n: int, *options: bool
    ) -> tuple[Array, Array]:
        y, level, _, *radius = as_float(y, level, places.coords[0], self.alpha, self.beta)
        law = self.correlation.between, Radius(*radius)
        return conditioning.draw_given(key, *law, places, y, level, floor, n, options[0])
