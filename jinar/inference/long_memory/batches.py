"""Estimates with a row for each series, and the work of filling them in chunks."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jinar import exceptions
from jinar.data.counts import RESCALE
from jinar.data.panel import Panel
from jinar.engine import scheduling
from jinar.inference.notices import NOT_FITTED, Notices

_CHUNK_VALUES, _CHUNK_SERIES = 2**18, 512


@dataclasses.dataclass(eq=False)
class Found:
    """Estimates (series, d) and their covariance (series, d, d), with NaN where there is none."""

    params: np.ndarray
    covariance: np.ndarray
    freedom: np.ndarray  # the degrees of freedom of the covariance
    least_error: np.ndarray  # a floor on the error in the first parameter's interval, or NaN
    nobs: np.ndarray
    status: np.ndarray
    reason: np.ndarray

    @classmethod
    def invalid(cls, series: int, size: int) -> "Found":
        """Rows to be filled in."""
        return cls(
            np.full((series, size), np.nan),
            np.full((series, size, size), np.nan),
            np.full(series, np.inf),
            np.full(series, np.nan),
            np.zeros(series, np.int64),
            np.full(series, "invalid", object),
            np.full(series, "", object),
        )

    def take(self, chosen: np.ndarray) -> "Found":
        return Found(**{name: rows[chosen] for name, rows in vars(self).items()})

    def put(self, chosen: np.ndarray, part: "Found") -> None:
        for name, rows in vars(self).items():
            rows[chosen] = getattr(part, name)

    def mark(self, chosen: np.ndarray, status: str, reason: Any) -> None:
        self.status[chosen], self.reason[chosen] = status, reason

    def refuse(self, chosen: np.ndarray, reason: str) -> None:
        self.put(chosen, Found.invalid(1, self.params.shape[1]))
        self.reason[chosen] = reason


def run(
    estimate: Callable[[Panel], Found],
    panel: Panel,
    size: int,
    largest: int,
    executor: Any = None,
    progress: bool = False,
    lanes: int = _CHUNK_SERIES,
) -> Found:
    """Fill in `size` estimates for each series, by calling `estimate` on chunks of series.

    A series that is empty, or has a count above `largest`, is left out as invalid.
    """
    found = Found.invalid(len(panel), size)
    found.reason[panel.lengths == 0] = "there are no values"
    for series in np.flatnonzero(panel.largest > largest).tolist():
        found.reason[series] = (
            f"the count {panel.largest[series]:,} is too large, as this fit takes counts up to {largest:,}; {RESCALE}"
        )
    found.reason[list(panel.problems)] = list(panel.problems.values())
    usable = np.flatnonzero(found.reason == "")
    load = np.maximum(panel.lengths[usable], _CHUNK_VALUES // lanes)
    edges = np.flatnonzero(np.diff((load.cumsum() - load) // _CHUNK_VALUES)) + 1
    chunks = np.split(usable, edges) if len(usable) else []
    jobs = ((panel.take(chosen),) for chosen in chunks)
    parts = scheduling.run(estimate, list(jobs) if len(chunks) == 1 else jobs, executor)
    with scheduling.progress_bar(len(usable), "series", progress and len(chunks) > 1) as advance:
        for chosen, part in zip(chunks, parts, strict=True):
            found.put(chosen, part)
            advance(len(chosen))
    return found


_WARNINGS = {
    "max_iterations": exceptions.ConvergenceWarning,
    "no_root": exceptions.ConvergenceWarning,
    "few_zeros": exceptions.JinarWarning,
    "out_of_range": exceptions.JinarWarning,
}


def report(found: Found, ids: pd.Index, single: bool) -> None:
    """Warn about each status that needs it. A single series that is invalid is an error."""
    if single and found.status[0] == "invalid":
        raise ValueError(found.reason[0])
    notices = Notices().add(NOT_FITTED, found.status == "invalid", ids, found.reason)
    for status, category in _WARNINGS.items():
        notices.add(f"had the status {status}", found.status == status, ids, found.reason, category)
    notices.warn(single)
