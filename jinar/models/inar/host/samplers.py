"""Two ways to draw the paths of an INAR process. Which is used depends on the process alone."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jinar.engine import arrivals, streams
from jinar.engine.paths import Sampler, rows_from
from jinar.innovations import Innovation
from jinar.models.inar.kernels import draws, matrix
from jinar.models.inar.process import INAR

_TABLE_SIZES = 64, 256, 1024
_LONGEST_BURN_IN = 2**24


def sampler_for(process: INAR, n: int, start: np.ndarray | None) -> Sampler:
    """`start` is (1 or paths, order); None starts from the stationary law."""
    alpha = np.atleast_1d(np.asarray(process.alpha, float))
    law = jax.tree.map(lambda leaf: np.array(leaf, float), process.innovation)
    if start is None and alpha.sum() >= 1:
        raise ValueError(
            "this process is not stationary, as alpha sums to 1; give it a value to start from"
        )
    if process.order == 1 and alpha[0] < 1 and (table := TableSampler.of(alpha[0], law, n, start)):
        return table
    burn_in = 0
    if start is None:
        start, burn_in = (
            np.zeros((1, process.order), np.int64),
            _burn_in(alpha.sum(), process.order, law),
        )
    laws = jax.tree.map(lambda leaf: leaf[None], law)
    multinomial = process.thinning == "multinomial"
    return ThinningSampler(tuple(process.lags), alpha[None], laws, start, n, burn_in, multinomial)


@dataclasses.dataclass(frozen=True)
class TableSampler:
    """Order 1 with small counts: one look-up in a table of transition CDFs for each step."""

    cdf: np.ndarray  # the last row is the stationary law's
    guide: np.ndarray
    n: int
    start: np.ndarray | None

    @classmethod
    def of(
        cls, alpha: float, law: Innovation, n: int, start: np.ndarray | None
    ) -> "TableSampler | None":
        """None if no table is wide enough for the paths never to leave it."""
        # A path is at most its start plus a stationary path.
        headroom = 8 + (0 if start is None else int(start.max()))
        doublings = math.ceil(math.log2(1 - 50 / math.log(max(alpha, 1e-300))))
        for size in _TABLE_SIZES:
            if size <= headroom:
                continue
            rows = np.asarray(_transition_rows(alpha, law, doublings, size))
            if (
                abs(rows[-1].sum() - 1) < 1e-9
                and rows[-1, -headroom:].sum() < arrivals.NEGLIGIBLE / 100
            ):
                cdf = np.cumsum(rows, axis=1) + (np.arange(size) == size - 1) * 1e-300
                cdf /= cdf[:, -1:]
                edges = np.arange(draws.GUIDE_BINS) / draws.GUIDE_BINS
                guide = np.array([np.searchsorted(row, edges, "right") for row in cdf], np.int32)
                return cls(cdf, guide, n, start)
        return None

    @property
    def lanes(self) -> int:
        return streams.batch_shape(self.n)[0]

    def draw(self, seed: np.random.SeedSequence, first: int, paths: int) -> np.ndarray:
        u = streams.uniforms(seed, 0, first, paths, streams.batch_shape(self.n))
        rows = np.full(self.lanes, len(self.cdf) - 1, np.int32)
        if self.start is not None:
            rows[:paths] = rows_from(self.start, first, paths)[:, 0]
        y = np.asarray(
            draws.walk_table(self.cdf, self.guide, rows, u, np.int32(paths), np.int32(self.n))[0]
        )
        if self.start is None:
            return y[:paths, : self.n]
        return np.column_stack([rows[:paths], y[:paths, : self.n - 1]])


@dataclasses.dataclass(frozen=True)
class ThinningSampler:
    """Any process: draw the arrivals, then thin each count.

    `alpha` (times, lags) and the leaves of `laws` have one row, or one for each time.
    """

    lags: tuple[int, ...]
    alpha: np.ndarray
    laws: Innovation
    history: np.ndarray  # (1 or paths, order)
    n: int
    burn_in: int = 0
    multinomial: bool = False

    @property
    def lanes(self) -> int:
        return streams.batch_shape(self._length)[0]

    @property
    def _length(self) -> int:
        return max(self.burn_in + self.n, self.lags[-1])

    def draw(self, seed: np.random.SeedSequence, first: int, paths: int) -> np.ndarray:
        n, shape = self._length, streams.batch_shape(self._length)
        u = streams.uniforms(seed, 0, first, paths, (paths, n))
        y = np.zeros(shape, np.int64)
        if len(jax.tree.leaves(self.laws)[0]) == 1:
            y[:paths, :n] = arrivals.quantiles(self.laws, u.reshape(1, -1)).reshape(u.shape)
        else:
            y[:paths, :n] = arrivals.quantiles(self.laws, u.T).T
        y[:paths, : self.lags[-1]] = rows_from(self.history, first, paths)
        alpha = (
            self.alpha if len(self.alpha) == 1 else np.pad(self.alpha, ((0, shape[1] - n), (0, 0)))
        )
        u = streams.uniforms(seed, 1, first, paths, (*shape, len(self.lags)))
        y, _ = draws.add_survivors(
            self.lags, self.multinomial, alpha[None], y, u, np.int32(paths), np.int32(n)
        )
        return np.asarray(y)[:paths, self.burn_in : self.burn_in + self.n]


@jax.jit(static_argnames="size")
def _transition_rows(alpha: Array, law: Innovation, doublings: Array, size: int) -> Array:
    pmf = law.pmf(size)
    return jnp.vstack(
        [matrix.transition_matrix(alpha, pmf), matrix.stationary_pmf(alpha, pmf, doublings)]
    )


def _burn_in(survival: float, order: int, law: Innovation) -> int:
    """Steps after which a path from zero differs from a stationary one with negligible chance."""
    mean = np.nan_to_num(float(law.mean), nan=1e12, posinf=1e12) / (1 - survival)
    generations = math.log(arrivals.NEGLIGIBLE / (order * mean + 1)) / math.log(
        max(survival, 1e-300)
    )
    steps = order * (1 + math.ceil(generations))
    if steps > _LONGEST_BURN_IN:
        raise ValueError(
            "alpha is too close to 1 to start from the stationary law; give a value to start from"
        )
    return steps
