"""The command that gives return levels."""

import sys
from argparse import Namespace

import jax
import numpy as np

from jaxpareto.answers import levels
from jaxpareto.cli.answering import (
    check_table_name,
    deliver,
    one_or_list,
    open_fit,
    quantity_of,
    save_figure,
    say_when,
)
from jaxpareto.cli.inputs import note
from jaxpareto.processes.setting import over_days

#: The periods that a curve is drawn through, besides those that were asked for.
CURVE = (1.1, 1.3, 2.0, 3.0, 5.0, 10.0, 20.0, 50.0, 100.0)

#: The most regions that get a curve each.
MAX_CURVES = 12


def _caption(facts: dict, is_calibrated: bool) -> str:
    """What the table of levels holds, for a reader who has not seen the manual."""
    first, *others = facts["of"].values()
    units = f" in {facts['units']}" if facts["units"] else ""
    sums = "" if isinstance(facts["days"], list) else over_days(facts["days"])
    what = f"each region{sums}" if others else first
    lines = [
        f"Return levels{units} of {what}. Periods are in years.",
        "The model's level and a direct fit to the record each have a 95% interval.",
        "The error is that which comes from simulation.",
    ]
    fields = [name for name, kind in facts["areal_mean"].items() if kind == "field"]
    if others and facts["areal_mean"]:
        lines.append(f"Regions with the mean of the field: {', '.join(fields) or 'none'}.")
        lines.append("Any others have the Thiessen mean of the sites.")
    if is_calibrated:
        lines.append("The level is calibrated against the record, and the last column is not.")
    return "\n".join([*lines, *facts["no_direct"].values()])


def return_level(options: Namespace) -> int:
    """Give the return levels of a basin's rain or another quantity, beside a direct fit."""
    check_table_name(options)
    result, sites, there = open_fit(options)
    wanted = sorted(set(options.periods))
    days = one_or_list(options.days)
    has_durations = isinstance(days, list)
    if has_durations and options.map:
        raise ValueError("--map shows one duration. Give one number after --days.")
    periods = np.union1d(wanted, CURVE if options.plot and not has_durations else wanted)
    note(options, "Simulating")
    table = levels.return_level(
        jax.random.key(options.seed),
        result,
        periods.tolist(),
        of=quantity_of(options, sites or result.sites),
        days=days,
        sites=sites,
        when=options.when,
        days_per_year=options.days_per_year,
        n=options.n,
        **there,
    )
    facts, shown = table.attrs, table[table.index.isin(wanted, "period")]
    shown = shown.rename(lambda period: period if period % 1 else int(period), level="period")
    say_when(options, facts["when"])
    if options.json or options.output:
        kept = "units", "tail", "when", "days", "problems", "no_direct", "areal_mean"
        content = {name: facts[name] for name in kept}
        deliver(
            options, shown, lambda: content | {"levels": shown.reset_index().to_dict("records")}
        )
    if not options.json:
        if not options.quiet:
            print(_caption(facts, "uncorrected" in table), file=sys.stderr, flush=True)
        sys.stdout.write(shown.to_string(float_format="{:.4g}".format, na_rep="-") + "\n")
    if options.plot or options.map:
        from jaxpareto.plots import duration_curves, regional_levels, return_curve

        names = list(facts["of"])[:MAX_CURVES]
        if options.plot:
            draw = duration_curves if has_durations else return_curve
            save_figure(options.plot, [lambda ax, n=n: draw(table, n, ax=ax) for n in names])
        if options.map:
            save_figure(options.map, [lambda ax: regional_levels(shown, ax=ax)])
    return 0
