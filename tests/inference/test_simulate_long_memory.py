import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import jinar
from tests import oracles

COUNT = jinar.INAR(0.6, jinar.Poisson(0.4))
SWITCHED = jinar.Modulated(COUNT, jinar.ThresholdGaussian(0.4, 0.7))
RENEWED = jinar.Modulated(COUNT, jinar.RenewalReward(0.3, 0.7, shortest=2.5))
DRIFTING = jinar.RandomCoefficientINAR(jinar.Poisson(2.0), d=0.3, location=0.2, scale=0.5)


def test_hidden_paths_of_a_switched_count():
    y, hidden = jinar.simulate(SWITCHED, 200, 30, seed=0, latent=True)
    assert_array_equal(hidden["count"], jinar.simulate(COUNT, 200, 30, seed=0))
    assert_array_equal(hidden["on"], hidden["z"] <= stats.norm.ppf(0.7))
    assert_array_equal(y, hidden["on"] * hidden["count"])
    assert set(jinar.simulate(RENEWED, 5, seed=0, latent=True)[1]) == {"on", "count"}


def test_the_renewal_switch_is_stationary_from_its_first_step():
    on = jinar.simulate(RENEWED, 64, 40_000, seed=1, latent=True)[1]["on"]
    for t in 0, 1, 30:
        for lag in 0, 1, 2, 3, 33:
            both = 0.49 + RENEWED.switch.autocovariance(lag)
            assert stats.binomtest(np.sum(on[:, t] & on[:, t + lag]), len(on), both).pvalue > 1e-4


@pytest.mark.parametrize("start", [6, 45, 3000])
def test_a_step_thins_by_the_coefficient_of_that_time(start):
    y, hidden = jinar.simulate(DRIFTING, 2, 20_000, start=start, seed=2, latent=True)
    assert (y[:, 0] == start).all()
    assert_allclose(hidden["alpha"], special.expit(0.2 + 0.5 * hidden["z"]))
    arrived = np.arange(20)[:, None]
    below, upto = (
        stats.poisson.pmf(arrived.T, 2)
        @ stats.binom.cdf(y[:, 1] - k - arrived, start, hidden["alpha"][:, 1])
        for k in (1, 0)
    )
    uniform = below + np.random.default_rng(0).random(len(y)) * (upto - below)
    assert stats.kstest(uniform[0], "uniform").pvalue > 1e-3


def test_a_large_count_in_one_path_leaves_the_others_alone():
    start = np.full(16, 4)
    small = jinar.simulate(DRIFTING, 64, 16, start=start, seed=3)
    start[0] = 500
    assert small.max() < 50
    assert_array_equal(jinar.simulate(DRIFTING, 64, 16, start=start, seed=3)[1:], small[1:])


def test_a_slowly_forgetting_process_starts_stationary():
    process = jinar.RandomCoefficientINAR(
        jinar.Poisson(0.1), d=0.2, location=special.logit(0.97), scale=0
    )
    y = jinar.simulate(process, 1, 2000, seed=5)
    assert oracles.fits_pmf(y[:, 0], stats.poisson.pmf(np.arange(30), 0.1 / 0.03)) > 1e-3


@pytest.mark.parametrize("process", [SWITCHED, RENEWED, DRIFTING])
def test_a_path_depends_on_the_seed_and_its_number_only(process):
    many, hidden = jinar.simulate(process, 200, 1100, seed=7, latent=True)
    assert many.dtype == np.int64
    assert len(np.unique(hidden.get("z", hidden.get("count")), axis=0)) == 1100
    assert_array_equal(jinar.simulate(process, 200, 600, seed=7), many[:600])
    assert_array_equal(jinar.simulate(process, 200, seed=7), many[0])


@pytest.mark.slow
@pytest.mark.parametrize("process", [SWITCHED, RENEWED, DRIFTING])
def test_a_million_values(process):
    y = jinar.simulate(process, 10**6, seed=8)
    assert abs(jinar.estimate_memory(y).params["d"] - 0.33) < 0.15
    if process is DRIFTING:
        assert_allclose(jinar.fit_random_coefficient(y).params["mu"], 2, atol=0.05)
    else:
        assert_allclose(
            jinar.fit_modulated(y, "poisson").params[["alpha", "mu"]], [0.6, 0.4], atol=0.01
        )


def test_refusals():
    with pytest.raises(ValueError, match="no latent paths"):
        jinar.simulate(COUNT, 5, latent=True)
    sticky = jinar.RandomCoefficientINAR(jinar.Poisson(1.0), d=0.49, location=5, scale=5)
    with pytest.raises(ValueError, match="give a value to start from"):
        jinar.simulate(sticky, 5)
    assert jinar.simulate(sticky, 2, start=3, seed=0)[0] == 3
