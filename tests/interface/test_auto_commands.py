from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jinar

MONTHS = pd.date_range("2015-01-01", periods=60, freq="MS", name="date")
MEANS = np.outer(1 + 0.8 * np.cos(np.pi * MONTHS.month / 6), [5, 6, 7, 8, 9])
WIDE = pd.DataFrame(np.random.default_rng(0).poisson(MEANS), MONTHS).add_prefix("s")


@pytest.fixture(autouse=True)
def files(jinar_):
    WIDE["s0"].to_csv("a.csv")
    WIDE.assign(s4=[1, -1] * 30).to_csv("wide.csv")


def test_forecast_is_automatic_unless_an_option_names_a_model(jinar_):
    auto = jinar.fit_auto(WIDE["s0"])
    found, released = (jinar_(f"forecast a.csv -H 3 {flag} --json") for flag in ("", "--no-auto"))
    assert (found["innovation"], found["seasons"]) == ("auto", ["year"])
    assert released["innovation"] == jinar.compare(WIDE["s0"]).index[0]
    assert found.keys() >= released.keys()
    assert found["forecast"][0].keys() == released["forecast"][0].keys()
    assert [row["mean"] for row in found["forecast"]] == auto.forecast(3).mean.tolist()
    assert auto.summary() in jinar_("forecast a.csv").stdout
    assert jinar_("forecast a.csv --innovation nb --json")["innovation"] == "nb"


def test_a_panel_is_fitted_saved_and_forecast(jinar_):
    record = jinar_("fit wide.csv --auto --save auto.jinar --json")
    assert record["weights"] == jinar.load("auto.jinar").weights.to_dict()
    results = [jinar_(f"forecast {file} -H 2 --total -o -") for file in ("wide.csv", "auto.jinar")]
    assert results[0].stdout == results[1].stdout
    assert "1 series could not be fitted" in results[1].stderr
    assert "a fit from --auto" in jinar_("forecast auto.jinar --bootstrap 9", fails=True)


def test_covariates_go_with_it_and_other_model_options_do_not(jinar_):
    frame = WIDE[["s0"]].assign(ads=np.resize([0, 1, 0, 0, 1], 60))
    frame.assign(s0=frame["s0"][:-2].astype("Int64")).to_csv("ads.csv")
    expected = jinar.fit_auto(frame["s0"][:-2], exog=frame["ads"]).forecast(2, exog=frame["ads"])
    rows = jinar_("forecast ads.csv --auto --exog ads --json")["forecast"]
    assert_allclose([row["mean"] for row in rows], expected.mean)
    assert (
        f"Expect {expected.mean.iloc[0]:.1f} for"
        in jinar_("report ads.csv --auto --exog ads").stdout
    )
    frame.to_csv("past.csv")
    assert "There is no forecast: " in jinar_("report past.csv --auto --exog ads").stdout
    for line in "fit a.csv --season 12", "forecast a.csv --bayes", "report a.csv --feedback":
        assert f"{line.split()[2]} does not go with --auto" in jinar_(f"{line} --auto", fails=True)


@pytest.mark.parametrize("name", ["a", "wide"])
def test_the_report_says_what_was_chosen(jinar_, name):
    assert "better than the histogram" in jinar_(f"report {name}.csv").stdout
    page = Path(f"{name}.html").read_text("utf-8")
    assert "a cycle of a year" in page
    assert "Not available" not in page


def test_holidays_are_a_place_or_a_file(jinar_):
    days = pd.date_range("2021-01-01", "2023-12-22", name="date")
    shut = (days.month == 12) & (days.day == 25)
    y = pd.Series(np.random.default_rng(0).poisson(np.where(shut, 5, 50)), days, name="n")
    y[400:].to_csv("daily.csv")
    Path("days.csv").write_text("Name;Datum\nWeihnachten;25.12.2022\nWeihnachten;25.12.2023\n")
    for holidays in "DE-BY", "days.csv":
        rows = jinar_(f"forecast daily.csv -H 3 --holidays {holidays} --json")["forecast"]
        assert rows[2]["mean"] < rows[0]["mean"] / 3
    for line, message in [
        ("forecast daily.csv --holidays XX", "holidays='XX' is unknown"),
        ("forecast daily.csv --holidays absent.csv", "absent.csv"),
        ("fit daily.csv --holidays US --season 7", "--season does not go with --holidays"),
        ("report daily.csv --holidays US --no-auto", "does not go with --holidays"),
    ]:
        assert message in jinar_(line, fails=True)


def test_a_forecast_for_a_hub(jinar_):
    jinar_("forecast a.csv -H 2 --hub --target cases --reference-date 2019-12-01 -o hub.csv")
    found = pd.read_csv("hub.csv", parse_dates=["reference_date", "target_end_date"])
    expected = jinar.fit_auto(WIDE["s0"]).forecast(2).to_hub("cases", "2019-12-01")
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)
    assert "--target needs --hub" in jinar_("forecast a.csv --target cases", fails=True)
