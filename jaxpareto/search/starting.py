"""Starting values from the data: a curve through the empirical extremal coefficients."""

from collections.abc import Callable

import numpy as np
from scipy import special

from jaxpareto.common.checks import check_choice, option_error
from jaxpareto.common.types import PerSite, Table
from jaxpareto.coordinates.sites import Sites
from jaxpareto.elliptical.processes import BrownResnick, ExtremalT
from jaxpareto.likelihoods.data import check_data, check_events
from jaxpareto.mixture.gaussian import GaussianCopula
from jaxpareto.mixture.model import ScaleMixture
from jaxpareto.models.correlations import (
    Cauchy,
    Exponential,
    FreeCorrelation,
    Matern,
    PowerVariogram,
    Stable,
)
from jaxpareto.models.interface import Model
from jaxpareto.models.structures import Anisotropic, Nugget, Structure
from jaxpareto.numerics.special import GAUSSIAN_DF

FAMILIES: dict[str, type[Model]] = {
    "extremal-t": ExtremalT,
    "schlather": ExtremalT,
    "brown-resnick": BrownResnick,
    "scale-mixture": ScaleMixture,
    "gaussian": GaussianCopula,
}

#: A mixture starts at this alpha and beta. At usual thresholds it is like the extremal-t model with
#: the third number as alpha.
_MIXTURE = 4.0, 1.0, 3.0

#: The same for the Gaussian copula.
_GAUSSIAN = 3.5

#: Each makes a correlation that is exp(-level) at distance h, where that exponent grows like
#: a power of the distance.
CORRELATIONS: dict[str, Callable[[float, float, float], Structure]] = {
    "stable": lambda h, level, power: Stable(h * level ** (-1 / power), power),
    "exponential": lambda h, level, power: Exponential(h / level),
    "matern": lambda h, level, power: Matern(h * level ** (-1 / power), power / 2),
    "cauchy": lambda h, level, power: Cauchy(h / 4, level / np.log(17)),
}


def pair_counts(y: np.ndarray, threshold: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(D, D) the days on which both sites exceed, and on which the row's does and both report."""
    exceeds, seen = (y > threshold).astype(np.float32), (~np.isnan(y)).astype(np.float32)
    return (exceeds.T @ exceeds).astype(float), (exceeds.T @ seen).astype(float)


def _semivariogram(y: np.ndarray, u: np.ndarray, alpha: float) -> np.ndarray:
    """(D, D) the gamma that gives each pair its empirical extremal coefficient."""
    both, own = pair_counts(y, u)
    chi = np.clip((2 * both + 0.5) / (own + own.T + 1), 0.02, 0.98)
    square = special.stdtrit(min(alpha + 1, 1e6), 1 - chi / 2) ** 2
    return 2 * square / (1 + (1 + square) / alpha)


def _free_correlation(gamma: np.ndarray, alpha: float) -> FreeCorrelation:
    matrix = 1 - gamma / alpha
    np.fill_diagonal(matrix, 1)
    values, vectors = np.linalg.eigh(matrix)
    matrix = (vectors * np.maximum(values, 0.02)) @ vectors.T
    return FreeCorrelation.from_matrix(matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))))


def _power_law(distance: np.ndarray, level: np.ndarray) -> tuple[float, float, float]:
    """A typical distance, the level there, and the power with which the level grows."""
    log_h, log_level = np.log(distance), np.log(level)
    spread = np.var(log_h)
    power = np.mean((log_h - log_h.mean()) * log_level) / spread if spread > 1e-6 else 1.0
    return (
        float(np.exp(log_h.mean())),
        float(np.exp(log_level.mean())),
        float(np.clip(power, 0.25, 1.6)),
    )


def starting_model(
    y: Table,
    sites: Sites,
    threshold: PerSite,
    family: str = "extremal-t",
    *,
    correlation: str = "stable",
    nugget: bool = False,
    anisotropic: bool = False,
    alpha: float | None = None,
) -> Model:
    """A rough model for `y` (days, D) on the Pareto scale, to start a search or to be a pilot.

    Parameters
    ----------
    y : (days, D)
        Data on the standard Pareto scale; NaN is missing.
    sites
        The D places.
    threshold
        On the Pareto scale: one number, or one for each site.
    family
        "extremal-t", "schlather" (alpha 1), "brown-resnick" (with a power variogram),
        "scale-mixture" or "gaussian".
    correlation
        "stable", "exponential", "matern" or "cauchy". Sites with no coordinates get a
        `FreeCorrelation`.
    nugget
        Whether to add a `Nugget`.
    anisotropic
        Whether to make it `Anisotropic`.
    alpha
        The value to match the correlation for; by default 5.

    Returns
    -------
    Model
        Of the chosen family.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> y = jp.to_pareto(wind.values)
    >>> type(jp.starting_model(y, wind.sites, 20.0, correlation="matern").correlation).__name__
    'Matern'
    """
    check_choice("model", family, FAMILIES)
    check_choice("correlation", correlation, CORRELATIONS)
    y, u = check_data(y, sites, threshold)
    check_events(y > u, y)
    elliptical, mixture = family != "brown-resnick", family == "scale-mixture"
    radius = alpha or _MIXTURE[0], _MIXTURE[1]
    alpha = min(alpha or np.inf, _MIXTURE[2]) if mixture else alpha
    if family == "gaussian":
        if alpha is not None:
            raise ValueError("The Gaussian copula has no alpha. Leave it out.")
        alpha = _GAUSSIAN
    alpha = (alpha or (1.0 if family == "schlather" else 5.0)) if elliptical else GAUSSIAN_DF

    def model(structure: Structure) -> Model:
        if mixture:
            return ScaleMixture(structure, *radius)
        if family == "gaussian":
            return GaussianCopula(structure)
        return ExtremalT(structure, alpha) if elliptical else BrownResnick(structure)

    if correlation != "stable" and not (elliptical and sites.located):
        raise option_error(
            f"correlation={correlation!r} needs coordinates, and no Brown-Resnick model.",
            "correlation",
        )
    if not sites.located:
        if nugget or anisotropic or not elliptical:
            raise ValueError(
                "Without coordinates there is no nugget, anisotropy or Brown-Resnick model."
            )
        return model(_free_correlation(_semivariogram(y, u, alpha), alpha))

    # A few hundred sites say enough.
    some = np.sort(np.random.default_rng(0).permutation(len(sites))[:400])
    pairs = np.triu_indices(len(some), 1)
    gamma = _semivariogram(y[:, some], u[some], alpha)[pairs]
    distance = sites[some].distances()[pairs]
    if elliptical:
        level = -np.log1p(-np.minimum(gamma / alpha, 0.9))
        structure = CORRELATIONS[correlation](*_power_law(distance, level))
    else:
        h, typical, power = _power_law(distance, gamma)
        structure = PowerVariogram(h * typical ** (-1 / power), power)
    if anisotropic:
        structure = Anisotropic(structure, 0.9, 0.4)
    if nugget:
        structure = Nugget(structure, 0.1 * float(np.min(gamma)) / (alpha if elliptical else 1))
    return model(structure)
