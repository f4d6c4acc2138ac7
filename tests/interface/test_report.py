import base64
import html.parser
import os
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jinar
from jinar.interface.cli import main
from tests.examples import numpy_series

pytestmark = pytest.mark.versions

HOSTILE = '<script>alert(1)</script>"><img src=x> $\\frac{$ {{7*7}} 売上'
PLOTS = 7  # on the page of one series


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.addresses, self.words = set(), [], []
        self.feed(source)
        self.text = " ".join(self.words)
        pictures = [
            base64.b64decode(own.split(",")[1]) for own in self.addresses if "svg+xml" in own
        ]
        self.drawn = [" ".join(ElementTree.fromstring(svg).itertext()) for svg in pictures]

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.words += data.split()


@pytest.fixture
def report(tmp_path, monkeypatch):
    monkeypatch.setattr("jinar.interface.cli.cache.enable", lambda: None)
    monkeypatch.chdir(tmp_path)

    def run(data, *more, name="counts"):
        data.to_csv(f"{name}.csv")
        flags = ["report", f"{name}.csv", "--innovation", "poisson", "--bootstrap", "99", "-H", "4"]
        result = CliRunner().invoke(main, [*flags, *more], catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        page = Page(Path(f"{name}.html").read_text("utf-8"))
        assert not page.tags & {"script", "link", "iframe", "object", "b"}
        assert all(own.startswith(("#", "data:image/")) for own in page.addresses)
        return page

    return run


def test_one_series_has_every_part_with_the_librarys_numbers(report):
    y = pd.Series(numpy_series(90), pd.date_range("2024-01-01", periods=90), name=HOSTILE)
    page, fit = report(y, name="<b>&sales"), jinar.fit(y, "poisson")
    bootstrap = fit.bootstrap("parametric", 99, seed=0)
    row = [fit.params["mu"], *bootstrap.conf_int().loc["mu"]]
    assert "mu " + " ".join(f"{value:#.3g}" for value in row) in page.text
    mean, lower, upper = bootstrap.forecast(4).to_frame().iloc[0][["mean", "lower", "upper"]]
    assert f"2024-03-31 {mean:.1f} {lower:.0f} to {upper:.0f}" in page.text
    assert f"the last 4 days had {y[-4:].sum()}." in page.text
    assert (
        "jinar report '<b>&sales.csv' --bootstrap 99 --horizon 4 --innovation poisson" in page.text
    )
    assert "No test finds a fault" in page.text
    assert not re.search("Not available|not earned trust|Try next|step", page.text)
    assert HOSTILE in page.text
    assert len(page.drawn) == PLOTS
    assert HOSTILE[:25] in page.drawn[0]


@pytest.mark.parametrize(
    ("counts", "words"),
    [([0] * 30, "never changes"), ([1, 0, 2, 5, 1], "not earned trust: it could not be tested")],
)
def test_what_a_series_does_not_allow_is_said(counts, words, report):
    page = report(pd.Series(counts, name="n"))
    assert words in page.text
    assert "Expect" in page.text


def test_a_panel_names_the_series_that_need_attention(report):
    panel = pd.DataFrame({f"fine{k}": numpy_series(60, seed=k) for k in range(4)}, dtype=float)
    panel = panel.assign(
        flat=3, rising=np.arange(60) // 2, bad=[1, -1] * 30, ended=panel["fine0"][:30]
    )
    panel[HOSTILE] = [*panel["fine1"][:-1], 25]
    page = report(panel)
    assert "5 series need attention" in page.text
    for row in (
        "flat never changes",
        "rising doubtful fit",
        "bad could not be fitted",
        "ended stops early",
        f"{HOSTILE} surprisingly high 25 at period 59",
    ):
        assert row in page.text
    assert any(HOSTILE[:20] in words for words in page.drawn)
    assert "Not available" not in page.text


@pytest.mark.slow
def test_a_passed_wave_earns_no_trust_with_a_model_that_expects_it_back(report):
    weeks = np.arange(60)
    mean = 0.5 + np.outer(60 * np.exp(-(((weeks - 18) / 6) ** 2)), [1, 0.8, 0.6, 0.5, 0.4])
    counts = np.random.default_rng(0).poisson(mean)
    index = pd.date_range("2023-01-02", periods=60, freq="W-MON")
    page = report(pd.DataFrame(counts, index, list("abcde")), "--fixed", "alpha=0.2")
    assert "This forecast has not earned trust: it expects" in page.text
    assert f"the last 4 weeks had {counts[-4:].sum()};" in page.text
    assert "No series needs attention" not in page.text
    assert "a poor fit" in page.text
    assert page.text.count("Try next") == 1


@pytest.mark.slow
def test_the_tests_are_of_the_model_with_its_season(report):
    mean = np.exp(1 + np.sin(2 * np.pi * np.arange(90) / 12))
    index = pd.date_range("2010-01-01", periods=90, freq="MS")
    y = pd.Series(np.random.default_rng(0).poisson(mean), index, name="n")
    assert "Try next: --season 12." in report(y).text
    page = report(y, "--season", "12")
    assert all(f"{test} passed" in page.text for test in ("season", "spread", "zeros"))


@pytest.mark.slow
def test_a_browser_shows_it_without_complaint(report, tmp_path):
    if (browser := shutil.which("chromium") or shutil.which("google-chrome")) is None:
        pytest.skip("Chromium is not installed")
    report(pd.Series(numpy_series(90), name=HOSTILE))
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --enable-logging=stderr --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "counts.html").as_uri(),
    ]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120)
    page = Page(done.stdout)
    assert (HOSTILE in page.text, "script" in page.tags, len(page.drawn)) == (True, False, PLOTS)
    assert "CONSOLE" not in done.stderr
