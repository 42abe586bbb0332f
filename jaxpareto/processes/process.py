"""A fit as a pytree, whose samples, probabilities and levels work under jit, vmap and grad."""

import dataclasses
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.common.checks import check_count, generator_from, is_concrete
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key, Numbers, Scalar
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.models.interface import Model, check_model
from jaxpareto.numerics import randomness
from jaxpareto.processes.curves import Curve
from jaxpareto.processes.drawing import (
    Sample,
    YearDraws,
    episodes_of,
    has_episodes,
    time_of,
    weighted_sample,
)
from jaxpareto.processes.episodes import Clustering
from jaxpareto.processes.margins import ProcessMargins
from jaxpareto.processes.regions import Of, check_total, regions_of
from jaxpareto.processes.setting import Setting, check_days
from jaxpareto.processes.time import Aim, Evidence, Parts, Time
from jaxpareto.processes.totals import Total
from jaxpareto.runtime.arrays import untraced
from jaxpareto.runtime.compiling import tuned_jit
from jaxpareto.runtime.platforms import platform_of

#: The most numbers in one answer: 4 GB.
MAX_NUMBERS = 5 * 10**8

MAX_PERIOD = 10**6

#: The draws behind a probability or a level, and how many times fewer show how storms cluster.
DRAWS, THINNING = 100_000, 5


def check_periods(periods: Scalar) -> None:
    """Refuse concrete return periods that no year can have."""
    values = np.ravel(periods) if is_concrete(periods) else np.zeros(0)
    for period in values[~((values > 1) & (values <= MAX_PERIOD))]:
        raise ValueError(
            f"A return period must be above 1 year and at most {MAX_PERIOD:,}, not {period:g}. Its "
            "level is the one that a year passes with the probability 1 / period."
        )


