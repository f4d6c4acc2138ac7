import datetime
import io
import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jinar
from jinar.data.storage import labels
from tests import oracles
from tests.examples import BATCH_NOTICES, Binomial, Echo, Regressed, numpy_series

pytestmark = pytest.mark.versions

HERE = Path(__file__).parent
Y = numpy_series(60)
MONTHS = pd.date_range("2019-01-01", periods=60, freq="MS")


def again(result, folder, **options):
    result.save(folder / "saved.jinar")
    return jinar.load(folder / "saved.jinar", **options)


def assert_same(loaded, fit, **future):
    assert loaded.summary() == fit.summary()
    pd.testing.assert_frame_equal(loaded.cov_params(), fit.cov_params(), check_exact=True)
    ours, theirs = (own.forecast(3, seed=1, **future) for own in (loaded, fit))
    assert_array_equal(ours.pmf, theirs.pmf)
    pd.testing.assert_index_equal(ours.index, theirs.index)


def rewritten(path, change, arrays=None):
    """The bytes of a saved file with another manifest or other arrays, and sound checksums."""
    result = io.BytesIO()
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(result, "w") as new:
        new.writestr("manifest.json", json.dumps(json.loads(old.read("manifest.json")) | change))
        for name in old.namelist()[1:]:
            with new.open(name, "w") as member:
                if name in (arrays or {}):
                    np.save(member, arrays[name])
                else:
                    member.write(old.read(name))
    return result.getvalue()


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(1900, 1960),
        MONTHS,
        pd.period_range("2001Q1", periods=60, freq="Q-MAR"),
        pd.date_range("2024-02-01", periods=60, freq="D", tz="Europe/Berlin"),
        pd.date_range("2024-02-01", periods=60, freq="h", tz="Asia/Tokyo").tz_convert("+05:30"),
        pd.bdate_range("2024-02-01", periods=60),
    ],
)
def test_a_loaded_fit_forecasts_identically_on_its_calendar(index, tmp_path):
    y = pd.Series(Y, index, float, name="=sold")
    y.iloc[[0, -1]] = np.nan
    fit = jinar.fit(y, "poisson", fixed={"alpha": 0.3})
    assert_same(again(fit, tmp_path), fit)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("innovation", "options", "future"),
    [
        ("zinb", {"fixed": {"phi": np.inf}, "start": {"mu": 2}}, {}),
        ("nonparametric", {"penalty": 0.3}, {}),
        ("good", {"season": 12, "trend": True}, {}),
        ("poisson", {"order": [1, 12]}, {}),
        ("zip", {"method": "em"}, {}),
        (
            "zip",
            {
                "exog_alpha": np.sin(np.arange(60)),
                "exog_rho": np.arange(60) % 2,
                "exposure": np.full(60, 2.0),
            },
            {"exog_alpha": [0, 1, 0], "exog_rho": [1, 0, 1], "exposure": 2},
        ),
    ],
)
def test_every_kind_of_model(innovation, options, future, tmp_path):
    fit = jinar.fit(pd.Series(Y, MONTHS), innovation, **options)
    loaded = again(fit, tmp_path)
    assert_same(loaded, fit, **future)
    assert_array_equal(loaded.llf_trace, fit.llf_trace)
    assert_array_equal(*(own.bootstrap(n_resamples=9, seed=0).estimates for own in (loaded, fit)))


@pytest.mark.slow
def test_a_users_law_is_asked_for_and_checked(tmp_path):
    fit = jinar.fit(Y, Binomial(0.3, 9))
    with pytest.raises(ValueError, match=r"'Binomial'.*innovation="):
        again(fit, tmp_path)
    with pytest.raises(ValueError, match="same constants"):
        again(fit, tmp_path, innovation=Binomial(0.3, 8))
    assert_same(again(fit, tmp_path, innovation=Binomial(0.9, 9)), fit)


def test_estimates_applied_to_other_data_stay_marked_as_such(tmp_path):
    applied = jinar.fit(Y[:40], "poisson").apply(Y)
    loaded = again(applied, tmp_path)
    assert_same(loaded, applied)
    with pytest.raises(ValueError, match="original fit"):
        loaded.bootstrap()


@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_a_panel_keeps_its_names_and_its_failures(tmp_path):
    fits = jinar.fit_many({("a", 1): Y, 7: Y[:30], "7": [1, -1, 2], 2.5: [3] * 9}, "poisson")
    loaded = again(fits, tmp_path)
    assert list(loaded) == [("a", 1), 7, "7", 2.5]
    pd.testing.assert_frame_equal(loaded.to_frame(), fits.to_frame(), check_exact=True)
    pd.testing.assert_frame_equal(loaded.forecast(2).to_frame(), fits.forecast(2).to_frame())
    assert_same(again(loaded[7], tmp_path), fits[7])


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(["a", "é\n", "NA"], name="id"),
        pd.Index([1, 2.5, np.inf, None, b"x", True, datetime.date(2020, 1, 2)], dtype=object),
        pd.Index([2**63 + 1, 3], dtype="uint64"),
        pd.MultiIndex.from_product([["a", "b"], [1, 2]], names=["store", None]),
        pd.DatetimeIndex(["2020-01-01", "2020-01-01", None]).as_unit("us"),
    ],
)
def test_labels_survive_json(index):
    found = labels.decode_index(json.loads(json.dumps(labels.encode_index(index), allow_nan=False)))
    pd.testing.assert_index_equal(found, index, exact=False)


