"""Bringing a fit that was saved in an earlier format up to the present one."""

import dataclasses
from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.problems import Problem
from jaxpareto.coordinates.sites import Sites, mentions
from jaxpareto.inference.observations import Observations
from jaxpareto.inference.result import FitResult
from jaxpareto.io.selection import keep_cluster_peaks
from jaxpareto.likelihoods.data import risk_of
from jaxpareto.margins.gev.result import GEVFit
from jaxpareto.margins.gpd.varying import VaryingTails
from jaxpareto.mixture.ridge import Ridge
from jaxpareto.models.risks import as_risk
from jaxpareto.search.space import Space

#: For each version, the fields that it added to each class, with their values in older files.
ADDED_FIELDS: dict[int, dict[object, dict[str, object]]] = {
    2: {
        "FitResult": {
            "includes_margins": False,
            "influence": None,
            "bias": None,
            "notes": (),
            "boundary_test": None,
        },
        "Posterior": {"max_tree_depth": 7, "includes_margins": False, "influence": None},
        "Observations": {
            "resolution": None,
            "decluster": None,
            "was_sorted": False,
            "problems": (),
        },
        "Sites": {"covariates": None},
        "Margins": {"resolution": None},
        **{name: {"labels": None} for name in ("MaxRisk", "MinRisk", "SumRisk", "MeanRisk")},
    },
    3: {
        "FitResult": {"changes": None},
        "Observations": {"tails": None, "of_maxima": False, "maxima": None},
    },
    4: {
        "FitResult": {"warp": None, "selection": None, "persistence": None},
        "Posterior": {"warp": None, "persistence": None},
        "Observations": {"tail": "upper", "shrink_shapes": False, "episode_gap": None},
        **{name: {"own_share": None} for name in ("Margins", "VaryingTails", "GEVFit")},
    },
    5: {
        "FitResult": {"quantile_choice": None, "calibration": None},
        "VaryingTails": {"quantile_choice": None},
    },
    6: {
        "WarpFit": {"noisy": ()},
        **{
            name: {"site_covariates": ()}
            for name in ("Observations", "Margins", "VaryingTails", "GEVFit")
        },
    },
    7: {"FitResult": {"other_end": None}},
}

#: Before version 5 a problem was only its text. These are words that tell each kind, with its code
#: and option. The first that match count.
_OLD_WORDS = (
    ("In the latent margins:", "latent-margins", "margins"),
    ("standard errors of the GEV", "invalid-errors", "common_shape"),
    ("standard errors of the varying", "invalid-errors", "common_slopes"),
    ("standard errors of the generalized", "invalid-errors", "quantile"),
    ("support the shape of the GEV", "unfounded-shape", "common_shape"),
    ("support the shape of the generalized", "unfounded-shape", "quantile"),
    ("Try a higher quantile, one season", "counts-missed", "quantile"),
    ("misses the counts", "counts-missed", "model"),
    ("The rate of exceedances changes", "rate-changes", "varying"),
    ("so it has no standard error", "boundary", ""),
    ("The data barely determine", "barely-determined", ""),
    ("The search did not converge in", "step-limit", "max_steps"),
    ("found no step that raises", "search-stalled", ""),
    ("Hessian is singular", "unidentified", "fixed"),
    ("Hessian is indefinite", "not-a-maximum", "fixed"),
    ("The optimiser stopped", "optimiser-stopped", "optimizer"),
    ("QMC error", "noisy-estimates", "likelihood"),
    ("R-hat of", "chains-disagree", "num_samples"),
    ("The effective sample size", "few-effective-draws", "num_samples"),
    ("transitions diverged", "divergences", "target_acceptance"),
    ("cut off at tree depth", "tree-depth", "max_tree_depth"),
)

_WithProblems = TypeVar("_WithProblems", Observations, VaryingTails, GEVFit)


def _kind_of(text: str) -> tuple[str, str]:
    """The code and the option of an old problem."""
    for words, code, option in _OLD_WORDS:
        if words in text:
            return code, option or ("fixed" if "fixed=" in text else "")
    return "other", ""


def _from_text(text: str, sites: Sites) -> Problem:
    code, option = _kind_of(text)
    is_named = [any(sites.label(i) + end in text for end in ",:.") for i in range(len(sites))]
    named = mentions(sites, np.array(is_named))
    listed = ", ".join(named.values())
    if not named or listed not in text:
        return Problem(text, code, named, option)
    before, _, after = text.partition(listed)
    return Problem.listing(before, named, after, code, option)


