"""The extremal-t and Brown-Resnick models, which implement `Model` by their anchored law."""

import abc
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxpareto.common.checks import as_float
from jaxpareto.common.types import Key, Numbers, Scalar
from jaxpareto.coordinates.places import Places
from jaxpareto.elliptical import conditioning, events, measure, pairs
from jaxpareto.elliptical.anchoring import anchored_dispersion
from jaxpareto.elliptical.fields import Field
from jaxpareto.elliptical.terms import LAW, in_batch
from jaxpareto.models import lattice_terms
from jaxpareto.models.interface import Day, Model, Rule, TermBatch, check_model
from jaxpareto.models.parameters import parameter
from jaxpareto.models.risks import Risk
from jaxpareto.models.structures import Structure, check_correlation, explain_matrix
from jaxpareto.numerics.region import Guide
from jaxpareto.runtime.arrays import untraced
from jaxpareto.runtime.compiling import tuned_jit

_HOST_SAMPLERS = "draw_events", "draw_anchored", "draw_chances"


class Elliptical(Model):
    """A model that is given by a semivariogram gamma and a `tail_index` alpha."""

    has_smooth_draws: ClassVar[bool] = True
    _sweeps: ClassVar[bool] = True

    @property
    @abc.abstractmethod
    def structure(self) -> Structure:
        """Its correlation function or variogram."""

    @property
    def elliptical(self) -> bool:
        """Whether alpha is finite."""
        return self.has_zeros

    def semivariogram(self, a: Places | Numbers, b: Places | Numbers) -> Array:
        """gamma between places, or coordinates (..., m), that broadcast."""
        value = self.structure.between(*(p if isinstance(p, Places) else Places(p) for p in (a, b)))
        return value * self.tail_index if self.has_zeros else value

    def at(self, points: Places | Numbers) -> tuple[Array, Array]:
        """gamma (..., D, D) among `points` (..., D), and alpha in the same floating type."""
        (gamma,) = as_float(self.semivariogram(points[..., :, None, :], points[..., None, :, :]))
        return gamma, jnp.asarray(self.tail_index, gamma.dtype)

    def log_density(self, day: Day) -> Array:
        return measure.log_partial(*self.at(day.places), day)

    def event_mass(self, day: Day) -> Array:
        if len(day.y) >= lattice_terms.MANY_SITES:
            return lattice_terms.event_mass(self, day)
        return measure.exponent(*self.at(day.places), day)

    def explain(self, places: Places) -> None:
        distinct = np.unique(places.coords, axis=0, return_index=True)[1]
        explain_matrix(self.structure, anchored_dispersion(*self.at(places[distinct])))

    def tabulate(self, places: Places) -> tuple[Array, Array]:
        return self.at(places)

    def plan(self, tables: tuple[Array, Array], terms: TermBatch) -> tuple[Array, Guide]:
        return lattice_terms.plan(LAW, tables[0], in_batch(tables[1], terms)[1], terms)

    def log_terms(
        self,
        tables: tuple[Array, Array],
        terms: TermBatch,
        rule: Rule,
        num_points: int,
        dtype: DTypeLike,
    ) -> Array:
        log_factor, own = in_batch(tables[1], terms)
        return log_factor + lattice_terms.log_terms(
            LAW, tables[0], own, terms, rule, num_points, dtype
        )

    def pair_semivariogram(self, places: Places) -> Array:
        """(pairs,) gamma, for `places` (pairs, 2)."""
        return self.semivariogram(places[:, 0], places[:, 1])

    def tabulate_pairs(self, places: Places) -> pairs.PairTables:
        gamma, alpha = as_float(self.pair_semivariogram(places), self.tail_index)
        return pairs.PairTables.of(gamma, alpha, self.has_zeros)

    def log_pair_terms(self, tables: pairs.PairTables, terms: TermBatch) -> Array:
        return pairs.log_pair_terms(tables, terms)

    def pair_coefficients(self, places: Places, level: Array) -> Array:
        return measure.pair_coefficient(*as_float(self.pair_semivariogram(places), self.tail_index))

    def _field(self, places: Places) -> Field:
        return Field.of(*untraced(_tables(self, places)))

    def draw_events(
        self, key: Key, places: Places, risk: Risk, floor: Array, n: int, signed: bool
    ) -> tuple[Array, Array]:
        return events.draw_events(key, self._field(places), risk, floor, n, signed)

    def draw_anchored(
        self, key: Key, places: Places, anchors: Array, values: Array, n: int
    ) -> tuple[Array, Array]:
        return events.draw_given_anchors(key, self._field(places), anchors, values)

    def draw_chances(
        self, key: Key, places: Places, rates: Array, n: int, at_least: int
    ) -> tuple[Array, Array]:
        return events.draw_chances(key, self._field(places), rates, n, at_least)

    def draw_given(
        self, key: Key, places: Places, y: Array, level: Array, floor: Array, n: int, *options: bool
    ) -> tuple[Array, Array]:
        law = self.semivariogram, self.tail_index
        return conditioning.draw_given(key, law, places, y, level, floor, n, *options)


