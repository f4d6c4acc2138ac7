"""From a target to draws: the arguments that every Bayesian fit shares."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jinar.bayes import nuts, standard_nuts
from jinar.bayes.chains import Chains
from jinar.bayes.metric import Metric
from jinar.bayes.target import Target
from jinar.core.devices import on_accelerator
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
    """The arguments of `bayes.fit` that say how to sample, under the same names."""

    method: str
    sampler: str
    chain_method: str | None
    draws: int
    warmup: int
    chains: int
    target_accept: float
    seed: Any
    progress: bool

    def checked(self) -> "Sampling":
        """With `chain_method` chosen, and `seed` as a `SeedSequence`."""
        default = "vectorized" if on_accelerator() else "parallel"
        chain_method = default if self.chain_method is None else self.chain_method
        return Sampling(
            one_of("method", self.method, ["nuts", "svi"]),
            one_of("sampler", self.sampler, _SAMPLERS),
            one_of("chain_method", chain_method, ["parallel", "vectorized"]),
            whole_number("draws", self.draws, 1, 10**7),
            whole_number("warmup", self.warmup, 20, 10**6),
            whole_number("chains", self.chains, 1, 1000),
            probability("target_accept", 0.8 if self.target_accept is None else self.target_accept),
            seed_sequence(self.seed),
            self.progress,
        )

    def run(self, target: Target, metric: Metric) -> Draws:
        streams = [np.random.default_rng(substream(self.seed, k + 1)) for k in range(self.chains)]
        target, rest = jax.device_put(target), substream(self.seed, 0)
        vectorized = self.chain_method == "vectorized"
        if self.method == "svi":
            from jinar.bayes import svi

            with scheduling.progress_bar(svi.STEPS, "steps", self.progress) as advance:
                found = svi.sample(target, metric, Chains(streams, vectorized, advance), self.draws)
            return Draws("svi", found, {}, rest)
        total = self.chains * (self.warmup + self.draws)
        with scheduling.progress_bar(total, "draws", self.progress) as advance:
            chains = Chains(streams, vectorized, advance)
            values, statistics = _SAMPLERS[self.sampler](
                target, metric, chains, self.warmup, self.draws, self.target_accept
            )
        return Draws("nuts", values, statistics, rest)
