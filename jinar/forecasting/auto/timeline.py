"""Series side by side on their shared times, in chunks or as a sample.

A time is a number: days since 1970 on the wall clock, or where there are no dates, steps.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jinar.data.calendar import DAY
from jinar.data.panel import Panel

_WIDEST, _MOST_CELLS = 256, 2**17  # of a chunk


class Timeline(NamedTuple):
    """Column j of a grid is the step `steps[j]` of every series, counted from just after its last
    count. For series s that is at `times[places[s, j]]`.
    """

    times: np.ndarray  # rising
    places: np.ndarray
    step: float | None  # in days

    @classmethod
    def of(cls, panel: Panel, steps: np.ndarray) -> "Timeline":
        """For series with one calendar. Steps before a series' start have any time."""
        ends = pd.factorize(times_at(panel, np.arange(len(panel)), panel.lengths - 1))[0]
        longest = pd.Series(panel.lengths).groupby(ends).idxmax().to_numpy()
        positions = (panel.lengths[longest, None] + steps).clip(0)
        found = times_at(panel, longest.repeat(len(steps)), positions.ravel())
        times, places = np.unique(found, return_inverse=True)
        return cls(times, places.reshape(positions.shape)[ends], days_in_a_step(panel))

    def spread(self, values: np.ndarray, used: np.ndarray, fill: float = 0.0) -> np.ndarray:
        """The `used` ones of `values` (series, steps, ...) by time: (series, times, ...)."""
        result = np.full((len(values), len(self.times), *values.shape[2:]), fill)
        result[np.nonzero(used)[0], self.places[used]] = values[used]
        return result


def counts_at(panel: Panel, steps: np.ndarray) -> np.ndarray:
    """Shape (series, steps), for steps below 0; -1 where missing, or before a series' start."""
    positions = panel.lengths[:, None] + steps
    return np.where(positions < 0, -1.0, panel.values[panel.offsets[:-1, None] + positions.clip(0)])


def rows_at(panel: Panel, steps: np.ndarray) -> np.ndarray | None:
    """Those of the panel's own covariates, if it has any; shaped as `counts_at`."""
    if panel.rows is None:
        return None
    return panel.rows[:, None] + (panel.lengths[:, None] + steps).clip(0)


def times_at(panel: Panel, series: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The time of one slot of each of `series`, which have one calendar."""
    labels = panel.labels_at(series, positions)
    if (dates := panel.calendar().clock(labels)) is None:
        return np.asarray(labels, np.int64) / panel.calendar().step
    return dates.as_unit("us").asi8 / DAY


def dates_of(times: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.round(times * DAY).astype("M8[us]"))


def days_in_a_step(panel: Panel) -> float | None:
    """In the usual one, not counting closed times; None without dates."""
    dates = panel.calendar().clock(panel.labels(0, 0, 22))
    return None if dates is None else float(np.median(np.diff(dates.as_unit("us").asi8))) / DAY


def by_calendar(panel: Panel) -> list[np.ndarray]:
    """The series in groups whose steps have one length, and whose times are of one kind."""
    if panel.kinds is None and panel.origins.dtype != object:
        return [np.arange(len(panel))]
    kinds = [
        str([panel.calendar(k), type(own), getattr(own, "tz", None), getattr(own, "freqstr", None)])
        for k, own in enumerate(panel.origins)
    ]
    return list(pd.Series(kinds).groupby(kinds).indices.values())


def chunks(panel: Panel, rows: np.ndarray) -> list[np.ndarray]:
    """`rows` in groups with one calendar, and like ends and lengths, that fit a processor's cache."""
    found, part = [], panel.take(rows)
    for group in by_calendar(part) if len(rows) else ():
        own = part.take(group)
        ends = times_at(own, np.arange(len(own)), own.lengths - 1)
        order = np.lexsort((-own.lengths, ends))
        while len(order):
            cells = np.maximum.accumulate(own.lengths[order[:_WIDEST]])
            cells *= np.arange(1, len(cells) + 1)
            width = 4 ** int(np.log2(np.sum(cells <= _MOST_CELLS).clip(1)) // 2)
            width = len(order) if len(order) == len(cells) and cells[-1] <= _MOST_CELLS else width
            found.append(np.sort(rows[group[order[:width]]]))
            order = order[width:]
    return found


def usable(panel: Panel) -> np.ndarray:
    """The numbers of the series without a problem. To have none is an error."""
    if len(panel.problems) == len(panel):
        raise ValueError(
            "no series can be used; the first: " * (len(panel) > 1) + panel.problems[0]
        )
    return np.delete(np.arange(len(panel)), list(panel.problems))


def sampled(panel: Panel, most: int) -> np.ndarray:
    """At `most` so many series of all sizes, on the calendar that has the most counts.

    Which they are, and their order, does not depend on the panel's order.
    """
    rows = usable(panel)
    groups = [rows[own] for own in by_calendar(panel.take(rows))]
    rows = max(groups, key=lambda own: panel.lengths[own].sum())
    names = pd.util.hash_array(np.array(list(map(str, panel.ids[rows])), object))
    rows, size = rows[np.lexsort((names, panel.largest[rows]))], min(most, len(rows))
    return rows[((np.arange(size) + 0.5) * len(rows) / size).astype(int)]
