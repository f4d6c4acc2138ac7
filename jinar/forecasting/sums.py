"""The future of sums over series, from draws in which the series move together."""

import dataclasses
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Int

from jinar.data.arguments import substream
from jinar.data.panel import Panel
from jinar.data.times import shown
from jinar.forecasting import joint
from jinar.forecasting.histogram import Histogram
from jinar.forecasting.sources import PanelSource
from jinar.forecasting.tables import Tables

_FEWEST_DRAWS, _MOST_DRAWS, _CELLS = 2**10, 2**15, 2**24


def paths(
    source: PanelSource, count: int, seed: np.random.SeedSequence
) -> Int[np.ndarray, "paths series steps"]:
    """Joint paths of all the series; 0 for one that has no forecast."""
    result = np.empty((count, len(source.panel), source.horizon), np.int64)
    stream = np.random.default_rng(seed)
    for rows, part, tables, scores in _scored(source, False, (source.horizon, count), stream):
        scores = part.persistence(tables)(scores, joint.linearity(tables))
        result[:, rows] = np.moveaxis(joint.counts_at(tables, scores), -1, 0)
    return result


@dataclasses.dataclass(frozen=True, eq=False)
class Sums:
    """A source whose series are sums: each series of `source` is a part of the sum `owners[s]`.

    Its `panel` holds the sums that are `kept`. All of them are simulated, once, so that any one
    has the same forecast alone as among the others.
    """

    source: PanelSource
    owners: Int[np.ndarray, " series"]
    panel: Panel
    kept: Int[np.ndarray, " sums"]
    made: dict[bool, list[Tables]] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(
        cls, source: "PanelSource | Sums", rows: np.ndarray, owners: np.ndarray, names: pd.Index
    ) -> Self:
        """The series `rows` of `source` added up by their `owners`, which have those `names`."""
        panel = _added_up(source.panel.take(rows), owners, names)
        if isinstance(source, Sums):
            places = pd.Index(source.kept[rows]).get_indexer(source.owners)
            source, rows, owners = (
                source.source,
                np.flatnonzero(places >= 0),
                owners[places[places >= 0]],
            )
        return cls(source.take(rows), owners, panel, np.arange(len(names)))

    @property
    def horizon(self) -> int:
        return self.source.horizon

    @property
    def assumption(self) -> str:
        return getattr(self.source, "assumption", "")

    def problem(self, series: int) -> None:
        """Every sum has a forecast."""

    def take(self, rows: np.ndarray) -> Self:
        return dataclasses.replace(self, panel=self.panel.take(rows), kept=self.kept[rows])

    def tables(self, total: bool) -> Tables:
        if total not in self.made:
            self.made[total] = self._simulated(total)
        result = Tables.empty(len(self.kept), self.horizon)
        for row, number in enumerate(self.kept.tolist()):
            result.put(np.array([row]), self.made[total][number])
        return result

    def paths(
        self, count: int, seed: np.random.SeedSequence
    ) -> Int[np.ndarray, "paths sums steps"]:
        rows = np.flatnonzero(np.isin(self.owners, self.kept))
        drawn = paths(self.source.take(rows), count, seed)
        return np.stack([drawn[:, self.owners[rows] == k].sum(axis=1) for k in self.kept], axis=1)

    def sample(self, series: int, paths: int, seed: np.random.SeedSequence) -> np.ndarray:
        return self.take(np.array([series])).paths(paths, seed)[:, 0]

    def _simulated(self, total: bool) -> list[Tables]:
        """Each series' draws are evenly spaced quantiles, in the order of its scores."""
        count = _CELLS // (len(self.owners) * self.horizon)
        count, shape = (
            int(np.clip(count, _FEWEST_DRAWS, _MOST_DRAWS)),
            (self.owners.max() + 1, self.horizon),
        )
        draws, means = np.zeros((*shape, count), np.int64), np.zeros(shape)
        stream = np.random.default_rng(substream(self.source.seed, 0))
        for rows, _, tables, scores in _scored(self.source, total, (count,), stream):
            quantiles = tables.quantiles(joint.strata(count)).astype(np.int64)
            ranks = scores.argsort().argsort()
            for owner, own, order, mean in zip(
                self.owners[rows], quantiles, ranks, tables.mean, strict=True
            ):
                draws[owner] += own[:, order]
                means[owner] += mean
        return [
            Tables.of_histograms(list(map(Histogram.of_draws, own)), mean, True)
            for own, mean in zip(draws, means, strict=True)
        ]


