import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jinar
from tests import oracles
from tests.examples import BATCH_NOTICES, Binomial, Echo, feedback_series

Y = feedback_series(120, alpha=0.4, mu=0.3, gain=0.45, decay=0.8)
GAPS = np.where(np.isin(np.arange(120), [1, 30, 31, 32, 41, 118]), np.nan, Y)
ANGLE = 2 * np.pi * np.arange(1, 121) / 12
INGARCH = {"feedback": True, "fixed": {"alpha": 0}}
slow = pytest.mark.slow


def assert_peak(fit, llf):
    """The value, the score and the standard errors, against a likelihood of named parameters."""
    inner = fit.bse.dropna().index

    def at(values):
        return llf(**(fit.params.to_dict() | dict(zip(inner, values, strict=True))))

    x = fit.params[inner].to_numpy()
    assert {"gain", "decay"} <= set(inner)
    assert_allclose(fit.llf, at(x), rtol=1e-10)
    steps = 1e-3 * np.diag(fit.bse[inner])
    assert_allclose([at(x + step) - at(x - step) for step in steps], 0, atol=1e-6)
    errors = np.sqrt(np.diag(np.linalg.inv(-oracles.hessian(at, x, 1e-3))))
    assert_allclose(fit.bse[inner], errors, rtol=2e-3)


@pytest.mark.parametrize(
    ("name", "law", "fixed", "expected"),
    [
        ("drugs", "nb", None, [0.0233, 1.2173, 0.4252, 0, 0.6395, -265.0869, 540.2]),
        ("drugs", "nb", {"alpha": 0}, [0, 1.2158, 0.4499, 0, 0.6881, -265.3568, 538.7]),
        ("polio", "nb", None, [0, 0.7602, 0.4528, 0.1976, 1.6343, -256.2444, 522.5]),
        ("cuts", "nb", None, [0.3370, 2.4589, 0.2616, 0.1184, 6.924, -281.5870, 573.2]),
        ("downloads", "nb", None, [0.1007, 1.2059, 0.3877, 0.7355, 1.0114, -534.3447, 1078.7]),
        pytest.param(
            *("gold_particles", "poisson", None),
            [0.4924, 0.2897, 0.3216, 0.9253, -520.3488, 1048.7],
            marks=slow,
        ),
    ],
)
def test_reference_fits(name, law, fixed, expected, reference):
    fit = jinar.fit(reference(name), law, feedback=True, fixed=fixed)
    assert list(fit.params.index) == ["alpha", "mu", "gain", "decay", "phi"][: len(expected) - 2]
    assert_allclose([*fit.params, fit.llf], expected[:-1], atol=1e-4, rtol=2e-7)
    assert round(fit.aic, 1) == expected[-1]


@slow
def test_the_endemic_epidemic_model_is_that_of_hhh4(reference):
    y, fixed = reference("meningococcus"), {"alpha": 0, "decay": 0}
    fit = jinar.fit(y, "nb", feedback=True, season=52, fixed=fixed)
    own = fit.params
    found = own["gain"], np.exp(own["const"]), np.hypot(own["sin1"], own["cos1"]), 1 / own["phi"]
    assert_allclose(found, [0.164713, 8.055515, 0.431577, 0.049173], atol=1e-5)
    assert fit.llf == pytest.approx(-845.6139, abs=1e-4)


@pytest.mark.parametrize("options", [{"feedback": True}, INGARCH])
def test_a_fit_is_the_peak_of_the_brute_force_likelihood(options):
    fit = jinar.fit(y := feedback_series(300, 0.25, 0.2, 0.6, 0.85), "nb", **options)
    assert_peak(fit, lambda **own: oracles.feedback_llf(y, "nb", **own))
    assert fit.apply(Y).llf == pytest.approx(oracles.feedback_llf(Y, "nb", **fit.params))


@slow
def test_gaps_are_summed_out_under_a_season_and_an_exposure():
    exposure = 1 + np.arange(120) % 3 / 2
    fit = jinar.fit(GAPS, "poisson", feedback=True, season=12, exposure=exposure)

    def base(const, sin1, cos1):
        return exposure * np.exp(const + sin1 * np.sin(ANGLE) + cos1 * np.cos(ANGLE))

    def llf(const, sin1, cos1, **own):
        return oracles.feedback_llf(GAPS, "poisson", mu=base(const, sin1, cos1), **own)

    assert_peak(fit, llf)
    assert fit.apply(GAPS, exposure=exposure).llf == pytest.approx(fit.llf)
    alpha, *coefficients, gain, decay = fit.params
    means = base(*coefficients)[[41, 42]] + gain * oracles.recent(GAPS, 41, decay)
    assert fit.fitted_values[42] == pytest.approx(means[1] + alpha * (means[0] + alpha * Y[40]))
    ahead = fit.forecast(2, exposure=exposure[:2], seed=0)  # 120 steps close the cycle
    first = alpha * Y[-1] + base(*coefficients)[0] + gain * oracles.recent(GAPS, 120, decay)
    second = base(*coefficients)[1] + gain * oracles.recent([*GAPS, first], 121, decay)
    assert_allclose(ahead.mean, [first, alpha * first + second])
    assert_allclose(ahead.pmf @ np.arange(ahead.pmf.shape[1]), ahead.mean, rtol=0.01)
    into, out = (oracles.matrix(alpha, stats.poisson.pmf(np.arange(60), mu)) for mu in means)
    joint = into[Y[40]] * out[:, Y[42]]
    assert_allclose(fit.impute().pmf[4, :12], joint[:12] / joint.sum(), atol=1e-10)


