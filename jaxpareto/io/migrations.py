"""Bringing a fit that was saved in an earlier format up to the present one."""

import dataclasses

import numpy as np

from jaxpareto.bayes.posterior import Posterior
from jaxpareto.inference.result import FitResult
from jaxpareto.io.selection import keep_cluster_peaks
from jaxpareto.likelihoods.data import risk_of
from jaxpareto.models.risks import as_risk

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
}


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


def migrated(fit: FitResult | Posterior, version: int) -> FitResult | Posterior:
    """`fit`, with what can be worked out of the fields that its `version` lacked."""
    if version > 1:
        return fit
    if isinstance(fit, Posterior):
        return dataclasses.replace(fit, includes_margins=fit.samples_margins)
    return _with_decluster(fit)
