import contextlib

import numpy as np
import pytest
from scipy import stats

import jinar
from jinar.data.covariates import Terms
from jinar.inference.hypothesis import nested
from jinar.models.specification import specify
from tests.examples import numpy_series


def test_zero_inflation_is_found():
    y = numpy_series(200, mu=3.0, rho=0.3)
    simple, general = jinar.fit(y, "poisson"), jinar.fit(y, "zip")
    result = jinar.likelihood_ratio_test(simple, general, n_resamples=199)
    assert result.statistic == pytest.approx(2 * (general.llf - simple.llf))
    assert result.pvalue == 1 / 200
    assert "prefer INAR(1) with zip" in result.verdict


def test_an_inner_null_has_the_chi_squared_law():
    y = numpy_series(400, alpha=0.4)
    held = {"alpha": jinar.fit(y, "poisson").params.alpha - 0.06}
    result = jinar.likelihood_ratio_test(
        jinar.fit(y, "poisson", fixed=held), jinar.fit(y, "poisson"), n_resamples=4999
    )
    assert result.pvalue == pytest.approx(stats.chi2.sf(result.statistic, 1), abs=0.02)


def test_a_batch_under_a_boundary_null():
    y = jinar.simulate(jinar.INAR(0.4, jinar.Poisson(2.0)), 150, 100, seed=0)
    result = jinar.likelihood_ratio_test(
        jinar.fit_many(y, "poisson"), jinar.fit_many(y, "zip"), n_resamples=99
    )
    assert 0.35 < np.mean(result.pvalue == 1) < 0.7
    assert result.reject.mean() < 0.12


@pytest.mark.slow
def test_orders_and_covariates_are_compared_on_the_same_values():
    y = numpy_series(200)
    llf = jinar.compare(y, "poisson", orders=[1, 2], season=12).llf["poisson"]
    one, two = jinar.fit(y, "poisson", season=12), jinar.fit(y, "poisson", season=12, order=2)
    result = jinar.likelihood_ratio_test(one, two, n_resamples=20)
    assert result.statistic == pytest.approx(2 * (llf[2] - llf[1]), abs=1e-4)
    seasonal = jinar.likelihood_ratio_test(jinar.fit(y, "poisson"), one)
    assert seasonal.pvalue == pytest.approx(stats.chi2.sf(seasonal.statistic, 2), abs=0.06)


def test_refusals():
    y = numpy_series(100)
    poisson, zip_ = jinar.fit(y, "poisson"), jinar.fit(y, "zip")
    with pytest.raises(ValueError, match="simple model first"):
        jinar.likelihood_ratio_test(zip_, poisson)
    with pytest.raises(ValueError, match="do not include that law"):
        jinar.likelihood_ratio_test(jinar.fit(y, "zip", fixed={"rho": 0.1}), jinar.fit(y, "nb"))
    with pytest.raises(ValueError, match="different data"):
        jinar.likelihood_ratio_test(poisson, jinar.fit(y[1:], "zip"))
    with pytest.raises(TypeError, match="two results"):
        jinar.likelihood_ratio_test(y, zip_)


BEDS = jinar.BinomialAR(0.5, 0.5, 12)


@pytest.mark.parametrize(
    ("simple", "general", "fault"),
    [
        ({"innovation": "zip"}, {"innovation": "zip", "ma": 1}, None),
        ({"innovation": "zip"}, {"innovation": "hurdle_cmp"}, None),
        ({}, {"innovation": "genpoisson", "thinning": "quasi_binomial"}, None),
        ({"ma": 1}, {"innovation": "zinb"}, "lacks the moving average"),
        ({}, {"innovation": "nb", "thinning": "negative_binomial"}, "another law"),
        ({"innovation": "hurdle_poisson"}, {"innovation": "zinb"}, "do not include that law"),
        ({"innovation": BEDS}, {"innovation": jinar.BetaBinomialAR(0.5, 0.5, 12, 1.0)}, None),
        ({"innovation": BEDS}, {"innovation": jinar.BetaBinomialAR(0.5, 0.5, 9, 1.0)}, "another"),
    ],
)
def test_which_variants_are_nested(simple, general, fault):
    models = (
        specify(**{"innovation": "poisson"} | own, order=1, terms=Terms())
        for own in (simple, general)
    )
    with pytest.raises(ValueError, match=fault) if fault else contextlib.nullcontext():
        nested._check_nesting(*models)
