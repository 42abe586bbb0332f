"""Results as JSON."""

import json
import math
from typing import Any

import numpy as np

from jaxpareto.cli.comparing import Comparison
from jaxpareto.common.types import Table
from jaxpareto.inference.result import FitResult, model_name


def print_json(content: Any) -> None:
    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: finite(item) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(finite(content), indent=1, default=str))


def describe(result: FitResult) -> dict:
    def by_name(values: Table) -> dict:
        return dict(zip(result.names, np.asarray(values).tolist(), strict=True))

    data = result.data
    assert data is not None
    timing, linear, changes = data.timing, data.linear_margins, result.changes
    choice = result.quantile_choice
    return {
        "model": model_name(result.model),
        "likelihood": result.kind,
        "tail": data.tail,
        "estimates": result.estimates,
        "standard_errors": by_name(np.sqrt(np.diag(result.covariance))),
        "intervals": by_name(result.intervals()),
        "qmc_errors": by_name(result.qmc_errors),
        "loglik": result.loglik,
        "aic": result.aic,
        "criterion": result.criterion,
        "converged": result.converged,
        "problems": result.problems,
        "events": result.num_events,
        "days": result.num_days if timing.unit == "days" else result.num_days * timing.step,
        "rows": result.num_days,
        "step_days": timing.step,
        "includes_margins": result.includes_margins,
        "sites": result.sites.names,
        "notes": result.notes,
        "boundary_test": result.boundary_test and result.boundary_test._asdict(),
        "other_end": result.other_end
        and {"values": by_name(result.other_end.values), "distance": result.other_end.distance},
        "varying": () if linear is None else linear.covariates.names,
        "margins": linear and linear.table().to_dict("index"),
        "warp": result.warp and result.warp.table().reset_index().to_dict("records"),
        "persistence": result.persistence and result.persistence.table().to_dict("list"),
        "selection": None if result.selection is None else result.selection.to_dict("index"),
        "quantile": data.quantile,
        "quantile_choice": None if choice is None else choice.reset_index().to_dict("records"),
        "calibration": result.calibration
        and result.calibration.table().reset_index().to_dict("records"),
        "changes": changes
        and {"slopes": changes.table().to_dict("index"), "p_value": changes.p_value},
    }


def describe_each(comparison: Comparison) -> dict:
    return {
        name: describe(comparison.fits[name]) | {"counts": table.to_dict("records")}
        for name, table in comparison.counts.items()
    }
