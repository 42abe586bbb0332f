"""The scale mixture by plain quadrature over its exponential variable, and by plain simulation."""

import numpy as np
from scipy import optimize, special, stats

from tests.support import COORDS, correlation_at

_V, _STEP = np.linspace(-25, 4.5, 10_000, retstep=True)
WEIGHTS = np.exp(_V - np.exp(_V)) * _STEP


def log_radius(model, e):
    return np.log1p(model.beta * e / model.alpha) / model.beta if model.beta else e / model.alpha


def inverse_radii(model):
    return np.exp(-log_radius(model, np.exp(_V)))


def survival(model, x):
    return special.ndtr(-np.multiply.outer(x, inverse_radii(model))) @ WEIGHTS


def density(model, x):
    s = inverse_radii(model)
    return stats.norm.pdf(np.multiply.outer(x, s)) @ (s * WEIGHTS)


def quantile(model, y):
    if y < 2:
        return -quantile(model, y / (y - 1))
    return np.exp(optimize.brentq(lambda f: y * survival(model, np.exp(f)) - 1, -20, 300))


def pair_term(model, rho, y, both):
    """The log density of y[0], with y[1] exact if `both` and otherwise a level it lies below."""
    x, s, spread = [quantile(model, one) for one in y], inverse_radii(model), np.sqrt(1 - rho**2)
    room, jacobian = s * (x[1] - rho * x[0]) / spread, density(model, x) * np.square(y)
    other = s * stats.norm.pdf(room) / spread / jacobian[1] if both else special.ndtr(room)
    return np.log(WEIGHTS @ (s * stats.norm.pdf(s * x[0]) * other) / jacobian[0])


def latent_days(model, n, seed=0, coords=COORDS):
    """(n, D) draws of X."""
    generator = np.random.default_rng(seed)
    w = (
        generator.normal(size=(n, len(coords)))
        @ np.linalg.cholesky(correlation_at(coords, model)).T
    )
    return w * np.exp(log_radius(model, generator.exponential(size=(n, 1))))
