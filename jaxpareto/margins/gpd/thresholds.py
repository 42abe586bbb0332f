"""The rule of quantile="auto": the lowest threshold above which the tails' shape stays the same.

A generalized Pareto law keeps its shape when its threshold is raised. So the mean shape of the
stations at each candidate is compared with that at all higher ones.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpareto.common.checks import check_probability
from jaxpareto.common.choices import AUTO
from jaxpareto.coordinates.blocks import cluster_sums, time_blocks
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.margins.gpd.influence import tail_bias, tail_effects
from jaxpareto.margins.gpd.semiparametric import Margins

CANDIDATES = (0.9, 0.95, 0.97, 0.98, 0.99, 0.995)

#: The exceedances that the median station needs to be compared at a candidate, and to take it.
MIN_COMPARED, MIN_CHOSEN = 40, 100

#: For each column of the design, those that the median station and the shortest need to take it.
MEDIAN_PER_COLUMN, LEAST_PER_COLUMN = 40, 15

#: Two shapes differ if they are more standard errors apart than this, and more than the second.
CLEAR, NEGLIGIBLE = 2.5, 0.02

#: The most stations that are looked at.
MAX_STATIONS = 60

#: From the numbers of some stations and a quantile to their tails.
TailsAt = Callable[[np.ndarray, float], Margins]


class _Shape(NamedTuple):
    """The stations' mean shape above one threshold."""

    value: float
    #: Independent terms of its error, and the exceedances of the median station.
    errors: np.ndarray
    exceedances: int

    @classmethod
    def of(cls, margins: Margins, x: np.ndarray, blocks: np.ndarray | None) -> "_Shape":
        shapes = margins.excess_parameters[1] - tail_bias(margins, x)[:, 2]
        effects = tail_effects(margins, x)[..., 2].mean(axis=1)
        exceedances = np.median(np.sum(x > np.asarray(margins.threshold), axis=0))
        return cls(shapes.mean(), cluster_sums(effects, blocks), int(exceedances))

    def drift_to(self, higher: "_Shape") -> float:
        """The difference, over the largest that counts as none."""
        allowed = max(CLEAR * float(np.linalg.norm(higher.errors - self.errors)), NEGLIGIBLE)
        return abs(higher.value - self.value) / allowed


def _shapes(
    x: np.ndarray, dates: Dates | None, tails_at: TailsAt, lowest: float
) -> dict[float, _Shape]:
    """At the candidates that can be fitted, from the stations with the longer records."""
    lengths = np.sum(~np.isnan(x), axis=0)
    used = np.flatnonzero(lengths >= np.median(lengths) / 2)
    used = used[:: -(-len(used) // MAX_STATIONS)]
    blocks = time_blocks(x > np.nanquantile(x, lowest, axis=0), dates)
    shapes: dict[float, _Shape] = {}
    errors = []
    for quantile in CANDIDATES[CANDIDATES.index(lowest) :]:
        if shapes and np.median(lengths) * (1 - quantile) < MIN_COMPARED:
            break
        try:
            shapes[quantile] = _Shape.of(tails_at(used, quantile), x[:, used], blocks)
        except ValueError as error:  # as where the exceedances all lie in one step of the record
            errors.append(error)
    if not shapes:
        raise errors[0]
    return shapes


def quantile_choice(
    x: np.ndarray, dates: Dates | None, tails_at: TailsAt, lowest: float, columns: int = 1
) -> pd.DataFrame:
    """A row for each candidate from the `lowest` up, of which one is "chosen".

    The tails that are then fitted to `x` (days, D) have a design of so many `columns`.
    """
    shapes = _shapes(x, dates, tails_at, lowest)
    lengths = np.sum(~np.isnan(x), axis=0)
    fewest_days = min(
        np.median(lengths) / max(MIN_CHOSEN, MEDIAN_PER_COLUMN * columns),
        lengths.min() / (LEAST_PER_COLUMN * columns),
    )
    rows: list[dict] = []
    for quantile, shape in shapes.items():
        drifts = [shape.drift_to(other) for higher, other in shapes.items() if higher > quantile]
        rows.append(
            {
                "exceedances": shape.exceedances,
                "shape": shape.value,
                "error": float(np.linalg.norm(shape.errors)),
                "drift": max(drifts, default=0.0),
                "enough": not rows or bool(fewest_days * (1 - quantile) > 1 - 1e-9),
            }
        )
    table = pd.DataFrame(rows, pd.Index(list(shapes), name="quantile"))
    allowed = table[table["enough"]]
    stable = allowed.index[allowed["drift"] <= 1]
    return table.assign(chosen=table.index == (stable[0] if len(stable) else allowed.index[-1]))


def is_auto_quantile(quantile: float | str) -> bool:
    """Whether it is still to be chosen. Anything else must be a probability."""
    if not isinstance(quantile, str):
        check_probability("quantile", quantile)
    elif quantile != AUTO:
        raise ValueError(f'quantile must be a number between 0 and 1, or "auto", not {quantile!r}.')
    return isinstance(quantile, str)


def chosen_quantile(table: pd.DataFrame) -> float:
    return float(table.index[table["chosen"]][0])


def quantile_reason(table: pd.DataFrame) -> str:
    """What was chosen, and why."""
    quantile = chosen_quantile(table)
    start = f"The threshold is the {quantile:g} quantile"
    if table.loc[quantile, "drift"] > 1:
        return f"{start}, the highest that leaves enough exceedances. The tails still bend there."
    if quantile == table.index[-1]:
        return f"{start}. The record is too short to check it against a higher one."
    return f"{start}, the lowest of those tried above which the tails keep their shape."
