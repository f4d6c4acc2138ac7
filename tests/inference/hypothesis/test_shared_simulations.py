import numpy as np
import pandas as pd
import pytest

import jinar
from jinar.inference.hypothesis import batches, null_laws
from tests.examples import numpy_series

NAMES = "independence", "dispersion", "reversibility", "skewness", "zero_inflation"
USUAL = numpy_series(80, mu=0.8)  # rare zeros would have a null of their own
GAP = np.arange(80) == 40
SERIES = {
    "too short": [1, 0, 2],
    "usual": USUAL,
    "backwards": USUAL[::-1],
    "sparse": numpy_series(80, alpha=0.1, mu=0.1),
    "one rare zero": np.where(GAP, 0, numpy_series(80, mu=3.0)),
    "a gap": np.where(GAP, np.nan, USUAL),
    "another gap": np.where(np.roll(GAP, 9), np.nan, USUAL),
    "short": USUAL[:20],
}


@pytest.mark.filterwarnings("ignore::jinar.JinarWarning")
@pytest.mark.parametrize("name", NAMES)
def test_diagnose_gives_what_each_test_gives_on_each_series(name):
    table = jinar.diagnose(SERIES, n_resamples=299, seed=5)
    for key, y in SERIES.items():
        alone = getattr(jinar, f"{name}_test")({key: y}, n_resamples=299, seed=5).to_frame()
        pd.testing.assert_series_equal(
            table.loc[key, name].drop("null"), alone.loc[key], check_names=False, check_exact=True
        )


@pytest.mark.parametrize("seed", [0, None])
def test_a_null_is_drawn_once_in_a_call_and_anew_in_the_next(monkeypatch, seed):
    drawn, samples = [], null_laws.Null.samples
    monkeypatch.setattr(null_laws.Null, "samples", lambda null: drawn.append(null) or samples(null))
    monkeypatch.setattr(batches, "_VALUES", len(USUAL))
    for calls in 1, 2:
        jinar.diagnose([USUAL, USUAL[::-1]], n_resamples=99, seed=seed)
        assert len(drawn) == calls


def test_pooling_batches_changes_no_pvalue(monkeypatch):
    pooled = jinar.diagnose(USUAL, n_resamples=2_999).pvalue
    monkeypatch.setattr(null_laws, "_POOLED", 2)
    assert jinar.diagnose(USUAL, n_resamples=2_999).pvalue.equals(pooled)
