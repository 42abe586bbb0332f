import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from jaxpareto.coordinates.blocks import held_out_units
from jaxpareto.workflow import auto
from jaxpareto.workflow.cross_validation import LEVELS
from jaxpareto.workflow.scoring import Score
from tests.support import KEY, approx
from tests.workflow.records import PAIRS, SITES, X, rain

SHORT = PAIRS | {"fixed": {"range": 10.0}}


def test_a_winter_is_held_out_whole_and_a_short_record_in_blocks():
    dates = pd.date_range("1990-12-01", "2010-02-28")
    dates = dates[dates.month.isin([12, 1, 2])]
    units, name = held_out_units(dates, np.ones(len(dates), bool))
    assert name == "years" and units.tolist() == (dates.year + (dates.month == 12) - 1991).tolist()
    units, name = held_out_units(dates[:400], np.arange(400) >= 200)
    assert name == "blocks of time" and np.bincount(units[200:]).tolist() == [10] * 20


def test_the_score_is_least_at_the_true_levels():
    score, truth = Score.of(X.to_numpy(), SITES, 92), rain(days=300_000).to_numpy()
    rows = np.ones(len(X), bool)
    own = np.quantile(score.seen, 1 - score.probabilities, axis=1, method="inverted_cdf").T
    assert score.losses(own, rows).sum() == approx(1)
    levels = np.array([np.quantile(one(truth), 1 - score.probabilities) for one in score.totals])
    low, right, high = (score.losses(f * levels, rows).sum() for f in (0.8, 1, 1.25))
    assert 1 < right < min(low, high)


def test_a_wrong_model_loses_by_more_than_the_error(capsys):
    candidates = {"short": SHORT, "right": PAIRS, "bad": PAIRS | {"fixed": {"width": 1.0}}}
    with pytest.warns(jp.FitWarning, match="'bad' could not be fitted. fixed names 'width'"):
        table = jp.cross_validate(KEY, X, SITES, candidates, folds=2, progress=True)
    assert table.index.tolist() == ["right", "short", "bad"]
    assert table.loc["short", "difference"] > 2 * table.loc["short", "error"] > 0
    assert table["near best"].tolist() == [True, False, False]
    assert "Cross-validating" in capsys.readouterr().err


@pytest.mark.slow
def test_the_lower_tail_mirrors_the_table_for_any_likelihood():
    candidates = {"pairs": PAIRS, "blocks": {"model": "gaussian", "likelihood": "block"}}
    low = {name: one | {"tail": "lower"} for name, one in candidates.items()}
    upper = jp.cross_validate(KEY, X, SITES, candidates, folds=2)
    lower = jp.cross_validate(KEY, 5 - X, SITES, low, folds=2)
    np.testing.assert_allclose(lower["score"], upper["score"], rtol=1e-4)
    np.testing.assert_allclose(5 - lower[LEVELS], upper[LEVELS], rtol=1e-3)


@pytest.mark.parametrize(
    ("candidates", "options", "message"),
    [
        ({}, {}, "must map names"),
        ({"a": "gaussian"}, {}, "'a' must be a dictionary"),
        ({"a": {"model": "auto"}}, {}, "itself such a choice"),
        ({"a": {"modle": "gaussian"}}, {}, "modle is not an option"),
        ({"a": {}, "b": {"months": [6]}}, {}, "same tail and months"),
        ({"a": {"counts": "conditional"}}, {}, "scored on all days"),
        ({"a": {"quantile": 0.999}}, {}, "fewer than 2 stations"),
        ({"a": {}}, {"folds": 41}, "folds"),
    ],
)
def test_bad_candidates_are_refused(candidates, options, message):
    with pytest.raises(ValueError, match=message):
        jp.cross_validate(KEY, X, SITES, candidates, **options)


@pytest.mark.parametrize(
    ("near", "converged", "expected"),
    [
        ([0, 0, 0, 1], [1, 1, 1, 1], "gaussian"),
        ([0, 0, 1, 1], [1, 1, 1, 1], "scale-mixture"),
        ([1, 1, 1, 1], [1, 1, 1, 1], "extremal-t"),
        ([1, 1, 0, 1], [0, 1, 1, 1], "brown-resnick"),
    ],
)
def test_auto_takes_the_safest_of_the_near_best(near, converged, expected):
    names = [name for name in auto.CANDIDATES if name != auto.T_MIXTURE]
    table = pd.DataFrame({"near best": near, "converged": converged}, names, dtype=bool)
    table[LEVELS] = [[10, 16], [10, 15], [10, 13], [10, 12]]
    assert auto.safest(table.iloc[::-1]) == expected


def test_a_mixture_that_has_become_gaussian_goes_by_that_name():
    table = pd.DataFrame(True, ["scale-mixture", "gaussian"], ["near best", "converged"])
    table[LEVELS] = [[10, 12.01], [10, 12]]
    assert auto.safest(table) == "gaussian"


def test_auto_is_refused_where_it_has_no_meaning():
    with pytest.raises(ValueError, match="name it in place of"):
        jp.threshold_stability(X, SITES, model="auto")
    with pytest.raises(ValueError, match="maxima do not have"):
        jp.fit_maxima(X, SITES, model="auto")
