import collections

import numpy as np
import pytest

from jinar.data.inputs import read_panel
from jinar.models.inar.host import counting

pytestmark = pytest.mark.versions


def listed(table, series):
    rows = table.rows[table.offsets[series] : table.offsets[series + 1]].tolist()
    return [(tuple(row[:-1]), row[-1]) for row in rows]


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
    direct, bridged = counting.direct(panel, lags), counting.bridged(panel)
    for k in range(series):
        y = panel.counts(k)
        rows = np.column_stack([y[lags[-1] - lag : len(y) - lag] for lag in (*lags, 0)])
        expected = collections.Counter(map(tuple, rows[(rows >= 0).all(axis=1)].tolist()))
        assert sorted(listed(direct, k)) == sorted(expected.items())

        seen = np.flatnonzero(y >= 0)
        rows = np.column_stack([np.diff(seen), y[seen[:-1]], y[seen[1:]]])
        expected = collections.Counter(map(tuple, rows[rows[:, 0] > 1].tolist()))
        assert sorted(listed(bridged, k)) == sorted(expected.items())
