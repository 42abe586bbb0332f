"""The import paths of earlier releases."""

import importlib

import pytest

import jaxpareto as jp
from jaxpareto.aliases import MOVED


@pytest.mark.parametrize("former", [name for name, new in MOVED.items() if new])
def test_a_former_module_has_the_contents_of_the_new_one(former):
    old = importlib.import_module(f"jaxpareto.{former}")
    new = importlib.import_module(f"jaxpareto.{MOVED[former].split()[0]}")
    own = [name for name, x in vars(new).items() if getattr(x, "__module__", "") == new.__name__]
    # From Python 3.14, a module with annotated variables gets this function from the interpreter.
    own = [name for name in own if name != "__annotate__"]
    assert own
    assert all(getattr(old, name) is getattr(new, name) for name in own)


def test_exported_names_come_from_where_they_did():
    from jaxpareto.analysis.events import simulate_events
    from jaxpareto.analysis.fitting import fit
    from jaxpareto.analysis.ratio import risk_ratio
    from jaxpareto.margins.gev_fit import fit_gev

    from jaxpareto.margins.gpd import fit_gpd

    assert (simulate_events, fit, risk_ratio) == (jp.simulate_events, jp.fit, jp.risk_ratio)
    assert (fit_gev, fit_gpd) == (jp.fit_gev, jp.fit_gpd)
    with pytest.raises(ImportError):
        importlib.import_module("jaxpareto.analysis.nothing")
