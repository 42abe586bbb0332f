"""What `of` stands for: the totals of one region or of several."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxpareto.common.checks import is_concrete, warn
from jaxpareto.common.labels import are_shuffled_positions, as_pandas, goes_by_position
from jaxpareto.common.numerals import rounded
from jaxpareto.common.problems import Problem
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Numbers
from jaxpareto.coordinates.field_points import (
    area_of,
    area_unit,
    joined,
    points_in,
    resolved_areas,
    with_nearest_covariates,
)
from jaxpareto.coordinates.polygons import Polygon, Region
from jaxpareto.coordinates.projections import over_sites
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.thiessen import area_shares
from jaxpareto.io.options import Options
from jaxpareto.io.regions import Outlines, are_polygons, outlines_of, read_polygons_or_weights
from jaxpareto.io.stations import id_columns
from jaxpareto.processes.totals import Extreme, FieldMean, Function, Total, WeightedSum

#: A station's name; "mean", "max" or "min"; weights, or a table of them; polygons; the path of
#: such a table or of polygons; or a function.
Of = Any

#: Sites stand for a polygon if their Thiessen weights are as even as those of so many.
ENOUGH_SITES = 8


class Regions(NamedTuple):
    """What `of` stands for."""

    totals: dict[str, Total]
    #: Whether it is a table of regions, so that the answer has a part for each.
    is_table: bool = False
    #: The outlines of those that were given as polygons.
    shapes: Mapping[str, list[Polygon]] = {}
    #: Those whose mean should be that of the field, and is not yet.
    coarse: Mapping[str, Region] = {}

    @property
    def areal_means(self) -> dict[str, str]:
        """How the mean over each polygon is taken."""
        are_fields = {name: isinstance(self.totals[name], FieldMean) for name in self.shapes}
        return {name: "field" if is_field else "thiessen" for name, is_field in are_fields.items()}

    def with_field_means(self, gauges: Sites, covariates: Sequence[str]) -> tuple["Regions", Sites]:
        """The same as totals of the `gauges` and of points in the `coarse` regions, which follow
        them in the places that it gives. The points take these `covariates` from the gauges."""
        _warn_if_unresolved(self, gauges)
        inside = {name: points_in(region, gauges) for name, region in self.coarse.items()}
        points = [with_nearest_covariates(own, gauges, covariates) for own, _ in inside.values()]
        places, positions = joined(gauges, points)
        totals: dict[str, Total] = {}
        for name, total in self.totals.items():
            weights = np.pad(total.weights_at(len(gauges)), (0, len(places) - len(gauges)))
            totals[name] = WeightedSum(total.description, total.side, weights)
        for (name, (_, shares)), own in zip(inside.items(), positions, strict=True):
            thiessen = totals[name]
            assert isinstance(thiessen, WeightedSum)
            what = f"the mean of the field over {_called(name, self.is_table)}"
            weights = np.bincount(own, shares, len(places))
            totals[name] = FieldMean(what, thiessen.side, weights, thiessen)
        return self._replace(totals=totals, coarse={}), places

    def at_given_places(self) -> "Regions":
        """For an answer that cannot add points of its own. It says where that matters."""
        names = [_called(name, self.is_table) for name in self.coarse]
        if any(region.areal_mean == "field" for region in self.coarse.values()):
            raise ValueError(
                'areal_mean="field" adds places of its own, which this answer cannot do: its '
                "places are given, or its fit is to maxima. Give a fine grid as sites=, and leave "
                "areal_mean out."
            )
        if names:
            more = f" and {len(names) - 1} more" if len(names) > 1 else ""
            text = (
                f"These places are too few to stand for {names[0]}{more}, so the mean by Thiessen "
                "weights is more extreme than that of the field. Give a finer grid as sites=, or "
                'confirm those weights with read_regions(..., areal_mean="thiessen").'
            )
            warn_of([Problem(text, "few-places", option="areal_mean")])
        return self._replace(coarse={})

    def one(self, purpose: str) -> tuple[str, Total]:
        """The name and the total of the only region. Several are refused for this `purpose`."""
        if len(self.totals) > 1:
            raise ValueError(
                f"{purpose} is of one quantity, and of holds {len(self.totals)} regions. Give them "
                "one at a time, each as a column of weights or as an entry of read_regions."
            )
        return next(iter(self.totals.items()))


def _warn_if_unresolved(regions: Regions, gauges: Sites) -> None:
    least = resolved_areas(gauges)[0]
    small = [name for name, region in regions.coarse.items() if area_of(region, gauges) < least]
    if small:
        more = f" and {len(small) - 1} more" if len(small) > 1 else ""
        text = (
            f"The gauges cannot resolve {_called(small[0], regions.is_table)}{more}, of under "
            f"{rounded(least)} {area_unit(gauges)}. Its areal reduction rests on the model's "
            "correlation at distances that it has not seen, and its margins are kriged. The level "
            "of a gauge in it, or that of the map, is the safer one to design with."
        )
        warn_of([Problem(text, "unresolved-area")])


def _called(name: str, is_table: bool) -> str:
    return f"region {name}" if is_table else "the region"


def _weights(given: Any, sites: Sites, what: str) -> Numbers:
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
        weights = np.array(given, float) if is_concrete(given) else jnp.asarray(given, float)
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
    if is_concrete(weights) and not weights.any():
        raise ValueError(f"The weights of {what} are all zero.")
    if is_concrete(weights) and weights.max() <= 0:
        text = (
            f"No weight of {what} is positive, so it is most extreme when no site is extreme. For "
            "its other tail give its negative, or give it as a function."
        )
        warn_of([Problem(text, "quiet-days", option="of")])
    return weights


def _counts_rows(index: pd.Index, sites: Sites, what: str) -> bool:
    """Weights may leave stations out, so they can also name sites that have only their numbers."""
    is_unnamed = index.name is None and set(map(str, index)) == set(sites.labels)
    if is_unnamed and are_shuffled_positions(index, len(sites)):
        warn(
            f"The labels of the weights of {what} are 0, 1, ... in another order, as are the rows "
            "of a sorted table. They are taken for the names of stations. To confirm that, call "
            'their axis "station" with rename_axis. Otherwise index them by station.'
        )
    return goes_by_position(f"the weights of {what}", index, sites.labels, len(sites))


def _named(name: str, sites: Sites, sign: int) -> Total:
    words = "mean", "max", "min"
    if name in words and name in sites.labels:
        raise ValueError(f"A station is named {name!r}. Give weights, such as {{{name!r}: 1}}.")
    if name == "mean":
        return WeightedSum(
            f"the mean of {len(sites)} sites", sign, np.full(len(sites), 1 / len(sites))
        )
    if name in words:
        which = "highest" if name == "max" else "lowest"
        return Extreme(f"the {which} of {len(sites)} sites", sign, (name == "max") == (sign > 0))
    if name not in sites.labels:
        raise ValueError(
            f'of is {name!r}, which is not "mean", "max" or "min", nor a file, nor one of the '
            f"stations: {', '.join(sites.labels[:8])}{', ...' * (len(sites) > 8)}."
        )
    return WeightedSum(f"station {name}", sign, 1.0 * (np.array(sites.labels) == name))


def _of_polygons(outlines: Outlines, sites: Sites, sign: int) -> Regions:
    regions = {"polygon": outlines} if isinstance(outlines, Region) else outlines
    is_table = regions is outlines
    totals: dict[str, Total] = {}
    shapes = {}
    coarse = {}
    for name, given in regions.items():
        what = _called(name, is_table)
        region = over_sites(given, sites, what)
        shares = area_shares(region, sites, what)
        totals[name] = WeightedSum(f"the Thiessen mean over {what}", sign, shares)
        shapes[name] = region.outline()
        are_few = shares @ shares > 1.001 / ENOUGH_SITES
        if given.areal_mean == "field" or (given.areal_mean == "auto" and are_few):
            coarse[name] = dataclasses.replace(region, areal_mean=given.areal_mean)
    return Regions(totals, is_table, shapes, coarse)


def require_quantity(of: Of) -> None:
    """For an answer that has no meaning without one."""
    if of is None:
        raise ValueError('of must say which quantity is meant, such as "mean" or a station.')


def is_path(of: Of, sites: Sites) -> bool:
    """Whether `of` names a file. A word or a station comes before a file of the same name."""
    if isinstance(of, str):
        return of not in ("mean", "max", "min", *sites.labels) and os.path.exists(of)
    return isinstance(of, os.PathLike)


def regions_of(
    of: Of, sites: Sites, sign: int, ladder: Callable[[], Numbers] | None = None
) -> Regions:
    """For values at `sites` that are the user's times `sign`.

    `ladder()` gives rows of those, from an ordinary one to a very extreme one. Only a function
    needs them.
    """
    if is_path(of, sites):
        of = read_polygons_or_weights(of, sites.labels, Options())
    if isinstance(of, str | int | np.integer):
        return Regions({str(of): _named(str(of), sites, sign)})
    if are_polygons(of):
        return _of_polygons(outlines_of(of), sites, sign)
    if callable(of):
        assert ladder is not None
        return Regions({"function": Function.of(of, sign, ladder())})
    of = as_pandas(of)
    if not isinstance(of, pd.DataFrame):
        total = WeightedSum("the weighted sum", sign, _weights(of, sites, "the sum"))
        return Regions({"weights": total})
    for column in id_columns(of)[:1]:
        if set(map(str, of[column])) <= set(sites.labels):
            of = of.set_index(column)
    if of.columns.astype(str).has_duplicates or not len(of.columns):
        raise ValueError("A table of weights needs a column a region, each with its own name.")
    totals: dict[str, Total] = {}
    for name, column in of.items():
        what = f"region {name}"
        totals[str(name)] = WeightedSum(what, sign, _weights(column, sites, what))
    return Regions(totals, True)


def check_total(total: Total, row: str) -> None:
    """Refuse a quantity that has no meaning where a `row` is a year."""
    if row == "year" and not total.suits_maxima:
        raise ValueError(
            f"A fit to block maxima cannot give {total.description} on a year's most extreme "
            "day, as each station's maximum may come from another storm. It can for one "
            "station, for the most extreme of all, or for a function of the year's maxima. "
            "Otherwise fit the daily values with fit."
        )
