"""What each command does. The first line of each docstring is its help."""

import re
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxpareto.analysis import fitting, prediction
from jaxpareto.analysis.counts import count_problems
from jaxpareto.analysis.events import simulate_events
from jaxpareto.analysis.observing import named_columns, observations_of
from jaxpareto.analysis.probability import exceedance_probability
from jaxpareto.analysis.resampling import bootstrap
from jaxpareto.analysis.settings import Settings
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.cli.comparing import MODELS, Comparison
from jaxpareto.cli.describing import describe, describe_each, print_json
from jaxpareto.common.checks import check_count
from jaxpareto.coordinates.calendars import find_row
from jaxpareto.coordinates.sites import Sites
from jaxpareto.inference.result import FitResult
from jaxpareto.io import datasets
from jaxpareto.io.files import paths_of
from jaxpareto.io.reading import StationData, read_data
from jaxpareto.io.saving import load_fit, save_fit
from jaxpareto.io.stations import read_sites
from jaxpareto.io.writing import as_csv, replacing
from jaxpareto.margins.ranks import dates_of


def _read(
    options: Namespace, path: str | list[str], sites: Sites | str | None, units: str = ""
) -> StationData:
    return read_data(
        path,
        sites,
        units=units,
        variable=options.variable,
        coordinates=options.coordinates,
        dayfirst=options.dayfirst,
        decimal=options.decimal,
        na_values=options.na_values,
        keep_codes=options.keep_codes,
        repeated=options.repeated,
        encoding=options.encoding,
        sheet=options.sheet,
        sites_sheet=options.sites_sheet,
        select=dict(options.select or ()),
        daily=options.daily,
        trace=options.trace,
        calendar=options.calendar,
    )


def _note(options: Namespace, message: str) -> None:
    if not options.quiet and sys.stderr.isatty():
        print(message, file=sys.stderr, flush=True)


def _check_outputs(outputs: list[str | None], inputs: list[str | None]) -> None:
    """Refuse, before any work, a path that cannot be written or that would destroy another."""
    taken = [Path(name).resolve() for name in inputs if name]
    for path in (Path(name).resolve() for name in outputs if name):
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"Cannot write {path}: it is a folder, or its folder does not exist.")
        if path in taken:
            raise ValueError(
                f"{path.name} is already an input or output of this command. Use another name."
            )
        taken.append(path)


def demo(options: Namespace) -> int:
    """Fit three models to the Irish wind data, and compare them."""
    wind, fits = datasets.irish_wind(), {}
    if not options.json:
        print(
            "Daily wind speed at 12 Irish stations, 1961-1978 (Haslett and Raftery, 1989)\n",
            flush=True,
        )
    for family in MODELS:
        _note(
            options, f"Fitting the {family} model. A first run spends most of its time compiling."
        )
        key, progress = jax.random.key(options.seed), False if options.quiet else None
        fits[family] = fitting.fit(wind, model=family, key=key, progress=progress)
        if not options.json:
            print(fits[family], end="\n\n", flush=True)
    comparison = Comparison.of(fits, key)
    if options.json:
        print_json(describe_each(comparison))
    else:
        print(comparison)
    return 0


