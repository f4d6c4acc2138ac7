"""Posteriors: effective draws for each second, and how a gradient's cost grows."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import jinar
from benchmarks import posteriors, rivals, trees
from benchmarks.measure import Row, efficiency, seconds, within
from benchmarks.posteriors import drifting_series, zip_series

GRADIENTS = 100
AGAINST_RELEASE = {
    "zip": "ZIP, n = 144",
    "drifting": "Random coefficient, n = 2000, d = 0.1",
    "modulated": "Modulated, n = 2000, counts up to 13",
    "large": "Modulated, n = 500, counts up to 150",
    "seasonal": "Pooled, 500 series of 60 values with a season; 2 chains of 150 + 250",
}
ZINARP = 'estimate_zinarp(y, 1, innovation = "ZIP")'


def plain_draws(y: np.ndarray) -> np.ndarray:
    """The non-centred model as one would write it, with the same priors; a chain on each core."""
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions as dist
    from scipy import special

    previous, current, k = y[:-1, None], y[1:, None], np.arange(y.max() + 1)
    arrived = np.maximum(current - k, 0)
    with np.errstate(divide="ignore"):
        ways = np.log(special.comb(previous, k) * (k <= current) / special.factorial(arrived))

    def model() -> None:
        d = numpyro.sample("d", dist.Uniform(0.0, 0.5))
        scale = numpyro.sample("scale", dist.HalfNormal(1.5))
        location = numpyro.sample("location", dist.Normal(0.0, 1.5))
        mu = numpyro.sample("mu", dist.Exponential(1 / y[y > 0].mean()))
        gaussian = jinar.LongMemoryGaussian(d)
        noise = numpyro.sample("noise", dist.Normal().expand([gaussian.noise_size(len(y))]))
        logit = (location + scale * gaussian.path(noise, len(y)))[1:, None]
        terms = ways + k * logit - previous * jax.nn.softplus(logit) + arrived * jnp.log(mu) - mu
        numpyro.factor("y", jax.nn.logsumexp(terms, axis=1).sum())

    mcmc = numpyro.infer.MCMC(
        numpyro.infer.NUTS(model), num_warmup=500, num_samples=500, num_chains=2, progress_bar=False
    )
    mcmc.run(jax.random.key(0))
    found = mcmc.get_samples(group_by_chain=True)
    return np.stack([found[name] for name in ("d", "scale", "location", "mu")], axis=-1)


def least_ess(draws: np.ndarray) -> float:
    from jinar.bayes.diagnostics import convergence

    return float(convergence(draws)[0].min())


def plain() -> dict[str, float]:
    """To be run in a new process, so that the time includes all compilation."""
    jax.config.update("jax_num_cpu_devices", 2)
    jax.config.update("jax_enable_x64", True)
    import numpyro  # noqa: F401 (imports are not timed, nor are they for R)

    y, start = drifting_series(2000), time.perf_counter()
    return {"ess": least_ess(plain_draws(y)), "seconds": time.perf_counter() - start}


def zinarp() -> dict[str, float] | None:
    output = rivals.r_output(
        "ZINARp", ZINARP, zip_series(), "result$alpha, result$lambda, result$rho"
    )
    return output and {
        "ess": least_ess(np.reshape(output[1:], (3, -1)).T[None]),
        "seconds": output[0],
    }


def gradient_seconds(y: np.ndarray, drifting: bool) -> float:
    from jinar.bayes.target import with_gradient
    from jinar.core.compilation import OPTIONS

    @jax.jit(compiler_options=OPTIONS)
    def descend(posterior: Any, metric: Any, v: Any) -> Any:
        def step(_: Any, v: Any) -> Any:
            return v - 1e-9 * with_gradient(posterior, metric, v)[1]

        return jax.lax.fori_loop(0, GRADIENTS, step, v)

    with jax.enable_x64(True):
        own = (jinar.bayes.random_coefficient_model if drifting else jinar.bayes.model)(y)
        v = np.random.default_rng(0).normal(size=len(own._metric.centre))
        arguments = jax.device_put((own._target, own._metric, v))
        return seconds(lambda: descend(*arguments).block_until_ready()) / GRADIENTS


def rows() -> Iterator[Row]:
    ours = {}
    with trees.checkout() as release:
        for work, title in AGAINST_RELEASE.items():
            ours[work] = posteriors.in_new_process(work, trees.ROOT)
            theirs = posteriors.in_new_process(work, release)
            yield efficiency(title, ours[work], trees.NAME, theirs, 0.5)
    yield efficiency("The ZIP posterior", ours["zip"], "ZINARp", zinarp(), 10)
    command = [sys.executable, "-m", "benchmarks.bayes"]
    theirs = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    yield efficiency(
        "The random-coefficient posterior", ours["drifting"], "plain NumPyro", theirs, 2
    )
    yield from growth()


def growth() -> Iterator[Row]:
    # Repeating the series keeps its largest count, on which the cost also depends.
    y = drifting_series(2000)
    short, long = (gradient_seconds(own, True) for own in (y, np.tile(y, 10)))
    yield within("Its gradient, n = 20,000", long, "n = 2000", short, 15)
    y = zip_series()
    short, long = (gradient_seconds(own, False) for own in (y, np.resize(y, 10**6)))
    yield within("Gradient with a constant alpha, n = 1,000,000", long, "n = 144", short, 1.5)


if __name__ == "__main__":
    print(json.dumps(plain()))
