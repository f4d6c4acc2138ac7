"""The distributions of the coming counts, by the first of three routes that serves each series.

1. The exact formula, where units descend independently: `exact`.
2. An average of tables over many states, while counts are small: `averaging`.
3. Paths from the rollout, smoothed into bins.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Int

from jinar.data import threads
from jinar.data.arguments import substream
from jinar.data.panel import as_slice
from jinar.engine import buckets, placement, scheduling
from jinar.forecasting import averaging, tables
from jinar.forecasting.averaging import Grid, Start, Step
from jinar.forecasting.cases import Cases
from jinar.forecasting.exact import inversion
from jinar.forecasting.exact.plan import Plan
from jinar.forecasting.histogram import Histogram
from jinar.forecasting.tables import Tables
from jinar.process import next_count

_HIGHEST_MEAN = 1e13
_HEAVIEST = 500_000  # the variance over the mean beyond which an exact tail costs a panel gigabytes
_EXACT_MEANS = 2**18  # in all, beyond which a wide step of a process with feedback is simulated

_SIZES = np.array([32, 64, 96, 128, 256, 512, 1024, 4096, 2**14, 2**16, 2**18])
_SURVIVORS = {64: 24, 96: 32, 128: 48, 256: 64}
"""Shorter tables for the survivors in a panel: among small counts the long tail is the arrivals'."""
_LARGEST_LAW, _LARGEST_MATRIX, _LARGEST_SUMS = 512, 4096, 2048  # beyond these, the next route
_PRODUCTS = 2**34  # that the exact forecast of a chain may take for one series
_CELLS, _DENSE_CELLS = 2**20, 2**26  # in one call
_DENSE_SERIES = 2**11  # from which an accelerator repays
_STATES, _PATHS = (2**13, 2**8), (2**16, 2**12)  # for a series alone, and for one of a panel
_FEWEST_PATHS, _DRAWS = 2**10, 2**22


