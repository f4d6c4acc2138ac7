"""Tables of mixtures of `Law`: a probability for each count, or for wide ones a histogram."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jinar.core.compilation import OPTIONS, unfused
from jinar.engine import buckets
from jinar.forecasting.auto.law import Law
from jinar.forecasting.histogram import Histogram
from jinar.forecasting.tables import DENSE_SIZES, Tables

_SINGLE, _CELLS = 32, 2**14  # the first bins, which hold one count each; the bins in a call


def tabulated(shares: np.ndarray, laws: Law, bins: int) -> Tables:
    """Arrays are (parts of the mixture, series, steps)."""
    excess = laws.mean * laws.spread
    deviation = np.sqrt(laws.mean * (1 + excess))
    # Beyond this lies less than 1e-11, from the Poisson law to a geometric tail.
    reach = np.where(shares > 0, laws.mean + 7 * deviation + 25 * excess + 12, 0).max(axis=0)
    result, kinds = Tables.empty(*reach.shape), DENSE_SIZES.searchsorted(reach.max(axis=1))
    result.mean[:] = (shares * laws.expected).sum(axis=0)
    result.groups += _dense(shares, laws, kinds)
    if len(rows := np.flatnonzero(kinds == len(DENSE_SIZES))):
        shares, laws = _rows((shares, laws), rows)
        edges = _edges(shares, laws, reach[rows], bins)
        cells = jax.tree.map(lambda leaf: leaf.reshape(len(leaf), -1).T, (shares, laws))
        mass = buckets.in_blocks(_binned, (*cells, edges.reshape(-1, bins + 1)), _CELLS // bins)
        mass = mass.reshape(len(rows), -1, bins)
        for row, *steps in zip(rows.tolist(), edges, mass, strict=True):
            result.wide[row] = list(map(Histogram, *steps))
    return result


def _dense(shares: np.ndarray, laws: Law, kinds: np.ndarray) -> Iterator[Any]:
    """Rows and their pmfs, by P(k + 1) / P(k) = mean (1 + k spread) / ((1 + mean spread) (k + 1))."""
    for kind in np.unique(kinds[kinds < len(DENSE_SIZES)]).tolist():
        share, law = _rows((shares, laws), rows := np.flatnonzero(kinds == kind))
        excess, k = law.mean * law.spread, np.arange(DENSE_SIZES[kind] - 1)
        terms = np.empty((*share.shape, len(k) + 1))
        terms[..., 0] = share * law.chance * np.exp(-np.log1p(excess) / law.spread)
        terms[..., 1:] = (np.stack([law.mean, excess], -1) / (1 + excess[..., None])) @ (
            np.stack([np.ones_like(k), k]) / (k + 1)
        )
        np.cumprod(terms, axis=-1, out=terms)
        shifted = law.least[:, 0, 0] > 0
        pmf = terms[~shifted].sum(axis=0)
        pmf[..., 1:] += terms[shifted, ..., :-1].sum(axis=0)
        pmf[..., 0] += (share * (1 - law.chance)).sum(axis=0)
        yield rows, pmf


def _rows(tree: Any, rows: np.ndarray) -> Any:
    return jax.tree.map(lambda leaf: np.ascontiguousarray(leaf[:, rows]), tree)


def _edges(shares: np.ndarray, laws: Law, reach: np.ndarray, bins: int) -> np.ndarray:
    """0, 1, and then from the least likely count on, evenly spaced in their cube roots."""
    width = (1 + laws.mean * laws.spread) / (9 * laws.mean)
    lowest = laws.mean * np.maximum(1 - width - 8 * np.sqrt(width), 0) ** 3
    low = np.where(shares > 0, lowest, np.inf).min(axis=0).clip(2)[..., None] // 1
    numbers = np.arange(bins - 1)
    share = np.maximum(numbers - _SINGLE, 0) / (bins - 2 - _SINGLE)
    high = np.maximum(reach[..., None] - numbers[-1], low)
    edges = np.round((np.cbrt(low) + share * (np.cbrt(high) - np.cbrt(low))) ** 3) + numbers
    return np.concatenate([np.broadcast_to([0, 1], (*reach.shape, 2)), edges], -1).astype(np.int64)


@jax.jit(compiler_options=OPTIONS)
def _binned(cells: tuple[Array, Law, Array]) -> Array:
    """The mass between the edges, by the midpoint rule; a row for each series and step."""
    (shares, laws), edges = jax.tree.map(lambda leaf: leaf[..., None], cells[:2]), cells[2][:, None]
    logs = laws.log_pmf((edges[..., 1:] + edges[..., :-1] - 1) / 2) + jnp.log(jnp.diff(edges))
    zero, rest = jnp.split(unfused(logs, edges[0, 0, 0]), [1], axis=-1)
    mass = jnp.concatenate([jnp.exp(zero), jax.nn.softmax(rest) * -jnp.expm1(zero)], axis=-1)
    return (shares * mass).sum(axis=1)
