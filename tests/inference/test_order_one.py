"""Plain order-1 fits. They share compiled programs, so they share a file."""

import concurrent.futures
import itertools
import json

import jax
import mpmath
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special

import jinar
from jinar.engine import calls
from jinar.interface.cli import main
from tests import oracles
from tests.examples import BATCH_NOTICES, LAWS, POISSON_LAW, Binomial, numpy_series

Y = numpy_series(300, mu=3.0, phi=1.5, rho=0.3)
REFERENCE_LAWS = ["poisson", "zip", "nb", "zinb", "pig", "zipig", "geometric"]


@pytest.mark.parametrize("name", LAWS)
def test_optimum_and_information_match_an_independent_likelihood(name):
    fit = jinar.fit(Y, name)

    def llf(x):
        return oracles.plain_llf(Y, name, **dict(zip(fit.params.index, x, strict=True)))

    assert (fit.status, fit.nobs) == ("converged", 299)
    assert_allclose(fit.llf, llf(fit.params), rtol=1e-11)
    assert np.abs(optimize.approx_fprime(fit.params, llf, 1e-7)).max() < 1e-3
    assert_allclose(
        fit.cov_params(), np.linalg.inv(-oracles.hessian(llf, fit.params)), rtol=2e-3, atol=1e-7
    )
    assert_allclose([fit.aic, fit.bic], -2 * fit.llf + len(fit.params) * np.array([2, np.log(299)]))


@pytest.mark.parametrize(
    ("name", "method"),
    # L-BFGS knows nothing of the law, and is slow to compile, so it gets the hardest one.
    [*itertools.product(REFERENCE_LAWS, ["newton", "em"]), ("zipig", "lbfgs")],
)
@pytest.mark.slow
def test_reference_optima(name, method, reference, reference_folder):
    rows = pd.read_csv(reference_folder / "reference_fits.csv").query("innovation == @name")
    assert len(rows) == 6
    for row in rows.itertuples():
        fit = jinar.fit(reference(row.data), name, method=method)
        assert_allclose(fit.llf, row.llf, atol=1e-3)
        assert fit.status == ("boundary" if row.rho == 0 or row.phi == np.inf else "converged")
        if method == "newton":
            assert_allclose(
                fit.params, [getattr(row, key) for key in fit.params.index], rtol=2e-3, atol=1e-4
            )


def test_reference_standard_errors(reference):
    assert_allclose(
        jinar.fit(reference("drugs"), "zipig").bse, [0.03982, 0.46593, 0.36280, 0.07936], atol=2e-5
    )
    assert_allclose(jinar.fit(reference("cuts"), "poisson").bse, [0.05150, 0.34165], atol=2e-5)


@pytest.mark.parametrize("name", ["zinb", "zipig"])
def test_em_rises_steadily_to_newtons_optimum(name):
    fit = jinar.fit(Y, name, method="em")
    assert len(fit.llf_trace) == fit.iterations + 1
    assert np.diff(fit.llf_trace).min() > -1e-10
    assert_allclose(fit.llf_trace[-1], fit.llf, atol=1e-8)
    assert_allclose(fit.llf, jinar.fit(Y, name).llf, atol=1e-4)
    held = jinar.fit(Y, name, method="em", fixed={"mu": 2.5})
    assert_allclose(held.llf, jinar.fit(Y, name, fixed={"mu": 2.5}).llf, atol=1e-4)


@pytest.mark.slow
def test_lbfgs_reaches_newtons_optimum_and_its_boundary():
    for y in Y, [0, 5] * 10:
        fit, newton = jinar.fit(y, "poisson", method="lbfgs"), jinar.fit(y, "poisson")
        assert fit.status == newton.status
        assert_allclose(fit.params, newton.params, atol=1e-6)