class Process(eqx.Module):
    """The result of `process`. All its leaves are floats, so `jax.grad` can take it whole."""

    #: The dependence between places, on a day with the record's mean covariates.
    model: Model
    #: With `threshold`, `scale`, `shape` and `rate`. For a lower tail, those of the negated values.
    margins: ProcessMargins
    time: Time
    setting: Setting = eqx.field(static=True)

    @classmethod
    def of(cls, setting: Setting) -> "Process":
        model = jax.tree.map(lambda leaf: np.asarray(leaf, float), setting.fitted.dependence.model)
        return cls(model, ProcessMargins.of(setting.laws), time_of(setting), setting)

    def __repr__(self) -> str:
        return f"<the process of {repr(self.setting).strip('<>')}>"

    @property
    def sites(self) -> Sites:
        return self.setting.sites

    @property
    def parts(self) -> Parts:
        return Parts(self.model, self.margins, self.setting)

    def _at(self, sites: Sites) -> "Process":
        """At other places, with any changes that were made to its numbers at the gauges."""
        check_sites(sites)
        fitted = self.setting.fitted
        if self.setting.laws is not fitted.laws or not is_concrete(sites):
            raise ValueError(
                "sites must be concrete, and the process must be that of the gauges. Otherwise "
                "give sites= to process itself."
            )
        with jax.core.eval_context():
            places = sites.like(fitted.sites)
            laws = fitted.laws.at(places)
            warn_of(laws.problems(np.ones(len(places), bool)))
            there = Process.of(dataclasses.replace(self.setting, sites=places, laws=laws))
            as_fitted = ProcessMargins.of(fitted.laws)
        assert laws.between is not None
        margins = there.margins.changed_like(self.margins, as_fitted, laws.between.weights)
        return Process(self.model, margins, self.time.moved_to(there.time), there.setting)

    def _checked(self, n: int, days: int) -> tuple[int, int]:
        check_model(self.model, self.sites)
        self.margins.check()
        days = check_days(self.setting.fitted, days)
        n = check_count("n", n, 4 * len(self.sites) * len(self.setting.groups))
        if n * days * len(self.sites) > MAX_NUMBERS:
            raise ValueError(
                f"{n} windows of {days} days at {len(self.sites)} places are more than the limit "
                f"of {MAX_NUMBERS} numbers. Lower n=."
            )
        return n, days

    def _total(self, of: Of) -> Total:
        fitted = self.setting.fitted
        regions = regions_of(of, self.sites, fitted.sign, self.margins.ladder)
        totals = regions.at_given_places().totals
        if len(totals) > 1:
            raise ValueError(
                f"of holds {len(totals)} regions, and a process answers for one. Use jax.vmap over "
                "an array of their weights."
            )
        (total,) = totals.values()
        check_total(total, fitted.row)
        return total

    def _sound(self, answer: Numbers, is_valid: Numbers) -> Array:
        is_valid = is_valid & self.model.in_domain() & self.margins.in_domain()
        return jnp.where(is_valid & ~jnp.isnan(answer), answer, -jnp.inf)

    def sample(self, key: Key, n: int, days: int = 1, sites: Sites | None = None) -> Sample:
        """`n` weighted windows of so many `days`, at its own places or at other `sites`.

        `.values` (n, days, places) are in the data's units, and a sum of `.weights` (n,) is the
        probability of those windows. Rare windows are drawn far more often than they happen.
        """
        process = self if sites is None else self._at(sites)
        n, days = process._checked(n, days)
        sample = _sample(key, process, n, Aim(days, is_exact=True))
        return sample._replace(values=self.setting.fitted.sign * sample.values)

    def probability(
        self, key: Key, level: Scalar, of: Of = "mean", days: int = 1, *, n: int = DRAWS
    ) -> Array:
        """That the quantity `of` a window of so many `days` passes `level`, which may be an array.

        `of` is as in `return_level`, for one region. Weights may be traced, and a function must be
        written with `jax.numpy`.
        """
        total = self._total(of)
        if is_concrete(level) and not np.isfinite(level).all():
            raise ValueError(f"level must be finite, not {level!r}.")
        n, days = self._checked(n, days)
        sample = _sample(key, self, n, Aim(days))
        level = jnp.asarray(level, float)
        probability = _probability(total(sample.sums), sample.weights, total.side * level)
        return self._sound(probability, jnp.isfinite(level))

    def level(
        self, key: Key, period: Scalar, of: Of = "mean", days: int = 1, *, n: int = DRAWS
    ) -> Array:
        """What a year's most extreme value of that quantity passes with the probability 1 / period.

        Its derivative in a place's weight is that place's mean value in the windows at this level.
        """
        total = self._total(of)
        check_periods(period)
        n, days = self._checked(n, days)
        self.setting.windows(days)
        sample = _sample(key, self, n, Aim(days))
        evidence = _evidence(jax.random.fold_in(key, 1), self, n // THINNING, Aim(days))
        shown = None if evidence.fields is None else total(evidence.fields)
        period = jnp.asarray(period, float)
        level = _level(self, days, sample, total(sample.sums), evidence, shown, period)
        return self._sound(total.side * level, (period > 1) & (period <= MAX_PERIOD))

    def years(self, key: Key, years: int) -> Array:
        """(years, days, places) every day of so many independent years, before any rounding."""
        check_model(self.model, self.sites)
        self.margins.check()
        size = len(self.setting.season.days) * len(self.sites)
        years = check_count("years", years, 1, MAX_NUMBERS // size)
        warn_of(self.time.problems_of_years())
        row_key, day_key = jax.random.split(key)
        rows = randomness.choice(row_key, self.setting.season.rows, years)
        return self.setting.fitted.sign * jnp.asarray(years_like(day_key, self, rows))


@tuned_jit("n", "aim")
def _sample(key: Key, process: Process, n: int, aim: Aim) -> Sample:
    return weighted_sample(key, process.time, process.parts, n, aim)


@tuned_jit("n", "aim")
def _evidence(key: Key, process: Process, n: int, aim: Aim) -> Evidence:
    return process.time.evidence(key, process.parts, n, aim)


@tuned_jit()
def _probability(totals: Array, weights: Array, level: Array) -> Numbers:
    return Curve.of(totals, weights).probability(level)


@tuned_jit("days")
def _level(
    process: Process,
    days: int,
    sample: Sample,
    totals: Array,
    evidence: Evidence,
    shown: Array | None,
    period: Array,
) -> Numbers:
    clustering = Clustering.none() if shown is None else evidence.clustering(shown)
    episodes = episodes_of(process.setting, days, clustering, lambda: (totals, sample))
    return Curve.of(totals, sample.weights).level(episodes.probability(period))


@tuned_jit()
def years_like(key: Key, process: Process, rows: Numbers) -> Numbers:
    """`YearDraws.like`, on the device."""
    rate_key, year_key = jax.random.split(key)
    return YearDraws(rate_key, process.time, process.parts).like(year_key, rows)


def draws_in_numpy(key: Key) -> bool:
    """Whether a table's draws are made by NumPy, which on a CPU is done before JAX has compiled."""
    return platform_of(key) == "cpu"


def sample_on_host(key: Key, process: Process, n: int, aim: Aim) -> Sample:
    """A sample in NumPy's arrays, wherever it is drawn."""
    if draws_in_numpy(key):
        return weighted_sample(generator_from(key), process.time, process.parts, n, aim)
    return untraced(_sample(key, process, n, aim))


def evidence_on_host(
    key: Key, setting: Setting, built: Callable[[], Process], n: int, aim: Aim
) -> Evidence:
    """The same for what shows how storms cluster. The process is `built` only if they do."""
    if not has_episodes(setting.fitted):
        return Evidence()
    process = built()
    if draws_in_numpy(key):
        return process.time.evidence(generator_from(key), process.parts, n, aim)
    return untraced(_evidence(key, process, n, aim))
