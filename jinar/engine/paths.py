"""Batches of paths of any process, by the one rollout."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PyTree

from jinar.core.compilation import OPTIONS, as_one_kernel
from jinar.data.panel import Panel, as_slice
from jinar.engine import buckets, placement, scheduling
from jinar.fitting.layout import Layout
from jinar.fitting.structure import Structure
from jinar.kernels.draws import FAILED, Effort
from jinar.process import rollout, states
from jinar.process.rollout import BLOCK

_SIZES = 512, 2**13, 2**16, 2**21, 2**26  # of the tables after the first; past 2**16 only if shared
_MOST_PATHS, _CELLS, _DENSE_CELLS = 512, 2**19, 2**24  # in one call
_DENSE_PATHS = 2**14  # from which an accelerator repays
_TABLE_CELLS = 2**22
# The means up to which a table is worth making: for one draw, and for all.
_SINGLE_MEAN, _SHARED_MEAN = 25.0, 300.0
LARGEST = np.iinfo(np.int32).max


@dataclasses.dataclass(frozen=True, eq=False)
class Sampler:
    """Draws numbered paths. Path k is the same however many are drawn, and on any device.

    Every array has a first axis of paths, or of length 1; path k takes the row `owners[k]`, if
    that is given. A path is `n` values that open with its `start`, or that follow its `state`, or
    else that follow `burn_in` steps. One that is too large to draw stays at `cap`; without a cap,
    that is an error.
    """

    layout: Layout
    params: Float[np.ndarray, "paths d"]
    x: Mapping[str, Float[np.ndarray, "paths n ..."]]
    n: int
    start: Int[np.ndarray, "paths order"] | None = None
    state: PyTree = None
    burn_in: int = 0
    cap: int | None = None
    owners: Int[np.ndarray, " paths"] | None = None

    @classmethod
    def of(cls, process: Any, n: int, start: np.ndarray | None, x: Mapping[str, Any]) -> Self:
        """For `jinar.simulate`. `x` is from `states.checked_exog`."""
        if states.reads_time(process):
            x = {states.TIME: np.arange(n)[:, None] * 1.0, **x}
        layout = Layout.of(process, {name: rows.shape[1] for name, rows in x.items()})
        params, steps = np.asarray(layout.vector(process)), 0
        if start is None:
            first = layout.in_force(layout.values(params, buckets.take(x, 0)))
            steps = first._settled()[1] if first._defines("_settled") else first.burn_in
        if not steps < rollout.LONGEST_BURN_IN:
            raise ValueError(
                "this process is not stationary, or forgets its start too slowly, to start from a "
                "stationary law; give start="
            )
        return cls(layout, params[None], buckets.take(x, None), n, start, burn_in=int(steps))

    @classmethod
    def like(
        cls, layout: Layout, panel: Panel, series: int, params: np.ndarray, cap: int = LARGEST
    ) -> Self:
        """For series with the first values and the covariates of one of the panel's.

        Those values are the ones that the likelihood starts from; the median fills their gaps.
        """
        y, x = panel.counts(series), buckets.take(panel.covariates(series), None)
        first = y[: layout.example.order]
        start = np.where(first < 0, int(np.median(y[y >= 0])), first)
        return cls(layout, params, x, len(y), start[None], cap=cap)

    @property
    def batch_size(self) -> int:
        """The most paths that one call draws on a CPU."""
        return int(np.clip(_CELLS // self._length, 1, _MOST_PATHS))

    def draw(
        self, seed: np.random.SeedSequence, first: int, paths: int
    ) -> Int[np.ndarray, "paths n"]:
        """The paths numbered from `first` on, with the batches side by side on threads."""
        y, dense = np.empty((paths, self.n), np.int64), placement.accelerates(self._repays(paths))
        size = self._widest if dense else self.batch_size
        jobs = [(y[k : k + size], seed, first + k, dense) for k in range(0, paths, size)]
        list(scheduling.run(self._fill, jobs))
        return y

    def _repays(self, paths: int) -> bool:
        """Whether so many are worth an accelerator. From one table, a copy would cost more."""
        return min(paths, self._widest) >= _DENSE_PATHS and not self._shares_tables

    def _fill(
        self, y: Int[np.ndarray, "paths n"], seed: np.random.SeedSequence, first: int, dense: bool
    ) -> None:
        """Each path takes more effort until it is drawn, so most programs are never compiled."""

        def fill(part: np.ndarray, room: int, effort: Effort) -> None:
            scheduling.stop_if_abandoned()
            with placement.placed(large=effort.dense), placement.queued():
                drawn = self._drawn(seed, first + part, room, effort).block_until_ready()
            y[as_slice(part)] = np.asarray(drawn)[: len(part), : self.n]

        waiting = np.arange(len(y))
        for effort in self._efforts(dense):
            room = self._room(len(y), effort)
            parts = np.split(waiting, range(room, len(waiting), room))
            list(scheduling.run(fill, [(part, room, effort) for part in parts]))
            if not len(waiting := waiting[y[waiting, -1] == FAILED]):
                break
        if self.cap is not None:
            y[(y == FAILED) | (y > self.cap)] = self.cap
        elif len(waiting):
            raise ValueError(self._failure(effort))

    def _room(self, paths: int, effort: Effort) -> int:
        """The width of the program for so many. Among few short paths padding costs less than compiling."""
        most = self._widest if effort.dense else self.batch_size
        if not self._shares_tables:
            most = int(np.clip(_TABLE_CELLS // effort.sizes[0], 1, most))
        factor = 16 if self._length <= 1024 and not effort.dense else 2
        return min(buckets.capacity(paths, 1, factor), most)

    @property
    def _widest(self) -> int:
        """`batch_size` on an accelerator."""
        return max(_DENSE_CELLS // self._length, 1)

    @property
    def _length(self) -> int:
        return buckets.capacity(self.n, BLOCK, 2)

    @functools.cached_property
    def _shares_tables(self) -> bool:
        """Whether all paths and times draw their arrivals from one table."""
        structure = Structure.of(self.layout)
        constant = structure.law is not None and not any(
            structure.varying[bool(structure.n_lags) :]
        )
        return constant and len(self.params) == 1 and self.x.keys() <= {"alpha", "alpha_t"}

    def _efforts(self, dense: bool) -> Iterator[Effort]:
        """The first has no branch, and if `dense` no loop whose length depends on data."""
        example, law = self.layout.example, Structure.of(self.layout).law
        tabulated = _SHARED_MEAN if self._shares_tables else _SINGLE_MEAN
        yield Effort((64,), False, tabulated, dense)
        if self._shares_tables:
            yield Effort((2048,), False, tabulated)
        if example._defines("draw") or (law is not None and law.arrivals._has_sampler):
            yield Effort((2048,) if self._shares_tables else (64, 2048), True, tabulated)
            return
        for size in _SIZES[1:] if self._shares_tables else _SIZES[:3]:
            yield Effort((size,), True, tabulated)
            if size > (self.cap or np.inf):
                return

    def _failure(self, effort: Effort) -> str:
        if effort.sizes[-1] not in _SIZES:
            return "cannot simulate so many steps: the counts explode, or a value in their law leaves its range"
        return (
            f"cannot simulate this process: its probabilities are NaN, or do not sum to 1 within {effort.sizes[0]:,} "
            "counts; it explodes, or its log_pmf_table is not normalised"
        )

    def _drawn(
        self, seed: np.random.SeedSequence, numbers: np.ndarray, room: int, effort: Effort
    ) -> Int[Array, "room length"]:
        numbers, length = np.resize(numbers, room), self._length
        owners = numbers if self.owners is None else self.owners[numbers]
        params, x, *rest = jax.tree.map(
            lambda rows: rows if len(rows) == 1 else rows[owners],
            (self.params, dict(self.x), self.start, self.state),
        )
        given = params, {k: buckets.padded(rows, length, 1.0, 1) for k, rows in x.items()}, *rest
        size = None
        if self.start is not None and self.layout.example._defines("_first_state"):
            size = buckets.capacity(int(self.start.max()) + 1, 64, 2)
        blocks = -self.burn_in // BLOCK, -(-self.n // BLOCK)
        earliest = -buckets.capacity(-blocks[0], 1, 2) if blocks[0] else 0
        fixed = (earliest, blocks[1]) if effort.dense else None
        key = seed.generate_state(2)
        return _paths(self.layout, effort, length, size, fixed, key, numbers, given, blocks)[0]


def replicates(
    layout: Layout,
    panel: Panel,
    series: int,
    params: np.ndarray,
    stream: np.random.Generator,
    **changes: Any,
) -> Int[np.ndarray, "draws n"]:
    """A path like one of the panel's series for each row of `params`, with the counts capped.

    `changes` replace fields of its `Sampler`.
    """
    sampler = Sampler.like(layout, panel, series, params, cap_for(panel))
    seed = np.random.SeedSequence(stream.integers(2**63))
    return dataclasses.replace(sampler, **changes).draw(seed, 0, len(params))


def cap_for(panel: Panel) -> int:
    """The most that one step of a replicate draws. A prior's far tail would exhaust any table."""
    return buckets.capacity(16 * int(panel.largest.max()), 2**16)


@jax.jit(static_argnames=("layout", "effort", "length", "size", "fixed"), compiler_options=OPTIONS)
def _paths(
    layout: Layout, effort: Effort, length: int, size: int | None, fixed: Any, *arguments: Any
) -> Any:
    """`fixed` is the range of blocks, if the loop over them is to have a fixed length."""

    def batch(key: Array, numbers: Array, given: PyTree, blocks: Any) -> Array:
        def path(number: Array, params: Array, x: Any, start: Any, state: PyTree) -> Array:
            at = layout.in_time(params, x)
            its_key = jax.random.fold_in(jax.random.wrap_key_data(key, impl="threefry2x32"), number)
            if state is None:
                return rollout.path(at, its_key, length, start, effort, size, blocks, fixed)
            return rollout.rollout(at, state, its_key, length, effort, blocks, fixed)

        axes = jax.tree.map(lambda rows: None if len(rows) == 1 else 0, given)
        given = jax.tree.map(lambda rows: rows[0] if len(rows) == 1 else rows, given)
        return jax.vmap(path, (0, *axes))(numbers, *given).astype(jnp.int64)

    return as_one_kernel(batch, *arguments)
