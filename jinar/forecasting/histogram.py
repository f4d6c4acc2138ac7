"""A distribution of counts in a few hundred bins, however far it reaches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_OUTERMOST = 10  # the draws at either end, which give way to a geometric tail
_ATOM = 30  # the draws from which a count has a bin of its own
_TAIL = np.arange(1, 41) / 2  # the ends of a tail's bins, in units of its scale


class Histogram(NamedTuple):
    """`mass[b]` lies evenly on the counts from `edges[b]` to `edges[b + 1] - 1`."""

    edges: np.ndarray
    mass: np.ndarray

    @classmethod
    def of_pmf(cls, pmf: np.ndarray) -> "Histogram":
        return cls(np.arange(len(pmf) + 1), pmf)

    @classmethod
    def mixture(cls, parts: Sequence["Histogram"], weights: np.ndarray) -> "Histogram":
        used = [(part, weight) for part, weight in zip(parts, weights, strict=True) if weight]
        edges = np.sort(np.concatenate([part.edges for part, _ in used]))
        edges = edges[np.append(True, edges[1:] > edges[:-1])]
        below = sum(weight * part.below(edges) for part, weight in used)
        return cls(edges, np.diff(below).clip(0))

    @classmethod
    def of_draws(cls, draws: np.ndarray) -> "Histogram":
        """The frequencies of `draws`, smoothed where they are sparse.

        There neighbouring counts share their draws, and the outermost make geometric tails, so
        that counts near the draws stay possible.
        """
        draws, n = np.sort(draws), len(draws)
        if draws[0] == draws[-1]:
            return cls(draws[0] + np.arange(2), np.ones(1))
        shares = np.sin(np.linspace(0, np.pi / 2, 2 * int(n**0.5))) ** 2  # closer in the tails
        knots = draws[_OUTERMOST + (shares * (n - 1 - 2 * _OUTERMOST)).astype(int)]
        atoms = draws[:-_ATOM][draws[:-_ATOM] == draws[_ATOM:]]
        atoms = atoms[np.diff(atoms, prepend=-1) > 0]
        edges = np.unique(np.concatenate([knots[:1], knots + 1, atoms, atoms + 1]))
        ranks = np.searchsorted(draws, edges)
        ups, above = _tail(draws[ranks[-1] :] - edges[-1], np.inf)
        downs, below = _tail(edges[0] - 1 - draws[: ranks[0]], edges[0])
        mass = np.concatenate([below[::-1], np.diff(ranks), above])
        edges = np.concatenate([edges[0] - downs[::-1], edges, edges[-1] + ups])
        return cls(edges, mass / mass.sum())

    @property
    def density(self) -> np.ndarray:
        """The probability of one count in each bin."""
        return self.mass / np.diff(self.edges)

    def below(self, counts: np.ndarray | int) -> np.ndarray:
        """P(fewer than each of `counts`)."""
        return np.interp(counts, self.edges, np.append(0.0, self.mass.cumsum()))

    def above(self, count: int) -> float:
        """P(more than `count`)."""
        return min(self.density @ np.clip(self.edges[1:] - count - 1, 0, np.diff(self.edges)), 1.0)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """The least count whose CDF reaches each level."""
        wanted, cdf = levels - np.minimum(1e-12, levels / 2), self.mass.cumsum()
        bins = np.minimum(np.searchsorted(cdf, wanted), len(cdf) - 1)
        spare = np.floor(np.maximum(cdf[bins] - wanted, 0.0) / self.density[bins])
        return np.maximum(self.edges[bins + 1] - 1 - spare, self.edges[bins])

    def mode(self) -> int:
        return self.edges[np.argmax(self.density)]

    def variance(self, mean: float) -> float:
        widths = np.diff(self.edges).astype(float)
        return self.mass @ ((self.edges[:-1] + (widths - 1) / 2 - mean) ** 2 + (widths**2 - 1) / 12)

    def pmf(self, size: int) -> np.ndarray:
        """The probability of each count below `size`, which is at least the last edge."""
        return np.repeat(np.pad(self.density, 1), np.diff(self.edges, prepend=0, append=size))


def _tail(excess: np.ndarray, room: float) -> tuple[np.ndarray, np.ndarray]:
    """The far ends of some bins, and the draws in each, under the geometric law that fits `excess`.

    It is made a little longer and heavier than that, so that it is never empty. It
    reaches no further than `room`.
    """
    scale = 1 / np.log1p((len(excess) + 1) / (excess.sum(dtype=float) + 1))
    ends = np.unique(np.minimum(np.ceil(scale * _TAIL), room)).astype(np.int64)
    ends = ends[ends > 0]
    shares = -np.diff(np.exp(-ends / scale), prepend=1.0)
    return ends, shares * (len(excess) + 0.5) / (shares.sum() or 1.0)
