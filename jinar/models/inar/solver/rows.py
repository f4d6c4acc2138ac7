"""A series' share of a table of transitions, and sums over it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jinar.core.compilation import unfused
from jinar.models.inar.kernels.terms import Axes, zeros


class Rows(NamedTuple):
    """`table[first:last]`. A row has the counts at the lags, the count, and a last entry: under
    covariates their row, and otherwise how often the transition occurs. A transition across a gap
    has its number of steps in front.
    """

    table: Any
    first: Any
    last: Any

    def total(self, function: Callable[[Array, Array], Any], tile: int, axes: Axes) -> Any:
        """The sum of `function(columns, inside)` over tiles of rows; both end in an axis of rows."""

        @jax.jit(inline=True)  # traced once, for the shapes and for the loop
        def one(number: Array) -> Any:
            rows = self.first + number * tile + jnp.arange(tile, dtype=jnp.int32)
            # Rows of zeros are quick, and so keep no others waiting.
            found = jnp.take(self.table, rows, axis=0, mode="clip").T * (rows < self.last)
            return function(found if tile == 1 else unfused(found, number), rows < self.last)

        def add(number: Array, total: Any) -> Any:
            return jax.tree.map(jnp.add, total, one(number))

        tiles = lax.pmax(-((self.first - self.last) // tile), axes)
        return lax.fori_loop(jnp.int32(0), tiles, add, zeros(jax.eval_shape(one, tiles)))
