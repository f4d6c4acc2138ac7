"""The densities that the sampler sees, against brute force."""

import itertools

import jax
import numpy as np
import pytest
from numpyro import distributions as dist
from scipy import linalg, special, stats

import jinar
from jinar import bayes
from jinar.bayes import farima, paths
from jinar.bayes.constant import Constant
from jinar.bayes.hierarchy import Hierarchy
from jinar.bayes.space import Parameter, Space
from jinar.core.compilation import OPTIONS
from jinar.data import covariates, inputs
from jinar.models.random_coefficient import drifting
from jinar.models.specification import specify
from tests import examples, oracles

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow

Y = examples.numpy_series(30, seed=3).astype(float)
GAPS = np.where(np.isin(np.arange(30), [4, 9, 10, 11, 12, 13, 20, 21, 25]), np.nan, Y)
X = np.random.default_rng(0).normal(size=30)
COUNTS = np.arange(60)


def prepared(y, law="poisson", order=1, read=inputs.read_series, **supplied):
    panel, terms = covariates.attach(read(y), supplied, None, 1, False)
    return specify(law, order, terms), panel


def terms(target, observations, **draw):
    return np.asarray(jax.jit(type(target).terms)(target, draw))[observations.rows]


def covariance(d, n):
    k = np.arange(n)
    return linalg.toeplitz(special.poch(d, k) / special.poch(1 - d, k))


def check_gradient(target, size):
    """Along a random direction, by central differences."""
    both = jax.jit(jax.value_and_grad(type(target).log_density, 1), compiler_options=OPTIONS)
    q, move = np.random.default_rng(0).normal(size=(2, size)) / 2
    change = (both(target, q + 1e-6 * move)[0] - both(target, q - 1e-6 * move)[0]) / 2e-6
    assert both(target, q)[1] @ move == pytest.approx(float(change), rel=1e-6)
    return q, float(both(target, q)[0])


@pytest.mark.parametrize("name", ["zinb", pytest.param("good", marks=slow)])
def test_gaps_are_summed_out(name):
    values = examples.LAWS[name][1]
    target, _, observations = Constant.of(*prepared(GAPS, name), None, None)
    found = terms(target, observations, params=np.array([0.4, *values.values()]))
    expected = oracles.llf(
        GAPS, (1,), lambda t: [0.4], lambda t: oracles.pmf(name, COUNTS, **values)
    )
    assert found.sum() == pytest.approx(expected, abs=1e-9)
    assert len(found) == np.isfinite(GAPS).sum() - 1


@slow
def test_an_exposure_under_goods_law():
    """Its power series takes one mean at a time."""
    own = bayes.model(Y[:8], "good", exposure=np.linspace(1, 2, 8))
    found = terms(own._target, own._observations, params=np.array([0.4, 1.5, -1.0])).sum()
    expected = oracles.llf(
        Y[:8],
        (1,),
        lambda t: [0.4],
        lambda t: oracles.pmf("good", COUNTS, 1.5 + 1.5 * t / 7, nu=-1.0),
    )
    assert found == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("order", [1, pytest.param([1, 3], marks=slow)])
def test_covariates_of_every_parameter(order):
    lags, exposure = np.atleast_1d(order).tolist(), np.linspace(1, 2, 30)
    given = prepared(GAPS, "zip", order, exog=X, exog_alpha=X, exog_rho=X, exposure=exposure)
    target, _, observations = Constant.of(*given, None, None)
    params = np.array([-0.5, 0.3] * len(lags) + [0.2, -0.4, -1.0, 0.5])
    odds, mu, rho = (
        np.exp(-0.5 + 0.3 * X),
        exposure * np.exp(0.2 - 0.4 * X),
        special.expit(0.5 * X - 1),
    )
    expected = oracles.llf(
        GAPS,
        lags,
        lambda t: [odds[t] / (1 + len(lags) * odds[t])] * len(lags),
        lambda t: oracles.pmf("zip", COUNTS, mu=mu[t], rho=rho[t]),
    )
    assert terms(target, observations, params=params).sum() == pytest.approx(expected, abs=1e-9)


def test_the_work_does_not_grow_with_the_length():
    y = np.tile(GAPS, 3000)
    short, long = (Constant.of(*prepared(own), None, None)[0].counts.packed for own in (y[:90], y))
    assert jax.tree.map(np.shape, jax.tree.leaves(short)) == jax.tree.map(
        np.shape, jax.tree.leaves(long)
    )


