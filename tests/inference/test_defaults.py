"""The law that is taken where none is named, and what a batch says."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jinar
from tests.examples import numpy_series

Y = numpy_series(60)
BATCH = {
    "sound": Y,
    "flat": [3] * 60,
    "rising": np.arange(60),
    "bad": [1, -1, 2],
    "also flat": [0] * 60,
}
SAID = [
    (jinar.JinarWarning, "1 series could not be fitted; the first, 'bad': the value -1"),
    (jinar.DegenerateWarning, "2 series never changed; the first, 'flat'"),
    (jinar.NonStationaryWarning, "1 series had no stationary fit; the first, 'rising'"),
]


def test_the_default_intervals_hold_overdispersed_counts():
    rng = np.random.default_rng(0)
    y, new = (rng.negative_binomial(3, 3 / 33, size) for size in (600, 10_000))
    lower, upper = jinar.fit(y).forecast(1).interval(0.95).iloc[0]
    assert 0.93 <= np.mean((lower <= new) & (new <= upper)) <= 0.98


@pytest.mark.parametrize("method", ["newton", "em", "moments"])
def test_narrow_counts_get_the_poisson_fit_without_a_warning(method):
    y = np.random.default_rng(0).binomial(8, 0.5, 60)
    fit, poisson = jinar.fit(y, method=method), jinar.fit(y, "poisson", method=method)
    assert (fit.innovation, fit.params["phi"]) == ("nb", np.inf)
    assert_allclose(fit.llf, poisson.llf, rtol=1e-4)


@pytest.mark.slow
def test_a_pooled_posterior_of_poisson_counts_has_no_warning():
    post = jinar.bayes.fit_many(
        [numpy_series(40, seed=k) for k in range(12)], seed=0, progress=False
    )
    assert post.params["phi"] > 20


@pytest.mark.slow
def test_an_estimator_for_poisson_arrivals_alone_keeps_them():
    y = numpy_series(900) * (np.sin(np.arange(900) / 17) > -0.5)
    assert "phi" in jinar.fit_modulated(y).params
    assert "phi" not in jinar.fit_modulated(y, method="moments").params


def assert_said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", jinar.JinarWarning)
        call()
    own = [
        (n.category, str(n.message)) for n in caught if issubclass(n.category, jinar.JinarWarning)
    ]
    assert len(own) == len(SAID)
    for category, start in SAID:
        assert any(kind is category and text.startswith(start) for kind, text in own)


def test_a_batch_says_once_what_single_fits_would(tmp_path):
    assert_said(lambda: jinar.fit_many(BATCH))
    long = pd.concat(
        {name: pd.Series(own) for name, own in BATCH.items()}, names=["unique_id", "ds"]
    )
    long.reset_index(name="y").to_parquet(tmp_path / "long.parquet")
    assert_said(
        lambda: jinar.fit_parquet(tmp_path / "long.parquet", tmp_path / "out", chunk_size=50)
    )


def test_printed_results_show_control_characters_as_text():
    fits = jinar.fit_many({"\x1b[2Jbolts": Y, "nuts": Y})
    assert "\\x1b[2Jbolts" in repr(fits.forecast(2))
