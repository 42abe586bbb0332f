"""Scoring ways to fit on years that they have not seen."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxpareto.common.checks import check_count, option_error, warn
from jaxpareto.common.choices import QUANTILE
from jaxpareto.common.problems import Problem
from jaxpareto.common.progress import progress_bar
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key, Source
from jaxpareto.coordinates.blocks import held_out_units
from jaxpareto.coordinates.ordering import spread_out
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.timing import YEAR, Timing
from jaxpareto.fitting.settings import Settings
from jaxpareto.fitting.setup import aligned
from jaxpareto.fitting.warping import PairFit
from jaxpareto.io.station_data import StationData, warn_of_empty
from jaxpareto.margins.mirroring import sign_of
from jaxpareto.margins.ranks import dates_of
from jaxpareto.runtime.threads import map_threads, one_blas_thread
from jaxpareto.workflow.auto_margins import chosen_margins
from jaxpareto.workflow.folds import Fold
from jaxpareto.workflow.large_networks import at_stations
from jaxpareto.workflow.scoring import LONG_PERIODS, Forecast, Score

FOLDS = 5

#: A station takes part if every fit has about this many of its exceedances.
MIN_EXCEEDANCES = 10

#: Scores that differ by less than this count as equal, whatever their errors.
NEGLIGIBLE = 0.002

LEVELS = [f"{period}-year mean" for period in LONG_PERIODS]


@dataclasses.dataclass
class _Entry:
    """One candidate's results so far."""

    settings: Settings
    #: The loss in each year.
    losses: np.ndarray
    forecasts: list[Forecast] = dataclasses.field(default_factory=list)
    #: One for each fit that did not converge.
    problems: tuple[Problem, ...] = ()
    failure: str = ""
    #: Its first sound fit to pairs, from which those of the later folds start.
    first: PairFit | None = None

    def row(self, best: np.ndarray) -> dict[str, Any]:
        if self.failure:
            return {"near best": False, "converged": False, "problem": self.failure}
        gaps = self.losses - best
        gap, error = gaps.sum(), np.sqrt(len(gaps)) * gaps.std(ddof=1)
        far = np.mean([one.far for one in self.forecasts], axis=0)
        converged = 2 * len(self.problems) < len(self.forecasts)
        return (
            {"score": self.losses.sum(), "difference": gap, "error": error}
            | {"near best": gap <= max(error, NEGLIGIBLE)}
            | dict(zip(LEVELS, far, strict=True))
            | {"converged": converged, "problem": "" if converged else self.problems[0].text}
        )


def _check_comparable(each: Mapping[str, Settings], sources: list[StationData]) -> None:
    if len({one.tail for one in each.values()}) > 1 or not all(
        one.values.index.equals(sources[0].values.index) for one in sources
    ):
        raise ValueError("The candidates must have the same tail and months, to have one score.")
    if any(one.options.get("counts") == "conditional" for one in each.values()):
        raise option_error(
            'Answers are scored on all days, and counts="conditional" is for a table of events '
            "alone. Give all days, and leave it out.",
            "counts",
        )


def _long_enough(source: StationData, fold_of: np.ndarray, quantile: float) -> np.ndarray:
    """(D,) which stations have enough exceedances without any one fold."""
    seen = source.values.notna().to_numpy()
    least = np.min([seen[fold_of != fold].sum(axis=0) for fold in np.unique(fold_of)], axis=0)
    kept = least * (1 - quantile) >= MIN_EXCEEDANCES
    if kept.sum() < 2:
        raise ValueError(
            f"With some years held out, fewer than 2 stations have {MIN_EXCEEDANCES} exceedances. "
            "Lower the quantile, or fit one model by its name."
        )
    return kept


def _folds(source: StationData, fold_of: np.ndarray) -> Iterator[StationData]:
    """The record without each fold."""
    for fold in np.unique(fold_of):
        values = source.values.copy()
        values[fold_of == fold] = np.nan
        yield dataclasses.replace(source, values=values)


