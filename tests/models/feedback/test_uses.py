"""Feedback in comparisons, tests, streams and posteriors."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jinar
from jinar.bayes.likelihood import Counts
from jinar.core.compilation import OPTIONS
from jinar.data import covariates, inputs
from jinar.models.specification import specify
from tests import oracles
from tests.examples import feedback_series

Y = feedback_series(300, alpha=0.2, mu=0.5, gain=0.6, decay=0.7)
INGARCH = {"feedback": True, "fixed": {"alpha": 0}}


def test_compare_ranks_with_and_without_feedback_and_survivors():
    table = jinar.compare(Y, ["nb"], feedback=[False, True])
    assert table.index.names == ["innovation", "feedback", "survivors"]
    assert table.index[-1] == ("nb", False, True)
    cases = {(False, True): {}, (True, True): {"feedback": True}, (True, False): INGARCH}
    for label, options in cases.items():
        fit = jinar.fit(Y, "nb", **options)
        assert table.loc[("nb", *label), ["aic", "nobs"]].tolist() == [fit.aic, 299]
    only = jinar.compare(Y, "nb", feedback=True)
    assert only["llf"].to_dict() == {"nb": table["llf"].max()}


@pytest.mark.slow
def test_compare_scores_feedback_on_the_values_that_a_higher_order_explains():
    table = jinar.compare(Y, ["nb"], orders=[1, 2], feedback=[False, True])
    assert table["nobs"].tolist() == [298] * 4
    row = table.loc[("nb", 1, True, True)]
    values = row[["alpha", "mu", "gain", "decay", "phi"]].to_dict()
    whole, first = (oracles.feedback_llf(y, "nb", **values) for y in (Y, Y[:2]))
    assert row["llf"] == pytest.approx(whole - first)


def test_the_likelihood_ratio_test_knows_what_feedback_contains():
    inar, ingarch, both = (jinar.fit(Y, "nb", **own) for own in ({}, INGARCH, {"feedback": True}))
    test = jinar.likelihood_ratio_test(inar, both, n_resamples=39)
    assert (test.statistic, test.pvalue) == pytest.approx((2 * (both.llf - inar.llf), 1 / 40))
    assert jinar.likelihood_ratio_test(ingarch, both, n_resamples=39).pvalue > 0
    with pytest.raises(ValueError, match="it holds alpha fixed"):
        jinar.likelihood_ratio_test(inar, ingarch)
    held, markov, idle = (
        jinar.fit_many([Y], "nb", feedback=True, fixed=fixed)[0]
        for fixed in ({"gain": 0.5}, {"decay": 0}, {"gain": 0})
    )
    assert jinar.likelihood_ratio_test(idle, markov, n_resamples=9).statistic >= 0
    with pytest.raises(ValueError, match="it holds gain fixed"):
        jinar.likelihood_ratio_test(inar, held)
    with pytest.raises(ValueError, match="it lacks feedback"):
        jinar.likelihood_ratio_test(both, inar)


@pytest.mark.slow
def test_diagnose_says_when_feedback_is_needed_by_a_test_that_holds_its_size():
    assert "feedback" not in jinar.diagnose(Y, n_resamples=39).index
    row = jinar.diagnose(Y, feedback=True, n_resamples=39).loc["feedback"]
    assert "fit with feedback" in row["verdict"]
    # Series that share a seed share their luck, so each has its own.
    fits = [
        jinar.fit_many(feedback_series(80, 0.4, gain=0, paths=200), "nb", feedback=own)
        for own in (False, True)
    ]
    tests = (
        jinar.likelihood_ratio_test(fits[0][k], fits[1][k], n_resamples=19, seed=k) for k in fits[0]
    )
    assert stats.binomtest(sum(test.reject for test in tests), 200, 0.05).pvalue > 0.01


def test_a_stream_gives_the_fits_of_the_panel_and_is_a_job_of_its_own(tmp_path):
    y, source, folder = Y.reshape(3, 100), tmp_path / "panel.parquet", tmp_path / "out"
    frame = {"unique_id": np.repeat(list("abc"), 100), "ds": np.tile(np.arange(100), 3), "y": Y}
    pd.DataFrame(frame).to_parquet(source)
    jinar.fit_parquet(source, folder, "nb", feedback=True, h=2, seed=0, chunk_size=150)
    found, fits = pd.read_parquet(folder), jinar.fit_many(y, "nb", feedback=True)
    assert_allclose(found[fits.params.columns], fits.params)
    assert_allclose(found["forecast_mean"].tolist(), fits.forecast(2).mean)
    with pytest.raises(ValueError, match="model"):
        jinar.fit_parquet(source, folder, "nb", h=2, seed=0)


@pytest.mark.parametrize("alpha", [0.0, pytest.param(0.3, marks=pytest.mark.slow)])
def test_a_posterior_has_the_likelihood_of_each_series(alpha, x64):
    y = [np.array([2, np.nan, 5, 3, np.nan, np.nan, 0, 1]), np.array([0.0, 3, 1, 6])]
    panel, terms = covariates.attach(inputs.read_panel(y), {}, None, 1, False)
    model = specify("nb", 1, terms, feedback=True).asked("newton", {"alpha": alpha})
    params = np.array([[alpha, 1.0, 0.4, 0.5, 3.0], [alpha, 0.5, 0.2, 0.9, 1.0]])
    found = jax.jit(lambda own, at: own.log_likelihood(at), compiler_options=OPTIONS)(
        Counts.of(model, panel)[0], params
    )
    each = [
        oracles.feedback_llf(own, "nb", *row[:4], phi=row[4])
        for own, row in zip(y, params, strict=True)
    ]
    assert found == pytest.approx(sum(each))


@pytest.mark.slow
def test_a_posterior_is_that_of_a_grid():
    fixed = {"alpha": 0, "mu": 0.5}
    post = jinar.bayes.fit(Y, "poisson", feedback=True, fixed=fixed, seed=0)
    gain, decay = np.linspace(0.6, 1.1, 60)[:, None], np.linspace(0.2, 0.9, 60)
    recent = np.array([[oracles.recent(Y, t, own) for own in decay] for t in range(1, len(Y))])
    log = stats.poisson.logpmf(Y[1:, None, None], 0.5 + gain * recent[:, None]).sum(axis=0)
    weights = np.exp(log - log.max()) * stats.halfnorm.pdf(gain)
    means = [np.sum(weights * own) / weights.sum() for own in (gain, decay)]
    assert_allclose(post.params, means, atol=0.004)
    last = [oracles.recent(Y, len(Y), own) for own in post.draws["decay"]]
    assert post.forecast(2).mean.iloc[0] == pytest.approx(0.5 + np.mean(post.draws["gain"] * last))
    assert post.predictive(prior_draws=50, seed=0)["prior_predictive"]["y"].max() <= 65_536
