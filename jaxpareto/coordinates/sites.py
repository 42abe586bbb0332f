"""Where the data are observed."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy

from jaxpareto.common.checks import (
    assemble,
    check_count,
    is_concrete,
    option_error,
    quiet_nans,
    warn,
)
from jaxpareto.common.labels import Positions, are_shuffled_positions, as_pandas, goes_by_position
from jaxpareto.common.modules import PlainModule
from jaxpareto.common.problems import Problem, as_problem
from jaxpareto.common.types import Numbers, PerSite, Table
from jaxpareto.coordinates.longitudes import beside, unbroken
from jaxpareto.coordinates.places import Places

EARTH_RADIUS_KM = 6371.0088


def _replace(
    sites: "Sites", coords: Numbers, names: tuple[str, ...] | None, **others: object
) -> "Sites":
    return assemble(Sites, vars(sites) | {"coords": coords, "names": names} | others)


def covariate_frame(covariates: Table, *columns: object) -> pd.DataFrame:
    """A row a site. Row numbers that it shares with other `columns` of the sites are not names."""
    covariates = as_pandas(covariates)
    is_table = isinstance(covariates, dict | pd.DataFrame | pd.Series)
    frame = pd.DataFrame(covariates if is_table else np.asarray(covariates))
    parts = covariates.values() if isinstance(covariates, dict) else [covariates]
    has_labels = any(isinstance(part, dict | pd.DataFrame | pd.Series) for part in parts)
    has_row_numbers = frame.index.dtype.kind in "iu" and frame.index.name is None
    is_same_table = has_row_numbers and any(
        isinstance(column, pd.DataFrame | pd.Series) and column.index.equals(frame.index)
        for column in columns
    )
    return frame if has_labels and not is_same_table else frame.set_axis(Positions(len(frame)))


class Sites(PlainModule):
    """A set of distinct places.

    Parameters
    ----------
    coords : (D, m)
        Planar coordinates. Ranges are in their unit.
    names
        One name a site. Data frames are matched to named sites by their column names.
    covariates : (D, q)
        A data frame or a mapping from names to values, for correlations and latent margins.

    Returns
    -------
    Sites
        An immutable pytree.

    Examples
    --------
    >>> sites = jp.Sites([[0, 0], [3, 4]], ["a", "b"], covariates={"elev": [10, 80]})
    >>> float(sites.distances()[0, 1]), sites["b"].covariates["elev"].tolist()
    (5.0, [80.0])
    """

    coords: Numbers
    names: tuple[str, ...] | None = eqx.field(static=True)
    #: For places on the globe, the columns east, north and up at their centre.
    frame: Numbers | None
    located: bool = eqx.field(static=True)
    #: (D,) values by name, or None.
    covariates: dict[str, Numbers] | None

    def __init__(
        self, coords: Table, names: Iterable | None = None, covariates: Table | None = None
    ) -> None:
        if covariates is not None:
            covariates = covariate_frame(covariates, coords, names)
        coords = np.asarray(coords) if is_concrete(coords) else jnp.asarray(coords)
        if not jnp.issubdtype(coords.dtype, jnp.floating):
            coords = coords.astype(float)
        if coords.ndim not in (1, 2) or coords.size == 0:
            raise ValueError(f"coords must have shape (sites, dimensions), not {coords.shape}.")
        self.coords = coords.reshape(len(coords), -1)
        self.names = None if names is None else tuple(map(str, names))
        self.frame, self.located = None, True
        if self.names is not None:
            if len(self.names) != len(coords):
                raise ValueError(f"There are {len(self.names)} names for {len(coords)} sites.")
            if len(set(self.names)) < len(self.names):
                twice = next(name for name in self.names if self.names.count(name) > 1)
                raise ValueError(f"The site name {twice!r} is used twice. Names must be unique.")
        if is_concrete(coords):
            self._check_places()
        self.covariates = None
        if covariates is not None:
            table, labels = self.covariate_table(covariates)
            self.covariates = dict(zip(labels.tolist(), table.T, strict=True))

    def covariate_table(self, covariates: Table) -> tuple[np.ndarray, np.ndarray]:
        """A data frame, a mapping or an array with a row a site, as (D, q) values and q names."""
        frame = covariate_frame(covariates)
        table = np.asarray(self.columns("covariates (transposed)", frame.T))
        for name, own in zip(frame.columns, table, strict=True):
            problem = f"is missing or infinite in the column {name!r}."
            self.refuse("covariates", own, lambda a: ~np.isfinite(a), problem)
        names = np.array(frame.columns, str)
        return (table.T if self.frame is None else beside(table.T, names)), names

    def _check_places(self) -> None:
        if (bad := ~np.isfinite(self.coords).all(axis=1)).any():
            raise ValueError(f"{self.label(bad.argmax())} has a missing or infinite coordinate.")
        _, first, group = np.unique(self.coords, axis=0, return_index=True, return_inverse=True)
        if (coincides := first[group] != np.arange(len(self))).any():
            second = coincides.argmax()
            raise ValueError(
                f"Duplicate sites: {self.label(first[group[second]])} and {self.label(second)} "
                "have the same coordinates. Drop one, or merge their records."
            )

    @classmethod
    def from_lonlat(
        cls, lon: Table, lat: Table, names: Iterable | None = None, covariates: Table | None = None
    ) -> "Sites":
        """Places given in degrees. Distances are chords of the globe, in km."""
        if not is_concrete(lon, lat):
            raise ValueError("lon and lat must be concrete. For traced places use Sites(coords).")
        if covariates is not None:
            covariates = covariate_frame(covariates, lon, names)
        lon, lat = np.atleast_1d(np.asarray(lon, float)), np.atleast_1d(np.asarray(lat, float))
        if lon.ndim != 1 or lon.shape != lat.shape:
            raise ValueError(
                f"lon and lat must be vectors of one length, not {lon.shape} and {lat.shape}."
            )
        if (np.abs(lat) > 90).any() or (np.abs(lon) > 360).any():
            raise ValueError(
                "lat must lie in [-90, 90] and lon in [-360, 360] degrees. Are they swapped, or "
                "planar coordinates? For those use Sites(coords)."
            )
        a, b = np.radians(np.where(np.abs(lat) == 90, 0, lon % 360)), np.radians(lat)
        unit = np.column_stack([np.cos(b) * np.cos(a), np.cos(b) * np.sin(a), np.sin(b)])
        sites = cls(EARTH_RADIUS_KM * unit, names)
        x, y, z = unit.mean(axis=0)
        a, b = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        east = [-np.sin(a), np.cos(a), 0]
        up = [np.cos(b) * np.cos(a), np.cos(b) * np.sin(a), np.sin(b)]
        frame = np.column_stack([east, np.cross(up, east), up])
        sites = _replace(sites, sites.coords, sites.names, frame=frame)
        return sites if covariates is None else sites.with_covariates(covariates)

    @classmethod
    def unlocated(cls, names: int | Iterable) -> "Sites":
        """Variables with no coordinates, by number or by name, for a `FreeCorrelation`."""
        labels = list(names) if isinstance(names, Iterable) else None
        count = check_count("names", names if labels is None else len(labels))
        sites = cls(np.arange(count), labels)
        return _replace(sites, sites.coords, sites.names, located=False)

    def __len__(self) -> int:
        return len(self.coords)

    def __getitem__(self, index: Any) -> "Sites":
        """A subset, by positions, a mask, a slice or names."""
        if not isinstance(index, slice):
            index = np.atleast_1d(index)
            if index.dtype.kind in "UO":
                index = np.array([self.position(name) for name in index])
        chosen = np.arange(len(self))[index]
        if len(chosen) == 0 or len(set(chosen)) < len(chosen):
            raise ValueError("A subset of sites must hold at least one site, and none twice.")
        names = None if self.names is None else tuple(self.names[i] for i in chosen)
        covariates = jax.tree.map(lambda values: values[chosen], self.covariates)
        return _replace(self, self.coords[chosen], names, covariates=covariates)

    def named(self, names: Iterable) -> "Sites":
        """The same places under other names."""
        return _replace(self, self.coords, Sites(self.coords, names).names)

    def with_covariates(self, covariates: Table) -> "Sites":
        """The same places with these covariates too."""
        table, labels = self.covariate_table(covariates)
        joined = (self.covariates or {}) | dict(zip(labels.tolist(), table.T, strict=True))
        return _replace(self, self.coords, self.names, covariates=joined)

    def moved(self, new: "Sites | Table") -> "Sites":
        """These sites at the coordinates of `new`, with any covariates that it lacks."""
        if not isinstance(new, Sites):
            new = as_pandas(new)
            named = isinstance(new, pd.DataFrame) and self.are_named_by("the new sites", new.index)
            new = Sites(new, new.index if named else None)
        if not (self.located and new.located):
            raise ValueError("Sites with no coordinates cannot be moved.")
        if len(new) != len(self):
            raise ValueError(
                f"There are coordinates for {len(new)} sites, but data at {len(self)}."
            )
        if self.names is not None and new.names is not None:
            new = new[np.array(self._match("the new sites", list(new.names)))]
        covariates = ((self.covariates or {}) | (new.covariates or {})) or None
        return _replace(new, new.coords, self.names, covariates=covariates)

    def position(self, name: object) -> int:
        """The index of the site with this name."""
        if self.names is None or str(name) not in self.names:
            raise ValueError(f"There is no site named {str(name)!r}.")
        return self.names.index(str(name))

    @property
    def labels(self) -> tuple[str, ...]:
        """The names, or else the positions as text."""
        return self.names or tuple(map(str, range(len(self))))

    @property
    def index(self) -> pd.Index:
        """The labels of the sites in a table, which are their names or else their positions."""
        return pd.Index(self.names or range(len(self)), name="site")

    def label(self, index: int | np.integer) -> str:
        """How messages refer to a site."""
        return f"site {index}" if self.names is None else f"site {self.names[index]!r}"

    def concerning(self, problems: Iterable[str], used: np.ndarray) -> list[Problem]:
        """The `problems` that bear on the `used` sites. One that lists sites keeps only those.

        Plain text carries no sites, so it bears on all.
        """
        kept = []
        for problem in map(as_problem, problems):
            named = set(problem.sites)
            affected = np.array([label in named for label in self.labels])
            in_use = mentions(self, affected & used)
            if in_use and problem.around is not None:
                before, after = problem.around
                kept.append(Problem.listing(before, in_use, after, problem.code, problem.option))
            elif in_use or not affected.any():
                kept.append(problem)
        return kept

    @property
    def points(self) -> Numbers:
        """(D, m) coordinates whose first two axes point east and north."""
        if self.frame is None:
            return self.coords
        # Not a matrix product, whose rounding could depend on the other rows.
        return (self.coords[:, :, None] * self.frame[None]).sum(axis=1) - np.array(
            [[0, 0, EARTH_RADIUS_KM]]
        )

    @property
    def places(self) -> Places:
        """The `points` and the covariates, as kernels take them."""
        own, points = self.covariates or {}, self.points
        xp, names = np if is_concrete(points, own) else jnp, tuple(sorted(own))
        values = xp.column_stack([points, *(own[name] for name in names)])
        return Places(values.astype(points.dtype), names)

    @property
    def lonlat(self) -> np.ndarray:
        """(D, 2) longitude and latitude, for sites made by `from_lonlat`."""
        if self.frame is None:
            raise ValueError("These sites were not given by longitude and latitude.")
        x, y, z = np.asarray(self.coords).T
        return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))

    def grid(self, size: int = 50) -> "Sites":
        """A regular `size` by `size` grid that covers these sites, for maps."""
        if not self.located or (self.frame is None and self.coords.shape[1] != 2):
            raise ValueError("A grid needs longitude and latitude, or two planar coordinates.")
        xy = np.array(self.coords if self.frame is None else self.lonlat)
        if self.frame is not None:
            xy[:, 0] = unbroken(xy[:, 0])
        margin = 0.04 * np.ptp(xy, axis=0).max()
        steps = np.linspace(
            xy.min(0) - margin, xy.max(0) + margin, check_count("size", size, 2, 1000)
        )
        x, y = (part.ravel() for part in np.meshgrid(*steps.T))
        return Sites(np.column_stack([x, y])) if self.frame is None else Sites.from_lonlat(x, y)

    def distances(self, other: "Sites | None" = None) -> np.ndarray:
        """(D, D') distances to `other` sites, by default to these."""
        theirs = self.coords if other is None else other.like(self).coords
        if len(self) * len(theirs) > 10**5:  # only then is it worth its import
            return scipy.spatial.distance.cdist(self.coords, theirs)
        return np.linalg.norm(np.asarray(self.coords, float)[:, None] - np.asarray(theirs), axis=-1)

    def like(self, reference: "Sites") -> "Sites":
        """These sites with the axes of `reference`, whose coordinates must be of the same kind."""
        kinds = [(s.frame is None, s.located, s.coords.shape[1]) for s in (self, reference)]
        if kinds[0] != kinds[1]:
            raise ValueError(
                "The two sets of sites have different kinds of coordinates. Give both as "
                "longitude and latitude, or both as planar coordinates of one dimension."
            )
        own, theirs = self.covariates, reference.covariates
        if own and theirs and self.frame is not None and is_concrete(own, theirs):
            own = own | {
                name: beside(own[name][:, None], [name], theirs[name][:, None])[:, 0]
                for name in own.keys() & theirs.keys()
            }
        return _replace(self, self.coords, self.names, frame=reference.frame, covariates=own)

    def columns(self, name: str, values: Table) -> Numbers:
        """`values` as an array whose last axis runs over these sites.

        A table with labels, or a dictionary, is matched to named sites by those, never by position.
        """
        if isinstance(values, Mapping):
            order = self._match(name, [str(label) for label in values])
            xp = np if is_concrete(list(values.values())) else jnp
            values = xp.moveaxis(xp.array(list(values.values()), float)[np.asarray(order)], 0, -1)
        values = as_pandas(values)
        if isinstance(values, pd.Series | pd.DataFrame):
            labels = values.axes[-1]
            values = values.to_numpy(dtype=float, na_value=np.nan)
            if self.are_named_by(name, labels):
                values = values[..., self._match(name, [str(label) for label in labels])]
        elif np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        values = quiet_nans(np.asarray(values)) if is_concrete(values) else jnp.asarray(values)
        if values.ndim == 0 or values.shape[-1] != len(self):
            raise ValueError(
                f"{name} has shape {values.shape}, but there are {len(self)} sites. Its last "
                "axis must have one entry for each site."
            )
        return values

    def are_named_by(self, what: str, labels: pd.Index) -> bool:
        """Whether the entries of `what` are matched to these sites by their `labels`."""
        if self.names is not None:
            return not goes_by_position(what, labels, self.names, len(self))
        if not are_shuffled_positions(labels, len(self)):
            return False
        if not self.located:  # such sites take their numbers from the columns of the data
            return True
        warn(
            f"The labels of {what} are the numbers 0 to {len(self) - 1} in another order, and the "
            "sites have no names, so they are matched by position. Give the sites names to match "
            "them by label, or pass an array."
        )
        return False

    def headings(self, table: Table) -> tuple[str | int, ...] | None:
        """Those of the `columns` of a table, or None where it keeps its own order."""
        table = as_pandas(table)
        if self.names is not None or self.located or not isinstance(table, pd.DataFrame):
            return self.names
        return tuple(range(len(self))) if are_shuffled_positions(table.columns, len(self)) else None

    def _match(self, name: str, labels: list[str]) -> list[int]:
        names = self.labels
        if sorted(labels) != sorted(names):
            raise ValueError(
                f"The labels of {name} must be the site names, once each. Missing: "
                f"{sorted(set(names) - set(labels))}; unknown: {sorted(set(labels) - set(names))}."
            )
        place = {label: i for i, label in enumerate(labels)}
        return [place[site] for site in names]

    def refuse(self, name: str, values: Numbers, bad: Callable, problem: str) -> None:
        """Raise at the first of the concrete `values` (..., D) where `bad` holds, naming it."""
        if is_concrete(values) and (where := np.argwhere(bad(np.asarray(values)))).size:
            row = f" in row {', '.join(map(str, where[0][:-1]))}" if values.ndim > 1 else ""
            text = f"{name} at {self.label(where[0][-1])}{row} {problem}"
            raise option_error(text, as_problem(problem).option)

    def per_site(self, name: str, value: PerSite) -> Numbers:
        """One number, or one for each site, as a (D,) array."""
        value = as_pandas(value)
        if not isinstance(value, Mapping) and np.ndim(value) == 0:
            return (np if is_concrete(value) else jnp).full(len(self), value)
        value = self.columns(name, value)
        value = value[0] if value.shape[:-1] == (1,) else value  # a table of one row
        if value.ndim != 1:
            raise ValueError(f"{name} must be one number or one a site, not shape {value.shape}.")
        return value

    def levels(self, name: str, value: PerSite) -> Numbers:
        """`per_site`, for thresholds on the Pareto scale."""
        value = self.per_site(name, value)
        self.refuse(
            name, value, lambda u: ~((u > 0) & (u < np.inf)), "must be positive and finite."
        )
        return value


def check_sites(sites: object, name: str = "sites") -> None:
    """Refuse anything that is not a `Sites`."""
    if not isinstance(sites, Sites):
        raise ValueError(
            f"{name} must be a Sites, not {type(sites).__name__}. Use Sites(coords) for planar "
            "coordinates, Sites.from_lonlat(lon, lat), or the .sites of what was read."
        )


def mentions(sites: Sites, chosen: np.ndarray) -> dict[str, str]:
    """How messages refer to the `chosen` (D,) sites, by their labels."""
    labels = sites.labels
    return {labels[index]: sites.label(index) for index in np.flatnonzero(chosen)}
