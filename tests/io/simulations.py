"""Years and events to write, made of plain random numbers so that no fit is needed."""

import numpy as np
import pandas as pd

import jaxpareto as jp
from jaxpareto.coordinates.seasons import Season
from jaxpareto.io.loss_models import Catalogue
from jaxpareto.io.simulated_dates import YearStart
from jaxpareto.io.year_files import Layout, writer_for

GAUGES = jp.Sites.from_lonlat([10, 10.6, 11.5], [46, 46.9, 46.02], ["Zürich", "=b", "007"])
DAYS = pd.date_range("2001-01-01", "2003-12-31")
WINTERS = DAYS[DAYS.month.isin([12, 1, 2])]


def layout_of(dates, years, sites=GAUGES, by_time=False):
    season = Season.of(dates)
    facts = {"units": "mm", "when": ""}
    return Layout(years, season, sites, facts, YearStart.of(season, dates), by_time)


def write_years(path, layout):
    """In two pieces. Returns the values, with a row a day."""
    shape = layout.years, len(layout.season.days), len(layout.sites)
    values = np.random.default_rng(0).gamma(2, 3, shape)
    writer_for(path)(path, layout, [(0, values[:1]), (1, values[1:])])
    return values.reshape(-1, len(layout.sites))


def catalogue(count=30, sites=GAUGES, highest=100, tail="upper"):
    """An event on the tenth of January of each winter."""
    index = pd.RangeIndex(1, count + 1, name="event")
    columns = {"year": index, "day": 41, "duration": 2, "frequency": 1 / count}
    table = pd.DataFrame(columns | {"month": 1, "day_of_month": 10}, index)
    values = np.random.default_rng(count).uniform(5, highest, (count, len(sites)))
    intensity = pd.DataFrame(values, index, sites.index)
    return Catalogue(table, intensity, sites, count, "mm", tail, "", start=YearStart("12-01"))
