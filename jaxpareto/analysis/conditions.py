"""The days that an answer is for, when a fit varies with covariates."""

import dataclasses
import functools
from typing import TypeVar

import jax
import numpy as np

from jaxpareto.analysis.observing import observations_of
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.types import Table
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.covariates import When, classes_of
from jaxpareto.coordinates.sites import Sites
from jaxpareto.inference.result import Changes, FitResult
from jaxpareto.likelihoods.changing import Changing
from jaxpareto.margins.latent import covariate_table
from jaxpareto.models.interface import Model
from jaxpareto.models.varying import site_covariates
from jaxpareto.search.space import leaf_names

#: The most classes of days that an answer is averaged over.
MAX_CLASSES = 8


@dataclasses.dataclass(frozen=True)
class Condition:
    """Some days, by their rows (R, k) of the standardised design."""

    design: np.ndarray
    description: str
    changes: Changes | None

    @classmethod
    def of(
        cls, fit: FitResult | Posterior, when: When, dates: Dates | None = None
    ) -> "Condition | None":
        """None for a fit that does not vary."""
        observations_of(fit)
        if fit.data is None or (tails := fit.data.tails) is None:
            if when is not None:
                raise ValueError(
                    "This fit takes all days as alike, so it has no use for when. Fit again with "
                    "varying= (--varying)."
                )
            return None
        rows, description = tails.covariates.rows(when, dates)
        return cls(tails.covariates.design(rows), description, getattr(fit, "changes", None))

    @functools.cached_property
    def labels(self) -> np.ndarray:
        """(R,) the class of each day."""
        return classes_of(self.design, MAX_CLASSES)

    @functools.cached_property
    def members(self) -> list[np.ndarray]:
        """The days of each class."""
        return [np.flatnonzero(self.labels == number) for number in range(self.labels.max() + 1)]

    @property
    def with_own_model(self) -> list[np.ndarray]:
        """Classes of days that share their dependence."""
        return [np.arange(len(self.design))] if self.changes is None else self.members

    def model(self, typical: Model, days: np.ndarray) -> Model:
        """The dependence on some of the days."""
        if self.changes is None:
            return typical
        leaves = tuple(map(leaf_names(typical).index, self.changes.parameters))
        model = Changing(typical, self.changes.slopes, leaves).on(
            self.design[days, 1:].mean(axis=0)
        )
        return jax.tree.map(lambda leaf: np.asarray(leaf) if np.ndim(leaf) else float(leaf), model)


MaybeSites = TypeVar("MaybeSites", Sites, Sites | None)


def with_site_covariates(
    fit: FitResult | Posterior, sites: MaybeSites, covariates: Table | None
) -> tuple[MaybeSites, Table | None]:
    """`sites` with the covariates that a `Varying` range needs, and what is left for the
    margins."""
    latent = getattr(observations_of(fit).margins, "latent", None)
    if (
        not isinstance(sites, Sites)
        or covariates is None
        or not (names := site_covariates(fit.model))
    ):
        return sites, covariates
    if not set(names) <= set(sites.covariates or ()):
        table = covariate_table(covariates, sites, np.array(names))[0]
        sites = sites.with_covariates(dict(zip(names, table.T, strict=True)))
    return sites, covariates if latent else None
