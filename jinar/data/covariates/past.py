"""Covariates for the slots of a panel. Labels decide; position serves only where there are none."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jinar.data.calendar import index_of
from jinar.data.closed import without_closed
from jinar.data.covariates.columns import Columns
from jinar.data.covariates.tables import CovariateTable, rows_at, split, tables_of
from jinar.data.covariates.terms import Terms, unusable
from jinar.data.frames import as_pandas
from jinar.data.panel import Panel, ranges
from jinar.data.source import InputRows, Source
from jinar.data.times import are_dated, shown, slot_of
from jinar.process.states import reads_time


def attach(
    source: Source,
    supplied: Mapping[str, Any],
    season: Any,
    harmonics: Any,
    trend: Any,
    pooled: bool = False,
    at_gaps: bool = True,
    model: Any = None,
) -> tuple[Panel, Terms]:
    """The panel with its covariates, which are given by argument name and may be None.

    Where parameters are `pooled`, t counts from the earliest slot of all series. Unless
    covariates are needed `at_gaps`, one that is missing beside a missing count takes its mean.
    """
    # Closed times stay where the calendar's effects or the covariates tell of them.
    if at_gaps and all(value is None for value in supplied.values()):
        source = without_closed(source)
    season = season_in_steps(season, source.panel)
    terms = dataclasses.replace(Terms.of(season, harmonics, trend), at=reads_time(model))
    first_t = _common_times(source.panel) if pooled and terms else 1
    readers = {key: Columns(key) for key, value in supplied.items() if value is not None}
    return _attached(source, supplied, readers, terms, first_t, at_gaps)


def attach_as(
    terms: Terms,
    source: Source,
    supplied: Mapping[str, Any],
    first_t: int = 1,
    at_gaps: bool = True,
) -> Panel:
    """The panel with the covariates of a fitted model, whose `terms` fix columns and levels."""
    readers = {key: terms.reader(key) for key in terms.supplied}
    return _attached(source, supplied, readers, terms, first_t, at_gaps)[0]


def require_same(terms: Terms, supplied: Mapping[str, Any]) -> None:
    """New data must come with the arguments that the fit had."""
    for key, value in supplied.items():
        if (value is None) == (key in terms.supplied):
            raise ValueError(
                f"the model was fitted {'with' if value is None else 'without'} {key}; the new data must match"
            )


def season_in_steps(season: Any, panel: Panel) -> Any:
    """A week has six steps where Sundays are closed, though it is given as seven days."""
    first, *others = (own.steps_in(season) for own in panel.calendars)
    if any(own is not first and own != first for own in others):
        raise ValueError(
            f"a season of {season} has no one length in series that are closed at different times; "
            "fit those of each calendar on their own, or use fit_auto"
        )
    return first


def _common_times(panel: Panel) -> np.ndarray:
    """The t of each series' first slot."""
    slots: dict[tuple[Any, Any], int | None] = {}
    keys = panel.axes()
    for series, (steps, origin) in enumerate(keys):
        if (steps, origin) not in slots:
            slots[steps, origin] = slot_of(index_of([origin]), *keys[0])
        if slots[steps, origin] is None or str(steps) != str(keys[0][0]):
            one, other = panel.ids[[0, series]].tolist()
            raise ValueError(
                f"a season or trend that is pooled needs one calendar, but the series {one!r} has a "
                f"count {keys[0][0]} from {keys[0][1]}, and {other!r} {steps} from {origin}"
            )
    found = np.array([slots[key] for key in keys])
    return 1 + found - found.min()


