"""A series' share of a table of transitions, and sums over it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jinar.core.lanes import LANES, Form
from jinar.core.numerics import entry
from jinar.models.inar.kernels.terms import Axes, zeros

_ROWS = "rows"


class Rows(NamedTuple):
    """`table[first:last]`. A row has the counts at the lags, the count, and a last entry: under
    covariates their row, and otherwise how often the transition occurs. A transition across a gap
    has its number of steps in front.
    """

    table: Any
    first: Any
    last: Any

    def total(self, function: Callable[[Array, Axes], Any], form: Form) -> Any:
        """The sum over the rows of `function(row, the axes that it is mapped over)`."""
        if not form.lanes:
            own = jax.jit(lambda k: function(entry(self.table, k), ()), inline=True)
            return _sum(own, self.first, self.last)

        def one(k: Array) -> Any:
            # A row of zeros is quick, and so keeps no other row waiting.
            found = function(entry(self.table, k) * (k < self.last), (LANES, _ROWS))
            return jax.tree.map(lambda leaf: jnp.where(k < self.last, leaf, 0.0), found)

        @jax.jit(inline=True)
        def tile(number: Array) -> Any:
            rows = self.first + number * form.rows + jnp.arange(form.rows, dtype=jnp.int32)
            return jax.tree.map(lambda leaf: leaf.sum(0), jax.vmap(one, axis_name=_ROWS)(rows))

        return _sum(tile, jnp.int32(0), lax.pmax(-((self.first - self.last) // form.rows), LANES))


def _sum(function: Callable[[Array], Any], first: Array, stop: Array) -> Any:
    def add(k: Array, total: Any) -> Any:
        return jax.tree.map(jnp.add, total, function(k))

    return lax.fori_loop(first, stop, add, zeros(jax.eval_shape(function, first)))
