"""INARMA, the chains, and INAR under the hurdle and Conway-Maxwell-Poisson laws."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jinar
from benchmarks.replication.recovery import PROCESSES, coverage
from tests import oracles
from tests.examples import POISSON_LAW

K, GAP = np.arange(200), np.nan
TINY = [2, 3, 0, 1, 4, 1]
NB = jinar.NegativeBinomial(2.0, 2.0)
slow = pytest.mark.slow


def row(name, count, alpha, **own):
    """The law of the next count of a Markov chain in PROCESSES."""
    if name.endswith("BinomialAR"):
        return oracles.binomial_row(count, 12, alpha, **own)
    thinning, law = {
        "negative binomial thinning": ("negative_binomial", "nb"),
        "quasi-binomial thinning": ("quasi_binomial", "genpoisson"),
        "hurdle NB": ("binomial", "hurdle_nb"),
        "Conway-Maxwell-Poisson": ("binomial", "cmp"),
    }[name]
    return oracles.thinned_row(count, thinning, law, alpha, **own)


def inarma_llf(y, alpha, beta, mu, rho):
    """With ZIP arrivals; `alpha` is constant, and `mu` may have a value for each time."""
    mu, total = np.broadcast_to(mu, len(y)), 0.0
    for missing, group in itertools.groupby(range(len(y)), lambda t: np.isnan(y[t])):
        if not missing and len(times := list(group)) > 1:
            laws = [oracles.pmf("zip", K, mu[t], rho=rho) for t in times]
            stretch = np.asarray(y)[times]
            total += np.log(oracles.inarma_probability(stretch, alpha, beta, laws.__getitem__))
    return total


def llf(name, y, **values):
    if name == "INARMA, ZIP":
        return inarma_llf(y, **values)
    rows = functools.cache(lambda count: row(name, count, **values))
    return oracles.chain_llf(y, lambda count, _: rows(count))


CHAINS = [name for name in PROCESSES if "inomial" in name]
TESTED = [*CHAINS, "INARMA, ZIP", "hurdle NB", "Conway-Maxwell-Poisson"]


@pytest.mark.parametrize("name", [*CHAINS, "INARMA, ZIP"])
def test_the_likelihood_equals_enumeration(name, x64):
    process, rng = PROCESSES[name], np.random.default_rng(0)
    for _ in range(3):
        values = {key: value * rng.uniform(0.3, 1.3) for key, value in process._values().items()}
        y = rng.integers(0, 4, 5)
        assert_allclose(process._replace(**values).log_prob(y), llf(name, y, **values), rtol=1e-11)


@pytest.mark.versions
@pytest.mark.parametrize("name", ["BetaBinomialAR", "INARMA, ZIP"])
def test_a_familys_own_kernel_climbs_the_enumerated_likelihood(name):
    process = PROCESSES[name]
    y = np.where(K[:60] % 4 == 3, GAP, np.random.default_rng(0).integers(0, 4, 60))
    fit = jinar.fit(y, process)
    assert_allclose(fit.llf, llf(name, y, **fit.params), rtol=1e-7)
    assert fit.llf > llf(name, y, **process._values())


def test_without_its_moving_average_inarma_is_inar(x64):
    law, y = PROCESSES["INARMA, ZIP"].innovation, TINY[:5]
    assert_allclose(jinar.INARMA(0.3, law, 0.0).log_probs(y), jinar.INAR(0.3, law).log_probs(y))


@pytest.mark.parametrize("name", CHAINS)
def test_a_chains_moments_are_those_of_its_stationary_law(name):
    process, size = PROCESSES[name], 13 if name.endswith("AR") else 120
    matrix = np.array([row(name, i, **process._values())[:size] for i in range(size)])
    pmf, k = np.linalg.matrix_power(matrix, 128)[0], np.arange(size)
    centred = k - pmf @ k
    variance = pmf @ centred**2
    assert_allclose([process.mean, process.variance], [pmf @ k, variance], rtol=1e-7)
    assert_allclose(process.acf(2), pmf * centred @ matrix @ matrix @ centred / variance, 1e-7)


@slow
@pytest.mark.parametrize("name", TESTED)
def test_fits_are_peaks_of_the_enumerated_likelihood_and_intervals_cover(name):
    # At 500 values the hurdle's interval for phi is a little wide: see docs/replication/recovery.md.
    n, paths = {"INARMA, ZIP": (500, 1000), "hurdle NB": (2000, 2000)}.get(name, (500, 2000))
    fits, covered = coverage(PROCESSES[name], n, paths)
    assert covered.between(0.93, 0.97).all(), covered
    assert_allclose(
        fits.params.median(), [PROCESSES[name]._values()[k] for k in covered.index], 0.05
    )
    y = np.array(fits._panel.counts(0), float)
    if "INARMA" in name:
        y[3:-1:4] = GAP  # which leaves stretches short enough to enumerate
    fit = jinar.fit(y, PROCESSES[name])

    def total(values):
        return llf(name, y, **dict(zip(fit.params.index, values, strict=True)))

    assert_allclose(fit.llf, total(fit.params), rtol=1e-10)
    if "INARMA" not in name:
        information = -oracles.hessian(total, fit.params)
        assert_allclose(fit.cov_params(), np.linalg.inv(information), rtol=2e-3, atol=1e-7)


@slow
@pytest.mark.parametrize(
    ("name", "edge"),
    [
        ("BetaBinomialAR", {"alpha": 1.0}),
        ("INARMA, ZIP", {"alpha": 0.0, "beta": 0.0}),
    ],
)
def test_the_gradient_holds_on_an_edge(name, edge, x64):
    y, process = [1, 2, 2, 3], PROCESSES[name]._replace(**edge)
    slopes = jax.jit(jax.grad(lambda own: own.log_prob(y)))(process)._values()
    for key, value in edge.items():
        step = 1e-5 * (1 - 2 * value)
        near = [process._replace(**{key: value + k * step}).log_prob(y) for k in range(3)]
        assert_allclose(slopes[key], (4 * near[1] - near[2] - 3 * near[0]) / (2 * step), rtol=1e-5)


@slow
def test_inarma_has_the_enumerated_derivatives_under_covariates_and_gaps():
    process = jinar.INARMA(0.2, jinar.ZeroInflated(jinar.Poisson(0.6), 0.1), 0.5)
    y = jinar.simulate(process, 121, seed=0).astype(float)
    y[3::4] = y[8] = GAP
    x = np.sin(np.arange(len(y) + 2))
    fit = jinar.fit(y, "zip", ma=1, exog=x[:-2], fixed={"alpha": 0.2, "rho": 0.1})

    def total(values, y=y):
        return inarma_llf(y, 0.2, values[0], np.exp(values[1] + values[2] * x[: len(y)]), 0.1)

    free = fit.params.iloc[1:4]
    assert fit.status == "converged"
    assert_allclose(fit.llf, total(free.to_numpy()), rtol=1e-10)
    information = -oracles.hessian(total, free)
    assert_allclose(fit.cov_params().iloc[1:4, 1:4], np.linalg.inv(information), rtol=1e-3)
    assert_allclose(-fit.scores()["log"] * fit.nobs, fit.llf, rtol=1e-10)
    # The last count follows a gap, so it starts the filter anew.
    chances = [total(free.to_numpy(), np.append(y, k)) - fit.llf for k in range(3)]
    assert_allclose(fit.forecast(1, exog=x[-2:-1]).pmf[0, :3], np.exp(chances), rtol=1e-8)


@slow
def test_inarma_finds_the_higher_of_two_peaks():
    y = jinar.simulate(PROCESSES["INARMA, Poisson"], 200, 400, seed=0)
    found = jinar.fit_many(y, "poisson", ma=1).llf
    for start in {"alpha": 0.05, "beta": 0.9}, {"alpha": 0.5, "beta": 0.03}:
        assert (found > jinar.fit_many(y, "poisson", ma=1, start=start).llf - 1e-6).all()


@slow
def test_inarma_forecasts_and_paths_follow_the_enumerated_law():
    values = {"alpha": 0.3, "beta": 0.6, "mu": 0.5, "rho": 0.2}
    y = [1, 0, 2, 3]
    fit = jinar.fit(np.resize(y, 500), "zip", ma=1, fixed=values).apply(y)
    pairs = np.exp(
        [[inarma_llf([*y, a, b], **values) - fit.llf for b in range(3)] for a in range(3)]
    )
    forecast = fit.forecast(2)
    assert forecast.method == forecast.total().method == "exact"
    sums = [np.trace(pairs[::-1], k) for k in (-2, -1, 0)]
    assert_allclose(forecast.total().pmf[1, :3], sums, rtol=1e-9)
    paths = forecast.sample(20_000, seed=0)
    assert oracles.fits_pmf(paths[:, 1], forecast.pmf[1]) > 1e-3
    assert oracles.fits_pmf(paths.sum(axis=1), forecast.total().pmf[1]) > 1e-3


@slow
def test_inarma_paths_have_its_moments():
    process = PROCESSES["INARMA, ZIP"]
    y = jinar.simulate(process, 500, 1000, seed=1)
    acf = [np.corrcoef(y[:, k:].ravel(), y[:, :-k].ravel())[0, 1] for k in (1, 2)]
    assert_allclose([y.mean(), y.var()], [process.mean, process.variance], rtol=0.015)
    assert_allclose(acf, process.acf([1, 2]), atol=0.006)
    assert stats.ttest_1samp(y[:, 0], process.mean).pvalue > 1e-3


@slow
@pytest.mark.parametrize("name", ["BetaBinomialAR", "negative binomial thinning"])
def test_a_chains_forecast_is_a_power_of_its_matrix(name):
    y = np.append(jinar.simulate(PROCESSES[name], 500, seed=2), GAP)
    y[[7, 8, 30]] = GAP
    fit, size = jinar.fit(y, PROCESSES[name]), 13 if name.endswith("AR") else 150
    assert_allclose([fit.llf, fit.nobs], [llf(name, y, **fit.params), 494], rtol=1e-10)
    matrix = np.array([row(name, i, **fit.params)[:size] for i in range(size)])
    first, forecast = matrix[int(y[-2])] @ matrix, fit.forecast(2)
    assert_allclose(forecast.pmf[:, :13], [first[:13], (first @ matrix)[:13]], atol=1e-11)
    sums = np.bincount(np.add.outer(K[:size], K[:size]).ravel(), (first[:, None] * matrix).ravel())
    assert_allclose(forecast.total().pmf[1, :20], sums[:20], atol=1e-11)


@slow
def test_a_thinning_under_a_season_and_in_a_posterior():
    name, times = "negative binomial thinning", np.arange(1, 61)
    y = jinar.simulate(PROCESSES[name], 60, seed=0)
    options = {"innovation": "nb", "thinning": "negative_binomial", "season": 12}
    fit = jinar.fit(y, **POISSON_LAW | options)
    alpha, const, sine, cosine, phi = fit.params
    mu = np.exp(const + sine * np.sin(times * np.pi / 6) + cosine * np.cos(times * np.pi / 6))
    expected = oracles.chain_llf(y, lambda i, t: row(name, i, alpha, mu=mu[t], phi=phi))
    assert_allclose(fit.llf, expected, rtol=1e-10)
    with pytest.warns(jinar.ConvergenceWarning):  # from so few draws
        post = jinar.bayes.fit(y, **POISSON_LAW | options, draws=100, warmup=100, chains=1, seed=0)
    assert (abs(post.params - fit.params) < 2 * fit.bse).drop("phi").all()


@slow
def test_the_downloads_agree_with_coconots(reference):
    fit = jinar.fit(reference("downloads"), "genpoisson", thinning="quasi_binomial")
    alpha, mu, phi = fit.params
    eta = 1 - (1 + mu / phi) ** -0.5
    # cocoReg("GP", 1, downloads) of coconots 2.0.3, whose search stops a little short.
    assert_allclose([mu * (1 - eta), alpha, eta], [0.980785, 0.265243, 0.445491], atol=3e-4)
    assert 0 <= fit.llf + 534.7120875 < 1e-4
    assert_allclose(fit.bse["alpha"], 0.05694, rtol=1e-3)
    assert_allclose(fit.forecast(1).pmf[0, :4], [0.1676, 0.1623, 0.1336, 0.1083], atol=1e-4)


@slow
def test_in_jax_a_chain_is_drawn_and_fitted_as_on_the_host(x64):
    process = PROCESSES["BinomialAR"]

    def resample(key):
        y = process.sample(key, 500)
        return y, jinar.mle(process, y, size=16).llf

    y, found = jax.jit(jax.vmap(resample))(jax.random.split(jax.random.key(0), 200))
    assert_allclose(found, jinar.fit_many(np.asarray(y), process).llf, atol=1e-8)
    assert oracles.fits_pmf(np.asarray(y[:, ::50]).ravel(), stats.binom.pmf(K[:13], 12, 0.4)) > 1e-3


def test_what_lies_past_a_table_or_a_ceiling_is_never_a_finite_number(x64):
    y = jnp.array([2, 3, 13, 1, 1])
    assert np.isneginf(PROCESSES["BinomialAR"].log_probs(y)[1:3]).all()
    assert np.isnan(PROCESSES["BinomialAR"].log_probs(y + 3, size=16)[1:]).all()


BEDS = jinar.BinomialAR(0.5, 0.5, 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jinar.fit(TINY, BEDS), "4 at .* the limit for BinomialAR is 3; .*raise the total"),
        (lambda: jinar.fit(TINY, BEDS, season=2.5), "act on one number mu"),
        (lambda: jinar.fit(TINY, BEDS, ma=1), "ma is for laws"),
        (lambda: jinar.BinomialAR(0.5, 0.5, 2.5), "total must be a whole number"),
        (lambda: jinar.BinomialAR(0.5, 0.5, 1001), "at most 1,000"),
        (lambda: jinar.simulate(jinar.BinomialAR(1.0, 0.0, 3), 5), "give start="),
        (lambda: jinar.fit(TINY, "poisson", ma=2), "ma must be"),
        (lambda: jinar.fit(TINY, "poisson", ma=1, order=2), "ma=1 is for order 1"),
        (
            lambda: jinar.fit(TINY, "poisson", ma=1, feedback=True),
            "feedback and ma do not go together",
        ),
        (lambda: jinar.fit(TINY, "nonparametric", ma=1), "single numbers"),
        (
            lambda: jinar.fit(TINY, "poisson", ma=1, method="em"),
            r"'em' does not apply to INARMA\(1, 1\)",
        ),
        (lambda: jinar.fit([1, 2, 1001, 4, 5], "poisson", ma=1), "limit for INARMA.* is 1,000"),
        (lambda: jinar.fit(TINY, "poisson", ma=1, exposure=[1, 1, 1, 0, 1, 1]), "exposure is 0"),
        (lambda: jinar.backtest(TINY, "auto", ma=1), "ma does not go with 'auto'"),
        (lambda: jinar.fit(TINY, "poisson", thinning="quasi_binomial"), "'genpoisson'"),
        (lambda: jinar.fit(TINY, "poisson", thinning="nb"), "thinning is one of"),
        (lambda: jinar.fit(TINY, "poisson", thinning="multinomial"), "only be simulated"),
        (lambda: jinar.INAR([0.2, 0.1], NB, thinning="negative_binomial"), "order 1"),
        (lambda: PROCESSES["negative binomial thinning"].stationary_pmf(9), "binomial thinning"),
        (
            lambda: jinar.Modulated(
                PROCESSES["negative binomial thinning"], jinar.ThresholdGaussian(0.2, 0.5)
            ),
            "needs binomial thinning",
        ),
    ],
)
def test_refusals_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