def _attached(
    source: Source,
    supplied: Mapping[str, Any],
    readers: Mapping[str, Columns],
    terms: Terms,
    first_t: int | np.ndarray,
    at_gaps: bool,
) -> tuple[Panel, Terms]:
    panel, slots = source.panel, source.slots
    tables, shared, levels = {}, {}, {}
    for key, columns in readers.items():
        values, shared[key] = _aligned(supplied[key], columns, source)
        tables[key], levels[key] = columns.coded(values)
    terms = dataclasses.replace(
        terms,
        supplied={key: columns.names or () for key, columns in readers.items()},
        levels={key: own for key, own in levels.items() if own},
    )
    if not terms:
        return panel, terms
    for names in terms.names.values():
        if repeated := [name for name in names if names.count(name) > 1]:
            own = "; jinar adds the intercept itself" if repeated[0] == "const" else ""
            raise ValueError(f"two covariates are named {repeated[0]!r}{own}")

    filled = [] if at_gaps else [key for key, table in tables.items() if np.isnan(table).any()]
    if all(shared.values()) and np.ptp(first_t) == 0 and not filled:
        t, rows = np.arange(slots.max()) + np.min(first_t), panel.lead
    else:
        slot, rows = ranges(np.zeros_like(slots), slots), np.cumsum(slots) - slots + panel.lead
        t = ranges(first_t + np.zeros_like(slots), slots)
        tables = {key: table[slot] if shared[key] else table for key, table in tables.items()}
    for key in filled:
        tables[key] = _filled(tables[key], ranges(rows, panel.lengths)[panel.values >= 0])
    problems = dict(panel.problems)
    for key, table in tables.items():
        _refuse_counts(key, table, rows, panel)
    for key, table in tables.items():
        bad_rows = np.append(np.flatnonzero(unusable(key, table).any(axis=1)), len(table))
        first_bad = bad_rows[np.searchsorted(bad_rows, np.minimum(rows, len(table)))]
        for series in np.flatnonzero(first_bad < rows + panel.lengths).tolist():
            position = first_bad[series] - rows[series]
            text = terms.complaint(key, table[first_bad[series]], panel.place(series, position))
            problems.setdefault(series, text + _CLOSED * _is_gap(panel, series, position))
    return dataclasses.replace(
        panel, columns=terms.columns(tables, t), rows=rows, problems=problems, first_t=first_t
    ), terms


def _refuse_counts(key: str, table: np.ndarray, rows: np.ndarray, panel: Panel) -> None:
    """A covariate that is the counts would explain them, and tell each one before it is forecast."""
    for series in np.array([panel.lengths.argmax()]), np.arange(len(panel)):  # one clears most
        values = panel.values[ranges(panel.offsets[series], panel.lengths[series])]
        own, values = (
            table[ranges(rows[series], panel.lengths[series])][values >= 0],
            values[values >= 0],
        )
        if not (own == values[:, None]).all(axis=0).any():
            return
    if not panel.constant.all():
        raise ValueError(f"{key} holds the counts themselves, which cannot be their own covariate")


