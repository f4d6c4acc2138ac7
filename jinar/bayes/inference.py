"""From a target to draws: the arguments that every Bayesian fit shares."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jinar.bayes import nuts, standard_nuts
from jinar.bayes.chains import Chains
from jinar.bayes.metric import Metric
from jinar.bayes.target import Target
from jinar.core.compilation import on_accelerator
from jinar.data.arguments import one_of, probability, seed_sequence, substream, whole_number
from jinar.engine import scheduling

_SAMPLERS = {"jinar": nuts.sample, "numpyro": standard_nuts.sample}


class Draws(NamedTuple):
    """Every array is (chains, draws, ...)."""

    method: str
    values: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    seed: np.random.SeedSequence


class Sampling(NamedTuple):
    method: str
    sampler: str
    vectorized: bool
    draws: int
    warmup: int
    chains: int
    target_accept: float
    seed: np.random.SeedSequence
    progress: bool

    @classmethod
    def of(
        cls,
        method: Any,
        sampler: Any,
        chain_method: Any,
        draws: Any,
        warmup: Any,
        chains: Any,
        target_accept: Any,
        seed: Any,
        progress: bool,
    ) -> "Sampling":
        if chain_method is None:
            chain_method = "vectorized" if on_accelerator() else "parallel"
        return cls(
            one_of("method", method, ["nuts", "svi"]),
            one_of("sampler", sampler, _SAMPLERS),
            one_of("chain_method", chain_method, ["parallel", "vectorized"]) == "vectorized",
            whole_number("draws", draws, 1, 10**7),
            whole_number("warmup", warmup, 20, 10**6),
            whole_number("chains", chains, 1, 1000),
            probability("target_accept", target_accept),
            seed_sequence(seed),
            progress,
        )

    def run(self, target: Target, metric: Metric) -> Draws:
        streams = [np.random.default_rng(substream(self.seed, k + 1)) for k in range(self.chains)]
        target, rest = jax.device_put(target), substream(self.seed, 0)
        if self.method == "svi":
            from jinar.bayes import svi

            with scheduling.progress_bar(svi.STEPS, "steps", self.progress) as advance:
                found = svi.sample(
                    target, metric, Chains(streams, self.vectorized, advance), self.draws
                )
            return Draws("svi", found, {}, rest)
        total = self.chains * (self.warmup + self.draws)
        with scheduling.progress_bar(total, "draws", self.progress) as advance:
            chains = Chains(streams, self.vectorized, advance)
            values, statistics = _SAMPLERS[self.sampler](
                target, metric, chains, self.warmup, self.draws, self.target_accept
            )
        return Draws("nuts", values, statistics, rest)
