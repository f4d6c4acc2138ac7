"""One-step log scores on held-out counts: latent paths beside predictors without one."""

import warnings
from collections.abc import Iterator
from typing import Any

import jax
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
PATHS = {"alpha's path": "alpha", "the arrivals' path": "mu", "both": "both"}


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
    if "alpha" in params:
        params = params.assign(scale=0.0, location=special.logit(params["alpha"]))
    names = ["d", "scale", "location", "mu", "mu_scale"]
    d, scale, location, mu, mu_scale = params.reindex(columns=names, fill_value=0.0).to_numpy().T
    first, chosen = z.shape[1], np.arange(PARTICLES) % len(z)
    law = Continuation.of(d, z, len(y) - first)
    ahead, weights, scores = (law.mean * law.weights)[chosen], np.ones(PARTICLES), []
    for step, t in enumerate(range(first, len(y))):
        error = law.error_sd[chosen, step] * rng.standard_normal(PARTICLES)
        ahead[:, step:] += error[:, None] * law.impulse[chosen, : len(y) - t]
        now = ahead[:, step] / law.weights[chosen, step]
        alpha = special.expit(location[chosen] + scale[chosen] * now)
        arriving = mu[chosen] * np.exp(mu_scale[chosen] * now)
        weights = weights / weights.sum() * transition(y[t - 1], y[t], alpha, arriving)
        scores.append(np.log(weights.sum()))
        if weights.sum() ** 2 < np.sum(weights**2) * PARTICLES / 2:
            places = (rng.random() + np.arange(PARTICLES)) / PARTICLES * weights.sum()
            kept = np.searchsorted(weights.cumsum(), places).clip(max=PARTICLES - 1)
            ahead, chosen, weights = ahead[kept], chosen[kept], np.ones(PARTICLES)
    return np.array(scores)


def fitted_scores(y: np.ndarray, law: str, feedback: bool) -> np.ndarray:
    process = jinar.fit(y[:FITTED], law, feedback=feedback).process
    with jax.enable_x64(True):
        return np.asarray(process.log_probs(y))[FITTED - 1 :]


def compared(y: np.ndarray) -> tuple[dict[str, str], dict[str, str]]:
    """The scores, and what the posteriors say."""
    past, constant = y[:FITTED], fitted_scores(y, "poisson", False)
    scores, about = {}, {}
    for name, drives in PATHS.items():
        post = jinar.bayes.fit_random_coefficient(
            past, "poisson", drives=drives, chains=2, warmup=300, draws=500, seed=0, progress=False
        )
        scores[name], summary = filtered_scores(post, y, np.random.default_rng(0)), post.summary()
        mean, sd = summary.loc["d", ["mean", "sd"]]
        about[name] = f"{mean:.2f} ± {sd:.2f} ({summary['r_hat'].max():.3f})"
    scores["feedback"] = fitted_scores(y, "poisson", True)
    scores["feedback, NB"] = fitted_scores(y, "nb", True)
    pmf = (
        jinar.fit_random_coefficient(past)
        .predict(list(range(y.max() + 1)), innovation="poisson")
        .pmf
    )
    with np.errstate(divide="ignore"):
        chances = np.pad(pmf, ((0, 0), (0, y.max())))[y[FITTED - 1 : -1], y[FITTED:]]
        scores["the paper's predictor"] = np.log(chances)

    def gain(own: np.ndarray) -> str:
        gains = (own - constant)[possible := np.isfinite(own)]
        error = stats.sem([part.mean() for part in np.array_split(gains, BLOCKS)])
        ruled_out = "" if possible.all() else f", and -inf at {np.sum(~possible)}"
        return f"{gains.mean():+.3f} ± {error:.3f}{ruled_out}"

    return {"constant": f"{constant.mean():.3f}"} | {k: gain(v) for k, v in scores.items()}, about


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
    if (table := reference_table("quakes_daily")) is not None:
        yield "daily earthquakes", table["count"].to_numpy()[-LENGTH:]


def sections() -> Iterator[str]:
    yield (
        f"# Held-out forecasts\n\nEach model is fitted to the first {FITTED:,} of {LENGTH:,} counts, and "
        "predicts each later count from those before it. The score is the mean log probability of "
        "what came, so higher is better. Arrivals are Poisson unless a column says otherwise. The "
        "earthquakes are those of magnitude 6 or more, on the days up to the end of 2022. `python -m "
        "benchmarks.replication held_out` writes this page; the real series need `JINAR_REFERENCE_DATA`.\n\n"
        "- **Constant**: `jinar.fit`. The other columns give their gain over it.\n"
        "- **The three paths**: `bayes.fit_random_coefficient` with `drives` as alpha, mu and both, its "
        f"default priors and link, and two chains of 500 draws. A filter of {PARTICLES:,} particles "
        "carries the posterior through the held-out counts.\n"
        "- **Feedback**: `jinar.fit` with `feedback=True`.\n"
        "- **The paper's predictor**: a binomial count at the estimate of Eq. 19 for the last count, "
        "plus arrivals at that of Eq. 17 (Beran and Droullier, 2025), from `jinar.fit_random_coefficient`."
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jinar.JinarWarning)  # the tables show d and R-hat
        found = {name: compared(y) for name, y in series()}
    scores, about = (
        markdown(pd.DataFrame({k: v[part] for k, v in found.items()}).T.rename_axis("series"))
        for part in (0, 1)
    )
    yield scores
    yield (
        f"The standard errors come from the means of {BLOCKS} blocks of steps; long memory makes them "
        "optimistic. The paper's predictor scores -inf where it rules out what came, as when its "
        "estimate of alpha reaches 1 and the count then falls; its gain is then over the other steps.\n\n"
        "A path in the arrivals also adds variance, as NB arrivals do, so a gain alone does not show "
        "memory. Here is the posterior of d, with the fit's highest R-hat."
    )
    yield about
