"""The commands and their options. Nothing that is slow to import may be imported here."""

import argparse
import functools
from typing import NoReturn

from jaxpareto import __version__
from jaxpareto.cli import values
from jaxpareto.cli.design_arguments import DESIGN_COMMANDS
from jaxpareto.cli.options import (
    DAYS,
    QUANTITIES,
    event_rule_options,
    file_options,
    period_options,
    region_options,
    site_file_options,
    target_options,
    when_option,
    year_options,
)
from jaxpareto.common import choices

#: The module that has each command's function, and its help.
_COMMANDS = {
    "demo": ("fitting", "Fit three models to the Irish wind data, and give a return level."),
    "fit": ("fitting", "Fit a model to daily values at stations, or to their yearly maxima."),
    "simulate": ("commands", "Simulate extreme events from a saved fit, in the data's units."),
    "predict": ("commands", "Predict at new places from what the gauges saw on a day."),
    "probability": ("commands", "Give the probability and return period of a joint extreme."),
    "return-level": ("levels", "Give the return levels of a basin's rain or another quantity."),
    "map": ("maps", "Map return levels between the gauges, with their intervals."),
    "years": ("storms", "Simulate every day of many years from a saved fit."),
    "events": ("storms", "Make an event set from a saved fit, as NetCDF, or for CLIMADA or Oasis."),
    "areal-reduction": ("design", "Give the factors from the levels of a point to those of areas."),
    "past-storms": ("design", "List the worst storms on record, with their return periods."),
    "design-storm": ("design", "Draw storms in which a quantity has its return level."),
    "losses": ("design", "Give the average yearly loss and the loss curves of a portfolio."),
    "study": ("study", "Write a design study of a basin, as an HTML page and a workbook."),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"jaxpareto: error: {message} (see {self.prog} --help)\n")


def _command(group: argparse._SubParsersAction, name: str, example: str) -> argparse.ArgumentParser:
    module, summary = _COMMANDS[name]
    command = group.add_parser(
        name, help=summary, description=summary, epilog=f"example: {example}"
    )
    command.set_defaults(module=module, command=name)
    command.add_argument("--json", action="store_true", help="print JSON in place of a table")
    command.add_argument("--seed", type=int, default=0, help="for all randomness (default: 0)")
    command.add_argument("--quiet", action="store_true", help="show no progress")
    command.add_argument(
        "--no-cache", action="store_true", help="do not keep compiled code on disk"
    )
    return command


