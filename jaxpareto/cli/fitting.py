"""The commands that fit."""

import contextlib
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import jax
import pandas as pd

from jaxpareto.answers.levels import return_level
from jaxpareto.answers.question import rows_of
from jaxpareto.cli.comparing import MODELS, Comparison
from jaxpareto.cli.describing import describe, describe_each, print_json
from jaxpareto.cli.inputs import check_outputs, check_suffix, note, read
from jaxpareto.common.checks import check_count
from jaxpareto.common.choices import Unsaid
from jaxpareto.common.types import Key
from jaxpareto.coordinates.covariates import BUILT_IN
from jaxpareto.fitting.bootstrap import Bootstrap, bootstrap
from jaxpareto.fitting.maxima import fit_maxima
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.fitting.settings import Settings
from jaxpareto.inference.comparison import compare
from jaxpareto.inference.result import FitResult
from jaxpareto.io import datasets
from jaxpareto.io.files import paths_of
from jaxpareto.io.maxima import MIN_SHARE, as_maxima
from jaxpareto.io.reading import read_data
from jaxpareto.io.saving import save_fit
from jaxpareto.io.station_data import StationData
from jaxpareto.io.writing import replacing
from jaxpareto.workflow import daily
from jaxpareto.workflow.auto import chosen


def demo(options: Namespace) -> int:
    """Fit three models to the Irish wind data, compare them, and give a return level."""
    wind, fits = datasets.irish_wind(), {}
    if not options.json:
        print(
            "Daily wind speed at 12 Irish stations, 1961-1978 (Haslett and Raftery, 1989)\n",
            flush=True,
        )
    for family in MODELS:
        note(options, f"Fitting the {family} model")
        key, progress = jax.random.key(options.seed), False if options.quiet else None
        fits[family] = daily.fit(wind, model=family, key=key, progress=progress)
        if not options.json:
            print(fits[family], end="\n\n", flush=True)
    comparison = Comparison.of(fits, key)
    levels = return_level(key, fits[MODELS[-1]], [2, 10, 100], of="mean")
    if options.json:
        content = describe_each(comparison)
        content[MODELS[-1]]["return_levels"] = levels.reset_index().to_dict("records")
        print_json(content)
        return 0
    check = levels.attrs["problems"] or ["The two agree within their 95% intervals."]
    print(
        f"{comparison}\n",
        "The mean wind of all stations, in knots, that a year passes once in so many years.",
        f"The {MODELS[-1]} model is checked by a direct fit to the mean's own series.",
        levels.drop(columns="error").round(1).to_string(),
        *check,
        sep="\n",
    )
    return 0


def _covariates(options: Namespace) -> list | None:
    """The names and the tables of `--varying`."""
    names = [
        "encoding",
        "decimal",
        "dayfirst",
        "calendar",
        "na_values",
        "keep_codes",
        "repeated",
        "trace",
    ]

    def table(path: str) -> pd.DataFrame:
        given = {name: getattr(options, name) for name in names}
        data = read_data(path, shift="keep", blanks="missing", zero_runs="dry", **given)
        if data.empty:
            raise ValueError(f"The covariate {data.empty[0]!r} in {path} has no values.")
        return data.values

    if options.varying == ["none"]:
        return None
    return options.varying and [one if one in BUILT_IN else table(one) for one in options.varying]


def _site_covariates(options: Namespace) -> list[str] | None:
    return [] if options.covariates == ["none"] else options.covariates


def _refuse_unused(options: Namespace) -> None:
    daily = ("decluster", "cluster", "counts", "block_size", "neighbours")
    names = (
        (*daily, "varying_dependence", "persistence", "calibrate")
        if options.maxima
        else ("surfaces", "common_shape", "min_share")
    )
    given = [name for name in names if getattr(options, name) not in (None, False)]
    if options.maxima and options.quantile != Settings.quantile:
        given.append("quantile")
    if given:
        reason = "has no meaning for block maxima" if options.maxima else "needs --maxima"
        raise ValueError(f"--{given[0].replace('_', '-')} {reason}.")


def _write_report(options: Namespace, page: Callable[[str], str]) -> None:
    name = Path(options.values[0]).name
    text = page(f"{name} and others" if len(options.values) > 1 else name)
    with replacing(options.report) as file:
        file.write(text.encode())


