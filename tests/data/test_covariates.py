"""Covariates are matched by their labels, whatever their kind and form."""

import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jinar
from tests.examples import numpy_series

pytestmark = pytest.mark.oldest

N = 60
WEEKS = pd.date_range("2022-01-02", periods=N + 3, freq="W")
RNG = np.random.default_rng(0)
ALL = pd.DataFrame(
    {"promo": RNG.integers(2, size=N + 3), "price": RNG.normal(size=N + 3).round(2)}, WEEKS
)
X, COMING = ALL[:N], ALL[N:]
Y = pd.Series(numpy_series(N, mu=np.exp(0.3 + X["promo"].to_numpy())), WEEKS[:N])
SHELF = pd.Series(np.resize(["top", "low", "mid", "low", "top"], N + 3), WEEKS, name="shelf")
DUMMIES = pd.get_dummies(SHELF)[["mid", "top"]].astype(float)


def long(**tables):
    return pd.concat(tables, names=["unique_id", "ds"]).reset_index()


def means(fit, rows):
    """The forecast's means for rows of regressors, by their recursion."""
    (alpha, const, *beta), found = fit.params, [Y.iloc[-1]]
    for row in np.asarray(rows, float):
        found.append(alpha * found[-1] + np.exp(const + row @ beta))
    return found[1:]


FORMS = {
    "columns swapped": lambda x: x[["price", "promo"]],
    "newest first": lambda x: x[::-1],
    "a ds column": lambda x: x[::-1].reset_index(names="ds"),
    "a date column": lambda x: x[::-1].reset_index(names="week"),
    "text for dates": lambda x: x.set_axis(x.index.astype(str))[::-1],
    "periods": lambda x: x.to_period()[::-1],
    "a zone": lambda x: x.tz_localize("Asia/Tokyo")[::-1],
    "a dict of Series": lambda x: {"price": x["price"][::-1], "promo": x["promo"]},
    "a dict of lists": lambda x: x[["price", "promo"]].to_dict("list"),
    "a list of Series": lambda x: [x["price"][::-1], x["promo"]],
    "records": lambda x: x[::-1].reset_index(names="ds").to_dict("records"),
    "polars": lambda x: pl.from_pandas(x[::-1].reset_index(names="ds")).with_columns(
        pl.col("ds").dt.date()
    ),
    "Arrow": lambda x: pa.Table.from_pandas(x[::-1].reset_index(names="ds")),
    "booleans": lambda x: x.astype({"promo": bool}),
    "nullable booleans": lambda x: x.astype({"promo": "boolean", "price": "Float64"}),
    "decimals": lambda x: x.assign(price=[decimal.Decimal(str(v)) for v in x["price"]]),
    "Arrow decimals": lambda x: pa.table(
        {"promo": x["promo"] > 0, "price": [decimal.Decimal(str(v)) for v in x["price"]]}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_past_and_coming_covariates_in_any_form(form):
    plain, own = jinar.fit(Y, "poisson", exog=X), FORMS[form]
    fit = jinar.fit(Y, "poisson", exog=own(X))
    assert_allclose(fit.params[plain.params.index], plain.params, rtol=1e-6)
    assert_allclose(plain.forecast(3, exog=own(COMING)).mean, means(plain, COMING))
    assert_allclose(plain.apply(Y, exog=own(X)).llf, plain.llf)


def test_one_coming_row_as_a_series_or_a_dict():
    fit = jinar.fit(Y, "poisson", exog=X)
    for row in COMING.iloc[0][::-1], dict(COMING.iloc[0][::-1]):
        assert_allclose(fit.forecast(1, exog=row).mean, means(fit, COMING[:1]))


def test_rows_without_times_are_matched_by_their_labels():
    names = pd.Index([f"r{k}" for k in range(N)])
    for index in names, pd.RangeIndex(N), pd.Index(RNG.permutation(N)):
        fit = jinar.fit(
            Y.set_axis(index), "poisson", exog=X.set_axis(index).sample(frac=1, random_state=0)
        )
        assert_allclose(fit.params, jinar.fit(Y, "poisson", exog=X).params)


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (
            COMING.rename(columns={"price": "cost"}),
            "lacks the column 'price'; it has 'promo', 'cost'",
        ),
        (COMING.shift(freq="W"), "no row for 2023-02-26.*; its first is for 2023-03-05"),
        (X[:3].reset_index(names="ds"), "no row for 2023-02-26"),
        (COMING.reset_index(drop=True).assign(ds=[2020, 2021, 2022]), "no row for 2023-02-26"),
        (pd.concat([COMING, COMING]), "two rows for 2023-02-26"),
        (long(b=COMING), "no rows for the series 'a'; it has those of 'b'"),
        ({"b": COMING}, "no entry for the series 'a'"),
        (COMING.assign(promo="yes"), "'promo' is not numeric: it holds 'yes'"),
    ],
)
def test_coming_labels_that_disagree_are_named(exog, message):
    fits = jinar.fit_many({"a": Y}, "poisson", exog=X)
    for own in fits["a"], jinar.fit_many({"a": Y, "b": Y}, "poisson", exog=X):
        with pytest.raises(ValueError, match=message):
            own.forecast(3, exog=exog)


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (X.to_numpy(), "start at different times, such as 2022-01-02 and 2022-02-06"),
        (X[1:], "no row for 2022-01-02 of the series 'a'"),
        ({"a": X, "b": X[["promo"]]}, "lacks the column 'price'"),
        ({"a": X[["promo"]], "b": X}, "only some tables of exog have the column 'price'"),
        (long(a=X, c=X), "no rows for the series 'b'; it has those of 'a', 'c'"),
    ],
)
def test_past_labels_that_disagree_are_named(exog, message):
    with pytest.raises(ValueError, match=message):
        jinar.fit_many({"a": Y, "b": Y[5:]}, "poisson", exog=exog)