def with_facts(problems: Iterable[str], sites: Sites) -> tuple[Problem, ...]:
    """Saved `problems`. Those that are only text get the code and the stations that it tells of."""
    return tuple(one if isinstance(one, Problem) else _from_text(one, sites) for one in problems)


def _with_own_facts(part: _WithProblems, sites: Sites) -> _WithProblems:
    return dataclasses.replace(part, problems=with_facts(part.problems, sites))


def _with_all_facts(fit: FitResult | Posterior) -> FitResult | Posterior:
    """`fit` with the facts of its problems, and of those of its margins."""
    data = fit.data
    if data is not None:
        tails = data.tails and _with_own_facts(data.tails, data.tails.sites)
        maxima = data.maxima and _with_own_facts(data.maxima, data.maxima.sites)
        data = dataclasses.replace(_with_own_facts(data, fit.sites), tails=tails, maxima=maxima)
    return dataclasses.replace(fit, data=data, problems=with_facts(fit.problems, fit.sites))


def _with_decluster(fit: FitResult) -> FitResult:
    """Version 1 kept only how many days declustering left. The shortest run that does so fits."""
    if fit.data is None or fit.options is None:
        return fit
    seen = (~np.isnan(fit.data.y)).any(axis=1)
    if fit.num_days >= seen.sum():
        return fit
    risk = as_risk(fit.options.get("risk", "max"), fit.sites)
    size = risk_of(risk, fit.data.y / fit.options["threshold"])
    for run in range(1, 367):
        if np.sum(seen & keep_cluster_peaks(size, run, fit.data.dates)) <= fit.num_days:
            return dataclasses.replace(fit, data=dataclasses.replace(fit.data, decluster=run))
    return fit


def _with_surface_covariates(fit: FitResult | Posterior) -> FitResult | Posterior:
    """GEV laws on trend surfaces now name the covariates of the sites that those use."""
    laws = fit.data and fit.data.maxima
    if not fit.data or not laws:
        return fit
    names = tuple(name for name in laws.surfaces if name in (laws.sites.covariates or ()))
    laws = dataclasses.replace(laws, site_covariates=names)
    return dataclasses.replace(fit, data=dataclasses.replace(fit.data, maxima=laws))


def _on_the_spread(fit: FitResult | Posterior) -> FitResult | Posterior:
    """With one of alpha and beta held, the other is now searched by the spread of the two.

    Before version 7 it was w for beta, and asinh(10 / alpha) for alpha. What is saved on the scale
    of the search takes the slope of the new coordinate in the old one.
    """
    if fit.influence is None:
        return fit
    free = fit.samples if isinstance(fit, Posterior) else fit.names
    space = Space.over(fit.model, free, "search")
    if not isinstance(space.chart, Ridge) or all(space.chart.free):
        return fit
    alpha, beta = space.values[list(space.chart_places)]
    total = alpha + 3 * beta
    old = 10 / (alpha * np.hypot(alpha, 10)) if space.chart.free[0] else alpha / total**2
    slopes = np.ones(len(space.free))
    slopes[list(space.chart_slots)] = 10 / (total * np.hypot(total, 10)) / old
    influence = fit.influence._replace(effects=fit.influence.effects * slopes)
    if isinstance(fit, Posterior):
        return dataclasses.replace(fit, influence=influence)
    changes = fit.changes
    if changes is not None:
        both = np.append(slopes, np.ones(len(changes.slopes)))
        changes = changes._replace(covariance=changes.covariance * np.outer(both, both))
    bias = None if fit.bias is None else fit.bias * slopes
    return dataclasses.replace(fit, influence=influence, bias=bias, changes=changes)


def migrated(fit: FitResult | Posterior, version: int) -> FitResult | Posterior:
    """`fit`, with what can be worked out of the fields that its `version` lacked."""
    if version < 5:
        fit = _with_all_facts(fit)
    if version < 6:
        fit = _with_surface_covariates(fit)
    if version < 7:
        fit = _on_the_spread(fit)
    if version > 1:
        return fit
    if isinstance(fit, Posterior):
        return dataclasses.replace(fit, includes_margins=fit.samples_margins)
    return _with_decluster(fit)
