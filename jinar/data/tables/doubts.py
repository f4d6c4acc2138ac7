"""Series that look like something other than they were read as: logs of sales, running totals."""

from typing import NamedTuple

import numpy as np

from jinar.data.panel import Panel, ranges
from jinar.data.tables import cells
from jinar.data.tables.options import flag

_MOST_HIDDEN = 11  # publishers hide counts under 3, 5, 10 or 11
_RISES = 8  # nine values in no order rise so often once in 362,880 times


class _Tally(NamedTuple):
    """For each series or for all: how many are 0, the least count and the next; gaps, their runs, slots."""

    zeros: np.ndarray
    ones: np.ndarray
    twos: np.ndarray
    gaps: np.ndarray
    runs: np.ndarray
    slots: np.ndarray


def unwritten_zeros(
    panel: Panel, declared: np.ndarray, absent: bool, blank: str | None
) -> dict[int, str]:
    """The series whose gaps may be zeros; all of them, if the table as a whole lacks zeros.

    `declared` counts each series' gaps that are known to be such. Of the others some may be
    `absent` dates, and some may be cells that say `blank`.
    """
    if not (gaps := (panel.missing - declared).clip(0)).any():
        return {}
    values, gappy = panel.values, gaps > 0
    # Where zeros or small counts are left out, the least count that is written is a common one.
    least = int(values[values > 0].min(initial=_MOST_HIDDEN + 1))
    least = least if 1 < least <= _MOST_HIDDEN and (values == least + 1).any() else 1
    marks = (
        values == 0,
        values == least,
        values == least + 1,
        np.diff(values < 0, prepend=False) & (values < 0),
    )
    zeros, ones, twos, runs = (panel.reduce(np.add, own.astype(np.int32)) for own in marks)

    tally = _Tally(zeros, ones, twos, gaps, runs, panel.lengths)
    pooled = _Tally(zeros.sum(), *(own[gappy].sum() for own in tally[1:]))
    nought = blank in cells.NOUGHTS and not zeros.any() and np.isin(values, [1, 2]).any()
    if nought or _lack_zeros(pooled, 5, alone=least == 1):
        doubted = np.ones(len(panel), bool)
    else:
        doubted = _lack_zeros(tally, 5 + np.log(len(panel)), alone=False)

    kinds, ways = ["absent"] * absent, [flag("missing_dates", "zero")] * absent
    if blank is not None:
        kinds.append(repr(blank) if blank else "blank")
        ways.append(flag("zero", blank))
    what, advice = (
        " or ".join(kinds),
        f"if they stand for zeros, say so with {' and '.join(ways)}; ",
    )
    if least > 1 and blank is not None:
        advice += f"if they hide counts under {least}, with {flag('censored', True)}; "
    advice += f"or if they are unknown, with {flag('missing_dates', 'gap')}"
    if doubted.all():
        text = f"{gaps.sum():,} of {len(values):,} counts are {what}, and hardly any is 0; {advice}"
        return dict.fromkeys(range(len(panel)), text)
    return {
        k: f"{gaps[k]:,} counts{panel.of(k)} are {what}, and hardly any is 0; {advice}"
        for k in np.flatnonzero(doubted).tolist()
    }


def _lack_zeros(tally: _Tally, least: float, alone: bool) -> np.ndarray:
    """Whether `least` zeros are due, or the gaps are about as many as are due, or are frequent.

    Under any mixture of Poisson laws, P(0) is at least P(1)² / (2 P(2)), by Cauchy and Schwarz.
    Unless the counts are judged `alone`, other series have shown that zeros are written.
    """
    zeros, ones, twos, gaps, runs, slots = tally
    due = np.minimum(ones, ones * (ones - 1.0) / (2 * twos + 2))
    matter = gaps >= np.maximum(slots / 20, 2)
    small = (due >= least) & (alone | matter) | (alone & matter & (gaps <= 3 * due))
    # Orders may be large and seldom; but a season without reports is one long gap.
    frequent = (3 * gaps >= slots) & (runs >= np.maximum((slots - gaps) / 3.5, 4))
    inflated = (7 * gaps >= slots) & (ones >= 3) & (runs >= np.maximum((slots - gaps) / 10, 4))
    rare = (zeros == 0) | (20 + 5 * zeros <= np.minimum(gaps, due))
    return rare & (gaps > 0) & (small | inflated | frequent)


def running_totals(panel: Panel, called: bool) -> dict[int, str]:
    """The series that hardly ever fall; all of them, unless more of them do fall.

    Counts that are `called` cumulative are in doubt, however few.
    """
    advice = (
        f"may be running totals; read them as their differences with {flag('cumulative', True)}, "
        f"or as they are with {flag('cumulative', False)}"
    )
    if called:
        return dict.fromkeys(range(len(panel)), f"by their name, the counts {advice}")
    if not (rising := _may_rise(panel)).any() or _margins(panel, rising).max() < _RISES:
        return {}
    margins, long = np.zeros(len(panel)), panel.lengths - panel.missing > 1
    margins[long] = _margins(panel, long)
    advice = f"hardly ever fall, and {advice}"
    if margins.min() < 0:
        advice += f"; the others do fall, and {flag('column')} reads one alone"
    if np.sum(margins >= _RISES) >= np.sum(margins < 0):
        text = f"the counts{panel.of(int(margins.argmax()))} {advice}"
        return dict.fromkeys(range(len(panel)), text)
    doubted = np.flatnonzero(margins >= 2 * _RISES + np.log(len(panel))).tolist()
    return {k: f"the counts{panel.of(k)} {advice}" for k in doubted}


def _may_rise(panel: Panel) -> np.ndarray:
    """Small counts, or a few falls among the first, clear most series at little cost."""
    rising = (panel.lengths - panel.missing > _RISES) & (panel.largest >= _RISES - 1)
    width = min(24, len(panel.values))
    firsts = panel.offsets[:-1].clip(max=len(panel.values) - width)
    starts = np.lib.stride_tricks.sliding_window_view(panel.values, width)[firsts]
    falls = np.count_nonzero((starts[:, 1:] < starts[:, :-1]) & (starts[:, 1:] >= 0), axis=1)
    rising &= (falls < 3) | (panel.lengths < width)
    return rising


def _margins(panel: Panel, chosen: np.ndarray) -> np.ndarray:
    """By how many the rises of each chosen series outweigh its falls.

    A revision falls a little, and a total for the year to date starts again. A straight line is
    no sum of counts that vary.
    """
    values = panel.take(np.flatnonzero(chosen)).values
    values, lengths = values[values >= 0], (panel.lengths - panel.missing)[chosen] - 1
    firsts = np.cumsum(lengths) - lengths
    slots = ranges(firsts + np.arange(len(firsts)), lengths)
    steps = values[slots + 1] - values[slots]
    weights = np.where(steps < 0, np.where(-steps > values[slots + 1], -6, -12), steps > 0)
    origins, counted = np.repeat(slots[firsts], lengths), slots + 1
    slopes = np.repeat(np.add.reduceat(steps, firsts) / lengths, lengths)
    bent = np.abs(values[counted] - values[origins] - slopes * (counted - origins)) >= 1
    return np.add.reduceat(weights, firsts) * np.logical_or.reduceat(bent, firsts)
