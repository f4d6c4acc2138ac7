import concurrent.futures

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jinar
from jinar.data import covariates, inputs
from jinar.data.transitions import transitions
from jinar.inference.bootstrap import blocks
from jinar.inference.bootstrap.parametric import ParametricScheme
from tests import oracles
from tests.examples import BATCH_NOTICES, POISSON_LAW, Binomial, numpy_series

SEED = np.random.SeedSequence(0)


@pytest.fixture(scope="module")
def fit():
    return jinar.fit(numpy_series(400, alpha=0.5, mu=2.0), "poisson")


@pytest.fixture(scope="module")
def boot(fit):
    return fit.bootstrap(seed=0)


def test_parametric_errors_match_the_information(fit, boot):
    np.testing.assert_allclose(boot.bse, fit.bse, rtol=0.12)
    assert (boot.bias.abs() < 0.2 * fit.bse).all()
    assert boot.estimates.shape == (999, 2)


def test_intervals_follow_their_definitions(fit, boot):
    ordered = np.sort(boot.estimates.to_numpy(), axis=0)[[24, 974]].T
    centre = fit.params.to_numpy()[:, None]
    width = stats.norm.ppf([0.025, 0.975]) * boot.estimates.std().to_numpy()[:, None]
    np.testing.assert_allclose(boot.conf_int(), ordered)
    np.testing.assert_allclose(boot.conf_int(method="basic"), 2 * centre - ordered[:, ::-1])
    np.testing.assert_allclose(boot.conf_int(method="normal"), centre + width)


def test_functions_of_the_parameters(fit, boot):
    mean = boot.transform(lambda p: p.mu / (1 - p.alpha))
    expected = np.sort(boot.estimates.mu / (1 - boot.estimates.alpha))[[24, 974]]
    np.testing.assert_allclose(mean.conf_int().loc["value"], expected)
    assert mean.params["value"] == pytest.approx(fit.process.mean)
    both = boot.transform(lambda p: {"twice": 2 * p.mu, "alpha": p.alpha})
    np.testing.assert_allclose(both.bse, [2 * boot.bse.mu, boot.bse.alpha])
    with pytest.raises(TypeError, match="must return a number"):
        boot.transform(lambda p: "text")


@pytest.mark.parametrize("method", ["parametric", *blocks.KINDS])
def test_a_resample_depends_on_its_seed_and_number_alone(fit, method):
    many = fit.bootstrap(method, 300, seed=3).estimates
    with concurrent.futures.ThreadPoolExecutor(3) as executor:
        few = fit.bootstrap(method, 270, seed=3, executor=executor).estimates
    pd.testing.assert_frame_equal(few, many[:270], check_exact=True)
    assert not many.duplicated().any()


@pytest.mark.parametrize("method", blocks.KINDS)
@pytest.mark.parametrize("estimator", ["newton", "moments"])
def test_only_kept_joins_bias_alpha(method, estimator):
    fit = jinar.fit(numpy_series(400, alpha=0.5, mu=2.0), "poisson", method=estimator)
    options = {"n_resamples": 200, "block_length": 4, "seed": 0}
    without = fit.bootstrap(method, **options)
    assert abs(without.bias.alpha) < 0.015
    assert without.bse.alpha == pytest.approx(fit.bse.alpha, rel=0.25)
    assert fit.bootstrap(method, keep_joins=True, **options).bias.alpha < -0.08


@pytest.mark.parametrize("kind", blocks.KINDS)
def test_block_positions(kind):
    chosen = blocks.indices(kind, 60, 5, SEED, 0, 4000)
    continues = (np.diff(chosen, axis=1) % 60 == 1).mean()
    assert continues == pytest.approx(0.8 if kind == "stationary" else 48 / 59, abs=0.01)
    use = np.bincount(chosen.ravel()) / 4000
    ramp = np.minimum(np.minimum(np.arange(60), np.arange(60)[::-1]) + 1, 5) * 12 / 56
    np.testing.assert_allclose(use, ramp if kind == "moving" else 1, atol=0.07)


@pytest.mark.parametrize("kind", blocks.KINDS)
@pytest.mark.parametrize("lags", [(1,), (1, 4)])
def test_blocks_hold_only_true_transitions_with_their_covariates(kind, lags):
    y = np.arange(60.0)
    y[[7, 8, 30, 58]] = np.nan
    source = inputs.read_series(y)
    panel, _ = covariates.attach(source, {"exog": -np.arange(60.0)}, None, 1, False)
    true = transitions(panel, lags)
    drawn = blocks.BlockScheme(panel, lags, kind, 3, False).draw(SEED, 0, 20)
    for k in range(20):
        z, found = drawn.counts(k), transitions(drawn.take(np.array([k])), lags)
        assert len(found.direct) + len(found.bridged) == len(true.direct) + len(true.bridged)
        for lag in lags:
            assert (z[found.direct] - z[found.direct - lag] == lag).all()
        assert (z[found.bridged] - z[found.last_seen] == found.bridged - found.last_seen).all()
        assert (drawn.covariates(k)["mu"][z >= 0, 1] == -z[z >= 0]).all()
    joined = blocks.BlockScheme(panel, lags, kind, 3, True).draw(SEED, 0, 200)
    assert (joined.values[joined.offsets[:-1]] >= 0).all()
    assert (joined.values[joined.offsets[1:] - 1] >= 0).all()


