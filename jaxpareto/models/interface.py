"""All that likelihoods, simulators and answers know of a model."""

import abc
import dataclasses
import math
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from jaxpareto.common.checks import as_float
from jaxpareto.common.types import Key, Numbers, PyTree, Scalar
from jaxpareto.coordinates.places import Places
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.models import drawing
from jaxpareto.models.parameters import Parameterised
from jaxpareto.models.risks import Risk, SumRisk
from jaxpareto.models.structures import Structure
from jaxpareto.numerics.special import GAUSSIAN_DF

#: What a term knows of a site: nothing, its value, or a level that it lies below.
ABSENT, EXACT, CENSORED = 0, 1, 2


class Day(NamedTuple):
    """What is known of W sites on one day."""

    places: Places
    #: (W,) on the Pareto scale: the value if `exact`, its censoring level if just `observed`, or 1.
    y: Array
    exact: Array
    observed: Array
    #: For a model that integrates by simulation.
    key: Key
    num_points: int


class TermBatch(NamedTuple):
    """B terms of a likelihood, each over W slots. Slot 0 is an exact value, the anchor."""

    #: (B,) the group of sites, and (B, W) which of its members each slot holds.
    group: Numbers
    slots: Numbers
    #: (B, W) logs of `Day.y`, and (B, W - 1) the roles after the anchor, in rising order.
    log_y: Numbers
    role: Numbers
    #: (B,) whether the anchor is integrated over all larger values, for a part of the event mass.
    integrated: Numbers


class Rule(NamedTuple):
    """The lattice rules of B terms."""

    #: The proposals from `Model.plan`, or None.
    guide: PyTree
    #: (B, W + 1) random bits, (B,) where each rule starts, and (B,) False for padding.
    shift: Numbers
    offset: Numbers
    live: Numbers
    #: (B,) the row of `guide` that each term takes, if those are not simply its own.
    plans: Numbers | None = None


