"""What commit 4956584 released. It wrote the files in the folder of that name: never write them
again, as they stand for the programs that users have. Seeded draws are not among its promises.
"""

import json
from pathlib import Path

import pytest

from tests.release import calls, interface

HERE = Path(__file__).parent / "4956584"
RELEASED = json.loads((HERE / "interface.json").read_text("utf-8"))
ANSWERS = json.loads((HERE / "answers.json").read_text("utf-8"))
# The defaults that docs/releases.md says have changed.
CHANGED = {
    "innovation='poisson'": "'nb'",
    "jinar.fit_modulated innovation": "None",
    "jinar.bayes.fit_many target_accept": "None",
    "jinar.read missing_dates": "None",
    "jinar.read cumulative": "None",
}


def _default(name, key, released):
    return CHANGED.get(f"{name} {key}", CHANGED.get(f"{key}={released}", released))


def test_every_name_and_argument_is_kept():
    today = interface.names()
    for name, old in RELEASED["names"].items():
        assert name in today
        if old is None:
            continue
        old = [[key, kind, _default(name, key, default)] for key, kind, default in old]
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


@pytest.mark.parametrize(
    "name",
    [
        *(pytest.param(name, marks=pytest.mark.versions) for name in calls.RESULTS),
        *(pytest.param(name, marks=pytest.mark.slow) for name in calls.SLOW_RESULTS),
    ],
)
def test_a_call_gives_the_same_results(name):
    calls.assert_answers((calls.RESULTS | calls.SLOW_RESULTS)[name](), ANSWERS[name], 1e-5)
