"""How times of two kinds, such as dates and periods, are matched."""

from typing import Any

import numpy as np
import pandas as pd

from jinar.data import codes
from jinar.data.calendar import Calendar, index_of, wall_clock


def are_dated(times: pd.Index) -> bool:
    """Whether times tell a date, as years and 202401 do, and other whole numbers do not."""
    return times.dtype.kind != "i" or codes.are_years(times) or bool(codes.code_of(times))


def shown(labels: pd.Index, position: Any) -> str:
    """One label, for a message."""
    label = labels[position : position + 1]
    return str(label[0] if isinstance(label, pd.MultiIndex) else label.astype(str)[0])


def comparable(own: pd.Index, wanted: pd.Index) -> tuple[pd.Index, pd.Index] | None:
    """Both as one kind of label, so that they can be matched; None if they cannot be.

    A date stands for the period that holds it, and a zone that only one side has is dropped.
    """
    if own.dtype.kind == wanted.dtype.kind == "i":
        return own, wanted
    one, other = _as_dated(own), _as_dated(wanted)
    if one is None or other is None:
        return None
    if frequencies := {t.freq for t in (one, other) if isinstance(t, pd.PeriodIndex)}:
        frequency = frequencies.pop()
        one, other = (
            t if isinstance(t, pd.PeriodIndex) else wall_clock(t).to_period(frequency)
            for t in (one, other)
        )
        return None if frequencies or other.nunique() < wanted.nunique() else (one, other)
    if one.tz and other.tz:
        return one.as_unit("us").tz_convert(other.tz), other.as_unit("us")
    one, other = (wall_clock(t).as_unit("us") for t in (one, other))
    zoned = getattr(own, "tz", None) or getattr(wanted, "tz", None)
    return None if zoned and not (one.is_normalized and other.is_normalized) else (one, other)


def _as_dated(times: pd.Index) -> pd.Index | None:
    if times.dtype.kind != "i":
        return times
    if codes.are_years(times):
        return pd.PeriodIndex.from_ordinals(times.to_numpy() - 1970, freq="Y")
    if not (code := codes.code_of(times)):
        return None
    return codes.decoded(times, code).to_period(codes.PERIODS[code])


def expressed(times: pd.Index, steps: Calendar, origin: Any) -> pd.Index | None:
    """Labels of any kind as those of the calendar through `origin`, if they can be."""
    if (near := _near(times, steps, origin)) is None or near is times:
        return near
    slots = steps.slots(origin, near)
    around = steps.labels(origin, int(slots.min()) - 1, int(slots.max()) + 2)
    if (pair := comparable(times, around)) is None or not pair[0].is_unique:
        return None
    rows = pair[1].get_indexer(pair[0])
    return around[rows] if rows.min() >= 0 else None


def slot_of(time: pd.Index, steps: Calendar, origin: Any) -> int | None:
    """The slot of the calendar through `origin` that holds `time`; None if their kinds differ."""
    own = expressed(time, steps, origin)
    if (own := _near(time, steps, origin) if own is None else own) is None:
        return None
    return int(steps.slots(origin, own)[0])


def _near(times: pd.Index, steps: Calendar, origin: Any) -> pd.Index | None:
    """Labels of the kind of `origin`, each within a step of one of `times`."""
    start = index_of([origin])
    if start.dtype.kind == times.dtype.kind and all(
        getattr(start.dtype, key, None) == getattr(times.dtype, key, None) for key in ("tz", "freq")
    ):
        return times
    if (pair := comparable(start, times)) is None:
        return None
    if steps.unit == "period":
        return pair[1]
    near = pair[1].to_timestamp() if isinstance(pair[1], pd.PeriodIndex) else pair[1]
    if start.dtype.kind == "i":
        return codes.encoded(near, steps.code) if steps.code else near.year.astype(np.int64)
    if near.tz is None:
        return near.tz_localize(origin.tz, ambiguous=True, nonexistent="shift_forward")
    return near.tz_convert(origin.tz)