@tuned_jit()
def _tables(model: Elliptical, places: Places) -> tuple[Array, Array]:
    return model.at(places)


def elliptical(model: Model, what: str) -> Elliptical:
    """`model`, if it is one of those that `what` is written for."""
    check_model(model)
    if not isinstance(model, Elliptical):
        raise ValueError(f"{what} needs an ExtremalT or a BrownResnick, not {model!r}.")
    return model


class ExtremalT(Elliptical):
    """The elliptical (extremal-t) model. `alpha` = 1 is Schlather's.

    Its max-stable process is Z(s) = m max_i max(W_i(s), 0)**alpha / Q_i, for Gaussian fields W_i
    and the points Q_i of a unit Poisson process: equation (10).

    Parameters
    ----------
    correlation
        Of the underlying Gaussian field; `Stable`, for example.
    alpha
        Positive. For a given correlation, a larger alpha means weaker dependence.

    Returns
    -------
    Model
        An immutable pytree whose leaves are its parameters.

    Examples
    --------
    >>> model = jp.ExtremalT(jp.Stable(range=100.0, smoothness=1.0), alpha=5.0)
    >>> model.alpha, model.correlation.range
    (5.0, 100.0)
    """

    correlation: Structure
    _on_host: ClassVar[tuple[str, ...]] = _HOST_SAMPLERS
    alpha: Scalar = parameter(
        0,
        runaway=1e3,
        prior=(1.6, 1.5),
        advice="At infinite alpha the model is BrownResnick: fit that one instead.",
    )
    has_zeros: ClassVar[bool] = True

    def __check_init__(self) -> None:
        check_correlation(self.correlation)

    @property
    def structure(self) -> Structure:
        return self.correlation

    @property
    def tail_index(self) -> Scalar:
        return self.alpha


class BrownResnick(Elliptical):
    """The Brown-Resnick model with a given semivariogram; `PowerVariogram`, for example.

    It is the limit of equation (10) for infinite alpha: Z(s) = max_i exp(W_i(s) - gamma(s)) / Q_i.

    Parameters
    ----------
    variogram
        The semivariogram gamma.

    Returns
    -------
    Model
        An immutable pytree whose leaves are its parameters.

    Examples
    --------
    >>> model = jp.BrownResnick(jp.PowerVariogram(range=200.0, smoothness=0.75))
    >>> round(float(jp.extremal_coefficient(model, 200.0)), 3)
    1.52
    """

    variogram: Structure
    _on_host: ClassVar[tuple[str, ...]] = _HOST_SAMPLERS

    def __check_init__(self) -> None:
        if not isinstance(self.variogram, Structure) or self.variogram.is_correlation:
            raise ValueError(
                "variogram must be a variogram, such as PowerVariogram or a subclass of "
                f"Variogram, not {self.variogram!r}. A correlation goes with ExtremalT."
            )

    @property
    def structure(self) -> Structure:
        return self.variogram
