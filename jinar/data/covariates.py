"""Covariates: lined up with a panel's slots, named, and extended into the future."""

import dataclasses
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jinar.data import calendar
from jinar.data.arguments import whole_number
from jinar.data.inputs import Source
from jinar.data.panel import Panel, ranges

TARGETS = {"exog": "mu", "exog_alpha": "alpha", "exog_rho": "rho", "exposure": "exposure"}
"""The parameter that each argument acts on."""


@dataclasses.dataclass(frozen=True)
class Terms:
    """The regressors of a model.

    `supplied` has the names of the user's columns, by argument. The seasonal and trend terms
    are functions of t, which is 1 at the first slot of the input.
    """

    supplied: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    season: float | None = None
    harmonics: int = 1
    trend: bool = False

    def __bool__(self) -> bool:
        return bool(self.supplied or self.season or self.trend)

    @property
    def names(self) -> dict[str, tuple[str, ...]]:
        """The regressors of each parameter that has any."""
        names = {
            TARGETS[key]: ("const", *own) for key, own in self.supplied.items() if key != "exposure"
        }
        if made := tuple(self._made(np.zeros(0))):
            names["mu"] = (*names.get("mu", ("const",)), *made)
        return names

    def columns(self, tables: Mapping[str, np.ndarray], t: np.ndarray) -> dict[str, np.ndarray]:
        """The regressors by parameter, from the user's `tables` by argument, at times `t`."""
        parts = {TARGETS[key]: [table] for key, table in tables.items()}
        if made := self._made(t):
            parts.setdefault("mu", []).extend(made.values())
        const = [np.ones(len(t))]
        return {
            name: np.column_stack(own if name == "exposure" else const + own)
            for name, own in parts.items()
        }

    def _made(self, t: np.ndarray) -> dict[str, np.ndarray]:
        made = {}
        for harmonic in range(1, self.harmonics + 1) if self.season else ():
            assert self.season is not None
            angle = 2 * np.pi * harmonic * (t % self.season) / self.season
            if 2 * harmonic < self.season:  # at half the period the sine is always zero
                made[f"sin{harmonic}"] = np.sin(angle)
            made[f"cos{harmonic}"] = np.cos(angle)
        return made | ({"trend": t * 1.0} if self.trend else {})


