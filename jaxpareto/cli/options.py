"""Options that several commands take. Nothing that is slow to import may be imported here."""

import argparse

from jaxpareto.cli import values
from jaxpareto.common import choices

QUANTITIES = "mean, max, min, a station, weights as A=X,B=Y, or a file of weights or of polygons"
DAYS = "sum over so many days, for a fit with --persistence (default: 1)"


def text_options(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", help="of text files, such as cp1250")


def site_file_options(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--coordinates", choices=("lonlat", "planar"), help="what the coordinates are")
    text_options(group)
    add("--sites-sheet", metavar="NAME", help="the Excel sheet with the sites")


def file_options(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("reading files (needed only where a file is ambiguous)")
    site_file_options(group)
    add = group.add_argument
    add("--sheet", metavar="NAME", help="the Excel sheet with the values")
    add(
        "--variable",
        metavar="NAME",
        help="the NetCDF variable, or a long table's column or element",
    )
    add("--dayfirst", action="store_const", const=True, help="01/02/2003 is 1 February")
    add("--monthfirst", action="store_const", const=False, dest="dayfirst", help="it is January 2")
    add(
        "--na-values",
        type=values.names,
        default=(),
        metavar="A,B",
        help="further cells that mean missing",
    )
    add(
        "--select",
        type=values.choice,
        action="append",
        metavar="DIM=LABEL",
        help="one ensemble member or level",
    )
    add("--daily", choices=choices.DAILY, help="what to make of several rows a day")
    add("--calendar", choices=choices.FIXED_YEARS, help="of a table of a climate model's days")
    add("--day-starts", type=float, metavar="HOUR", help="the hour at which --daily starts a day")
    add(
        "--shift",
        type=values.shift,
        metavar="MOVES",
        help="for gauges that are a day off: auto, keep, or days as A=1,B=-1@1961/1990",
    )
    add("--blanks", choices=choices.DRY_OR_MISSING, help="what days with no value are")
    add("--zero-runs", choices=choices.DRY_OR_MISSING, help="what very long runs of zeros are")
    add(
        "--drop-flags",
        type=values.flags,
        metavar="A,B",
        help="further flags whose values count as missing, or none",
    )
    add("--trace", type=float, metavar="X", help="the number that T or <31 counts as")
    add("--keep-codes", action="store_true", help="numbers such as -9999 are real")
    add("--repeated", choices=choices.REPEATED, help="which value a repeated date gets")


def when_option(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--when",
        type=values.when,
        metavar="A=X,B=Y",
        help="a date, or values of the fit's covariates; season=07-15",
    )


def target_options(command: argparse.ArgumentParser, required: bool) -> None:
    command.add_argument("fit", help="a file from fit --save")
    command.add_argument(
        "--record",
        metavar="FILE",
        help="data at --sites, to fit their margins to, laid out as for fit",
    )
    when_option(command)
    places = command.add_mutually_exclusive_group(required=required)
    places.add_argument(
        "--sites", metavar="FILE", help="the places, with any covariates of the fit"
    )
    places.add_argument("--grid", type=int, metavar="N", help="an N by N grid over the gauges")


def region_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("a file of polygons after --of").add_argument
    add("--named-by", metavar="PROPERTY", help="the property that names the regions")
    add("--layer", metavar="NAME", help="the layer of a GeoPackage that has several")
    add(
        "--areal-mean",
        choices=choices.AREAL_MEANS,
        help="that of the field, or by Thiessen weights (default: the field if gauges are few)",
    )


def periods_option(command: argparse.ArgumentParser, periods: list[int]) -> None:
    command.add_argument(
        "--periods",
        type=values.periods,
        nargs="+",
        action=values.Joined,
        default=periods,
        metavar="T,T",
        help=f"in years (default: {','.join(map(str, periods))})",
    )


def period_options(command: argparse.ArgumentParser, periods: list[int]) -> None:
    periods_option(command, periods)
    draws_options(command, choices.LEVEL_DRAWS)


def draws_options(command: argparse.ArgumentParser, n: int, what: str = "draws") -> None:
    add = command.add_argument
    add("-n", type=int, default=n, help=f"{what} (default: %(default)s)")
    add("--days-per-year", type=float, metavar="N", help="rows a year (default: from the dates)")


def year_options(command: argparse.ArgumentParser, years: int, draws: int | None = None) -> None:
    target_options(command, required=False)
    command.set_defaults(map=None)
    add = command.add_argument
    add("--years", "-n", type=int, default=years, metavar="N", help="(default: %(default)s)")
    add("--days-per-year", type=float, metavar="N", help="for a record with no dates")
    add(
        "--parameter-draws",
        type=int,
        default=draws,
        metavar="N",
        help=f"draws of the fit's errors, which share the years (default: {draws or 'none'})",
    )
    file_options(command)


#: The arguments of `event_set` that `event_rule_options` gives.
EVENT_RULE = "quantile", "levels", "at_least", "days", "gap", "longest"


def event_rule_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("what an event is").add_argument
    add("--quantile", type=float, help="of each place, the level to pass (default: 0.99)")
    add("--levels", type=values.by_station, metavar="X", help="or one number, or A=X,B=Y")
    add("--at-least", type=int, default=1, metavar="K", help="places that pass (default: 1)")
    add("--days", type=int, default=1, metavar="N", help=DAYS)
    add("--gap", type=int, default=2, metavar="N", help="quiet days that end it (default: 2)")
    add("--longest", type=int, metavar="N", help="cut longer events into parts of N days")
