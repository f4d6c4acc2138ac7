import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize, signal, stats

import jinar


def gaussian(d, n, paths):
    process = jinar.Modulated(jinar.INAR(0.6, jinar.Poisson(0.4)), jinar.ThresholdGaussian(d, 0.5))
    return jinar.simulate(process, n, paths, seed=0, latent=True)[1]["z"]


def test_both_estimators_against_scipy():
    z = gaussian(0.3, 1000, None)
    w, power = (x[1:41] for x in signal.periodogram(z, 2 * np.pi))
    whittle = optimize.minimize_scalar(
        lambda d: np.log(np.mean(w ** (2 * d) * power)) - 2 * d * np.log(w).mean()
    )
    regression = stats.linregress(-2 * np.log(2 * np.sin(w / 2)), np.log(power))
    for method, expected in ("whittle", whittle.x), ("log_periodogram", regression.slope):
        assert_allclose(
            jinar.estimate_memory(z, method=method, bandwidth=40).params, expected, atol=1e-6
        )


@pytest.mark.parametrize("method", ["whittle", "log_periodogram"])
@pytest.mark.parametrize("d", [0.0, 0.4])
def test_estimates_and_their_errors(method, d):
    found = jinar.estimate_memory(gaussian(d, 1000, 1000), method=method)
    assert (found.bandwidth == 31).all()
    assert_allclose(found.params.mean(), d, atol=0.025)
    assert_allclose(found.bse.mean(), found.params.std(), rtol=0.12)


def test_every_form_of_input_gives_the_same():
    counts = (gaussian(0.3, 200, None) > 0) * 3.0
    counts[50] = np.nan
    dates, real = pd.date_range("2020", periods=200), counts / 2 - 1
    expected = jinar.estimate_memory(counts)
    assert "gaps were filled" in expected.summary()
    forms = [
        real.tolist(),
        pd.Series(real, dates).dropna(),
        {"a": real},
        pd.DataFrame({"ds": dates, "a": real}),
        pd.DataFrame({"unique_id": "a", "ds": dates, "y": real})[::-1],
    ]
    for form in forms:
        assert_allclose(np.ravel(jinar.estimate_memory(form).params), expected.params)


def test_each_column_of_real_numbers_is_a_series():
    values = np.random.default_rng(0).normal(size=(200, 3))
    assert_allclose(
        *(jinar.estimate_memory(own).params for own in (pd.DataFrame(values), values.T))
    )


def test_a_trend_is_pointed_out():
    walk = np.random.default_rng(0).standard_normal(2000).cumsum()
    assert "may not be stationary" in jinar.estimate_memory(walk, method="log_periodogram").reason
    assert jinar.estimate_memory(np.diff(np.diff(walk)), bandwidth=300).status == "boundary"


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([1, 2, 3], {}, "needs 9"),
        ([2] * 50, {}, "never changes"),
        ([1, 2] * 50, {}, "repeats itself"),
        ([1.5, np.inf] * 9, {}, "infinite"),
        (["a"] * 20, {}, "not a number"),
        (range(20), {"bandwidth": 10}, "needs 21"),
        (range(20), {"bandwidth": 0.5}, "whole number"),
        (range(20), {"method": "gph"}, "unknown method"),
    ],
)
def test_bad_input(y, options, message):
    with pytest.raises(ValueError, match=message):
        jinar.estimate_memory(y, **options)


def test_the_plot_shows_the_acf_and_the_slope():
    z = gaussian(0.3, 1000, None)
    acf, periodogram = jinar.plot_memory(z, Figure(), lags=30).axes
    tops = [segment[1, 1] for segment in acf.collections[-1].get_segments()]
    centred = z - z.mean()
    assert_allclose(tops, np.correlate(centred, centred, "full")[1000:1030] / (centred @ centred))
    slope = np.polyfit(*np.log(periodogram.lines[-1].get_data()), 1)[0]
    assert_allclose(-slope / 2, jinar.estimate_memory(z).params["d"])
    with pytest.raises(ValueError, match="one series"):
        jinar.plot_memory([z, z])
