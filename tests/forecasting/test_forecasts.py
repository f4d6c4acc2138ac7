import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import jinar
from tests import oracles
from tests.examples import BATCH_NOTICES, numpy_series

N = 120
DATES = pd.date_range("2010", periods=N + 20, freq="MS")
PRICE = pd.DataFrame({"price": np.random.default_rng(0).normal(size=N + 20)}, DATES)
Y = pd.Series(numpy_series(N, 0.5, 2.5, rho=0.3, seed=2), DATES[:N], name="sold")
K = np.arange(150)


def padded(pmf):
    return np.pad(pmf, [(0, 0)] * (pmf.ndim - 1) + [(0, 1000)])[..., : len(K)]


def matrix_of(fit, name):
    return oracles.matrix(fit.params["alpha"], oracles.pmf(name, K, **fit.params.iloc[1:]))


def by_matrices(last, matrices, skip=0):
    """The pmf of each count after the first `skip`, and of their running sum."""
    joint = np.zeros((len(K), len(K)))  # [sum so far, count]
    joint[0, last] = 1
    counts, sums = [], []
    for step, matrix in enumerate(matrices):
        joint = joint @ matrix
        if step >= skip:
            counts.append(joint.sum(axis=0))
            joint = np.column_stack([np.pad(joint[:, k], (k, 0))[: len(K)] for k in K])
            sums.append(joint.sum(axis=1))
    return np.array(counts), np.array(sums)


@pytest.mark.parametrize(("name", "blanks"), [("zip", 0), ("zip", 2), ("genpoisson", 0)])
def test_counts_and_totals_match_powers_of_the_matrix(name, blanks):
    fit = jinar.fit(Y.reindex(DATES[: N + blanks]), name)
    forecast, matrix = fit.forecast(4), matrix_of(fit, name)
    counts, sums = by_matrices(Y.iloc[-1], [matrix] * (4 + blanks), blanks)
    assert_allclose(padded(forecast.pmf), counts, atol=2e-11)
    assert_allclose(padded(forecast.total().pmf), sums, atol=2e-11)
    assert_allclose(forecast.total().pmf.sum(axis=1), 1, atol=1e-10)
    assert forecast.method == "exact"
    assert list(forecast.mean.index) == list(DATES[N + blanks :][:4])
    assert_allclose(
        padded(fit.forecast(80).pmf[-1]), np.linalg.matrix_power(matrix, 200)[0], atol=2e-11
    )


def test_summaries_of_a_poisson_forecast_match_scipy():
    forecast, law = (
        jinar.fit(Y, "poisson", fixed={"alpha": 0, "mu": 4}).forecast(2).total(),
        stats.poisson([4, 8]),
    )
    assert_allclose([forecast.mean, forecast.variance], [[4, 8], [4, 8]])
    assert_array_equal(forecast.mode, [3, 7])
    assert_array_equal(forecast.median, law.median())
    assert_array_equal(forecast.quantile([0.01, 0.95]), law.ppf([[0.01], [0.95]]).T)
    assert_array_equal(forecast.interval(0.9).T, law.interval(0.9))
    assert_allclose(forecast.exceedance(6), law.sf(6))
    assert forecast.quantile(0.95).dtype == np.int64
    assert list(forecast.to_frame(quantiles=[0.9])) == ["mean", "median", "lower", "upper", "q0.9"]


def test_large_counts_and_long_totals_keep_their_mass():
    forecast = jinar.fit(Y, "poisson", fixed={"alpha": 0, "mu": 20_000}).forecast(12).total()
    k = np.arange(forecast.pmf.shape[1])
    assert_allclose(forecast.pmf[-1], stats.poisson.pmf(k, 240_000), atol=1e-11)
    assert_allclose(forecast.pmf.sum(axis=1), 1, atol=1e-10)


def test_reference_forecast(reference):
    pmf = jinar.fit(reference("drugs"), "zipig").forecast(3).pmf
    assert_allclose(
        pmf[[0, 2], :4],
        [[0.38032, 0.20168, 0.12358, 0.08492], [0.41092, 0.17820, 0.12166, 0.08345]],
        atol=1e-5,
    )