def _fit_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "values",
        nargs="+",
        help="files, a folder or a pattern: CSV, Excel, Parquet, NetCDF or a weather service's",
    )
    add("--sites", metavar="FILE", help="station names with lon and lat, or x and y")
    add("--save", metavar="FILE", help="save the fit, for simulate and predict")
    add("--report", metavar="FILE", help="write one HTML page with tables and figures")
    add("--units", default="", help="of the values, for labels: mm, say")
    add = command.add_argument_group("the model").add_argument
    add(
        "--quantile",
        type=values.quantile,
        default=choices.QUANTILE,
        help="of each site, the threshold, or auto (default: %(default)s; auto with --model auto)",
    )
    add(
        "--tail",
        choices=choices.TAILS,
        default="upper",
        help="lower for cold, low flow or still wind (default: %(default)s)",
    )
    add(
        "--model",
        choices=(choices.AUTO, *choices.MODELS),
        help="auto chooses by held-out years (default: extremal-t)",
    )
    add(
        "--compare", action="store_true", help="fit the other models too, and set them side by side"
    )
    add("--correlation", choices=choices.CORRELATIONS, help="(default: stable)")
    add("--nugget", action="store_true", help="allow a jump at distance zero")
    add("--anisotropic", action="store_true", help="let the range depend on direction")
    add_switch = functools.partial(add, action=argparse.BooleanOptionalAction)
    add_switch("--warp", help="let dependence differ from place to place (default: with auto)")
    add_switch("--shrink-shapes", help="let the tails borrow strength (default: with auto)")
    add_switch("--persistence", help="let storms last, for --days (default: with auto)")
    add_switch("--calibrate", help="correct the fit by the record's totals (default: with auto)")
    add(
        "--fix",
        type=values.assignment,
        action="append",
        metavar="NAME=NUMBER",
        help="hold a parameter",
    )
    add(
        "--margins",
        choices=(*choices.MARGINS, "gev"),
        default=choices.Unsaid("ranks"),
        help="(default: %(default)s; gev for maxima)",
    )
    add(
        "--covariates",
        type=values.names,
        metavar="A,B",
        help="columns of the sites to krige the margins with, or none (default: chosen by auto)",
    )
    add(
        "--resolution",
        type=values.resolution,
        default="auto",
        metavar="STEP",
        help="of the records, or A=STEP,B=STEP; 0 if exact (default: detected)",
    )
    add = command.add_argument_group("seasons, trends and terrain").add_argument
    add(
        "--varying",
        type=values.names,
        metavar="A,B",
        help="season, trend, files of covariates by day or year, or none",
    )
    add_some = functools.partial(
        add, type=values.names, nargs="?", const=True, default=False, metavar="A,B"
    )
    add_some("--common-slopes", help="all sites share their slopes, or those in A and B")
    add("--varying-shape", action="store_true", help="the shape varies too")
    add_some("--varying-dependence", help="the range varies too, or the parameters A and B")
    add(
        "--range-covariates",
        type=values.names,
        metavar="A,B",
        help="columns of the sites that the range changes with",
    )
    add = command.add_argument_group("block maxima").add_argument
    add(
        "--maxima",
        action="store_true",
        help="fit a max-stable process to yearly maxima, given or taken",
    )
    add(
        "--surfaces",
        type=values.names,
        metavar="A,B",
        help="columns of the sites, for GEV trend surfaces",
    )
    add("--common-shape", action="store_true", help="one GEV shape for all sites")
    add(
        "--min-share",
        type=float,
        metavar="P",
        help="of a block's days that need a value (default: 0.9)",
    )
    add = command.add_argument_group("the estimator").add_argument
    add(
        "--likelihood",
        choices=(*choices.LIKELIHOODS, "stephenson-tawn"),
        default=choices.Unsaid("censored"),
        help="(default: %(default)s; pairwise for maxima)",
    )
    add(
        "--counts",
        choices=choices.COUNTS,
        help="conditional if only events are given",
    )
    add(
        "--max-steps",
        type=int,
        default=choices.MAX_STEPS,
        metavar="N",
        help="of the search (default: %(default)s)",
    )
    add("--block-size", type=int, metavar="N", help="sites in a block (default: 10)")
    add("--neighbours", type=int, metavar="N", help="of a site, for vecchia (default: 8)")
    add("--max-distance", type=float, metavar="H", help="of the pairs in a pairwise likelihood")
    add(
        "--standard-errors",
        choices=choices.STANDARD_ERRORS,
        default="full",
        help="(default: full, with the error of the margins)",
    )
    add(
        "--hessian",
        choices=choices.HESSIANS,
        default="auto",
        help="how the standard errors get their second derivatives (default: the quicker way)",
    )
    add("--bootstrap", type=int, metavar="N", help="also refit N resamples of blocks of days")
    add("--cluster", choices=("year", "month"), help="standard errors that allow dependent days")
    add("--months", type=values.months, metavar="M,M", help="keep these months, such as 6,7,8")
    add(
        "--decluster",
        type=int,
        metavar="DAYS",
        help="keep each run's peak; DAYS quiet days end a run",
    )
    file_options(command)


def _draw_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("-n", type=int, default=1000, help="draws (default: 1000)")
    command.add_argument(
        "--output", "-o", metavar="FILE", help="write the CSV here, not to the screen"
    )
    command.add_argument("--map", metavar="FILE", help="draw a map as PNG, PDF or SVG")


def _map_options(command: argparse.ArgumentParser) -> None:
    command.set_defaults(record=None, map=None)
    add = command.add_argument
    add("fit", help="a file from fit --save")
    add_cells = command.add_mutually_exclusive_group(required=True).add_argument
    add_cells("--terrain", metavar="FILE", help="a GeoTIFF or NetCDF grid, with any covariates")
    add_cells("--grid", type=int, metavar="N", help="an N by N grid over the gauges")
    add_cells("--sites", metavar="FILE", help="the places, with any covariates of the fit")
    add("--region", metavar="FILE", help="polygons, outside which the map is empty")
    add("--layer", metavar="NAME", help="the layer of a GeoPackage that has several")
    add("--days", type=values.durations, default=[1], metavar="N,N", help=DAYS)
    when_option(command)
    period_options(command, [10, 100])
    add("--output", "-o", metavar="FILE", help="NetCDF (.nc), GeoTIFF (.tif) or a table (.csv)")
    add("--plot", metavar="FILE", help="draw the levels and their uncertainty as PNG, PDF or SVG")
    site_file_options(command.add_argument_group("reading --sites"))


