"""The options of the commands of a design study. Nothing slow to import may be imported here."""

import argparse

from jaxpareto.cli import values
from jaxpareto.cli.options import (
    DAYS,
    QUANTITIES,
    draws_options,
    event_rule_options,
    period_options,
    periods_option,
    region_options,
    site_file_options,
    text_options,
    when_option,
    year_options,
)
from jaxpareto.common import choices

_DAMAGE = "the share that is lost at some intensities, such as 80=0,250=0.1"


def _fit_option(command: argparse.ArgumentParser) -> None:
    command.set_defaults(record=None, sites=None, grid=None, map=None)
    command.add_argument("fit", help="a file from fit --save")
    when_option(command)


def _of_option(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--of", default="mean", metavar="WHAT", help=f"{QUANTITIES} (default: mean)"
    )
    region_options(command)


def _weight_file_options(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("reading a file of weights")
    text_options(group)
    group.add_argument("--sheet", metavar="NAME", help="the Excel sheet")


def _table_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--output", "-o", metavar="FILE", help="also write the table here, as CSV")
    command.add_argument("--plot", metavar="FILE", help="draw it as PNG, PDF or SVG")


def _areal_options(command: argparse.ArgumentParser) -> None:
    _fit_option(command)
    add = command.add_argument
    areas = "in square km, or in the square of the unit of x and y"
    add("--areas", type=values.areas, required=True, metavar="A,A", help=areas)
    add("--around", metavar="WHERE", help="a station, or LON,LAT (default: the middle gauge)")
    add("--days", type=values.durations, default=[1], metavar="N,N", help=DAYS)
    period_options(command, [10, 100])
    _table_options(command)


def _past_options(command: argparse.ArgumentParser) -> None:
    _fit_option(command)
    _of_option(command)
    command.add_argument("--days", type=int, default=1, metavar="N", help=DAYS)
    command.add_argument("--count", type=int, default=10, help="of the storms (default: 10)")
    draws_options(command, 2 * choices.LEVEL_DRAWS)
    _table_options(command)
    _weight_file_options(command)


def _storm_options(command: argparse.ArgumentParser) -> None:
    _fit_option(command)
    _of_option(command)
    add = command.add_argument
    add_size = command.add_mutually_exclusive_group().add_argument
    add_size("--period", type=float, default=100, metavar="T", help="in years (default: 100)")
    add_size("--level", type=float, metavar="X", help="or the level itself")
    add("--days", type=int, default=1, metavar="N", help=DAYS)
    add_places = command.add_mutually_exclusive_group().add_argument
    add_places("--sites", metavar="FILE", help="the places, with any covariates of the fit")
    add_places("--grid", type=int, metavar="N", help="an N by N grid over the gauges")
    draws_options(command, 200, "storms")
    add("--output", "-o", metavar="FILE", help="all storms as NetCDF (.nc), or their table (.csv)")
    add("--plot", metavar="FILE", help="draw the typical storm as PNG, PDF or SVG")
    files = command.add_argument_group("reading --sites, or a file of weights")
    site_file_options(files)
    files.add_argument("--sheet", metavar="NAME", help="the Excel sheet with the weights")


def _loss_options(command: argparse.ArgumentParser) -> None:
    year_options(command, 10_000, 20)
    command.set_defaults(areal_mean=None)
    add = command.add_argument
    add("--damage", type=values.damage, required=True, metavar="X=S,X=S", help=_DAMAGE)
    exposure = (
        "the value at each place, as A=X,B=Y or a file; a polygon or mean spreads a value of 1"
    )
    add("--of", "--exposure", default="mean", metavar="WHAT", help=f"{exposure} (default: mean)")
    add("--named-by", metavar="PROPERTY", help="the property that names a polygon")
    add("--layer", metavar="NAME", help="the layer of a GeoPackage that has several")
    periods_option(command, [2, 10, 20, 50, 100, 200])
    _table_options(command)
    event_rule_options(command)


def _study_options(command: argparse.ArgumentParser) -> None:
    _fit_option(command)
    _of_option(command)
    add = command.add_argument
    add("--region", metavar="NAME", help="which one, if --of holds several")
    add("--output", "-o", metavar="FILE", help="the page (default: the fit's name and -study.html)")
    add("--workbook", metavar="FILE", help="the tables (default: the page's name, with .xlsx)")
    durations = "the durations (default: 1,3,7 for a fit with --persistence, and otherwise 1)"
    add("--days", type=values.durations, metavar="N,N", help=durations)
    period_options(command, [2, 5, 10, 20, 50, 100, 200])
    add("--areas", type=values.areas, metavar="A,A", help="(default: up to that of the basin)")
    add = command.add_argument_group("storms and losses").add_argument
    add("--period", type=float, default=100, metavar="T", help="of the design storm (default: 100)")
    add("--storm-days", type=int, metavar="N", help="(default: that of --days nearest to 3)")
    add("--count", type=int, default=10, help="of the past storms (default: 10)")
    add("--damage", type=values.damage, metavar="X=S,X=S", help=_DAMAGE)
    add("--exposure", metavar="WHAT", help="the value at each gauge, as A=X,B=Y or a file")
    add("--years", type=int, default=5000, metavar="N", help="to simulate (default: 5000)")
    add("--parameter-draws", type=int, default=20, metavar="N", help="of the fit (default: 20)")
    _weight_file_options(command)


#: What adds the options of each command, and the end of an example.
DESIGN_COMMANDS = {
    "areal-reduction": (_areal_options, "--areas 10,100,1000 --around T0001 --days 1,3"),
    "past-storms": (_past_options, "--of basin.geojson --days 3"),
    "design-storm": (_storm_options, "--of basin.geojson --days 3 --grid 30 -o storms.nc"),
    "losses": (_loss_options, "--exposure values.csv --damage 80=0,250=0.1"),
    "study": (_study_options, "--of basin.geojson"),
}