def fit(options: Namespace) -> int:
    """Fit a model to daily values at stations."""
    _check_outputs(
        [options.save, options.report], [*map(str, paths_of(options.values)), options.sites]
    )
    if options.bootstrap is not None:
        check_count("--bootstrap", options.bootstrap, 2)
    data = _read(options, options.values, options.sites, options.units)
    if not data.sites.located and len(data.sites) > 10:
        raise ValueError(
            "Give the stations' coordinates with --sites. Without them every pair has its own "
            "correlation, which this command fits for up to 10 stations."
        )
    if not options.quiet:
        print(data.summary(), file=sys.stderr, flush=True)
    _note(options, "Compiling and fitting.")
    settings = Settings.of(
        options.quantile,
        model=options.model,
        correlation=options.correlation,
        nugget=options.nugget,
        anisotropic=options.anisotropic,
        likelihood=options.likelihood,
        margins=options.margins,
        covariates=options.covariates,
        resolution=options.resolution,
        standard_errors=options.standard_errors,
        fixed=dict(options.fix or ()),
        cluster=options.cluster,
        months=options.months,
        decluster=options.decluster,
        counts=options.counts,
        block_size=options.block_size,
        neighbours=options.neighbours,
        max_distance=options.max_distance,
    )
    key, progress = jax.random.key(options.seed), False if options.quiet else None
    result = fitting.fit_with(data, None, settings, key, progress)
    if not options.json:
        print(result, flush=True)
    if options.save:
        save_fit(result, options.save)
    content, resampled = describe(result), None
    if options.bootstrap is not None:
        resampled = bootstrap(key, result, options.bootstrap, method="days", progress=progress)
        content["bootstrap"] = resampled.table().to_dict("index")
    comparison = None
    if options.compare:
        _note(options, "Fitting the other models.")
        comparison = Comparison.beside(result, data, settings, key, progress)
        content["comparison"] = describe_each(comparison)
    if options.json:
        print_json(content)
    else:
        for part in filter(None, (resampled, comparison)):
            print(f"\n{part}", flush=True)
    if options.report:
        from jaxpareto.cli.report import Report  # imports matplotlib

        _note(options, "Refitting at other thresholds and checking the model, for the report.")
        page = Report(result, data, settings, key, progress, resampled, comparison).page(
            Path(options.values[0]).name + " and others" * (len(options.values) > 1)
        )
        with replacing(options.report) as file:
            file.write(page.encode())
    return 0 if result.converged else 3


def _open(options: Namespace) -> tuple[Any, Sites | None, dict]:
    """The saved fit, the places asked for, and their covariates or their record."""
    if options.record and not options.sites:
        raise ValueError("--record holds the data at the places of --sites. Give those too.")
    inputs = [options.fit, options.sites, options.record, getattr(options, "given", None)]
    _check_outputs([options.output, options.map], inputs)
    if options.map and Path(options.map).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError("The name after --map must end in .png, .pdf or .svg.")
    result = load_fit(options.fit)
    margins = observations_of(result).margins
    names = (
        [] if margins is None or margins.latent is None else margins.latent.covariate_names.tolist()
    )
    if options.sites is not None:
        sites, table = read_sites(
            options.sites,
            coordinates=options.coordinates,
            encoding=options.encoding,
            decimal=options.decimal,
            sheet=options.sites_sheet,
        )
        if options.record:
            record = _read(options, options.record, sites).values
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
    _note(options, f"Simulating {options.n} events.")
    key, units = jax.random.key(options.seed), result.data.units
    events = simulate_events(key, result, options.n, sites=sites, risk=options.risk, **there)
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
    values = _read(options, options.given, result.sites).values
    if not date:
        return values.iloc[0] if len(values) == 1 else values
    if (dates := dates_of(values)) is None or (row := find_row(dates, date)) is None:
        raise ValueError(f"{options.given} has no day {options.date}.")
    return values.iloc[row]


def predict(options: Namespace) -> int:
    """Predict at new places from what the gauges saw on a day, in the data's units."""
    result, sites, there = _open(options)
    assert sites is not None  # the parser requires --sites or --grid
    given, key = _given(options, result), jax.random.key(options.seed)
    _note(options, f"Drawing {options.n} values at each of {len(sites)} places.")
    answer = prediction.predict(key, result, given, sites, options.n, joint=False, **there)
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
    """Give the chance and return period of many places passing their levels at once."""
    result, sites, there = _open(options)
    answer = exceedance_probability(
        jax.random.key(options.seed),
        result,
        options.levels,
        at_least=options.at_least,
        sites=sites,
        days_per_year=options.days_per_year,
        **there,
    )
    if options.json:
        print_json(answer.to_dict() | {"problems": count_problems(result)})
    else:
        print(answer.to_string(float_format="{:.4g}".format))
    return 0
