"""Files that commit d5240fa saved, in the folder of that name. Never write them again, as they
stand for the files that users have.
"""

import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

import jinar
from tests.examples import Binomial
from tests.release import calls

pytestmark = pytest.mark.versions

HERE = Path(__file__).parent / "d5240fa"
ANSWERS = json.loads((HERE / "answers.json").read_text("utf-8"))
STREAMS = {
    "plain": {"h": 2, "seed": 0},
    "seasonal": {"season": 12, "fixed": {"alpha": 0.3}},
}


@pytest.mark.parametrize("name", ["nonparametric", "own-law", "two-lags"])
def test_a_saved_fit_opens_whole(name):
    law = Binomial(0.5, 20) if name == "own-law" else None
    fit = jinar.load(HERE / f"{name}.jinar", innovation=law)
    forecast = fit.forecast(3)
    found = [fit.params, fit.bse, fit.llf, forecast.mean, forecast.pmf[:, :8]]
    calls.assert_answers(found, ANSWERS["saved"][name], 1e-10)


@pytest.mark.parametrize("name", STREAMS)
def test_a_half_finished_stream_is_taken_up(name, tmp_path):
    source, folder = tmp_path / "panel.parquet", tmp_path / "out"
    shutil.copy(HERE / source.name, source)
    os.utime(source, ns=(10**18, 10**18))  # a folder knows its source by name, size and time
    shutil.copytree(HERE / f"stream-{name}", folder)
    finished = {part: part.read_bytes() for part in folder.glob("part-*")}
    assert 0 < len(pd.read_parquet(folder)) < len(calls.PANEL)

    tally = jinar.fit_parquet(source, folder, "poisson", chunk_size=150, **STREAMS[name])
    assert tally.sum() == len(calls.PANEL)
    assert all(part.read_bytes() == content for part, content in finished.items())
    found = pd.read_parquet(folder)
    assert found["unique_id"].tolist() == [f"s{k}" for k in range(len(calls.PANEL))]
    calls.assert_answers([found.select_dtypes("number")], ANSWERS["streams"][name], 1e-5)