def _scored(
    source: PanelSource, total: bool, shape: tuple[int, ...], stream: np.random.Generator
) -> Iterator[tuple[np.ndarray, PanelSource, Tables, np.ndarray]]:
    """Yield parts of the panel: their rows, source and tables, and for each series scores of that
    `shape`. Only series that end at one time move together.
    """
    panel = source.panel
    ends = pd.factorize(_coming(panel, np.arange(len(panel)), 0))[0]
    for cohort in pd.Series(ends).groupby(ends).indices.values():
        many = len(cohort) > 1
        dependence = joint.Dependence.of(
            source.take(cohort).residuals() if many else np.zeros((1, 1))
        )
        common = dependence.common(stream, *shape)
        for some in joint.in_parts(len(cohort), source.horizon * shape[-1]):
            tables = (part := source.take(cohort[some])).tables(total)
            linear = joint.linearity(tables).mean(axis=1)
            yield cohort[some], part, tables, dependence.scores(some, common, linear, stream)


def named_rows(panel: Panel, keys: Iterable[Hashable] | None, forecast: np.ndarray) -> np.ndarray:
    """The rows of the series named by `keys`, or of all.

    `forecast` says for each series of the panel whether it has a forecast, as these must.
    """
    if isinstance(keys, str) or not isinstance(keys, Iterable | None):
        raise TypeError(f"series is a list of keys, not {keys!r}")
    if isinstance(keys, Mapping):
        raise TypeError("series is a list of keys; to add up groups, write sum(by=groups)")
    rows = (
        np.arange(len(panel)) if keys is None else np.array(list(map(panel.number_of, keys)), int)
    )
    if not len(rows) or len(np.unique(rows)) < len(rows):
        raise ValueError("series must name at least one series, and none twice")
    if not forecast[rows].all():
        raise ValueError(
            f"the series {panel.ids[rows].tolist()[forecast[rows].argmin()]!r} has no forecast; "
            "name those to add up, as in sum(series=[...])"
        )
    return rows


def groups_of(ids: pd.Index, by: Any) -> tuple[np.ndarray, pd.Index]:
    """The number of each series' group, and the groups' names in the order in which they come."""
    if isinstance(by, pd.Series) and not by.index.is_unique:
        if (mixed := by.groupby(by.index.to_flat_index()).nunique() > 1).any():
            raise ValueError(
                f"by puts the series {mixed.index[mixed].tolist()[0]!r} in more than one group"
            )
        by = by[~by.index.duplicated()]
    if not (isinstance(by, Mapping | pd.Series) or callable(by)):
        raise TypeError(
            f"by is a dict, a Series or a function from a series' name to its group, not {by!r}"
        )
    group_of = by if callable(by) else dict(by.items()).get
    owners, names = pd.factorize(pd.Series([group_of(key) for key in ids.tolist()], dtype=object))
    if (owners < 0).any():
        raise ValueError(
            f"by gives no group for the series {ids.tolist()[owners.argmin()]!r}; "
            "to leave series out, name the others with series=[...]"
        )
    return owners, pd.Index(names.tolist(), tupleize_cols=False)


def _coming(panel: Panel, rows: np.ndarray, step: int) -> pd.Index:
    return panel.labels_at(rows, (panel.lengths + panel.trail)[rows] + step)


def _added_up(panel: Panel, owners: np.ndarray, names: pd.Index) -> Panel:
    """The past sums, which are missing where a part is. The parts must share their coming times."""
    spans, every = panel.lengths + panel.trail, np.arange(len(panel))
    longest = pd.Series(spans).groupby(owners).idxmax().to_numpy()
    firsts = np.unique(owners, return_index=True)[1][owners]
    for step in 0, 1:
        times = _coming(panel, every, step)
        if (differs := np.asarray(times != times[firsts])).any():
            one, other, ids = firsts[differs.argmax()], differs.argmax(), panel.ids.tolist()
            raise ValueError(
                f"step {step + 1} is {shown(times, one)} for the series {ids[one]!r}, but "
                f"{shown(times, other)} for {ids[other]!r}; name series that end together, "
                "as in sum(series=[...])"
            )
    offsets = np.append(0, spans[longest].cumsum())
    sums = np.zeros(offsets[-1])
    for series, stop in enumerate(offsets[owners + 1].tolist()):
        counts = np.pad(panel.counts(series), (0, panel.trail[series]), constant_values=-1)
        sums[stop - len(counts) : stop] += np.where(counts < 0, np.nan, counts)
    values, trail = np.nan_to_num(sums, nan=-1).astype(np.int64), np.zeros(len(names), np.int64)
    return dataclasses.replace(
        panel.take(longest), values=values, offsets=offsets, ids=names, trail=trail
    )
