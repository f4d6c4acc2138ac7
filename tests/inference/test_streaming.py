import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jinar
from jinar.inference import streaming
from tests.examples import BATCH_NOTICES, POISSON_LAW, numpy_series

pytestmark = pytest.mark.oldest


def long_panel(series=40, frequency="D", ragged=False):
    dates = pd.date_range("2020-01-01", periods=50, freq=frequency)
    spans = [slice(k % 7, 50 - k % 5) if ragged else slice(50) for k in range(series)]
    frames = [
        pd.DataFrame({"unique_id": f"s{k}", "ds": dates, "y": numpy_series(50, seed=k)})[span]
        for k, span in enumerate(spans)
    ]
    return pd.concat(frames, ignore_index=True)


def assert_as_in_memory(folder, frame, **options):
    expected = jinar.fit_many(frame, **POISSON_LAW | options).to_frame()
    found = pd.read_parquet(folder).set_index("unique_id")[expected.columns]
    pd.testing.assert_frame_equal(
        found.drop(columns="reason"), expected.drop(columns="reason"), check_exact=True
    )
    return found


@pytest.mark.parametrize(("frequency", "ragged"), [("D", False), ("MS", True), ("B", True)])
@pytest.mark.parametrize("chunk_size", [20, 333, 10**6])
def test_chunks_give_the_results_of_fit_many(frequency, ragged, chunk_size, tmp_path):
    frame = long_panel(12, frequency, ragged)
    frame.to_parquet(tmp_path / "in", row_group_size=130)
    tally = jinar.fit_parquet(tmp_path / "in", tmp_path / "out", "poisson", chunk_size=chunk_size)
    found = assert_as_in_memory(tmp_path / "out", frame)
    assert tally[tally > 0].to_dict() == found["status"].value_counts().to_dict()


@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_gaps_disorder_and_bad_series_in_a_folder_of_files(tmp_path):
    frame = long_panel(12).drop(index=[70, 71]).astype({"y": float})
    frame["unique_id"] = frame["unique_id"].str[1:].astype(int)
    frame.loc[120, "y"], frame.loc[260, "y"] = -1, np.nan
    frame.loc[400:449] = frame.loc[400:449][::-1].to_numpy()
    (tmp_path / "in").mkdir()
    for number, first in enumerate(range(0, len(frame), 55)):
        frame[first : first + 55].to_parquet(tmp_path / "in" / f"{number}.parquet")
    jinar.fit_parquet(tmp_path / "in", tmp_path / "out", "poisson", chunk_size=100)
    assert "negative" in assert_as_in_memory(tmp_path / "out", frame)["reason"][2]


@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_forecasts_and_other_names(tmp_path):
    frame = long_panel(6)
    frame.loc[60, "y"] = -1
    frame.drop(columns="ds").set_axis(["sku", "sold"], axis=1).to_parquet(tmp_path / "in")
    names = {"id_column": "sku", "column": "sold", "date_column": None}
    jinar.fit_parquet(
        tmp_path / "in", tmp_path / "out", "poisson", h=3, level=0.8, chunk_size=120, **names
    )
    found, expected = (
        pd.read_parquet(tmp_path / "out"),
        jinar.fit_many(frame, "poisson").forecast(3).to_frame(0.8),
    )
    for name in "mean", "median", "lower", "upper":
        assert_array_equal(np.concatenate(found[f"forecast_{name}"]), expected[name].astype(float))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"exog": "x", "season": 7}, {"innovation": "nonparametric"}])
def test_other_models(options, tmp_path):
    frame = long_panel(6).assign(x=np.random.default_rng(0).random(300))
    frame.to_parquet(tmp_path / "in")
    jinar.fit_parquet(tmp_path / "in", tmp_path / "out", chunk_size=100, **POISSON_LAW | options)
    found = pd.read_parquet(tmp_path / "out")
    np.testing.assert_allclose(
        found["llf"], jinar.fit_many(frame, **POISSON_LAW | options).llf, atol=1e-6
    )


@pytest.mark.slow
def test_simulated_forecasts_do_not_depend_on_the_chunks(tmp_path):
    frame = long_panel(4)
    frame.loc[frame.index % 50 == 48, "y"] = np.nan
    assert (jinar.fit_many(frame, "poisson", order=2).forecast(2).method == "simulated").all()
    frame.to_parquet(tmp_path / "in")
    means = []
    for size in 60, 1000:
        jinar.fit_parquet(
            tmp_path / "in", tmp_path / str(size), "poisson", order=2, h=2, seed=0, chunk_size=size
        )
        means.append(np.stack(pd.read_parquet(tmp_path / str(size))["forecast_mean"]))
    assert_array_equal(*means)


def test_an_interrupted_run_resumes_without_fitting_anything_twice(tmp_path, monkeypatch):
    frame, fitted, estimate = long_panel(), [], streaming.estimate
    frame.to_parquet(tmp_path / "in", row_group_size=700)

    def counting(model, panel, **options):
        if len(fitted) == 3:
            fitted.append(0)
            raise KeyboardInterrupt
        fitted.append(len(panel))
        return estimate(model, panel, **options)

    monkeypatch.setattr(streaming, "estimate", counting)
    with pytest.raises(KeyboardInterrupt):
        jinar.fit_parquet(tmp_path / "in", tmp_path / "out", "poisson", chunk_size=300)
    assert 0 < len(pd.read_parquet(tmp_path / "out")) == sum(fitted) < 40
    (tmp_path / "out" / ".0123.partial").write_text("cut short")
    for _ in range(2):
        assert (
            jinar.fit_parquet(tmp_path / "in", tmp_path / "out", "poisson", chunk_size=410).sum()
            == 40
        )
        assert sum(fitted) == 40
    assert_as_in_memory(tmp_path / "out", frame)

    (tmp_path / "out" / "part-00000002.parquet").write_text("damaged")
    jinar.fit_parquet(tmp_path / "in", tmp_path / "out", "poisson")
    assert_as_in_memory(tmp_path / "out", frame)


def test_a_folder_serves_one_job(tmp_path):
    source, output = tmp_path / "in", tmp_path / "out"
    long_panel(3).to_parquet(source)
    jinar.fit_parquet(source, output, "poisson")
    with pytest.raises(ValueError, match="another model"):
        jinar.fit_parquet(source, output, "poisson", fixed={"alpha": 0.2})
    with pytest.raises(ValueError, match="other files"):
        jinar.fit_parquet(source, tmp_path, "poisson")
    with pytest.raises(ValueError, match="lies in the source"):
        jinar.fit_parquet(output, output / "again", "poisson")
    long_panel(4).to_parquet(source)
    with pytest.raises(ValueError, match="another source"):
        jinar.fit_parquet(source, output, "poisson")
    assert len(pd.read_parquet(output)) == 3


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f.sort_values("ds"), {}, "not together"),
        (lambda f: pd.concat([f[5:], f[:5]]), {"chunk_size": 60}, "'s0' are not together"),
        (lambda f: f.assign(unique_id=f["unique_id"].mask(f.index == 9)), {}, "no name in row 10"),
        (lambda f: f.rename(columns={"y": "sold"}), {}, "unknown column 'y'"),
        (lambda f: f[:0], {}, "no series"),
        (lambda f: f, {"h": 10**6}, "horizon"),
    ],
)
def test_refusals(change, options, message, tmp_path):
    change(long_panel(5)).to_parquet(tmp_path / "in")
    with pytest.raises(ValueError, match=message):
        jinar.fit_parquet(tmp_path / "in", tmp_path / "out", **POISSON_LAW | options)
