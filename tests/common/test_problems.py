"""A problem reads as its text, and keeps its facts wherever it goes."""

import copy
import pickle

import numpy as np
import pytest

import jaxpareto as jp
from jaxpareto.common.problems import Problem
from jaxpareto.fitting.standardize import tails_of
from tests.support import DATA


def pickled(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickled])
def test_a_copy_keeps_the_facts(duplicate):
    problem = Problem.listing("Wrong at ", {"a": "site 'a'"}, ".", "odd", "quantile")
    for twin in duplicate(problem), duplicate(jp.FitWarning(problem)).problem:
        assert twin == "Wrong at site 'a'."
        assert (twin.code, twin.sites, twin.option) == ("odd", ("a",), "quantile")
        assert twin.around == ("Wrong at ", ".")


def test_a_warning_of_plain_text_has_a_problem_too():
    problem = jp.FitWarning("Wrong.").problem
    assert (problem, problem.code, problem.sites, problem.option) == ("Wrong.", "other", (), "")


def test_a_fit_is_pickled_with_its_problems_and_the_tails_that_it_has_fitted():
    fit = jp.load_fit(DATA / "version5.fit")
    tails = tails_of(fit.data, fit.sites)
    assert tails_of(fit.data, fit.sites) is tails
    twin = pickled(fit)
    assert twin.problems[-1].sites == ("BIR", "KIL")
    assert twin.data._kept.gpd_fit is tails_of(twin.data, twin.sites)


def test_the_margins_name_the_stations_whose_tails_end_abruptly():
    generator = np.random.default_rng(0)
    x = np.column_stack([generator.exponential(size=4000), generator.uniform(size=4000)])
    with pytest.warns(jp.FitWarning) as caught:
        (problem,) = jp.fit_gpd(x).problems
    assert (problem.code, problem.sites, problem.option) == ("invalid-errors", ("1",), "quantile")
    assert caught[0].message.problem is problem


def test_a_failed_fit_has_a_code():
    (failed,) = jp.fit_many([np.ones((100, 2))])
    assert [problem.code for problem in failed.problems] == ["fit-failed"]