def _filled(table: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """The table with each column's mean in its blanks, except in the `needed` rows."""
    blank, known = np.isnan(table), np.isfinite(table)
    blank[needed] = False
    return np.where(blank, table.sum(axis=0, where=known) / known.sum(axis=0).clip(1), table)


_CLOSED = "; if it is no step, as a holiday may be, give the index a freq that skips it"


def _is_gap(panel: Panel, series: int, position: int) -> bool:
    return bool(panel.counts(series)[position] < 0) and panel.calendar(series).unit != "number"


def _aligned(value: Any, columns: Columns, source: Source) -> tuple[np.ndarray, bool]:
    """A row for each slot, and whether all series share those rows."""
    panel, frame, slots = source.panel, source.frame, source.slots
    if (names := _names(value, source)) is not None:
        if frame is not None and isinstance(source.rows, InputRows):
            named = columns.of_frame(_named(frame, names, columns.key))
            return _taken(named, source.rows.of_slots), False
        members = zip(source.members or [None], source.rows_of_each(), slots, strict=False)
        parts = [
            _taken(columns.of_frame(_named(as_pandas(own), names, columns.key)), rows.of_slots)
            for own, rows, size in members
            if size or not slots.any()
        ]
        return np.concatenate(parts), False

    stacked = type(value) is np.ndarray and value.ndim == 3
    rows = source.rows if isinstance(source.rows, InputRows) and frame is None else None
    if stacked and rows and rows.at is None and value.shape[:2] == (len(panel), rows.size):
        return columns.of_array(value.reshape(-1, value.shape[2])), False
    wanted = np.flatnonzero(slots > 0) if slots.any() else np.zeros(1, int)
    tables = tables_of(value, columns, panel, wanted)
    if isinstance(tables, list):
        return _for_each(tables, columns, source, wanted), False
    table = tables
    if table.values.ndim == 0:
        return np.full((slots.max(), 1), table.values), True
    if table.ids is None and (rows := _shared(table, columns, source, wanted)) is not None:
        found = _matched(table, columns, source, np.array([slots.argmax()]), rows)
        if found.min(initial=0) < 0:
            _require(found[ranges(panel.lead, panel.lengths)], table, columns, panel)
        return _taken(table.values, found), True
    by_time = None
    if frame is not None and isinstance(source.rows, InputRows):
        by_time = _matched(table, columns, source, wanted, source.rows)
    elif table.firm and not any(
        own.unlabelled or own.times is None for own in _distinct(source, wanted)
    ):
        by_time = rows_at(table, columns, panel, wanted, -panel.lead[wanted], slots[wanted])
    if by_time is None:
        tables = [table] * len(wanted) if table.ids is None else split(table, wanted)
        return _for_each(tables, columns, source, wanted), False
    firsts = np.cumsum(slots) - slots + panel.lead
    _require(by_time[ranges(firsts, panel.lengths)], table, columns, panel)
    return _taken(table.values, by_time), False


def _names(value: Any, source: Source) -> list[str] | None:
    """The names of columns, if that is what `value` is; a long list of text is a covariate."""
    if isinstance(value, str):
        return [value]
    if not isinstance(value, list | tuple | pd.Index) or not len(value):
        return None
    covariate = len(value) >= source.slots.max() > len(set(map(str, value)))
    return list(value) if isinstance(value[0], str) and not covariate else None


def _named(frame: Any, names: list[str], key: str) -> pd.DataFrame:
    if absent := [name for name in names if name not in getattr(frame, "columns", ())]:
        raise ValueError(
            f"{key} names the column {absent[0]!r}, which is not in a long frame of the data"
        )
    return frame[names]


def _distinct(source: Source, wanted: np.ndarray) -> list[InputRows]:
    rows = source.rows
    return [rows] if isinstance(rows, InputRows) else [rows[series] for series in wanted.tolist()]


def _shared(
    table: CovariateTable, columns: Columns, source: Source, wanted: np.ndarray
) -> InputRows | None:
    """Rows that serve every series, if they all take the same rows of this table."""
    if isinstance(source.rows, InputRows):
        return source.rows if source.frame is None else None
    longest, starts = source.rows[source.slots.argmax()], source.panel.origins[wanted].unique()
    if len(starts) == 1 and all(_agree(own, longest) for own in _distinct(source, wanted)):
        return longest
    if table.labels is not None and not (table.unlabelled and are_dated(starts)):
        return None
    if len(starts) > 1:
        raise ValueError(
            f"the series start at different times, such as {shown(starts, 0)} and "
            f"{shown(starts, 1)}, so {columns} needs those labels, or a table for each series"
        )
    return InputRows(int(source.slots.max()))


def _agree(one: InputRows, other: InputRows) -> bool:
    if one.unlabelled and other.unlabelled:
        return True
    return np.array_equal(one.of_slots, other.of_slots) and all(
        a is b or (a is not None and a.equals(b)) for a, b in zip(one[2:], other[2:], strict=True)
    )


def _for_each(
    tables: list[CovariateTable], columns: Columns, source: Source, wanted: np.ndarray
) -> np.ndarray:
    panel, each, parts = source.panel, source.rows_of_each(), []
    for series, table in zip(wanted.tolist(), tables, strict=True):
        if table.values.ndim == 0:
            parts.append(np.full((source.slots[series], 1), table.values))
            continue
        found = _matched(table, columns, source, np.array([series]), each[series])
        if found.min(initial=0) < 0:
            own = found[panel.lead[series] :][: panel.lengths[series]]
            _require(own, table, columns, panel, series)
        parts.append(_taken(table.values, found))
    return np.concatenate(parts)


def _matched(
    table: CovariateTable, columns: Columns, source: Source, series: np.ndarray, rows: InputRows
) -> np.ndarray:
    """The table's row for each slot of these series, which came from `rows`; -1 if it has none."""
    size = len(table.values)
    labelled = table.labels is not None and (rows.labels is not None or rows.times is not None)
    if labelled and (found := _by_label(table, columns, source, series, rows)) is not None:
        return found
    if table.firm and table.times is not None and not table.times.is_monotonic_increasing:
        raise ValueError(
            f"the counts have no times, and the rows of {columns} are not in the order of theirs; "
            "give the counts their times, or sort the covariates as the counts are and drop their times"
        )
    if size == rows.size:
        return rows.of_slots
    if len(series) == 1 and size == source.slots[series[0]]:
        return np.arange(size)
    raise ValueError(f"{columns} has {size} rows, but the counts have {rows.size}")


def _by_label(
    table: CovariateTable, columns: Columns, source: Source, series: np.ndarray, rows: InputRows
) -> np.ndarray | None:
    """As `_matched`, by labels; None if one side has only an index that counts its rows."""
    assert table.labels is not None
    panel, timed = source.panel, table.times is not None and rows.times is not None
    if table.ids is None and rows.times is not None and rows.times.equals(table.times):
        return rows.of_slots
    # An index from 0 beside as many shuffled rows may have been reset, or may not.
    doubtful = table.unlabelled and len(table.values) == rows.size and rows.times is not None
    if rows.labels is not None and not table.firm:
        if table.labels.equals(rows.labels):
            return rows.of_slots
        if rows.times is None and table.unlabelled and rows.labels.has_duplicates:
            return None  # pieces were joined, and each counts from 0
        if table.labels.is_unique and not doubtful:
            own = table.labels.get_indexer(rows.labels)
            if own.min() >= 0:
                return np.append(own, -1)[rows.of_slots]
    doubtful &= rows.labels is not None
    if table.unlabelled and not doubtful and rows.times is not None and are_dated(rows.times):
        return None
    if timed and not doubtful:
        found = rows_at(table, columns, panel, series, -panel.lead[series], source.slots[series])
        if found is not None:
            return found
    if rows.unlabelled and table.firm and table.ids is None:
        return None
    own = rows.times if rows.labels is None or (table.firm and timed) else rows.labels
    raise ValueError(
        f"{columns} is misaligned: its labels, such as {_first(table)}, do not cover those of "
        f"the counts, such as {shown(own, 0)}"
    )


def _first(table: CovariateTable) -> str:
    labels = table.labels if table.times is None else table.times
    return shown(labels, 0) if len(table.values) else "none"


def _require(
    found: np.ndarray,
    table: CovariateTable,
    columns: Columns,
    panel: Panel,
    series: int | None = None,
) -> None:
    """Refuse a count without covariates. `found` has each value's row of the table, or -1."""
    span = slice(0, None) if series is None else panel.span(series)
    if (absent := (found < 0) & (panel.values[span] >= 0)).any():
        value = span.start + int(absent.argmax())
        series = int(np.searchsorted(panel.offsets, value, "right")) - 1
        position = value - panel.offsets[series]
        raise ValueError(
            f"{columns} is misaligned: it has no row for "
            f"{shown(panel.labels(series, position, position + 1), 0)}{panel.of(series)}; "
            f"its first is for {_first(table)}"
        )


def _taken(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    if rows.min(initial=0) >= 0:
        return values[rows]
    return np.concatenate([values, np.full((1, values.shape[1]), np.nan)])[rows]