def test_exposure_by_the_names_of_the_series():
    data, sizes = pd.DataFrame({"a": Y, "b": Y[::-1].to_numpy()}), {"b": 10.0, "a": 2.0}
    expected = jinar.fit_many(data, "poisson").params["mu"] / [2, 10]
    for exposure in sizes, pd.Series(sizes), pd.DataFrame(sizes, WEEKS[::-1]):
        assert_allclose(
            jinar.fit_many(data, "poisson", exposure=exposure).params["mu"], expected, rtol=1e-5
        )


def test_categories_become_dummies_that_the_fit_remembers(tmp_path):
    expected = jinar.fit(Y, "poisson", exog=DUMMIES)
    for shelf in (
        SHELF,
        SHELF.astype("category"),
        pl.Series("shelf", SHELF[:N].tolist(), pl.Categorical).cast(pl.Enum(["low", "mid", "top"])),
    ):
        fit = jinar.fit(Y, "poisson", exog=shelf)
        assert list(fit.params.index) == ["alpha", "const", "shelf[mid]", "shelf[top]"]
        assert_allclose(fit.params, expected.params)
    fit.save(tmp_path / "fit")
    for own in fit, jinar.load(tmp_path / "fit"):
        for coming in ["top", "top", "mid"], pd.Categorical(["top", "top", "mid"], ["top", "mid"]):
            assert_allclose(
                own.forecast(3, exog=coming).mean, means(expected, [[0, 1], [0, 1], [1, 0]])
            )
        with pytest.raises(ValueError, match="level 'floor', which the fit did not see"):
            own.forecast(1, exog=["floor"])
    ordered = jinar.fit(
        Y, "poisson", exog=SHELF.astype(pd.CategoricalDtype(["top", "unused", "low", "mid"]))
    )
    assert list(ordered.params.index[2:]) == ["shelf[low]", "shelf[mid]"]
    assert_allclose(ordered.llf, expected.llf)


def test_levels_that_a_series_lacks_are_left_out_there(tmp_path):
    shelves = {"a": SHELF, "b": SHELF.replace("low", "mid"), "c": SHELF.replace("top", "low")}
    frame = long(**{name: Y.to_frame("y").join(shelf) for name, shelf in shelves.items()})
    with pytest.warns(
        jinar.JinarWarning, match=r"in 2 of 3 series.* 'shelf\[mid\]', 'shelf\[top\]'"
    ):
        fits = jinar.fit_many(frame, "poisson", exog="shelf")
    forecasts = fits.forecast(
        3, exog=long(**{name: own.to_frame() for name, own in shelves.items()})
    )
    for name, shelf in shelves.items():
        alone = jinar.fit(Y, "poisson", exog=shelf)
        assert_allclose([fits.llf[name], fits.aic[name]], [alone.llf, alone.aic])
        assert_allclose(forecasts.mean.loc[name], alone.forecast(3, exog=shelf).mean, rtol=1e-5)
    frame[::-1].to_parquet(tmp_path / "long.parquet")
    with pytest.warns(jinar.JinarWarning, match="left out"):
        jinar.fit_parquet(
            tmp_path / "long.parquet", tmp_path / "out", "poisson", exog="shelf", chunk_size=N
        )
    assert_allclose(
        pd.read_parquet(tmp_path / "out").set_index("unique_id")["llf"][list(fits)], fits.llf
    )