def _fit_maxima(options: Namespace, data: StationData) -> int:
    key, progress = jax.random.key(options.seed), False if options.quiet else None
    share = MIN_SHARE if options.min_share is None else options.min_share
    maxima, first = (
        as_maxima(data, None, options.months, share, options.tail),
        options.model or "extremal-t",
    )
    if not options.quiet and maxima is not data:
        extremes = "maxima" if options.tail == "upper" else "minima"
        print(
            f"Took the {extremes} of {len(maxima.values)} years.",
            *maxima.notes[len(data.notes) :],
            file=sys.stderr,
        )

    def fitted(model: str) -> FitResult:
        return fit_maxima(
            maxima,
            tail=options.tail,
            model=model,
            margins="gev" if isinstance(options.margins, Unsaid) else options.margins,
            correlation=options.correlation if model != "brown-resnick" or model == first else None,
            nugget=options.nugget,
            anisotropic=options.anisotropic,
            warp=bool(options.warp),
            shrink_shapes=bool(options.shrink_shapes),
            range_covariates=options.range_covariates
            if model != "brown-resnick" or model == first
            else None,
            likelihood="pairwise" if isinstance(options.likelihood, Unsaid) else options.likelihood,
            max_distance=options.max_distance,
            common_shape=options.common_shape,
            surfaces=options.surfaces,
            covariates=_site_covariates(options) or None,
            resolution=options.resolution,
            varying=_covariates(options),
            common_slopes=options.common_slopes,
            varying_shape=options.varying_shape,
            standard_errors=options.standard_errors,
            fixed={k: v for k, v in options.fix or () if k != "alpha" or model == first},
            max_steps=options.max_steps,
            hessian=options.hessian,
            key=key,
            progress=progress,
        )

    result = fitted(first)
    content, resampled = _deliver(options, result, key, progress)
    models = ("extremal-t", "schlather", "brown-resnick") if options.compare else ()
    others = {name: fitted(name) for name in models if name != first}
    if options.json:
        each = {name: describe(one) for name, one in ({first: result} | others).items()}
        print_json(content | ({"comparison": each} if others else {}))
    elif others:
        print(f"\n{compare({first: result} | others).to_string(float_format='{:.1f}'.format)}")
    if options.report:
        from jaxpareto.cli.maxima_report import MaximaReport  # imports matplotlib

        _write_report(
            options, MaximaReport(result, data.units, key, resampled, [*others.values()]).page
        )
    return 0 if result.converged else 3


def _deliver(
    options: Namespace, result: FitResult, key: Key, progress: bool | None
) -> tuple[dict, Bootstrap | None]:
    """Print and save a fit, and then resample it if asked. Also returns its JSON."""
    if not options.json:
        print(result, flush=True)
        if result.selection is not None:
            table = result.selection.drop(columns="problem")
            print(f"\n{table.to_string(float_format='{:.4g}'.format)}", flush=True)
    if options.save:
        with contextlib.suppress(ValueError):  # an answer that needs the check will say why
            rows_of(FittedProcess.of(result)).problems()
        save_fit(result, options.save)
    if options.bootstrap is None:
        return describe(result), None
    note(options, "Resampling")
    resampled = bootstrap(key, result, options.bootstrap, method="days", progress=progress)
    if not options.json:
        print(f"\n{resampled}", flush=True)
    return describe(result) | {"bootstrap": resampled.table().to_dict("index")}, resampled


def fit(options: Namespace) -> int:
    """Fit a model to daily values at stations, or to their yearly maxima."""
    inputs = [*map(str, paths_of(options.values)), options.sites, *(options.varying or ())]
    check_outputs([options.save, options.report], inputs)
    check_suffix("--save", options.save, "a saved fit", ".fit", ".zip")
    check_suffix("--report", options.report, "HTML", ".html", ".htm")
    _refuse_unused(options)
    if options.bootstrap is not None:
        check_count("--bootstrap", options.bootstrap, 2)
    data = read(options, options.values, options.sites, options.units)
    if not data.sites.located and len(data.sites) > 10:
        raise ValueError(
            "Give the stations' coordinates with --sites. Without them every pair has its own "
            "correlation, which this command fits for up to 10 stations."
        )
    if not options.quiet:
        print(data.summary(), file=sys.stderr, flush=True)
    note(options, "Fitting")
    if options.maxima:
        return _fit_maxima(options, data)
    settings = Settings.of(
        options.quantile,
        tail=options.tail,
        model=options.model,
        correlation=options.correlation,
        nugget=options.nugget,
        anisotropic=options.anisotropic,
        warp=options.warp,
        shrink_shapes=options.shrink_shapes,
        persistence=options.persistence,
        calibrate=options.calibrate,
        likelihood=options.likelihood,
        margins=str(options.margins),
        covariates=_site_covariates(options),
        resolution=options.resolution,
        varying=False if options.varying == ["none"] else _covariates(options),
        common_slopes=options.common_slopes,
        varying_shape=options.varying_shape,
        varying_dependence=options.varying_dependence,
        range_covariates=options.range_covariates,
        standard_errors=options.standard_errors,
        fixed=dict(options.fix or ()),
        cluster=options.cluster,
        months=options.months,
        decluster=options.decluster,
        max_steps=options.max_steps,
        hessian=options.hessian,
        counts=options.counts,
        block_size=options.block_size,
        neighbours=options.neighbours,
        max_distance=options.max_distance,
    )
    key, progress = jax.random.key(options.seed), False if options.quiet else None
    choice = chosen(data, None, settings, key, progress)
    result, settings = daily.fit_with(data, None, choice, key, progress), choice.settings
    content, resampled = _deliver(options, result, key, progress)
    comparison = None
    if options.compare:
        note(options, "Fitting the other models")
        comparison = Comparison.beside(result, data, settings, key, progress)
        content["comparison"] = describe_each(comparison)
    if options.json:
        print_json(content)
    elif comparison:
        print(f"\n{comparison}", flush=True)
    if options.report:
        from jaxpareto.cli.report import Report  # imports matplotlib

        note(options, "Starting the report")
        _write_report(
            options, Report(result, data, settings, key, progress, resampled, comparison).page
        )
    return 0 if result.converged else 3
