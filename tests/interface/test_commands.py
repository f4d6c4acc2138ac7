import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jinar
from benchmarks.replication.recovery import PROCESSES
from jinar.forecasting.forecaster import LONGEST_HORIZON
from jinar.inference.bootstrap.refits import MOST_RESAMPLES
from jinar.interface.cli import options
from tests.examples import BATCH_NOTICES, feedback_series, numpy_series

pytestmark = pytest.mark.versions

Y = pd.Series(
    numpy_series(80), pd.date_range("2015-01-01", periods=80, freq="MS", name="date"), name="sold"
)
VERY_WIDE = ",".join(f"s{k}" for k in range(2001)) + ("\n0" + ",1" * 2000) * 3
POISSON = "--innovation poisson"


@pytest.fixture(autouse=True)
def files(jinar_):
    Y.to_csv("a.csv")
    pd.DataFrame({f"s{k}": numpy_series(80, seed=k) for k in range(5)}, Y.index).assign(
        s4=[1, -1] * 40
    ).to_csv("wide.csv")


def test_fit_gives_the_librarys_numbers_in_every_form(jinar_):
    fit = jinar.fit(Y, "poisson")
    assert fit.summary(0.9) in jinar_(f"fit a.csv {POISSON} --level 0.9").stdout
    record = jinar_(f"fit - {POISSON} --json", input=Path("a.csv").read_bytes())
    assert (record["params"], record["bse"], record["llf"]) == (
        fit.params.to_dict(),
        fit.bse.to_dict(),
        fit.llf,
    )
    readers = {"csv": pd.read_csv, "tsv": pd.read_table, "parquet": pd.read_parquet}
    for ending, read in readers.items():
        assert jinar_(f"fit a.csv {POISSON} -o out.{ending}").stdout == ""
        assert_allclose(read(f"out.{ending}")[["lower", "upper"]], fit.conf_int())
    jinar_(f"fit a.csv {POISSON} -o out.json")
    assert pd.read_json("out.json", typ="series")["nobs"] == 79


@pytest.mark.slow
def test_feedback_reaches_each_command(jinar_):
    (y := pd.Series(feedback_series(80), Y.index, name="sold")).to_csv("a.csv")
    fit, model = jinar.fit(y, "nb", feedback=True), "--innovation nb --feedback"
    record = jinar_(f"fit a.csv {model} --save fit.jinar --json")
    assert (record["feedback"], record["llf"]) == (True, fit.llf)
    assert "feedback" not in jinar_("fit a.csv --innovation nb --json")
    for line in f"a.csv {model}", "fit.jinar":
        means = [row["mean"] for row in jinar_(f"forecast {line} --json")["forecast"]]
        assert_allclose(means, fit.forecast(12).mean)
    assert "later steps are simulated" in jinar_("forecast fit.jinar").stdout
    assert "and feedback bring back" in jinar_(f"report a.csv {model} --bootstrap 20").stdout
    assert jinar_("simulate fit.jinar --json")["process"] == repr(fit.process)
    assert jinar_("test a.csv --feedback --resamples 19 --json")["tests"][-1]["test"] == "feedback"
    for line in "forecast fit.jinar", "fit a.csv --model modulated":
        assert "--feedback does not go with" in jinar_(f"{line} --feedback", fails=True)


def test_json_is_strict_and_warnings_go_to_standard_error(jinar_):
    rising = "\n".join(map(str, range(1, 11)))
    record = jinar_(f"fit - {POISSON} --json", input=rising)
    assert (record["params"]["alpha"], record["bse"]["alpha"]) == (1, None)
    assert (
        "Warning: the series is not stationary" in jinar_(f"fit - {POISSON}", input=rising).stderr
    )
    assert jinar_(f"fit - {POISSON} -q", input=rising).stderr == ""
    assert [notice[:28] for notice in record["notices"]] == ["the series is not stationary"]


