"""The exported models in NumPyro's hands, and the calibration of jinar's own sampler."""

import warnings

import jax
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro import distributions as dist
from numpyro import handlers, infer
from scipy import stats

import jinar
from benchmarks.replication import calibration
from jinar import bayes
from jinar.bayes import diagnostics
from tests import examples, oracles

slow = pytest.mark.slow
Y = np.where(np.isin(np.arange(40), [7, 20]), np.nan, examples.numpy_series(40, seed=1))
COUNTS, KEY = np.arange(60), jax.random.key(0)
EXPORTED = {
    "ZINB": bayes.model,
    "random coefficient": bayes.random_coefficient_model,
    "modulated": bayes.modulated_model,
    "pooled": bayes.panel_model,
}


def llf(y, alpha, mu):
    return oracles.llf(y, (1,), lambda t: [alpha], lambda t: stats.poisson.pmf(COUNTS, mu))


@slow
@pytest.mark.filterwarnings("ignore::jinar.JinarWarning")  # the chains and the series are short
@pytest.mark.parametrize("name", EXPORTED)
def test_the_sampler_is_calibrated_and_numpyros_agrees(name, az, x64):
    case, rng = calibration.CASES[name], np.random.default_rng(1)
    ranks = calibration.ranks(case, 40, thinning=2, warmup=60)
    spread = (ranks + rng.random(ranks.shape)) / (calibration.RANKS + 1)
    assert stats.kstest(spread, "uniform").pvalue.min() > 1e-3

    y = case.simulate(calibration.from_priors(case.priors, rng), rng)
    options = {"priors": case.priors, **case.options}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        post = getattr(bayes, case.fit)(y, seed=0, progress=False, **options)
    vague = "d" in case.priors and post.draws["d"].std() > 0.7 * stats.uniform(0, 0.5).std()
    assert any("barely inform d" in str(own.message) for own in caught) == vague
    sampler = infer.NUTS(EXPORTED[name](y, **options))
    mcmc = infer.MCMC(sampler, num_warmup=300, num_samples=1000, progress_bar=False)
    mcmc.run(KEY)
    ours = post.draws.to_numpy().reshape(4, 1000, -1)
    theirs = np.column_stack([mcmc.get_samples()[key] for key in post.params.index])[None]
    for part in lambda x: x, lambda x: (x - post.params.to_numpy()) ** 2:
        means = [part(own).mean(axis=(0, 1)) for own in (ours, theirs)]
        errors = [
            part(own).var(axis=(0, 1)) / diagnostics.convergence(part(own))[0]
            for own in (ours, theirs)
        ]
        assert (abs(means[0] - means[1]) < 4 * np.sqrt(sum(errors))).all()
    terms = az.from_numpyro(mcmc, log_likelihood=True)["log_likelihood"]["y"]
    assert terms.shape[2] == post.idata["log_likelihood"]["y"].shape[2] + (name == "modulated")


@pytest.mark.parametrize(
    "double", [pytest.param(True, marks=pytest.mark.versions), pytest.param(False, marks=slow)]
)
def test_the_density_and_each_times_term_in_either_precision(double):
    model, values, other = (
        bayes.model(Y, "poisson"),
        {"alpha": 0.3, "mu": 1.2},
        np.where(Y > 3, 30, Y),
    )
    with jax.enable_x64(double):
        density, sites = infer.util.log_density(model, (), {}, values)
        terms = [sites["y"]["fn"].log_prob(own[own >= 0][1:]) for own in (Y, other)]
    close = {"rel": 1e-10 if double else 1e-5}
    prior = stats.expon.logpdf(1.2, scale=Y[Y > 0].mean())
    assert float(density) == pytest.approx(llf(Y, 0.3, 1.2) + prior, **close)
    assert np.sum(np.asarray(terms[0])[:7]) == pytest.approx(llf(Y[:9], 0.3, 1.2), **close)
    assert np.sum(np.asarray(terms[1])) == pytest.approx(llf(other, 0.3, 1.2), **close)
    assert terms[0].dtype == (np.float64 if double else np.float32)