def test_moments_and_least_squares_follow_their_formulas():
    centred = Y - Y.mean()
    moments = jinar.fit(Y, "nb", method="moments")
    assert_allclose(moments.params["alpha"], centred[1:] @ centred[:-1] / (centred @ centred))
    assert_allclose(
        [moments.process.mean, moments.process.variance], [Y.mean(), Y.var()], rtol=1e-8
    )
    assert_allclose(moments.llf, oracles.plain_llf(Y, "nb", **moments.params))
    cls = jinar.fit(Y, "nb", method="cls")
    assert_allclose(cls.params[["alpha", "mu"]], np.polyfit(Y[:-1], Y[1:], 1), rtol=1e-8)
    calm = jinar.fit([2, 3, 2, 3, 3, 2, 3, 2], "nb", method="cls")
    assert (calm.status, calm.params["alpha"], calm.params["phi"]) == ("boundary", 0, np.inf)
    assert_allclose(calm.params["mu"], 18 / 7)


def test_sandwich_errors_of_least_squares_match_the_spread_of_estimates():
    y = [numpy_series(1500, mu=2.0, phi=2.0, seed=seed) for seed in range(300)]
    fits = jinar.fit_many(y, "nb", method="cls", progress=False)
    assert_allclose(fits.bse.mean(), fits.params.std(), rtol=0.15)


@pytest.mark.parametrize(
    ("y", "alpha", "mu", "llf"),
    [
        ([0, 0, 0, 0, 2, 0, 0], 0, 1 / 3, -4.8903),
        ([7, 7, 7, 6, 6], 26 / 27, 0, -2.3312),
        ([0, 5] * 10, 0, 50 / 19, -49.4957),
    ],
)
def test_short_series_end_on_the_boundary(y, alpha, mu, llf):
    fit = jinar.fit(y, "poisson")
    assert fit.status == "boundary"
    assert_allclose(fit.params, [alpha, mu], rtol=1e-8)
    assert_allclose(fit.llf, llf, atol=1e-4)
    assert_array_equal(fit.bse.isna(), fit.params == 0)
    assert_array_equal(fit.on_boundary, fit.params == 0)
    assert "on the boundary" in fit.summary()


def test_a_rising_series_warns_that_it_is_not_stationary():
    with pytest.warns(jinar.NonStationaryWarning, match="not stationary") as caught:
        fit = jinar.fit(range(1, 11), "poisson")
    assert caught[0].filename == __file__
    assert fit.status == "boundary"
    assert_allclose([*fit.params, fit.llf], [1, 1, -9], rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "value"), list(itertools.product(["poisson", "zinb", "good"], [0, 4]))
)
def test_a_constant_series_is_degenerate(name, value):
    with pytest.warns(jinar.DegenerateWarning) as caught:
        fit = jinar.fit([value] * 12, name)
    assert (len(caught), fit.status) == (1, "degenerate")
    assert fit.bse.isna().all()
    assert_allclose(fit.llf, 0, atol=1e-6)


def test_fixed_and_start():
    nested = jinar.fit(Y, "zinb", fixed={"rho": 0, "phi": np.inf})
    assert nested.status == "converged"
    assert_allclose(
        [nested.llf, nested.aic],
        [jinar.fit(Y, "poisson").llf, jinar.fit(Y, "poisson").aic],
        atol=1e-7,
    )
    assert_allclose(nested.bse, [*jinar.fit(Y, "poisson").bse, np.nan, np.nan], rtol=1e-4)
    assert_allclose(jinar.fit(Y, "poisson", fixed={"alpha": 0}).params, [0, Y[1:].mean()])
    assert_allclose(
        jinar.fit(Y, "poisson", fixed={"alpha": 0.2, "mu": 1e-13}).llf,
        float(exact_poisson(Y, 0.2, 1e-13)),
        rtol=1e-9,
    )
    best = jinar.fit(Y, "zinb")
    assert jinar.fit(Y, "zinb", start=best.params).iterations == 0
    assert_allclose(
        jinar.fit(Y, "zinb", start={"alpha": 0.99, "mu": 40}).params, best.params, rtol=1e-6
    )
    with pytest.warns(jinar.ConvergenceWarning):
        assert jinar.fit(Y, "zinb", max_iterations=1).status == "max_iterations"


def test_intervals_stay_inside_the_parameter_space():
    fit = jinar.fit(Y[:40], "zinb")
    interval = fit.conf_int(0.999).dropna()
    assert (interval["lower"] > 0).all()
    assert (interval["upper"].filter(["alpha", "rho"]) < 1).all()
    narrow = fit.conf_int(0.01)
    assert_allclose(narrow["upper"] - narrow["lower"], 2 * 0.012533 * fit.bse, rtol=1e-3)
    for level in -5, 95:
        with pytest.raises(ValueError, match="level lies between 0 and 1"):
            fit.conf_int(level)


