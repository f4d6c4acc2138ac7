import collections

import numpy as np
import pytest

from jinar.data.inputs import read_panel
from jinar.data.transitions import has_lags, scored
from jinar.engine import counting
from jinar.fitting.rows import Rows

pytestmark = pytest.mark.oldest


def listed(table, series, with_steps=False):
    rows = Rows.of(table.columns[:, table.offsets[series] : table.offsets[series + 1]])
    keys = np.vstack([*[rows.steps] * with_steps, rows.lagged, rows.count]).T.tolist()
    return list(zip(map(tuple, keys), rows.weight.tolist(), strict=True))


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("lags", [(1,), (2,), (1, 3), (1, 2, 3, 4)])
@pytest.mark.parametrize(
    ("series", "n", "top"), [(7, 30, 5), (1, 140_000, 9), (3, 50_000, 4), (5, 50, 30_000)]
)
def test_each_transition_is_counted_as_often_as_it_occurs(series, n, top, lags, missing):
    rng = np.random.default_rng(n)
    counts = rng.integers(0, top, (series, n)).astype(float)
    counts[:, 1:-1][rng.random((series, n - 2)) < missing] = np.nan
    panel = read_panel([y[: n - k] for k, y in enumerate(counts)]).panel
    chosen = scored(panel, lags[-1]) & has_lags(panel.values >= 0, lags)
    direct, bridged = counting.direct(panel, lags, chosen, True), counting.bridged(panel, True)
    for k in range(series):
        y = panel.counts(k)
        rows = np.column_stack([y[lags[-1] - lag : len(y) - lag] for lag in (*lags, 0)])
        expected = collections.Counter(map(tuple, rows[(rows >= 0).all(axis=1)].tolist()))
        assert sorted(listed(direct, k)) == sorted(expected.items())

        seen = np.flatnonzero(y >= 0)
        rows = np.column_stack([np.diff(seen), y[seen[:-1]], y[seen[1:]]])
        expected = collections.Counter(map(tuple, rows[rows[:, 0] > 1].tolist()))
        assert sorted(listed(bridged, k, True)) == sorted(expected.items())