class Model(Parameterised):
    """Base class of models for the days with an exceedance, on the standard Pareto scale.

    A new model declares its parameters with `parameter`, and defines `log_density` and
    `event_mass`. It can then be fitted by the censored, uncensored, block and pairwise
    likelihoods. With `draw_profiles` it also gives events and probabilities, and with `draw_given`
    predictions. The other methods follow from those, and are there to be overridden for speed.

    Parameters
    ----------
    *fields
        Those that the subclass declares: parameters, and correlation functions or variograms.

    Returns
    -------
    Model
        An immutable pytree whose leaves are its parameters.

    Examples
    --------
    docs/contributing.md builds one in full.

    >>> isinstance(jp.ExtremalT(jp.Stable(100.0, 1.0), 5.0), jp.Model)
    True
    """

    #: Whether the process can be exactly zero at a site.
    has_zeros: ClassVar[bool] = False
    #: Whether it is a law for all days, and not a Pareto process. It then has only censored
    #: likelihoods with binomial counts, and needs its own `draw_days`, `draw_events`,
    #: `draw_anchored` and `draw_chances`.
    describes_all_days: ClassVar[bool] = False
    #: Whether, for a fixed key, `draw_profiles`, `draw_days` and `draw_chances` move continuously
    #: with the parameters. Only then may they be differentiated.
    has_smooth_draws: ClassVar[bool] = False
    #: The smallest and the largest value on the Pareto scale that it can work with.
    smallest_value: ClassVar[float] = 0.0
    largest_value: ClassVar[float] = math.inf
    #: What to try if it misses the counts of joint exceedances.
    _if_counts_miss: ClassVar[str] = (
        'Fit again with model="scale-mixture" (--model scale-mixture), whose dependence can weaken.'
    )
    #: What the summary of every fit of it says.
    _caution: ClassVar[str] = ""
    #: Whether its terms go through `lattice_terms`, which takes them in batches of its own size.
    _sweeps: ClassVar[bool] = False
    #: The names of its samplers that also take a NumPy generator. A subclass does not inherit them.
    _on_host: ClassVar[tuple[str, ...]] = ()

    @abc.abstractmethod
    def log_density(self, day: Day) -> Array:
        """The log density of the exact values, times the probability that the other observed ones
        are below their levels: log(-V_I(y)) for a Pareto process."""

    @abc.abstractmethod
    def event_mass(self, day: Day) -> Array:
        """The probability that some observed site is above `day.y`: V(y) for a Pareto process."""

    def draw_profiles(self, key: Key, places: Places, anchors: Array) -> Array:
        """(n, D) draws of Y / Y[anchor] given that Y[anchor] is extreme, for (n,) `anchors`."""
        raise ValueError(f"{type(self).__name__} cannot be simulated: it has no draw_profiles.")

    def draw_given(
        self, key: Key, places: Places, y: Array, level: Array, floor: Array, n: int, *options: bool
    ) -> tuple[Array, Array]:
        """(days, n, D) draws at the last D `places`, given `y` (days, d) at the first, censored
        at `level`; and each day's status. `options` are `joint` and `signed`."""
        raise ValueError(f"{type(self).__name__} cannot predict: it has no draw_given.")

    def draw_days(self, key: Key, places: Places, n: int) -> tuple[Array, Array]:
        """(n, D) ordinary days with standard Pareto margins, and a status."""
        raise ValueError(
            f"{type(self).__name__} describes extreme events alone, and not ordinary days. Use "
            "simulate_pareto or simulate_max_stable."
        )

    @property
    def too_large(self) -> str:
        """What is said of a value above `largest_value`."""
        return f"is above {self.largest_value:g}, the most that {type(self).__name__} takes."

    @property
    def tail_index(self) -> Scalar:
        """The paper's alpha, if the process can be zero. `GAUSSIAN_DF` stands for infinity."""
        return GAUSSIAN_DF

    def check_sites(self, sites: Sites) -> None:
        """Raise if the model cannot be used at `sites`."""
        for field in dataclasses.fields(self):
            if isinstance(part := getattr(self, field.name), Structure):
                part.check_sites(sites)

    def explain(self, places: Places) -> None:
        """Raise the reason, if it is known, why a concrete model fails at these places."""

    def tabulate(self, places: Places) -> PyTree:
        """What the terms share, for `places` (groups, W)."""
        return places

    def plan(self, tables: PyTree, terms: TermBatch) -> tuple[Array, PyTree]:
        """An order (B, W - 1) for the slots after the anchor, and proposals for `Rule.guide`."""
        return jnp.argsort(terms.role, axis=1, stable=True), None

    def log_terms(
        self, tables: PyTree, terms: TermBatch, rule: Rule, num_points: int, dtype: DTypeLike
    ) -> Array:
        """(B,) `log_density`, or for an integrated term the log of what the anchor adds to the
        `event_mass` of the other slots. `dtype` is for the work at each lattice point."""

        def one(term: TermBatch, bits: Array) -> Array:
            role, key = jnp.append(EXACT, term.role), jax.random.wrap_key_data(bits)
            seen, y = role != ABSENT, jnp.exp(jnp.where(role != ABSENT, term.log_y, 0))
            day = Day(tables[term.group, term.slots], y, role == EXACT, seen, key, num_points)
            others = day._replace(observed=seen.at[0].set(~jnp.asarray(term.integrated)))
            added = jnp.maximum(self.event_mass(day) - self.event_mass(others), 1e-100)
            return jnp.where(term.integrated, jnp.log(added), self.log_density(day))

        return jax.vmap(one)(terms, jnp.add(rule.shift[:, :2], rule.offset[:, None]))

    def tabulate_pairs(self, places: Places) -> PyTree:
        """What the terms of a pairwise likelihood share, for `places` (pairs, 2)."""
        return places

    def log_pair_terms(self, tables: PyTree, terms: TermBatch) -> Array:
        """(B,) `log_density` for two slots. A pair has two integrated terms, one with each site
        as anchor, and these may split its `event_mass` in any way."""

        def one(term: TermBatch) -> Array:
            exact, seen = jnp.append(EXACT, term.role) == EXACT, jnp.ones(2, bool)
            places, key = tables[term.group, term.slots], jax.random.key(0)
            day = Day(places, jnp.exp(term.log_y), exact, seen, key, 256)
            half = jnp.log(self.event_mass(day) / 2)
            return jnp.where(term.integrated, half, self.log_density(day))

        return jax.vmap(one)(terms)

    def pair_coefficients(self, places: Places, level: Array) -> Array:
        """(pairs,) `level` times the `event_mass` at that level, for `places` (pairs, 2)."""
        y, seen, key = jnp.full(2, level), jnp.ones(2, bool), jax.random.key(0)
        masses = jax.vmap(lambda one: self.event_mass(Day(one, y, seen, seen, key, 256)))(places)
        return jnp.where(
            jnp.any(places.coords[:, 0] != places.coords[:, 1], axis=1), level * masses, 1
        )

    def draw_events(
        self, key: Key, places: Places, risk: Risk, floor: Array, n: int, signed: bool
    ) -> tuple[Array, Array]:
        """(n, D) draws of the Pareto process, and a status. Below an acceptance rate of `floor` it
        gives up. If `signed`, a process that has zeros is continued to negative values."""
        (weights,) = as_float(risk.envelope(len(places)))
        (profile_key, size_key) = jax.random.split(key)

        def draw(key: Key, count: int) -> Array:
            site_key, key = jax.random.split(key)
            return self.draw_profiles(key, places, drawing.draw_anchors(site_key, weights, count))

        profile, *checks = drawing.by_envelope(
            profile_key, draw, jnp.asarray, weights, risk, n, floor
        )
        return drawing.scaled(size_key, profile, risk), drawing.outcome(jnp.array(True), *checks)

    def draw_anchored(
        self, key: Key, places: Places, anchors: Array, values: Array, n: int
    ) -> tuple[Array, Array]:
        """(n, D + 1) signed days given that each of the `anchors` (n,) has its one of the `values`,
        beside weights whose mean is one; and a status."""
        y = values[:, None] * self.draw_profiles(key, places, anchors)
        return jnp.column_stack([y, jnp.ones_like(values)]), drawing.outcome(jnp.isfinite(y).all())

    def draw_chances(
        self, key: Key, places: Places, rates: Array, n: int, at_least: int
    ) -> tuple[Array, Array]:
        """(n, 2) draws whose mean is the probability that `at_least` so many sites pass their
        levels, which each does at its `rates`, beside the last site to pass; and a status.

        For a Pareto process a draw is a profile, and its size is integrated out exactly."""
        still = lax.stop_gradient(rates)
        floor = jnp.asarray(drawing.MIN_ACCEPTANCE)
        y, status = self.draw_events(key, places, SumRisk(still / still.max()), floor, n, False)
        return drawing.chances(y, rates, at_least), status


def require_pareto(model: object, refusal: str) -> None:
    """Raise the `refusal` for a model, or a class of model, that is a law for all days."""
    if getattr(model, "describes_all_days", False):
        raise ValueError(refusal)


def check_model(model: object, sites: Sites | None = None) -> None:
    """Refuse anything but a model that is valid, as far as can be seen, and suits `sites`."""
    if not isinstance(model, Model):
        raise ValueError(
            f"model must be an ExtremalT, a BrownResnick, a ScaleMixture or another Model, not "
            f"{model!r}. For example: ExtremalT(Stable(range=100.0, smoothness=1.0), alpha=5.0)."
        )
    model.check()
    if sites is not None:
        check_sites(sites)
        model.check_sites(sites)


def batch_shape_of(model: object) -> tuple[int, ...]:
    """The leading axes of a stack of models, which its single numbers show."""
    entries = model.parameters() if isinstance(model, Parameterised) else ()
    shapes = {jnp.shape(value) for _, value, one in entries if not (one.vector or one.weight)}
    if len(shapes) > 1:
        raise ValueError(f"All parameters of a batch must have one shape, not {sorted(shapes)}.")
    return shapes.pop() if shapes else ()