@pytest.mark.parametrize("value", [0, 3])
def test_a_constant_covariate_is_left_out_with_a_notice(value, tmp_path):
    without = jinar.fit(Y, "poisson", exog=X["price"])
    with pytest.warns(
        jinar.JinarWarning, match="in 1 of 2 series, a covariate is constant.* 'promo'"
    ):
        jinar.fit_many({"a": Y, "b": Y}, "poisson", exog={"a": X, "b": X.assign(promo=value)}).save(
            tmp_path / "fits"
        )
    fits = jinar.load(tmp_path / "fits")
    assert fits.reason.to_dict() == {"a": "", "b": "constant, and so left out: 'promo'"}
    assert_allclose(fits.params.loc["a"], jinar.fit(Y, "poisson", exog=X).params)
    fit = fits["b"]
    assert (fit.params["promo"], np.isnan(fit.bse["promo"])) == (0, True)
    assert_allclose(fit.params.drop("promo"), without.params, rtol=1e-5)
    assert_allclose([*fit.bse.drop("promo"), fit.aic], [*without.bse, without.aic], rtol=1e-5)
    assert "left out" in fit.summary()


def test_a_backtest_keeps_the_folds_before_the_first_promotion():
    x = X.assign(promo=1 * (np.arange(N) >= N - 3))
    with pytest.warns(jinar.JinarWarning, match="in 3 of 5 folds.* 'promo'"):
        result = jinar.backtest(Y, "poisson", exog=x, h=1, origins=5)
    without = jinar.backtest(Y, "poisson", exog=x["price"], h=1, origins=5)
    assert result.skipped.empty
    assert_allclose(result.to_frame()["mean"][:3], without.to_frame()["mean"][:3], rtol=1e-5)


def closed_at_times(mu=2.0, **options):
    exposure = np.resize([1, 2, 1, 0, 0, 0.5, 1], N)
    return numpy_series(N, mu=mu * exposure, **options), exposure


