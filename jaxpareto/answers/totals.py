"""The quantities that `of` names: one number for each row, from the values at all places."""

import abc
import dataclasses
import os
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxpareto.common.labels import as_pandas, goes_by_position
from jaxpareto.coordinates.polygons import Polygon, Region
from jaxpareto.coordinates.projections import over_sites
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.thiessen import area_shares
from jaxpareto.io.options import Options
from jaxpareto.io.regions import Outlines, are_polygons, outlines_of, read_polygons_or_weights

#: A station's name; "mean", "max" or "min"; weights, or a table of them; polygons; the path of
#: such a table or of polygons; or a function.
Of = Any


class Total(abc.ABC):
    """A function of values as the fit holds them, whose large values are the extreme ones."""

    description: str
    #: Whether its value for a year's maxima is what a user would take it for.
    suits_maxima: bool

    @abc.abstractmethod
    def __call__(self, values: np.ndarray) -> np.ndarray:
        """(n,) from (n, T)."""

    @property
    def of_sums(self) -> "Total":
        """The same as a function of values that are already summed over any days."""
        return self

    def used(self, places: int) -> np.ndarray:
        """(T,) which places it depends on."""
        return np.ones(places, bool)

    def only(self, used: np.ndarray) -> "Total":
        """The same as a function of the places with these numbers, which hold all that it uses."""
        return self

    def gains(self, values: np.ndarray, raised: np.ndarray) -> np.ndarray:
        """(n, T) how much it rises when one place at a time takes its `raised` value."""
        gains, before = np.zeros_like(values), self(values)
        for place in np.flatnonzero((raised != values).any(axis=0)):
            moved = values.copy()
            moved[:, place] = raised[:, place]
            gains[:, place] = self(moved) - before
        return gains


@dataclasses.dataclass(frozen=True, eq=False)
class WeightedSum(Total):
    weights: np.ndarray
    description: str

    @property
    def suits_maxima(self) -> bool:  # type: ignore[override]
        return np.count_nonzero(self.weights) == 1 and self.weights.sum() > 0

    def __call__(self, values: np.ndarray) -> np.ndarray:
        used = self.weights != 0  # a gap at another place does not count
        return values @ self.weights if used.all() else values[:, used] @ self.weights[used]

    def used(self, places: int) -> np.ndarray:
        return self.weights != 0

    def only(self, used: np.ndarray) -> "WeightedSum":
        return dataclasses.replace(self, weights=self.weights[used])

    def gains(self, values: np.ndarray, raised: np.ndarray) -> np.ndarray:
        return (raised - values) * self.weights


@dataclasses.dataclass(frozen=True, eq=False)
class Extreme(Total):
    """The most extreme of the places, or else the least."""

    suits_maxima: bool
    description: str

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return values.max(axis=1) if self.suits_maxima else values.min(axis=1)

    def gains(self, values: np.ndarray, raised: np.ndarray) -> np.ndarray:
        return (raised - values) * (values == self(values)[:, None])


@dataclasses.dataclass(frozen=True, eq=False)
class Function(Total):
    """A user's own, which takes and gives values with the user's `sign`."""

    function: Callable
    sign: int

    description, suits_maxima = "the function", True

    def __call__(self, values: np.ndarray) -> np.ndarray:
        result = np.asarray(self.function(self.sign * values), float)
        if result.shape != values.shape[:1]:
            raise ValueError(
                f"The function given as of must turn an array of shape {values.shape} into one "
                f"number a row, of shape {values.shape[:1]}, and it gave the shape {result.shape}. "
                "Sum or average with axis=1."
            )
        if (bad := ~np.isfinite(result)).any():
            row = np.array2string(self.sign * values[bad.argmax()], precision=4, threshold=8)
            raise ValueError(
                f"The function given as of gave {result[bad.argmax()]} for the values {row}. It "
                "must be finite for all values, also far beyond those on record."
            )
        return self.sign * result


@dataclasses.dataclass(frozen=True, eq=False)
class Excess(Total):
    """Above zero if `count` or more places are above their `levels`, in units of their `scales`."""

    levels: np.ndarray
    scales: np.ndarray
    count: int

    suits_maxima = False

    @property
    def description(self) -> str:  # type: ignore[override]
        return f"{self.count} or more sites past their levels"

    def __call__(self, values: np.ndarray) -> np.ndarray:
        excess = ((values - self.levels) / self.scales)[:, self.levels < np.inf]
        return np.partition(excess, -self.count, axis=1)[:, -self.count]

    def used(self, places: int) -> np.ndarray:
        return self.levels < np.inf

    def only(self, used: np.ndarray) -> "Excess":
        return Excess(self.levels[used], self.scales[used], self.count)

    def gains(self, values: np.ndarray, raised: np.ndarray) -> np.ndarray:
        decides = (values - self.levels) / self.scales == self(values)[:, None]
        return (raised - values) / self.scales * decides


@dataclasses.dataclass(frozen=True, eq=False)
class OverDays(Total):
    """A `total` of each place's sum over so many `days`. It takes (n days, T), window by window."""

    total: Total
    days: int

    suits_maxima = False

    @property
    def description(self) -> str:  # type: ignore[override]
        return f"{self.total.description}, in sums over {self.days} days"

    @property
    def of_sums(self) -> Total:
        return self.total

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.einsum("ndt->nt", values.reshape(-1, self.days, values.shape[1]))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self.total(self._sums(values))

    def used(self, places: int) -> np.ndarray:
        return self.total.used(places)

    def only(self, used: np.ndarray) -> "OverDays":
        return OverDays(self.total.only(used), self.days)

    def gains(self, values: np.ndarray, raised: np.ndarray) -> np.ndarray:
        sums = np.repeat(self._sums(values), self.days, axis=0)
        return self.total.gains(sums, sums + (raised - values))


