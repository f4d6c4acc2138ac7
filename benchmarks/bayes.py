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
from benchmarks import rivals
from benchmarks.measure import Row, reference_series, seconds, within

GRADIENTS = 100
ZINARP = 'estimate_zinarp(y, 1, innovation = "ZIP")'


def drifting_series(n: int) -> np.ndarray:
    """The plain model is at its best with little memory; at d = 0.4 it takes many minutes."""
    return jinar.simulate(
        jinar.RandomCoefficientINAR(jinar.Poisson(2.0), d=0.1, location=0.4), n, seed=0
    )


def zip_series() -> np.ndarray:
    process = jinar.INAR(0.2, jinar.ZeroInflated(jinar.Poisson(3.5), 0.5))
    return reference_series("drugs", jinar.simulate(process, 144, seed=0))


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


def measured(work: str) -> dict[str, float]:
    """To be run in a new process, so that the time includes all compilation."""
    if work == "plain":
        jax.config.update("jax_num_cpu_devices", 2)
        jax.config.update("jax_enable_x64", True)
    import numpyro  # noqa: F401 (imports are not timed, nor are they for R)

    fit = jinar.bayes.fit if work == "zip" else jinar.bayes.fit_random_coefficient
    y = zip_series() if work == "zip" else drifting_series(2000)
    start, cpu = time.perf_counter(), time.process_time()
    if work == "plain":
        ess = least_ess(plain_draws(y))
    else:
        post = fit(y, "zip" if work == "zip" else "poisson", seed=0, progress=False)
        ess = float(post.summary()["ess_bulk"].min())
    return {"ess": ess, "seconds": time.perf_counter() - start, "cpu": time.process_time() - cpu}


def in_new_process(work: str) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.bayes", work]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def efficiency(work: str, ours: dict[str, float], rival: str, theirs: Any, target: float) -> Row:
    def cell(run: dict[str, float]) -> str:
        return f"ESS {run['ess']:,.0f} in {run['seconds']:.1f} s"

    if theirs is None:
        return work, cell(ours), f"{rival}: not installed", "", f"at least {target:g}", ""
    ratio = ours["ess"] / ours["seconds"] / (theirs["ess"] / theirs["seconds"])
    verdict = (
        f"{ratio:.1f} times the ESS a second",
        f"at least {target:g}",
        "yes" if ratio >= target else "NO",
    )
    return work, cell(ours), f"{rival}: {cell(theirs)}", *verdict


def zinarp() -> dict[str, float] | None:
    output = rivals.r_output(
        "ZINARp", ZINARP, zip_series(), "result$alpha, result$lambda, result$rho"
    )
    return output and {
        "ess": least_ess(np.reshape(output[1:], (3, -1)).T[None]),
        "seconds": output[0],
    }


def gradient_seconds(y: np.ndarray, drifting: bool) -> float:
    from jinar.bayes import constant, random_coefficient, target
    from jinar.core.compilation import OPTIONS
    from jinar.data import covariates, inputs
    from jinar.models.families import specify

    @jax.jit(compiler_options=OPTIONS)
    def descend(posterior: Any, metric: Any, v: Any) -> Any:
        def step(_: Any, v: Any) -> Any:
            return v - 1e-9 * target.with_gradient(posterior, metric, v)[1]

        return jax.lax.fori_loop(0, GRADIENTS, step, v)

    with jax.enable_x64(True):
        given = specify("poisson", 1, covariates.Terms()), inputs.read_series(y).panel
        if drifting:
            built = random_coefficient.RandomCoefficient.of(*given, "logistic", None, None)[:2]
        else:
            built = constant.Constant.of(*given, None, None)[:2]
        arguments = jax.device_put(
            (*built, np.random.default_rng(0).normal(size=len(built[1].centre)))
        )
        return seconds(lambda: descend(*arguments).block_until_ready()) / GRADIENTS


def rows() -> Iterator[Row]:
    yield efficiency(
        "ZIP posterior, n = 144, with compilation", in_new_process("zip"), "ZINARp", zinarp(), 10
    )
    ours, plain = in_new_process("drifting"), in_new_process("plain")
    work = "Random-coefficient posterior, n = 2000, d = 0.1, with compilation"
    yield efficiency(work, ours, "plain NumPyro", plain, 2)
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
    print(json.dumps(measured(sys.argv[1])))
