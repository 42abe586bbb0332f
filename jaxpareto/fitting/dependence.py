"""The dependence of a fit or a posterior: its model on any day, its errors and its draws."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import numpy as np

from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.problems import Problem
from jaxpareto.common.reporting import warn_of
from jaxpareto.coordinates.covariates import members_of
from jaxpareto.inference.calibration import Calibration, changed
from jaxpareto.inference.result import Changes, FitResult
from jaxpareto.margins.gpd.latent import spaced
from jaxpareto.mixture.persistence import Persistence
from jaxpareto.models.interface import Model
from jaxpareto.search.space import Space


class DependenceErrors(NamedTuple):
    """Of the p free parameters on the scale of the search, and then of any s slopes."""

    space: Space
    #: (p + s, p + s), and (p + s,) the mean error that estimated margins give.
    covariance: np.ndarray
    bias: np.ndarray
    #: (rows, p + s) what each row adds to them; None if they leave the margins' errors out.
    effects: np.ndarray | None


def _effects(fit: FitResult | Posterior) -> np.ndarray | None:
    return fit.influence.effects if fit.includes_margins and fit.influence is not None else None


@dataclasses.dataclass(frozen=True, eq=False)
class Dependence:
    """That of an estimate which is the same on all days."""

    fit: FitResult

    #: Whether it holds a posterior, and whether its draws hold the margins' errors too.
    has_draws = False
    draws_hold_margins = False

    @staticmethod
    def of(fit: FitResult | Posterior) -> "Dependence":
        if isinstance(fit, Posterior):
            return SampledDependence(fit)
        if fit.changes is not None:
            return VaryingDependence(fit, fit.changes.parameters, fit.changes.slopes, fit.changes)
        if fit.calibration is not None and fit.calibration.range_slopes is not None:
            return SlopingDependence(fit, ("range",), fit.calibration.range_slopes)
        return Dependence(fit)

    @property
    def calibration(self) -> Calibration | None:
        return self.fit.calibration

    def uncorrected(self) -> FitResult:
        """The fit as it was before any calibration."""
        return dataclasses.replace(self.fit, calibration=None)

    @property
    def was_chosen(self) -> bool:
        """Whether the fit's model or its quantile was "auto"."""
        return self.fit.quantile_choice is not None or self.fit.selection is not None

    def corrected(self, model: Model) -> Model:
        """A `model` near the estimate, after any calibration."""
        return model if self.calibration is None else self.calibration.applied(model)

    @functools.cached_property
    def model(self) -> Model:
        """On the typical day."""
        return self.corrected(self.fit.model)

    @functools.cached_property
    def persistence(self) -> Persistence | None:
        """The dependence between days, after any calibration."""
        if self.fit.persistence is None or self.calibration is None:
            return self.fit.persistence
        return self.calibration.applied_in_time(self.fit.persistence)

    def draws(self, count: int) -> list[Model]:
        return [self.model] * count

    @functools.cached_property
    def other_warps(self) -> list[Model]:
        """The `model` under draws of the error of any warp, which `errors` leaves out."""
        return self.warps_of(self.model)

    def warps_of(self, model: Model) -> list[Model]:
        """The same for another `model`."""
        return [] if self.fit.warp is None else self.fit.warp.alternatives(model)

    def groups(self, design: np.ndarray) -> list[np.ndarray]:
        """The rows of a `design` (R, k), in groups that each have one model."""
        return [np.arange(len(design))]

    def on(self, model: Model, design: np.ndarray) -> Model:
        """A `model` of the typical day, as it is on rows like those of the `design`."""
        return model

    def with_slopes(self, gradient: np.ndarray, row: np.ndarray, space: Space) -> np.ndarray:
        """A `gradient` in the parameters on one `row` of a design, then that in their slopes."""
        return gradient

    def errors(self) -> DependenceErrors:
        fit, space = self.fit, self.fit.space_for("search")
        if (unknown := np.isnan(np.diag(fit.covariance))).any():
            names = ", ".join(np.array(fit.names)[unknown])
            text = f"The fit has no standard error for {names}, which the interval takes as known."
            warn_of([Problem(text, "taken-as-known")])
        if fit.covariance_kind == "none":
            text = "The interval takes the weights of the model's network as known."
            warn_of([Problem(text, "taken-as-known")])
        bias = np.zeros(len(fit.names)) if fit.bias is None else fit.bias
        return DependenceErrors(space, space.from_natural(fit.covariance), bias, _effects(fit))


@dataclasses.dataclass(frozen=True, eq=False)
class SlopingDependence(Dependence):
    """That whose `parameters` have `slopes` in the covariates, which are taken as known."""

    parameters: tuple[str, ...]
    slopes: np.ndarray

    def groups(self, design: np.ndarray) -> list[np.ndarray]:
        return members_of(design)

    def on(self, model: Model, design: np.ndarray) -> Model:
        return changed(model, self.parameters, self.slopes, design[:, 1:].mean(axis=0))


@dataclasses.dataclass(frozen=True, eq=False)
class VaryingDependence(SlopingDependence):
    """That of a fit with `varying_dependence`, whose slopes have errors."""

    changes: Changes

    def with_slopes(self, gradient: np.ndarray, row: np.ndarray, space: Space) -> np.ndarray:
        slots = [space.free_names.index(name) for name in self.changes.parameters]
        return np.append(gradient, np.outer(gradient[slots], row[1:]))

    def errors(self) -> DependenceErrors:
        space, _, bias, effects = super().errors()
        effects = None if effects is None else np.hstack([effects, self.changes.effects])
        bias = np.pad(bias, (0, len(self.changes.slopes)))
        return DependenceErrors(space, self.changes.covariance, bias, effects)


@dataclasses.dataclass(frozen=True, eq=False)
class SampledDependence(Dependence):
    """That of a posterior, whose `model` is at the medians."""

    fit: Posterior  # type: ignore[assignment]

    has_draws = True

    @property
    def calibration(self) -> None:
        return None

    @property
    def was_chosen(self) -> bool:
        return False

    @property
    def draws_hold_margins(self) -> bool:  # type: ignore[override]
        return self.fit.samples_margins

    def draws(self, count: int) -> list[Model]:
        return [self.fit.draw(index) for index in spaced(count, self.fit.diverging.size)]

    def errors(self) -> DependenceErrors:
        fit = self.fit
        space, count = Space.over(fit.model, fit.samples, "search"), fit.diverging.size
        values = np.hstack([leaf.reshape(count, -1) for leaf in jax.tree.leaves(fit.draws)])
        thetas = np.clip(np.apply_along_axis(space.unconstrain, 1, values), -700, 700)
        covariance = np.atleast_2d(np.cov(thetas.T))
        return DependenceErrors(space, covariance, np.zeros(len(covariance)), _effects(fit))