class Regions(NamedTuple):
    """What `of` stands for."""

    totals: dict[str, Total]
    #: Whether it is a table of regions, so that the answer has a part for each.
    is_table: bool = False
    #: The outlines of those that were given as polygons.
    shapes: Mapping[str, list[Polygon]] = {}

    def over(self, days: int) -> "Regions":
        """The same of sums over so many days."""
        totals: dict[str, Total] = {k: OverDays(one, days) for k, one in self.totals.items()}
        return self if days == 1 else self._replace(totals=totals)


def _weights(given: Any, sites: Sites, what: str) -> np.ndarray:
    """(T,) from a mapping or a series, which may leave stations out, or else one a place."""
    if isinstance(given, pd.Series) and not _counts_rows(given.index, sites, what):
        if given.index.has_duplicates:
            twice = given.index[given.index.duplicated()][0]
            raise ValueError(f"The weights of {what} name the station {twice!r} twice.")
        given = given.to_dict()
    if isinstance(given, Mapping):
        given = {str(name): value for name, value in given.items()}
        if unknown := [name for name in given if name not in sites.labels]:
            raise ValueError(
                f"The weights of {what} name the station {unknown[0]!r}, which is not among the "
                f"{len(sites)} sites: {', '.join(sites.labels[:8])}{', ...' * (len(sites) > 8)}."
            )
        given = [given.get(name, 0) for name in sites.labels]
    try:
        weights = np.array(given, float)
    except (TypeError, ValueError):
        raise ValueError(
            f"The weights of {what} must be numbers, such as {{{sites.labels[0]!r}: 0.5}}. A table "
            "of regions is a data frame with a row a station and a column a region."
        ) from None
    if weights.shape != (len(sites),):
        raise ValueError(
            f"The weights of {what} have the shape {weights.shape}, but there are {len(sites)} "
            "sites. Give one a site, or a dictionary by station."
        )
    problem = "is not finite. Use 0 to leave a station out."
    sites.refuse(f"The weight of {what}", weights, lambda w: ~np.isfinite(w), problem)
    if not weights.any():
        raise ValueError(f"The weights of {what} are all zero.")
    return weights


def _counts_rows(index: pd.Index, sites: Sites, what: str) -> bool:
    """Weights may leave stations out, so they can also name sites that have only their numbers."""
    return goes_by_position(f"the weights of {what}", index, sites.labels, len(sites))


def _named(name: str, sites: Sites, sign: int) -> Total:
    words = "mean", "max", "min"
    if name in words and name in sites.labels:
        raise ValueError(f"A station is named {name!r}. Give weights, such as {{{name!r}: 1}}.")
    if name == "mean":
        return WeightedSum(np.full(len(sites), 1 / len(sites)), f"the mean of {len(sites)} sites")
    if name in words:
        which = "highest" if name == "max" else "lowest"
        return Extreme((name == "max") == (sign > 0), f"the {which} of {len(sites)} sites")
    if name not in sites.labels:
        raise ValueError(
            f'of is {name!r}, which is not "mean", "max" or "min", nor a file, nor one of the '
            f"stations: {', '.join(sites.labels[:8])}{', ...' * (len(sites) > 8)}."
        )
    return WeightedSum(1.0 * (np.array(sites.labels) == name), f"station {name}")


def _of_polygons(outlines: Outlines, sites: Sites) -> Regions:
    regions = {"polygon": outlines} if isinstance(outlines, Region) else outlines
    is_table = regions is outlines
    totals: dict[str, Total] = {}
    shapes = {}
    for name, given in regions.items():
        what = f"region {name}" if is_table else "the region"
        region = over_sites(given, sites, what)
        totals[name] = WeightedSum(area_shares(region, sites, what), f"the mean over {what}")
        shapes[name] = region.outline()
    return Regions(totals, is_table, shapes)


def is_path(of: Of, sites: Sites) -> bool:
    """Whether `of` names a file. A word or a station comes before a file of the same name."""
    if isinstance(of, str):
        return of not in ("mean", "max", "min", *sites.labels) and os.path.exists(of)
    return isinstance(of, os.PathLike)


def regions_of(of: Of, sites: Sites, sign: int) -> Regions:
    """For values at `sites` that are the user's times `sign`."""
    if is_path(of, sites):
        of = read_polygons_or_weights(of, sites.labels, Options())
    if isinstance(of, str | int | np.integer):
        return Regions({str(of): _named(str(of), sites, sign)})
    if are_polygons(of):
        return _of_polygons(outlines_of(of), sites)
    if callable(of):
        return Regions({"function": Function(of, sign)})
    if not isinstance(of := as_pandas(of), pd.DataFrame):
        total = WeightedSum(_weights(of, sites, "the sum"), "the weighted sum")
        return Regions({"weights": total})
    if of.columns.astype(str).has_duplicates or not len(of.columns):
        raise ValueError("A table of weights needs a column a region, each with its own name.")
    totals: dict[str, Total] = {}
    for name, column in of.items():
        what = f"region {name}"
        totals[str(name)] = WeightedSum(_weights(column, sites, what), what)
    return Regions(totals, True)
