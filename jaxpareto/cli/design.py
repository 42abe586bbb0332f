"""The commands that each give one part of a design study."""

import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxpareto as jp
from jaxpareto.cli.answering import (
    check_table_name,
    deliver,
    one_or_list,
    open_fit,
    quantity_of,
    save_figure,
    say_when,
)
from jaxpareto.cli.damage import damage_loss, exposures
from jaxpareto.cli.describing import print_json
from jaxpareto.cli.inputs import note
from jaxpareto.cli.options import EVENT_RULE
from jaxpareto.common.numerals import with_interval
from jaxpareto.coordinates.calendars import label
from jaxpareto.io.hdf5_writing import hdf5_libraries
from jaxpareto.io.netcdf_writing import coordinates_of

#: The most regions or durations that get a panel each.
MAX_PANELS = 12


def _give(options: Namespace, table: pd.DataFrame, caption: str, panels: list[Callable]) -> int:
    """A table, as the options ask for it."""
    facts = table.attrs
    say_when(options, facts.get("when"))
    if "date" in table.index.names:
        table = table.rename(label, level="date")
    if options.json or options.output:
        deliver(options, table, lambda: facts | {"rows": table.reset_index().to_dict("records")})
    if not options.json:
        if not options.quiet:
            print(caption, file=sys.stderr, flush=True)
        sys.stdout.write(table.to_string(float_format="{:.4g}".format) + "\n")
    if options.plot:
        save_figure(options.plot, panels[:MAX_PANELS])
    return 0


def areal_reduction(options: Namespace) -> int:
    """Give the factors from the return levels of a point to those of an area."""
    check_table_name(options)
    fit, _, _ = open_fit(options, daily=True)
    around = options.around
    if around is not None and around not in fit.sites.labels and around.count(",") == 1:
        try:
            around = [float(part) for part in around.split(",")]
        except ValueError:
            raise ValueError(f"--around must be a station or LON,LAT, not {around!r}.") from None
    note(options, "Simulating")
    table = jp.areal_reduction(
        jax.random.key(options.seed),
        fit,
        options.periods,
        options.areas,
        around=around,
        days=one_or_list(options.days),
        when=options.when,
        days_per_year=options.days_per_year,
        n=options.n,
    )
    caption = (
        f"The return level of a circle round {table.attrs['around']} over that of a point, with "
        f"its 95% interval.\nAreas are in {table.attrs['area_units']}, and periods in years."
    )
    durations = np.ravel(table.attrs["days"]).tolist()
    panels = [lambda ax, d=d: jp.plots.areal_reduction(table, d, ax=ax) for d in durations]
    return _give(options, table, caption, panels)


def past_storms(options: Namespace) -> int:
    """List the worst storms on record, with their return periods."""
    check_table_name(options)
    fit, _, _ = open_fit(options)
    note(options, "Simulating")
    table = jp.past_storms(
        jax.random.key(options.seed),
        fit,
        of=quantity_of(options, fit.sites),
        days=options.days,
        count=options.count,
        when=options.when,
        days_per_year=options.days_per_year,
        n=options.n,
    )
    facts = table.attrs
    units = f", in {facts['units']}" if facts["units"] else ""
    caption = (
        f"The worst storms for {'; '.join(facts['of'].values())}{units}.\nEach has the date of its "
        "last day, a return period in years with its 95% interval, and the share of the gauges' "
        "weight that reported."
    )
    panels = [lambda ax, r=r: jp.plots.past_storms(table, r, ax=ax) for r in facts["of"]]
    return _give(options, table, caption, panels)


def design_storm(options: Namespace) -> int:
    """Draw storms in which a quantity has its return level."""
    if options.grid is not None and not (options.output or options.plot or options.json):
        raise ValueError("Say where the storms on a grid go, with --output or --plot.")
    is_netcdf = Path(options.output or "").suffix.lower() == ".nc"
    if is_netcdf:
        hdf5_libraries("Writing NetCDF")
    elif options.output and Path(options.output).suffix.lower() != ".csv":
        raise ValueError("The name after --output must end in .nc or .csv.")
    fit, sites, _ = open_fit(options, daily=True)
    note(options, "Simulating")
    storm = jp.design_storm(
        jax.random.key(options.seed),
        fit,
        None if options.level is not None else options.period,
        level=options.level,
        of=quantity_of(options, sites or fit.sites, fit.sites),
        days=options.days,
        sites=sites,
        when=options.when,
        days_per_year=options.days_per_year,
        n=options.n,
    )
    table = storm.table().assign(**coordinates_of(storm.sites))
    if is_netcdf:
        storm.to_netcdf(options.output)
        options.output = None
    facts = {name: getattr(storm, name) for name in ("period", "level", "of", "when", "units")}
    content = facts | {"sites": storm.sites.labels, "typical": storm.typical.tolist()}
    if options.output:
        deliver(options, table, lambda: content)
    elif options.json:
        print_json(content)
    if not options.json:
        print(storm if options.grid is None else storm.description)
    if options.plot:
        save_figure(options.plot, [lambda ax: jp.plots.design_storm(storm, ax=ax)])
    return 0


def losses(options: Namespace) -> int:
    """Give the average yearly loss and the loss curves of a portfolio."""
    check_table_name(options)
    fit, sites, there = open_fit(options, daily=True)
    places = sites or fit.sites
    loss = damage_loss(options.damage, exposures(quantity_of(options, places), places))
    rule = (*EVENT_RULE, "when", "days_per_year")
    events = jp.event_set(
        jax.random.key(options.seed),
        fit,
        options.years,
        sites=sites,
        parameter_draws=options.parameter_draws,
        progress=False if options.quiet else None,
        **there | {name: getattr(options, name) for name in rule},
    )
    table = events.losses(loss, sorted(set(options.periods)))
    average = with_interval(*(table.attrs[f"average{end}"] for end in ("", "_lower", "_upper")))
    caption = (
        "The loss of a year's largest event, and of all its events, with 95% intervals. Periods "
        f"are in years.\n{events.rule}"
    )
    _give(options, table, caption, [lambda ax: jp.plots.losses(table, ax=ax)])
    if not options.json:
        print(f"The average loss of a year is {average}.")
    return 0