@pytest.fixture(scope="module")
def with_covariates():
    y = Y.astype(float)
    y.iloc[[30, 31, -1]] = np.nan
    fit = jinar.fit(y, "poisson", exog=PRICE, exog_alpha=PRICE, season=12)
    p, price, angle = (
        fit.params,
        PRICE["price"].to_numpy(),
        2 * np.pi * np.arange(1, len(DATES) + 1) / 12,
    )
    mu = np.exp(
        p["const"] + p["price"] * price + p["sin1"] * np.sin(angle) + p["cos1"] * np.cos(angle)
    )
    alpha = special.expit(p["alpha:const"] + p["alpha:price"] * price)
    return y, fit, lambda t: oracles.matrix(alpha[t], stats.poisson.pmf(K, mu[t]))


def test_future_covariates_after_a_trailing_gap(with_covariates):
    _, fit, matrix_at = with_covariates
    forecast = fit.forecast(3, exog=PRICE, exog_alpha=PRICE[N : N + 3].to_numpy())
    counts, sums = by_matrices(Y.iloc[-2], map(matrix_at, range(N - 1, N + 3)), 1)
    assert_allclose(padded(forecast.pmf), counts, atol=2e-11)
    assert_allclose(padded(forecast.total().pmf), sums, atol=2e-11)
    paths = forecast.total().sample(1_000_000, seed=0)
    assert min(map(oracles.fits_pmf, paths.T, sums)) > 1e-3


def test_imputation_and_fitted_values_around_gaps(with_covariates):
    _, fit, matrix_at = with_covariates
    before, after = Y.iloc[29], Y.iloc[32]
    joint = matrix_at(30)[before][:, None] * matrix_at(31) * matrix_at(32)[:, after]
    imputed = fit.impute()
    assert list(imputed.index) == list(DATES[[30, 31, N - 1]])
    expected = [
        joint.sum(axis=1) / joint.sum(),
        joint.sum(axis=0) / joint.sum(),
        matrix_at(N - 1)[Y.iloc[-2]],
    ]
    assert_allclose(padded(imputed.pmf), expected, atol=1e-10)
    assert_allclose(
        fit.fitted_values.iloc[32], matrix_at(30)[before] @ matrix_at(31) @ matrix_at(32) @ K
    )
    assert fit.fitted_values.count() == fit.nobs
    assert_allclose(fit.scores()["log"], -fit.llf / fit.nobs)
    assert len(jinar.fit(Y, "poisson").impute().to_frame()) == 0


def test_apply_follows_the_dates_of_new_data(with_covariates):
    y, fit, matrix_at = with_covariates
    x = {"exog": PRICE, "exog_alpha": PRICE}
    assert_allclose(fit.apply(y, **x).llf, fit.llf)
    applied = fit.apply(pd.Series([4, 9], DATES[N + 3 : N + 5]), **x)
    assert_array_equal(applied.params, fit.params)
    assert_allclose(applied.llf, np.log(matrix_at(N + 4)[4, 9]))
    assert_allclose(padded(applied.forecast(1, **x).pmf[0]), matrix_at(N + 5)[9], atol=2e-11)
    with pytest.raises(ValueError, match="same kind of index"):
        fit.apply([1, 2], exog=[0, 0], exog_alpha=[0, 0])


def test_bad_requests(with_covariates):
    fit, seasonal = jinar.fit(Y, "poisson"), with_covariates[1]
    requests = {
        "horizon h must be between": lambda: fit.forecast(0),
        "horizon h must be a whole": lambda: fit.forecast(1.5),
        "level lies between 0 and 1": lambda: fit.forecast(1).interval(95),
        "quantile lies between 0 and 1": lambda: fit.forecast(1).quantile(1),
        "without exog": lambda: fit.forecast(1, exog=[1]),
        "needs exog=": lambda: seasonal.forecast(2),
        "has 3 rows": lambda: seasonal.forecast(2, exog=[1, 2, 3], exog_alpha=PRICE),
        "no row for 2021-09-01": lambda: seasonal.forecast(21, exog=PRICE, exog_alpha=PRICE),
        "lacks the column 'price'": lambda: seasonal.forecast(
            2, exog=PRICE.add_prefix("x"), exog_alpha=PRICE
        ),
        "'price' is missing": lambda: seasonal.forecast(2, exog=[1, np.nan], exog_alpha=PRICE),
    }
    for message, request in requests.items():
        with pytest.raises(ValueError, match=message):
            request()


ORDER_TWO = {"alpha1": 0.3, "alpha3": 0.4, "mu": 1.0}