def test_the_bootstrap(jinar_):
    expected = jinar.fit(Y, "poisson").bootstrap("circular", 50, block_length=4, seed=3)
    flags = f"a.csv {POISSON} --bootstrap 50 --bootstrap-method circular --block-length 4 --seed 3 --json"
    assert jinar_(f"fit {flags}")["bootstrap"]["conf_int"] == expected.conf_int().to_dict("index")
    assert [
        row["mean"] for row in jinar_(f"forecast {flags} -H 2")["forecast"]
    ] == expected.forecast(2).mean.tolist()


def test_forecast_from_counts_and_from_a_saved_fit(jinar_):
    expected = jinar.fit(Y, "poisson").forecast(3).total().to_frame(0.8, [0.99])
    jinar_(f"fit a.csv {POISSON} --save fit.bin")
    for source in f"a.csv {POISSON}", "fit.bin":
        rows = pd.DataFrame(
            jinar_(f"forecast {source} -H 3 --total --level 0.8 --quantile 0.99 --json")["forecast"]
        )
        assert rows.pop("ds").tolist() == ["2021-09-01", "2021-10-01", "2021-11-01"]
        assert_array_equal(rows, expected)
    assert "2022-08-01" in jinar_("forecast fit.bin").stdout
    assert "--innovation does not go with a saved fit" in jinar_(
        "forecast fit.bin --innovation nb", fails=True
    )
    Path("fit.bin").write_bytes(Path("fit.bin").read_bytes()[:900])
    assert "damaged" in jinar_("forecast fit.bin", fails=True)


def test_a_panel_with_a_bad_series(jinar_):
    rows = jinar_(f"fit wide.csv {POISSON} --save fits.jinar --json")["series"]
    assert rows[0]["alpha"] == jinar.fit(Y, "poisson").params["alpha"]
    assert (rows[4]["unique_id"], rows[4]["alpha"], rows[4]["status"]) == ("s4", None, "invalid")
    assert "is negative" in jinar_(f"fit wide.csv {POISSON}").stdout
    result = jinar_("forecast fits.jinar -H 2 -o -")
    assert (
        pd.read_csv(io.StringIO(result.stdout))["mean"].notna().tolist() == [True] * 8 + [False] * 2
    )
    assert "s4" in result.stderr


def test_test(jinar_):
    expected = jinar.diagnose(Y, n_resamples=99)
    rows = jinar_("test a.csv --resamples 99 --json")["tests"]
    assert {row["test"]: row["pvalue"] for row in rows} == expected["pvalue"].to_dict()
    assert "independence" in jinar_("test a.csv --resamples 99").stdout
    assert "s3" in jinar_("test wide.csv --resamples 99").stdout


def test_simulate_feeds_the_other_commands(jinar_):
    text = jinar_("simulate --alpha 0.4 --mu 2 --phi 3 --rho 0.2 -n 30 --paths 2 --seed 1").stdout
    process = jinar.INAR(0.4, jinar.ZeroInflated(jinar.NegativeBinomial(2, 3), 0.2))
    assert_array_equal(jinar.read(io.StringIO(text)).T, jinar.simulate(process, 30, 2, seed=1))
    jinar.fit(Y, "poisson").save("fit.jinar")
    paths = jinar_("simulate fit.jinar -n 9 --seed 1 --json")["paths"]
    assert paths == jinar.simulate(jinar.fit(Y, "poisson").process, 9, 1, seed=1).tolist()


def test_streaming(jinar_):
    long = pd.read_csv("wide.csv", parse_dates=["date"]).melt(
        "date", var_name="sku", value_name="sold"
    )
    long.to_parquet("long.parquet")
    line = f"forecast long.parquet {POISSON} --stream -H 2 --output results"
    line += " --id-column sku --date-column date --column sold"
    assert "5 series" in jinar_(line).stdout
    assert jinar_(line + " --json")["status"]["invalid"] == 1
    assert_allclose(
        pd.read_parquet("results")["forecast_mean"][0], jinar.fit(Y, "poisson").forecast(2).mean
    )


