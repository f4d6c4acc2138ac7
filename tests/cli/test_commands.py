import json
import subprocess
import sys

import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal

from jinar.cli import main
from jinar.data.inputs import read_series as panel_of
from jinar.files.series import read_series


@pytest.mark.parametrize(
    "text",
    [
        "4\n0\n\n2\n1\n",
        "\ufeffSold\r\n4\r\n0\r\nNA\r\n2\r\n1\r\n",
        "Date , sold\n2020-01-01, 4\n2020-01-02, 0\n2020-01-04, 2\n2020-01-05, 1\n",
        "year,month,sold\n2020,3,1\n2020,2,2\n2019,12,0\n2019,11,4\n",
        '"","x"\n"1",4\n"2",0\n"3",NA\n"4",2\n"5",1\n',
        "step,sold\n1,4\n2,0\n3,\n4,2\n5,1\n",
        "t,sold\n1,4\n2,0\n4,2\n5,1\n",
    ],
)
def test_the_count_column_is_found(text, tmp_path):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    assert_array_equal(panel_of(read_series(tmp_path / "a.csv")).panel.values, [4, 0, -1, 2, 1])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (None, [], "No such file"),
        ("", [], "is empty"),
        ("a,b\n1,5\n0,3\n4,4\n", [], "--column"),
        ("a,b\n1,5\n", ["--column", "c"], "no column 'c'; the columns are 'a', 'b'"),
        ("a,b\n1,5\n3\n", [], "line 3"),
        ("a\n1\nmany\n3\n", [], "'many' at position 1"),
        ("a\n1\n2\n3\n", ["--innovation", "normal"], "unknown innovation"),
    ],
)
def test_bad_input_is_one_line_and_a_failure(text, options, message, tmp_path, monkeypatch):
    monkeypatch.setattr("jinar.cli.cache.enable", lambda: None)
    if text is not None:
        (tmp_path / "a.csv").write_text(text)
    result = CliRunner().invoke(main, ["fit", str(tmp_path / "a.csv"), *options])
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert message in result.stderr


def test_a_real_run_prints_strict_json_and_fills_a_private_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("JINAR_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "a.csv").write_text("\n".join(map(str, range(1, 11))))
    command = [
        sys.executable,
        "-m",
        "jinar",
        "fit",
        tmp_path / "a.csv",
        "--innovation",
        "poisson",
        "--json",
    ]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    record = json.loads(result.stdout, parse_constant=pytest.fail)
    assert (record["params"]["alpha"], record["bse"]["alpha"]) == (1, None)
    assert "Warning: the series is not stationary" in result.stderr
    (folder,) = (tmp_path / "cache").iterdir()
    assert folder.stat().st_mode & 0o077 == 0
    assert any(folder.iterdir())
