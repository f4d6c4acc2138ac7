"""Every effect that a calendar allows, as blocks of columns of one sparse matrix.

Nothing here decides whether an effect is there: one that is not shrinks away. A pattern that may
change has further copies that start at recent times, and hold what has changed since.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jinar.data.holidays import Holidays
from jinar.forecasting.auto import shrinkage
from jinar.forecasting.auto.timeline import dates_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

DAYS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_FEWEST_STEPS = {"day": 1.9, "week": 1.9, "month": 20.0, "year": 1.9}  # in a cycle
_AGES = {"day": (35, 140, 560), "week": (5, 20, 80, 320), "month": (8,), "year": (3,)}  # in cycles
_HARMONICS = 8
_ONE = np.ones(1)
_BESIDE = -2, -1, 1, 2  # the days, or longer steps, around a holiday


class Block(NamedTuple):
    """Row t has `values[t, k]` in the column `columns[t, k]`, unless that is negative."""

    effect: str  # a cycle, "holidays" or "trend"
    size: int
    columns: np.ndarray
    values: np.ndarray
    scale: float  # of its coefficients, before anything is learnt
    peaks: bool = False  # whether single columns stand out, where else all are alike
    recent: bool = False  # whether it holds a change in another block
    smooth: bool = False  # whether a wandering level can feign it
    placebo: bool = False  # whether it only measures how much

    def usual_shares(self, of_panel: bool) -> np.ndarray:
        """A panel most often has the main effects. Peaks are rare, and so is a series that differs."""
        main = of_panel and not self.recent and self.effect != "trend"
        return shrinkage.usual_shares(0.1 if self.peaks else 0.6 if main else 0.3)


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """For counts from the time `first` to `last`, with so many days in a `step`.

    A cycle is a key of DAYS; or, where there are no dates, a number of steps.
    """

    step: float | None
    first: float
    last: float
    cycles: tuple[str | int, ...]
    trend: bool
    holidays: Holidays | None = None

    @classmethod
    def of(
        cls, step: float, first: float, last: float, trend: bool, holidays: Holidays | None
    ) -> "Design":
        """With the cycles that the dates hold twice."""
        cycles = [
            cycle
            for cycle, days in DAYS.items()
            if _FEWEST_STEPS[cycle] * step < days <= 0.51 * (last - first + step)
        ]
        return cls(step, first, last, tuple(cycles), trend, holidays)

    @functools.cached_property
    def blocks(self) -> list[Block]:
        """At one time, for their sizes and kinds."""
        return list(self._blocks(np.array([self.last])))

    def matrix(self, times: np.ndarray, step: float | None) -> "csr_array":
        """A row for each time. Series with another `step` get only the cycles that they can show."""
        from scipy.sparse import csr_array

        if (step is None) != (self.step is None):
            return csr_array((len(times), sum(block.size for block in self.blocks)))
        columns, values, size = [], [], 0
        for block in self._blocks(times):
            shown = step == self.step or self._shows(block, step)
            columns.append(np.where(shown & (block.columns >= 0), size + block.columns, -1))
            values.append(np.broadcast_to(block.values, block.columns.shape))
            size += block.size
        used = (every := np.hstack(columns)) >= 0
        ends = np.append(0, used.sum(axis=1).cumsum())
        return csr_array((np.hstack(values)[used], every[used], ends), (len(times), size))

    def _shows(self, block: Block, step: float | None) -> bool:
        if step is None or self.step is None:
            return False
        alike = step < 1.2 * max(self.step, 1.0) and block.effect != "day"
        return alike or (block.smooth and step < DAYS["year"] / 1.9)

    def _blocks(self, times: np.ndarray) -> Iterator[Block]:
        yield _cells("none", np.full(len(times), -1), 1, 0.0)  # so that there is always a column
        if self.trend:
            yield from self._trend(times)
        for cycle in self.cycles:
            blocks = list(self._cycle(cycle, times))
            yield from blocks
            yield from self._changes(blocks, cycle, times)
        if self.holidays is not None:
            blocks = list(self._around_holidays(self.holidays, times))
            yield from blocks
            yield from self._changes(blocks[:1], "year", times)

    def _changes(self, blocks: list[Block], cycle: str | int, times: np.ndarray) -> Iterator[Block]:
        """Copies of the `blocks` for recent cycles. Those of the day and the week copy the first."""
        kind = cycle if isinstance(cycle, str) else "week" if cycle <= 7 else "year"
        for age in np.array(_AGES[kind]) * (DAYS[cycle] if isinstance(cycle, str) else cycle):
            recent = times[:, None] > self.last - age + 1e-6
            for block in blocks[: None if kind == "year" else 1]:
                if 2 * age <= self.last - self.first and not block.placebo:
                    columns = np.where(recent, block.columns, -1)
                    yield block._replace(columns=columns, scale=block.scale / 2, recent=True)

    def _trend(self, times: np.ndarray) -> Iterator[Block]:
        """Growth over all the data, and over its last quarter. Each goes on as long as it lasted."""
        span = max(self.last - self.first, self.step or 1.0)
        for length, scale in (span, 1.0), (span / 4, 0.02):
            ahead = (times - self.last) / length
            ramp = ahead.clip(-1, 0) - np.expm1(-ahead.clip(0))
            yield _dense("trend", ramp[:, None], scale)
        angles = np.pi * np.outer((times - self.first) / span, [2, 4, 6])
        yield _dense("trend", np.cos(angles), 0.0)._replace(placebo=True)

    def _cycle(self, cycle: str | int, times: np.ndarray) -> Iterator[Block]:
        if isinstance(cycle, int):
            within = np.floor(times % cycle)
            if cycle <= 7:
                yield _cells(str(cycle), within, cycle, 0.5)
            else:
                yield from _shape(str(cycle), times / cycle, cycle)
                yield _cells(str(cycle), within, cycle, 0.3 if cycle <= 12 else 0.03, peaks=True)
            return

        assert self.step is not None
        dates, slots = dates_of(times), min(round(1 / self.step), 96)
        weekday, working = np.asarray(dates.day_of_week), self._working(times)
        if cycle == "day":
            slot = (times + 1e-9) % 1 * slots
            yield _cells(cycle, slot + slots * working, 2 * slots, 0.3)
            yield _cells(cycle, slot, slots, 1.0)
        elif cycle == "week":
            yield _cells(cycle, weekday, 7, 0.5)
            if (hours := min(slots, 24)) > 1:
                yield _cells(cycle, (weekday + (times + 1e-9) % 1) * hours, 7 * hours, 0.1)
        elif cycle == "month":
            last = np.asarray(dates.day == dates.days_in_month)
            yield _cells(cycle, np.where(last, 31, dates.day) - 1, 31, 0.02, peaks=True)
        else:
            months = dates.month - 1 + (dates.day - 1) / dates.days_in_month
            yield from _shape(cycle, np.asarray(dates.year + months / 12), 365.25 / self.step)
            if self.step > 10:
                yield _cells(cycle, dates.month - 1, 12, 0.3, peaks=True)
            elif self.step > 2:
                yield _cells(cycle, dates.isocalendar()["week"] - 1, 53, 0.03, peaks=True)
            else:
                day = np.asarray(31 * (dates.month - 1) + dates.day - 1)
                yield _cells(cycle, day, 372, 0.02, peaks=True)

    def _working(self, times: np.ndarray) -> np.ndarray:
        """Whether each time is from Monday to Friday, and on no holiday."""
        days = np.floor(times + 1e-9)
        holidays = () if self.holidays is None else self.holidays.days
        return ((days + 3) % 7 < 5) & ~np.isin(days, holidays)

    def _around_holidays(self, holidays: Holidays, times: np.ndarray) -> Iterator[Block]:
        """Any holiday and each one; then the same for the steps beside them.

        Each block has a smaller copy for weekends, when a day off changes less.
        """
        assert self.step is not None
        length, days, kinds = max(self.step, 1.0), np.floor(times + 1e-9), len(holidays.names)
        weekend = ((days + 3) % 7 >= 5)[:, None] & (length <= 2)
        for offsets, scale in ((0,), 0.3), (_BESIDE, 0.05):
            each = np.stack([holidays.within(days - k * length, length) for k in offsets], 1)
            if offsets == _BESIDE and length <= 2:
                each[np.isin(days, holidays.days)] = -1
            sides = np.arange(len(offsets))
            any_one = np.where(each[..., 0] < 0, -1, sides)
            named = np.where(each < 0, -1, each + kinds * sides[:, None]).reshape(len(days), -1)
            for block in (
                Block("holidays", len(offsets), any_one, _ONE, scale),
                Block("holidays", len(offsets) * kinds, named, _ONE, scale, peaks=True),
            ):
                yield block
                yield block._replace(columns=np.where(weekend, block.columns, -1), scale=scale / 10)


def _cells(effect: str, cell: np.ndarray, size: int, scale: float, peaks: bool = False) -> Block:
    return Block(effect, size, np.asarray(cell, int)[:, None], _ONE, scale, peaks)


def _dense(effect: str, values: np.ndarray, scale: float) -> Block:
    columns = np.broadcast_to(np.arange(values.shape[1]), values.shape)
    return Block(effect, values.shape[1], columns, values, scale, smooth=True)


def _shape(effect: str, cycles: np.ndarray, steps: float) -> Iterator[Block]:
    """Harmonics of a cycle of so many `steps`, the higher ones smaller; and those between them."""
    harmonics = np.arange(1, np.clip((steps + 0.5) // 4, 1, _HARMONICS) + 1)
    for shift in 0.0, 0.5:
        angles = 2 * np.pi * np.outer(cycles % 2, harmonics + shift)
        waves = np.hstack([np.sin(angles), np.cos(angles)]) / np.tile(harmonics, 2) ** 1.5
        broad = np.tile(harmonics, 2) <= 2
        for part in [waves] if shift else [waves[:, broad], waves[:, ~broad]][: 2 - broad.all()]:
            yield _dense(effect, part, 1.0)._replace(placebo=shift > 0)
