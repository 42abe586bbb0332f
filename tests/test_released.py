"""What has been released keeps working. data/released.json only ever gains entries."""

import importlib

import pytest

from jaxpareto.fitting.settings import Settings
from tests.released import describe
from tests.support import reference


def accepts(new, old):
    """Whether every call that suits the `old` arguments means the same with the `new` ones."""
    by_name, names = {entry[0]: entry for entry in new}, [entry[0] for entry in old]
    for place, (name, kind, default) in enumerate(old):
        if kind == "VAR_KEYWORD":
            continue  # test_every_released_option_is_taken goes through those
        if name not in by_name or (kind != "KEYWORD_ONLY" and new[place][:2] != [name, kind]):
            return False
        if default is not None and by_name[name][2] != default:
            return False
    return all(name in names or default or kind.startswith("VAR") for name, kind, default in new)


def is_kept(new, old):
    if isinstance(old, dict):
        takes_as_many = new["nargs"] == old["nargs"] or (old["nargs"], new["nargs"]) == (None, "+")
        same = takes_as_many and new["default"] == old["default"]
        return (
            same
            and set(old["choices"]) <= set(new["choices"])
            and new["required"] <= old["required"]
        )
    return old is None or (new is not None and accepts(new, old))


def test_released_names_arguments_and_flags_are_kept():
    now = describe()
    broken = [
        name
        for name, old in reference("released").items()
        if name not in now or not is_kept(now[name], old)
    ]
    assert broken == []


def test_the_check_sees_a_break():
    old = [["x", "POSITIONAL_OR_KEYWORD", None], ["n", "KEYWORD_ONLY", "1"]]
    assert accepts([*old, ["more", "KEYWORD_ONLY", "None"]], old)
    assert not accepts([*old, ["more", "KEYWORD_ONLY", None]], old)
    assert not accepts([old[0], ["n", "KEYWORD_ONLY", "2"]], old)
    assert not accepts([["y", *old[0][1:]], old[1]], old)
    assert not accepts(old[:1], old)


FIT = "model correlation nugget anisotropic likelihood margins covariates"
FIT += " fixed cluster months decluster mesh"
SEARCH = "max_steps max_qmc_ratio"
LIKELIHOOD = "counts num_points precision block_size blocks weights max_distance risk"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("maximize_many", f"fixed cluster {SEARCH}"),
        ("prediction_coverage", "covariates censored parameter_draws"),
        ("simulate_generalized_pareto", "risk method min_acceptance mesh"),
    ],
)
def test_every_released_option_is_taken(name, options):
    assert set(options.split()) <= {entry[0] for entry in describe()[name]}


def test_fits_take_every_released_option():
    given = dict.fromkeys(f"{FIT} {SEARCH} {LIKELIHOOD}".split())
    assert Settings.of(0.95, **given) == Settings()


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("plots", "field"),
        ("cli.main", "main"),
        ("numerics.linalg", "factorise"),
        ("numerics.normal", "quantile"),
        ("numerics.primitives", "primitive"),
        ("numerics.threads", "map_threads"),
    ],
)
def test_the_paths_that_a_released_manual_showed_still_import(module, name):
    assert callable(getattr(importlib.import_module(f"jaxpareto.{module}"), name))
