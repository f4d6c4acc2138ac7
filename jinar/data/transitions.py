"""The transitions of a series, which are all that a likelihood reads."""

from typing import NamedTuple

import numpy as np

from jinar.data.panel import Panel


class Transitions(NamedTuple):
    """The times that a model explains: `direct` from its lags, `bridged` across a gap."""

    direct: np.ndarray
    bridged: np.ndarray
    last_seen: np.ndarray  # the time before each gap


def transitions(panel: Panel, series: int, lags: tuple[int, ...]) -> Transitions:
    """Order 1 bridges gaps. Other orders leave out the transitions that touch one."""
    seen = panel.counts(series) >= 0
    scored = seen if panel.scored is None else seen & panel.scored[panel.span(series)]
    direct = np.flatnonzero(scored & has_lags(seen, lags))
    if lags != (1,) or seen.all():
        return Transitions(direct, direct[:0], direct[:0])
    times = np.flatnonzero(seen)
    across = (np.diff(times) > 1) & scored[times[1:]]
    return Transitions(direct, times[1:][across], times[:-1][across])


def has_lags(seen: np.ndarray, lags: tuple[int, ...]) -> np.ndarray:
    """Whether the values at all of `lags` before each time were seen."""
    complete = np.arange(len(seen)) >= lags[-1]
    for lag in lags:
        complete[lag:] &= seen[:-lag]
    return complete
