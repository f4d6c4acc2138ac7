"""From a target to draws: the arguments that every Bayesian fit shares."""

from typing import Any, NamedTuple

import numpy as np

from jinar.bayes import nuts
from jinar.bayes.metric import Metric
from jinar.bayes.target import Target
from jinar.data.arguments import one_of, probability, seed_sequence, substream, whole_number
from jinar.engine import scheduling


class Draws(NamedTuple):
    """Every array is (chains, draws, ...)."""

    method: str
    values: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    seed: np.random.SeedSequence


class Sampling(NamedTuple):
    method: str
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
        draws: Any,
        warmup: Any,
        chains: Any,
        target_accept: Any,
        seed: Any,
        progress: bool,
    ) -> "Sampling":
        return cls(
            one_of("method", method, ["nuts", "svi"]),
            whole_number("draws", draws, 1, 10**7),
            whole_number("warmup", warmup, 20, 10**6),
            whole_number("chains", chains, 1, 1000),
            probability("target_accept", target_accept),
            seed_sequence(seed),
            progress,
        )

    def run(self, target: Target, metric: Metric) -> Draws:
        streams = [np.random.default_rng(substream(self.seed, k + 1)) for k in range(self.chains)]
        rest = substream(self.seed, 0)
        if self.method == "svi":
            from jinar.bayes import svi

            steps = svi.ROUND * len(svi.RATES)
            with scheduling.progress_bar(steps, "steps", self.progress) as advance:
                return Draws(
                    "svi", svi.sample(target, metric, streams, self.draws, advance), {}, rest
                )
        total = self.chains * (self.warmup + self.draws)
        with scheduling.progress_bar(total, "draws", self.progress) as advance:
            values, statistics = nuts.sample(
                target, metric, streams, self.warmup, self.draws, self.target_accept, advance
            )
        return Draws("nuts", values, statistics, rest)