def exact_poisson(y, alpha, mu):
    """In mpmath, from the terms within 1e-30 of each transition's largest."""
    total, a, m = 0, mpmath.mpf(alpha), mpmath.mpf(mu)
    for i, j in zip(y[:-1].tolist(), y[1:].tolist(), strict=True):
        k = np.arange(min(i, j) + 1)
        rough = special.xlogy(k, alpha / (1 - alpha) / mu) - special.gammaln(
            [k + 1, i - k + 1, j - k + 1]
        ).sum(axis=0)
        terms = (
            mpmath.binomial(i, k)
            * a**k
            * (1 - a) ** (i - k)
            * m ** (j - k)
            / mpmath.factorial(j - k)
            for k in k[rough > rough.max() - 70].tolist()
        )
        total += mpmath.log(mpmath.fsum(terms)) - m
    return total


@pytest.mark.parametrize("y", [numpy_series(6, 0.6, 8000.0), np.insert(Y[:60], 30, 5000)])
def test_large_counts_and_outliers_match_mpmath(y):
    fit = jinar.fit(y, "poisson")
    assert_allclose(fit.llf, float(exact_poisson(y, *fit.params)), rtol=1e-10)
    for move in [1e-3, 0], [0, 1e-3 * fit.params["mu"]], [1e-3, -1e-3 * y.mean()]:
        assert exact_poisson(y, *(fit.params + move)) < fit.llf


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([], {}, "too few values"),
        ([1, 2], {}, "too few values: 2"),
        (
            [1, 2, 40_000_000, 3],
            {},
            "value 40000000 at position 2 is too large: the limit is 30,000; divide",
        ),
        (Y, {"innovation": "zinbb"}, "did you mean 'zinb'"),
        (Y, {"method": "ml"}, "unknown method"),
        (Y, {"fixed": {"rho": 0}}, "'rho'"),
        (Y, {"start": {"alpha": 2}}, "alpha must lie in"),
        (Y, {"fixed": {"alpha": 1}}, "cannot occur"),
        (Y, {"order": 0}, "order must be"),
        (Y, {"order": 2, "method": "em"}, "order 1"),
        ([1, 2, None, 3, 1], {"method": "em"}, "missing values"),
    ],
)
def test_refusals_name_their_cause(y, options, message):
    with pytest.raises(ValueError, match=message):
        jinar.fit(y, **POISSON_LAW | options)


def test_a_users_law_works_in_a_fit():
    y = jinar.simulate(jinar.INAR(0.4, Binomial(0.3)), 2000, seed=0)
    fit = jinar.fit(y, Binomial(0.5))
    assert (np.abs(fit.params - [0.4, 0.3]) < 4 * fit.bse).all()
    assert isinstance(fit.process.innovation, Binomial)
    with pytest.raises(ValueError, match="cannot occur"):
        jinar.fit([0, 1, 0, 9, 2], Binomial(0.5))


def test_series_of_many_lengths_compile_little_and_leave_jax_as_it_was():
    before = len(calls._budgets)  # one for each program
    for seed, n in enumerate(np.linspace(50, 500, 50).astype(int)):
        assert np.isfinite(
            jinar.fit(numpy_series(n, mu=1.0 + seed / 2, seed=seed), "geometric").llf
        )
    assert len(calls._budgets) - before <= 6
    assert not jax.config.jax_enable_x64


@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_a_panel_equals_its_single_fits_and_bad_series_stay_alone():
    series = [
        Y[:50],
        [1, -2, 3],
        Y,
        [],
        [0] * 9,
        ["a", 1, 2],
        [None, *Y[:30], None],
        [1, 10**6, 2, 3, 4],
    ]
    fits = jinar.fit_many(series, "zinb")
    assert list(fits.status.index[fits.status == "invalid"]) == [1, 3, 5, 7]
    assert fits.status[4] == "degenerate"
    assert "-2 at position 1" in fits.reason[1]
    for key in 0, 2, 6:
        single = jinar.fit(series[key], "zinb")
        assert_array_equal(fits.params.loc[key], single.params)
        assert_array_equal(fits[key].bse, single.bse)
    assert "4 invalid" in repr(fits)
    assert fits.to_frame().shape == (8, 14)
    with pytest.raises(ValueError, match="negative"):
        fits[1]
    with pytest.raises(KeyError):
        fits["absent"]


