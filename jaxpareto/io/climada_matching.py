"""The distance within which CLIMADA must match assets to the places of a hazard.

By default it takes twice the smallest gap between longitudes or latitudes, and gives the assets
beyond that no loss. That suits a grid. Among gauges the gap is a matter of chance.
"""

import numpy as np
import scipy

from jaxpareto.common.checks import warn
from jaxpareto.coordinates.longitudes import unbroken
from jaxpareto.coordinates.sites import EARTH_RADIUS_KM, Sites

#: In degrees, for a hazard of one place, which has no spacing to go by.
AROUND_ONE_PLACE = 1.0


def _is_grid(sites: Sites) -> bool:
    """Whether the places lie on a regular grid, side by side. Cells may be missing, as at sea."""
    cells = []
    for axis in unbroken(sites.lonlat[:, 0]), sites.lonlat[:, 1]:
        gaps = np.diff(np.unique(axis.round(8)))
        if not len(gaps):
            return False
        steps = gaps / gaps.min()
        if np.abs(steps - steps.round()).max() > 0.05:
            return False
        cells.append((axis - axis.min()) / gaps.min())
    positions = np.column_stack(cells)
    second_nearest = scipy.spatial.KDTree(positions).query(positions, k=3)[0][:, 2]
    return bool(np.mean(second_nearest < 1.1) >= 0.9)


def matching_distance(sites: Sites) -> float:
    """In degrees of a great circle. It reaches from any point of the box around the places to the
    nearest of them, and one usual spacing further."""
    if len(sites) == 1:
        return AROUND_ONE_PLACE
    lon = unbroken(sites.lonlat[:, 0])
    lat = sites.lonlat[:, 1]
    box = np.meshgrid(*(np.linspace(axis.min(), axis.max(), 101) for axis in (lon, lat)))
    east, north = np.radians(box).reshape(2, -1)
    points = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    places = np.asarray(sites.coords) / EARTH_RADIUS_KM
    tree = scipy.spatial.KDTree(places)
    farthest = tree.query(np.transpose(points))[0].max()
    spacing = np.median(tree.query(places, k=2)[0][:, 1])
    angles = 2 * np.arcsin(np.minimum([farthest / 2, spacing / 2], 1))
    between_points = np.hypot(np.ptp(lon), np.ptp(lat)) / 200
    degrees = np.degrees(angles.sum()) + between_points
    unit = 10 ** (np.floor(np.log10(degrees)) - 1)
    return float(np.ceil(degrees / unit) * unit)


def warn_of_matching(sites: Sites) -> None:
    """Unless CLIMADA's default is right for these places."""
    if _is_grid(sites):
        return
    degrees = matching_distance(sites)
    kilometres = np.radians(degrees) * EARTH_RADIUS_KM
    warn(
        "These places are not a regular grid, so CLIMADA needs a matching distance. By default it "
        "gives no loss to an asset that is not very close to one of them. Call "
        f'exposures.assign_centroids(hazard, distance="haversine", threshold={degrees:g}), and '
        "then ImpactCalc(exposures, functions, hazard).impact(assign_centroids=False). That "
        f"threshold is in degrees, about {kilometres:.0f} km, and covers the area of the places."
    )
