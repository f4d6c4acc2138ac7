"""A user's own process, and a bootstrap that is one compiled program."""

import functools
from collections.abc import Iterator

import jax
import numpy as np
from scipy import optimize, special

import jinar
from benchmarks.core import POISSON
from benchmarks.measure import Row, faster, in_turns, seconds, within
from benchmarks.panels import Echo, Ingarch, IngarchByTable, with_feedback


def scipy_fit(y: np.ndarray) -> np.ndarray:
    def loss(x: np.ndarray) -> float:
        means = x[0] + x[1] * y[:-1]
        return np.sum(means - special.xlogy(y[1:], means))

    return optimize.minimize(loss, [1.0, 0.3], bounds=[(1e-9, None), (0, 1)]).x


def rows() -> Iterator[Row]:
    echo = Echo(1.0, 0.3)
    y = jinar.simulate(Echo(2.0, 0.4), 200, 1000, seed=0)
    fitting = seconds(lambda: jinar.fit_many(y, echo, progress=False))
    theirs = 20 * seconds(lambda: list(map(scipy_fit, y[:50])), 3)
    yield faster("1,000 fits of a user's process, n = 200", fitting, "SciPy", theirs)

    fits = functools.partial(jinar.fit_many, with_feedback(alpha=0.0), progress=False)
    by_law, by_table, built_in = in_turns(
        lambda: fits(Ingarch(1.0, 0.3, 0.5, 4.0)),
        lambda: fits(IngarchByTable(1.0, 0.3, 0.5, 4.0)),
        lambda: fits("nb", feedback=True, fixed={"alpha": 0}),
        repeats=5,
    )
    yield within("1,000 fits of a user's NB INGARCH, by its law", by_law, "built in", built_in, 2)
    yield within("The same by its table", by_table, "built in", built_in)

    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), 999)
        for name, process in ("Poisson INAR", POISSON), ("a user's process", echo):
            fit = jinar.fit(jinar.simulate(process, 200, seed=0), process)

            def resample(key: jax.Array, fitted: jinar.Process) -> jax.Array:
                return jinar.mle(fitted, fitted.sample(key, 200), size=32).llf

            program = jax.jit(jax.vmap(resample, (0, None)))
            ours = seconds(lambda run=program, at=fit.process: run(keys, at).block_until_ready())
            host = seconds(lambda fit=fit: fit.bootstrap(seed=0, progress=False))
            yield within(f"999 resamples in one program, {name}", ours, "`fit.bootstrap`", host)
