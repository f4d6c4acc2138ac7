"""The distribution of each value inside a gap, given the values on both sides."""

import jax
import numpy as np

from jinar.data.panel import Panel
from jinar.data.transitions import transitions
from jinar.engine import law_tables, scheduling, tables
from jinar.models.inar.host import particles
from jinar.models.inar.host.plan import Plan, in_sample
from jinar.models.inar.kernels import matrix
from jinar.models.inar.solver.layout import InarLayout

_LARGEST_MATRIX = 8192
_transition_matrix = jax.jit(matrix.transition_matrix)


@scheduling.own_settings()
def inner_gaps(
    layout: InarLayout, panel: Panel, params: np.ndarray, seed: np.random.SeedSequence
) -> list[np.ndarray]:
    """A pmf for each missing value between the first and the last count, in order of time."""
    y, plan = panel.counts(0), in_sample(layout, panel, 0, params)
    if layout.lags != (1,):
        draws = particles.filtered(plan, y, np.random.default_rng(seed))
        pmfs = {t: tables.frequencies(values[:, None])[0] for t, values in draws}
        return [pmfs[t] for t in sorted(pmfs)]
    _, ends, starts = transitions(panel, (1,))
    return [
        pmf
        for s, t in zip(starts.tolist(), ends.tolist(), strict=True)
        for pmf in _bridge(plan, y, s, t)
    ]


def _bridge(plan: Plan, y: np.ndarray, before: int, after: int) -> np.ndarray:
    """By the forward-backward algorithm, on a support that grows until its far end is empty."""

    def transition(t: int, size: int) -> np.ndarray:
        arrivals = law_tables.pmfs(plan.laws_at(t), size)[0]
        return np.asarray(_transition_matrix(plan.alpha_at(t)[0, 0], arrivals))

    size = max(
        64,
        2
        << int(max(y[before], y[after], plan.arrival_moments[0].max().clip(max=2048))).bit_length(),
    )
    while size <= _LARGEST_MATRIX:
        steady = None if plan.varying else transition(0, size)
        forward, backward = [np.eye(1, size, y[before])[0]], [np.eye(1, size, y[after])[0]]
        for step in range(1, after - before):
            forward.append(
                forward[-1] @ (transition(before + step, size) if steady is None else steady)
            )
            backward.append(
                (transition(after - step + 1, size) if steady is None else steady) @ backward[-1]
            )
        joint = np.array(forward[1:]) * np.array(backward[:0:-1])
        if not (joint.sum(axis=1) > 0).all():
            break
        pmfs = joint / joint.sum(axis=1, keepdims=True)
        if pmfs[:, -size // 4 :].sum(axis=1).max() < 1e-11:
            return pmfs
        size *= 2
    raise ValueError(
        f"cannot impute between the counts {y[before]} and {y[after]}: "
        "under the fitted model that step is too unlikely, or its tail too heavy"
    )