def scored(
    key: Key,
    x: Source | StationData,
    sites: Sites | Source | None,
    candidates: Mapping[str, Settings],
    folds: int,
    progress: bool | None,
    max_stations: int | None = None,
) -> pd.DataFrame:
    """`cross_validate`, with any failures left in the table and not warned of."""
    sources, settings, _ = zip(
        *(aligned(x, sites, one) for one in candidates.values()), strict=True
    )
    _check_comparable(candidates, list(sources))
    covariates = {k: v for one in sources for k, v in (one.sites.covariates or {}).items()}
    source, dates = sources[0], dates_of(sources[0].values)
    if covariates:
        source = dataclasses.replace(source, sites=source.sites.with_covariates(covariates))
    units, unit_name = held_out_units(dates, source.values.notna().any(axis=1).to_numpy())
    fold_of = units % check_count("folds", folds, 2, units.max() + 1)
    kept = _long_enough(source, fold_of, max(one.quantile for one in settings))
    if max_stations is not None:
        kept = spread_out(source.sites.coords, kept, max_stations)
    whole = source.select(kept)
    values = sign_of(settings[0].tail) * whole.values.to_numpy(float)
    score = Score.of(values, whole.sites, Timing.of(dates).per_year(None) or YEAR)

    entries = [_Entry(one, np.zeros(units.max() + 1)) for one in settings]

    def run(fold: Fold, rows: np.ndarray, entry: _Entry) -> None:
        try:
            if not entry.failure:
                own = at_stations(entry.settings, source.sites, kept)
                fit, entry.first = fold.fit(own, entry.first)
                entry.forecasts.append(forecast := score.forecast(fold.key, fit))
                if not fit.converged:
                    entry.problems += fit.problems[:1]
                losses = score.losses(forecast.levels, rows)
                np.add.at(entry.losses, units[rows & score.counted], losses)
        except ValueError as error:
            entry.failure = str(error)

    serial = any(one.mesh is not None for one in settings)
    with one_blas_thread, progress_bar(progress, "Cross-validating", folds * len(entries)) as bar:
        for number, record in enumerate(_folds(whole, fold_of)):
            fold = Fold(record, jax.random.fold_in(key, number))
            for _ in map_threads(
                functools.partial(run, fold, fold_of == number), entries, serial=serial
            ):
                bar.update()
    if not (done := [entry.losses for entry in entries if not entry.failure]):
        raise ValueError(f"No candidate could be fitted. The first: {entries[0].failure}")
    best = min(done, key=np.sum)
    table = pd.DataFrame([entry.row(best) for entry in entries], list(candidates))
    table = table[["score", "difference", "error", "near best", *LEVELS, "converged", "problem"]]
    table = table.sort_values("score", kind="stable").rename_axis("candidate")
    table.attrs = {"held out": unit_name, "folds": int(folds), "stations": len(whole.sites)}
    return table


def warn_of_failures(table: pd.DataFrame) -> None:
    failed = table["problem"][table["score"].isna()]
    for name, why in failed.items():
        text = f"The candidate {name!r} could not be fitted. {why}"
        warn_of([Problem(text, "candidate-failed")])


def cross_validate(
    key: Key,
    x: Source | StationData,
    sites: Sites | Source | None,
    candidates: Mapping[str, Mapping[str, Any]],
    *,
    folds: int = FOLDS,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Rank ways to fit by their answers on years that they have not seen.

    The score is the quantile loss of high levels of regional means, for regions of an eighth, a
    third and all of the sites, and of the number of sites that are extreme together.

    Parameters
    ----------
    key
        A JAX random key.
    x, sites
        As in `fit`. `sites` is None if `x` has its own.
    candidates
        Maps each name to the options of `fit`. All must have the same `tail` and `months`.
    folds
        The years are dealt in turn to this many sets, and each set is held out once. A record of
        under 10 years, or with no dates, is cut into 20 blocks of time in their place.
    progress
        Whether to show a progress bar; by default on a terminal and in a notebook.

    Returns
    -------
    DataFrame
        A row for each candidate, best first. A lower "score" is better, and the record's own levels
        would get 1 in hindsight. The "difference" from the best has its standard "error", and those
        within it are "near best". The "100-year mean" and "1000-year mean" of all sites show how
        far they part beyond the record. A candidate that could not be fitted has only a "problem".

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> pairs = {"model": "brown-resnick", "likelihood": "pairwise"}
    >>> candidates = {"free": pairs, "short": pairs | {"fixed": {"range": 5.0, "smoothness": 1.0}}}
    >>> jp.cross_validate(key, wind, None, candidates, folds=2).index.tolist()
    ['free', 'short']
    """
    if not isinstance(candidates, Mapping) or not candidates:
        raise ValueError(
            'candidates must map names to options of fit, such as {"mixture": {"model": '
            '"scale-mixture"}}.'
        )
    each = {}
    for name, options in candidates.items():
        if not isinstance(options, Mapping):
            raise ValueError(f"The candidate {name!r} must be a dictionary of the options of fit.")
        each[name] = Settings.of(**{"quantile": QUANTILE, **options})
        if each[name].is_auto:
            raise ValueError(f'The candidate {name!r} is "auto", which is itself such a choice.')
        if each[name].calibrate:
            raise ValueError(
                f"The candidate {name!r} has calibrate, and models are compared before they are "
                "calibrated. Leave it out here."
            )
        if each[name].chooses_quantile:
            margins = chosen_margins(key, *aligned(x, sites, each[name])[:2])
            each[name] = margins.applied_to(each[name])
    if any(one.persistence for one in each.values()):
        warn("persistence is not used, as the score is of single days. Leave it out here.")
    warn_of_empty(aligned(x, sites, next(iter(each.values())))[0])
    table = scored(key, x, sites, each, folds, progress)
    warn_of_failures(table)
    return table
