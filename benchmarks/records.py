"""model="auto" against real records, for docs/trust.md.

python records.py FOLDER

FOLDER holds the files that are named at the end of this script. The regions are the
nearest eighth and third of the sites to six of them, and all sites. Entries are their ranges.
"""

import sys
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from measure import print_header, print_row
from storms import DAYS, KEY, yearly_tops

import jaxpareto as jp

YEARS, PERIODS = 2000, np.array([5, 20, 100])


def regions_of(sites: jp.Sites) -> pd.DataFrame:
    size, ranks = len(sites), sites.distances().argsort(axis=1).argsort(axis=1)
    ranks = ranks[np.random.default_rng(1).choice(size, 6, replace=False)]
    members = np.vstack([ranks < max(size // 8, 2), ranks < size // 3, ranks[:1] >= 0])
    return pd.DataFrame(members.T / members.sum(axis=1), sites.names).rename(columns=str)


def span(values: np.ndarray, digits: int) -> str:
    return f"{np.nanmin(values):.{digits}f} to {np.nanmax(values):.{digits}f}"


def row(data: jp.StationData) -> list[str]:
    fit, regions = jp.fit(data, model="auto"), regions_of(data.sites)
    series = {k: data.values.loc[:, own > 0].dropna().mean(axis=1) for k, own in regions.items()}
    levels = {region: one.nlargest(30).iloc[-1] for region, one in series.items()}
    table = jp.exceedance_probability(KEY, fit, levels, of=regions)
    expected = table["probability"].to_numpy() * [len(one) for one in series.values()]
    years, ratios, agreement = jp.simulate_years(KEY, fit, YEARS) @ regions, [], []
    for days in (1, *DAYS):
        table = jp.return_level(KEY, fit, PERIODS, of=regions, days=days)
        tops = [yearly_tops(years[one].to_numpy().reshape(YEARS, -1), days) for one in regions]
        ratios.append(span(table.eval("level / direct").xs(5, level="period").to_numpy(), 2))
        levels = table["level"].to_numpy()
        agreement += list(np.quantile(tops, 1 - 1 / PERIODS, axis=1).T.ravel() / levels)
    apart = np.abs(np.array(agreement) - 1)
    chosen = f"{fit.selection['chosen'].idxmax()}, {fit.data.quantile:g}"
    return [chosen, span(expected, 0), *ratios, f"{np.median(apart):.1%}", f"{apart.max():.1%}"]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jp.FitWarning)
    folder = Path(sys.argv[1])
    files = folder / "trentino_rain.csv.gz", folder / "trentino_rain_sites.csv"
    summer = folder / "colorado_summer_25.csv", folder / "colorado_summer_25_sites.csv"
    each = {
        "Trentino": jp.read_data(*files),
        "Colorado, 25 stations in summer": jp.read_data(*summer),
        "Colorado, all 64": jp.datasets.colorado_rainfall(folder / "COprcp.rda"),
        "Irish wind": jp.datasets.irish_wind(),
    }
    columns = [f"5-year level over the direct one: {days} days" for days in (1, *DAYS)]
    columns += ["Simulated years from the levels: median", "Largest"]
    print_header("Record", "Chosen", "Days expected above the 30th largest", *columns)
    for name, record in each.items():
        print_row(name, *row(record))
