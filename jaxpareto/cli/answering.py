"""What the commands that answer from a saved fit share."""

import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from jaxpareto.cli.describing import print_json
from jaxpareto.cli.inputs import check_outputs, check_suffix, read
from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.io.options import Options
from jaxpareto.io.regions import read_polygons_or_weights, with_areal_mean
from jaxpareto.io.saving import load_fit
from jaxpareto.io.stations import columns_for, read_sites
from jaxpareto.io.writing import as_csv, replacing
from jaxpareto.models.varying import site_covariates
from jaxpareto.processes.regions import Of, is_path


def open_fit(options: Namespace, daily: bool = False) -> tuple[Any, Sites | None, dict]:
    """The saved fit, the places asked for, and their covariates or their record."""
    if options.record and not options.sites:
        raise ValueError("--record holds the data at the places of --sites. Give those too.")
    inputs = [options.fit, options.sites, options.record, getattr(options, "given", None)]
    figures = {"--map": options.map, "--plot": getattr(options, "plot", None)}
    check_outputs([options.output, *figures.values()], [*inputs, getattr(options, "of", None)])
    for flag, name in figures.items():
        if name and Path(name).suffix.lower() not in (".png", ".pdf", ".svg"):
            raise ValueError(f"The name after {flag} must end in .png, .pdf or .svg.")
    result = load_fit(options.fit)
    process = FittedProcess.of(result)
    names = (process.daily() if daily else process).site_covariates
    if options.sites is None:
        if options.grid is not None and (needed := site_covariates(result.model)):
            raise ValueError(
                f"This fit needs {', '.join(needed)} at each place. Give a grid that has them, "
                "with --sites."
            )
        return result, None if options.grid is None else result.sites.grid(options.grid), {}
    sites, table = read_sites(
        options.sites,
        coordinates=options.coordinates or ("planar" if result.sites.frame is None else None),
        encoding=options.encoding,
        decimal=options.decimal,
        sheet=options.sites_sheet,
    )
    columns = columns_for(names, list(map(str, table.columns)))
    if columns:
        given = table.rename(columns=str)[list(columns.values())]
        sites = sites.with_covariates(given.set_axis(list(columns), axis=1))
    if options.record:
        return result, sites, {"record": read(options, options.record, sites).values}
    return result, sites, {}


def deliver(options: Namespace, table: pd.DataFrame, content: Callable[[], dict]) -> None:
    """CSV goes to --output, or to the screen unless JSON or a map alone was asked for."""
    if options.output:
        with replacing(options.output) as file:
            file.write(as_csv(table).encode())
    if options.json:
        print_json(content())
    elif not (options.output or options.map):
        sys.stdout.write(as_csv(table))


def check_table_name(options: Namespace) -> None:
    """For a command that is to `deliver`."""
    check_suffix("--output", options.output, "CSV", ".csv")


def say_when(options: Namespace, days: str | None) -> None:
    if days and not options.quiet:
        print(f"The answer is {days}.", file=sys.stderr)


def save_figure(path: str, panels: list) -> None:
    from matplotlib.figure import Figure

    columns, rows = min(len(panels), 3), -(-len(panels) // 3)
    figure = Figure(figsize=(5 * columns, 5 * rows), layout="compressed")
    for place, draw in enumerate(panels):
        draw(figure.add_subplot(rows, columns, place + 1))
    with replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=150, bbox_inches="tight")


def one_or_list(days: int | list[int]) -> int | list[int]:
    """Only several durations give a table a level for them."""
    return days if isinstance(days, int) or len(days) > 1 else days[0]


def quantity_of(options: Namespace, sites: Sites, gauges: Sites | None = None) -> Of:
    """What --of stands for: a word or a station, weights as A=X,B=Y, or a file.

    It may also name any `gauges`.
    """
    text = options.of
    labels = sites.labels if gauges is None else (*sites.labels, *gauges.labels)
    flags = {"--named-by": options.named_by, "--layer": options.layer}
    if is_path(text, sites):
        sheet = None if options.record else options.sheet  # which is then that of the record
        reading = Options(encoding=options.encoding, decimal=options.decimal, sheet=sheet)
        read = read_polygons_or_weights(text, labels, reading, options.named_by, options.layer)
        if not isinstance(read, pd.DataFrame):
            return with_areal_mean(read, options.areal_mean or "auto")
        if options.areal_mean is None:
            return read
    is_name = text is None or text in ("mean", "max", "min", *labels)
    if not is_name and "=" not in text and not is_path(text, sites):
        raise ValueError(
            f"--of is {text!r}, which is no file, none of the stations, and not mean, max or min."
        )
    for flag, value in (flags | {"--areal-mean": options.areal_mean}).items():
        if value is not None:
            raise ValueError(
                f"{flag} needs a file of polygons after --of. Give one, or leave it out."
            )
    if is_name:
        return text
    try:
        names, weights = zip(*(part.rsplit("=", 1) for part in text.split(",")), strict=True)
        return pd.Series(list(map(float, weights)), list(map(str.strip, names)))
    except ValueError:
        raise ValueError(f"Weights after --of must look like A=0.6,B=0.4, not {text!r}.") from None
