"""A `Reading` as a Series or a frame."""

import numpy as np
import pandas as pd

from jinar.data.calendar import wall_clock
from jinar.data.counts import INVALID
from jinar.data.tables import of_frame
from jinar.data.tables.numerals import covariate
from jinar.data.tables.options import quoted
from jinar.data.tables.reading import Reading


def as_data(reading: Reading) -> pd.Series | pd.DataFrame:
    """A Series, a wide frame or a long one, which remembers the doubts that options answered."""
    times, numbers = _dates(reading), _as_given(reading)
    if reading.options.covariates or (reading.ids and len(reading.labels) > 1):
        data = _long(reading, times, numbers)
    else:
        data = _wide(reading, times, numbers)
    declared = reading.values.declared is not None and reading.values.declared.any()
    gaps = ["gaps"] if declared and not reading.doubts else []  # the result cannot show which were
    return of_frame.settle(data, [*reading.options.answers, *gaps])


def _dates(reading: Reading) -> pd.Index:
    """The label of each slot. As in a file, dates have no zone, and a period is its first day."""
    times = reading.line.labels()
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if not isinstance(times, pd.DatetimeIndex):
        return times
    if times.tz is None:
        return times.as_unit("us")
    steps = reading.line.calendars[0]
    if steps.unit == "us" and np.ptp(wall_clock(times).asi8 - times.asi8):
        return times.tz_convert(None).as_unit("us")  # as the clocks change, hours run evenly in UTC
    return wall_clock(times.tz_convert(steps.zone or times.tz)).as_unit("us")


def _as_given(reading: Reading) -> np.ndarray:
    """Text stays text, for a fit to name as the reason why it spoils its series."""
    numbers = reading.values.numbers
    if not len(text := np.flatnonzero((reading.counts == INVALID) & (numbers.ravel() == -np.inf))):
        return numbers
    found = numbers.astype(object)
    found.flat[text] = [reading.cell_at(slot)[0] for slot in text.tolist()]
    return found


def _typed(numbers: np.ndarray) -> np.ndarray:
    """Integers if they can be."""
    if numbers.dtype == object and not all(isinstance(own, float) for own in numbers):
        return numbers
    numbers = numbers.astype(float) if numbers.dtype.kind != "i" else numbers
    whole = np.abs(numbers).max() < 2**53 and (numbers == np.floor(numbers)).all()
    return numbers.astype(np.int64) if whole else numbers


def _wide(reading: Reading, times: pd.Index, numbers: np.ndarray) -> pd.Series | pd.DataFrame:
    names = [column.name or None for column in reading.when.columns] if reading.when else [None]
    times = times.rename("date" if names[1:] else names[0])
    if reading.line.columns is not None:
        ends = reading.line.slots.cumsum()
        parts = (slice(end - size, end) for size, end in zip(reading.line.slots, ends, strict=True))
        columns = [pd.Series(_typed(numbers[0, own]), times[own]) for own in parts]
        return pd.concat(columns, axis=1, sort=True).set_axis(reading.labels, axis=1)
    if isinstance(times, pd.DatetimeIndex) and reading.line.calendars[0].unit != "offset":
        times = pd.DatetimeIndex(times.to_numpy(), freq="infer", name=times.name)
    if len(reading.labels) == 1:
        unnamed = isinstance(reading.labels, pd.RangeIndex)
        return pd.Series(_typed(numbers[0]), times, name=None if unnamed else reading.labels[0])
    frame = pd.DataFrame(dict(enumerate(map(_typed, numbers))), times)
    return frame.set_axis(reading.labels, axis=1)


def _long(reading: Reading, times: pd.Index, numbers: np.ndarray) -> pd.DataFrame:
    table, options = reading.table, reading.options
    slots = np.tile(np.arange(len(times)), len(numbers))
    owners = reading.labels.to_flat_index().repeat(reading.slots)
    frame = {"unique_id": owners, "ds": times[slots], "y": _typed(numbers.ravel())}
    for name in options.covariates:
        if name in frame:
            raise ValueError(f"a covariate cannot be named {name!r}; rename the column")
        if (column := table.find(name)) in [own.column for own in reading.counted]:
            raise ValueError(f"the counts {quoted(name)} cannot be their own covariate")
        own = covariate(table, column, options.decimal)
        frame[name] = reading.line.spread(own, np.nan, mean=True)[slots]
    return pd.DataFrame(frame)
