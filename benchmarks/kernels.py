"""Each second implementation beside the plain one. It stays only while it pays."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import jinar
from benchmarks.batches import simulated
from benchmarks.core import POISSON
from benchmarks.measure import Row, faster, in_turns, seconds
from benchmarks.posteriors import seasonal_panel, switched_series
from jinar.core.compilation import OPTIONS, as_one_kernel
from jinar.core.lanes import Form
from jinar.engine import calls
from jinar.engine.paths import draw_all
from jinar.engine.scheduling import own_settings
from jinar.models.inar.host import counting, row_batch, samplers
from jinar.models.inar.host import rows as host_rows
from jinar.models.inar.kernels import convolution, draws
from jinar.models.inar.solver import likelihood
from jinar.models.inar.solver.rows import Rows
from jinar.models.random_coefficient import abreast, drifting

PAYS = 1.2


class PlainINAR(jinar.INAR):
    """Restating one of the three methods drops every tuned path."""

    def first_state(self, count: jax.Array) -> jax.Array:
        return super().first_state(count)


def rows() -> Iterator[Row]:
    yield from _on_the_host()
    with own_settings():
        yield _across_gaps()
        yield from _draws()
        yield from _gradients()
        yield from _posteriors()


def _row(work: str, tuned: object, rival: str, plain: object) -> Row:
    ours, theirs = in_turns(tuned, plain, repeats=5)
    return faster(work, ours, rival, theirs, PAYS)


def _on_the_host() -> Iterator[Row]:
    y, plain = jinar.simulate(POISSON, 200, 10_000, seed=0), PlainINAR(0.3, POISSON.innovation)

    def fits(data: np.ndarray, process: object, **options: object) -> object:
        return lambda: jinar.fit_many(data, process, progress=False, **options)

    yield _row(
        "Counted transitions: 64 fits", fits(y[:64], POISSON), "the scan", fits(y[:64], plain)
    )
    seasonal = [fits(simulated("season", 64), own, season=12) for own in (POISSON, plain)]
    yield _row("Rows of survivors: 64 seasonal fits", seasonal[0], "the scan", seasonal[1])
    tuned, general = (fits(y[:64], own)() for own in (POISSON, plain))
    work = "Generating functions: 64 forecasts of 12 steps"
    yield _row(work, lambda: tuned.forecast(12), "branches", lambda: general.forecast(12))

    survivors = likelihood, "kernel_for", lambda *_: "survivors"
    apart = calls, "as_one_kernel", lambda function, *arguments: (function(*arguments), None)
    season, lags = (
        fits(simulated("season"), POISSON, season=12),
        fits(simulated("lags"), "poisson", order=2),
    )
    for name, work, rival, change in [
        ("Pairs: 10,000 PIG fits", fits(y, "pig"), "survivors", survivors),
        ("The walk: 10,000 fits", fits(y, POISSON), "survivors", survivors),
        ("The walk: 2,000 seasonal fits", season, "survivors", survivors),
        ("Products: 2,000 fits of order 2", lags, "survivors", survivors),
        ("XLA's one kernel: 10,000 fits", fits(y, POISSON), "without", apart),
        ("XLA's one kernel: 2,000 seasonal fits", season, "without", apart),
        ("XLA's one kernel: 2,000 fits of order 2", lags, "without", apart),
    ]:
        ours = seconds(work, 15)
        with (
            mock.patch.object(*change),
            mock.patch.object(row_batch, "kernel_for", likelihood.kernel_for),
        ):
            jax.clear_caches()
            theirs = seconds(work, 15)
        jax.clear_caches()
        yield faster(name, ours, rival, theirs, PAYS)


def _across_gaps() -> Row:
    y = np.where(np.arange(200) % 10 == 5, np.nan, jinar.simulate(POISSON, 200, seed=0))
    fit = jinar.fit(y)
    model, panel, params = fit._model, fit._panel, jnp.asarray(fit.params)
    tables = counting.direct(panel, (1,)), counting.bridged(panel)
    rows = jax.device_put([Rows(own.rows, *np.int32(own.offsets)) for own in tables])
    merged = jax.device_put(model.posterior_likelihood(panel)[0])

    def by_jets(params: jax.Array, rows: list[Rows]) -> object:
        own = likelihood.Likelihood(model.layout, int(model.sizes[0]), *rows, {}, Form())
        return own.derivatives(params, jnp.ones(2, bool))

    tuned = jax.jit(functools.partial(as_one_kernel, by_jets), compiler_options=OPTIONS)
    plain = jax.jit(jax.hessian(lambda params, own: own.log_likelihood(params[None])))
    with _without_the_walk():
        np.testing.assert_allclose(tuned(params, rows)[0].hessian, plain(params, merged))
    return _row(
        "Gaps: a Hessian with 20 of them",
        lambda: jax.block_until_ready(tuned(params, rows)),
        "convolution",
        lambda: plain(params, merged).block_until_ready(),
    )


def _draws() -> Iterator[Row]:
    seed, start = np.random.SeedSequence(0), np.array([[3]])
    table = samplers.sampler_for(POISSON, 200, start)
    laws = jax.tree.map(lambda leaf: np.array([leaf]), POISSON.innovation)
    thinning = samplers.ThinningSampler((1,), np.array([[0.3]]), laws, start, 200)
    yield _row(
        "A table of transitions: 10,000 paths",
        lambda: draw_all(table, seed, 10_000, 200),
        "thinning",
        lambda: draw_all(thinning, seed, 10_000, 200),
    )

    rng, shape = np.random.default_rng(0), (2048, 64)
    alpha, arrivals, u = rng.uniform(0.5, 0.7, shape), rng.poisson(2, shape), rng.random(shape)
    by_path = alpha.T[..., None].copy(), arrivals.T.copy(), u.T[..., None].copy()
    yield _row(
        "Paths abreast: 64 with a drifting alpha",
        lambda: abreast.add_survivors(alpha, arrivals, u, 2048),
        "thinning",
        lambda: np.asarray(draws.add_survivors((1,), False, *by_path, *np.int32([64, 2048]))[0]),
    )


def _gradients() -> Iterator[Row]:
    process = jinar.RandomCoefficientINAR(jinar.Poisson(2.0), d=0.1, location=0.0)
    y, hidden = jinar.simulate(process, 2049, seed=0, latent=True)
    ways, z = drifting.ways(y[:-1], y[1:], 32), jnp.asarray(hidden["z"])

    def by_products(z: jax.Array) -> jax.Array:
        table = process.innovation.log_pmf_table(32)
        return drifting.log_likelihood(
            z[1:], table, y[:-1] * 1.0, y[1:] * 1.0, ways, jnp.ones(2048)
        )

    tuned, plain = (
        jax.jit(jax.grad(f)) for f in (by_products, lambda z: process.log_prob(y, z, size=32))
    )
    yield _row(
        "Tabulated ways: the gradient in a path of 2,048",
        lambda: tuned(z).block_until_ready(),
        "convolution",
        lambda: plain(z).block_until_ready(),
    )

    def convolved(process: jinar.INAR) -> jax.Array:
        arriving, counts = convolution.arrivals(process.innovation, 128), jnp.arange(128)

        def row(count: jax.Array) -> jax.Array:
            kept = convolution.survivors(counts, count, process.alpha, 128)
            return jnp.exp(convolution.convolve(arriving, kept).log())

        return jax.vmap(row)(counts)

    recursion, convolutions = jax.jit(lambda own: own.transition_matrix(128)), jax.jit(convolved)
    yield _row(
        "The matrix by recursion: 128 counts",
        lambda: recursion(POISSON).block_until_ready(),
        "convolution",
        lambda: convolutions(POISSON).block_until_ready(),
    )


def _without_the_walk() -> Any:
    return mock.patch.object(host_rows, "kernel_for", return_value="survivors")


def _posteriors() -> Iterator[Row]:
    def gradient(model: Any, plain: bool = False, **changes: Any) -> Any:
        target = jax.device_put(dataclasses.replace(model._target, **changes))
        draw = target.at(model._metric.centre)[0]
        total = (lambda own, draw: own.terms(draw).sum()) if plain else type(target).total
        program = (
            jax.jit(jax.grad(total, 1), compiler_options=OPTIONS).lower(target, draw).compile()
        )
        return lambda: jax.block_until_ready(program(target, draw))

    pooled = jinar.bayes.panel_model(seasonal_panel(500), season=12)
    with _without_the_walk():
        plain = gradient(pooled)
    yield _row("The walk: a gradient for 500 pooled series", gradient(pooled), "convolution", plain)
    small, large = (
        jinar.bayes.modulated_model(switched_series(*own)) for own in [(2.0, 2000), (62.0, 500)]
    )
    yield _row(
        "Two passes: a modulated gradient, n = 2000",
        gradient(small),
        "the scan",
        gradient(small, True),
    )
    passes = gradient(large, oldest=0, runs=None)
    yield _row(
        "Ages: the same with counts up to 150, n = 500", gradient(large), "two passes", passes
    )
