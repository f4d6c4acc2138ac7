"""Single fits of large counts, where gaps and lags are dear."""

from collections.abc import Iterator

import numpy as np

import jinar
from benchmarks.measure import Row, seconds, within


def rows() -> Iterator[Row]:
    for name, n, missing, order in [
        ("100 values", 100, [], 1),
        ("100 values, three missing", 100, [5, 6, 20], 1),
        ("100 values, order 2", 100, [], 2),
        ("60 values, three missing", 60, [5, 6, 20], 1),
    ]:
        times = []
        for level in 15_000, 1500:
            y = jinar.simulate(
                jinar.INAR(0.4, jinar.NegativeBinomial(0.6 * level, 30.0)), n, seed=0
            )
            y = np.where(np.isin(np.arange(n), missing), np.nan, y)
            times.append(seconds(lambda y=y, order=order: jinar.fit(y, "nb", order=order), 1))
        yield within(f"NB counts near 15,000: {name}", times[0], "near 1,500", times[1])
