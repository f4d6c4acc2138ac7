"""The log likelihood of a series with gaps, covariates or several lags."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jinar.core.compilation import unfused
from jinar.core.derivatives import Jet, chain
from jinar.core.numerics import LOG_ZERO, Real, entry
from jinar.models.inar.kernels import convolution, jets
from jinar.models.inar.kernels.jets import Table
from jinar.models.inar.solver.layout import InarLayout
from jinar.models.inar.solver.pair_likelihood import law_table


class Rows(NamedTuple):
    """The first `used` rows (time, steps, occurrences, current count, count at each lag).

    `steps` is the time since the last count seen. The time is a row of the regressors.
    """

    table: Real
    used: Real

    def fold(self, step: Callable[[Any, Array, Array], Any], start: Any) -> Any:
        """Apply `step(total, number, row)` to each row in turn."""
        return lax.fori_loop(
            jnp.int32(0), self.used, lambda k, total: step(total, k, entry(self.table, k)), start
        )


class RowLikelihood(NamedTuple):
    """Any model, a transition at a time, so that memory does not grow with n."""

    layout: InarLayout
    size: int
    direct: Rows
    bridged: Rows | None  # the transitions across gaps
    x: dict[str, Array]

    def derivatives(self, theta: Array, fixed: Array) -> Jet:
        totals = Jet(jnp.zeros(()), jnp.zeros_like(theta), jnp.zeros(2 * theta.shape))
        for rows, term in self._kinds(theta, fixed):

            def add(totals: Jet, _: Array, row: Array, term: Callable[[Array], Jet] = term) -> Jet:
                return jax.tree.map(lambda total, part: total + row[2] * part, totals, term(row))

            totals = rows.fold(add, totals)
        return totals

    def terms(self, theta: Array, fixed: Array) -> list[Array]:
        """The log probability of each row, direct and then bridged."""
        logs = []
        for rows, term in self._kinds(theta, fixed):

            def put(
                values: Array, k: Array, row: Array, term: Callable[[Array], Jet] = term
            ) -> Array:
                return lax.dynamic_update_index_in_dim(values, term(row).value, k, 0)

            logs.append(rows.fold(put, jnp.zeros(len(rows.table))))
        return logs

    def total(self, features: Callable[[Array, Array], Array]) -> Array:
        def add(total: Array, _: Array, row: Array) -> Array:
            return total + row[2] * features(row[4:].astype(float).mean(), row[3].astype(float))

        total = self.direct.fold(add, jnp.zeros_like(features(jnp.zeros(()), jnp.zeros(()))))
        return total if self.bridged is None else self.bridged.fold(add, total)

    def _kinds(self, theta: Array, fixed: Array) -> list[tuple[Rows, Callable[[Array], Jet]]]:
        kinds = [(self.direct, self._direct(theta, fixed))]
        if self.bridged is not None:
            kinds.append((self.bridged, lambda row: self._across_gap(theta, fixed, row)))
        return kinds

    def _local(self, theta: Array, fixed: Array, time: Array) -> Array:
        """The parameters in force at `time`: alpha, then the law's search coordinates."""
        x = {name: entry(columns, time) for name, columns in self.x.items()}
        values = self.layout.values(self.layout.natural(theta, fixed), x)
        return jnp.concatenate([values["alpha"], self.layout.law_theta(self.layout.law(values))])

    def _direct(self, theta: Array, fixed: Array) -> Callable[[Array], Jet]:
        """Works in the few parameters in force, and applies the chain rule afterwards."""
        lags = len(self.layout.lags)

        def prepare(time: Array) -> tuple[Jet, Table]:
            local = unfused(Jet.of(lambda theta: self._local(theta, fixed, time), theta), time)
            value, gradient, hessian = law_table(self.layout, self.size, local.value[lags:])
            front, whole = (lags, 0), (0, 0)
            logs = Jet(
                value, jnp.pad(gradient, (front, whole)), jnp.pad(hessian, (front, front, whole))
            )
            return local, Table.of(logs, time)

        constant = None if self.x else prepare(self.direct.used)

        def term(row: Array) -> Jet:
            local, table = constant or prepare(row[0])
            size = len(local.value)

            def add_lag(table: Table, lag: Any, count: Array) -> Table:
                alpha = Jet(
                    entry(local.value, lag),
                    (jnp.arange(size) == lag) * 1.0,
                    jnp.zeros((size, size)),
                )
                return jets.add_survivors(table, entry(row[4:], lag), count, alpha)

            def convolve(lag: Array, table: Table) -> Table:
                return jets.tabulate(lambda count: add_lag(table, lag, count), row[3], table)

            table = lax.fori_loop(1, lags, convolve, table) if lags > 1 else table
            return chain(unfused(add_lag(table, 0, row[3]).log_jet(), row[0]), local)

        return term

    def _across_gap(self, theta: Array, fixed: Array, row: Array) -> Jet:
        """Order 1, with the missing counts summed out.

        The count after a gap is the sum of each step's arrivals, thinned by the steps after
        it, and of the last count seen, thinned by them all.
        """
        time, steps, _, current, previous = row
        d = len(theta)

        def step(back: Array, state: tuple[Table, Jet]) -> tuple[Table, Jet]:
            arrived, survival = state

            def survival_and_local(delta: Array) -> Array:
                later = survival.value + jnp.sum(
                    delta * (survival.gradient + jnp.sum(survival.hessian * delta, axis=1) / 2)
                )
                local = self._local(theta + delta, fixed, time - back)
                # The floor keeps the derivatives of a logarithm finite in long gaps.
                return jnp.concatenate(
                    [jnp.maximum(later * local[:1], 1e-30), later[None], local[1:]]
                )

            def thinned(inputs: Array) -> Array:
                return convolution.thinned_log_pmf(
                    self.layout.law_at(inputs[1:]), inputs[0], self.size
                )

            inputs = unfused(Jet.of(survival_and_local, jnp.zeros(d)), back)
            logs = unfused(Jet.of(thinned, inputs.value[1:]), back)
            arriving = Table.of(chain(logs, jax.tree.map(lambda part: part[..., 1:], inputs)), back)
            arrived = jets.tabulate(
                lambda count: jets.add_tables(arrived, arriving, count), current, arrived
            )
            return arrived, jax.tree.map(lambda part: part[..., 0], inputs)

        none = Table(
            jnp.where(np.arange(self.size) == 0, 0.0, LOG_ZERO),
            jnp.tile(np.eye(1, 1 + d + d * d), (self.size, 1)),
        )
        start = none, Jet(jnp.ones(()), jnp.zeros(d), jnp.zeros((d, d)))
        arrived, survival = lax.fori_loop(jnp.int32(0), steps, step, start)
        return jets.add_survivors(arrived, previous, current, survival).log_jet()
