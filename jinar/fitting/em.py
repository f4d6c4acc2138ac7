"""The EM algorithm of Garay, Medina, Jales and Bertail (2022), for any law.

The missing data are the survivors and the extra zeros. Where a law has no closed-form update
for a parameter, the M-step maximises over it numerically, which makes this ECM.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jinar.core import loops
from jinar.core.derivatives import Jet
from jinar.core.numerics import LOG_ZERO, entry, log_factorials, put, support
from jinar.fitting.layout import Layout
from jinar.fitting.likelihood import Likelihood
from jinar.fitting.rows import Rows
from jinar.fitting.solvers.newton import newton
from jinar.fitting.solvers.problem import Box, Solver
from jinar.fitting.starts import Starts
from jinar.fitting.task import Path, Settings
from jinar.innovations import Innovation, ZeroInflated
from jinar.kernels.jets import rescaled, up_to

_TOLERANCE = 1e-5  # between the log likelihood and Aitken's estimate of its limit
_INNER_ITERATIONS = 10


class _State(NamedTuple):
    evaluated: Array
    proposed: Array
    iterations: Array
    llf: Array
    rise: Array
    passes: Array  # successive iterations that met the stopping rule
    trace: Array


def by_em(likelihood: Likelihood, starts: Starts, settings: Settings, trace_size: int) -> Solver:
    """A solver that ends in a `Path`, whose `trace[k]` is the log likelihood after k iterations.

    The trace has `trace_size` entries.
    """
    layout, task, box = likelihood.layout.arrivals, starts.task, starts.box
    at_risk, seen = (mean * starts.transitions for mean in starts.moments[:2])

    def each_pair(step: Callable[..., Any], start: Any) -> Any:
        def add(total: Any, rows: Rows, _: Array) -> Any:
            added = step(total, rows.lagged[0, 0], rows.count[0], rows.weight[0].astype(float))
            return (
                loops.either(rows.weight[0] > 0, added, total) if likelihood.form.dense else added
            )

        return likelihood.series.direct.fold(add, start, 1)

    def iterate(state: _State) -> _State:
        theta, iterations = state.proposed, state.iterations + 1
        log_pmf = _law(layout, theta[1:]).log_pmf_table(likelihood.form.size)
        llf, counts = _expected_arrivals(each_pair, theta[0], log_pmf)
        alpha = (seen - jnp.sum(counts * support(len(counts)))) / jnp.maximum(at_risk, 1.0)
        law_theta = _update_law(layout, theta[1:], counts, Box(*(side[1:] for side in box)))
        proposed = box.clip(jnp.where(task.fixed, theta, jnp.append(alpha, law_theta)))

        rise = llf - state.llf
        rate = rise / state.rise
        settled = (jnp.abs(rise * rate / (1 - rate)) < _TOLERANCE) & (iterations > 1)
        settled |= jnp.abs(rise) <= 1e-14 * (1 + jnp.abs(llf))
        trace = put(state.trace, iterations, llf) if trace_size else state.trace
        return _State(theta, proposed, iterations, llf, rise, (state.passes + 1) * settled, trace)

    def unfinished(state: _State) -> Array:
        # Two passes, since Aitken's estimate is too low while a fast mode is still dying out.
        return (state.passes < 2) & (state.iterations < settings.max_iterations)

    start, unknown = box.clip(starts.attempt(jnp.int32(0))[0]), jnp.array(-jnp.inf)
    blank = _State(
        start, start, jnp.int32(-1), unknown, unknown, jnp.int32(0), jnp.zeros(trace_size)
    )
    return Solver(
        blank,
        iterate,
        unfinished,
        lambda s: Path(s.evaluated, s.iterations, s.passes >= 2, s.trace),
    )


def _expected_arrivals(
    fold: Callable, alpha: Float[Array, ""], log_pmf: Float[Array, " size"]
) -> tuple[Float[Array, ""], Float[Array, " size"]]:
    """The E-step: the log likelihood, and how often each number of arrivals is expected.

    `fold(step, start)` applies `step(total, previous, current, occurrences)` to each transition.
    """
    size = len(log_pmf)
    factorials, arrived = log_factorials(size), jnp.maximum(log_pmf, LOG_ZERO)
    kept = support(size) * jnp.log(alpha) - factorials
    lost = support(size) * jnp.log1p(-alpha) - factorials

    def add_transition(totals: tuple[Array, Array], i: Array, j: Array, times: Array) -> Any:
        def log_term(k: Array) -> Array:
            """Of k survivors and j - k arrivals, but for the factor i!."""
            return entry(kept, k) + entry(lost, i - k) + entry(arrived, j - k)

        most = jnp.minimum(i, j)
        term, peak = rescaled(log_term, most)
        total = up_to(most, lambda k, total: total + term(k), jnp.zeros(()))

        def add_term(k: Array, counts: Array) -> Array:
            return put(counts, j - k, entry(counts, j - k) + times * term(k) / total)

        llf = totals[0] + times * (jnp.log(total) + peak + entry(factorials, i))
        return llf, up_to(most, add_term, totals[1])

    return fold(add_transition, (jnp.zeros(()), jnp.zeros_like(log_pmf)))


def _update_law(layout: Layout, law_theta: Array, counts: Array, box: Box) -> Array:
    """The M-step for the law, given the expected count of each number of arrivals."""
    law, updates = _law(layout, law_theta), {}
    if type(law) is ZeroInflated:  # a subclass may have another table
        extra_zeros = counts[0] * law.rho / law.pmf(1)[0]
        updates["rho"] = extra_zeros / counts.sum()
        counts = counts - extra_zeros * (jnp.arange(len(counts)) == 0)
    updates |= _base(law).m_step(counts)
    updated = jnp.concatenate(layout.search_of(law._replace(**updates)))
    law_theta = box.clip(jnp.where(box.held | jnp.isnan(updated), law_theta, updated))

    done = np.concatenate([np.full(slot.size, slot.name in updates) for slot in layout.slots])
    if done.all():
        return law_theta

    def expected(law_theta: Array) -> Array:
        log_pmf = _base(_law(layout, law_theta)).log_pmf_table(len(counts))
        return jnp.sum(jnp.where(counts > 0, counts * log_pmf, 0.0))

    box = box._replace(held=box.held | done)
    return newton(lambda x: Jet.of(expected, x), law_theta, box, _INNER_ITERATIONS).x


def _law(layout: Layout, law_theta: Array) -> Innovation:
    return layout.at_search(layout.split(law_theta))


def _base(law: Innovation) -> Innovation:
    return law.base if type(law) is ZeroInflated else law
