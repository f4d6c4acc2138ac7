import base64
import html.parser
import os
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
from jinar.interface.report import wording
from tests.examples import numpy_series

pytestmark = pytest.mark.versions

HOSTILE = '<script>alert(1)</script>"><img src=x> $\\frac{$ {{7*7}} 売上'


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

    def run(data, name="counts"):
        data.to_csv(f"{name}.csv")
        flags = ["report", f"{name}.csv", "--innovation", "poisson", "--bootstrap", "99", "-H", "4"]
        result = CliRunner().invoke(main, flags, catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        page = Page(Path(f"{name}.html").read_text("utf-8"))
        assert not page.tags & {"script", "link", "iframe", "object", "b"}
        assert all(own.startswith(("#", "data:image/")) for own in page.addresses)
        return page

    return run


def test_one_series_has_every_part_with_the_librarys_numbers(report):
    y = pd.Series(numpy_series(90), pd.date_range("2024-01-01", periods=90), name=HOSTILE)
    page, fit = report(y, "<b>&sales"), jinar.fit(y)
    bootstrap = fit.bootstrap("parametric", 99, seed=0)
    row = [fit.params["mu"], fit.bse["mu"], *bootstrap.conf_int().loc["mu"]]
    assert "mu " + " ".join(f"{value:.4f}" for value in row) in page.text
    assert f"2024-03-31 {bootstrap.forecast(4).mean.iloc[0]:.4f}" in page.text
    assert jinar.diagnose(y)["verdict"]["independence"] in page.text
    assert "Not available" not in page.text
    assert HOSTILE in page.text
    assert "<b>&sales.csv" in page.text
    assert len(page.drawn) == 3
    assert all(HOSTILE[:45] in words for words in page.drawn)


@pytest.mark.parametrize(
    ("counts", "words"), [([0] * 30, "never changes"), ([1, 0, 2, 5, 1], "too few")]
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
        "rising not stationary",
        "bad could not be fitted",
        "ended stops early",
    ):
        assert row in page.text
    assert f"{HOSTILE} surprising last count 25 at 59" in page.text
    assert any(HOSTILE[:25] in words for words in page.drawn)
    assert "Not available" not in page.text


def test_the_verdict_on_residuals_holds_its_size_and_sees_faults():
    noise = pd.DataFrame(np.random.default_rng(0).standard_normal((200, 400)))
    assert np.mean([bool(wording.residual_faults(z, z)) for _, z in noise.items()]) < 0.05
    z = noise[0]
    assert "lag 12" in wording.residual_faults(z + z.shift(12), z)[0]
    assert "too narrow" in wording.residual_faults(z, 1.5 * z)[0]
    assert "too wide" in wording.residual_faults(z, z / 1.5)[0]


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
    assert (HOSTILE in page.text, "script" in page.tags, len(page.drawn)) == (True, False, 3)
    assert "CONSOLE" not in done.stderr
