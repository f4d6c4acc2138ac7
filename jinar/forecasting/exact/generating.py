"""The generating functions of the coming counts, or of their running sums.

An INAR process with independent thinnings is a branching process with immigration. Let
phi[t](z) be the generating function of what one unit at time t adds to the target:

    phi[t] = z^(1 if y[t] is in the target) · product over lags of (1 - alpha + alpha phi[t + lag]).

The target's generating function is the product of pgf_t(phi[t]) over the coming arrivals, and
of the like factors for the units already seen. This covers every order, running totals and
covariates. Under a moving average an arrival is a unit at its own step and, with the chance beta,
another at the next.
"""

import functools
import operator
from typing import Any

import numpy as np

from jinar.forecasting.exact import pgfs
from jinar.forecasting.exact.plan import Plan

_NEGLIGIBLE = 1e-18  # taking such values as 0 moves no probability by more than this


def targets(plan: Plan, total: bool) -> np.ndarray:
    """The steps that need a recursion of their own, as a column."""
    return np.arange(plan.steps - 1 if _one_pass(plan, total) else plan.skip, plan.steps)[:, None]


def at(
    plan: Plan, series: np.ndarray, z: np.ndarray, total: bool, way: pgfs.Way, size: int
) -> np.ndarray:
    """The value for `series[k]` at `z[k]`; shape (horizon, points). `series` is sorted.

    A law without a closed form is cut off at `size`. Arrays here are (targets, points).
    """
    result, points = np.zeros((plan.horizon, len(z)), complex), np.arange(len(z))
    one_pass, ends = _one_pass(plan, total), targets(plan, total)
    arrived = children = np.ones((len(ends), len(z)))
    coming = [arrived] * plan.lags[-1]  # phi at the steps after the current one

    def offspring(step: int, before: int) -> np.ndarray:
        """The generating function of a unit's survivors; it lives `before` steps before `step`.

        The first entry of `coming` is phi at `step`.
        """
        factors = (
            1 - plan.alpha_at(step + lag - before)[:, k][series] * (1 - coming[lag - before])
            for k, lag in enumerate(plan.lags)
            if lag >= before
        )
        return functools.reduce(operator.mul, factors)

    for step in reversed(range(plan.steps)):
        if plan.varying or step == plan.steps - 1:
            pgf = way(plan.laws_at(step), size)
        counted = (step <= ends) & (step >= plan.skip) if total else step == ends
        phi = children * np.where(counted, z, 1.0) if np.any(counted) else children
        arrived = arrived * pgf(
            series, phi if plan.beta is None else phi * _echo(plan, series, coming[0])
        )
        coming = [phi, *coming[:-1]]

        # No factor exceeds 1 in modulus, so a product that is negligible stays so.
        kept = np.flatnonzero(~(np.abs(arrived) < _NEGLIGIBLE).all(axis=0))
        if 0 < len(kept) < 0.9 * len(z):
            points, series, z, arrived, *coming = (
                each.take(kept, axis=-1) for each in (points, series, z, arrived, *coming)
            )

        children = offspring(step, 1)
        if step < plan.horizon if one_pass else step == 0:
            seen = (
                _power(children if ago == 1 else offspring(step, ago), units[series])
                for ago, units in enumerate(plan.history.T[::-1], 1)
                if units.any()
            )
            values = functools.reduce(operator.mul, seen, arrived)
            values = values * _pending(plan, series, coming[0])
            for row, value in enumerate(values, plan.horizon - 1 - step if one_pass else 0):
                result[row][points] = value
    return result


def _echo(plan: Plan, series: np.ndarray, phi: np.ndarray) -> Any:
    """The generating function of what one arrival brings at the next step, where a unit's is phi."""
    assert plan.beta is not None
    return 1 - plan.beta[series] * (1 - phi)


def _pending(plan: Plan, series: np.ndarray, phi: np.ndarray) -> Any:
    """The same for the last arrivals before the forecast, by Horner's rule."""
    if plan.hidden is None:
        return 1.0
    each, pgf = _echo(plan, series, phi), 0.0
    for column in plan.hidden.T[np.flatnonzero(plan.hidden.any(axis=0))[-1] :: -1]:
        pgf = pgf * each + column[series]
    return pgf


def _one_pass(plan: Plan, total: bool) -> bool:
    """Whether each horizon's recursion is the start of the next one's."""
    return not plan.varying and not (total and plan.skip)


def _power(base: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """By repeated squaring. NumPy takes logarithms from 100 on, which is ten times slower."""
    exponents = exponents.astype(np.int64, copy=False)
    result = np.where(exponents & 1, base, 1.0)
    for bit in range(1, int(exponents.max()).bit_length()):
        base = base * base
        np.multiply(result, base, out=result, where=exponents & (1 << bit) != 0)
    return result