def test_results_do_not_depend_on_chunks_or_executor():
    y = np.random.default_rng(0).poisson(8, (1300, 150))  # more pairs than one call holds
    fits = jinar.fit_many(y, "poisson", progress=False)
    with concurrent.futures.ThreadPoolExecutor(3) as executor:
        assert_array_equal(
            jinar.fit_many(y[::-1], "poisson", executor=executor, progress=False).params[::-1],
            fits.params,
        )


def test_intervals_cover():
    fits = jinar.fit_many(
        jinar.simulate(jinar.INAR(0.4, LAWS["zip"][0]), 500, 3000, seed=0), "zip", progress=False
    )
    covered = (np.abs(fits.params - [0.4, 1.7, 0.3]) < 1.96 * fits.bse).mean()
    assert covered.between(0.93, 0.97).all()


@pytest.mark.slow
@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_a_model_is_never_below_one_nested_in_it(carparts):
    names = ["poisson", "geometric", "zip", "nb", "pig", "zinb", "zipig"]
    fits = {name: jinar.fit_many(carparts, name, progress=False) for name in names}
    for result in fits.values():
        assert result.status.isin(["converged", "boundary"]).all()
        assert not result.params.isna().any(axis=None)
    nested = {
        "zinb": ["nb", "zip", "geometric"],
        "zipig": ["pig", "zip"],
        "zip": ["poisson"],
        "nb": ["poisson", "geometric"],
        "pig": ["poisson"],
    }
    for name, inner in nested.items():
        assert all((fits[name].llf >= fits[other].llf - 1e-8).all() for other in inner)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["zinb", "zipig"])
def test_car_parts_reach_a_multi_start_optimum(name, carparts):
    sample = carparts.iloc[:, ::16]
    fits, rng, short = jinar.fit_many(sample, name, progress=False), np.random.default_rng(0), 0
    for key, column in sample.items():
        y = column.dropna().to_numpy()

        def loss(x, y=y):
            """With its forward differences, in one call."""
            x = (x + 1e-8 * np.eye(5, 4, -1)).T
            llf = oracles.plain_llf(y, name, x[0], mu=np.exp(x[1]), phi=np.exp(x[2]), rho=x[3])
            return -llf[0], (llf[0] - llf[1:]) / 1e-8

        bounds = [(0, 0.999), (-7, 5), (-6, 10), (0, 0.999)]
        starts = rng.uniform([0, -1, -1, 0], [0.9, 2, 3, 0.9], (4, 4))
        short += (
            fits.llf[key]
            < -min(optimize.minimize(loss, x, jac=True, bounds=bounds).fun for x in starts) - 0.01
        )
    assert short < 0.005 * sample.shape[1]


def test_compare_ranks_by_aic():
    table = jinar.compare(Y)
    assert set(table.index) == set(LAWS)
    assert table["aic"].is_monotonic_increasing
    assert table.loc["zip", "llf"] == jinar.fit(Y, "zip").llf
    assert table.loc["zinb", "parameters"] == 4
    with pytest.warns(jinar.JinarWarning, match="could not fit zinb"):
        assert list(jinar.compare([1, 0, 2], ["zinb", "poisson"])["status"]) == [
            "boundary",
            "invalid",
        ]


def test_the_main_job(reference_folder, monkeypatch):
    monkeypatch.setattr("jinar.interface.cli.cache.enable", lambda: None)
    arguments = ["fit", str(reference_folder / "drugs.csv")]
    assert "Best by AIC: zipig" in CliRunner().invoke(main, arguments).stdout
    record = json.loads(CliRunner().invoke(main, [*arguments, "--json"]).stdout)
    assert_allclose([record["params"]["rho"], record["bse"]["rho"]], [0.32498, 0.07936], atol=1e-5)
    assert len(record["comparison"]) == 9