def test_higher_orders_agree_with_a_million_numpy_paths():
    forecast = jinar.fit(Y, "poisson", order=[1, 3], fixed=ORDER_TWO).forecast(5)
    rng, y = np.random.default_rng(0), [np.full(10**6, value) for value in Y.iloc[-3:]]
    for _ in range(5):
        y.append(rng.binomial(y[-1], 0.3) + rng.binomial(y[-3], 0.4) + rng.poisson(1.0, 10**6))
    assert forecast.method == "exact"
    assert min(map(oracles.fits_pmf, y[3:], forecast.pmf)) > 1e-3
    assert min(map(oracles.fits_pmf, np.cumsum(y[3:], axis=0), forecast.total().pmf)) > 1e-3


def test_a_gap_among_the_last_lags_is_simulated_and_says_so():
    fit = jinar.fit([*Y, 2, 5, 1, None, 6, 2], "poisson", order=[1, 3], fixed=ORDER_TWO)

    def step(near, far, current):
        return oracles.transition([near, far], current, [0.3, 0.4], stats.poisson.pmf(K, 1))

    posterior = np.array([step(1, 2, k) * step(k, 5, 6) for k in range(12)])
    posterior /= posterior.sum()
    assert_allclose(padded(fit.impute(seed=0).pmf[0])[:12], posterior, atol=0.006)
    expected = np.zeros(10)
    for k, j in itertools.product(range(12), range(10)):
        expected[j] += posterior[k] * step(2, k, j)
    forecast = fit.forecast(1, seed=0)
    assert forecast.method == fit.impute().method == "simulated"
    assert "simulated" in repr(forecast)
    assert_allclose(forecast.pmf[0, :10], expected, atol=0.006)


@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_a_panel_matches_its_single_forecasts():
    wide = pd.DataFrame({"a": Y, "short": Y[:50], "flat": 3, "zero": 0, "bad": -Y})
    forecasts = jinar.fit_many(wide, "zip").forecast(3)
    frame = forecasts.to_frame(0.8).set_index(["unique_id", "ds"])
    for key in "a", "short":
        single = jinar.fit(wide[key].dropna(), "zip").forecast(3)
        assert list(frame.loc[key].index) == list(single.index)
        assert_allclose(frame.loc[key].astype(float), single.to_frame(0.8))
        assert_array_equal(forecasts.total().quantile(0.95).loc[key], single.total().quantile(0.95))
        assert_array_equal(forecasts[key].pmf, single.pmf)
    assert (frame.loc["flat"] == 3).all(axis=None)
    assert (frame.loc["zero"] == 0).all(axis=None)
    assert_array_equal(forecasts.total().median.loc["flat"], [3, 6, 9])
    assert frame.loc["bad"].isna().all(axis=None)
    assert "4 exact, 1 invalid" in repr(forecasts)


def test_a_long_frame_brings_its_own_future():
    long = pd.concat(
        [PRICE.assign(unique_id=k, y=Y, price=PRICE["price"] * s) for k, s in (("a", 1), ("b", -2))]
    )
    long = long.rename_axis("ds").reset_index()
    means = (
        jinar.fit_many(long.dropna(), "poisson", exog=["price"], season=12)
        .forecast(2, exog=long)
        .mean
    )
    assert_allclose(
        means,
        [jinar.fit(Y, "poisson", exog=PRICE, season=12).forecast(2, exog=PRICE).mean] * 2,
        rtol=1e-6,
    )


def test_checks_follow_their_definitions():
    fit, y = jinar.fit(Y, "zip"), Y.to_numpy()
    pmf, now = matrix_of(fit, "zip")[y[:-1]], y[1:, None]
    mean, at = pmf @ K, np.sum(pmf * (now == K), axis=1)
    assert_allclose(fit.residuals()[1:], (y[1:] - mean) / np.sqrt(pmf @ K**2 - mean**2), rtol=1e-8)
    rps = np.sum((pmf.cumsum(axis=1) - (now <= K)) ** 2, axis=1)
    assert_allclose(
        fit.scores(), np.mean([-np.log(at), np.sum(pmf**2, axis=1) - 2 * at, rps], axis=1)
    )
    u, below = (
        stats.norm.cdf(fit.residuals("quantile", seed=0)[1:]),
        np.sum(pmf * (now > K), axis=1),
    )
    assert ((below <= u) & (u <= below + at)).all()
    assert 15 < fit.apply([1, 120, 60]).residuals("quantile", seed=0)[1] < 40


