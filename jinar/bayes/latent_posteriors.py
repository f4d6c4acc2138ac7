"""The results of the two models with a long-memory path."""

import functools
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import special

from jinar.bayes import paths
from jinar.bayes.futures import LatentFuture
from jinar.bayes.inference import Draws
from jinar.bayes.likelihood import Observations
from jinar.bayes.posterior import Posterior, for_each_draw
from jinar.bayes.random_coefficient import DRIVEN
from jinar.bayes.target import Draw
from jinar.data.arguments import substream
from jinar.data.covariates.future import Future
from jinar.data.panel import Panel
from jinar.engine import buckets
from jinar.engine.model import Model
from jinar.engine.paths import Sampler, cap_for, replicates
from jinar.forecasting.forecast import Forecast

_BURN_IN = 200  # steps by which the hidden count of a replicate runs ahead of its first value


class _WithPath(Posterior):
    _model: Model

    @property
    def _n(self) -> int:
        return len(self._panel.values)

    def _count_params(self, draws: Draw) -> np.ndarray:
        return draws["params"][:, -self._model.layout.size :]

    def _future(
        self, z: Any, last: Any, effect: Any, future: Future, horizon: int, seed: Any
    ) -> Forecast:
        """The forecast that continues `z`. `effect` is `LatentFuture`'s, plus the covariates x."""
        x = future.take(np.zeros(1, int), int(self._panel.trail[0]) + horizon)
        params, d = self._count_params(self._flat), self._flat["params"][:, 0]
        coming = functools.partial(effect, x=x)
        return Forecast(
            LatentFuture(self._model, self._panel, params, x, d, z, last, coming, horizon, seed)
        )


class RandomCoefficientPosterior(_WithPath):
    _family = "random-coefficient"

    @property
    def _title(self) -> str:
        drifting = {"alpha": "", "mu": " whose mu drifts", "both": ", where alpha and mu drift"}
        return f"random-coefficient {self._model.title}{drifting[self._target.drives]}"

    @property
    def _path_labels(self) -> dict[str, str]:
        return {f"{name}_t": name for name in DRIVEN[self._target.drives]}

    def _forecast(self, future: Future, horizon: int, seed: np.random.SeedSequence) -> Forecast:
        def effect(chosen: np.ndarray, z: np.ndarray, x: Any) -> tuple[Any, Any]:
            values = self._target.values(self._flat["params"][chosen], z, x)
            return self._target.driven(values), None

        z = self._flat["z"][:, : self._n]
        last = np.full(len(z), self._panel.values[-1])
        return self._future(z, last, effect, future, horizon, seed)

    def _replicated(self, draws: Draw, stream: np.random.Generator) -> np.ndarray:
        x = buckets.take(self._panel.covariates(0), None)
        values = self._target.values(draws["params"], draws["z"][:, : self._n], x)
        params, x = self._count_params(draws), x | self._target.driven(values)
        return replicates(self._model.layout, self._panel, 0, params, stream, x=x)


class ModulatedPosterior(_WithPath):
    _family = "modulated"

    def __init__(
        self, model: Any, panel: Panel, target: Any, observations: Observations, draws: Draws
    ) -> None:
        """`idata` leaves out the first count's term, so that it compares with other models'."""
        super().__init__(model, panel, target, buckets.take(observations, slice(1, None)), draws)

    @property
    def _title(self) -> str:
        return f"modulated {self._model.title}"

    @property
    def _path_labels(self) -> dict[str, str]:
        return {"on_t": "tendency to be on"}

    @functools.cached_property
    def _latent(self) -> dict[str, np.ndarray]:
        return {"on_t": self._smoothed[1]} | self._shown(self._flat)

    def _band(self, name: str, level: float) -> pd.DataFrame:
        return self.path(level, name="p_on_t").assign(on=self._smoothed[1].mean(axis=0))

    @functools.cached_property
    def _smoothed(self) -> tuple[np.ndarray, ...]:
        """For each draw: hidden counts, the probabilities of being on, and the white noise's sd."""
        u = np.random.default_rng(substream(self._draws.seed, 1)).random(self._flat["margin"].shape)
        counts, on, sd = for_each_draw(_smoothed, self._target, self._flat, u)
        return counts[:, : self._n], on[:, : self._n], sd

    def _forecast(self, future: Any, horizon: int, seed: np.random.SeedSequence) -> Forecast:
        """Draw the whole Gaussian path, and continue it.

        It is the smoother path plus white noise, which is known to be on one side of the margin
        wherever the hidden count is positive.
        """
        (counts, _, sd), y = self._smoothed, self._panel.values
        margin = self._flat["margin"][:, : self._n]
        threshold = special.ndtri(self._flat["params"][:, 1:2])
        side = np.where(y > 0, 1.0, -1.0)
        log_u = -np.random.default_rng(substream(seed, 2)).standard_exponential(margin.shape)
        log_u += np.where((y >= 0) & (counts > 0), special.log_ndtr(side * margin), 0.0)
        z = threshold + sd[:, None] * (side * special.ndtri_exp(log_u) - margin)
        z = np.where(np.isfinite(threshold), z, 0.0)

        def effect(chosen: np.ndarray, z: np.ndarray, x: Any) -> tuple[Any, Any]:
            return {}, z <= threshold[chosen]

        return self._future(z, counts[:, -1], effect, future, horizon, seed)

    def _replicated(self, draws: Draw, stream: np.random.Generator) -> np.ndarray:
        return self._switched(draws, self._smoothed[0][:, :1], stream)

    def _prior_replicated(self, draws: Draw, stream: np.random.Generator) -> np.ndarray:
        params, x = self._count_params(draws), buckets.take(self._panel.covariates(0), None)
        sampler = Sampler(
            self._model.layout, params, x, 1, burn_in=_BURN_IN, cap=cap_for(self._panel)
        )
        first = sampler.draw(np.random.SeedSequence(stream.integers(2**63)), 0, len(params))
        return self._switched(draws, first, stream)

    def _switched(self, draws: Draw, first: np.ndarray, stream: np.random.Generator) -> np.ndarray:
        """Replicates whose hidden counts start at `first`."""
        params = self._count_params(draws)
        on = stream.standard_normal((len(params), self._n)) <= draws["margin"][:, : self._n]
        return on * replicates(self._model.layout, self._panel, 0, params, stream, start=first)


@jax.jit
def _smoothed(target: Any, draws: Any, u: Any) -> Any:
    def one(draw: Any, u: Any) -> Any:
        white = paths.white_variance(target.spectrum, draw["params"][0])
        return *target.smoothed(draw, u), white**0.5

    return jax.vmap(one)(draws, u)
