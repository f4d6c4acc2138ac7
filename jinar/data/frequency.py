"""Which calendar times keep to: the one that their index states, or else the one that they show."""

import dataclasses
import zoneinfo
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from jinar.data.calendar import BUSINESS_DAYS, DAY, WEEK, Calendar, from_monday, in_zone, wall_clock

_HOUR = DAY // 24
_ANCHORS = ("MS", "ME", "BMS", "BME")
_UNITS = {
    type(to_offset(anchor.replace("M", letter))): (anchor, months)
    for anchor in _ANCHORS
    for letter, months in {"M": 1, "Q": 3, "Y": 12}.items()
} | {pd.offsets.Day: ("D", 1), pd.offsets.Week: ("D", 7), pd.offsets.BusinessDay: ("B", 1)}


def stated(index: pd.Index) -> Calendar | None:
    """The calendar that an index of dates names as its `freq`."""
    if not isinstance(index, pd.DatetimeIndex) or (offset := index.freq) is None:
        return None
    if len(index) > 1 and index.tz is None and index[-2] + offset != index[-1]:
        return None  # a label was added, and pandas kept the freq
    offset = -offset if offset.n < 0 else offset
    if type(offset) in _UNITS:
        unit, size = _UNITS[type(offset)]
        steps = Calendar(unit, size * offset.n)
    elif isinstance(offset, pd.offsets.Tick):
        steps = Calendar("us", offset.nanos // 1000)
    elif index.min().day > 28 or offset.kwds.keys() != {"months"}:
        steps = Calendar("offset", 1, offset)
    else:
        steps = Calendar("month", offset.n * offset.kwds["months"])
    # pandas 2 keeps a daily freq through a change of zone, which may end it.
    kept = steps.step > 0 and (index.tz is None or steps.positions(index.min(), index) is not None)
    return steps if kept else None


def infer(times: pd.Index, adjacent: np.ndarray | None = None) -> Calendar | None:
    """The calendar of rising `times`, or None if they keep to none.

    `adjacent[k]` says whether times k and k + 1 belong to one series; by default all do.
    """
    adjacent = np.ones(len(times) - 1, bool) if adjacent is None else adjacent
    if isinstance(times, pd.PeriodIndex):
        given = Calendar("period", times.freq.n)
        sparse = not (np.diff(times.asi8)[adjacent] % given.step).any()
        return _regular(given, times, adjacent) or (given if sparse else None)
    if not isinstance(times, pd.DatetimeIndex):
        return _regular(Calendar(), times, adjacent)
    distances = np.diff(wall_clock(times).as_unit("us").asi8)[adjacent]
    if len(distances) == 0:
        return Calendar("D")
    if (distances % DAY).any():
        found = _regular(Calendar("us"), times, adjacent) or _elsewhere(times, adjacent, distances)
    else:
        units = _by_days(wall_clock(times.unique()), distances // DAY)
        found = next(filter(None, (_regular(steps, times, adjacent) for steps in units)), None)
    plain = found is None or found in (Calendar("D"), Calendar("B"), Calendar("us", found.step))
    if (
        plain
        and np.ptp(distances)
        and (own := opening_times(times, found)) not in (None, BUSINESS_DAYS)
    ):
        return own if own and _regular(own, times, adjacent) == own else found
    return found


def opening_times(
    times: pd.DatetimeIndex, found: Calendar | None, chance: float = 0.005
) -> Calendar | None:
    """The calendar without the hours and weekdays that are always absent, unless by `chance`."""
    raw = np.sort(from_monday(wall_clock(times.unique())))
    grid = int(np.gcd.reduce(np.diff(raw), initial=DAY))
    slots, week = raw // grid, WEEK // grid
    finer = found is not None and found.unit == "us" and found.step != grid
    if finer or grid < 60 * 10**6 or slots[-1] - slots[0] > 1000 * len(slots):
        return None
    passed, is_open = np.arange(slots[0], slots[-1] + 1), np.ones(week, bool)
    for cycle in DAY // grid, week:
        passed = passed[is_open[passed % week]]
        passes = np.bincount(passed % cycle, minlength=cycle)
        closed = (passes > 0) & (np.bincount(slots % cycle, minlength=cycle) == 0)
        absence = 1 - len(slots) / (passes[~closed].sum() + 1)
        fewest = passes[closed].min(initial=len(passed))
        luck = cycle * absence**fewest  # that any one of them is empty by chance
        if fewest >= (3 if cycle == week else 2) and luck < 0.05 and luck ** closed.sum() < chance:
            is_open &= ~np.tile(closed, week // cycle)
    kept = np.flatnonzero(is_open)
    if is_open.all():
        return None
    return Calendar("open", open=tuple((kept * grid + raw[0] % grid).tolist()))


def is_gapless(steps: Calendar, times: pd.Index) -> bool:
    """Whether rising times that lie on the calendar skip none of its slots."""
    if getattr(times, "freq", None) is not None and stated(times) == steps:
        return True
    return bool((np.diff(steps.ticks(times)) == steps.step).all())


def _regular(steps: Calendar, times: pd.Index, adjacent: np.ndarray) -> Calendar | None:
    """`steps` with the times' least distance as step, if that divides the rest and is not rare."""
    distances = np.diff(steps.ticks(times))[adjacent]
    if len(distances) == 0:
        return steps
    step = int(distances.min())
    regular = step > 0 and not (distances % step).any() and np.mean(distances == step) >= 0.1
    return dataclasses.replace(steps, step=step) if regular else None


def _by_days(dates: pd.DatetimeIndex, days: np.ndarray) -> Iterator[Calendar]:
    """The units that these dates, so many `days` apart, may count in; the likeliest first."""
    if days.min() >= 26:
        for unit in _ANCHORS:
            if all(map(to_offset(unit).is_on_offset, dates)):
                yield Calendar(unit)
        day = int(dates.day.max())
        if (dates.day == np.minimum(dates.days_in_month, day)).all():
            yield Calendar("month", day=day * bool(dates.day.min() < day))
    # Daily dates that skip every weekend in their span are business days.
    skips_weekends = dates.day_of_week.max() < 5 and days.max() > 2
    yield Calendar("B" if skips_weekends and days.min() == 1 else "D")
    if days.min() >= 12:
        first, offsets = dates[0], pd.offsets
        middle = int(
            np.clip(np.append(dates.day[(dates.day > 1) & (dates.day < 28)], 15)[0], 2, 27)
        )
        for offset in (
            offsets.SemiMonthBegin(day_of_month=middle),
            offsets.SemiMonthEnd(day_of_month=middle),
            offsets.WeekOfMonth(week=min((first.day - 1) // 7, 3), weekday=first.day_of_week),
            offsets.LastWeekOfMonth(weekday=first.day_of_week),
        ):
            if all(map(offset.is_on_offset, dates)):
                yield Calendar("offset", 1, offset)


def _elsewhere(
    times: pd.DatetimeIndex, adjacent: np.ndarray, distances: np.ndarray
) -> Calendar | None:
    """Days in some zone with summer time, whose midnights were converted to another."""
    if distances.min() < DAY - _HOUR or ((distances + _HOUR) % DAY > 2 * _HOUR).any():
        return None
    distinct, usual = times.unique(), ("Europe/", "US/", "Australia/")
    for zone in sorted(zoneinfo.available_timezones(), key=lambda z: (not z.startswith(usual), z)):
        try:
            local = in_zone(distinct, zone)
        except KeyError:  # pandas 2 knows the zones of pytz
            continue
        if wall_clock(local).is_normalized:
            steps = infer(in_zone(times, zone), adjacent)
            return None if steps is None else dataclasses.replace(steps, zone=zone)
    return None


def infer_each(
    distinct: pd.Index, ranks: np.ndarray, series: np.ndarray, count: int
) -> list[Calendar | None]:
    """The calendar of each of `count` series, whose rows have the times `distinct[ranks]`.

    The rows are sorted by series and then by time. A calendar is the one that the series has
    alone. One whose dates tell none takes that of the others, if it lies on it.
    """
    times, shared = distinct[ranks], infer(distinct)
    if shared is None or shared.unit == "open" or not is_gapless(shared, distinct):
        shared = infer(times, np.diff(series) == 0)
    doubted = (
        range(count)
        if shared is None
        else may_be_coarser(shared, shared.ticks(distinct)[ranks], series)
    )
    found, edges = [shared] * count, np.searchsorted(series, np.arange(count + 1))
    for k, own in alone(times, series, doubted):
        found[k] = own or shared
    if shared is None and any(found):
        usual = max(filter(None, dict.fromkeys(found)), key=found.count)
        for k in (k for k, steps in enumerate(found) if steps is None):
            own = times[edges[k] : edges[k + 1]]
            found[k] = usual if own.empty or usual.positions(own[0], own) is not None else None
    return found


def alone(
    times: pd.Index, series: np.ndarray, chosen: Iterable[int]
) -> Iterator[tuple[int, Calendar | None]]:
    """Each chosen series with the calendar of its own rows. Many have the same times."""
    raw = times.to_numpy(np.int64) if times.dtype.kind == "i" else times.asi8
    known: dict[bytes, Calendar | None] = {}
    for k in chosen:
        rows = slice(*np.searchsorted(series, np.array([k, k + 1], series.dtype)))
        if (key := raw[rows].tobytes()) not in known:
            known[key] = infer(times[rows]) if rows.stop - rows.start > 1 else None
        yield k, known[key]


def may_be_coarser(steps: Calendar, ticks: np.ndarray, series: np.ndarray) -> list[int]:
    """The series whose gaps on this calendar may be the steps of another.

    Their rows are never adjacent, or always skip some time of the week.
    """
    adjacent = np.diff(series) == 0
    if not (wide := adjacent & (np.diff(ticks) > steps.step)).any():
        return []
    count = int(series[-1]) + 1
    gappy, dense = (
        np.bincount(series[1:][own], minlength=count) > 0 for own in (wide, adjacent & ~wide)
    )
    if week := steps.in_a_week:
        seen = np.zeros((count, week), bool)
        seen[series, ticks // steps.step % week] = True
        dense &= seen.all(axis=1)
    return np.flatnonzero(gappy & ~dense).tolist()