def attach(
    source: Source,
    supplied: Mapping[str, Any],
    season: Any,
    harmonics: Any,
    trend: Any,
    first_t: int = 1,
) -> tuple[Panel, Terms]:
    """The panel with its covariates, which are given by argument name and may be None."""
    if season is not None and not (
        isinstance(season, int | float | np.number) and 2 <= float(season) < np.inf
    ):
        raise ValueError(f"season is the number of steps in a cycle, at least 2, not {season!r}")
    season = None if season is None else float(season)
    if not isinstance(trend, bool | np.bool_):
        raise ValueError(f"trend is True or False, not {trend!r}")
    if season is None and harmonics != 1:
        raise ValueError("harmonics needs season")
    harmonics = whole_number("harmonics", harmonics, 1, int(season // 2) if season else 1)
    aligned = {
        key: _aligned(key, value, source) for key, value in supplied.items() if value is not None
    }
    terms = Terms(
        {key: names for key, (names, _, _) in aligned.items()}, season, harmonics, bool(trend)
    )
    panel, slots = source.panel, source.slots
    if not terms:
        return panel, terms
    for names in terms.names.values():
        if repeated := [name for name in names if names.count(name) > 1]:
            own = "; jinar adds the intercept itself" if repeated[0] == "const" else ""
            raise ValueError(f"two covariates are named {repeated[0]!r}{own}")

    if all(shared for _, _, shared in aligned.values()):
        t, rows = np.arange(slots.max()) + first_t, panel.lead
        tables = {key: table for key, (_, table, _) in aligned.items()}
    else:
        slot, rows = ranges(np.zeros_like(slots), slots), np.cumsum(slots) - slots + panel.lead
        t = slot + first_t
        tables = {
            key: table[slot] if shared else table for key, (_, table, shared) in aligned.items()
        }
    problems = dict(panel.problems)
    for key, table in tables.items():
        bad = unusable(key, table)
        bad_rows = np.append(np.flatnonzero(bad.any(axis=1)), len(table))
        first_bad = bad_rows[np.searchsorted(bad_rows, rows)]
        for series in np.flatnonzero(first_bad < rows + panel.lengths).tolist():
            row = first_bad[series]
            column = int(np.argmax(bad[row]))
            place = panel.place(series, row - rows[series])
            problems.setdefault(
                series, complaint(key, terms.supplied[key][column], table[row, column], place)
            )
    return dataclasses.replace(
        panel, columns=terms.columns(tables, t), rows=rows, problems=problems, first_t=first_t
    ), terms


def unusable(key: str, table: np.ndarray) -> np.ndarray:
    return ~np.isfinite(table) | ((table <= 0) if key == "exposure" else False)


def complaint(key: str, name: str, value: float, place: str) -> str:
    subject = "exposure" if key == "exposure" else f"{key} column {name!r}"
    if np.isnan(value):
        return f"{subject} is missing at {place}; it is needed at every step, gaps included"
    return f"{subject} is {value:g} at {place}; it must be {'positive and ' * (key == 'exposure')}finite"


def as_table(key: str, value: Any) -> tuple[tuple[str, ...], np.ndarray]:
    """The names and the numbers (rows, k) of an array, a series or a frame."""
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    if isinstance(value, pd.Series):
        frame = value.to_frame("x1" if value.name is None else value.name)
    elif isinstance(value, pd.DataFrame | Mapping):
        frame = pd.DataFrame(value)
    elif (array := np.asarray(value)).ndim in (1, 2):
        array = array[:, None] if array.ndim == 1 else array
        names = tuple(f"x{k + 1}" for k in range(array.shape[1]))
        if array.dtype.kind in "biuf":
            return names, array.astype(float)
        frame = pd.DataFrame(array, columns=names)
    else:
        raise ValueError(f"{key} must have a row for each time and a column for each covariate")
    for name, column in frame.infer_objects().items():
        if column.dtype.kind not in "biuf" and not all(
            isinstance(v, numbers.Real) for v in column.dropna()
        ):
            raise ValueError(
                f"{key} column {name!r} is not numeric; pandas.get_dummies can code categories"
            )
    return tuple(map(str, frame.columns)), frame.to_numpy(dtype=float, na_value=np.nan)


def _aligned(key: str, value: Any, source: Source) -> tuple[tuple[str, ...], np.ndarray, bool]:
    """Names, a row for each slot, and whether all series share those rows."""
    panel, frame = source.panel, source.long_frame
    if isinstance(value, str) or (
        isinstance(value, list | tuple) and value and isinstance(value[0], str)
    ):
        wanted = [value] if isinstance(value, str) else list(value)
        if absent := [name for name in wanted if frame is None or name not in frame.columns]:
            raise ValueError(
                f"{key} names the column {absent[0]!r}, which is not in a long frame of the data"
            )
        assert frame is not None
        value = frame[wanted]
    if len(panel) > 1 and frame is None and (own := per_series(key, value, panel)) is not None:
        parts = [_one_axis(key, part, source, series) for series, part in enumerate(own)]
        return (
            parts[0][0] if key != "exposure" else ("exposure",),
            np.concatenate([t for _, t in parts]),
            False,
        )
    if frame is None:
        names, table = _one_axis(key, value, source, None)
    else:
        names, table = as_table(key, value)
        if len(table) != len(frame) or not frame.index.equals(
            getattr(value, "index", frame.index) if hasattr(value, "iloc") else frame.index
        ):
            raise ValueError(
                f"{_subject(key, names)} does not line up with the rows of the long frame"
            )
        table = _spread(table, source.input_rows)
    if key == "exposure" and table.shape[1] != 1:
        raise ValueError(f"exposure must be one column, but has {table.shape[1]}")
    return names, table, frame is None


def per_series(key: str, value: Any, panel: Panel) -> list[Any] | None:
    """One entry for each series, if that is how `value` is laid out."""
    if isinstance(value, pd.DataFrame):
        if key != "exposure" or value.shape[1] == 1:
            return None
        if absent := [name for name in panel.ids if name not in value.columns]:
            raise ValueError(f"exposure has no column for the series {absent[0]!r}")
        return [value[name] for name in panel.ids]
    nested = isinstance(value, list | tuple) and len(value) > 0
    if (np.ndim(value[0]) + 1 if nested else np.ndim(value)) != (2 if key == "exposure" else 3):
        return None
    if len(value) != len(panel):
        raise ValueError(f"{key} has entries for {len(value)} series, but there are {len(panel)}")
    return list(value)


def _one_axis(
    key: str, value: Any, source: Source, series: int | None
) -> tuple[tuple[str, ...], np.ndarray]:
    """The table for one series, or for all if `series` is None."""
    names, table = as_table(key, value)
    slots, index = (
        int(source.slots.max() if series is None else source.slots[series]),
        source.labels,
    )
    if index is not None and isinstance(value, pd.Series | pd.DataFrame):
        own, wanted = calendar.as_times(value.index), calendar.as_times(index)
        unlabelled = (
            value.index.equals(pd.RangeIndex(len(index))) and source.panel.calendar.unit != "number"
        )
        if not unlabelled and not value.index.equals(index):
            if own is None or wanted is None or own.has_duplicates or not wanted.isin(own).all():
                raise ValueError(
                    f"{_subject(key, names)} is misaligned: its index does not cover that of the counts"
                )
            if source.input_rows is not None:
                wanted = source.panel.calendar.labels(source.panel.origins[0], 0, slots)
            return names, _spread(table, own.get_indexer(wanted))
    expected = slots if index is None else len(index)
    if len(table) == slots != expected:
        return names, table
    if len(table) != expected:
        raise ValueError(
            f"{_subject(key, names)} has {len(table)} rows, but the counts have {expected}"
        )
    return names, _spread(table, source.input_rows)


def _spread(table: np.ndarray, rows: np.ndarray | None) -> np.ndarray:
    return table if rows is None else np.where(rows[:, None] < 0, np.nan, table[rows])


def _subject(key: str, names: tuple[str, ...]) -> str:
    return key if key == "exposure" else f"{key} ({', '.join(map(repr, names))})"