def test_the_map_onto_the_ranges_and_its_jacobian():
    flat = [
        Parameter(name, 0, 1, dist.Uniform(0, 1), 0.2, tuple("abc"[:k]))
        for k, name in enumerate("abc")
    ]
    others = [
        Parameter("const", -np.inf, np.inf, dist.Normal(), 0.0, means={"slope": 7.0}),
        Parameter("slope", -np.inf, 0.0, dist.Normal(), -1.0),
        Parameter("phi", 0.0, np.inf, dist.Normal(), 1.0),
    ]
    space = Space.of(flat + others, {"b": dist.Uniform(0.1, 0.3)}, {"c": 0.4, "phi": np.inf})
    constrain, constants = jax.jit(space.constrain), []
    inverse = jax.jit(space.coordinates)
    slopes = jax.jit(jax.jacfwd(lambda u: space.constrain(u)[0][np.array([0, 1, 3, 4])]))
    for u in np.random.default_rng(0).normal(size=(20, 4)):
        params, log_slope = constrain(u)
        a, b, c, const, slope, phi = np.asarray(params)
        assert (a + b < 0.6, 0.1 < b < 0.3, c, slope < 0, phi) == (True, True, 0.4, True, np.inf)
        assert const + 7 * slope == pytest.approx(u[2])
        constants.append(log_slope - np.linalg.slogdet(slopes(u))[1])
        np.testing.assert_allclose(inverse(params), u, atol=1e-9)
    assert np.ptp(constants) < 1e-10


@pytest.mark.parametrize("d", [0.0, 0.2, 0.499])
def test_the_density_and_the_continuation_of_a_path(d):
    whole, rng = covariance(d, 75), np.random.default_rng(1)
    z = np.linalg.cholesky(whole[:70, :70]) @ rng.normal(size=70)
    expected = stats.multivariate_normal(cov=whole[:70, :70]).logpdf(z) + 35 * np.log(2 * np.pi)
    assert jax.jit(farima.log_density)(d, z) == pytest.approx(expected, abs=1e-8)

    gain = np.linalg.solve(whole[:70, :70], whole[:70, 70:]).T
    law = farima.Continuation.of(np.array([d]), z[None], 5)
    root = law.paths(np.zeros(5, int), np.eye(5)) - law.mean
    np.testing.assert_allclose(law.mean[0], gain @ z, atol=1e-10)
    np.testing.assert_allclose(root.T @ root, whole[70:, 70:] - gain @ whole[:70, 70:], atol=1e-10)


def test_the_waves_have_the_law_that_gives_the_path_its_own():
    @jax.jit
    def parts(d, information, noise):
        waves = farima.Waves(d, information, 12, True)
        drawn = jax.vmap(waves.path)(waves.sample(jax.random.key(0), (20_000,)))
        return jax.jacfwd(waves.path)(noise), waves.log_prob(noise), drawn

    for d, information in (0.05, 0.0), (0.45, 3.0):
        slopes, log_prob, drawn = parts(d, information, X[:12])
        inverse = np.linalg.inv(slopes)
        law = stats.multivariate_normal(cov=inverse @ covariance(d, 12) @ inverse.T)
        assert log_prob == pytest.approx(law.logpdf(X[:12]), abs=1e-8)
        np.testing.assert_allclose(np.cov(drawn.T), covariance(d, 12), atol=0.04)


def test_a_path_and_its_white_part_have_the_covariance_of_the_process():
    table, slopes = paths.spectrum_table(33), jax.jit(jax.jacfwd(paths.path, 2))
    for d in 0.0, 0.3, 0.499:
        white = paths.white_variance(table, d)
        root = slopes(table, d, np.zeros(64), white)
        assert white > 0.3 * (1 - 2 * d)
        np.testing.assert_allclose(root @ root.T + white * np.eye(33), covariance(d, 33), atol=1e-9)


@pytest.mark.parametrize("largest", [12, 300])
def test_drifting_transitions_and_their_gradient(largest):
    rng, size = np.random.default_rng(0), largest + 1
    previous, current = rng.integers(size, size=(2, 80))
    logit, log_pmf = rng.normal(0, 2, 80), stats.poisson.logpmf(np.arange(size), 1.5)

    def expected(logit, log_pmf):
        k = np.arange(size)[:, None]
        logs = stats.binom.logpmf(current - k, previous, special.expit(logit)) + log_pmf[:, None]
        return special.logsumexp(logs, axis=0)

    steps = previous, current, drifting.ways(previous, current, size)
    logs = jax.jit(drifting.log_transitions)(logit, log_pmf, *steps)
    gradient = jax.jit(jax.grad(drifting.log_likelihood, (0, 1)))(
        logit, log_pmf, *steps, np.ones(80)
    )
    np.testing.assert_allclose(logs, expected(logit, log_pmf), rtol=1e-10, atol=1e-10)
    a, b = 1e-5 * rng.normal(size=80), 1e-5 * rng.normal(size=size)
    change = (expected(logit + a, log_pmf + b) - expected(logit - a, log_pmf - b)).sum() / 2
    assert gradient[0] @ a + gradient[1] @ b == pytest.approx(float(change), rel=1e-6)