@slow
def test_predictive_draws_run_free_from_the_cut_priors():
    priors = {"alpha1": dist.Exponential(2.0), "mu": dist.Normal(0.0, 300.0)}
    model = bayes.model(Y[9:20], "poisson", order=4, priors=priors, fixed={"alpha3": 0.2})
    drawn = infer.Predictive(model, num_samples=4000, parallel=True)(KEY, observed=False)
    rng = np.random.default_rng(0)
    alphas = np.column_stack([rng.exponential(0.5, 10**5), rng.random((10**5, 2))])
    for name, own in zip(
        ["alpha1", "alpha2", "alpha4"], alphas[alphas.sum(axis=1) < 0.8].T, strict=True
    ):
        assert stats.ks_2samp(drawn[name], own).pvalue > 1e-3
    assert stats.kstest(drawn["mu"], stats.halfnorm(scale=300).cdf).pvalue > 1e-3
    y = np.asarray(drawn["y"], float)
    kept = sum(drawn.get(f"alpha{lag}", 0.2) * y[:, -1 - lag] for lag in range(1, 5))
    errors = np.asarray(y[:, -1] - kept - drawn["mu"])
    assert abs(errors.mean()) < 4 * stats.sem(errors)


@slow
@pytest.mark.parametrize("name", ["random coefficient", "modulated", "pooled"])
def test_predictive_draws_of_the_other_models(name):
    priors = dict.fromkeys(calibration.CASES[name].priors.keys() - {"d"}, dist.Uniform(0.4, 0.8))
    y = np.array([[3, 0, 1, 4], [3, 2, 2, 0]])[0 if name != "pooled" else ...]
    model = handlers.uncondition(EXPORTED[name](y, priors=priors))
    drawn = jax.jit(infer.Predictive(model, num_samples=3000, parallel=True))(KEY)
    drawn = {key: np.asarray(own, float) for key, own in drawn.items()}
    y = drawn["y"]
    if name == "modulated":
        errors = y - drawn["p_on_t"] * (drawn["mu"] / (1 - drawn["alpha"]))[:, None]
        assert abs(drawn["p_on_t"].mean() - 0.6) < 4 * stats.sem(drawn["p_on_t"].mean(axis=1))
    elif name == "pooled":
        errors = y[:, 2::3] - drawn["alpha_series"] * y[:, 1::3] - drawn["mu_series"]
    else:
        errors = y[:, 1:] - drawn["alpha_t"][:, 2:] * y[:, :-1] - drawn["mu"][:, None]
        assert stats.kstest(drawn["z_t"][:, 1], "norm").pvalue > 1e-3
    assert (abs(errors.mean(axis=0)) < 4 * stats.sem(errors)).all()


@slow
def test_a_prior_of_another_structure_by_svi():
    y = examples.numpy_series(400, 0.4, 2.0)
    inner = bayes.model(y, "poisson")

    def model():
        mean = numpyro.sample("mean", dist.Gamma(4.0, 1.0))
        alpha = numpyro.sample("alpha", dist.Beta(2.0, 2.0))
        values = {"alpha": alpha, "mu": mean * (1 - alpha)}
        handlers.block(handlers.substitute(inner, values), hide=list(values))()

    guide = infer.autoguide.AutoNormal(model)
    svi = infer.SVI(
        model, guide, numpyro.optim.Adam(lambda step: 0.1 / (1 + step / 30)), infer.Trace_ELBO()
    )
    found = guide.median(svi.run(KEY, 1500, progress_bar=False).params)
    assert float(found["mean"]) == pytest.approx(y.mean(), abs=0.1)
    assert float(found["alpha"]) == pytest.approx(jinar.fit(y, "poisson").params["alpha"], abs=0.03)


def test_the_supports_of_rival_lags_do_not_move():
    """An autoguide keeps those of its first trace. And NumPyro's usual start must be possible."""
    space, supports = (
        bayes.model(
            Y[21:], "poisson", order=[1, 2, 3, 4, 5, 6], fixed={"alpha6": 0.1}
        )._target.space,
        [],
    )
    for alpha1 in 0.05, 0.7:
        sites = {}
        space.sample(
            lambda name, law, own=sites, at=alpha1: (
                own.setdefault(name, law),
                at * (name == "alpha1"),
            )[1]
        )
        supports.append((sites["alpha2"].support.lower_bound, sites["alpha2"].support.upper_bound))
        assert float(sites["alpha2"].log_prob(0.5)) == (0 if alpha1 < 0.4 else -np.inf)
    assert supports == [(0, 0.9)] * 2
    assert sum(dist.biject_to(sites[f"alpha{k}"].support)(1.0) for k in range(1, 6)) < 0.9


def test_a_covariate_cannot_take_the_name_of_the_counts():
    model = bayes.model([1, 2, 0, 3], "poisson", exog=pd.DataFrame({"y": [0.1, 0.5, 0.2, 0.3]}))
    with pytest.raises(ValueError, match="rename the column"):
        model()