def test_zero_exposure_means_no_arrivals():
    y, exposure = closed_at_times()
    fit, k = jinar.fit(y, "poisson", exposure=exposure), np.arange(40)[:, None]
    alpha, mu = fit.params
    steps = stats.binom.pmf(k, y[:-1], alpha) * stats.poisson.pmf(y[1:] - k, mu * exposure[1:])
    assert_allclose(fit.llf, np.log(steps.sum(axis=0)).sum())
    pmf = fit.forecast(2, exposure=0).pmf
    assert_allclose(pmf[1], stats.binom.pmf(np.arange(pmf.shape[1]), y[-1], alpha**2), atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("law", ["genpoisson", "zinb", "zipig"])
def test_zero_exposure_under_other_laws(law):
    y, exposure = closed_at_times(4.0, phi=1.0, rho=0.3)
    fit = jinar.fit(y, law, exposure=exposure)
    assert fit.status == "converged"
    assert_allclose(fit.llf, jinar.fit(y, law, exposure=exposure + 1e-9).llf, atol=1e-5)
    pmf = fit.apply(y[:3], exposure=exposure[:3]).forecast(1, exposure=0).pmf[0]
    assert_allclose(
        pmf, stats.binom.pmf(np.arange(len(pmf)), y[2], fit.params["alpha"]), atol=1e-10
    )
    assert_array_equal(np.isfinite(fit.bootstrap(n_resamples=9, seed=0).estimates["mu"]), True)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_unit_of_an_exposure_changes_mu_alone(unit):
    y, exposure = closed_at_times(4.0)
    plain, fit = (jinar.fit(y, "poisson", exposure=exposure * own) for own in (1, unit))
    assert_allclose([fit.params, fit.bse] * np.array([1, unit]), [plain.params, plain.bse], 1e-6)
    held = jinar.fit(y, "poisson", exposure=exposure * unit, fixed={"mu": fit.params["mu"]})
    assert_allclose([fit.llf, held.llf], plain.llf)


def test_numbers_that_tell_a_date_match_the_rows():
    months = pd.date_range("2019-01", periods=N + 3, freq="MS")
    x, coded = ALL.set_axis(months), 100 * months.year + months.month
    fit = jinar.fit(Y.set_axis(months[:N]), "poisson", exog=x)
    parts = pd.MultiIndex.from_arrays([months.year, months.month], names=["year", "month"])
    for table in (
        x.set_axis(coded),
        x.set_axis(parts),
        x.assign(month=coded).reset_index(drop=True),
        x.set_axis(parts).reset_index(),
    ):
        assert_allclose(fit.forecast(3, exog=table[N:][::-1]).mean, means(fit, COMING))
        with pytest.raises(ValueError, match="no row for 2024-03-01"):
            fit.forecast(3, exog=table[N - 1 : -1])
    years = np.arange(1950, 1950 + N)
    x = X.set_axis(years)[["promo"]].assign(year=years)
    shuffled = jinar.fit(Y.set_axis(years), "poisson", exog=pl.from_pandas(x[::-1]))
    assert_allclose(shuffled.params, jinar.fit(Y, "poisson", exog=x.set_axis(Y.index)).params)


def test_months_match_covariates_at_their_ends():
    ends = pd.date_range("2019-01", periods=N, freq="ME")
    y = Y.set_axis(pd.MultiIndex.from_arrays([ends.year, ends.month], names=["year", "month"]))
    assert (
        jinar.fit(y, "poisson", exog=X.set_axis(ends)[::-1]).llf
        == jinar.fit(Y, "poisson", exog=X).llf
    )
    with pytest.raises(ValueError, match="no rows for the series 'north'"):
        jinar.fit(Y.rename("north"), exog=X.assign(store="south"))


def test_numbers_that_count_rows_or_steps_are_no_dates():
    fit = jinar.fit(Y, "poisson", exog=X.rename(columns={"price": "t"}))
    for first in 1801, 20051, 200101:
        coming = COMING.set_axis([first, first + 1, first + 2]).rename(columns={"price": "t"})
        assert_allclose(fit.forecast(3, exog=coming).mean, means(fit, COMING))
    pieces = pd.concat([pd.Series(Y.to_numpy()[:30]), pd.Series(Y.to_numpy()[30:])])
    assert_allclose(jinar.fit(pieces, "poisson", exog=X.reset_index(drop=True)).llf, fit.llf)


def test_exposure_by_the_numbers_of_the_series():
    data = long(a=Y.to_frame("y"), b=Y.to_frame("y")).assign(unique_id=np.repeat([3, 1], N))
    sizes = pd.Series(np.arange(1.0, 100), pd.Index(np.arange(1, 100), name="store"))
    for exposure in (
        sizes,
        sizes.rename_axis("unique_id").reset_index(),
        sizes.loc[[1, 3]].rename_axis(None),
    ):
        found = jinar.fit_many(data, "poisson", exposure=exposure).params["mu"]
        assert_allclose(found * [3, 1], jinar.fit(Y, "poisson").params["mu"], rtol=1e-5)


def test_a_missing_coming_value_spoils_only_its_series():
    fits = jinar.fit_many({"a": Y, "b": Y}, "poisson", exog=X)
    blank = COMING.assign(price=[1, np.nan, 1])
    with pytest.warns(
        jinar.JinarWarning, match=r"'b': exog column 'price' is missing .*2023-03-05"
    ):
        found = fits.forecast(3, exog={"a": COMING, "b": blank}).mean
    assert_allclose(found, [means(fits["a"], COMING), [np.nan] * 3])
    assert fits.status["b"] == "converged"
    with pytest.raises(ValueError, match="'price' is missing"):
        fits.forecast(3, exog=blank)


def test_one_series_in_long_form_with_its_long_future():
    fit = jinar.fit(long(a=X.assign(y=Y)), "poisson", exog=["promo", "price"])
    assert_allclose(fit.forecast(3, exog=long(b=X, a=COMING)).mean, means(fit, COMING))


@pytest.mark.parametrize(
    ("data", "exog", "message"),
    [
        (Y, X.assign(ds="soon"), "'soon' at position 0 of the column 'ds' is not a date"),
        (Y, long(a=X.assign(y=Y)), "holds the counts y"),
        (Y, [X["price"], [0] * N], "mixes entries with labels and without"),
        (Y, {"a": [1, 2], "b": [3]}, "do not line up: they are 'a' of 2, 'b' of 1"),
        (Y, [[1, 2], [3]], "a row for each time"),
        (Y, X[["price", "price"]], "two covariates are named 'price'"),
        (Y, pd.Series([[k] for k in range(N)], Y.index), "neither numbers nor categories"),
        (Y, pd.Series([f"level {k}" for k in range(300)]), "300 levels; the limit is 200"),
        (
            Y,
            X.set_axis(X.index.astype(str) + "?"),
            "its labels, such as 2022-01-02\\?, do not cover",
        ),
        (Y, "price", "names the column 'price', which is not in"),
    ],
)
def test_covariates_that_cannot_be_used_are_named(data, exog, message):
    with pytest.raises(ValueError, match=message):
        jinar.fit(data, "poisson", exog=exog)


def test_labels_are_never_passed_over():
    expected, data = jinar.fit(Y, "poisson", exog=X).llf, pd.DataFrame({"a": Y, "b": Y})
    assert jinar.fit(Y.rename("sold"), "poisson", exog=long(b=X)).llf == expected
    with pytest.raises(ValueError, match="no rows for the series 'a'; it has those of 'b'"):
        jinar.fit(data["a"], exog=long(b=X))
    assert jinar.fit(Y.to_numpy(), "poisson", exog=X).llf == expected
    with pytest.raises(ValueError, match="not in the order of theirs"):
        jinar.fit(Y.to_numpy(), exog=X[::-1])
    with pytest.raises(ValueError, match=r"pass dict\(exog\)"):
        jinar.fit_many(data, exog=X.set_axis(["a", "b"], axis=1))
    own = jinar.fit_many(data, "poisson", exog=dict(X.set_axis(["b", "a"], axis=1)))
    assert_allclose(
        own.llf, [jinar.fit(Y, "poisson", exog=X[name]).llf for name in ("price", "promo")]
    )


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"date": ["05/03/2023", "12/03/2023"]}, "day first or the month first"),
        ({"month": ["Apr", "Mar"]}, "'month' in exog does not tell which times"),
        ({"week": [10, 9]}, "'week' in exog does not tell which times"),
    ],
)
def test_coming_labels_that_cannot_be_matched_are_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        jinar.fit(Y, "poisson", exog=X).forecast(
            2, exog={"promo": [1, 0], "price": [0, 1]} | labels
        )


