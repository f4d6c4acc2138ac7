import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jinar
from tests.examples import BATCH_NOTICES

PROCESS = jinar.RandomCoefficientINAR(jinar.Poisson(1.0), d=0.3, location=0.0, scale=0.8)


@pytest.fixture(scope="module")
def y():
    return jinar.simulate(PROCESS, 1000, seed=0)


def test_equations_17_19_and_21_with_gaps(y):
    x = np.where(np.arange(len(y)) % 17 == 5, np.nan, y)
    before, after = np.array([x[:-1], x[1:]])[:, ~np.isnan(x[:-1] + x[1:])]
    fit, mu = jinar.fit_random_coefficient(x), after[before == 0].mean()
    star = np.mean((after[before > 0] - mu) / before[before > 0])
    given = [np.mean(after[before == r] - mu) / r for r in (1, 3)]
    assert_allclose(fit.params, [mu, star])
    assert_allclose(fit.alpha_given([1, 3]), given)
    assert fit.alpha_given(3) == pytest.approx(given[1])
    zero, three = after[before == 0], after[before == 3]
    error = np.hypot(stats.sem(zero), stats.sem(three)) / 3
    assert_allclose(
        fit.by_count().loc[3], [len(three), given[1], error, three.mean(), three.var(ddof=1)]
    )
    assert_allclose(
        fit.conf_int().loc["mu"], stats.t.interval(0.95, len(zero) - 1, mu, stats.sem(zero))
    )


def test_errors_hold_for_the_coefficients_that_were_in_force():
    y, hidden = jinar.simulate(PROCESS, 1000, 2000, seed=1, latent=True)
    fits = jinar.fit_random_coefficient(y)
    in_force = np.average(hidden["alpha"][:, 1:], axis=1, weights=y[:, :-1] > 0)
    errors = fits.params - np.column_stack([np.ones(len(y)), in_force])
    assert_allclose(fits.cov_params().groupby(level=1, sort=False).mean(), errors.cov(), rtol=0.12)
    assert errors.corr().iloc[0, 1] < -0.7  # Theorem 4 as printed has 0


def test_prediction_error_includes_the_spread_of_the_coefficient():
    process = jinar.RandomCoefficientINAR(
        jinar.Poisson(2.0), d=0, location=0.5, link="tanh", scale=1e3, amplitude=0.2
    )
    prediction = jinar.fit_random_coefficient(jinar.simulate(process, 400_000, seed=2)).predict(8)
    printed = 8 * 0.25 + 2
    assert_allclose(prediction.variance, printed, rtol=0.02)
    assert_allclose(prediction.mspe, printed + 8 * 7 * 0.04, rtol=0.03)


def test_the_predictive_law(y):
    fit, k = jinar.fit_random_coefficient(y), np.arange(60)
    prediction = fit.predict([0, 4])
    arrivals = stats.poisson.pmf(k, fit.params["mu"])
    pmf = np.convolve(stats.binom.pmf(k[:5], 4, fit.alpha_given(4)), arrivals)
    size = prediction.pmf.shape[1]
    assert_allclose(prediction.pmf, [arrivals[:size], pmf[:size]], atol=1e-14)
    assert_allclose(prediction.mean[4], y[1:][y[:-1] == 4].mean())
    assert prediction.median[4] == np.argmax(pmf.cumsum() >= 0.5)
    assert list(fit.predict().index) == [y[-1]]

    arrived = y[1:][y[:-1] == 0]
    assert_allclose(
        fit.predict(0, innovation="nonparametric").pmf[0], np.bincount(arrived) / len(arrived)
    )


@pytest.mark.slow
def test_overdispersed_arrivals_are_matched():
    process = jinar.RandomCoefficientINAR(jinar.NegativeBinomial(1.0, 0.5), d=0.2, location=0.0)
    y = jinar.simulate(process, 1000, seed=3)
    arrived, prediction = (
        y[1:][y[:-1] == 0],
        jinar.fit_random_coefficient(y).predict(0, innovation="nb"),
    )
    assert_allclose(
        [prediction.mean[0], prediction.variance[0]], [arrived.mean(), arrived.var()], rtol=1e-5
    )


def test_what_cannot_be_estimated_is_said(y):
    with pytest.raises(ValueError, match="follow a zero, and there are none"):
        jinar.fit_random_coefficient(y + 1)
    with pytest.raises(ValueError, match="no count follows a positive one"):
        jinar.fit_random_coefficient([0, 0, 0, 1])
    with pytest.warns(jinar.JinarWarning, match=r"only 2 count\(s\) follow a zero"):
        assert jinar.fit_random_coefficient([0, 1, 2, 2, 0, 2, 3, 3]).status == "few_zeros"
    with pytest.warns(jinar.JinarWarning, match=r"alpha_star is -1, outside \[0, 1\]"):
        alternating = jinar.fit_random_coefficient([0, 3] * 20)
    assert "two different counts" in alternating.summary()
    with pytest.warns(jinar.JinarWarning, match="alpha given 3 is -1, .* nearer end"):
        assert_allclose(alternating.predict(3).mean, 3)

    fit = jinar.fit_random_coefficient(y)
    with pytest.warns(jinar.JinarWarning, match="count 99 was never seen"):
        assert np.isnan(fit.alpha_given(99))
    with pytest.warns(jinar.JinarWarning, match="alpha_star stands in"):
        assert_allclose(fit.predict(99).mean, fit.params @ [1, 99])
    with pytest.raises(ValueError, match="r must be between 1"):
        fit.alpha_given(0)
    with pytest.raises(ValueError, match="ends in a gap"):
        jinar.fit_random_coefficient([*y, None]).predict()


@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_a_batch_is_its_series(y):
    data = {"a": y, "none": y + 1, "b": y[:500]}
    fits, alone = jinar.fit_random_coefficient(data), jinar.fit_random_coefficient(y[:500])
    assert list(fits.status) == ["converged", "invalid", "converged"]
    assert_array_equal(fits.alpha_given(2)[["none", "b"]], [np.nan, alone.alpha_given(2)])
    assert_allclose(fits.predict().to_frame().loc["b"], alone.predict().to_frame().iloc[0])
    assert fits["b"].by_count().equals(alone.by_count())
    assert_array_equal(fits.conf_int().loc["b"], alone.conf_int())