@slow
def test_covariates_of_alpha_and_rho():
    x = np.sin(np.arange(300.0))
    y = jinar.simulate(
        jinar.Feedback(0.4, jinar.ZeroInflated(jinar.Poisson(1.0), 0.3), 0.5, 0.6), 300, seed=0
    )
    fit = jinar.fit(y, "zip", feedback=True, exog_alpha=x, exog_rho=x**2)
    a, b, mu, gain, decay, c, d = fit.params
    alpha, rho = special.expit([a + b * x, c + d * x**2])
    assert fit.status == "converged"
    assert fit.llf == pytest.approx(oracles.feedback_llf(y, "zip", alpha, mu, gain, decay, rho))


class Geometric(jinar.Innovation):
    """A user's own law, of which only the table is known."""

    mu: float = jinar.parameter(0.0)

    def log_pmf_table(self, size):
        return jinar.Geometric(self.mu).log_pmf_table(size)


@slow
@pytest.mark.parametrize(
    ("law", "name", "y", "options"),
    [
        (Geometric(1.0), "geometric", Y, {"feedback": True}),
        ("genpoisson", "genpoisson", GAPS, INGARCH),
    ],
)
def test_laws_that_are_no_power_series(law, name, y, options):
    fit = jinar.fit(y, law, **options)
    assert_peak(fit, lambda **own: oracles.feedback_llf(y, name, **own))
    if fit.missing:
        _, mu, gain, decay, phi = fit.params
        expected = oracles.pmf(name, range(9), mu + gain * oracles.recent(y, 31, decay), phi)
        assert_allclose(fit.impute().pmf[2, :9], expected, atol=1e-12)


@pytest.mark.slow
def test_without_survivors_counts_go_into_the_millions():
    y = feedback_series(200, alpha=0, mu=3e6, gain=0.6, phi=400.0)

    def means(mu, gain, decay):
        return mu + gain * np.array([oracles.recent(y, t, decay) for t in range(1, len(y))])

    def llf(alpha, phi, **own):
        return stats.nbinom.logpmf(y[1:], phi, phi / (phi + means(**own))).sum()

    fit = jinar.fit(y, "nb", **INGARCH)
    _, mu, gain, decay, phi = fit.params
    assert fit.llf == pytest.approx(llf(**fit.params), abs=1e-5)
    assert (abs(fit.params - [0, 3e6, 0.6, 0.5, 400]) < 3 * fit.bse)[1:].all()
    with jax.enable_x64(True):
        value, slopes = jax.value_and_grad(lambda own: own.log_prob(y))(fit.process)
    m = means(mu, gain, decay)
    ratio = y[1:] * (m + phi) / ((y[1:] - 1 + phi) * m)  # P(one arrival fewer) / P(as many)
    assert (value, slopes.alpha) == pytest.approx((fit.llf, y[:-1] @ (ratio - 1)), abs=1e-3)
    assert_allclose(fit.fitted_values[1:], means(mu, gain, decay))
    forecast, mean = fit.forecast(2, seed=0), mu + gain * oracles.recent(y, len(y), decay)
    assert forecast.quantile(0.9).iloc[0] == stats.nbinom.ppf(0.9, phi, phi / (phi + mean))
    scores = jinar.backtest(y, "nb", **INGARCH, origins=20, seed=0).scores()
    assert scores.loc["nb", "log"] == pytest.approx(-fit.llf / 199, abs=0.5)
    with pytest.raises(ValueError, match="the limit, unless alpha is fixed at 0, is 30,000"):
        jinar.fit(y, "nb", feedback=True)


@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_counts_near_the_limit_spoil_neither_a_small_mu_nor_a_panel():
    wave = 2 ** np.r_[0:27, 26:0:-1]
    y, fixed = np.r_[[0] * 300, wave, [0] * 300, wave], {"alpha": 0, "decay": 0}
    fit = jinar.fit_many([y], "nb", feedback=True, fixed=fixed)[0]
    assert fit.params["mu"] == pytest.approx(2 / 600, rel=0.05)

    large = feedback_series(100, alpha=0, mu=2e7, gain=0.5, phi=400.0)
    forecasts = jinar.fit_many([large, [12_000_000] * 50], "nb", **INGARCH).forecast(12, seed=0)
    assert_allclose(forecasts.total().median[12], [12 * 4e7, 12 * 12e6], rtol=0.05)