def test_a_stream_takes_the_flags_that_settle_its_doubts(jinar_):
    totals = Y.cumsum().rename_axis("ds").reset_index(name="y").assign(unique_id="a")
    totals.to_parquet("long.parquet")
    line = "fit long.parquet --stream --output"
    assert "with --cumulative, or" in jinar_(f"{line} refused", fails=True)
    jinar_(f"{line} results --cumulative")
    assert_allclose(pd.read_parquet("results")["llf"], jinar.fit(Y[1:], "nb").llf)


def test_names_stay_text_in_a_terminal_and_in_a_spreadsheet(jinar_):
    names = ["=1+1", "@SUM(A1)", "+cmd", "-2+3", "\x1b[2Jwipe\u202e", "-5", "Köln"]
    pd.DataFrame(dict.fromkeys(names, Y)).to_csv("odd.csv")
    for command in "fit", "forecast -H 1":
        shown = jinar_(f"{command} odd.csv {POISSON}", color=True).stdout
        assert "\\x1b[2Jwipe\\u202e" in shown
        assert "\x1b" not in shown
        jinar_(f"{command} odd.csv {POISSON} -o out.csv")
        found = [row[0] for row in csv.reader(io.StringIO(Path("out.csv").read_text("utf-8-sig")))]
        assert found[1:] == ["'" + name for name in names[:4]] + names[4:]
    assert [row["unique_id"] for row in jinar_(f"fit odd.csv {POISSON} --json")["series"]] == names
    assert "\x1b" not in jinar_(["fit", "no\x1b[2J\nfile"], fails=True, color=True)


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        (None, "fit b.csv", "b.csv: No such file"),
        (None, "fit .", "directory"),
        ("", "fit b.csv", "is empty"),
        ("a,b\n1,5\n0,3\n4,4\n", "fit b.csv", "--column"),
        ("a,b\n1,5\n", "test b.csv --column c", "no column 'c'; the columns are 'a', 'b'"),
        ("a\n1\nmany\n3\n", "report b.csv", "'many' at position 1"),
        ("d,n\n1/2/2024,1\n1/3/2024,2\n", "forecast b.csv", "with --date-order dmy or --date-order mdy"),
        ("1\n2\n", f"fit b.csv {POISSON}", "too few values"),
        ("1\n2\n900000\n3\n", f"fit b.csv {POISSON}", "the limit is 30,000"),
        (None, "fit a.csv --innovation normal", "unknown innovation"),
        (None, "fit a.csv --colum x", "--colum"),
        (None, "fits a.csv", "No such command"),
        (None, "fit a.csv --order one", "neither a number"),
        (None, "fit a.csv --fixed alpha", "alpha=0.3"),
        (None, "fit a.csv --fixed alpha=0.3", "--innovation"),
        (None, "fit a.csv --level 95", "a level lies between 0 and 1"),
        (None, "fit a.csv -o a.csv", "would replace"),
        (None, "fit a.csv -o nowhere/b.csv", "cannot be written"),
        (None, "fit a.csv --draws 9", "--draws needs --bayes"),
        (None, "fit a.csv --bayes --drives mu", "--drives needs --model random-coefficient"),
        (None, "fit a.csv --model modulated --season 12", "--season does not go"),
        (None, "fit a.csv --model memory --season 12", "--season does not go"),
        (None, "fit a.csv --scheduler nonsense", "like tcp://host:8786"),
        (None, "fit a.csv --stream", "--output"),
        (None, "fit a.csv --stream -o results", "not a Parquet file"),
        (None, "fit wide.csv --bootstrap 9", "one series"),
        (None, "fit a.csv --bootstrap 1000001", "1000000"),
        (None, "forecast a.csv -H 10001", "10000"),
        pytest.param(VERY_WIDE, "forecast b.csv -H 10000", "--stream", id="too many forecasts"),
        ("t,n\n1,\n2,\n", "test b.csv", "no test applies"),
        (None, "forecast a.csv --model random-coefficient", "--bayes"),
        (None, "fit a.csv --ma 1 --feedback", "do not go together"),
        (None, "fit a.csv --ceiling 30 --season 12", "--season does not go with --ceiling"),
        (None, "fit a.csv --ceiling 30 --innovation nb", "binomial or betabinomial"),
        (None, "fit a.csv --innovation binomial", "needs --ceiling"),
        (None, "fit a.csv --ceiling 1", "raise the total"),
        (None, "fit a.csv --model modulated --thinning negative_binomial", "--thinning does not go"),
        (None, "simulate --alpha 0.3 --ceiling 9", "needs --beta"),
        ("n,x\n1,0.5\n2,0.1\n4,0.3\n", "forecast b.csv --exog x", "--future"),
        (None, "simulate --alpha 0.3", "needs --mu"),
        (None, "simulate --alpha 1.3 --mu 1", "alpha must lie"),
        (None, "simulate --alpha 0.3 --mu 1 --innovation poisson --phi 2", "--phi is not a parameter"),
        (None, "simulate --alpha 0.3 --mu 1 -n 100000 --paths 100000", "the limit"),
    ],
)  # fmt: skip
def test_bad_input_is_one_line_and_a_failure(text, line, message, jinar_):
    if text is not None:
        Path("b.csv").write_text(text)
    assert message in jinar_(line, fails=True)