@pytest.mark.slow
def test_parametric_resamples_keep_gaps_and_covariates():
    mu = np.exp(0.5 + np.sin(2 * np.pi * np.arange(1, 241) / 12))
    y = numpy_series(240, mu=mu).astype(float)
    y[[20, 21, 100]] = np.nan
    fit = jinar.fit(y, "poisson", season=12)
    scheme = ParametricScheme.of(fit._model, fit._panel, fit.params.to_numpy())
    assert ((scheme.draw(SEED, 0, 5).values.reshape(5, -1) < 0) == np.isnan(y)).all()
    for method in "parametric", "circular":
        boot = fit.bootstrap(method, 200, seed=0)
        np.testing.assert_allclose(boot.bse, fit.bse, rtol=0.3)
        assert (boot.bias.abs() < 0.4 * fit.bse).all()
    assert (boot.forecast(12).mean / fit.forecast(12).mean - 1).abs().max() < 0.03


def test_an_infinite_phi_leaves_no_nan():
    y = np.random.default_rng(1).binomial(12, 0.2, 80)
    boot = jinar.fit(y, "nb").bootstrap(n_resamples=200, seed=0)
    assert boot.params.phi == np.inf
    assert 20 < np.isinf(boot.estimates.phi).sum() < 180
    for method in "percentile", "normal", "basic":
        bounds = boot.conf_int(method=method)
        assert bounds.notna().all(axis=None)
        assert (bounds.loc["phi", "lower"] > 0) == (method == "percentile")
        assert bounds.loc["phi", "upper"] == np.inf
    assert boot.bias.notna().all()
    assert boot.bse.notna().all()
    assert f"{np.isinf(boot.estimates.phi).sum()} infinite" in boot.summary()
    assert np.isfinite(boot.forecast(2).pmf).all()
    assert "infinite" in boot.plot().axes[2].get_title("right")


def test_failed_refits_are_counted_and_shown():
    fit = jinar.fit(
        [29_990, 29_800, 29_995, 29_850, 29_900, 29_700], "poisson", fixed={"alpha": 0.01}
    )
    with pytest.warns(jinar.JinarWarning, match="could not be fitted .* too large"):
        boot = fit.bootstrap(n_resamples=12, seed=0)
    failed = boot.status == "invalid"
    assert failed.equals(boot.estimates.mu.isna())
    assert f"{failed.sum()} invalid" in boot.summary()
    assert "fixed" in boot.summary()
    assert boot.bse.mu == pytest.approx(boot.estimates.mu.std())


def test_the_forecast_is_the_average_over_the_resamples(fit):
    boot, last = fit.bootstrap(n_resamples=30, seed=0), fit._panel.values[-1]
    steps = [
        oracles.matrix(a, stats.poisson.pmf(np.arange(50), mu))
        for a, mu in boot.estimates.to_numpy()
    ]
    expected = np.mean([[p[last], p[last] @ p] for p in steps], axis=0)
    forecast = boot.forecast(2)
    np.testing.assert_allclose(forecast.pmf, expected[:, : forecast.pmf.shape[1]], atol=1e-12)
    assert oracles.fits_pmf(forecast.sample(50_000, seed=0)[:, 1], expected[1]) > 1e-3
    assert (
        oracles.fits_pmf(forecast.total().sample(50_000, seed=1)[:, 1], forecast.total().pmf[1])
        > 1e-3
    )
    assert boot.forecast(50).total().variance.iloc[-1] > fit.forecast(50).total().variance.iloc[-1]


@pytest.mark.slow
def test_the_semiparametric_bootstrap():
    fit = jinar.fit(numpy_series(300, mu=0.8), "nonparametric")
    boot = fit.bootstrap(n_resamples=100, seed=0)
    np.testing.assert_allclose(boot.estimates.drop(columns="alpha").sum(axis=1), 1)
    pd.testing.assert_series_equal(boot.params[fit.params.index], fit.params)
    assert boot.bse.alpha == pytest.approx(fit.bse.alpha, rel=0.3)
    assert boot.forecast(1).mean.iloc[0] == pytest.approx(fit.forecast(1).mean.iloc[0], rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"innovation": Binomial(0.3, 12)},
        {"innovation": "zip", "method": "em"},
        {"method": "lbfgs"},
        {"method": "cls", "order": 2},
        {"innovation": "nonparametric", "penalty": 1.0},
    ],
)
@pytest.mark.parametrize("method", ["parametric", "stationary"])
def test_every_kind_of_model(options, method):
    fit = jinar.fit(numpy_series(300), **POISSON_LAW | options)
    boot = fit.bootstrap(method, 100, seed=0)
    assert boot.bse.iloc[0] == pytest.approx(fit.bse.iloc[0], rel=0.4)
    assert boot.forecast(2).mean.iloc[1] == pytest.approx(fit.forecast(2).mean.iloc[1], rel=0.06)


@pytest.mark.slow
def test_a_forecast_after_a_gap_in_the_lags_is_simulated():
    y = numpy_series(300).astype(float)
    y[-2] = np.nan
    fit = jinar.fit(y, "poisson", order=2)
    forecast = fit.bootstrap(n_resamples=20, seed=0).forecast(2, seed=0)
    assert forecast.method == "simulated"
    np.testing.assert_allclose(forecast.mean, fit.forecast(2, seed=0).mean, rtol=0.05)


@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_refusals(fit):
    for options, message in [
        ({"method": "block"}, "unknown method"),
        ({"n_resamples": 10**7}, "n_resamples must be between"),
        ({"block_length": 5}, "for the block methods"),
        ({"method": "moving", "block_length": 400}, "block_length must be between"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.bootstrap(**options)
    with pytest.raises(ValueError, match="another series"):
        fit.apply([1, 2, 3, 1]).bootstrap()
    with pytest.raises(ValueError, match="never changes"):
        jinar.fit_many([[0] * 9], "poisson")[0].bootstrap()
