"""The commands that answer from a saved fit."""

import re
from argparse import Namespace
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxpareto.answers import prediction
from jaxpareto.answers.probability import exceedance_probability, risk_ratio
from jaxpareto.answers.question import rows_of
from jaxpareto.answers.simulation import simulate_events
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.cli.answering import (
    check_table_name,
    deliver,
    open_fit,
    quantity_of,
    save_figure,
    say_when,
)
from jaxpareto.cli.describing import print_json
from jaxpareto.cli.inputs import note, read
from jaxpareto.common.checks import warn
from jaxpareto.coordinates.calendars import find_row
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.inference.result import FitResult
from jaxpareto.margins.ranks import dates_of


def simulate(options: Namespace) -> int:
    """Simulate extreme events from a saved fit, in the data's units."""
    check_table_name(options)
    result, sites, there = open_fit(options)
    note(options, f"Simulating {options.n} events")
    key, units = jax.random.key(options.seed), result.data.units
    events = simulate_events(
        key, result, options.n, sites=sites, risk=options.risk, when=options.when, **there
    )
    say_when(options, events.attrs.get("when"))
    deliver(
        options,
        events,
        lambda: {
            "units": units,
            "rate": events.attrs["rate"],
            "sites": events.columns.tolist(),
            "events": events.values.tolist(),
        },
    )
    if options.map:
        from jaxpareto.plots import field

        label, first = f"First simulated event ({units or 'data units'})", events.values[0]
        save_figure(
            options.map, [lambda ax: field(sites or result.sites, first, label=label, ax=ax)]
        )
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
    check_table_name(options)
    result, sites, there = open_fit(options, daily=True)
    assert sites is not None  # the parser requires --sites or --grid
    given, key = _given(options, result), jax.random.key(options.seed)
    note(options, f"Drawing {options.n} values at each of {len(sites)} places")
    answer = prediction.predict(
        key, result, given, sites, options.n, joint=False, when=options.when, **there
    )
    say_when(options, answer.when)
    table = answer.table()
    names, places = (
        (("lon", "lat"), sites.lonlat.round(9)) if sites.frame is not None else ("xy", sites.coords)
    )
    for position, (name, values) in enumerate(zip(names, places.T, strict=False)):
        table.insert(position, name, np.resize(values, len(table)))
    deliver(
        options,
        table,
        lambda: {"units": answer.units, "predictions": table.reset_index().to_dict("records")},
    )
    if options.map:
        from jaxpareto.plots import prediction as draw

        save_figure(options.map, [lambda ax, s=s: draw(answer, s, ax=ax) for s in ("mean", "std")])
    return 0


def probability(options: Namespace) -> int:
    """Give the probability and return period of many places passing their levels at once."""
    result, sites, there = open_fit(options)
    key, there = jax.random.key(options.seed), there | {"sites": sites, "when": options.when}
    there |= {"at_least": options.at_least, "days": options.days, "n": options.n}
    there["of"] = quantity_of(options, sites or result.sites)
    levels = options.levels if options.date is None else options.date
    if options.against is None:
        answer = exceedance_probability(
            key, result, levels, days_per_year=options.days_per_year, **there
        )
    else:
        if options.days_per_year is not None:
            warn("--days-per-year is not used with --against, as a ratio has no period.")
        answer = risk_ratio(key, result, levels, against=options.against, **there)
    is_table = isinstance(answer, pd.DataFrame)
    when = answer.attrs["when"] if is_table else answer.name
    say_when(options, when)
    if options.json:
        problems = rows_of(FittedProcess.of(result)).problems()
        content = {"regions": answer.to_dict("index")} if is_table else answer.to_dict()
        print_json(content | {"problems": problems} | ({"when": when} if when else {}))
    else:
        rows = answer.T
        leading = [
            name for name in ("period", "period_lower", "period_upper") if name in rows.index
        ]
        rows = rows.loc[[*leading, *rows.index.drop(leading)]]
        print(rows.to_string(float_format="{:.4g}".format))
    return 0