def test_the_limits_are_the_librarys():
    assert (options.LONGEST_HORIZON, options.MOST_RESAMPLES) == (LONGEST_HORIZON, MOST_RESAMPLES)


@pytest.mark.slow
@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_the_law_is_chosen_by_aic(jinar_, reference_folder):
    record = jinar_(["fit", str(reference_folder / "drugs.csv"), "--json"])
    assert (record["innovation"], len(record["comparison"])) == ("zipig", 9)
    assert_allclose(list(record["bse"].values()), [0.03982, 0.46593, 0.36280, 0.07936], atol=2e-5)
    record = jinar_("fit wide.csv --json")
    best = record["comparison"][0]
    assert_allclose(
        best["aic"],
        jinar.fit_many(pd.read_csv("wide.csv", index_col=0), record["innovation"]).aic.sum(),
    )
    assert best["aic"] == min(row["aic"] for row in record["comparison"])


@pytest.mark.slow
def test_covariates_and_orders(jinar_):
    x = pd.Series(
        np.cos(np.arange(83)),
        pd.date_range("2015-01-01", periods=83, freq="MS", name="date"),
        name="x",
    )
    pd.concat([Y, x], axis=1, sort=True).to_csv("x.csv")
    x[80:].to_csv("future.csv")
    expected = jinar.fit(Y, "poisson", exog=x[:80], trend=True).forecast(3, exog=x[80:]).mean
    jinar_(f"fit x.csv {POISSON} --exog x --trend --save fit.jinar")
    for source in f"x.csv {POISSON} --exog x --trend", "fit.jinar --future future.csv":
        assert_allclose(
            [row["mean"] for row in jinar_(f"forecast {source} --json")["forecast"]], expected
        )

    long = pd.concat([pd.read_csv("x.csv").assign(shop=name) for name in "pq"])
    long.to_csv("long.csv", index=False)
    rows = jinar_(f"forecast long.csv {POISSON} --exog x --trend --json")["forecast"]
    assert_allclose([row["mean"] for row in rows], [*expected, *expected])
    jinar_(f"report long.csv {POISSON} --exog x --trend")
    assert "Not available" not in Path("long.html").read_text("utf-8")

    record = jinar_(f"fit a.csv {POISSON} --order 1 --order 1,12 --json")
    assert_allclose(
        [row["aic"] for row in record["comparison"]],
        jinar.compare(Y, "poisson", orders=[1, [1, 12]])["aic"],
    )


