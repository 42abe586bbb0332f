"""The commands that answer from a saved fit. The first line of each docstring is its help."""

import re
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxpareto.answers import prediction
from jaxpareto.answers.probability import exceedance_probability, risk_ratio
from jaxpareto.answers.question import rows_of
from jaxpareto.answers.simulation import simulate_events
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.cli.describing import print_json
from jaxpareto.cli.inputs import check_outputs, note, read
from jaxpareto.common.checks import warn
from jaxpareto.coordinates.calendars import find_row
from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.fitting.standardize import named_columns
from jaxpareto.inference.result import FitResult
from jaxpareto.io.saving import load_fit
from jaxpareto.io.stations import read_sites
from jaxpareto.io.writing import as_csv, replacing
from jaxpareto.margins.ranks import dates_of
from jaxpareto.models.varying import site_covariates


def _open(options: Namespace, daily: bool = False) -> tuple[Any, Sites | None, dict]:
    """The saved fit, the places asked for, and their covariates or their record."""
    if options.record and not options.sites:
        raise ValueError("--record holds the data at the places of --sites. Give those too.")
    inputs = [options.fit, options.sites, options.record, getattr(options, "given", None)]
    check_outputs([options.output, options.map], inputs)
    if options.map and Path(options.map).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError("The name after --map must end in .png, .pdf or .svg.")
    result = load_fit(options.fit)
    process = FittedProcess.of(result)
    names = (process.daily() if daily else process).site_covariates
    if options.sites is not None:
        sites, table = read_sites(
            options.sites,
            coordinates=options.coordinates or ("planar" if result.sites.frame is None else None),
            encoding=options.encoding,
            decimal=options.decimal,
            sheet=options.sites_sheet,
        )
        if own := site_covariates(result.model):
            sites = sites.with_covariates(named_columns(table, own))
        if options.record:
            record = read(options, options.record, sites).values
            return result, sites, {"record": record}
        return result, sites, {"covariates": named_columns(table, names)}
    if options.grid is not None and names:
        raise ValueError(
            f"This fit needs {', '.join(names)} at each place. Give a grid that has them, with "
            "--sites."
        )
    return result, None if options.grid is None else result.sites.grid(options.grid), {}


def _deliver(options: Namespace, table: pd.DataFrame, content: Callable[[], dict]) -> None:
    """CSV goes to --output, or to the screen unless JSON or a map alone was asked for."""
    if options.output:
        with replacing(options.output) as file:
            file.write(as_csv(table).encode())
    if options.json:
        print_json(content())
    elif not (options.output or options.map):
        sys.stdout.write(as_csv(table))


def _say_when(options: Namespace, days: str | None) -> None:
    if days and not options.quiet:
        print(f"The answer is {days}.", file=sys.stderr)


def _save_map(path: str, panels: list) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5 * len(panels), 5), layout="compressed")
    for draw, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        draw(ax)
    with replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=150, bbox_inches="tight")


def simulate(options: Namespace) -> int:
    """Simulate extreme events from a saved fit, in the data's units."""
    result, sites, there = _open(options)
    note(options, f"Simulating {options.n} events.")
    key, units = jax.random.key(options.seed), result.data.units
    events = simulate_events(
        key, result, options.n, sites=sites, risk=options.risk, when=options.when, **there
    )
    _say_when(options, events.attrs.get("when"))
    _deliver(
        options,
        events,
        lambda: {
            "units": units,
            "sites": events.columns.tolist(),
            "events": events.values.tolist(),
        },
    )
    if options.map:
        from jaxpareto.plots import field

        label, first = f"First simulated event ({units or 'data units'})", events.values[0]
        _save_map(options.map, [lambda ax: field(sites or result.sites, first, label=label, ax=ax)])
    return 0


def _given(options: Namespace, result: FitResult | Posterior) -> Any:
    if options.date is None and options.given is None:
        raise ValueError("Say which day to predict, with --date or --given.")
    if (date := options.date) and not re.match(r"\d{4}(-\d\d?-\d\d?|\d{4})", date):
        raise ValueError(f"--date must look like 2001-12-31, not {options.date!r}.")
    if options.given is None:
        return date
    values = read(options, options.given, result.sites).values
    if not date:
        return values.iloc[0] if len(values) == 1 else values
    if (dates := dates_of(values)) is None or (row := find_row(dates, date)) is None:
        raise ValueError(f"{options.given} has no day {options.date}.")
    return values.iloc[row]


def predict(options: Namespace) -> int:
    """Predict at new places from what the gauges saw on a day, in the data's units."""
    result, sites, there = _open(options, daily=True)
    assert sites is not None  # the parser requires --sites or --grid
    given, key = _given(options, result), jax.random.key(options.seed)
    note(options, f"Drawing {options.n} values at each of {len(sites)} places.")
    answer = prediction.predict(
        key, result, given, sites, options.n, joint=False, when=options.when, **there
    )
    _say_when(options, answer.when)
    table = answer.table()
    names, places = (
        (("lon", "lat"), sites.lonlat.round(9)) if sites.frame is not None else ("xy", sites.coords)
    )
    for position, (name, values) in enumerate(zip(names, places.T, strict=False)):
        table.insert(position, name, np.resize(values, len(table)))
    _deliver(
        options,
        table,
        lambda: {"units": answer.units, "predictions": table.reset_index().to_dict("records")},
    )
    if options.map:
        from jaxpareto.plots import prediction as draw

        _save_map(options.map, [lambda ax, s=s: draw(answer, s, ax=ax) for s in ("mean", "std")])
    return 0


def probability(options: Namespace) -> int:
    """Give the probability and return period of many places passing their levels at once."""
    result, sites, there = _open(options)
    key, there = jax.random.key(options.seed), there | {"sites": sites, "when": options.when}
    there |= {"at_least": options.at_least, "n": options.n}
    if options.against is None:
        answer = exceedance_probability(
            key, result, options.levels, days_per_year=options.days_per_year, **there
        )
    else:
        if options.days_per_year is not None:
            warn("--days-per-year is not used with --against, as a ratio has no period.")
        answer = risk_ratio(key, result, options.levels, against=options.against, **there)
    _say_when(options, answer.name)
    if options.json:
        problems = rows_of(FittedProcess.of(result)).problems()
        days = {"when": answer.name} if answer.name else {}
        print_json(answer.to_dict() | {"problems": problems} | days)
    else:
        print(answer.to_string(float_format="{:.4g}".format))
    return 0
