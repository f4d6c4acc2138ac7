import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jinar

WEEKS = pd.date_range("2023-01-07", periods=40, freq="W-SAT")
Y = pd.DataFrame(np.random.default_rng(0).poisson(9, (40, 2)), WEEKS, ["01", "02"])
COLUMNS = "reference_date target horizon target_end_date location output_type output_type_id value"


def test_the_table_has_the_hubs_columns_and_quantiles():
    forecasts = jinar.fit_many(Y, "poisson").forecast(4)
    table = forecasts.to_hub("wk inc flu hosp")
    assert (table.columns.tolist(), len(table)) == (COLUMNS.split(), 2 * 4 * 23)
    assert set(table["reference_date"]) == {pd.Timestamp("2023-10-14")}
    assert_array_equal(
        (table["target_end_date"] - table["reference_date"]).dt.days, 7 * table["horizon"]
    )
    upper = table.query("location == '02' and output_type_id == 0.85")
    assert_array_equal(upper["value"], forecasts.quantile(0.85).loc["02"])
    one = forecasts["02"].to_hub("wk inc flu hosp")
    pd.testing.assert_frame_equal(one, table[92:].reset_index(drop=True))


def test_horizons_count_from_the_reference_date():
    late = Y.assign(**{"01": Y["01"][:-1]})
    forecasts = jinar.fit_many(late, "poisson").forecast(2)
    assert forecasts.to_hub(quantiles=[0.5])["horizon"].tolist() == [-1, 0, 0, 1]
    assert forecasts.to_hub("n", "2023-10-07", [0.5])["horizon"].tolist() == [0, 1, 1, 2]
    periods = jinar.fit(Y["02"].to_period("W-SAT"), "poisson").forecast(1).to_hub()
    assert set(periods["target_end_date"]) == {pd.Timestamp("2023-10-14")}
    with pytest.raises(ValueError, match="no time of the counts' calendar"):
        jinar.fit(Y["02"].to_numpy(), "poisson").forecast(1).to_hub("n", "2023-10-14")


def test_the_weighted_interval_score_is_that_of_bracher_et_al():
    result = jinar.backtest(Y["01"], "poisson", origins=1)
    forecast, y = jinar.fit(Y["01"][:-1], "poisson").forecast(1), Y["01"].iloc[-1]
    total = abs(y - forecast.median.iloc[0]) / 2
    for alpha in 0.02, 0.05, *np.arange(1, 10) / 10:
        lower, upper = forecast.interval(1 - alpha).iloc[0]
        total += alpha / 2 * (upper - lower) + max(lower - y, 0) + max(y - upper, 0)
    assert_allclose(result.scores()["wis"].iloc[0], total / 11.5)