@pytest.mark.slow
def test_long_memory(jinar_):
    jinar_(
        "simulate --model modulated --alpha 0.4 --mu 2 --d 0.3 --p-on 0.6 -n 400 --seed 0 -o m.csv"
    )
    y = jinar.read("m.csv")
    switch = jinar.ThresholdGaussian(d=0.3, p_on=0.6)
    assert_array_equal(
        y, jinar.simulate(jinar.Modulated(jinar.INAR(0.4, jinar.Poisson(2)), switch), 400, seed=0)
    )
    functions = {
        "modulated": jinar.fit_modulated,
        "random-coefficient": jinar.fit_random_coefficient,
        "memory": jinar.estimate_memory,
    }
    for model, function in functions.items():
        assert jinar_(f"fit m.csv --model {model} --json")["params"] == function(y).params.to_dict()
        assert "s3" in jinar_(f"fit wide.csv --model {model}").stdout
    jinar_("fit m.csv --model modulated --save m.jinar")
    expected = jinar.fit_modulated(y).forecast(12)
    for line in "forecast m.jinar", "forecast m.csv --model modulated":
        found = jinar_(f"{line} --json")
        assert found["assumption"] == expected.assumption
        assert [row["mean"] for row in found["forecast"]] == expected.mean.tolist()
    drawn = jinar_(
        "simulate --model random-coefficient --alpha 0.5 --mu 1 --d 0.2 -n 9 --seed 0 --json"
    )
    process = jinar.RandomCoefficientINAR(jinar.Poisson(1), d=0.2, location=0)
    assert drawn["paths"] == jinar.simulate(process, 9, 1, seed=0).tolist()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jinar.JinarWarning")
def test_bayes(jinar_):
    flags = f"a.csv {POISSON} --bayes --draws 200 --warmup 200 --chains 2 --json"
    posterior = jinar.bayes.fit(
        Y, "poisson", draws=200, warmup=200, chains=2, seed=0, progress=False
    )
    assert jinar_(f"fit {flags} --save post.jinar")["params"] == posterior.params.to_dict()
    found = jinar_(f"forecast {flags}")
    assert_allclose([row["mean"] for row in found["forecast"]], posterior.forecast(12).mean)
    assert jinar_("forecast post.jinar --json")["forecast"] == found["forecast"]


@pytest.mark.parametrize("command", [f"fit {POISSON}", f"forecast {POISSON}", "test"])
def test_each_command_says_what_it_read(jinar_, command):
    said = "Read counts from 'sold'; times from 'date'; one series; every month, 2015-01-01 to 2021-08-01"
    assert jinar_(f"{command} a.csv").stdout.startswith(said)
    assert jinar_(f"{command} a.csv --output out.csv").stderr.startswith(said)
    read = {"counts": ["sold"], "times": ["date"], "series": [], "calendar": "every month"}
    assert (
        jinar_(f"{command} a.csv --json")["read"].items()
        >= (read | {"calendar": said[-37:]}).items()
    )


