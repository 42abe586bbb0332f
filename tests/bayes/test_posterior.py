"""Posteriors of the dependence."""

import numpy as np
import pytest

import jaxpareto as jp
from jaxpareto.runtime import threads
from tests.inference.test_maximize import START, pairwise
from tests.support import (
    KEY,
    LIMIT,
    SITES,
    approx,
    days,
)


def prior(alpha):
    return -(((alpha - 2.0) / 0.01) ** 2) / 2


@pytest.fixture(scope="module")
def composite():
    return jp.maximize(pairwise(days(1)), START)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:(R-hat|The effective):jaxpareto.FitWarning")
def test_the_posterior_agrees_with_the_maximum_and_its_hessian():
    # Enough days for the posterior to be near Gaussian. With no zeros it needs almost no lattice.
    y = days(1, 2000, LIMIT)
    fit = jp.maximize(
        jp.uncensored_likelihood(y, SITES, 20.0, risk="sum", key=KEY, num_points=2), LIMIT
    )
    posterior = jp.sample_posterior(KEY, fit, num_samples=250, num_warmup=30)
    assert posterior.draws.variogram.range.shape == (4, 250)
    table, errors = posterior.table(), np.sqrt(np.diag(fit.covariance))
    assert np.all(np.abs(table["mean"] - list(fit.estimates.values())) < 0.2 * errors)
    np.testing.assert_allclose(table["sd"], errors, rtol=0.12)
    assert table["R-hat"].max() < 1.03


@pytest.mark.slow
def test_a_composite_posterior_is_as_wide_as_the_sandwich_and_takes_priors(composite):
    with pytest.warns(jp.FitWarning, match="R-hat|effective sample size"):
        posterior = jp.sample_posterior(
            KEY, composite, num_samples=150, num_warmup=30, num_chains=2, priors={"alpha": prior}
        )
    alpha, covariance = posterior.samples["alpha"], composite.covariance
    assert (alpha.mean(), alpha.std()) == approx((2.0, 0.01), abs=0.003)
    given_alpha = covariance[1, 1] - covariance[1, 2] ** 2 / covariance[2, 2]
    assert posterior.samples["smoothness"].std() == approx(np.sqrt(given_alpha), rel=0.2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning")
@pytest.mark.parametrize("warmup", [0, 3])
def test_chains_do_not_depend_on_the_number_of_cores(composite, warmup, monkeypatch):
    runs = []
    for cores in (1, 2):
        monkeypatch.setattr(threads, "_cores", lambda cores=cores: cores)
        options = {"num_samples": 13, "num_warmup": warmup, "num_chains": 2}
        runs.append(jp.sample_posterior(KEY, composite, priors={"alpha": prior}, **options))
    assert runs[0].samples["range"].shape == runs[0].leapfrogs.shape == (2, 13)
    assert runs[0].table().equals(runs[1].table())
    assert not np.array_equal(*runs[0].samples["range"])


@pytest.mark.slow
def test_a_sampler_counts_the_trajectories_that_it_cuts_off(composite):
    options = {"num_samples": 10, "num_warmup": 0, "num_chains": 1, "max_tree_depth": 1}
    with pytest.warns(jp.FitWarning) as caught:
        posterior = jp.sample_posterior(KEY, composite, priors={"alpha": prior}, **options)
    assert posterior.cut_off == 10
    assert any("10 of 10 trajectories were cut off" in str(one.message) for one in caught)