def _level_options(command: argparse.ArgumentParser) -> None:
    target_options(command, required=False)
    add = command.add_argument
    add("--of", default="mean", metavar="WHAT", help=f"{QUANTITIES} (default: mean)")
    add("--days", type=values.durations, default=1, metavar="N,N", help=DAYS)
    period_options(command, [2, 10, 20, 50, 100])
    add("--output", "-o", metavar="FILE", help="also write the table here, as CSV")
    add("--plot", metavar="FILE", help="draw the curves as PNG, PDF or SVG")
    add("--map", metavar="FILE", help="draw the regions' levels at the longest period")
    region_options(command)
    file_options(command)


def _layout_option(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--layout",
        choices=("time",),
        help="time writes a series of dates, which CDO and other programs open",
    )


def _event_options(command: argparse.ArgumentParser) -> None:
    year_options(command, 10_000)
    _layout_option(command)
    add = command.add_argument_group("where the events go").add_argument
    add("--output", "-o", metavar="FILE", help="NetCDF (.nc) or a table (.csv)")
    add("--climada", metavar="FILE", help="a CLIMADA hazard, as HDF5")
    add("--hazard", metavar="TYPE", help="its type, such as WS (default: RF)")
    add("--oasis", metavar="FOLDER", help="the hazard files of an Oasis model")
    add(
        "--bins",
        type=values.bins,
        help="its intensity bins: 0,10,50 or 0:400:5 (default: the folder's own, or 50 bins)",
    )
    event_rule_options(command)


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="jaxpareto", description="Fit and simulate models of spatial extremes.")
    top.add_argument("--version", action="version", version=f"jaxpareto {__version__}")
    group = top.add_subparsers(title="commands", required=True, metavar="COMMAND")
    _command(group, "demo", "jaxpareto demo")
    _fit_options(
        _command(group, "fit", "jaxpareto fit rain.csv --sites gauges.csv --save rain.fit")
    )

    simulate = _command(group, "simulate", "jaxpareto simulate rain.fit -n 10000 -o events.csv")
    target_options(simulate, required=False)
    _draw_options(simulate)
    help_risk = "events in which some site, every site, or the mean exceeds (default: max)"
    simulate.add_argument("--risk", choices=("max", "min", "mean"), default="max", help=help_risk)
    file_options(simulate)

    example = "jaxpareto predict rain.fit --date 1997-07-28 --grid 60 --map storm.png"
    predict = _command(group, "predict", example)
    target_options(predict, required=True)
    _draw_options(predict)
    predict.add_argument("--date", help="the day, as 2001-12-31, in the fit's data or in --given")
    predict.add_argument(
        "--given", metavar="FILE", help="other days at the gauges, laid out as for fit"
    )
    file_options(predict)

    example = "jaxpareto probability rain.fit --levels 40 --at-least 3"
    probability = _command(group, "probability", example)
    target_options(probability, required=False)
    add = probability.add_argument
    add_level = probability.add_mutually_exclusive_group(required=True).add_argument
    add_level("--date", help="with --of, take the level from the storm of this day on record")
    add_level(
        "--levels",
        type=values.by_station,
        metavar="X",
        help="in the data's units: one number, or A=X,B=Y for some stations",
    )
    add(
        "--at-least",
        type=int,
        default=1,
        metavar="K",
        help="places above their levels (default: 1)",
    )
    add("--of", metavar="WHAT", help=f"one quantity, in place of --at-least: {QUANTITIES}")
    add("--days", type=int, default=1, metavar="N", help=DAYS)
    add(
        "--against",
        type=values.when,
        metavar="A=X,B=Y",
        help="give the risk ratio of --when to this",
    )
    add("-n", type=int, default=100_000, help="draws (default: 100000)")
    add("--days-per-year", type=float, metavar="N", help="rows a year (default: from the dates)")
    region_options(probability)
    file_options(probability)
    probability.set_defaults(output=None, map=None)
    _level_options(
        _command(
            group,
            "return-level",
            "jaxpareto return-level rain.fit --of basin.geojson --periods 10,100",
        )
    )
    example = "jaxpareto map rain.fit --terrain dem.tif --days 1,3 -o levels.tif --plot levels.png"
    _map_options(_command(group, "map", example))
    years = _command(group, "years", "jaxpareto years rain.fit --years 1000 -o years.nc")
    year_options(years, 1000)
    _layout_option(years)
    formats = "a name that ends in .nc, .parquet, .csv or .csv.gz"
    years.add_argument("--output", "-o", required=True, metavar="FILE", help=formats)
    example = "jaxpareto events rain.fit --years 10000 --days 3 --climada rain.h5"
    _event_options(_command(group, "events", example))
    for name, (add_options, example) in DESIGN_COMMANDS.items():
        add_options(_command(group, name, f"jaxpareto {name} rain.fit {example}"))
    return top
