"""Every public function and class says what it takes and gives, and shows an example that runs."""

import doctest
import inspect
import re

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import jaxpareto as jp
from tests.released import public
from tests.support import KEY

DOCUMENTED = {name: thing for name, thing in public().items() if not inspect.ismodule(thing)}


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_docstring_has_its_sections_and_names_each_argument(name):
    thing = DOCUMENTED[name]
    text = inspect.getdoc(thing)
    assert "\nReturns\n---" in text
    assert ">>> " in text.partition("\nExamples\n---")[2]
    section = text.partition("\nParameters\n---")[2].partition("\nReturns\n")[0]
    named = set(re.findall(r"\w+", " ".join(re.findall(r"^[*\w][^:\n]*", section, re.MULTILINE))))
    assert named & {"fields", "args"} or named == set(inspect.signature(thing).parameters)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning", "ignore::jaxpareto.DataWarning")
@pytest.mark.parametrize("name", DOCUMENTED)
def test_an_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"jax": jax, "jp": jp, "np": np, "pd": pd, "key": KEY, "__name__": __name__}
    test = doctest.DocTestParser().get_doctest(DOCUMENTED[name].__doc__, names, name, None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    pyplot.close("all")
    assert result.attempted
    assert not result.failed
