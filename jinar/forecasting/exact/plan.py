"""All that decides the future of some series: their last counts, and the coming parameters."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jinar.engine import buckets, law_tables
from jinar.innovations import Innovation, ZeroInflated


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """The parameters of some series over `skip` unseen steps, and then `horizon` wanted ones.

    `alpha` and the leaves of `laws`, (series, steps, ...), have one step if they do not change.
    `beta` and `hidden` are as in `next_count.Branching`.
    """

    lags: tuple[int, ...]
    alpha: Float[np.ndarray, "series steps lags"]
    laws: Innovation
    history: Int[np.ndarray, "series order"]  # oldest first
    skip: int
    horizon: int
    beta: Float[np.ndarray, " series"] | None = None
    hidden: Float[np.ndarray, "series size"] | None = None

    def __len__(self) -> int:
        return len(self.history)

    @property
    def steps(self) -> int:
        return self.skip + self.horizon

    @property
    def varying(self) -> bool:
        return self.alpha.shape[1] > 1

    @property
    def extra_zeros(self) -> Float[np.ndarray, "series steps"]:
        """`rho` of a zero-inflated law, and else 0."""
        rho = self.laws.rho if type(self.laws) is ZeroInflated else 0.0
        return np.broadcast_to(rho, self.alpha.shape[:2])

    @property
    def carries(self) -> Bool[np.ndarray, " series"]:
        """Whether anything passes from one step to the next."""
        survives = np.asarray(self.alpha.any(axis=(1, 2)))
        return survives if self.beta is None else survives | (self.beta > 0)

    def take(self, rows: Any) -> "Plan":
        names = "alpha", "laws", "history", "beta", "hidden"
        return dataclasses.replace(self, **buckets.take({k: getattr(self, k) for k in names}, rows))

    def alpha_at(self, step: int) -> Float[np.ndarray, "series lags"]:
        return self.alpha[:, min(step, self.alpha.shape[1] - 1)]

    def laws_at(self, step: int) -> Innovation:
        return buckets.take(self.laws, (slice(None), step if self.varying else 0))

    @functools.cached_property
    def arrival_moments(self) -> Float[np.ndarray, "2 series steps"]:
        """Means and variances."""
        flat = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), self.laws)
        moments = law_tables.moments(flat)
        return moments.reshape(2, *self.alpha.shape[:2])

    def means(self, total: bool) -> Float[np.ndarray, "series horizon"]:
        """The mean of each wanted count, or of their running sum."""
        order, added = (
            self.lags[-1],
            np.broadcast_to(self.arrival_moments[0], (len(self), self.steps)),
        )
        if self.beta is not None and self.hidden is not None:
            last = self.hidden @ np.arange(self.hidden.shape[1])
            added = added + self.beta[:, None] * np.column_stack([last, added[:, :-1]])
        means = np.column_stack([self.history, added])
        for step in range(self.steps):
            alpha, lagged = self.alpha_at(step), means[:, order + step - np.array(self.lags)]
            means[:, order + step] += np.sum(alpha * np.where(alpha > 0, lagged, 0.0), axis=1)
        wanted = means[:, order + self.skip :]
        return wanted.cumsum(axis=1) if total else wanted