def test_a_true_model_passes_the_checks_and_a_wrong_one_fails():
    y = numpy_series(20_000, 0.5, 2.5, rho=0.3)
    fit, wrong = jinar.fit(y, "zip"), jinar.fit(y, "poisson")
    assert_allclose(fit.pit(), 1, atol=0.06)
    assert stats.kstest(fit.residuals("quantile", seed=0)[1:], "norm").pvalue > 1e-3
    assert wrong.pit().iloc[[0, -1]].min() > 1.2
    envelope = fit.acf_envelope(3, level=0.99, n_resamples=200, seed=0)
    assert_allclose(
        envelope[["lower", "upper"]].mean(axis=1), fit.process.acf([1, 2, 3]), atol=0.01
    )
    assert envelope["acf"].between(envelope["lower"], envelope["upper"]).all()


def test_pit_is_u_shaped_for_poisson_on_the_drug_data(reference):
    pit = jinar.fit(reference("drugs"), "poisson").pit().to_numpy()
    assert min(pit[0], pit[-1]) > 1.2 > pit[3:8].max()


def test_backtest_equals_fits_that_never_saw_the_future():
    y = Y.astype(float)
    y.iloc[-6] = np.nan
    result = jinar.backtest(
        y, "poisson", h=2, origins=3, step=3, level=0.8, exog=PRICE, exog_alpha=PRICE, season=12
    )
    frame, x = result.to_frame(), {"exog": PRICE, "exog_alpha": PRICE}
    assert list(frame["cutoff"].unique()) == list(DATES[[N - 9, N - 6, N - 3]])
    for cutoff, rows in frame[frame["model"] == "poisson"].groupby("cutoff"):
        forecast = jinar.fit(y[:cutoff], "poisson", season=12, **x).forecast(2, **x)
        assert list(rows["ds"]) == list(forecast.index)
        assert_allclose(
            rows[["mean", "median", "lower", "upper"]], forecast.to_frame(0.8), rtol=1e-7
        )
        assert_allclose(rows["log"], -np.log(forecast.pmf[[0, 1], Y[forecast.index]]), rtol=1e-7)
    naive = frame[frame["model"] == "naive"]
    assert_allclose(naive["mean"], [y[:cutoff].mean() for cutoff in naive["cutoff"]])
    error = naive["y"] - naive["q0.9"]
    assert_allclose(
        result.scores().loc["naive", "pinball0.9"],
        np.mean(np.where(error > 0, 0.9 * error, -0.1 * error)),
    )
    assert result.scores("step").shape == (4, 11)


def test_a_panel_backtest_prefers_the_true_model_and_lists_what_it_skipped():
    series = [
        *jinar.simulate(jinar.INAR(0.7, jinar.Poisson(1.5)), 150, 300, seed=0),
        [1, 0, 2, 4, 1, 1],
        [1, -1],
    ]
    result = jinar.backtest(series, "poisson", origins=5, level=0.8, progress=False)
    scores = result.scores()
    assert (scores.loc["poisson"] < scores.loc["naive"]).drop(["coverage", "n"]).all()
    assert 0.8 < scores.loc["poisson", "coverage"] < 0.92
    assert result.skipped["unique_id"].value_counts().to_dict() == {301: 5, 300: 2}
    with pytest.raises(ValueError, match="too few values"):
        jinar.backtest([1, 2, 3], "poisson", h=2)


@pytest.mark.parametrize("y", [Y.rename("$ale$"), Y.mask(Y > 8).to_period(), Y.to_numpy()[:8]])
def test_plots_draw_with_whole_number_axes(y):
    plt.switch_backend("agg")
    fit, (figure, ax) = jinar.fit(y, "poisson"), plt.subplots()
    assert fit.forecast(6).plot(ax) is ax
    for drawn in jinar.plot(y), fit.plot(), figure, fit.forecast(1).total().plot().figure:
        drawn.canvas.draw()
        assert (drawn.axes[0].get_yticks() % 1 == 0).all()
        plt.close(drawn)


@pytest.mark.slow
def test_a_power_law_tail_is_simulated_and_says_so():
    y = numpy_series(60, seed=3)
    fixed = {"alpha": 0.3, "log_q": 0.0, "nu": 2.6}
    forecast = jinar.fit(y, "good", fixed=fixed).forecast(2, seed=0)
    assert forecast.method == "simulated"
    assert forecast.pmf[0, 0] == pytest.approx(0.7 ** y[-1] / special.zeta(2.6), abs=0.005)
