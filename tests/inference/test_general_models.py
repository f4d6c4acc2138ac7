"""Gaps, covariates, higher orders and nonparametric arrivals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special

import jinar
from tests import oracles
from tests.examples import BATCH_NOTICES, LAWS, POISSON_LAW, numpy_series

N = 80
RNG = np.random.default_rng(0)
X = pd.DataFrame({"price": RNG.normal(size=N), "promotion": RNG.normal(size=N)})
EXPOSURE = RNG.uniform(0.5, 2, N)
Y = numpy_series(
    N,
    special.expit(-0.5 + 0.7 * X["price"]),
    np.exp(0.7 + 0.3 * X["price"]) * EXPOSURE,
    rho=0.35,
    seed=1,
)
GAPPY = np.where(np.isin(np.arange(N), [5, 20, 21, 22, 50]), np.nan, Y)
K = np.arange(70)


def independent_llf(y, name, lags, params, covariates):
    """With `covariates`, price acts on mu and alpha, and promotion on rho."""
    stems = ["alpha"] if lags == [1] else [f"alpha{lag}" for lag in lags]

    def alpha_at(t):
        if not covariates:
            return [params[stem] for stem in stems]
        odds = np.exp(
            [params[f"{stem}:const"] + params[f"{stem}:price"] * X["price"][t] for stem in stems]
        )
        return odds / (1 + odds.sum())

    def arrivals_at(t):
        if name == "nonparametric":
            p = [value for key, value in params.items() if key[0] == "p"]
            return np.pad(p, (0, len(K) - len(p)))
        law = {key: params[key] for key in ("mu", "phi", "rho", "log_q", "nu") if key in params}
        if covariates:
            law["mu"] = EXPOSURE[t] * np.exp(params["const"] + params["price"] * X["price"][t])
            if name.startswith("zi"):
                law["rho"] = special.expit(
                    params["rho:const"] + params["rho:promotion"] * X["promotion"][t]
                )
        return oracles.pmf(name, K, **law)

    return oracles.llf(y, lags, alpha_at, arrivals_at)


def fit_with(y, name, lags, covariates):
    options = {}
    if covariates:
        options["exog_alpha"] = X[["price"]]
    if covariates and name != "nonparametric":
        options |= {"exog": X[["price"]], "exposure": EXPOSURE}
    if covariates and name.startswith("zi"):
        options["exog_rho"] = X["promotion"]
    return jinar.fit(y, name, order=lags, **options)


QUICK = [("zip", [1], True), ("zip", [1, 3], True), ("genpoisson", [1], False)]
# Each law meets both sets of lags, once with covariates and once without. NB and PIG arrivals
# come under zero inflation.
EVERY = [
    (name, lags, (i + j) % 2 == 0)
    for i, name in enumerate([*LAWS, "nonparametric"])
    for j, lags in enumerate([[1], [1, 3]])
    if name not in ("nb", "pig")
]


@pytest.mark.parametrize(
    ("name", "lags", "covariates"),
    QUICK + [pytest.param(*case, marks=pytest.mark.slow) for case in EVERY if case not in QUICK],
)
def test_likelihood_with_gaps_equals_enumeration(name, lags, covariates):
    fit = fit_with(GAPPY, name, lags, covariates)
    assert fit.status in ("converged", "boundary")
    assert fit.missing == 5
    assert "5 missing values" in fit.summary()
    assert_allclose(
        fit.llf, independent_llf(GAPPY, name, lags, fit.params.to_dict(), covariates), rtol=1e-9
    )


@pytest.mark.parametrize(("name", "lags", "covariates"), QUICK)
def test_score_and_information_match_differences_of_the_enumeration(name, lags, covariates):
    fit = fit_with(GAPPY, name, lags, covariates)
    root = np.linalg.cholesky(fit.cov_params())
    for direction in np.random.default_rng(0).normal(size=(2, len(root))):
        # A step of 0.01 standard errors either way must lower the log likelihood by 0.01² / 2.
        move = 0.01 * root @ direction / np.linalg.norm(direction)
        sides = [
            independent_llf(GAPPY, name, lags, (fit.params + s * move).to_dict(), covariates)
            for s in (1, -1)
        ]
        assert_allclose(fit.llf - np.mean(sides), 0.5e-4, rtol=1e-3)
        assert abs(sides[0] - sides[1]) < 5e-6


@pytest.mark.slow
def test_reference_values(reference):
    cuts, gold = reference("cuts"), reference("gold_particles")
    seasonal = jinar.fit(cuts, "poisson", season=12)
    assert list(seasonal.params.index) == ["alpha", "const", "sin1", "cos1"]
    assert_allclose(
        [*seasonal.params, seasonal.llf],
        [0.40615, 1.24969, -0.24317, -0.31512, -280.0811],
        atol=1e-4,
    )
    y = cuts.astype(float)
    y[9::10] = y[40:45] = np.nan
    assert_allclose(
        [*jinar.fit(y, "poisson").params, jinar.fit(y, "poisson").llf],
        [0.46015, 3.34199, -251.0876],
        atol=1e-4,
    )
    second = jinar.fit(gold, "poisson", order=2)
    assert_allclose([*second.params, second.llf], [0.47498, 0.17963, 0.53923, -520.1531], atol=1e-4)
    for y, expected in (gold, [0.5456, -525.5332]), (reference("drugs"), [0.0195, -262.6659]):
        fit = jinar.fit(y, "nonparametric")
        assert_allclose([fit.params["alpha"], fit.llf], expected, atol=1e-4)


def test_a_long_gap_ends_in_the_stationary_law():
    y = [3, 1, 2, *[None] * 700, 4]
    fit = jinar.fit(y, "poisson", fixed={"alpha": 0.3, "mu": 1.4})
    assert_allclose(
        fit.llf,
        oracles.plain_llf(y[:3], "poisson", 0.3, mu=1.4) + np.log(oracles.pmf("poisson", 4, mu=2)),
    )


def test_the_scale_of_covariates_does_not_matter():
    x = X.assign(year=np.arange(N) / N)
    plain, scaled = (
        jinar.fit(Y, "poisson", exog=x),
        jinar.fit(Y, "poisson", exog=x * [1e7, 1e-6, 10] + [5e8, 0, 1990]),
    )
    assert_allclose(scaled.llf, plain.llf, rtol=1e-11)
    for name in "params", "bse":
        assert_allclose(
            getattr(scaled, name)[2:] * [1e7, 1e-6, 10], getattr(plain, name)[2:], rtol=1e-6
        )


def test_fixed_and_starting_coefficients():
    x = X.assign(year=1990.0 + np.arange(N))
    best = jinar.fit(Y, "poisson", exog=x)
    assert jinar.fit(Y, "poisson", exog=x, start=best.params).iterations == 0
    for name in "year", "const":
        held = jinar.fit(Y, "poisson", exog=x, fixed={name: best.params[name]})
        assert_allclose(held.params, best.params, rtol=1e-6)
        assert np.isnan(held.bse[name])


def test_a_dummy_that_marks_only_zeros_is_on_the_boundary():
    closed = np.arange(N) // 10 == 3
    fit = jinar.fit(Y * ~closed, "poisson", exog=X.assign(closed=closed))
    assert fit.status == "boundary"
    assert (
        list(fit.bse.index[fit.bse.isna()]) == list(fit.params.index[fit.on_boundary]) == ["closed"]
    )


DATED = pd.Series(Y, pd.date_range("2020", periods=N, freq="W"))


def test_covariates_line_up_by_date():
    x = X.assign(z=EXPOSURE)
    longer = pd.concat([x, x]).set_axis(pd.date_range("2020", periods=2 * N, freq="W"))[::-1]
    assert_array_equal(
        jinar.fit(DATED, "poisson", exog=longer).params, jinar.fit(Y, "poisson", exog=x).params
    )


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (Y, {"exog": X.assign(twice=2 * X["price"])}, "'twice' of mu is collinear with 'price';"),
        (Y, {"exog": X.assign(rest=1 - X["price"])}, "'rest' of mu is collinear with 'const'"),
        (Y, {"exog": X.assign(const=1)}, "adds the intercept"),
        (Y, {"exog": X.assign(alpha=Y % 3)}, "'alpha' has the name of a parameter"),
        (Y, {"exog": X.assign(shop=["1", "n/a"] * (N // 2))}, "'shop' is not numeric"),
        (Y, {"exog_alpha": X.assign(z=GAPPY)}, "'z' is missing at position 5"),
        (Y, {"exog": X[:-1]}, "'price'.* has 79 rows"),
        (DATED, {"exog": X.set_axis(DATED.index.shift(1))}, "'price'.* is misaligned"),
        (
            DATED.drop(DATED.index[3]),
            {"exog": X.drop(3).to_numpy()},
            r"'x1' is missing at position 3 \(2020-01-26\)",
        ),
        (Y, {"exposure": 0 * Y}, "exposure is 0 at .* the count rises"),
        (Y, {"exposure": -1 - Y}, "exposure is -.* not negative"),
        (Y, {"exog_rho": X}, "zero-inflated"),
        (Y, {"season": 1}, "season is"),
        (Y, {"season": 12, "innovation": "nonparametric"}, "act on mu"),
        (Y, {"penalty": 1.0}, "nonparametric"),
        (Y * 50, {"innovation": "nonparametric"}, "limit for nonparametric"),
        (Y * 30_000, {"order": 2}, "the limit is 30,000"),
    ],
)
def test_refusals_name_their_cause(y, options, message):
    with pytest.raises(ValueError, match=message):
        jinar.fit(y, **POISSON_LAW | options)


@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_panels_take_shared_own_and_named_covariates():
    x = X.assign(z=EXPOSURE)
    other, flat = x[::-1].reset_index(drop=True), x.assign(z=2 * x["price"])
    singles = [
        jinar.fit(Y, "poisson", exog=x).params,
        jinar.fit(Y[::-1], "poisson", exog=other).params,
    ]
    parts = [
        part.assign(unique_id=k, ds=range(N), y=y)
        for k, (part, y) in enumerate([(x, Y), (other, Y[::-1]), (flat, Y)])
    ]
    long = pd.concat(parts, ignore_index=True).sort_values(["ds", "unique_id"])
    for fits in (
        jinar.fit_many(long, "poisson", exog=list(x)),
        jinar.fit_many([Y, Y[::-1], Y], "poisson", exog=[x, other, flat]),
    ):
        assert_allclose(fits.params[:2], singles)
        assert "'z' of mu is collinear" in fits.reason[2]
    late = np.where(np.arange(N) < 10, np.nan, Y)
    shared = jinar.fit_many(np.array([Y, late]), "poisson", exog=x)
    assert_allclose(shared.params, [singles[0], jinar.fit(Y[10:], "poisson", exog=x[10:]).params])


def test_higher_orders_stay_stationary():
    with pytest.warns(jinar.NonStationaryWarning):
        fit = jinar.fit(np.cumsum(Y[:25] // 4), "poisson", order=2)
    assert_allclose(fit.params[:2].sum(), 1)
    assert fit.params[:2].sum() <= 1
    held = jinar.fit(Y, "poisson", order=2, fixed={"alpha2": 0.2})
    assert_allclose(held.llf, independent_llf(Y, "poisson", [1, 2], held.params, False))


def test_compare_scores_every_order_on_the_same_values():
    table = jinar.compare(GAPPY, ["poisson"], orders=[1, 2])
    assert table["nobs"].nunique() == 1
    assert table.loc[("poisson", 2), "llf"] >= table.loc[("poisson", 1), "llf"]
    assert_allclose(
        table.loc[("poisson", 1), "llf"],
        jinar.fit(GAPPY, "poisson", order=2, fixed={"alpha2": 0}).llf,
    )


def covered(fits, truth):
    return (np.abs(fits.params - truth) < 1.96 * fits.bse).mean().between(0.93, 0.97).all()


@pytest.mark.slow
def test_intervals_cover_for_order_two_and_with_gaps():
    y = jinar.simulate(jinar.INAR([0.3, 0.25], jinar.Poisson(1.0)), 400, 2000, seed=0)
    assert covered(jinar.fit_many(y, "poisson", order=2, progress=False), [0.3, 0.25, 1.0])
    y = jinar.simulate(jinar.INAR(0.5, jinar.Poisson(1.0)), 400, 2000, seed=0).astype(float)
    y[:, 3::7] = np.nan
    assert covered(jinar.fit_many(y, "poisson", progress=False), [0.5, 1.0])


@pytest.mark.slow
def test_intervals_cover_with_covariates():
    angle = 2 * np.pi * np.arange(1, 241) / 12
    y = [
        numpy_series(240, 0.4, np.exp(0.5 + 0.4 * np.sin(angle)), seed=seed) for seed in range(2000)
    ]
    assert covered(jinar.fit_many(y, "poisson", season=12, progress=False), [0.4, 0.5, 0.4, 0.0])


@pytest.mark.slow
def test_the_roughness_penalty_is_maximised_and_can_be_validated():
    y = numpy_series(60, 0.3, 2.0, seed=3)
    free, fit = jinar.fit(y, "nonparametric"), jinar.fit(y, "nonparametric", penalty=2.0)
    (i, j), size = (y[:-1], y[1:]), y.max() + 1

    def penalised(x):
        p = x[1:] / x[1:].sum()
        return np.log(oracles.matrix(x[0], p)[i, j] + 1e-300).sum() - 2.0 * 59 * np.sum(
            np.diff(p) ** 2
        )

    best = optimize.minimize(
        lambda x: -penalised(x), np.full(size + 1, 0.2), bounds=[(0, 0.99)] * (size + 1)
    )
    assert_allclose(penalised(fit.params.to_numpy()), -best.fun, atol=1e-4)
    assert_allclose(fit.params[1:].sum(), 1)
    assert_allclose(fit.llf, independent_llf(y, "nonparametric", [1], fit.params.to_dict(), False))
    assert fit.llf < free.llf
    assert jinar.fit(y, "nonparametric", penalty="cv").penalty > 0
    spiky = 5 * np.random.default_rng(0).integers(0, 3, 200)
    assert jinar.fit(spiky, "nonparametric", penalty="cv").penalty < 0.2