def test_at_a_gain_of_zero_the_decay_is_not_identified():
    y = feedback_series(200, alpha=0.5, gain=0, paths=20)
    fits, plain = jinar.fit_many(y, "nb", feedback=True), jinar.fit_many(y, "nb")
    fit, inar = (own[fits.params["gain"].argmin()] for own in (fits, plain))
    assert (fit.params["gain"], fit.status) == (0, "boundary")
    assert fit.on_boundary[["gain", "decay"]].tolist() == [True, False]
    assert np.isnan(fit.bse["decay"])
    assert "not identified" in fit.summary()
    assert fits.reason[fits.params["gain"].argmin()].endswith("gain; not identified: decay")
    assert_allclose(fit.bse[inar.bse.index], inar.bse, rtol=1e-5)
    assert fit.forecast(3).method == "exact"
    assert_allclose(fit.forecast(3).total().pmf[:, :9], inar.forecast(3).total().pmf[:, :9], 1e-5)
    held = jinar.fit_many(y, "nb", feedback=True, fixed={"gain": 0})
    assert_allclose(held.aic, plain.aic)


def test_a_gain_that_has_no_count_to_act_on_is_zero():
    for options in {"feedback": True}, INGARCH:
        fit = jinar.fit([0] * 20 + [5], "nb", **options)
        assert fit.params["gain"] == 0
        assert_allclose(fit.forecast(3).mean, 0.25, rtol=1e-5)


@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_a_series_is_fitted_alike_alone_and_among_any_others():
    y = feedback_series(200)
    panel = {"a": y[:80], "zeros": [0] * 30, "short": [1, 2], "b": y[80:], "flat": [3] * 9}
    fits = jinar.fit_many(panel, "nb", feedback=True)
    assert fits.status[["zeros", "short", "flat"]].tolist() == [
        "degenerate",
        "invalid",
        "degenerate",
    ]
    for key in "ab":
        assert_allclose(fits[key].params, jinar.fit(panel[key], "nb", feedback=True).params)
    assert fits.forecast(2, seed=0).mean.loc["flat"].tolist() == [3, 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 2}, "feedback is for order 1"),
        ({"method": "em"}, "does not fit feedback"),
        ({"feedback": "yes"}, "feedback is True or False"),
        ({"innovation": "nonparametric"}, "acts on mu, which Nonparametric arrivals do not have"),
        ({"innovation": Binomial(0.3)}, "acts on mu"),
        ({"innovation": Echo(1.0, 0.3)}, "Echo is a whole process"),
        ({"y": [0, 0, 2, 1, 0, 3, 1], "exposure": [1, 1, 0, 1, 1, 1, 1]}, "exposure is 0"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        jinar.fit(**({"y": Y, "feedback": True} | options))


@slow
@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_no_car_part_ends_below_its_nested_models(carparts):
    fits = jinar.fit_many(carparts, "nb", feedback=True)
    assert not (fits.status == "max_iterations").any()
    for options in {}, INGARCH:
        assert not (fits.llf < jinar.fit_many(carparts, "nb", **options).llf - 1e-6).any()


@slow
@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_scipy_finds_no_higher_peak_from_many_starts():
    y = feedback_series(60, alpha=0, mu=0.5, gain=0.5, decay=0.8, phi=1.0, paths=12)
    fits = jinar.fit_many(y, "nb", **INGARCH)
    ages = np.maximum(np.arange(59)[:, None] - np.arange(59), 0)

    def loss(x, own):
        weights = np.tril(x[2] ** ages)
        means = x[0] + x[1] * weights @ own[:-1] / weights.sum(axis=1)
        return -stats.nbinom.logpmf(own[1:], x[3], x[3] / (x[3] + means)).sum()

    bounds = [(1e-6, 9), (0, 9), (0, 1), (0.01, 1e4)]
    for own, llf in zip(y, fits.llf, strict=True):
        for decay in 0.1, 0.6, 0.97:
            found = optimize.minimize(loss, [0.5, 0.4, decay, 1.0], (own,), bounds=bounds)
            assert llf >= -found.fun - 1e-6


@slow
@pytest.mark.parametrize("alpha", [0.4, 0.0])
def test_intervals_cover(alpha):
    true = {"alpha": alpha, "mu": 0.8, "gain": 0.75 - alpha, "decay": 0.6, "phi": 3.0}
    y = feedback_series(1000, **true, paths=2000)
    fits = jinar.fit_many(y, "nb", feedback=True, fixed=None if alpha else {"alpha": 0})
    bounds, values = np.array([fits[k].conf_int() for k in fits]), np.array([*true.values()])
    covered = (bounds[..., 0] <= values) & (values <= bounds[..., 1])
    assert_allclose(covered.mean(axis=0)[not alpha :], 0.95, atol=0.02)
    assert_allclose(fits.params.median(), values, rtol=0.05)