def test_the_counts_are_not_their_own_covariate():
    frame = long(a=X.assign(y=Y), b=X.assign(y=Y[::-1].to_numpy()))
    for data, options in [
        (Y, {"exog": X.assign(sold=Y)}),
        (Y.to_numpy(), {"exog": Y.to_numpy()}),
        (frame, {"exog": ["price", "y"]}),
        (frame.assign(copy=frame["y"]), {"exposure": "copy"}),
    ]:
        with pytest.raises(ValueError, match="cannot be their own covariate"):
            jinar.backtest(data, **options)


def test_the_names_of_the_series_need_not_be_called_unique_id():
    frame = long(a=X.assign(y=Y), b=X[::-1].set_axis(X.index).assign(y=Y))
    expected = jinar.fit_many(frame, "poisson", exog=["promo", "price"]).llf
    named = frame.set_axis(["store", "week", "promo", "price", "sold"], axis=1)
    found = jinar.fit_many(named, "poisson", exog=named.drop(columns="sold")[::-1])
    assert_allclose(found.llf, expected)


def test_series_in_several_zones_and_stacked_covariates():
    expected = jinar.fit(Y, "poisson", exog=X).llf
    zoned = {zone: Y.tz_localize(zone) for zone in ("UTC", "Asia/Tokyo")}
    assert_allclose(jinar.fit_many(zoned, "poisson", exog=ALL[::-1]).llf, expected)
    assert_allclose(
        jinar.fit_many(np.array([Y, Y]), "poisson", exog=np.array([X, X])).llf, expected
    )
    rows = jinar.fit(Y, "poisson", exog=X.to_records(index=False))
    assert_allclose(
        rows.forecast(3, exog=[row for _, row in COMING.iterrows()]).mean, means(rows, COMING)
    )
