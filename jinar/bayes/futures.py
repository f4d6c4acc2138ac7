"""The source of a forecast that continues a latent path."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jinar.bayes import farima
from jinar.data.arguments import substream
from jinar.data.panel import Panel
from jinar.engine import scheduling
from jinar.engine.model import Model
from jinar.engine.paths import Sampler
from jinar.forecasting.cases import Cases
from jinar.forecasting.prediction import Prediction
from jinar.forecasting.tables import Tables

_EXACT_HORIZON = 32  # with parameters that change, the exact work grows with its square


@dataclasses.dataclass(frozen=True, eq=False)
class LatentFuture:
    """Each draw's path `z` goes on by its exact law given its whole past.

    `params` are the count's, and `x` its covariates, each (1, steps, k). `effect(draw numbers,
    coming z)` gives the values of the parameters that the path drives, as in
    `layout.with_covariates`; and whether the count is shown, or None if it always is.
    """

    model: Model
    panel: Panel
    params: np.ndarray
    x: Mapping[str, np.ndarray]
    d: np.ndarray
    z: np.ndarray
    last: np.ndarray  # each draw's last count, seen or hidden
    effect: Callable[[np.ndarray, np.ndarray], tuple[Any, Any]]
    horizon: int
    seed: np.random.SeedSequence

    def tables(self, total: bool) -> Tables:
        """The pmfs; where practical they are exact given each path, and so have no holes."""
        draws, skip = len(self.d), int(self.panel.trail[0])
        x, shown = self._coming(np.arange(draws), substream(self.seed, 0))
        cases = Cases(
            self.model.structure,
            self.params[None],
            state=self.last[None, :, None],
            weights=np.full(draws, 1 / draws),
            x={name: values[None] for name, values in x.items()},
            skip=skip,
            horizon=self.horizon,
            shown=None if shown is None else shown[None],
        )
        prediction = Prediction(cases, total, self.seed, np.zeros(1, int))
        result = prediction.tables(exact=not x or self._steps <= _EXACT_HORIZON)
        result.simulated[:] = True
        return result

    @scheduling.own_settings()
    def sample(self, series: int, paths: int, seed: np.random.SeedSequence) -> np.ndarray:
        """Each path of counts has a latent path of its own."""
        chosen = np.random.default_rng(substream(seed, 0)).integers(len(self.d), size=paths)
        x, shown = self._coming(chosen, substream(seed, 1))
        sampler = Sampler(
            self.model.layout, self.params[chosen], x, self._steps, state=self.last[chosen, None]
        )
        y = sampler.draw(substream(seed, 2), 0, paths)
        return (y if shown is None else y * shown)[:, -self.horizon :]

    @property
    def _steps(self) -> int:
        return int(self.panel.trail[0]) + self.horizon

    @functools.cached_property
    def _continuation(self) -> farima.Continuation:
        return farima.Continuation.of(self.d, self.z, self._steps)

    def _coming(self, chosen: np.ndarray, seed: np.random.SeedSequence) -> tuple[Any, Any]:
        noise = np.random.default_rng(seed).standard_normal((len(chosen), self._steps))
        driven, shown = self.effect(chosen, self._continuation.paths(chosen, noise))
        return {**self.x, **driven}, shown