def constant_offset(target, size, free, joint):
    """The log density, less that of what it reports and the Jacobian of the map to that."""

    def flat(q):
        draw = dict(target.at(q)[0])
        return jax.numpy.concatenate(
            [draw.pop("params")[:free], *(v.ravel() for v in draw.values())]
        )

    at = jax.jit(lambda q: (flat(q), jax.jacfwd(flat)(q), target.log_density(q)))
    offsets = []
    for q in np.random.default_rng(0).normal(size=(4, size)) / 2:
        values, slopes, density = map(np.asarray, at(q))
        offsets.append(density - joint(values[:free], values[free:]) - np.linalg.slogdet(slopes)[1])
    return np.ptp(offsets)


@pytest.mark.parametrize("link", ["logistic", pytest.param("tanh", marks=slow)])
def test_the_joint_density_of_the_random_coefficient_model(link):
    y = (Y if link == "logistic" else GAPS)[:16]
    own = bayes.random_coefficient_model(y, "poisson", link=link)

    def joint(params, z):
        if link == "logistic":
            d, scale, location, mu = params
            alpha = special.expit(location + scale * z)
            prior = stats.halfnorm.logpdf(scale, 0, 1.5) + stats.norm.logpdf(location, 0, 1.5)
        else:
            d, scale, amplitude, location, mu = params
            alpha = location + amplitude * np.tanh(scale * z)
            prior = stats.lognorm.logpdf(scale, 0.75, scale=np.e)
        prior += stats.multivariate_normal(cov=covariance(d, 16)).logpdf(z) - mu / y[y > 0].mean()
        return prior + oracles.llf(
            y, (1,), lambda t: [alpha[t]], lambda t: stats.poisson.pmf(COUNTS, mu)
        )

    assert constant_offset(own._target, len(own._metric.centre), 4 + (link == "tanh"), joint) < 1e-8


@slow
def test_the_joint_density_where_alpha_and_mu_drift_under_covariates():
    y, x, exposure = GAPS[:16], X[:16] + 3, np.linspace(1, 2, 16)
    own = bayes.random_coefficient_model(
        y, "poisson", drives="both", exog=x, exog_alpha=x, exposure=exposure
    )

    def joint(params, z):
        d, scale, mu_scale, location, on_alpha, const, on_mu = params
        alpha = special.expit(location + on_alpha * x + scale * z)
        mu, level = (
            exposure * np.exp(const + on_mu * x + mu_scale * z),
            np.log(y[y > 0].mean() / 1.5) - 1,
        )
        centred = scale, mu_scale, location + on_alpha * x.mean(), const + on_mu * x.mean() - level
        prior = stats.norm.logpdf(
            [*centred, on_alpha, on_mu], 0, [1.5, 1, 1.5, 2, *[1 / x.std()] * 2]
        )
        llf = oracles.llf(y, (1,), lambda t: [alpha[t]], lambda t: stats.poisson.pmf(COUNTS, mu[t]))
        return prior.sum() + stats.multivariate_normal(cov=covariance(d, 16)).logpdf(z) + llf

    assert constant_offset(own._target, len(own._metric.centre), 7, joint) < 1e-8


@slow
def test_the_joint_density_of_a_pooled_panel():
    series = [Y[:9], GAPS[2:16], Y[20:22]]
    target, metric, _ = Hierarchy.of(*prepared(series, read=inputs.read_panel), None, None)
    typical = np.concatenate(series)[np.concatenate(series) > 0].mean()

    def joint(params, own):
        (alpha, mu, *spreads), total = params, 0.0
        for y, (a, m) in zip(series, own.reshape(3, 2), strict=True):
            probit = stats.norm.ppf(a)
            total += stats.norm.logpdf(
                probit, stats.norm.ppf(alpha), spreads[0]
            ) - stats.norm.logpdf(probit)
            total += stats.lognorm.logpdf(m, spreads[1], scale=mu)
            total += oracles.llf(
                y, (1,), lambda t, a=a: [a], lambda t, m=m: stats.poisson.pmf(COUNTS, m)
            )
        return total + stats.halfnorm.logpdf(spreads).sum() - mu / typical

    assert constant_offset(target, len(metric.centre), 4, joint) < 1e-8


