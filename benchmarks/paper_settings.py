"""The 66 settings of Thibaud and Opitz (2015), and the entries of their Tables 1 and 2."""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

import jaxpareto as jp

SITES = jp.Sites([(i / 3, j / 3) for i in range(4) for j in range(4)])
DAYS = 1000
ESTIMATORS = ("uncensored", "censored", "pairwise")
ALPHAS = (1, 2, 5, 10)

#: By smoothness and theta, for each alpha: 100 times the variance of the uncensored estimator
#: over the censored one's, and of the censored over the pairwise one's.
TABLE_1 = {
    (0.5, 1.2): [(61, 62), (51, 59), (48, 60), (45, 58)],
    (0.5, 1.4): [(48, 55), (29, 51), (16, 52), (15, 53)],
    (0.5, 1.6): [(30, 50), (14, 39), (5, 45), (4, 39)],
    (1.0, 1.2): [(50, 45), (39, 47), (31, 42), (36, 41)],
    (1.0, 1.4): [(41, 43), (22, 37), (8, 35), (7, 44)],
    (1.0, 1.6): [(34, 36), (13, 35), (3, 31), (2, 37)],
    (1.5, 1.2): [(43, 29), (27, 28), (21, 27), (27, 21)],
    (1.5, 1.4): [(34, 27), (18, 23), (5, 19), (5, 21)],
    (1.5, 1.6): [(34, 25), (16, 22), (3, 19), (1, 25)],
}

#: By threshold and estimator: 100 times the bias, then the variance, for alpha = 1, ..., 10.
TABLE_2 = {
    95: {
        "uncensored": ("303 241 223 215 210 208 205 203 202 201", "9 6 5 6 7 8 10 10 10 11"),
        "censored": ("2 12 34 53 69 82 92 100 108 115", "3 6 9 11 14 16 21 21 23 25"),
        "pairwise": ("3 15 28 43 55 67 71 77 79 82", "7 14 20 27 32 37 42 44 51 48"),
    },
    98: {
        "uncensored": ("257 187 171 170 172 173 176 179 182 186", "16 10 8 9 12 13 18 20 24 26"),
        "censored": ("7 2 13 30 41 57 68 79 90 91", "7 13 22 28 34 44 53 59 70 70"),
        "pairwise": ("6 16 26 42 55 64 66 71 76 76", "18 38 55 70 86 98 107 103 114 108"),
    },
    99: {
        "uncensored": ("240 160 141 142 145 151 157 162 169 174", "25 14 12 14 18 25 30 33 43 47"),
        "censored": ("12 14 6 15 23 43 50 62 79 87", "15 26 40 57 75 97 114 115 171 205"),
        "pairwise": ("8 19 30 48 54 72 75 80 84 80", "39 70 111 140 175 208 234 220 277 237"),
    },
}


@functools.cache
def true_model(smoothness: float, theta: float, alpha: float) -> jp.ExtremalT:
    """The model whose extremal coefficient at distance 0.5 is `theta`."""

    def model(log_range: float) -> jp.ExtremalT:
        return jp.ExtremalT(jp.Stable(float(np.exp(log_range)), smoothness), alpha)

    return model(optimize.brentq(lambda x: jp.extremal_coefficient(model(x), 0.5) - theta, -8, 15))


def psi(model: jp.ExtremalT) -> jax.Array:
    """(log range, smoothness, log alpha)."""
    correlation = model.correlation
    return jnp.array([jnp.log(correlation.range), correlation.smoothness, jnp.log(model.alpha)])


class Setting(NamedTuple):
    """One setting of a table."""

    table: int
    percent: int
    smoothness: float
    theta: float
    alpha: int

    @property
    def name(self) -> str:
        """It seeds the data."""
        return "table{}-{}-{}-{}-{}".format(*self)

    @property
    def truth(self) -> jp.ExtremalT:
        return true_model(self.smoothness, self.theta, self.alpha)

    def simulate(self, key: jax.Array, days: int) -> np.ndarray:
        """Data on the Pareto scale."""
        if self.table == 2:
            return np.asarray(jp.simulate_t_process(key, self.truth, SITES, days, margins="pareto"))
        # Times V(1, ..., 1), each margin has a standard Pareto tail.
        mass = jp.exponent(self.truth, SITES, 1.0, key=key)
        return np.asarray(mass * jp.simulate_pareto(key, self.truth, SITES, days))


SETTINGS = [
    *(Setting(1, 95, *pair, alpha) for pair, alpha in itertools.product(TABLE_1, ALPHAS)),
    *(Setting(2, level, 1.0, 1.4, alpha) for level in TABLE_2 for alpha in range(1, 11)),
]
