"""What a fit returns."""

import dataclasses
import itertools
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxpareto.common.checks import check_probability
from jaxpareto.common.problems import Problem, problem_in
from jaxpareto.common.reporting import Tabular
from jaxpareto.coordinates.blocks import cluster_sums, critical_value
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.timing import Timing
from jaxpareto.inference.calibration import Calibration
from jaxpareto.inference.observations import Observations
from jaxpareto.inference.uncertainty import BoundaryTest, Influence, OtherEnd
from jaxpareto.inference.verdicts import Checked
from jaxpareto.inference.warp import WarpFit
from jaxpareto.likelihoods.base import Likelihood
from jaxpareto.likelihoods.kinds import KINDS
from jaxpareto.mixture.persistence import Persistence
from jaxpareto.models.parameters import refuse_networks
from jaxpareto.models.varying import varying_parts
from jaxpareto.models.warping import warp_of
from jaxpareto.search.space import Space


def model_name(model: Any) -> str:
    """The classes a model is made of, such as "ExtremalT(Stable)"."""
    parts = [getattr(model, field.name) for field in dataclasses.fields(model)]
    inner = [model_name(part) for part in parts if dataclasses.is_dataclass(part)]
    return type(model).__name__ + (f"({', '.join(inner)})" if inner else "")


