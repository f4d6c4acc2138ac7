"""The results of the two models with a long-memory path."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import special

from jinar.bayes import farima, paths
from jinar.bayes.futures import LatentFuture
from jinar.bayes.posterior import Posterior, described, for_each_draw
from jinar.bayes.random_coefficient import survival
from jinar.data.arguments import substream
from jinar.engine.paths import cap_for
from jinar.forecasting.forecast import Forecast
from jinar.models.inar.host import replicates
from jinar.models.inar.host.model import InarModel

_BURN_IN = 200  # steps by which the hidden count of a replicate runs ahead of its first value


class _WithPath(Posterior):
    _model: InarModel

    @property
    def _n(self) -> int:
        return len(self._panel.values)

    def _count_params(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        return draws["params"][:, -self._model.layout.size :]

    def _from_prior(self, count: int, stream: np.random.Generator) -> dict[str, np.ndarray]:
        params = self._space.draw(count, stream)
        fresh = farima.Continuation.of(params[:, 0], np.zeros((count, 0)), self._n)
        return {
            "params": params,
            "z": fresh.paths(np.arange(count), stream.standard_normal((count, self._n))),
        }

    def _future(self, z: Any, last: Any, effect: Any, horizon: int, seed: Any) -> Forecast:
        params, d = self._count_params(self._flat), self._flat["params"][:, 0]
        layout = self._model.layout
        return Forecast(
            LatentFuture(layout, self._panel, params, d, z, last, effect, horizon, seed)
        )


class RandomCoefficientPosterior(_WithPath):
    _path_label = "alpha"

    @property
    def _title(self) -> str:
        return f"random-coefficient {self._model.title}"

    @functools.cached_property
    def _latent(self) -> dict[str, np.ndarray]:
        z = self._flat["z"][:, : self._n]
        return {"alpha_t": self._alpha(self._flat["params"], z), "z_t": z}

    def _alpha(self, params: np.ndarray, z: np.ndarray) -> np.ndarray:
        values = dict(zip(self._space.names, params.T[:, :, None], strict=True))
        return survival(self._target.link, values, z, np)

    def _forecast(self, future: Any, horizon: int, seed: np.random.SeedSequence) -> Forecast:
        def effect(chosen: np.ndarray, z: np.ndarray) -> tuple[Any, Any]:
            return self._alpha(self._flat["params"][chosen], z), None

        z = self._flat["z"][:, : self._n]
        return self._future(z, np.full(len(z), self._panel.values[-1]), effect, horizon, seed)

    def _replicated(
        self, draws: Mapping[str, np.ndarray], stream: np.random.Generator
    ) -> np.ndarray:
        alpha = self._alpha(draws["params"], draws["z"][:, : self._n])
        params = self._count_params(draws)
        return replicates.of_series(self._model.layout, self._panel, 0, params, stream, alpha)


class ModulatedPosterior(_WithPath):
    _path_label = "tendency to be on"

    @property
    def _title(self) -> str:
        return f"modulated {self._model.title}"

    @functools.cached_property
    def _latent(self) -> dict[str, np.ndarray]:
        return {
            "on_t": self._smoothed[1],
            "p_on_t": special.ndtr(self._flat["margin"][:, : self._n]),
        }

    def _band(self, level: float) -> pd.DataFrame:
        band = described(self._latent["p_on_t"], level) | {"on": self._smoothed[1].mean(axis=0)}
        return pd.DataFrame(band, self._panel.labels(0))

    @functools.cached_property
    def _smoothed(self) -> tuple[np.ndarray, ...]:
        """For each draw: hidden counts, the probabilities of being on, and the white noise's sd."""
        u = np.random.default_rng(substream(self._draws.seed, 1)).random(self._flat["margin"].shape)
        counts, on, sd = for_each_draw(_smoothed, self._target, self._flat, u)
        return counts[:, : self._n], on[:, : self._n], sd

    def _forecast(self, future: Any, horizon: int, seed: np.random.SeedSequence) -> Forecast:
        """The whole Gaussian path is the smoother one plus white noise, which is known to be on
        one side of the margin wherever the hidden count is positive.
        """
        (counts, _, sd), y = self._smoothed, self._panel.values
        margin, threshold = (
            self._flat["margin"][:, : self._n],
            special.ndtri(self._flat["params"][:, 1:2]),
        )
        side = np.where(y > 0, 1.0, -1.0)
        log_u = -np.random.default_rng(substream(seed, 2)).standard_exponential(margin.shape)
        log_u += np.where((y >= 0) & (counts > 0), special.log_ndtr(side * margin), 0.0)
        z = threshold + sd[:, None] * (side * special.ndtri_exp(log_u) - margin)
        z = np.where(np.isfinite(threshold), z, 0.0)

        def effect(chosen: np.ndarray, z: np.ndarray) -> tuple[Any, Any]:
            return None, z <= threshold[chosen]

        return self._future(z, counts[:, -1], effect, horizon, seed)

    def _replicated(
        self, draws: Mapping[str, np.ndarray], stream: np.random.Generator
    ) -> np.ndarray:
        layout, params = self._model.layout, self._count_params(draws)
        if "margin" in draws:
            on = stream.standard_normal((len(params), self._n)) <= draws["margin"][:, : self._n]
            first = self._smoothed[0][:, :1]
        else:
            on = draws["z"] <= special.ndtri(draws["params"][:, 1:2])
            values, none = layout.values(params[:, None], {}), np.zeros((len(params), 1), int)
            cap = cap_for(self._panel)
            first = replicates.onwards(layout, values, none, _BURN_IN, stream, cap)[:, -1:]
        return on * replicates.of_series(layout, self._panel, 0, params, stream, first=first)


@jax.jit
def _smoothed(target: Any, draws: Any, u: Any) -> Any:
    def one(draw: Any, u: Any) -> Any:
        return *target.smoothed(draw, u), paths.white_variance(
            target.spectrum, draw["params"][0]
        ) ** 0.5

    return jax.vmap(one)(draws, u)
