"""The regressors of a model: their names, and their values at given times."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jinar.data.arguments import true_or_false, whole_number
from jinar.data.covariates.columns import Columns, Levels, with_dummies
from jinar.process.states import EXOG, TIME

NO_EXPOSURE = 1e-30
"""Stands for an exposure of 0, whose logarithm would spoil the derivatives."""

TARGETS = {"exog": "mu", "exog_alpha": "alpha", "exog_rho": "rho", "exposure": "exposure"}
"""The parameter that each argument acts on."""


@dataclasses.dataclass(frozen=True)
class Terms:
    """The regressors of a model.

    `supplied` has the names of the user's columns, by argument, and `levels` the levels of
    those that are categorical. The seasonal and trend terms are functions of t, which is 1 at
    the first slot of the input. With `at`, the process reads the time and `exog` itself.
    """

    supplied: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    season: float | None = None
    harmonics: int = 1
    trend: bool = False
    levels: Mapping[str, Levels] = dataclasses.field(default_factory=dict)
    at: bool = False

    @classmethod
    def of(cls, season: Any, harmonics: Any, trend: Any) -> "Terms":
        """The seasonal and trend terms that these arguments of a fit ask for, checked."""
        if season is not None and not (
            isinstance(season, int | float | np.number) and 2 <= float(season) < np.inf
        ):
            raise ValueError(
                f"season is the number of steps in a cycle, at least 2, not {season!r}"
            )
        season = None if season is None else float(season)
        trend = true_or_false("trend", trend)
        if season is None and harmonics != 1:
            raise ValueError("harmonics needs season")
        harmonics = whole_number("harmonics", harmonics, 1, int(season // 2) if season else 1)
        return cls({}, season, harmonics, trend)

    def __bool__(self) -> bool:
        return bool(self.supplied or self.season or self.trend or self.at)

    @property
    def names(self) -> dict[str, tuple[str, ...]]:
        """The regressors of each parameter that has any."""
        keys = (key for key in self.supplied if self.has_intercept(key))
        names = {TARGETS[key]: ("const", *self.coded(key)) for key in keys}
        if made := tuple(self._made(np.zeros(0))):
            names["mu"] = (*names.get("mu", ("const",)), *made)
        return names

    @property
    def widths(self) -> dict[str, int]:
        """The number of columns in each of the tables that `columns` makes."""
        widths = {name: len(names) for name, names in self.names.items()}
        for key in self.supplied:
            widths.setdefault(self.target(key), len(self.coded(key)))
        return widths | ({TIME: 1} if self.at else {})

    def target(self, key: str) -> str:
        """The name of the table that holds the user's argument `key`."""
        return EXOG if self.at and key == "exog" else TARGETS[key]

    def has_intercept(self, key: str) -> bool:
        return self.target(key) not in ("exposure", EXOG)

    def coded(self, key: str) -> tuple[str, ...]:
        """The user's columns, with a dummy such as `day[Tue]` for each level but the first."""
        return tuple(name for own in self._coded(key) for name in own)

    def blocks(self, target: str) -> list[np.ndarray]:
        """Which regressors of a parameter each of the user's columns became."""
        sizes = [
            len(own)
            for key in self.supplied
            if self.target(key) == target
            for own in self._coded(key)
        ]
        return np.split(1 + np.arange(sum(sizes)), np.cumsum(sizes)[:-1]) if sizes else []

    def _coded(self, key: str) -> list[list[str]]:
        levels = self.levels.get(key, {})
        return [
            [f"{name}[{level}]" for level in with_dummies(levels[name])]
            if name in levels
            else [name]
            for name in self.supplied[key]
        ]

    def reader(self, key: str) -> Columns:
        """A reader for more tables of the argument `key`, with the fit's columns and levels."""
        return Columns(key, self.supplied[key], self.levels.get(key, {}))

    def complaint(self, key: str, row: np.ndarray, place: str) -> str:
        """What is wrong with a row in which `unusable` found a value."""
        column = int(np.argmax(unusable(key, row)))
        name = np.repeat(self.supplied[key], list(map(len, self._coded(key))))[column]
        subject = "exposure" if key == "exposure" else f"{key} column {str(name)!r}"
        if np.isnan(row[column]):
            return f"{subject} is missing at {place}; it is needed at every step, gaps included"
        return f"{subject} is {row[column]:g} at {place}; it must be finite{' and not negative' * (key == 'exposure')}"

    def columns(self, tables: Mapping[str, np.ndarray], t: np.ndarray) -> dict[str, np.ndarray]:
        """The regressors by parameter, from the user's `tables` by argument, at times `t`."""
        const = [np.ones(len(t))]
        parts = {self.target(k): const * self.has_intercept(k) + [v] for k, v in tables.items()}
        if made := self._made(t):
            parts.setdefault("mu", const).extend(made.values())
        columns = {name: np.column_stack(part) for name, part in parts.items()}
        if "exposure" in columns:
            columns["exposure"][columns["exposure"] == 0] = NO_EXPOSURE
        return columns | ({TIME: t[:, None] - 1.0} if self.at else {})

    def _made(self, t: np.ndarray) -> dict[str, np.ndarray]:
        made = {}
        for harmonic in range(1, self.harmonics + 1) if self.season else ():
            assert self.season is not None
            angle = 2 * np.pi * harmonic * (t % self.season) / self.season
            if 2 * harmonic < self.season:  # at half the period the sine is always zero
                made[f"sin{harmonic}"] = np.sin(angle)
            made[f"cos{harmonic}"] = np.cos(angle)
        return made | ({"trend": t * 1.0} if self.trend else {})


def unusable(key: str, table: np.ndarray) -> np.ndarray:
    return ~np.isfinite(table) | ((table < 0) if key == "exposure" else False)
