"""A bootstrap of a fit that varies lets the margins' slopes vary too."""

import numpy as np
import pytest

import jaxpareto as jp
from jaxpareto.fitting import replicates
from tests.answers.test_every_option import fitted
from tests.support import KEY, approx


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning")
@pytest.mark.parametrize(
    ("has", "refit"), [({"varying"}, "resampled"), ({"varying", "maxima", "surface"}, "fit_again")]
)
def test_each_replicate_has_slopes_of_its_own(has, refit, monkeypatch):
    fit, original, slopes = fitted(frozenset(has)), getattr(replicates, refit), []

    def watched(*arguments):
        result = original(*arguments)
        margins = getattr(result, "tails", result)
        slopes.append(margins.lines.coefficients[0, 0, 1])  # of the threshold, or the location
        return result

    monkeypatch.setattr(replicates, refit, watched)
    spread = jp.bootstrap(KEY, fit, 20, method="days").estimates["range"].std()
    own = (fit.data.tails or fit.data.maxima).lines.coefficients[0, 0, 1]
    assert len(set(slopes)) == 20
    assert abs(np.mean(slopes) - own) < np.std(slopes) < abs(own) / 2
    assert spread == approx(fit.standard_errors.variogram.range, rel=0.5)
