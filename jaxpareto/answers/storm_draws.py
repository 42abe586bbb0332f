"""Windows in which a total has a given level.

They are picked from a weighted sample that is aimed at that level, among the windows that are near
it. Each is then made a little rarer or commoner at all places, until it has the level itself.
"""

from typing import NamedTuple

import jax
import numpy as np

from jaxpareto.common.checks import generator_from
from jaxpareto.common.types import Key
from jaxpareto.margins.interface import SiteLaws
from jaxpareto.processes.curves import Curve
from jaxpareto.processes.drawing import design_of
from jaxpareto.processes.process import Process, sample_on_host
from jaxpareto.processes.setting import Setting
from jaxpareto.processes.time import Aim
from jaxpareto.processes.totals import Total, WeightedSum
from jaxpareto.simulation.windows import Focus

#: Windows are near the level if their probability is within this factor of its own.
NEAR_FACTOR = 2.0

#: They must be worth so many equal draws for each storm that is asked for.
DRAWS_PER_STORM = 2.5

#: The most numbers in one sample, the windows in the first, and the most windows for each storm.
CHUNK_NUMBERS, FIRST_WINDOWS, MAX_WINDOWS = 8 * 10**6, 2000, 2000

#: Values are drawn from this many times as common as the level, up to so many times as rare.
DRAW_BELOW, DRAW_BEYOND = 200, 3

#: The largest change in a window's log return periods, and the halvings that find the right one.
MAX_SHIFT, HALVINGS = 4.0, 34


class Target(NamedTuple):
    """That a `total` of the places with the numbers `used`, whose law is `curve`, has a `level`."""

    total: Total
    used: np.ndarray
    curve: Curve
    level: float

    def of(self, windows: np.ndarray) -> np.ndarray:
        """(n,) the total of `windows` (n, days, T)."""
        return np.asarray(self.total(windows[..., self.used].sum(axis=1)))

    def probability(self, totals: np.ndarray | float) -> np.ndarray:
        """That a window reaches them. A total that moves in steps may never pass its last."""
        return np.asarray(self.curve.probability(totals - 1e-9 * np.abs(totals) - 1e-300))


def _aim(setting: Setting, target: Target, days: int) -> Aim:
    weights = np.zeros(len(setting.sites))
    weights[target.used] = target.total.weights_at(len(target.used))
    region = tuple((weights / np.abs(weights).max()).tolist())
    rarity = 1 / float(target.probability(target.level))
    focus = Focus(places=tuple(target.used.tolist()), bottom=max(rarity / DRAW_BELOW, 2))
    if isinstance(target.total, WeightedSum):
        # The more places share a sum, the less often one of them alone makes it extreme.
        share = np.sum(weights**2) / np.sum(np.abs(weights)) ** 2
        focus = focus._replace(share_of_places=float(np.clip(2 * share, 0.1, 0.5)))
    return Aim(days, DRAW_BEYOND * rarity, (region,), is_exact=True, focus=focus)


def _worth(weights: np.ndarray) -> float:
    """In equal draws. A window is picked once at most, so a very large weight counts for less."""
    if not len(weights):
        return 0.0
    capped = np.minimum(weights, np.quantile(weights, 0.995))
    return float(capped.sum() ** 2 / (capped @ capped))


def _picked(
    key: Key, setting: Setting, target: Target, days: int, n: int
) -> tuple[np.ndarray, np.ndarray]:
    """`n` windows near the level, and the rows of the design that they end on."""
    probability = float(target.probability(target.level))
    high, low = target.curve.level(probability * np.array([1 / NEAR_FACTOR, NEAR_FACTOR]))
    low = min(low, target.level)
    high = max(high, target.level)
    process = Process.of(setting)
    aim = _aim(setting, target, days)
    most = CHUNK_NUMBERS // (days * len(setting.sites))
    least = max(2 * len(target.used) // days, 20) * len(setting.groups)
    windows = []
    rows = []
    weights = np.zeros(0)
    drawn = 0
    lacking = FIRST_WINDOWS
    while lacking > 0 and drawn < MAX_WINDOWS * max(n, 20):
        size = max(min(lacking, most), least)
        sample = sample_on_host(jax.random.fold_in(key, drawn), process, size, aim)
        totals = target.of(np.asarray(sample.values))
        is_near = (totals >= low) & (totals <= high) & (sample.weights > 0)
        windows.append(np.asarray(sample.values)[is_near])
        rows.append(np.asarray(sample.rows)[is_near])
        # So as many come from above the level as from below it, and their differences cancel.
        chances = np.maximum(target.probability(totals[is_near]), probability / NEAR_FACTOR)
        weights = np.append(weights, sample.weights[is_near] / chances)
        drawn += size
        short_by = DRAWS_PER_STORM * n / max(_worth(weights), 1)
        lacking = int(drawn * min(1.1 * short_by - 1, 10)) if short_by > 1 else 0
    if len(weights) < n:
        raise ValueError(
            f"Only {len(weights)} windows came near this level of {target.total.description}. Ask "
            "for fewer storms, for fewer places, or for a commoner level."
        )
    generator = generator_from(key)
    # With the largest keys, each window is picked once at most.
    priorities = weights / generator.uniform(1e-12, 1, len(weights))
    chosen = generator.permutation(np.argsort(-priorities)[:n])
    return np.concatenate(windows)[chosen], np.concatenate(rows)[chosen]


def _shifted(
    laws: SiteLaws, design: np.ndarray, windows: np.ndarray, shifts: np.ndarray
) -> np.ndarray:
    """`windows` with their log return periods raised by the `shifts` (n,), and none made so low as
    the model never is."""
    values = windows.reshape(len(design), -1)
    moved = laws.moved(design, values, np.repeat(shifts, windows.shape[1])[:, None])
    floor = np.minimum(values, np.nanmin(laws.gauges.x))
    return np.maximum(moved, floor).reshape(windows.shape)


def storms_at(key: Key, setting: Setting, target: Target, days: int, n: int) -> np.ndarray:
    """(n, days, T) as the fit holds them, and with equal weights."""
    windows, rows = _picked(key, setting, target, days, n)
    design = design_of(setting, rows, days)
    laws = setting.laws.summed_over(2)  # as in a sum, the values below the threshold move too
    own_laws = laws.only(target.used)
    own = windows[..., target.used]
    misses = target.of(windows) - target.level
    low = np.where(misses > 0, -MAX_SHIFT, 0)
    high = np.where(misses < 0, MAX_SHIFT, 0)
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        is_short = target.total(_shifted(own_laws, design, own, middle).sum(axis=1)) < target.level
        low = np.where(is_short, middle, low)
        high = np.where(is_short, high, middle)
    return _shifted(laws, design, windows, high)
