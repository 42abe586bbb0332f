"""The command that maps return levels."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import jax
import pandas as pd

from jaxpareto.answers.maps import return_level_map
from jaxpareto.cli.answering import open_fit, say_when
from jaxpareto.cli.describing import print_json
from jaxpareto.cli.inputs import check_outputs, note
from jaxpareto.io.level_maps import check_map_file, write_map
from jaxpareto.io.regions import read_regions
from jaxpareto.io.writing import replacing

if TYPE_CHECKING:
    import xarray

#: The most rows of maps in one figure.
MAX_ROWS = 8


def _check_files(options: Namespace) -> None:
    if not options.output and not options.plot:
        raise ValueError("Say where the map goes, with --output or --plot.")
    if options.output:
        check_map_file(options.output)
    if options.layer and not options.region:
        raise ValueError("--layer needs a file of polygons after --region.")
    for name in ("coordinates", "decimal", "encoding", "sites_sheet"):
        if getattr(options, name) and not options.sites:
            raise ValueError(f"--{name.replace('_', '-')} is for --sites. Leave it out.")
    check_outputs([options.output, options.plot], [options.terrain, options.region])


def _summary(levels: "xarray.Dataset") -> pd.DataFrame:
    """A row for each duration and period."""
    cells = levels["extrapolated"].dims
    columns = {
        "lowest": levels["level"].min(cells),
        "median": levels["level"].median(cells),
        "highest": levels["level"].max(cells),
        "median half width": ((levels["upper"] - levels["lower"]) / 2).median(cells),
    }
    return pd.DataFrame({name: values.to_series() for name, values in columns.items()})


def _save_figure(levels: "xarray.Dataset", rows: pd.Index, path: str) -> None:
    from matplotlib.figure import Figure

    from jaxpareto.plots import level_map

    if len(rows) > MAX_ROWS:
        rows = rows[rows.get_level_values("period") == levels["period"].values.max()][:MAX_ROWS]
    figure = Figure(figsize=(10, 4 * len(rows)), layout="compressed")
    grid = figure.subplots(len(rows), 2, squeeze=False)
    for (days, period), (left, right) in zip(rows, grid, strict=True):
        level_map(levels, period, days=days, ax=(left, right))
    with replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=150, bbox_inches="tight")


def map(options: Namespace) -> int:
    """Map return levels between the gauges, with their intervals."""
    _check_files(options)
    result, sites, _ = open_fit(options)
    region = options.region and read_regions(options.region, layer=options.layer)
    note(options, "Making the map")
    levels = return_level_map(
        jax.random.key(options.seed),
        result,
        options.periods,
        options.terrain if sites is None else sites,
        days=options.days,
        when=options.when,
        region=region,
        days_per_year=options.days_per_year,
        n=options.n,
        progress=False if options.quiet else None,
    )
    say_when(options, levels.attrs["when"])
    summary = _summary(levels)
    if options.output:
        write_map(levels, options.output)
    if options.plot:
        _save_figure(levels, summary.index, options.plot)
    files = [name for name in (options.output, options.plot) if name]
    cells = int(levels["level"][0, 0].count())
    units = levels["level"].attrs.get("units", "")
    if options.json:
        facts = {name: levels.attrs[name] for name in ("tail", "when", "problems")}
        rows = summary.reset_index().to_dict("records")
        print_json(facts | {"units": units, "cells": cells, "levels": rows, "files": files})
    elif not options.quiet:
        sys.stdout.write(
            f"Return levels{f' in {units}' if units else ''} of {cells:,} cells, and half the "
            f"width of their 95% intervals.\n{summary.to_string(float_format='{:.4g}'.format)}\n"
            f"Wrote {', '.join(files)}.\n"
        )
    return 0
