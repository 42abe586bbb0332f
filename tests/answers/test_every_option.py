"""Every kind of fit, with every answer and option. An option changes the result as it should, or
the answer names it and says why it has no use."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from tests.support import COORDS, DRAWS, KEY, LIMIT, NAMED, approx, days, in_units

DATES, YEARS = pd.date_range("1990-01-01", "2009-12-31"), range(1801, 2001)
SITES = jp.Sites(COORDS, NAMED.names, covariates={"height": [1.0, 4, 2, 0, 3]})
PLACES = jp.Sites(COORDS[:3] + 4, list("abc"))
GAUGES_ONLY = {"model": "brown-resnick", "likelihood": "pairwise", "fixed": {"smoothness": 0.8}}
WARM, COOL, N = {"warming": 1.0}, {"warming": 0.0}, 2000

#: What each kind of fit has.
KINDS = {
    "plain": set(),
    "varying": {"varying"},
    "maxima": {"maxima"},
    "varying dependence": {"varying", "dependence"},
    "varying maxima": {"varying", "maxima", "surface"},
    "posterior": {"posterior"},
    "varying posterior": {"varying", "posterior"},
    "maxima posterior": {"maxima", "posterior"},
}


@functools.cache
def record(has):
    if "maxima" in has:
        z = np.asarray(jp.simulate_max_stable(KEY, LIMIT, SITES, DRAWS))[: len(YEARS)]
        x, years = pd.DataFrame(in_units(100 * z), YEARS, SITES.names), np.array(YEARS)
    else:
        x, years = (
            pd.DataFrame(in_units(days(2, len(DATES), LIMIT)), DATES, SITES.names),
            DATES.year,
        )
    warming = pd.Series(np.linspace(0, 1, len(set(years))), sorted(set(years)), name="warming")
    if "varying" in has:
        x += 8 * warming[years].to_numpy()[:, None]
    return x + 2 * SITES.covariates["height"] * ("surface" in has), warming


@functools.cache
def fitted(has):
    if "posterior" in has:
        run = {"num_samples": 40, "num_warmup": 20, "num_chains": 1, "max_tree_depth": 3}
        return jp.sample_posterior(KEY, fitted(has - {"posterior"}), **run)
    x, warming = record(has)
    options = GAUGES_ONLY | (
        {"varying": warming, "common_slopes": True} if "varying" in has else {}
    )
    options |= {"varying_dependence": True} if "dependence" in has else {}
    options |= {"surfaces": ["height"]} if "surface" in has else {}
    return (jp.fit_maxima if "maxima" in has else jp.fit)(x, SITES, **options)


def probability(fit, key=KEY, levels=50.0, **options):
    return jp.exceedance_probability(key, fit, levels, **{"n": N, "at_least": 2} | options)


def ratio(fit, key=KEY, levels=50.0, **options):
    options = {"n": N, "at_least": 2, "when": WARM, "against": COOL} | options
    return jp.risk_ratio(key, fit, levels, **options)


def levels(fit, key=KEY, periods=20, **options):
    return jp.return_level(key, fit, periods, **{"n": N, "of": "max"} | options).iloc[0]


def mapped(fit, key=KEY, periods=20, **options):
    grid = PLACES.with_covariates({"height": [1.0, 2.0, 3.0]})
    found = jp.return_level_map(key, fit, periods, grid, **{"n": N} | options)
    return found[["level", "lower", "upper"]].isel(period=0, site=0).to_dataarray().to_series()


def factors(fit, key=KEY, periods=20, areas=2000, **options):
    return jp.areal_reduction(key, fit, periods, areas, **{"n": N} | options).iloc[0, :3]


def past(fit, key=KEY, **options):
    table = jp.past_storms(key, fit, **{"n": N, "of": "max", "count": 1} | options)
    return table.iloc[0][["period", "value", "lower", "upper"]]


def storms(fit, key=KEY, periods=20, n=N, **options):
    storm = jp.design_storm(key, fit, periods, **{"n": n // 100, "of": "max"} | options)
    return pd.DataFrame(storm.values[:, 0])


def losses(fit, key=KEY, periods=5, parameter_draws=5, **options):
    events = jp.event_set(key, fit, 100, parameter_draws=parameter_draws, **options)
    return events.losses("max", periods).iloc[0]


def events(fit, key=KEY, n=N, **options):
    return jp.simulate_events(key, fit, n, **options)


def prediction(fit, key=KEY, n=200, **options):
    given = {"a": 60.0, "b": 55.0, "c": 5.0, "d": 50.0}
    return pd.DataFrame(jp.predict(key, fit, given, **{"sites": PLACES, "n": n} | options).samples)


def counts(fit, key=KEY, **options):
    return jp.exceedance_counts(key, fit, **options)


def size(answer):
    """One number that rises with the extremes."""
    return (
        answer.get("probability", answer.iloc[0]) if answer.ndim == 1 else answer.to_numpy().mean()
    )


def differs(new, old):
    return new.shape != old.shape or not np.array_equal(new, old)


def rises(new, old):
    return size(new) > size(old)


def falls(new, old):
    return size(new) < size(old)


def more_draws(new, old):
    if "error" in new:
        return new["error"] < 0.8 * old["error"]
    return differs(new, old) if new.ndim == 1 else len(new) in (8 * N, 8 * N // 100)


def other_year(new, old):
    if "level" in new or new.ndim == 2:
        return falls(new, old)
    if "value" in new:
        return rises(new, old)
    if "factor" in new:
        return differs(new, old)
    return new["return_period_years"] == approx(old["return_period_years"] * 365.25 / 92, rel=1e-3)


COUNTED, FIELDS = [probability, ratio], [events, prediction]
MEANS = [*COUNTED, levels]
DESIGN = [factors, past, storms, losses]
HEIGHTS = pd.DataFrame({"height": [9.0, 9.0, 9.0]}, PLACES.names)

#: The answers that take each option, its value, its effect, and which fits have a use for it.
OPTIONS = {
    "key": (
        [*MEANS, *FIELDS, counts, mapped, *DESIGN],
        jax.random.key(1),
        differs,
        lambda has: True,
    ),
    "n": ([*MEANS, *FIELDS, mapped, factors, past, storms], 8 * N, more_draws, lambda has: True),
    "levels": (COUNTED, 60.0, falls, lambda has: True),
    "at_least": (COUNTED, 3, falls, lambda has: True),
    "of": ([*MEANS, past, storms], "mean", differs, lambda has: "maxima" not in has),
    "periods": ([levels, mapped, storms, losses], 50, rises, lambda has: True),
    "days": ([*MEANS, mapped, *DESIGN], 3, None, lambda has: False),
    "sites": (
        [*MEANS, *FIELDS, storms, losses],
        jp.Sites(COORDS[:3] / 3),
        differs,
        lambda has: True,
    ),
    "record": (MEANS + FIELDS, None, rises, lambda has: "maxima" not in has),
    "covariates": ([*MEANS, *FIELDS, storms], HEIGHTS, rises, lambda has: "surface" in has),
    "when": (
        [*MEANS, *FIELDS, mapped, *DESIGN],
        {"warming": 0.9},
        differs,
        lambda has: "varying" in has,
    ),
    "against": ([ratio], {"warming": 0.5}, lambda a, b: a["ratio"] < b["ratio"], lambda has: True),
    "parameter_draws": (
        [*MEANS, *FIELDS, past, losses],
        3,
        differs,
        lambda has: "posterior" in has,
    ),
    "days_per_year": (
        [probability, levels, mapped, factors, past, storms],
        92,
        other_year,
        lambda has: "maxima" not in has,
    ),
    "areas": ([factors], 4000, falls, lambda has: True),
    "around": ([factors], "d", differs, lambda has: True),
    "risk": ([events], "min", rises, lambda has: "maxima" not in has),
    "censored": ([prediction], False, differs, lambda has: True),
    "joint": ([prediction], False, differs, lambda has: True),
    "replicates": ([counts], 50, differs, lambda has: True),
    "quantiles": ([counts], [0.97], differs, lambda has: True),
}

CELLS = [
    pytest.param(
        frozenset(has),
        answer,
        name,
        id=f"{kind}-{answer.__name__}-{name}",
        marks=[pytest.mark.slow] * (kind != "plain"),
    )
    for kind, has in KINDS.items()
    for name, (answers, *_) in OPTIONS.items()
    for answer in answers
]


@functools.cache
def usual(has, answer, elsewhere):
    """The options that a cell starts from, and the answer with those."""
    options = {"sites": PLACES} if elsewhere else {}
    if elsewhere and "surface" in has:
        options["covariates"] = 0 * HEIGHTS
    return options, answer(fitted(has), **options)


@pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning", "ignore:.*simulation error")
@pytest.mark.filterwarnings("ignore:days_per_year is 92")
@pytest.mark.parametrize(("has", "answer", "name"), CELLS)
def test_an_option_has_its_effect_or_is_refused_by_name(has, answer, name):
    (_, value, effect, has_use), fit = OPTIONS[name], fitted(has)
    if name == "record":
        value = record(has)[0][list("abc")] + 6
    extra = {"at_least": 1} if name == "of" and answer in COUNTED else {}
    if "maxima" in has and answer in (prediction, counts, factors, storms, losses):
        with pytest.raises(ValueError, match="block maxima"):
            answer(fit, **{name: value})
        return
    if "varying" not in has and answer is ratio:
        refusals = f"with varying=|{name} is (not used|3)|block maxima cannot"
        with pytest.raises((ValueError, UserWarning), match=refusals):
            answer(fit, **{"sites": PLACES, name: value}, **extra)
        return
    options, before = usual(has, answer, name in ("sites", "record", "covariates"))
    options = options | {name: value} | extra
    if has_use(has) or (answer is losses and name == "parameter_draws"):
        assert effect(answer(fit, **options), before)
        return
    with pytest.raises((ValueError, UserWarning), match=name):
        answer(fit, **options)
