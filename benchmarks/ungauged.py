"""`return_level` at gauges that the fit has not seen, for docs/trust.md.

python ungauged.py RECORD.csv.gz '{"model": "auto"}'

A fifth of the gauges is held out in turn. A gauge's own 2-year level is taken as the geometric mean
of its yearly maxima, and only gauges with 15 years count.
"""

import argparse
import json
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from long_records import read
from measure import print_header, print_row

import jaxpareto as jp

FOLDS, MIN_YEARS = 5, 15


def misses(x: pd.DataFrame, sites: jp.Sites, options: dict) -> pd.DataFrame:
    """A row a gauge: the errors of the log level, and whether its interval allows for that."""
    years = x.groupby(x.index.year)
    maxima = np.log(years.max().where(years.count() >= 0.8 * years.size().median()))
    kept = np.flatnonzero(maxima.count() >= MIN_YEARS)
    tables = []
    for fold in range(FOLDS):
        held = kept[fold::FOLDS]
        seen = np.setdiff1d(kept, held)
        fit = jp.fit(x.iloc[:, seen], sites[seen], **options)
        names = list(sites[held].labels)
        each = pd.DataFrame(np.eye(len(held)), names, names)
        table = jp.return_level(jax.random.key(0), fit, [2, 20], of=each, sites=sites[held])
        found = np.log(table.xs(2, level="period")[["level", "lower", "upper"]])
        own = maxima[names]
        weights = sites[held].distances(sites[seen]) ** -2.0
        averaged = weights @ np.exp(maxima.iloc[:, seen].mean()) / weights.sum(axis=1)
        error = found["level"] - own.mean()
        room = np.hypot((found["upper"] - found["lower"]) / 2, 1.96 * own.sem())
        plain = np.log(averaged) - own.mean()
        tables.append(pd.DataFrame({"error": error, "plain": plain, "covers": error.abs() < room}))
    return pd.concat(tables)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("record", type=Path)
    parser.add_argument("options", type=json.loads)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")
    rows = misses(*read(arguments.record), arguments.options)
    print_header("Gauges", "Error", "By inverse distance", "Intervals cover")
    errors = np.sqrt((rows[["error", "plain"]] ** 2).mean())
    print_row(len(rows), *errors, f"{rows['covers'].mean():.0%}")