def test_columns_that_describe_the_rows_are_no_panel(jinar_):
    features = {name: Y % k for k, name in enumerate(["season", "holiday", "mnth", "weather"], 2)}
    pd.DataFrame(features | {"casual": Y // 2, "rented": Y}).to_csv("bikes.csv")
    assert "choose one with --column" in jinar_(f"fit bikes.csv {POISSON}", fails=True)


def test_a_formula_behind_colour_codes_stays_text_in_a_pipe(jinar_):
    pd.DataFrame({"\x1b[32m=1+1\x1b[0m": Y, "plain": Y}).to_csv("names.csv")
    line = f"forecast names.csv --all-columns -H 1 {POISSON} --output"
    jinar_(f"{line} out.csv")
    assert jinar_(f"{line} -").stdout == Path("out.csv").read_text()
    assert "\n=1+1" not in jinar_(f"{line} -").stdout


def test_coming_categories_and_weeks_from_a_file_of_their_own(jinar_):
    def table(weeks, **columns):
        parts = [{"area": area, "year": 2025, "week": weeks} | columns for area in "ba"]
        return pd.concat(map(pd.DataFrame, parts))

    sky = np.resize(["wet", "dry", "dry"], 53)
    table(np.arange(1, 54), cases=Y.to_numpy()[:53], sky=sky).to_csv("past.csv", index=False)
    table([2, 1], sky=["dry", "wet"], year=2026).to_csv("coming.csv", index=False)
    jinar_(f"forecast past.csv {POISSON} --exog sky --future coming.csv --output out.csv")
    found = pd.read_csv("out.csv").query("unique_id == 'a'")
    assert found["ds"].tolist() == ["2026-01-04", "2026-01-11"]
    expected = jinar.fit(Y.to_numpy()[:53], "poisson", exog=sky).forecast(2, exog=["wet", "dry"])
    assert_allclose(found["mean"], expected.mean, rtol=1e-5)


def test_a_coming_file_is_matched_by_the_names_of_the_series(jinar_):
    past = pd.DataFrame({"sold": Y, "promo": np.arange(80) % 3 // 2})
    pd.concat({"a": past, "b": past}, names=["store"]).to_csv("long.csv")
    line = f"forecast long.csv {POISSON} --exog promo --future coming.csv"
    Path("coming.csv").write_text("store,date,promo\nb,2021-09-01,1\nb,2021-10-01,1\n")
    assert "no rows for the series 'a'" in jinar_(line, fails=True)
    Path("coming.csv").write_text("store,promo\nb,1\na,0\n")
    jinar_(f"{line} --output out.csv")
    fit = jinar.fit(Y, "poisson", exog=past["promo"])
    expected = [fit.forecast(1, exog=[promo]).mean.iloc[0] for promo in (0, 1)]
    assert_allclose(pd.read_csv("out.csv")["mean"], expected)
    Path("coming.csv").write_text("month,promo\nMar,1\nApr,0\n")
    assert "'month' of coming.csv, from 'Mar' on, does not tell" in jinar_(line, fails=True)


def test_hidden_last_counts_are_no_coming_rows(jinar_):
    sold = [*Y[:77], "<5", "<5", None]
    pd.DataFrame({"sold": sold, "promo": np.arange(80) % 2}, Y.index).to_csv("hidden.csv")
    jinar_(f"forecast hidden.csv {POISSON} --exog promo --missing <5 --output out.csv")
    assert pd.read_csv("out.csv")["ds"].tolist() == ["2021-08-01"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drawn", "fitted", "name"),
    [
        ("--alpha 0.7 --beta 0.2 --ceiling 12 --phi 6", "--ceiling 12", "BetaBinomialAR"),
        ("--alpha 0.3 --beta 0.4 --mu 2 --rho 0.3", "--innovation zip --ma 1", "INARMA, ZIP"),
        (
            "--alpha 0.4 --mu 2 --phi 2 --thinning quasi_binomial",
            "--thinning quasi_binomial",
            "quasi-binomial thinning",
        ),
    ],
)
def test_the_variants_are_drawn_fitted_saved_and_forecast(drawn, fitted, name, jinar_):
    jinar_(f"simulate {drawn} -n 500 --seed 0 -o v.csv")
    y = jinar.read("v.csv")
    assert_array_equal(y, jinar.simulate(PROCESSES[name], 500, seed=0))
    fit = jinar.fit(y, PROCESSES[name])
    found = jinar_(f"fit v.csv {fitted} --save v.jinar --json")["params"]
    assert found == pytest.approx(fit.params.to_dict(), rel=1e-6)
    means = [row["mean"] for row in jinar_("forecast v.jinar -H 2 --json")["forecast"]]
    assert means == pytest.approx(fit.forecast(2).mean.tolist(), rel=1e-6)
