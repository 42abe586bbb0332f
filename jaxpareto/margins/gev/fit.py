"""Fitting GEV laws at all sites at once: each its own, or on trend surfaces."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from jaxpareto.common.checks import check_choice, option_error
from jaxpareto.common.problems import Problem
from jaxpareto.coordinates.covariates import Covariates, check_independent
from jaxpareto.coordinates.sites import Sites
from jaxpareto.margins.gev.likelihood import Maxima
from jaxpareto.margins.gev.result import GEVFit, GEVLines, surface_design
from jaxpareto.margins.levels import error_problems, shape_problems
from jaxpareto.margins.regression import Pattern, Regression
from jaxpareto.margins.shrinking import check_shrinking, shrunk_regression
from jaxpareto.runtime.threads import one_blas_thread

#: The fewest years at a site with three parameters of its own. Each further one takes three more.
MIN_YEARS = 10

#: The 100-year level should not be this many times as far above the location as the largest value.
MAX_REACH = 3

#: Names for the location and the log scale; or a mapping from some of the three parameters to
#: names.
Surfaces: TypeAlias = str | Sequence[str] | Mapping[str, Sequence[str]] | None

_PARTS = ("location", "scale", "shape")


def surface_terms(surfaces: Surfaces) -> tuple[tuple[str, ...], np.ndarray]:
    """All the names in `surfaces`, and (3, s) which of them each parameter has."""
    if not isinstance(surfaces, Mapping):
        surfaces = dict.fromkeys(_PARTS[:2], surfaces or ())
    for part in surfaces:
        check_choice("Each key of surfaces", part, _PARTS)
    lists = [np.atleast_1d(surfaces.get(part, ())).tolist() for part in _PARTS]
    names = tuple(dict.fromkeys(name for some in lists for name in some))
    return names, np.array([[name in some for name in names] for some in lists], bool)


def check_years(x: np.ndarray) -> None:
    """Refuse too short a record."""
    if (years := (~np.isnan(x)).any(axis=1).sum()) < MIN_YEARS:
        raise ValueError(f"There are {years} years of maxima, and a fit needs {MIN_YEARS}.")


def _check_sites(x: np.ndarray, sites: Sites, steps: np.ndarray, own: int) -> None:
    count, least = (~np.isnan(x)).sum(axis=0), MIN_YEARS + 3 * (own - 3)
    check_years(x)
    if own and (few := count < least).any():
        raise option_error(
            f"There are {count[few][0]} years of maxima at {sites.label(few.argmax())}, and its "
            f"GEV law needs {least}. Drop that site, or pool the sites with surfaces=.",
            "surfaces",
        )
    if own and (flat := np.nanmax(x, axis=0) - np.nanmin(x, axis=0) < 1.5 * steps).any():
        raise ValueError(
            f"The maxima at {sites.label(flat.argmax())} fill only two steps of its record, which "
            "says too little of their law. Drop that site."
        )


def _pooled(
    maxima: Maxima, design: np.ndarray, terrain: np.ndarray, free: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, ...]:
    """As one regression on the years' `design` and the sites' `terrain`, with errors by year."""
    (years, count), columns = maxima.real.shape, design.shape[1]
    whole = np.hstack([np.repeat(design, count, axis=0), np.tile(terrain, (years, 1))])
    entries = Maxima(*(part.reshape(-1, 1) for part in maxima))
    regression = Regression(entries, whole[:, None], Pattern(free, free & False))
    best, converged = regression.maximise(np.pad(start, [(0, 0), (0, 0), (0, terrain.shape[1])]))
    scores = regression.scores(best).reshape(years, count, 1, -1).sum(axis=1)
    errors = regression.pattern.solve(regression.information(best), scores).reshape(years, 1, 3, -1)

    def by_site(values: np.ndarray) -> np.ndarray:
        own = np.repeat(values[..., :columns], count, axis=-3)
        own[..., 0] += terrain @ values[..., 0, :, columns:].mT
        return own

    errors = by_site(errors) * np.sqrt(years / (years - 1))
    return by_site(best), errors, np.repeat(converged, count), regression.loglik(best)


def _shape_problems(
    x: np.ndarray, sites: Sites, lines: GEVLines, design: np.ndarray
) -> list[Problem]:
    """A law with no mean, or whose 100-year level is far above the largest value, is unfounded."""
    typical, years = lines.typical, np.maximum((~np.isnan(x)).sum(axis=0), 100)
    # Where the sites share a law, the record of each is that of all.
    highest = np.nanmax((x - lines.at(design).threshold) / lines.at(design).scale, axis=0)
    highest = np.full_like(highest, highest.max()) if np.ptp(typical.shape) == 0 else highest
    reach = (typical.level(np.log(years)) - typical.threshold) / typical.scale
    remedy = (
        "Look for wrong values there. If the values span orders of magnitude, fit their "
        "logarithms. Otherwise pool the sites with common_shape=True or surfaces=."
    )
    unfounded = (typical.shape > 1) | (reach > MAX_REACH * highest)
    return shape_problems("GEV law", sites, typical.shape, unfounded, remedy, "common_shape")


def fit_again(laws: GEVFit, years: np.ndarray) -> GEVFit:
    """Laws of the same form, fitted to some of the `years`, which may repeat."""
    surfaces = None
    if laws.surfaces:  # a parameter has the names that its constant changes with
        terrain = surface_design(laws.sites, laws.surfaces)
        terrain = (terrain - terrain.mean(axis=0)) / terrain.std(axis=0)
        constants = laws.lines.coefficients[..., 0]
        slopes = np.linalg.lstsq(terrain, constants - constants.mean(axis=0))[0].T
        has = np.abs(slopes) > 1e-9 * (1 + np.abs(constants).max(axis=0))[:, None]
        surfaces = {
            part: np.array(laws.surfaces)[own].tolist()
            for part, own in zip(_PARTS, has, strict=True)
        }
    pattern, covariates = Pattern(laws.free, laws.shared), laws.covariates.subset(years)
    return fit_laws(
        laws.x[years],
        laws.sites,
        laws.resolution,
        covariates,
        pattern,
        surfaces,
        laws.own_share is not None,
    )


@one_blas_thread
def fit_laws(
    x: np.ndarray,
    sites: Sites,
    steps: np.ndarray,
    covariates: Covariates,
    pattern: Pattern,
    surfaces: Surfaces = None,
    shrink_shapes: bool = False,
) -> GEVFit:
    """The laws of the maxima `x` (years, D)."""
    (names, terms), design, shares = surface_terms(surfaces), covariates.design(), None
    if shrink_shapes:
        check_shrinking(pattern.shared[2, 0], bool(names))
    _check_sites(x, sites, steps, 0 if names else int(np.sum(pattern.free & ~pattern.shared)))
    # Gumbel's law by its moments is the origin and the unit. Shared slopes need one unit.
    spread = np.nanstd(x, axis=0) * np.sqrt(6) / np.pi
    unit = np.full(len(sites), np.median(spread)) if names or pattern.shared[0].any() else spread
    origin = np.nanmean(x, axis=0) - np.euler_gamma * spread
    origin = np.full(len(sites), origin.mean()) if names else origin
    maxima, start = (
        Maxima.of((x - origin) / unit, steps / unit),
        np.zeros((len(sites), *pattern.free.shape)),
    )
    if names:
        terrain = surface_design(sites, names)
        check_independent(names, terrain, "sites")
        terrain = (terrain - terrain.mean(axis=0)) / terrain.std(axis=0)
        start[0, 1, 0] = np.log(np.nanstd(x) / unit[0])
        free = np.hstack([pattern.free, terms])
        best, errors, converged, loglik = _pooled(maxima, design, terrain, free, start[:1])
    else:
        start[:, 1, 0] = np.log(spread / unit)
        rows = np.broadcast_to(design[:, None], (*x.shape, design.shape[1]))
        regression = Regression(maxima, rows, pattern)
        best, converged = regression.maximise(start)
        errors = regression.effects(best)
        if shrink_shapes:
            best, errors, shares = shrunk_regression(regression, best, errors, maxima.real.sum(0))
        loglik = regression.loglik(best)
    best[:, 0] *= unit[:, None]
    errors[:, :, 0] *= unit[:, None]
    best[:, 0, 0] += origin
    best[:, 1, 0] += np.log(unit)
    lines = GEVLines(best, np.ones(len(sites)))
    valid = converged & np.all(lines.at(design).shape > -0.5, axis=0)
    remedy = "common_shape=True, or with surfaces="
    problems = error_problems("GEV laws", sites, valid, remedy, "common_shape")
    problems += _shape_problems(x, sites, lines, design)
    total = float(loglik.sum() - maxima.real.sum(axis=0) @ np.log(unit))
    fields = x, steps, *pattern, errors, np.arange(len(x)), valid, total, tuple(problems)
    carried = tuple(name for name in names if name in (sites.covariates or ()))
    return GEVFit(
        sites, covariates, lines, *fields, names, own_share=shares, site_covariates=carried
    )
