"""Keeping the choice of a model, and its fit, within reach for hundreds of stations."""

import dataclasses

import numpy as np

from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.settings import Settings
from jaxpareto.io.station_data import StationData
from jaxpareto.likelihoods.kinds import PAIRWISE
from jaxpareto.likelihoods.pairwise import MAX_ENTRIES, SAMPLED_PAIRS, pair_weights, sampled_pairs

#: The most stations at which "auto" compares its candidates.
MAX_COMPARED = 100

#: The options that choose among the stations or their pairs, and so need them all.
_OF_THE_NETWORK = {"weights", "max_distance", "blocks"}


def can_thin(settings: Settings, sites: Sites) -> bool:
    """Whether a fit with these `settings` means the same at some of the `sites`."""
    return (
        sites.located
        and isinstance(settings.margins, str)
        and not _OF_THE_NETWORK & set(settings.options)
    )


def at_stations(settings: Settings, sites: Sites, kept: np.ndarray) -> Settings:
    """`settings`, with what they hold for each of the `sites` cut down to those that are `kept`."""
    if kept.all():
        return settings
    if not isinstance(settings.resolution, str):
        steps = np.asarray(sites.per_site("resolution", settings.resolution))
        settings = dataclasses.replace(settings, resolution=steps[kept])
    if settings.likelihood == PAIRWISE.name and settings.options.get("weights") is not None:
        table = pair_weights(sites, settings.options["weights"], None)[np.ix_(kept, kept)]
        options = settings.options.copy()
        options["weights"] = table + table.T
        settings = dataclasses.replace(settings, options=options)
    return settings


def with_fewer_pairs(settings: Settings, source: StationData) -> tuple[Settings, tuple[str, ...]]:
    """`settings` whose pairwise likelihood has a sample of too many pairs, and a note of that."""
    sites = source.sites
    total = len(sites) * (len(sites) - 1) // 2
    # The most that a pair can have, with room to spare for ties.
    exceedances = 2.5 * (1 - settings.quantile) * len(source.values)
    count = min(SAMPLED_PAIRS, int(MAX_ENTRIES / exceedances))
    is_open = settings.likelihood == PAIRWISE.name and not _OF_THE_NETWORK & set(settings.options)
    if total <= count or not is_open or not sites.located:
        return settings, ()
    table = sampled_pairs(sites, pair_weights(sites, None, None), count)
    options = settings.options.copy()
    options["weights"] = table + table.T
    note = (
        f'Of the {total} pairs of stations, "auto" fitted {count}: the nearest, and a random '
        "sample of the rest. To choose the pairs yourself, give max_distance."
    )
    return dataclasses.replace(settings, options=options), (note,)