class Prediction:
    """Those of the counts, or with `total` of their running sums.

    A series' entry of `numbers` varies the `seed` of its paths. It is refused if its mean passes
    its entry of `highest`. Without that there is one series, which gets more effort.
    """

    def __init__(
        self,
        cases: Cases,
        total: bool,
        seed: np.random.SeedSequence,
        numbers: Int[np.ndarray, " series"],
        highest: Float[np.ndarray, " series"] | None = None,
    ) -> None:
        self.cases, self.total, self.seed, self.numbers = cases, total, seed, numbers
        self.alone = highest is None
        self.highest = np.full(1, _HIGHEST_MEAN) if highest is None else highest
        self.result, self.left = Tables.empty(len(cases), cases.horizon), np.ones(len(cases), bool)
        self.moments = cases.moments(False)

    @scheduling.own_settings()
    def tables(self, exact: bool = True) -> Tables:
        """Without `exact` the first route is not tried."""
        if self.moments is not None:
            self._refuse_runaways(np.arange(len(self.left)), np.fmax.reduce(self.moments[0], 1))
        if exact and (planned := self.cases.plan()) is not None:
            self._exactly(*planned)
        if self.left.any() and self.cases.shown is None and self._suits_averaging:
            self._by_averaging()
        if self.left.any():
            self._by_paths()

        if self.moments is not None:
            mean, variance = self.cases.moments(True) if self.total else self.moments  # type: ignore[misc]
            made = np.isfinite(self.result.mean[:, 0]) & ~np.isnan(mean).any(axis=1)
            self.result.mean[made] = mean[made]
            known = np.flatnonzero(made & ~np.isnan(variance).any(axis=1))
            self.result.variance.update(zip(known.tolist(), variance[known], strict=True))
        return self.result

    def _refuse(self, series: int, reason: str) -> None:
        self.result.refuse(series, reason)
        self.left[series] = False

    def _refuse_runaways(self, series: np.ndarray, means: np.ndarray) -> None:
        """`means` has the highest of each of these `series`."""
        for k in np.flatnonzero(self.left[series] & (means > self.highest[series])):
            self._refuse(int(series[k]), f"{tables.runs_away(means[k])}; shorten the horizon")

    # The exact formula.

    def _exactly(self, plan: Plan, holds: Bool[np.ndarray, " series"]) -> None:
        cases = self.cases
        if self.moments is not None and not holds.any():
            return
        with np.errstate(all="ignore"):
            means = np.nan_to_num(plan.means(False), nan=np.inf, posinf=np.inf)
            mean, variance = plan.arrival_moments
            spread = np.nan_to_num(variance / mean, posinf=0.0).max(axis=1)
            highest, spread = cases.mixed(means).max(axis=1), cases.mixed(spread)
            reach = cases.mixed(means).sum(axis=1) if self.total else highest
        if self.moments is not None:  # such a process can be simulated at any size
            holds = holds & self._affordable(plan, highest)
        else:
            too_wide = reach > tables.MOST_CELLS / cases.horizon
            too_heavy = (spread > _HEAVIEST) & (not self.alone and cases.draws == 1)
            far = np.select([too_wide, too_heavy], [reach, spread], 0.0)
            for series in np.flatnonzero(self.left & holds & (far > 0)).tolist():
                self._refuse(series, tables.too_far(far[series]))
            self._refuse_runaways(np.flatnonzero(holds), highest[holds])
        if self.total and cases.shown is not None:
            return

        means = means.cumsum(axis=1) if self.total else means
        for group, pmf in _exact_pmfs(cases, plan, means, self.left & holds, self.total):
            self.result.groups.append((group, pmf))
            self.left[group] = False
        if cases.shown is not None:
            means = means * cases.shown[0, :, cases.skip :]
        done = ~self.left & ~np.isin(np.arange(len(cases)), list(self.result.refused))
        self.result.mean[done] = cases.mixed(means)[done]

    def _affordable(self, plan: Plan, highest: np.ndarray) -> Bool[np.ndarray, " series"]:
        """Whether each series' exact tables are worth their time, when paths could serve."""
        law = self.cases.structure.law
        only_arrivals = self.alone and len(plan) == plan.steps == 1 and not plan.carries[0]
        if only_arrivals and law is not None and next_count.is_pointwise(law.arrivals):
            return np.ones(1, bool)
        work = highest.sum() * plan.horizon * self.cases.draws
        return (highest <= inversion.WIDE_MEAN) | (work <= _EXACT_MEANS)

    # An average of tables.

    @property
    def _suits_averaging(self) -> bool:
        by_draw = any(values.shape[1] > 1 for values in self.cases.x.values())
        return not by_draw and (self.cases.structure.thinned < 2 or self.cases.structure.forgets)

    def _by_averaging(self) -> None:
        """Each series takes longer tables until they hold all its mass."""
        cases, left = self.cases, self.left.copy()
        rungs = np.searchsorted(_SIZES, self._reach())
        counts: dict[int, tuple[int, np.ndarray]] = {}
        while (left := left & self.left).any():
            rung = rungs[left].min()
            series = np.flatnonzero(left & (rungs == rung))
            if rung == len(_SIZES):
                source = next_count.source(cases.layout.example)
                for one in series.tolist():
                    self._refuse(one, tables.unbounded(source, _SIZES[-1]))
            elif (grid := self._grid(len(series), int(_SIZES[rung]), 0)) is None:
                left[series] = False
            else:
                for done, pmf in self._averaged(series, grid):
                    left[done] = False
                    if self.total:
                        counts |= {
                            k: (grid.size, p) for k, p in zip(done.tolist(), pmf, strict=True)
                        }
                    else:
                        self._keep(done, pmf, grid)
                rungs[series] += 1
        self._sum_up(counts)

    def _sum_up(self, counts: dict[int, tuple[int, np.ndarray]]) -> None:
        """The running sums, from each series' size of table and the pmfs of its counts."""
        wanted: dict[tuple[int, int], list[int]] = {}
        for one, (size, pmf) in counts.items():
            mean = pmf @ np.arange(pmf.shape[1])
            deviation = np.sqrt(np.maximum(pmf @ np.arange(pmf.shape[1]) ** 2 - mean**2, 0.0))
            reach = mean.sum() + 6 * np.hypot(np.linalg.norm(deviation), deviation.sum() / 3) + size
            wanted.setdefault((size, buckets.capacity(reach, 128, 2)), []).append(one)
        while wanted:
            size, sums = min(wanted)
            series = np.array(wanted.pop((size, sums)))
            if (grid := self._grid(len(series), size, sums)) is not None:
                for done, pmf in self._averaged(series, grid):
                    self._keep(done, pmf, grid)
                if (short := series[self.left[series]]).size:
                    wanted.setdefault((size, 2 * sums), []).extend(short)

    def _keep(self, series: np.ndarray, pmf: np.ndarray, grid: Grid) -> None:
        self.result.groups.append((series, pmf))
        self.result.mean[series], self.left[series] = _weighted(pmf, np.arange(pmf.shape[2])), False
        self.result.simulated[series] = not grid.enumerated and self.cases.steps > 1

    def _reach(self) -> Float[np.ndarray, " series"]:
        """A guess of the size of table that each series needs. It costs time, never accuracy."""
        if self.moments is None:
            ceiling = getattr(self.cases.layout.example, "_ceiling", None)
            return np.full(len(self.cases), 0 if ceiling is None else ceiling + 1)
        mean, variance = np.nan_to_num(self.moments, posinf=0.0).max(axis=2)
        return np.minimum(mean + 12 * np.sqrt(variance) + 18 * variance / (mean + 1e-9), _SIZES[-1])

    def _grid(self, series: int, size: int, sums: int) -> Grid | None:
        """For so many `series`; None if paths serve better."""
        cases, structure = self.cases, self.cases.structure
        # A state for each count serves a process that forgets all else, and any for two steps.
        suffices = structure.forgets or (cases.steps == 2 and size <= _LARGEST_LAW)
        products = cases.draws * size**2 * max(sums, 16) * cases.steps
        affordable = size <= _LARGEST_MATRIX and products <= _PRODUCTS
        enumerated = cases.steps > 1 and suffices and affordable

        # Past some size, a process that can be drawn without tables is quicker by paths.
        has_draw = cases.layout.example._defines("draw") and cases.steps > 1
        too_large = size > _LARGEST_LAW and (structure.law is not None or has_draw)
        if not enumerated and (too_large or sums > _LARGEST_SUMS):
            return None
        survivors = size // 2 if self.alone else _SURVIVORS.get(size, size // 2)
        dense = placement.accelerates(large=series >= _DENSE_SERIES)
        return Grid(size, sums, survivors * bool(structure.thinned), enumerated, dense)

    def _averaged(self, series: np.ndarray, grid: Grid) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield (series, their pmfs) for those whose mass the grid holds; refuse those that fail."""
        cases = self.cases.take(series)
        length = buckets.capacity(cases.steps, 16)
        starts = self._starts(cases, grid, length)
        shifts = np.random.default_rng(self.seed).random((length, 2))
        steps = Step(np.arange(length, dtype=np.int32), shifts, np.arange(length) >= cases.skip)
        if grid.dense:  # which takes every step that it is given
            steps = buckets.take(steps, np.s_[: buckets.rounded_up(cases.steps, 4)])
        width = max(grid.size, grid.sums)
        states = grid.size if grid.enumerated else starts.weights.shape[1]
        cells = width * max(length, states if grid.dense else states // 8)
        count = len(starts.weights)
        room = max((placement.cells_in_a_call(_DENSE_CELLS) if grid.dense else _CELLS) // cells, 1)
        room = min(room, buckets.capacity(count, 1, 4) if grid.dense or count == 1 else 32)

        def block(first: int) -> np.ndarray:
            scheduling.stop_if_abandoned()
            used = np.int32(min(room, count - first)), np.int32(cases.steps)
            chosen = buckets.take(starts, np.minimum(np.arange(first, first + room), count - 1))
            with placement.placed(large=grid.dense), placement.queued():
                pmfs = averaging.tables(cases.layout, grid, chosen, steps, used).block_until_ready()
            return np.ascontiguousarray(np.asarray(pmfs)[: used[0], : used[1]])  # frees the padding

        jobs = [(first,) for first in range(0, count, room)]
        blocks = scheduling.run(block, jobs)
        if grid.enumerated and cases.draws > 1:  # each draw has gone by itself
            blocks = iter([cases.mixed(np.concatenate(list(blocks)))])
        first = 0
        for pmf in blocks:
            chosen = series[first : (first := first + len(pmf))]
            held = as_slice(np.flatnonzero(self._holds(chosen, pmf, grid)))
            if len(chosen[held]):
                yield chosen[held], pmf[held, cases.skip :]

    def _holds(
        self, series: np.ndarray, pmf: np.ndarray, grid: Grid
    ) -> Bool[np.ndarray, " series"]:
        """Whether each of these pmfs has all its mass. Those that never will are refused."""
        source = next_count.source(self.cases.layout.example)
        mass = _weighted(pmf, np.ones(pmf.shape[2]))
        for one in series[~(mass < 1 + 1e-5).all(axis=1)].tolist():
            self._refuse(one, tables.not_a_pmf(source))
        if not grid.sums:
            self._refuse_runaways(series, _weighted(pmf, np.arange(pmf.shape[2])).max(axis=1))
            beyond = (1 - mass.min(axis=1)) * grid.size > self.highest[series]
            for one in series[beyond & self.left[series]].tolist():
                self._refuse(one, tables.unbounded(source, grid.size))
        return (np.abs(mass - 1) < tables.LEFT_OUT).all(axis=1) & self.left[series]

    def _starts(self, cases: Cases, grid: Grid, length: int) -> Start:
        """Their arrays have a first axis of series; or of series and draws, if those go apart."""
        x = {name: buckets.padded(values[:, 0], length, 1.0, 1) for name, values in cases.x.items()}
        if grid.enumerated:
            params, state = buckets.take(cases.rows()[:2], np.s_[:, None])
            x = {name: values.repeat(cases.draws, axis=0) for name, values in x.items()}
            return Start(params, state, np.ones((len(params), 1)), x)

        count = 1 if cases.steps == 1 else _STATES[not self.alone]
        count = max(min(count, _DRAWS * 64 // (grid.size * length)), min(count, _STATES[1]))
        if grid.survivors and count == _STATES[1]:  # each state is then four times the work
            count //= 4
        if cases.draws == 1:
            return Start(cases.params, cases.state, np.full((len(cases), count), 1 / count), x)
        owners = np.arange(buckets.capacity(max(count, cases.draws), 1, 2)) % cases.draws
        weights = np.tile((cases.weights / np.bincount(owners))[owners], (len(cases), 1))
        params, state = buckets.take((cases.params, cases.state), np.s_[:, owners])
        return Start(params, state, weights, x)

    # Paths.

    def _by_paths(self) -> None:
        cases, series = self.cases, np.flatnonzero(self.left)
        firsts: dict[int, np.ndarray] = {}
        if cases.skip == 0 and cases.horizon > 1 and (planned := cases.first_step().plan()):
            means = planned[0].means(False)
            highest = np.nan_to_num(means, nan=np.inf).reshape(len(cases), -1).max(axis=1)
            wanted = self.left & self._affordable(planned[0], highest * self.left)
            for done, pmf in _exact_pmfs(cases.first_step(), planned[0], means, wanted, False):
                firsts.update(zip(done.tolist(), pmf[:, 0], strict=True))
        count = int(np.clip(_DRAWS // cases.steps, _FEWEST_PATHS, _PATHS[not self.alone]))

        def binned(one: int) -> Tables | None:
            with self.result.trying(one):
                y = cases.take([one]).paths(count, substream(self.seed, int(self.numbers[one])))
                if (highest := y.mean(axis=0).max()) > self.highest[one] and self.moments is None:
                    raise ValueError(tables.runs_away(highest))
                y = y.cumsum(axis=1) if self.total else y
                steps, mean = list(map(Histogram.of_draws, y.T)), y.mean(axis=0)
                if (first := firsts.get(one)) is not None:
                    steps[0], mean[0] = Histogram.of_pmf(first), first @ np.arange(len(first))
                return Tables.of_histograms(steps, mean, True)
            return None

        parts = scheduling.run(binned, [(one,) for one in series.tolist()])
        for one, part in zip(series, parts, strict=True):
            if part is not None:
                self.result.put(np.array([one]), part)


def _weighted(pmf: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`pmf @ values`, on all cores if it is large."""
    return np.concatenate(threads.in_parts(lambda rows: pmf[rows] @ values, len(pmf), pmf.size))


def _exact_pmfs(
    cases: Cases, plan: Plan, means: np.ndarray, wanted: Bool[np.ndarray, " series"], total: bool
) -> Iterator[tuple[Int[np.ndarray, " series"], np.ndarray]]:
    """Yield (series, their pmfs) for those `wanted` whose every draw has a table."""
    if not wanted.any():
        return
    if cases.draws == 1 and cases.shown is None:
        yield from inversion.pmfs(plan, np.where(wanted[:, None], means, np.nan), total)
        return
    for series in np.flatnonzero(wanted).tolist():
        rows = np.s_[series * cases.draws : (series + 1) * cases.draws]
        shares = np.broadcast_to(cases.weights[:, None], (cases.draws, cases.horizon))
        shares = shares if cases.shown is None else shares * cases.shown[series, :, cases.skip :]
        summed, done = 1 - shares.sum(axis=0)[:, None].round(12), 0
        for draws, pmf in inversion.pmfs(plan.take(rows), means[rows], total):
            summed = tables.added(summed, np.einsum("dh,dhk->hk", shares[draws], pmf))
            done += len(draws)
        if done == cases.draws:
            yield np.array([series]), summed[None]