def test_the_files_of_version_1_open_for_good():
    """Never write these two files again: they stand for what users have saved."""
    fit = jinar.load(HERE / "fit-version-1.jinar")
    assert (fit.innovation, fit.nobs, fit.missing) == ("zinb", 190, 1)
    assert list(fit.params.index) == ["alpha", "const", "law", "sin1", "cos1", "phi", "rho"]
    alpha, const, law, sin, cos, phi, rho = fit.params
    assert_allclose([alpha, fit.llf], [0.29042827, -482.767125], rtol=1e-6)
    # January 1985 is t = 193, and December 1984 had 7 deaths.
    mu = np.exp(const + law + sin * np.sin(np.pi / 6) + cos * np.cos(np.pi / 6))
    arrivals = (1 - rho) * stats.nbinom.pmf(np.arange(30), phi, phi / (phi + mu))
    arrivals[0] += rho
    forecast = fit.forecast(1, exog=[1])
    assert_allclose(
        forecast.pmf[0, :20],
        np.convolve(stats.binom.pmf(range(8), 7, alpha), arrivals)[:20],
        atol=1e-9,
    )
    assert forecast.index[0] == pd.Timestamp("1985-01-01")

    fits = jinar.load(HERE / "fits-version-1.jinar")
    assert fits.status.to_dict() == {"early": "converged", "late": "converged", "bad": "invalid"}
    assert "negative" in fits.reason["bad"]
    early = jinar.datasets.coal_disasters()[:60]
    assert_allclose(fits.params.loc["early"], jinar.fit(early, "poisson").params, rtol=1e-6)
    assert fits.forecast(1).to_frame()["ds"].dt.year.tolist()[:2] == [1911, 1962]


def test_the_file_of_version_2_opens_for_good():
    """Never write this file again: it stands for what users have saved."""
    fit = jinar.load(HERE / "process-version-2.jinar", innovation=Echo(1.0, 0.5))
    y = jinar.datasets.coal_disasters().to_numpy()
    const, trend, gain = fit.params[["const", "trend", "gain"]]
    means = np.exp(const + trend * np.arange(2, len(y) + 2)) + gain * y
    assert_allclose(fit.llf, stats.poisson.logpmf(y[1:], means[:-1]).sum())
    assert_allclose(fit.forecast(1).mean, means[-1])
    assert fit.forecast(1).index[0].year == 1962


def test_the_file_of_version_3_opens_for_good():
    """Never rewrite this file. It has levels, one of which a series lacks, and a calendar each."""
    fits = jinar.load(HERE / "labels-version-3.jinar")
    assert fits.reason.to_dict() == {"shop": "", "desk": "constant, and so left out: 'sky[fog]'"}
    forecasts = fits.forecast(1, exog={name: pd.DataFrame({"sky": ["wet"]}) for name in fits})
    assert forecasts.to_frame()["ds"].tolist() == [pd.Timestamp(2024, 6, 17, h) for h in (0, 9)]
    last, own = jinar.datasets.coal_disasters().iloc[59], fits.params
    expected = own["alpha"] * last + np.exp(own["const"] + own["sky[wet]"])
    assert_allclose(forecasts.mean.iloc[:, 0], expected)


def test_the_file_of_version_4_opens_for_good(tmp_path):
    """Never rewrite this file. It has feedback, under Good's law, which is saved by its mean."""
    fit, y = jinar.load(HERE / "feedback-version-4.jinar"), jinar.datasets.coal_disasters()
    alpha, mu, gain, decay, _ = fit.params
    assert (alpha, type(fit.process)) == (0.1, jinar.Feedback)
    expected = alpha * y.iloc[-1] + mu + gain * oracles.recent(y, len(y), decay)
    assert fit.forecast(1).mean.iloc[0] == pytest.approx(expected)
    assert again(fit, tmp_path).summary() == fit.summary()


@pytest.mark.parametrize(
    ("name", "title", "first"),
    [
        ("ma", "INARMA(1, 1) with zip arrivals", [0.1, 0.296872]),
        ("thinning", "hurdle_cmp arrivals and negative_binomial thinning", [0.444208, 0.770672]),
        ("ceiling", "BetaBinomialAR with a total of 8", [0.429334, 0.280526]),
        ("modulated", "78 positive counts", [0.384771, 1.363721]),
        ("random-coefficient", "1 invalid", [1.0, 0.348291]),
    ],
)
def test_the_files_of_version_7_open_for_good(name, title, first, tmp_path):
    """Never rewrite these files. They hold fits to the coal disasters."""
    fit = jinar.load(HERE / f"{name}-version-7.jinar")
    assert title in fit.summary()
    assert_allclose(np.ravel(fit.params)[:2], first, atol=1e-6)
    assert again(fit, tmp_path).summary() == fit.summary()
    with zipfile.ZipFile(tmp_path / "saved.jinar") as archive:
        assert json.loads(archive.read("manifest.json"))["version"] == 7


