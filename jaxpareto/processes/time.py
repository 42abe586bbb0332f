"""What every law of time does: it draws rows, and says how their extremes cluster."""

import abc
from collections.abc import Callable
from typing import NamedTuple, Self

import equinox as eqx
import numpy as np

from jaxpareto.common.problems import Problem
from jaxpareto.common.types import Numbers
from jaxpareto.models.interface import Model
from jaxpareto.numerics.randomness import Randomness
from jaxpareto.processes.episodes import Clustering
from jaxpareto.processes.margins import ProcessMargins
from jaxpareto.processes.setting import Setting
from jaxpareto.simulation.windows import EVERYWHERE, Focus

#: The largest value on the Pareto scale that gets many draws, where any level may be asked for.
TOP = 1e9


class Aim(NamedTuple):
    """What a sample is drawn for."""

    days: int = 1
    #: The largest value on the Pareto scale that gets many draws.
    top: float = TOP
    #: (R, T) the weights of the sums that get many draws; by default equal ones.
    regions: tuple[tuple[float, ...], ...] = ()
    #: Whether there must be just so many rows as are asked for. Otherwise a large sample of windows
    #: may have fewer, and all the record's quiet days may be added.
    is_exact: bool = False
    #: Any finer aims. Of those, days that are independent heed only the places.
    focus: Focus = EVERYWHERE


class Parts(NamedTuple):
    """All that a law of time draws with, but for its own numbers."""

    model: Model
    margins: ProcessMargins
    setting: Setting

    def ranked(self) -> Self:
        """With the margins that draws for other rows than the typical one are made with."""
        return self._replace(margins=self.margins.ranked())

    def on_worst_row(self, values: Numbers) -> Numbers:
        """Typical `values` (n, T) of the `ranked` parts, on the row whose extremes are highest.

        That is where to see how a total clusters: on other rows it may never leave its floor.
        """
        lines = self.setting.laws.lines
        design = self.setting.design
        high = lines.at(design).level(np.full((1, 1), 3.0)) / lines.typical.scale
        return self.margins.on_rows(values, design[[high.sum(axis=1).argmax()]])


class Windows(NamedTuple):
    """Weighted windows of typical days."""

    #: (n, days, T) in the data's units, and (n,).
    values: Numbers
    weights: Numbers
    #: (n,) which are taken from the record, as no place is extreme on them.
    is_quiet: np.ndarray


class Evidence(eqx.Module):
    """Fields whose totals show how extremes cluster. Independent rows need none."""

    #: (rows, T), each already summed over any days.
    fields: Numbers | None = None

    def clustering(self, totals: Numbers) -> Clustering:
        """From a total's values (rows,) for the `fields`."""
        return Clustering.none()


#: From random numbers and the group (Y, N) of each day to those days (Y N, T).
YearDrawer = Callable[[Randomness, Numbers], Numbers]


class Time(eqx.Module):
    """How the rows of a process follow each other."""

    @abc.abstractmethod
    def windows(self, random: Randomness, parts: Parts, n: int, aim: Aim) -> Windows:
        """Windows that stand for all that can happen, with many draws of the rare ones."""

    def evidence(self, random: Randomness, parts: Parts, n: int, aim: Aim) -> Evidence:
        """From about `n` draws."""
        return Evidence()

    def year_drawer(self, random: Randomness, parts: Parts, models: list[Model]) -> YearDrawer:
        """For typical days, each of which has one of the `models`."""
        raise NotImplementedError

    def problems_of_years(self) -> list[Problem]:
        """What its simulated years get wrong."""
        return []

    def moved_to(self, fitted: Self) -> Self:
        """The law at other places, where the fit gives this `fitted` one."""
        return fitted

    def alternatives(self, setting: Setting, days: int) -> list[Self]:
        """Others that differ from it as it may from the truth, if sums of `days` depend on it."""
        return []
