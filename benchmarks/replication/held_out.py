"""One-step log scores on held-out counts: the latent path beside two predictors without one."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import jinar
from benchmarks.measure import reference_table
from benchmarks.replication.calibration import paper_process
from benchmarks.replication.tables import markdown
from jinar.bayes.farima import Continuation

FITTED, LENGTH, PARTICLES = 1400, 2000, 4000
BLOCKS = 20  # of held-out steps, for standard errors that allow for dependence


def transition(previous: int, current: int, alpha: Any, mu: Any) -> Any:
    k = np.arange(min(previous, current) + 1)[:, None]
    logs = (
        special.xlogy(k, alpha)
        + special.xlog1py(previous - k, -alpha)
        + special.xlogy(current - k, mu)
    )
    ways = special.comb(previous, k) / special.factorial(current - k)
    return np.sum(ways * np.exp(logs - mu), axis=0)


def filtered_scores(post: Any, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """log P(y[t] given all before it) after the fitted part, by a particle filter.

    Each particle is a posterior draw. Its path goes on by the exact law given its whole past.
    """
    z = np.asarray(post.idata["posterior"]["z_t"])
    z, params = z.reshape(-1, z.shape[-1]), post.draws
    d, scale, location, mu = params[["d", "scale", "location", "mu"]].to_numpy().T
    first, chosen = z.shape[1], np.arange(PARTICLES) % len(z)
    law = Continuation.of(d, z, len(y) - first)
    ahead, weights, scores = (law.mean * law.weights)[chosen], np.ones(PARTICLES), []
    for step, t in enumerate(range(first, len(y))):
        error = law.error_sd[chosen, step] * rng.standard_normal(PARTICLES)
        ahead[:, step:] += error[:, None] * law.impulse[chosen, : len(y) - t]
        now = ahead[:, step] / law.weights[chosen, step]
        alpha = special.expit(location[chosen] + scale[chosen] * now)
        weights = weights / weights.sum() * transition(y[t - 1], y[t], alpha, mu[chosen])
        scores.append(np.log(weights.sum()))
        if weights.sum() ** 2 < np.sum(weights**2) * PARTICLES / 2:
            places = (rng.random() + np.arange(PARTICLES)) / PARTICLES * weights.sum()
            kept = np.searchsorted(weights.cumsum(), places).clip(max=PARTICLES - 1)
            ahead, chosen, weights = ahead[kept], chosen[kept], np.ones(PARTICLES)
    return np.array(scores)


def compared(y: np.ndarray) -> dict[str, str]:
    past, previous, current = y[:FITTED], y[FITTED - 1 : -1], y[FITTED:]
    post = jinar.bayes.fit_random_coefficient(
        past, chains=2, warmup=300, draws=500, seed=0, progress=False
    )
    ours = filtered_scores(post, y, np.random.default_rng(0))
    alpha, mu = jinar.fit(past).params
    constant = np.log(
        [transition(i, j, alpha, mu)[0] for i, j in zip(previous, current, strict=True)]
    )
    pmf = jinar.fit_random_coefficient(past).predict(list(range(y.max() + 1))).pmf
    with np.errstate(divide="ignore"):
        paper = np.log(np.pad(pmf, ((0, 0), (0, y.max())))[previous, current])

    def beside(theirs: np.ndarray) -> str:
        possible = np.isfinite(theirs)
        gain = [part.mean() for part in np.array_split((ours - theirs)[possible], BLOCKS)]
        score = (
            f"{theirs.mean():.4f}" if possible.all() else f"-inf, at {np.sum(~possible)} of them"
        )
        return f"{score} ({np.mean((ours - theirs)[possible]):+.4f} ± {stats.sem(gain):.4f})"

    summary = post.summary()
    return {
        "d": "{:.2f} ± {:.2f}".format(*summary.loc["d", ["mean", "sd"]]),
        "R-hat": f"{summary['r_hat'].max():.3f}",
        "latent path": f"{ours.mean():.4f}",
        "the paper's predictor": beside(paper),
        "constant alpha": beside(constant),
    }


def series() -> Iterator[tuple[str, np.ndarray]]:
    for d in 0.1, 0.4:
        process = jinar.RandomCoefficientINAR(jinar.Poisson(2.0), d=d, location=0.4)
        yield f"logit alpha = 0.4 + z, d = {d}", jinar.simulate(process, LENGTH, seed=0)
    yield "the paper's setting, d = 0.4", jinar.simulate(paper_process(0.4), LENGTH, seed=0)
    for name, file, seconds in (
        ("Microsoft", "msft_volume", 0.001),
        ("Netflix", "nflx_volume", 0.005),
    ):
        if (table := reference_table(file)) is not None:
            yield name, np.rint(table["volume"].to_numpy() * seconds / 23400).astype(int)


def sections() -> Iterator[str]:
    yield (
        f"# Held-out forecasts\n\nEach model is fitted to the first {FITTED:,} of {LENGTH:,} counts, with "
        "Poisson arrivals, and predicts each later count from those before it. The score is the mean "
        "log probability of what came, so higher is better. `python -m benchmarks.replication "
        "held_out` writes this page; the share volumes need `JINAR_REFERENCE_DATA`.\n\n"
        "- **Latent path**: `bayes.fit_random_coefficient` with its default priors and link and two "
        f"chains of 500 draws. A filter of {PARTICLES:,} particles carries the posterior through the "
        "held-out counts.\n"
        "- **The paper's predictor**: a binomial count at the estimate of Eq. 19 for the last count, "
        "plus arrivals at that of Eq. 17 (Beran and Droullier, 2025), from `jinar.fit_random_coefficient`.\n"
        "- **Constant alpha**: `jinar.fit`."
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jinar.JinarWarning)  # the table shows d and R-hat
        table = pd.DataFrame({name: compared(y) for name, y in series()}).T
    yield markdown(table.rename_axis("series"))
    yield (
        "In brackets is what the latent path gains, with a standard error from the means of "
        f"{BLOCKS} blocks of steps; long memory makes that error optimistic. The paper's predictor "
        "scores -inf where it rules out what came, as when its estimate of alpha reaches 1 and the "
        "count then falls; the gain is then over the other steps."
    )