def test_the_file_of_version_8_opens_for_good():
    """Never rewrite it. It holds a fit to the coal disasters, with the covariate sin(t)."""
    guess, y = Regressed(0.3, 0.0, np.zeros(1), 0.0), jinar.datasets.coal_disasters()
    fit = jinar.load(HERE / "at-version-8.jinar", innovation=guess)
    alpha, level, slope, trend = fit.params
    mu = np.exp(level + slope * np.sin(np.arange(len(y) + 1)) + trend * np.arange(len(y) + 1) / 100)
    expected = oracles.llf(
        y, (1,), lambda t: [alpha], lambda t: stats.poisson.pmf(range(20), mu[t])
    )
    assert fit.llf == pytest.approx(expected)
    mean = fit.forecast(1, exog=[np.sin(len(y))]).mean
    assert_allclose(mean, alpha * y.iloc[-1] + mu[-1])
    with pytest.raises(ValueError, match="does not give the probabilities"):
        jinar.load(HERE / "at-version-8.jinar", innovation=Echo(1.0, 0.5))


def test_long_memory_fits_are_saved_whole(tmp_path):
    y = jinar.datasets.coal_disasters()
    switched, drifting = jinar.fit_modulated(y, "poisson"), jinar.fit_random_coefficient(y)
    assert_same(again(switched, tmp_path), switched)
    assert_allclose(
        jinar.load(HERE / "modulated-version-7.jinar").conf_int(), switched.conf_int(), rtol=1e-6
    )
    assert_array_equal(again(drifting, tmp_path).predict().pmf, drifting.predict().pmf)


def test_a_process_is_checked_and_only_it_needs_version_2(tmp_path):
    class Other(Echo):
        def next_state(self, state, count):
            return (state + count) / 2

    with pytest.raises(ValueError, match="does not give the probabilities of the process 'Echo'"):
        jinar.load(HERE / "process-version-2.jinar", innovation=Other(1.0, 0.5))
    fit = jinar.fit(Y, jinar.INAR(0.5, jinar.Poisson(1.0)))
    assert_same(again(fit, tmp_path), jinar.fit(Y, "poisson"))
    with zipfile.ZipFile(tmp_path / "saved.jinar") as archive:
        assert json.loads(archive.read("manifest.json"))["version"] == 1


def test_damage_is_refused_or_harmless(tmp_path):
    content, path = (HERE / "fits-version-1.jinar").read_bytes(), tmp_path / "broken"
    expected = jinar.load(HERE / "fits-version-1.jinar").to_frame()
    broken = [content[:size] for size in (0, 3, 100, len(content) // 2, len(content) - 30)]
    for at in range(0, len(content), 13):
        broken.append(content[:at] + bytes([content[at] ^ 0x14]) + content[at + 1 :])
    refusals = []
    for one in broken:
        path.write_bytes(one)
        try:
            assert jinar.load(path).to_frame().equals(expected)
        except ValueError as error:
            refusals.append(str(error))
    assert len(refusals) > len(broken) / 2
    assert all("damaged" in message for message in refusals)


@pytest.mark.parametrize(
    ("change", "arrays", "message"),
    [
        ({"version": 99, "written_by": "3.0"}, None, r"version 99 .* newer jinar \('3.0'\)"),
        ({"format": "other"}, None, "not a file that jinar saved"),
        ({"model": {}}, None, "damaged"),
        ({}, {"estimates/params.npy": np.zeros((3, 5))}, "damaged"),
        ({}, {"data/offsets.npy": np.array([0, 90, 60, 111])}, "damaged"),
        ({}, {"estimates/llf.npy": np.array([print] * 3, object)}, "damaged"),
    ],
)
def test_newer_foreign_and_inconsistent_files_are_refused(change, arrays, message, tmp_path):
    (tmp_path / "other").write_bytes(rewritten(HERE / "fits-version-1.jinar", change, arrays))
    with pytest.raises(ValueError, match=message):
        jinar.load(tmp_path / "other")


def test_a_failed_save_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    fit, path = jinar.fit(Y, "poisson"), tmp_path / "fit"
    path.write_text("precious")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*fit"):
        fit.save(path)
    with pytest.raises(TypeError, match="cannot be saved"):
        jinar.fit_many({frozenset(): Y}, "poisson").save(path)
    with pytest.raises(FileNotFoundError, match="nowhere"):
        fit.save(tmp_path / "nowhere" / "fit")
    assert [(own.name, own.read_text()) for own in tmp_path.iterdir()] == [("fit", "precious")]
