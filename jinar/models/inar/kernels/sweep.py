"""The order-1 likelihood of small counts, by a sweep down the transition matrix.

Row i + 1 of the matrix is (1 - alpha) times row i plus alpha times row i moved one count up,
and the derivatives of a row in alpha are differences along the rows above it. So a pair costs a
few products and no loop over survivors. The arithmetic is written out scalar by scalar, which
pays for laws with few parameters.
"""

import itertools
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jinar.core.derivatives import Jet
from jinar.core.numerics import entry
from jinar.models.inar.kernels.jets import Table
from jinar.models.inar.kernels.pairs import Pairs

MOST_PARAMETERS = 2


def log_likelihood(pairs: Pairs, alpha: Array, log_pmf: Jet) -> Jet:
    """As `pairs.log_likelihood`, for pairs in rising order of their previous count."""
    table = Table.of(log_pmf, pairs.last)
    d, width = table.dimension, table.channels.shape[1]
    cells = list(itertools.combinations_with_replacement(range(1 + d), 2))

    def next_row(state: Any) -> Any:
        # `row` is row max(i - 2, 0), flat, with two counts of zeros in front.
        index, i, row, totals = state
        last_step, step_before, units = alpha * (i >= 1), alpha * (i >= 2), i.astype(float)

        def add_pair(inner: Any) -> Any:
            index, (llf, gradient, hessian) = inner
            _, j, times = entry(pairs.table, index)
            window = lax.dynamic_slice(
                row, (j * width,), (3 * width,), allow_negative_indices=False
            )
            two_below, below, here = window[:width], window[width:-width], window[-width:]
            if_kept, if_lost = _mix(step_before, two_below, below), _mix(step_before, below, here)
            p, slope = _mix(last_step, if_kept, if_lost), units * (if_kept - if_lost)
            bend = units * (units - 1) * (two_below[0] - 2 * below[0] + here[0])

            first, inverse = [slope[0], *p[1 : 1 + d]], 1 / p[0]
            second = [p[a * d + b] if a else slope[b] if b else bend for a, b in cells]
            weight = times * inverse
            return index + 1, (
                llf + times * jnp.log(p[0]),
                [total + weight * part for total, part in zip(gradient, first, strict=True)],
                [
                    total + weight * (part - first[a] * (first[b] * inverse))
                    for total, part, (a, b) in zip(hessian, second, cells, strict=True)
                ],
            )

        index, totals = lax.while_loop(
            lambda inner: (inner[0] < pairs.last) & (entry(pairs.table, inner[0])[0] == i),
            add_pair,
            (index, totals),
        )
        row = jnp.pad(_mix(step_before, row[:-width], row[width:]), (width, 0))
        return index, i + 1, row, totals

    zero = jnp.zeros(())
    top = jnp.pad((jnp.exp(table.log)[:, None] * table.channels).ravel(), (2 * width, 0))
    start = pairs.first, jnp.int32(0), top, (zero, [zero] * (1 + d), [zero] * len(cells))
    llf, gradient, hessian = lax.while_loop(lambda s: s[0] < pairs.last, next_row, start)[-1]
    square = [
        [hessian[cells.index((min(a, b), max(a, b)))] for b in range(1 + d)] for a in range(1 + d)
    ]
    return Jet(llf, jnp.array(gradient), jnp.array(square))


def _mix(alpha: Array, kept: Array, lost: Array) -> Array:
    return alpha * kept + (1 - alpha) * lost
