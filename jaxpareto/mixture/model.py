"""The scale mixture as a `Model`."""

import abc
from collections.abc import Collection
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxpareto.common.checks import as_float
from jaxpareto.common.types import Key, PyTree, Scalar
from jaxpareto.coordinates.places import Places
from jaxpareto.mixture import conditioning, drawing, exceedances, pairs, terms
from jaxpareto.mixture.host_tables import HostTables, host_marginal, host_tables
from jaxpareto.mixture.marginal import LARGEST, Marginal
from jaxpareto.mixture.radius import Radius
from jaxpareto.mixture.ridge import GAUSSIAN, Ridge
from jaxpareto.mixture.terms import Tables
from jaxpareto.models import lattice_terms
from jaxpareto.models.charts import Chart
from jaxpareto.models.interface import CENSORED, Day, Model, Rule, TermBatch
from jaxpareto.models.parameters import parameter
from jaxpareto.models.risks import Risk
from jaxpareto.models.structures import Structure, check_correlation, explain_matrix
from jaxpareto.numerics.region import Guide
from jaxpareto.runtime.arrays import namespace, untraced
from jaxpareto.runtime.batching import map_chunks
from jaxpareto.runtime.compiling import tuned_jit


class Mixture(Model):
    """The copula of a Gaussian field times a radius, which is a law for all days."""

    correlation: eqx.AbstractVar[Structure]
    describes_all_days: ClassVar[bool] = True
    smallest_value: ClassVar[float] = 1 + 1e-9
    largest_value: ClassVar[float] = LARGEST
    has_smooth_draws: ClassVar[bool] = True
    _sweeps: ClassVar[bool] = True

    @property
    @abc.abstractmethod
    def _radius(self) -> tuple[Scalar, Scalar]:
        """Its alpha and beta."""

    def _marginal(self, radius: Radius) -> Marginal:
        if namespace(*radius) is np and radius.alpha.dtype == np.float64:
            return host_marginal(float(radius.alpha), float(radius.beta))
        return Marginal.of(radius)

    def __check_init__(self) -> None:
        check_correlation(self.correlation)

    def _law(self, a: Places, b: Places) -> tuple[Array, Radius]:
        apart, *radius = as_float(self.correlation.between(a, b), *self._radius)
        return apart, Radius(*radius)

    def _tables(self, a: Places, b: Places) -> Tables:
        apart, radius = self._law(a, b)
        return Tables(apart, radius, self._marginal(radius))

    def _field(self, places: Places) -> drawing.Field:
        correlation, radius = untraced(_field_law(self, places))
        return drawing.Field.of(correlation, radius, self._marginal(radius))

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

    def pair_coefficients(self, places: Places, level: Array) -> Array:
        count, together = len(places), jnp.all(places.coords[:, 0] == places.coords[:, 1], axis=1)
        tables = self.tabulate_pairs(places)
        level = level.astype(jax.tree.leaves(tables)[0].dtype)

        def chunk(tables: PyTree, pair: Array) -> Array:
            log_u, role = (
                jnp.full((len(pair), 2), jnp.log(level)),
                jnp.full((len(pair), 1), CENSORED),
            )
            return self.log_pair_terms(tables, TermBatch(pair, pair, log_u, role, pair >= 0))

        # A place and itself have no density, so another pair stands in.
        own = jnp.where(together, jnp.argmin(together), jnp.arange(count))
        values = jnp.where(together, 1, 2 * level * jnp.exp(map_chunks(chunk, tables, own, 4096)))
        return jnp.where((level > 2) & (level <= LARGEST), values, jnp.nan)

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
        y, level, _, *radius = as_float(y, level, places.coords[0], *self._radius)
        law = self.correlation.between, Radius(*radius), self._marginal(Radius(*radius))
        return conditioning.draw_given(key, *law, places, y, level, floor, n, options[0])


@tuned_jit()
def _field_law(model: Mixture, places: Places) -> tuple[Array, Radius]:
    apart, radius = model._law(places[:, None], places[None])
    return 1 - apart, radius


class ScaleMixture(Mixture):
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
    _if_counts_miss: ClassVar[str] = "Try a higher quantile, one season, a nugget or anisotropy."
    _on_host: ClassVar[tuple[str, ...]] = ("draw_anchored", "draw_days")
    chart: ClassVar[type[Chart]] = Ridge

    @property
    def _radius(self) -> tuple[Scalar, Scalar]:
        return self.alpha, self.beta

    def tabulate_pairs(self, places: Places) -> pairs.PairTables:
        apart, radius = self._law(places[:, 0], places[:, 1])
        return pairs.PairTables(apart, *self._pair_laws(radius))

    def _pair_laws(self, radius: Radius) -> tuple:
        return pairs.pair_laws(radius)

    def log_pair_terms(self, tables: pairs.PairTables, terms: TermBatch) -> Array:
        return pairs.log_pair_terms(tables, terms)

    def _host_tables(self, for_pairs: bool, held: Collection[str] = ()) -> HostTables | None:
        if type(self) is not ScaleMixture:  # a subclass may have another law
            return None
        return host_tables(float(self.alpha), float(self.beta), for_pairs, "beta" in held)

    def _with_host_tables(self, tables: HostTables | None) -> Model:
        if tables is None:
            return self
        return _TabulatedMixture(self.correlation, self.alpha, self.beta, tables=tables)


class _TabulatedMixture(ScaleMixture):
    """Inside one call of a search, with the tables of either kind that the search worked out."""

    tables: HostTables = eqx.field(metadata={"derived": True}, kw_only=True)

    def _marginal(self, radius: Radius) -> Marginal:
        return self.tables.at(radius)

    def _pair_laws(self, radius: Radius) -> tuple:
        return self.tables.at(radius)
