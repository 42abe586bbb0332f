"""Which covariates of the gauges "auto" kriges the margins with."""

import dataclasses

import numpy as np
import pandas as pd

from jaxpareto.coordinates.site_covariates import NO_DATA
from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.standardize import tails_of
from jaxpareto.inference.observations import Observations
from jaxpareto.io.parsing import find_column
from jaxpareto.io.station_data import StationData
from jaxpareto.io.stations import ELEVATION
from jaxpareto.margins.gpd.semiparametric import kriging_of
from jaxpareto.margins.kriging.gauges import MIN_GAUGES


def candidates_of(source: StationData) -> dict[str, np.ndarray]:
    """Those that the sites carry, or else the elevation in their table if all gauges have one.

    The other columns of such a table are mostly numbers and years, which no new place has.
    """
    if not source.sites.located or len(source.sites) < MIN_GAUGES:
        return {}
    found = {name: np.asarray(own) for name, own in (source.sites.covariates or {}).items()}
    column = find_column(source.stations, ELEVATION)
    if not found and column is not None:
        found[str(column)] = pd.to_numeric(source.stations[column], errors="coerce").to_numpy(float)
    return {
        name: own
        for name, own in found.items()
        if np.all(np.isfinite(own) & ~np.isin(own, NO_DATA)) and np.ptp(own) > 0
    }


def supported_covariates(
    data: Observations, sites: Sites, candidates: dict[str, np.ndarray]
) -> tuple[tuple[str, ...], str]:
    """The names of the `candidates` that help, and a sentence that says so."""
    kriging = data.tails._kriging if data.tails else kriging_of(tails_of(data, sites).margins)
    sites = sites.with_covariates(candidates)
    names = dataclasses.replace(kriging, sites=sites, names=tuple(candidates)).supported()
    listed = " and ".join(map(repr, names or candidates))
    if not names:
        return names, f"Margins at new places are kriged without {listed}, which did not help."
    return names, (
        f"Margins at new places are kriged with {listed}, which helps to predict each gauge from "
        "the others. Give it for those places too."
    )
