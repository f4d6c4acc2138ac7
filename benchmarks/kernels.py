"""Each tuned kernel beside the plain code that would do its work. It stays only while it pays."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import jinar
from benchmarks.core import POISSON
from benchmarks.measure import Row, faster, in_turns, seconds
from benchmarks.panels import simulated
from benchmarks.posteriors import switched_series
from benchmarks.replication.recovery import PROCESSES
from jinar.core.compilation import OPTIONS
from jinar.engine import batch, calls
from jinar.engine.scheduling import own_settings
from jinar.fitting import structure, transitions
from jinar.fitting.structure import Structure
from jinar.forecasting.cases import Cases
from jinar.innovations import edges
from jinar.kernels import convolution
from jinar.models.random_coefficient import drifting
from jinar.process import base

PAYS = 2.5

Work = Callable[[], object]


def rows() -> Iterator[Row]:
    yield from _on_the_host()
    with own_settings():
        yield from _gradients()
        yield from _posteriors()


def _row(work: str, tuned: Work, rival: str, plain: Work) -> Row:
    ours, theirs = in_turns(tuned, plain, repeats=5)
    return faster(work, ours, rival, theirs, PAYS)


def _fits(y: np.ndarray, model: object = "poisson", **options: object) -> Work:
    return lambda: jinar.fit_many(y, model, progress=False, **options)


@contextlib.contextmanager
def _by_survivors() -> Iterator[None]:
    with (
        mock.patch.object(transitions, "kernel_for", return_value="survivors"),
        mock.patch.object(batch, "kernel_for", return_value="survivors"),
    ):
        yield


def _without(method: str) -> Any:
    """As if no process had written this optional method."""
    current = base._is_current
    return mock.patch.object(
        base, "_is_current", lambda lineage, name: name != method and current(lineage, name)
    )


def _forget_programs() -> None:
    jax.clear_caches()
    structure._instance.cache_clear()
    calls._blank.cache_clear()


def _on_the_host() -> Iterator[Row]:
    y = simulated("plain", 10_000)
    plain, lags = _fits(y), _fits(simulated("lags"), order=2)
    chain, inarma = (
        _fits(jinar.simulate(PROCESSES[name], 200, 200, seed=0), PROCESSES[name])
        for name in ("BetaBinomialAR", "INARMA, NB")
    )
    forecasts = functools.partial(plain().forecast, 12)
    unmerged = mock.patch.object(Structure, "mergeable", False)
    apart = mock.patch.object(calls, "as_one_kernel", lambda run, *given: (run(*given), None))
    averaged = mock.patch.object(Cases, "plan", return_value=None)
    for name, work, rival, change in [
        ("Counted transitions: 10,000 PIG fits", _fits(y, "pig"), "every row", unmerged),
        ("`walk`: 10,000 fits", plain, "`survivors`", _by_survivors()),
        ("`products`: 2,000 fits of order 2", lags, "`survivors`", _by_survivors()),
        ("A chain's jets: 200 fits", chain, "its log pmf", _without("_transition_jets")),
        ("INARMA's filter: 200 fits", inarma, "its log pmf", _without("_series_jet")),
        ("One XLA kernel: 10,000 fits", plain, "without", apart),
        ("One XLA kernel: 2,000 fits of order 2", lags, "without", apart),
        ("`exact`: 10,000 forecasts of 12 steps", forecasts, "`averaging`", averaged),
    ]:
        ours = seconds(work)
        with change:
            _forget_programs()
            theirs = seconds(work, 2)
        _forget_programs()
        yield faster(name, ours, rival, theirs, PAYS)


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
        "`drifting`: the gradient in a path of 2,048",
        lambda: tuned(z).block_until_ready(),
        "`convolution`",
        lambda: plain(z).block_until_ready(),
    )

    def convolved(process: jinar.INAR) -> jax.Array:
        arriving, counts = edges.table(process.innovation, 128), jnp.arange(128)

        def row(count: jax.Array) -> jax.Array:
            kept = convolution.survivors(counts, count, process.alpha, 128)
            return jnp.exp(convolution.convolve(arriving, kept).log())

        return jax.vmap(row)(counts)

    recursion = jax.jit(lambda process: process.transition_matrix(128))
    convolutions = jax.jit(convolved)
    yield _row(
        "`matrix`: 128 counts",
        lambda: recursion(POISSON).block_until_ready(),
        "`convolution`",
        lambda: convolutions(POISSON).block_until_ready(),
    )


def _posteriors() -> Iterator[Row]:
    def gradient(model: Any, plain: bool = False, **changes: Any) -> Work:
        target = jax.device_put(dataclasses.replace(model._target, **changes))
        draw = target.at(model._metric.centre)[0]
        total = (lambda target, draw: target.terms(draw).sum()) if plain else type(target).total
        program = (
            jax.jit(jax.grad(total, 1), compiler_options=OPTIONS).lower(target, draw).compile()
        )
        return lambda: jax.block_until_ready(program(target, draw))

    small = jinar.bayes.modulated_model(switched_series(2.0, 2000), "poisson")
    large = jinar.bayes.modulated_model(switched_series(62.0, 500), "poisson")
    work = "`passes`: a modulated gradient, n = 2000"
    yield _row(work, gradient(small), "`switching`", gradient(small, True))
    work = "`ages`: the same with counts up to 150, n = 500"
    yield _row(work, gradient(large), "`passes`", gradient(large, oldest=0, runs=None))