class Changes(NamedTuple):
    """How a fit's dependence changes with the covariates, and Wald's test that it does not."""

    parameters: tuple[str, ...]
    #: The covariates' names and standard deviations.
    covariates: tuple[str, ...]
    spread: np.ndarray
    #: For each parameter in turn, the slopes of its log or logit in the standardised covariates.
    slopes: np.ndarray
    #: Of the fit's free parameters on the scale of the search, and then the slopes.
    covariance: np.ndarray
    #: (days, slopes) what each day adds to their errors.
    effects: np.ndarray
    statistic: float
    p_value: float

    def table(self) -> pd.DataFrame:
        """The slopes for a unit of each covariate, with their standard errors."""
        errors = np.sqrt(np.diag(self.covariance))[-len(self.slopes) :]
        values = np.column_stack([self.slopes, np.where(errors > 0, errors, np.nan)])
        names = [f"{one}:{other}" for one in self.parameters for other in self.covariates]
        spread = np.tile(self.spread, len(self.parameters))[:, None]
        return pd.DataFrame(values / spread, names, ["estimate", "std. error"])


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class FitResult(Tabular, Checked):
    """A fitted model with its uncertainty. Vectors and matrices follow `names`.

    - `model` and `standard_errors` are trees of one shape, and `estimates` is a dictionary.
    - `names` are the free parameters. `covariance`, `hessian_covariance`, `covariance_kind`,
      `includes_margins` and `bias` describe their error, and `influence` is each day's part in it.
    - `loglik` is the maximum and `aic` the value of the `criterion`. Only fits of one `kind` and
      `digest` can be compared.
    - `converged`, `problems`, `steps` and `notes` are the verdict, and `boundary_test` is a
      mixture's test of beta = 0.
    - `changes`, `warp`, `persistence` and `calibration` each have a `table()`, if the fit has that
      part. `changes` also has a `statistic` and a `p_value`. `selection` is the table of
      model="auto", and `quantile_choice` that of quantile="auto".
    - `qmc_errors`, `qmc_ratio`, `loglik_error` and `num_points` describe the simulation error.
    - `sites`, `num_events`, `num_days`, `margins`, `options`, `likelihood` and `data` are what was
      fitted. `data` has `x`, `y`, `threshold`, `quantile`, `dates`, `units`, `resolution`,
      `decluster`, `tail`, and any varying `tails` or GEV `maxima`.

    Parameters
    ----------
    *fields
        Set by `fit` or `maximize`. It is not built by hand.

    Returns
    -------
    FitResult
        It prints as a summary.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> fit.names, fit.converged, fit.criterion
    (('range', 'smoothness'), True, 'CLIC')
    """

    model: Any
    #: The estimated parameters; the others were fixed.
    names: tuple[str, ...]
    #: On the natural scale. NaN where `problems` says that there is none.
    covariance: np.ndarray
    #: "hessian", "sandwich" or "cluster-robust"; "none" for a model that holds a network.
    covariance_kind: str
    loglik: float
    #: -2 loglik + 2 k. For a composite likelihood k = tr(H^-1 J), which makes this the CLIC.
    aic: float
    #: False if the search failed, ended on a boundary, or found no proper maximum.
    converged: bool
    #: What is wrong with this fit, and what to do about it.
    problems: tuple[Problem, ...]
    #: The simulation error of each estimate and of `loglik`, and the lattice points a term.
    qmc_errors: np.ndarray
    loglik_error: float
    num_points: int
    #: The covariance that the Hessian alone gives.
    hessian_covariance: np.ndarray
    steps: int
    kind: str
    num_events: int
    num_days: int
    #: Fits with the same digest have the same data and the same likelihood.
    digest: str
    sites: Sites
    #: The likelihood as tuned at the estimate. It is not saved with the fit.
    likelihood: Any = None
    #: The data, and the options that the likelihood was built with, as `fit` sets them.
    data: Observations | None = None
    options: dict[str, Any] | None = None
    #: Whether `covariance` holds the error of estimated margins.
    includes_margins: bool = False
    influence: Influence | None = None
    #: What estimating the margins adds to the estimates on average, on the scale of the search.
    #: The intervals allow for it.
    bias: np.ndarray | None = None
    #: What the estimates mean, where that needs saying. These are not problems.
    notes: tuple[str, ...] = ()
    #: For a `ScaleMixture`, the test of beta = 0, with its `statistic` and `p_value`.
    boundary_test: BoundaryTest | None = None
    #: With `varying_dependence`, the slopes and their test. `model` is that at the mean covariates.
    changes: Changes | None = None
    #: With `warp`, the penalties that were tried, in its `table()`.
    warp: WarpFit | None = None
    #: With model="auto", the table of `cross_validate` that it was chosen from.
    selection: pd.DataFrame | None = None
    #: With `persistence`, the dependence between days, in its `table()`.
    persistence: Persistence | None = None
    #: With quantile="auto", the candidates that it was chosen from.
    quantile_choice: pd.DataFrame | None = None
    #: With `calibrate`, the correction that all answers get. `model` is the estimate before it.
    calibration: Calibration | None = None
    #: For a `ScaleMixture`, the best fit at the other end of its ridge, which intervals may reach.
    other_end: OtherEnd | None = None

    @property
    def margins(self) -> Any:
        """The fitted margins; None if they were ranks, or the fit came from `maximize`.

        For maxima they are a `GEVFit`."""
        return (
            None if self.data is None else self.data.for_user(self.data.maxima or self.data.margins)
        )

    def _with_warp(self, warp: WarpFit | None) -> "FitResult":
        """This fit of the other parameters, once it counts the `warp` that it held."""
        if warp is None:
            return self
        aic = warp.criterion(self.aic, self.loglik, len(self.names))
        return dataclasses.replace(self, warp=warp, aic=aic)

    @property
    def space(self) -> Space:
        return self.space_for("plain")

    def space_for(self, use: str) -> Space:
        """The estimated parameters as a "plain" vector, or as that of a "search" or a "sampler"."""
        return Space.over(self.model, self.names, use)

    @property
    def estimates(self) -> dict[str, float]:
        """Every parameter by name, the fixed ones too. The weights of a network are in `model`."""
        space = self.space
        entries = zip(space.names, space.values.tolist(), space.domains, strict=True)
        return {
            name: value for name, value, domain in entries if not (domain.weight or domain.held)
        }

    @property
    def standard_errors(self) -> Any:
        """A tree like `model`, on the natural scale. Zero if fixed, and NaN for any weights."""
        space = self.space
        values = np.array([np.nan if domain.weight else 0 for domain in space.domains], float)
        values[space.free] = np.sqrt(np.diag(self.covariance))
        return space.build(values)

    @property
    def qmc_ratio(self) -> float:
        """The largest simulation error of an estimate, over its standard error."""
        ratios = np.nan_to_num(self.qmc_errors / np.sqrt(np.diag(self.covariance)))
        return float(np.max(ratios, initial=0))

    @property
    def criterion(self) -> str:
        """What `aic` is for this likelihood, "AIC" or "CLIC"."""
        return "CLIC" if KINDS[self.kind].composite else "AIC"

    def critical_value(self, level: float, name: str | None = None) -> float:
        """The standard errors on each side of a parameter's interval; by default the most of
        any."""
        if self.influence is None or self._clusters is None:
            return critical_value(level, None)
        sums = cluster_sums(*self.influence)
        return critical_value(level, sums if name is None else sums[:, self.names.index(name)])

    @property
    def _clusters(self) -> np.ndarray | None:
        return self.influence.clusters if self.includes_margins and self.influence else None

    def _error_note(self) -> str:
        robust = self.covariance_kind == "cluster-robust"
        start = "The cluster-robust intervals" if robust else "The intervals"
        if self.kind == "joint" and not self.includes_margins:
            return f"{start} allow for the margins, which are fitted too."
        if not self.includes_margins:
            return f"{start} take the margins as known."
        runs = ""
        if self.covariance_kind == "sandwich" and self._clusters is not None:
            runs = KINDS[self.kind].clustered.format(count=self._clusters.max() + 1)
        return f"{start} allow for the estimated margins{runs}."

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals, made on the scale of the search so that they stay inside the domain.

        Each reaches further on the side that the `bias` of estimated margins calls for.
        They hold the estimates at the other end of a ridge too, unless the data rule those out.
        """
        check_probability("level", level)
        space, critical = self.space_for("search"), self.critical_value(level)
        theta, covariance = space.start(), space.from_natural(self.covariance)
        each = [self.critical_value(level, name) for name in self.names]
        steps = np.outer([-1, 1], each * np.sqrt(np.diag(covariance)))
        if len(slots := list(space.chart_slots)) == 2:  # the whole ellipse
            angle = np.linspace(0, 2 * np.pi, 180)[:, None]
            variances, axes = np.linalg.eigh(covariance[np.ix_(slots, slots)])
            circle = np.hstack([np.cos(angle), np.sin(angle)]) * np.sqrt(np.abs(variances))
            steps = np.resize(steps, (len(angle), len(theta)))
            steps[:, slots] = critical * circle @ axes.T
        steps = np.vstack([0 * theta, steps, steps - (0 if self.bias is None else self.bias)])
        box = space.box()
        points = np.clip(theta + steps, np.minimum(box[0], theta), np.maximum(box[1], theta))
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.array([space.constrain(point)[0][space.free] for point in points])
        if self.other_end is not None and self.other_end.distance < critical:
            values = np.vstack([values, self.other_end.values])
        values[:, np.isnan(np.diag(self.covariance))] = np.nan
        return pd.DataFrame({"lower": values.min(0), "upper": values.max(0)}, list(self.names))

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """Estimates, standard errors, intervals and simulation errors."""
        errors = pd.Series(np.sqrt(np.diag(self.covariance)), list(self.names))
        table = pd.DataFrame({"estimate": pd.Series(self.estimates)})
        table["std. error"] = errors
        table[[f"{level:.0%} lower", f"{level:.0%} upper"]] = self.intervals(level)
        if self.changes is not None:
            slopes, critical = self.changes.table().to_numpy(), self.critical_value(level)
            for name, (slope, error) in zip(self.changes.table().index, slopes, strict=True):
                table.loc[name] = slope, error, slope - critical * error, slope + critical * error
        if self.num_points:
            table["QMC error"] = pd.Series(self.qmc_errors, errors.index)
        return table

    def _layout(self) -> tuple[list[str], pd.DataFrame, list[str]]:
        rows = (Timing() if self.data is None else self.data.timing).describe(self.num_days)
        counted = KINDS[self.kind].counted.format(
            events=self.num_events, rows=rows, count=self.num_days
        )
        heading = [
            f"{model_name(self.model)} by the {KINDS[self.kind].title}",
            f"{counted} at {len(self.sites)} sites"
            + ("; the lower tail" if self.data and self.data.tail == "lower" else "")
            + ("; distances in km" if self.sites.frame is not None else ""),
        ]
        error = f" (QMC error {self.loglik_error:.2f})" if self.num_points else ""
        notes = [
            f"Log-likelihood {self.loglik:.2f}{error}, {self.criterion} {self.aic:.1f}",
            self._error_note(),
        ]
        if self.num_points:
            share = f"{self.qmc_ratio:.1%} of a standard error"
            notes.append(f"The QMC error, which comes from simulation, is at most {share}.")
        if self.covariance_kind == "none":
            notes = [f"Log-likelihood {self.loglik:.2f}{error}"]
        if fixed := [name for name in self.estimates if name not in self.names]:
            notes.append(f"Fixed: {', '.join(fixed)}")
        linear = self.data and self.data.linear_margins
        if linear and linear.covariates.names:
            notes.append(f"Margins vary with {', '.join(linear.covariates.names)}.")
        if (changes := self.changes) is not None:
            notes.append(
                "Slopes are on the log or logit scale. Test of constant dependence: statistic "
                f"{changes.statistic:.1f}, p = {changes.p_value:.2g}. A small p is evidence that "
                "the dependence changes."
            )
        for part in varying_parts(self.model):
            centre = zip(part.covariates, part.centre or itertools.repeat(0), strict=False)
            place = ", ".join(f"{name} = {value:.5g}" for name, value in centre)
            notes.append(f"The range is that at {place}, and the slopes are those of its log.")
        caution = getattr(self.model, "_caution", "")
        warp = self.warp or (warp_of(self.model) and "The warp was given, and is taken as known.")
        if self.data is not None and self.data.shrink_shapes:
            notes.append("The shapes of the stations' tails are shrunk towards their mean.")
        calibration = self.calibration and self.calibration.describe(self.model)
        parts = warp, self.persistence, calibration, caution, self.boundary_test
        notes += [*map(str, filter(None, parts)), *self.notes]
        verdict = "Converged" if self.converged else "NOT CONVERGED"
        verdict = "Stopped" if self.covariance_kind == "none" else verdict
        steps = "1 step" if self.steps == 1 else f"{self.steps} steps"
        notes.append(f"{verdict} after {steps}" if self.steps else verdict)
        return heading, self.table(), notes + [f"Warning: {problem}" for problem in self.problems]


def facts_of(loglik: Likelihood) -> dict[str, Any]:
    """The fields of a `FitResult` that describe its likelihood."""
    return {
        "num_points": loglik.points_per_term,
        "kind": loglik.kind,
        "num_events": int(loglik.record.events),
        "num_days": int(loglik.record.days),
        "digest": np.asarray(loglik.record.digest).tobytes().hex(),
        "sites": jax.device_get(loglik.sites),
    }


def likelihood_of(fit: FitResult) -> Likelihood:
    """The likelihood of a fit that still has it."""
    refuse_networks(fit.model, "A profile or a posterior")
    if fit.changes is not None:
        raise ValueError("This needs a fit without varying_dependence. Its table() has intervals.")
    if fit.likelihood is None:
        raise ValueError(
            "This result does not hold its likelihood, as it was saved or batched. Refit."
        )
    return fit.likelihood


@dataclasses.dataclass(frozen=True)
class FailedFit:
    """Stands in a batch for a fit that raised an error.

    Parameters
    ----------
    problems
        The error that stopped the fit.
    converged
        Always False.

    Returns
    -------
    FailedFit
        With the two fields that a `FitResult` shares.

    Examples
    --------
    >>> (failed,) = jp.fit_many([np.ones((100, 2))])
    >>> failed.converged, failed.problems
    (False, ("The column of site '0' is constant. Drop that site.",))
    """

    problems: tuple[Problem, ...]
    converged: bool = False


def failed_with(error: ValueError) -> FailedFit:
    """What stands for the fit that raised `error`."""
    cause = problem_in(error)
    return FailedFit((Problem(cause, "fit-failed", cause.sites, cause.option),))
