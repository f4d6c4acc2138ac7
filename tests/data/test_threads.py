"""Passes over a large array give the same in parts as whole."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jinar.data import inputs, threads
from jinar.data.panel import as_slice


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(threads, "_PART", 20)
    monkeypatch.setattr(threads, "_SHARED", 1)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("kind", [np.int64, float])
def test_a_table_read_in_parts(kind, order):
    y = np.random.default_rng(0).poisson(3, (41, 9)).astype(kind, order=order)
    y[40, 8], y[17, 2] = -1, 2**31
    if kind is float:
        y[[0, 1, 20, 39]], y[5, :3], y[30, 4] = np.nan, np.nan, np.nan
    panel = inputs.read_panel(y).panel
    assert list(panel.problems) == [17, 40]
    for k in sorted(set(range(41)) - {17, 40}):
        seen = y[k][y[k] >= 0]
        assert_array_equal(panel.counts(k)[panel.counts(k) >= 0], seen)
        assert panel.largest[k] == seen.max(initial=0)
        assert panel.missing[k] == (k == 30 and kind is float)


@pytest.mark.parametrize("chosen", [[], [3], [2, 3, 4], [4, 3], [1, 3], [0, 1, 1]])
def test_a_slice_picks_what_its_numbers_do(chosen):
    chosen = np.array(chosen, int)
    assert_array_equal(np.arange(9)[as_slice(chosen)], chosen)