def by_listing_switches(y, on, rows):
    """P(y), and P(on at each time given y), by listing every state of the switch."""
    counts, total, switched = np.arange(len(rows[0])), 0.0, 0.0
    start = np.linalg.matrix_power(rows[0], 256)[0]
    for states in itertools.product(*([1] if value > 0 else [0, 1] for value in y)):
        law = start
        for state, value, chance, own in zip(states, y, on, rows, strict=True):
            shown = np.isnan(value) | (counts * state == value)
            law = law @ own * shown * (chance if state else 1 - chance)
        total, switched = total + law.sum(), switched + law.sum() * np.array(states)
    return total, switched / total


SWITCHED = np.array([0, 0, 3, 2, 0, 0, np.nan, 0, 9, 0, 1, 0])
LARGE = np.where(SWITCHED == 9, 40, SWITCHED)  # which has the pass go by ages


@pytest.mark.parametrize(
    ("y", "law", "x", "params"),
    [
        (SWITCHED, "poisson", None, [0.4, 1.2]),
        pytest.param(LARGE, "zinb", None, [0.1, 1.2, 3.0, 0.2], marks=slow),
        pytest.param(SWITCHED, "poisson", X[:12], [-0.4, 0.3, 0.2, -0.3], marks=slow),
    ],
)
def test_the_switch_and_the_hidden_counts_are_summed_out(y, law, x, params):
    target = bayes.modulated_model(y, law, exog=x, exog_alpha=x)._target
    assert bool(target.oldest) == (y is LARGE)

    def expected(draw, n=12):
        own, on = draw["params"][2:], stats.norm.cdf(draw["margin"][:n])
        if x is None:
            rows = [oracles.matrix(own[0], oracles.pmf(law, np.arange(90), *own[1:]))] * n
        else:
            alpha, mu = special.expit(own[0] + own[1] * x), np.exp(own[2] + own[3] * x)
            rows = [oracles.matrix(alpha[t], stats.poisson.pmf(COUNTS, mu[t])) for t in range(n)]
        total, switched = by_listing_switches(y[:n], on, rows)
        return np.log(total), switched

    @jax.jit(compiler_options=OPTIONS)
    def found(target, draw):
        u = stats.norm.cdf(X[13:26])
        return jax.value_and_grad(target.total)(draw), target.terms(draw), target.smoothed(draw, u)

    draw = {"params": np.array([0.3, 0.5, *params]), "margin": X[:13]}
    (total, gradient), each, (counts, on) = found(target, draw)
    np.testing.assert_allclose([total, each.sum()], expected(draw)[0], atol=1e-7)
    assert each[:5].sum() == pytest.approx(expected(draw, 5)[0], abs=1e-7)
    np.testing.assert_allclose(on[:12], expected(draw)[1], atol=1e-7)
    assert (counts[:12][y > 0] == y[y > 0]).all()
    move = {name: 1e-5 * X[-len(own) :] for name, own in draw.items()}
    ends = [expected({k: draw[k] + side * move[k] for k in draw})[0] for side in (1, -1)]
    change = sum(gradient[name] @ move[name] for name in draw)
    assert change == pytest.approx((ends[0] - ends[1]) / 2, rel=1e-5)


def test_the_ages_reach_back_through_the_zeros_before_the_first_count():
    y, rows = np.array([0] * 20 + [1, 40]), oracles.matrix(0.4, stats.poisson.pmf(COUNTS, 1.2))
    own, law, expected = bayes.modulated_model(y, "poisson"), stats.poisson.pmf(COUNTS, 2.0), []
    for value in y:
        law = law @ rows * ((value == COUNTS) * 0.1587 + (value == 0) * 0.8413)
        expected.append(np.log(law.sum()))
        law /= law.sum()
    draw = {"params": np.array([0.3, 0.5, 0.4, 1.2]), "margin": np.full(25, stats.norm.ppf(0.1587))}
    assert own._target.oldest
    np.testing.assert_allclose(terms(own._target, own._observations, **draw), expected)


