"""The data that a fit keeps."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd

from jaxpareto.aliases import renamed
from jaxpareto.common.problems import Problem
from jaxpareto.coordinates.timing import Timing
from jaxpareto.margins.gev.result import GEVFit
from jaxpareto.margins.gpd.result import GPDFit
from jaxpareto.margins.gpd.semiparametric import Margins
from jaxpareto.margins.gpd.varying import VaryingTails
from jaxpareto.margins.mirroring import sign_of, signed, with_sign


@dataclasses.dataclass
class _Kept:
    """What is fitted to some data when an answer first needs it. A changed copy starts afresh."""

    gpd_fit: GPDFit | None = None


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Observations:
    """The data behind a fit, and how they were put on the Pareto scale."""

    #: (days, D) in the data's units and on the Pareto scale; (D,) thresholds on the latter.
    x: np.ndarray
    y: np.ndarray
    threshold: np.ndarray
    quantile: float
    #: "ranks", "gpd", "latent" or "pareto", and the fitted margins where there are any.
    method: str
    margins: Margins | None = None
    dates: pd.DatetimeIndex | None = None
    units: str = ""
    #: (D,) the step of each site's record, with 0 for exact values; None to have it detected.
    resolution: np.ndarray | None = None
    #: The quiet days that end an episode, if only the peaks of episodes were fitted.
    decluster: int | None = None
    #: Whether the rows were given in another order than that of time.
    was_sorted: bool = False
    #: What is wrong with the fitted margins.
    problems: tuple[Problem, ...] = ()
    #: Tails that vary with covariates. `y` and `margins` are then those of `stationary`.
    tails: VaryingTails | None = None
    #: Whether the rows are block maxima, with `y` unit Frechet and no threshold; and any GEV laws.
    of_maxima: bool = False
    maxima: GEVFit | None = None
    #: For "lower", `x` has the user's signs, and the margins here are those of its negative.
    tail: str = "upper"
    #: Whether the shapes of its tails are shrunk, also of those that answers give to ranks.
    shrink_shapes: bool = False
    #: The quiet days that end an episode for return levels, in a fit that has all its days.
    episode_gap: int | None = None
    #: The covariates of the gauges that its margins are kriged with, also those given to ranks.
    site_covariates: tuple[str, ...] = ()

    @functools.cached_property
    def _kept(self) -> _Kept:
        return _Kept()

    def of_tail(self, tail: str) -> "Observations":
        """These data of high extremes, as those of a fit to that `tail`."""
        return dataclasses.replace(self, x=signed(self.x, sign_of(tail)), tail=tail)

    @functools.cached_property
    def upright(self) -> "Observations":
        """The inverse of `of_tail`, which all that works with the margins needs."""
        if self.tail == "upper":
            return self
        return dataclasses.replace(self, x=signed(self.x, -1), tail="upper")

    def for_user(self, margins: Any) -> Any:
        """Some of its `margins`, with the user's signs."""
        return with_sign(margins, sign_of(self.tail))

    @property
    def run(self) -> int | None:
        """The quiet days that end an episode, if a year's largest value is one of episodes."""
        return self.episode_gap if self.decluster is None else self.decluster

    @property
    def timing(self) -> Timing:
        return Timing.of(self.dates)

    @property
    def linear_margins(self) -> VaryingTails | GEVFit | None:
        """Margins that are linear in any covariates, with a `table` of their coefficients."""
        return self.for_user(self.tails or self.maxima)

    steady = renamed("stationary")

    @functools.cached_property
    def stationary(self) -> "Observations":
        """With all days alike: the values as they would be with any covariates at their means."""
        if self.tails is None:
            return self
        x = signed(self.tails.stationary, sign_of(self.tail))
        return dataclasses.replace(self, x=x, resolution=0 * self.tails.resolution, tails=None)
