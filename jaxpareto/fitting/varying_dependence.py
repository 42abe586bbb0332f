"""Fitting dependence that changes with the covariates."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
from scipy import special

from jaxpareto.common.checks import option_error
from jaxpareto.common.problems import problem_in
from jaxpareto.coordinates.blocks import cluster_sums
from jaxpareto.coordinates.covariates import Covariates, classes_of
from jaxpareto.fitting.margin_error import FitMarginError
from jaxpareto.inference.options import Search
from jaxpareto.inference.result import Changes, FitResult
from jaxpareto.inference.uncertainty import Influence
from jaxpareto.likelihoods.base import Likelihood
from jaxpareto.likelihoods.stacking import common_padding
from jaxpareto.likelihoods.varying_dependence import Changing, ChangingLikelihood
from jaxpareto.margins.regression import matrix_power
from jaxpareto.models.interface import Model
from jaxpareto.models.parameters import refuse_networks
from jaxpareto.runtime.batching import resized
from jaxpareto.search.space import Space, leaf_names

#: The most classes of days, and the fewest events that one has on average.
MAX_CLASSES, EVENTS_A_CLASS = 12, 40


def wald_test(estimates: np.ndarray, covariance: np.ndarray, clusters: int) -> tuple[float, float]:
    """The statistic and the p-value that all `estimates` are zero, by Hotelling's law."""
    statistic, count = float(estimates @ np.linalg.pinv(covariance) @ estimates), len(estimates)
    left = max(clusters - count, 1)
    return statistic, float(special.fdtrc(count, left, statistic * left / (count * (clusters - 1))))


@dataclasses.dataclass(frozen=True)
class _SlopeError:
    """The `MarginError` of a `Changing` model.

    The margins vary with the same covariates. So a day with the whitened covariates c moves those
    of a day with c' by 1 + c . c' times as much as it would move constant margins.
    """

    inner: FitMarginError
    #: (C, q) the classes' covariates, and (days,) each day's class.
    covariates: np.ndarray
    labels: np.ndarray
    has_data: np.ndarray

    blocks = property(lambda self: self.inner.blocks)
    growth = property(lambda self: self.inner.growth)

    def halves(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return self.inner.halves()

    def effects(self, slopes: np.ndarray, scores: np.ndarray) -> np.ndarray:
        daily, total = self.covariates[self.labels], self.inner.effects(slopes, scores)
        seen = daily[self.has_data]
        whitened = self.covariates @ matrix_power(seen.T @ seen / len(seen), -0.5)
        days, thresholds = np.split(slopes[1:], [len(daily)])
        for column in whitened.T:
            own = column[self.labels, None]
            weighted = np.vstack([np.tensordot(column[None], thresholds, 1), own[..., None] * days])
            total += own * self.inner.effects(weighted, own * scores)
        return total


def _chosen(space: Space, wanted: bool | str | Sequence[str]) -> list[str]:
    scalars = [name for name in space.free_names if "[" not in name]
    allowed = [n for n in scalars if space.free_names.index(n) not in space.chart_slots]
    given = "range" if isinstance(wanted, bool) else wanted
    names = list(dict.fromkeys(np.atleast_1d(given).tolist()))
    if unknown := [name for name in names if name not in allowed]:
        raise ValueError(
            f"varying_dependence cannot let {unknown[0]!r} vary. It takes {allowed or 'none here'}."
        )
    return names


def with_changes(
    whole: Likelihood,
    search: Search,
    wanted: bool | str | Sequence[str],
    covariates: Covariates,
    has_data: np.ndarray,
    build: Callable[[int, np.ndarray], Likelihood],
) -> tuple[Likelihood, Search]:
    """The likelihood and the search of a fit in which the `wanted` parameters change.

    `build(number, days)` gives the likelihood of one class, whose first rows are those days.
    The classes are those of the days that `has_data` marks. Any others join the first.
    """
    refuse_networks(search.model, "varying_dependence")
    space, values = Space.of(search.model, search.fixed, "search"), covariates.design()[:, 1:]
    names, count = _chosen(space, wanted), values.shape[1]
    most = min(MAX_CLASSES, int(whole.record.events) // EVENTS_A_CLASS)
    labels = np.zeros(len(values), int)
    labels[has_data] = classes_of(values[has_data], max(most, count + 2))
    days = [np.flatnonzero(labels == number) for number in range(labels.max() + 1)]
    try:
        parts = [build(number, own) for number, own in enumerate(days)]
    except ValueError as error:
        raise option_error(
            f"varying_dependence splits the days into {len(days)} classes by their covariates, and "
            f"one cannot be fitted. {error}",
            problem_in(error).option,
        ) from None
    stacked = ChangingLikelihood.stacked(list(map(common_padding(parts), parts)))
    means = np.array([values[own[has_data[own]]].mean(axis=0) for own in days])
    numbers = np.array(
        [resized(own + 1, max(int(part.record.rows) for part in parts)) for own in days]
    )
    fields = whole.sites, whole.record, whole.kind, stacked, means, numbers, len(values)
    leaves = tuple(leaf_names(search.model).index(name) for name in names)
    model = Changing(cast(Model, search.model), np.zeros(len(names) * count), leaves)
    if isinstance(margins := search.margins, FitMarginError):
        margins = _SlopeError(margins, means, labels, has_data)
    likelihood = ChangingLikelihood(*fields).shard(whole.mesh).placed()
    return likelihood, search._replace(model=model, margins=margins)


def split(result: FitResult, covariates: Covariates) -> FitResult:
    """The fit of a `Changing` model as that of its typical day, with the slopes as `changes`."""
    model, influence, other = result.model, result.influence, result.other_end
    assert influence is not None
    own, rest = slice(-len(model.change)), slice(-len(model.change), None)
    covariance = result.space_for("search").from_natural(result.covariance)
    clusters = len(cluster_sums(*influence))
    names = tuple(leaf_names(model.typical)[leaf] for leaf in model.leaves)
    test = wald_test(model.change, covariance[rest, rest], clusters)
    if np.isnan(result.covariance[rest, rest]).any():
        test = np.nan, np.nan
    spread = covariates.values.std(axis=0)
    changes = Changes(
        names, covariates.names, spread, model.change, covariance, influence.effects[:, rest], *test
    )
    return dataclasses.replace(
        result,
        model=model.typical,
        names=result.names[own],
        covariance=result.covariance[own, own],
        hessian_covariance=result.hessian_covariance[own, own],
        qmc_errors=result.qmc_errors[own],
        influence=Influence(influence.effects[:, own], influence.clusters),
        bias=None if result.bias is None else result.bias[own],
        other_end=other and other._replace(values=other.values[own]),
        likelihood=None,
        changes=changes,
    )