@slow
def test_a_panel_whose_series_each_have_a_law():
    """The walk, with a table of its own for each series, on counts that need its windows."""
    series = [GAPS[:12], Y[:9] + 140]
    target = bayes.panel_model(series, "zinb", exposure=[np.arange(1.0, 13), np.ones(9)])._target
    params = np.array([[0.3, 0.4, 2.0, 0.2], [0.9, 15.0, 7.0, 0.1]])

    def expected(params):
        return sum(
            oracles.llf(
                y,
                (1,),
                lambda t, own=own: own[:1],
                lambda t, own=own, k=k: oracles.pmf(
                    "zinb", np.arange(170), own[1] * (t + 1) ** (1 - k), *own[2:]
                ),
            )
            for k, (y, own) in enumerate(zip(series, params, strict=True))
        )

    value, gradient = jax.jit(
        jax.value_and_grad(lambda params, counts: counts.log_likelihood(params)),
        compiler_options=OPTIONS,
    )(params, target.counts)
    move = 1e-6 * X[:8].reshape(2, 4)
    assert value == pytest.approx(expected(params), abs=1e-8)
    change = (expected(params + move) - expected(params - move)) / 2
    assert np.sum(gradient * move) == pytest.approx(change, rel=1e-6)


@pytest.mark.parametrize(("alpha", "mu"), [(1.0, 2.0), (0.5, 0.0), (0.0, 0.0), (0.0, 2.0)])
def test_a_parameter_on_an_edge_rules_transitions_out(alpha, mu):
    target, _, observations = Constant.of(*prepared(Y, "zip"), None, None)
    arrivals = oracles.pmf("zip", COUNTS, mu=mu, rho=0.0)
    expected = [oracles.transition([i], j, [alpha], arrivals) for i, j in itertools.pairwise(Y)]
    found = terms(target, observations, params=np.array([alpha, mu, 0.0]))
    np.testing.assert_allclose(np.exp(found), expected, atol=1e-12)
    assert (np.isfinite(found) == (np.array(expected) > 0)).all()
    assert np.isnan(terms(target, observations, params=np.array([-0.1, mu, 0.0]))).all()


@slow
def test_the_gradient_across_long_gaps():
    y = np.concatenate([GAPS, np.full(70, np.nan), Y])
    target, metric, _ = Constant.of(*prepared(y, "nb", exog_alpha=np.resize(X, len(y))), None, None)
    check_gradient(target, len(metric.centre))


@slow
def test_large_counts_go_in_batches():
    y = jinar.simulate(jinar.INAR([0.3, 0.2], jinar.Poisson(120.0)), 40, seed=0)
    fit = jinar.fit(y, "poisson", order=2)
    target, _, observations = Constant.of(*prepared(y, order=2), None, None)
    assert terms(target, observations, params=fit.params.to_numpy()).sum() == pytest.approx(fit.llf)


def test_the_prior_of_the_modulated_model():
    own = bayes.modulated_model(SWITCHED, "poisson")
    slopes = jax.jacfwd(lambda q: own._target.at(q)[0]["params"])
    at, offsets = jax.jit(lambda q: (*own._target.at(q), slopes(q)[:, :4])), []
    for q in np.random.default_rng(0).normal(size=(4, len(own._metric.centre))):
        draw, density, jacobian = at(q)
        prior = stats.norm.logpdf(q[4:]).sum() - draw["params"][3] / SWITCHED[SWITCHED > 0].mean()
        offsets.append(density - prior - np.linalg.slogdet(jacobian)[1])
        assert draw["margin"][:12].mean() == pytest.approx(q[1])
    assert np.ptp(offsets) < 1e-8


def test_a_switch_that_is_always_on_has_a_gradient():
    own = bayes.modulated_model(SWITCHED, "poisson", fixed={"p_on": 1})
    on = jax.jit(
        jax.value_and_grad(lambda q: own._target.shown(own._target.at(q)[0])["p_on_t"].mean())
    )
    value, gradient = on(own._metric.centre + 0.1)
    assert value == 1
    assert (gradient == 0).all()


@slow
def test_lags_without_covariates():
    target, _, observations = Constant.of(*prepared(GAPS, order=[1, 2, 4]), None, None)
    found = terms(target, observations, params=np.array([0.3, 0.1, 0.2, 1.5])).sum()
    arrivals = stats.poisson.pmf(COUNTS, 1.5)
    expected = oracles.llf(GAPS, (1, 2, 4), lambda t: [0.3, 0.1, 0.2], lambda t: arrivals)
    assert found == pytest.approx(expected, abs=1e-9)
