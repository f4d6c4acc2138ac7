"""What only a new process shows."""

import os
import subprocess
import sys

import pytest

from tests.examples import numpy_series


def test_help_and_refusals_need_no_jax(tmp_path):
    (tmp_path / "a.csv").write_text("1\nmany\n3\n")
    code = """
import sys
from click.testing import CliRunner
from jinar.interface.cli import main

for command in "", *main.commands:
    assert "Usage" in CliRunner().invoke(main, f"{command} --help").stdout
assert "10000" in CliRunner().invoke(main, "forecast a.csv --horizon 99999").stderr
assert "pandas" not in sys.modules
for command in "fit", "forecast", "test", "report":
    assert "many" in CliRunner().invoke(main, f"{command} a.csv").stderr
assert "jax" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_few_counts_lower_the_optimisation(tmp_path):
    (tmp_path / "a.csv").write_text("1\n2\n3\n")
    code = """
import sys
from click.testing import CliRunner
from jinar.core import compilation
from jinar.interface.cli import main

compilation.solvers_optimised = lambda level: sys.exit(10 + level)
for line, level in ("report", 0), ("forecast", 0), ("fit", 1), ("report --season 12", 1):
    assert CliRunner().invoke(main, f"{line} a.csv").exit_code == 10 + level
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.mark.slow
def test_the_cache_is_private_is_used_and_only_ever_costs_time(tmp_path):
    counts = "\n".join(map(str, numpy_series(50)))

    def run(cache):
        command = [sys.executable, "-m", "jinar", "fit", "-", "--innovation", "poisson", "--json"]
        environment = os.environ | {"JINAR_CACHE_DIR": str(cache)}
        done = subprocess.run(
            command, input=counts, env=environment, capture_output=True, text=True, check=True
        )
        assert done.stderr == ""
        return done.stdout

    expected = run(tmp_path / "cache")
    (folder,) = (tmp_path / "cache").iterdir()
    assert folder.stat().st_mode & 0o077 == 0
    entries = {entry: entry.stat().st_mtime_ns for entry in folder.iterdir()}
    assert entries
    assert run(tmp_path / "cache") == expected
    assert {entry: entry.stat().st_mtime_ns for entry in folder.iterdir()} == entries

    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:999])
    assert run(tmp_path / "cache") == expected
    assert not any(entry.exists() for entry in entries)  # so that the next run writes them anew
    (tmp_path / "file").touch()
    assert run(tmp_path / "file" / "cannot be made") == expected
