"""What commit d5240fa released. It wrote every file in the folder of that name: never write
them again, as they stand for the programs and the files that users have.
"""

import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jinar
from tests.examples import Binomial
from tests.release import calls, interface

pytestmark = pytest.mark.versions

HERE = Path(__file__).parent / "d5240fa"
RELEASED = json.loads((HERE / "interface.json").read_text("utf-8"))
ANSWERS = json.loads((HERE / "answers.json").read_text("utf-8"))
STREAMS = {
    "plain": {"h": 2, "seed": 0},
    "seasonal": {"season": 12, "fixed": {"alpha": 0.3}},
}


def assert_answers(results, expected, tolerance):
    for found, wanted in zip(calls.numbers(results), expected, strict=True):
        assert_allclose(found, wanted, rtol=tolerance, atol=tolerance / 100)


def test_every_name_and_argument_is_kept():
    today = interface.names()
    for name, old in RELEASED["names"].items():
        assert name in today
        if old is None:
            continue
        placed = [argument for argument in old if argument[1] != "KEYWORD_ONLY"]
        assert today[name][: len(placed)] == placed, name
        assert all(argument in today[name] for argument in old), name
        assert all(new[2] is not None for new in today[name] if new not in old), name


def test_every_command_and_flag_is_kept():
    today = interface.flags()
    for command, old in RELEASED["flags"].items():
        for flag, (is_switch, required, choices) in old.items():
            assert today[command][flag][0] == is_switch, flag
            assert today[command][flag][1] <= required, flag
            assert set(choices) <= set(today[command][flag][2]), flag
        assert not any(new[1] for flag, new in today[command].items() if flag not in old)


@pytest.mark.parametrize("name", calls.DRAWS)
def test_a_seed_gives_the_same_draws(name):
    assert_answers(calls.DRAWS[name](), ANSWERS["draws"][name], 1e-10)


@pytest.mark.parametrize(
    "name",
    [*calls.RESULTS, *(pytest.param(name, marks=pytest.mark.slow) for name in calls.SLOW_RESULTS)],
)
def test_a_call_gives_the_same_results(name):
    assert_answers((calls.RESULTS | calls.SLOW_RESULTS)[name](), ANSWERS["results"][name], 1e-5)


@pytest.mark.parametrize("name", ["nonparametric", "own-law", "two-lags"])
def test_a_saved_fit_opens_whole(name):
    law = Binomial(0.5, 20) if name == "own-law" else None
    fit = jinar.load(HERE / f"{name}.jinar", innovation=law)
    forecast = fit.forecast(3)
    found = [fit.params, fit.bse, fit.llf, forecast.mean, forecast.pmf[:, :8]]
    assert_answers(found, ANSWERS["saved"][name], 1e-10)


@pytest.mark.parametrize("name", STREAMS)
def test_a_half_finished_stream_is_taken_up(name, tmp_path):
    source, folder = tmp_path / "panel.parquet", tmp_path / "out"
    shutil.copy(HERE / source.name, source)
    os.utime(source, ns=(10**18, 10**18))  # a folder knows its source by name, size and time
    shutil.copytree(HERE / f"stream-{name}", folder)
    finished = {part: part.read_bytes() for part in folder.glob("part-*")}
    assert 0 < len(pd.read_parquet(folder)) < len(calls.PANEL)

    tally = jinar.fit_parquet(source, folder, chunk_size=150, **STREAMS[name])
    assert tally.sum() == len(calls.PANEL)
    assert all(part.read_bytes() == content for part, content in finished.items())
    found = pd.read_parquet(folder)
    assert found["unique_id"].tolist() == [f"s{k}" for k in range(len(calls.PANEL))]
    assert_answers([found.select_dtypes("number")], ANSWERS["streams"][name], 1e-5)
