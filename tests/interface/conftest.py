import json

import pytest
from click.testing import CliRunner

from jinar.interface.cli import main


@pytest.fixture
def jinar_(tmp_path, monkeypatch):
    """Runs a command line in this process and in an empty folder, without the disk cache."""
    monkeypatch.setattr("jinar.interface.cli.cache.enable", lambda: None)
    monkeypatch.chdir(tmp_path)

    def run(line, fails=False, **options):
        result = CliRunner().invoke(main, line, catch_exceptions=False, **options)
        if fails:
            assert result.exit_code != 0
            assert (result.stdout, result.stderr.count("\n")) == ("", 1)
            return result.stderr
        assert result.exit_code == 0, result.stderr
        printed = "--json" in line and "-o " not in line
        return json.loads(result.stdout, parse_constant=pytest.fail) if printed else result

    return run
