"""The commands that simulate whole years."""

import sys
from argparse import Namespace
from pathlib import Path

import jax
import pandas as pd

from jaxpareto.answers.event_sets import event_set
from jaxpareto.answers.years import simulate_years
from jaxpareto.cli.answering import open_fit
from jaxpareto.cli.describing import print_json
from jaxpareto.cli.inputs import check_outputs, check_suffix
from jaxpareto.cli.options import EVENT_RULE
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.io.hdf5_writing import hdf5_libraries
from jaxpareto.io.loss_models import HAZARD, OASIS_FILES, check_climada
from jaxpareto.io.oasis_folders import bins_for
from jaxpareto.io.simulated_dates import check_layout
from jaxpareto.io.writing import as_csv, check_folder, replacing


def _shared(options: Namespace) -> dict:
    progress = False if options.quiet else None
    shared = {"when": options.when, "days_per_year": options.days_per_year, "progress": progress}
    if options.parameter_draws is not None:
        shared["parameter_draws"] = options.parameter_draws
    return shared


def years(options: Namespace) -> int:
    """Simulate every day of many years from a saved fit, in the data's units."""
    result, sites, there = open_fit(options, daily=True)
    key, there = jax.random.key(options.seed), there | _shared(options)
    there |= {"path": options.output, "layout": options.layout}
    simulate_years(key, result, options.years, sites=sites, **there)
    places = len(sites or result.sites)
    if options.json:
        print_json({"years": options.years, "places": places, "files": [options.output]})
    elif not options.quiet:
        print(f"Wrote {options.years} years at {places} places to {options.output}.")
    return 0


def _event_files(options: Namespace) -> list[str]:
    """Those that will be written. Whatever would stop that is refused before any work."""
    for flag, owner in ("hazard", "climada"), ("bins", "oasis"):
        if getattr(options, flag) is not None and not getattr(options, owner):
            raise ValueError(f"--{flag} is for --{owner}. Give that too, or leave it out.")
    files = [name for name in (options.output, options.climada) if name]
    if not files and not options.oasis:
        raise ValueError("Say where the events go, with --output, --climada or --oasis.")
    if options.output and Path(options.output).suffix.lower() not in (".nc", ".csv"):
        raise ValueError("The name after --output must end in .nc or .csv.")
    check_suffix("--climada", options.climada, "HDF5", ".h5", ".hdf5")
    if options.output and options.output.lower().endswith(".nc"):
        hdf5_libraries("Writing NetCDF")
    elif options.layout is not None:
        raise ValueError(
            "--layout is for a NetCDF file of events. Give --output with a name that ends in .nc, "
            "or leave it out."
        )
    own = [str(Path(options.oasis) / name) for name in OASIS_FILES] if options.oasis else []
    if options.oasis:
        bins_for(check_folder(options.oasis), options.bins)
    there = own if own and Path(options.oasis).is_dir() else [options.oasis]
    check_outputs([*files, *there], [options.fit, options.sites, options.record])
    return files + own


def events(options: Namespace) -> int:
    """Make an event set from a saved fit, as NetCDF, or for CLIMADA or Oasis."""
    files, (result, sites, there) = _event_files(options), open_fit(options, daily=True)
    check_layout(options.layout, has_dates=FittedProcess.of(result).data.dates is not None)
    if options.climada:
        check_climada(sites or result.sites, hazard := options.hazard or HAZARD)
    there |= _shared(options) | {name: getattr(options, name) for name in EVENT_RULE}
    found = event_set(jax.random.key(options.seed), result, options.years, sites=sites, **there)
    if options.oasis:  # first, as only now can its bins be found too narrow
        found.to_oasis(options.oasis, options.bins, progress=there["progress"])
    if options.climada:
        found.to_climada(options.climada, hazard)
    if options.output and options.output.lower().endswith(".nc"):
        found.to_netcdf(options.output, layout=options.layout)
    elif options.output:
        with replacing(options.output) as file:
            file.write(as_csv(pd.concat([found.table, found.intensity], axis=1)).encode())
    if options.json:
        facts = {"events": len(found.table), "years": found.years, "rule": found.rule}
        print_json(facts | {"levels": found.levels.to_dict(), "files": files})
    elif not options.quiet:
        sys.stdout.write(f"{found}\nWrote {', '.join(files)}.\n")
    return 0
