"""The one layout in which a fit sees any series: a row for each count that the model explains.

`engine.counting` makes these tables on the host, where it merges equal rows. `Series.of` makes
them inside a program, for an accelerator and for `mle`.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jinar.core import loops
from jinar.core.compilation import unfused
from jinar.core.numerics import AnyArray, zeros
from jinar.kernels.survivors import WHOLE_SIZE
from jinar.kernels.terms import Bound

STEPS, WEIGHT, TIME, COUNT, LAGGED = range(5)
"""The columns of a table, as in `Rows`. There is one for each lag from LAGGED on."""


class Form(NamedTuple):
    """What is compiled into a fit, besides the model.

    A CPU takes one series after another, in loops that stop early. An accelerator waits at every
    turn of such a loop, so its form is `dense`: many series at once, and in nested sums fixed lengths.
    """

    size: int  # of tables; it exceeds every count
    tile: int  # the rows of a series that go side by side
    survivors: bool = True  # false if alpha is held at 0
    length: int = 0  # bounds that of a series, if its counts are needed in order
    missing: bool = False  # whether any count is
    dense: bool = False
    gaps: int = 0  # if dense, bounds how many are summed out; else whether any are
    longest: int = 0  # if dense, bounds the steps of one
    width: int = 1  # if dense, the series that take a step together

    @property
    def bound(self) -> Bound:
        """That of a sum over counts. Among large counts a sum that stops early saves too much."""
        return self.size if self.dense and self.size <= WHOLE_SIZE else None


class Rows(NamedTuple):
    """Some transitions."""

    steps: Int[Array, " rows"]  # since the last count: more than 1 across a gap
    weight: Int[Array, " rows"]  # how often the transition occurs; 0 for padding
    time: Int[Array, " rows"]  # of the count in its series, unless equal rows were merged
    count: Int[Array, " rows"]  # type: ignore[assignment]
    lagged: Int[Array, "lags rows"]  # the counts at the lags; after a gap, the last one seen

    @classmethod
    def of(cls, columns: Int[AnyArray, "columns rows"]) -> "Rows":
        return cls(columns[STEPS], columns[WEIGHT], columns[TIME], columns[COUNT], columns[LAGGED:])

    def windows(self, process: Any) -> Int[Array, "order ..."]:
        """The default state of a `process` before each row. It does not read between its lags."""
        lags = process._lags
        places = [lags.index(lag) if lag in lags else 0 for lag in range(process.order, 0, -1)]
        return jnp.stack([self.lagged[place] for place in places]).astype(int)


class Table(NamedTuple):
    """One series' rows, from `first` up to `last`. A tile of padding follows the last series."""

    columns: Int[AnyArray, "columns rows"]
    first: Any
    last: Any  # if it is an `int`, as `first` then is, loops over the rows have a fixed length

    def fold(self, step: Callable[[Any, Rows, Array], Any], start: Any, tile: int) -> Any:
        """Apply `step(total, rows, the first of their numbers)` to each tile in turn."""

        def one(number: Array, total: Any) -> Any:
            return step(total, self.tile(number, tile), self.first + number * tile)

        tiles = -((self.first - self.last) // tile)
        return loops.fori_loop(
            0, tiles if isinstance(tiles, int) else loops.most(tiles), one, start
        )

    def total(self, function: Callable[[Rows], Any], shapes: Any, tile: int) -> Any:
        """The sum over tiles of `function(rows)`, which has these `shapes`."""
        return self.fold(
            lambda a, rows, _: jax.tree.map(jnp.add, a, function(rows)), zeros(shapes), tile
        )

    def tile(self, number: Array, tile: int) -> Rows:
        """Beyond the series' last row these are zeros, which are quick and keep no others waiting."""
        first = jnp.int32(self.first + number * tile)
        columns = lax.dynamic_slice_in_dim(
            self.columns, first, tile, 1, allow_negative_indices=False
        )
        columns *= first + jnp.arange(tile, dtype=jnp.int32) < self.last
        return Rows.of(columns if tile == 1 else unfused(columns, first))


class Series(NamedTuple):
    """One series as a fit sees it."""

    direct: Table
    bridged: Table | None  # the transitions across gaps whose survivors are summed out
    x: Mapping[str, Float[Array, "rows k"]]  # the covariates, of this series and others
    first_x: Int[Array, ""]  # the row of those at the time 0
    # For a process whose state is more than its last counts:
    counts: Int[Array, " length"] | None  # negative where missing, and anything from `n` on
    modelled: Bool[Array, " length"] | None
    n: Int[Array, ""]

    @classmethod
    def of(
        cls,
        process: Any,
        form: Form,
        counts: Int[Array, " length"],
        scored: Bool[Array, " length"],
        x: Mapping[str, Array],
        first_x: Any = 0,
    ) -> "Series":
        """From counts that start with one that was seen; negative ones are missing or padding.

        Only those that are `scored` can be modelled. `process` is an example of the model's.
        """
        times, seen = jnp.arange(len(counts), dtype=jnp.int32), counts >= 0
        last_seen = jnp.roll(lax.cummax(times * seen) if form.missing else times, 1)
        lagged = jnp.stack([jnp.roll(counts, lag) for lag in process._lags])
        complete, modelled = (lagged >= 0).all(axis=0), seen & scored & (times >= process.order)
        if process._gap_rule in ("sum", "step"):
            lagged = jnp.where(lagged < 0, counts[last_seen], lagged)
        else:
            modelled &= complete
        columns = jnp.vstack([times - last_seen, modelled, times, counts, lagged]).astype(jnp.int32)

        def table(chosen: Array, bound: int, tile: int) -> Table:
            (places,) = jnp.nonzero(chosen, size=bound)
            rows = jnp.where(jnp.arange(bound) < chosen.sum(), columns[:, places], 0)
            last = bound if form.dense and form.longest else chosen.sum(dtype=jnp.int32)
            return Table(jnp.pad(rows, ((0, 0), (0, tile))), 0, last)

        across = modelled & ~complete & bool(form.gaps)
        direct = jnp.pad(columns * (modelled & ~across), ((0, 0), (0, form.tile)))
        bridged = table(across, form.gaps, 1) if form.gaps else None
        n = jnp.max(times * seen) + 1
        return cls(Table(direct, 0, len(counts)), bridged, x, first_x, counts, modelled, n)

    def merged(self) -> "Series":
        """With equal direct rows listed once, for a model that reads neither the time nor a state."""
        columns = self.direct.columns
        keys = jnp.vstack([columns[WEIGHT], columns[COUNT:]])
        keys, times = jnp.unique(keys, axis=1, return_counts=True, size=keys.shape[1])
        columns = columns.at[WEIGHT].set(keys[0] * times.astype(jnp.int32)).at[COUNT:].set(keys[1:])
        last = jnp.count_nonzero(times).astype(jnp.int32)
        return self._replace(direct=Table(columns.at[TIME].set(0), 0, last))

    def covariates(self, times: Int[Array, "..."]) -> dict[str, Float[Array, "k ..."]]:
        rows = self.first_x + times
        return {name: jnp.take(x, rows, axis=0, mode="clip").T for name, x in self.x.items()}
