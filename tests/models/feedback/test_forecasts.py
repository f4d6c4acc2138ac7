import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jinar
from tests import oracles
from tests.examples import BATCH_NOTICES, feedback_series

Y, K = feedback_series(80), np.arange(45)
TRUE = {"alpha": 0.3, "mu": 0.6, "gain": 0.4, "decay": 0.8, "phi": 3.0}


def following(y, alpha, mu, gain, decay, phi):
    arrivals = oracles.pmf("nb", K, mu + gain * oracles.recent(y, len(y), decay), phi)
    return np.convolve(oracles.stats.binom.pmf(K, y[-1], alpha), arrivals)[: len(K)]


def two_steps(y, **values):
    """The joint pmf of the next two counts."""
    first = following(y, **values)
    return first[:, None] * np.array([following([*y, k], **values) for k in K])


def test_forecasts_are_those_of_enumeration():
    y = [1, 4, 0, 2, 3]  # so short that the weights have not settled
    forecast = jinar.fit(y, "nb", feedback=True, fixed=TRUE).forecast(2, seed=0)
    joint = two_steps(y, **TRUE)
    assert forecast.method == "exact"
    assert_allclose(forecast.mean, [joint.sum(axis=1) @ K, joint.sum(axis=0) @ K], rtol=1e-6)
    assert_allclose(forecast.pmf[0, :30], joint.sum(axis=1)[:30], atol=1e-13)
    assert_allclose(forecast.pmf[1, :30].cumsum(), joint.sum(axis=0)[:30].cumsum(), atol=1e-9)
    assert (forecast.pmf[1, :30] > 0).all()
    summed = np.bincount((K[:, None] + K).ravel(), joint.ravel())
    assert_allclose(forecast.total().pmf[1, :30].cumsum(), summed[:30].cumsum(), atol=1e-9)
    assert_allclose(forecast.total().mean, forecast.mean.cumsum())
    for own, pmf in (forecast, joint.sum(axis=0)), (forecast.total(), summed):
        k = np.arange(len(pmf))
        assert own.variance.iloc[1] == pytest.approx(pmf @ k**2 - (pmf @ k) ** 2, rel=1e-5)
    assert oracles.fits_pmf(forecast.sample(20_000, seed=0).sum(axis=1), summed) > 1e-3

    later = jinar.fit([*y, None], "nb", feedback=True, fixed=TRUE).forecast(1, seed=0)
    assert (later.method, later.mean.iloc[0]) == ("exact", pytest.approx(forecast.mean.iloc[1]))


def test_a_panel_has_each_series_own_means_and_first_step():
    y = feedback_series(80, paths=4)
    fits = jinar.fit_many(y, "nb", feedback=True)
    forecasts = fits.forecast(3, seed=0)
    assert set(fits.forecast(1).method) == {"exact"}
    assert_array_equal(forecasts.pmf, fits.forecast(3, seed=0).pmf)
    for k in fits:
        assert_allclose(forecasts.mean.loc[k], fits[k].forecast(3).mean)
        assert_allclose(
            forecasts.pmf[k, 0, :20], following(y[k], **fits.params.loc[k])[:20], 0, 1e-13
        )


def test_a_bootstrap_forecast_is_the_average_over_the_resamples():
    bootstrap = jinar.fit(Y, "nb", feedback=True).bootstrap(n_resamples=8, seed=0)
    joint = np.mean([two_steps(Y, **own) for _, own in bootstrap.estimates.iterrows()], axis=0)
    forecast = bootstrap.forecast(2, seed=0)
    first = np.mean([following(Y, **own) for _, own in bootstrap.estimates.iterrows()], axis=0)
    assert_allclose(forecast.pmf[0, :20], first[:20], atol=1e-12)
    assert_allclose(forecast.pmf[1, :20].cumsum(), joint.sum(axis=0)[:20].cumsum(), atol=0.007)
    assert forecast.mean.iloc[1] == pytest.approx(joint.sum(axis=0) @ K, rel=1e-3)
    second = joint.sum(axis=0)
    assert forecast.variance.iloc[1] == pytest.approx(second @ K**2 - (second @ K) ** 2, rel=0.01)
    assert oracles.fits_pmf(forecast.sample(10_000, seed=0)[:, 1], joint.sum(axis=0)) > 1e-3


def test_residuals_and_scores_are_those_of_each_step():
    for fixed in None, {"alpha": 0}:
        fit = jinar.fit(Y, "nb", feedback=True, fixed=fixed)
        pmfs = np.array([following(Y[:t], **fit.params) for t in range(1, len(Y))])
        means, above = pmfs @ K, Y[1:, None] <= K
        errors = (Y[1:] - means) / np.sqrt(pmfs @ K**2 - means**2)
        assert_allclose(fit.residuals()[1:], errors, atol=0.01)
        rps = np.sum((pmfs.cumsum(axis=1) - above) ** 2, axis=1).mean()
        assert_allclose(fit.scores()[["log", "rps"]], [-fit.llf / fit.nobs, rps], rtol=1e-6)


@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_an_explosive_fit_warns_and_its_forecast_stays_small():
    fixed = {"alpha": 0, "mu": 1.0, "gain": 1.15, "decay": 0.0, "phi": 2.0}
    with pytest.warns(jinar.NonStationaryWarning, match="explosive"):
        fit = jinar.fit(Y, "nb", feedback=True, fixed=fixed)
    assert "explosive" in fit.summary()
    forecast = fit.forecast(100, seed=0)
    means = itertools.accumulate(range(100), lambda mean, _: 1 + 1.15 * mean, initial=Y[-1])
    assert_allclose(forecast.mean, list(means)[1:])
    last = forecast.sample(20_000, seed=1)[:, -1]
    assert np.mean(last <= forecast.quantile(0.99).iloc[-1]) == pytest.approx(0.99, abs=0.003)
    assert forecast.exceedance(1000).iloc[-1] == pytest.approx(np.mean(last > 1000), abs=0.01)
    with pytest.raises(ValueError, match="too far for a probability of each count"):
        _ = forecast.pmf
    with pytest.raises(ValueError, match="shorten the horizon"):
        fit.forecast(10_000)

    fits = jinar.fit_many([Y, Y[::-1]], "nb", feedback=True, fixed=fixed)
    assert fits.reason.str.contains("explosive").all()
    with pytest.warns(jinar.JinarWarning, match="2 series have no forecast"):
        assert fits.forecast(100).mean.isna().all(axis=None)
