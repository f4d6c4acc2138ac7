"""Where some forecasts start: a state for each series and each draw of its parameters."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int, PyTree

from jinar.data.arguments import substream
from jinar.engine import buckets, placement
from jinar.engine.paths import Sampler
from jinar.fitting.layout import Layout
from jinar.fitting.structure import Structure
from jinar.forecasting import filtering, linear
from jinar.forecasting.exact.plan import Plan
from jinar.innovations import thinned
from jinar.process import next_count

_DENSE_CASES = 2**15  # from which an accelerator repays


@dataclasses.dataclass(frozen=True, eq=False)
class Cases:
    """Each series' forecast is the mixture of its draws', with these `weights`.

    `skip` steps go unseen, and then `horizon` steps are wanted. The leaves of `state` have the
    leading axes (series, draws). Those of `x` may have one draw for all.
    A count is shown only where `shown` is true, if that is given.
    """

    structure: Structure
    params: Float[np.ndarray, "series draws d"]
    state: PyTree
    weights: Float[np.ndarray, " draws"]
    x: Mapping[str, Float[np.ndarray, "series draws steps ..."]]
    skip: int
    horizon: int
    shown: Bool[np.ndarray, "series draws steps"] | None = None

    def __len__(self) -> int:
        return len(self.params)

    @property
    def layout(self) -> Layout:
        return self.structure.layout

    @property
    def draws(self) -> int:
        return len(self.weights)

    @property
    def steps(self) -> int:
        return self.skip + self.horizon

    def take(self, series: Any) -> Self:
        names = "params", "state", "x", "shown"
        return dataclasses.replace(
            self, **buckets.take({k: getattr(self, k) for k in names}, series)
        )

    def first_step(self) -> Self:
        x, shown = buckets.take((self.x, self.shown), np.s_[:, :, :1])
        return dataclasses.replace(self, x=x, shown=shown, horizon=1)

    def mixed(self, values: Float[np.ndarray, "rows ..."]) -> Float[np.ndarray, "series ..."]:
        """The mean over draws of something that has a row for each series and draw."""
        if self.draws == 1:
            return values
        return np.tensordot(
            values.reshape(len(self), self.draws, *values.shape[1:]), self.weights, (1, 0)
        )

    def plan(self) -> tuple[Plan, Bool[np.ndarray, " series"]] | None:
        """For the exact formula: a row for each series and draw, and the series for which it holds.

        It holds for one step of any `Thinned` law, and for all steps if units descend independently.
        """
        example, rows = self.layout.example, len(self) * self.draws
        summed = example._markov and example._gap_rule == "sum"
        branches = example._defines("_branching")
        if not (branches or summed or (self.steps == 1 and example._defines("next_law"))):
            return None
        steps = self.steps if self.x else 1
        params, state, x = self.rows()
        x = {name: values.reshape(rows * steps, *values.shape[2:]) for name, values in x.items()}
        cases = *buckets.take((params, state), np.arange(rows).repeat(steps)), x

        if branches:
            law, holds, *echo = filtering.each_case(_branching, self.layout, cases)
            beta, hidden = buckets.take(echo, np.s_[::steps])
        else:
            law, holds = filtering.laws_of(self.layout, cases), np.ones(rows, bool)
            beta = hidden = None
        lags, history = tuple(range(1, law.units.shape[1] + 1)), law.units[::steps, ::-1]
        if branches and example._markov:
            lags, history = example._lags, state
        alpha, laws = jax.tree.map(lambda a: a.reshape(rows, steps, *a.shape[1:]), law[1:])
        plan = Plan(lags, alpha, laws, history, self.skip, self.horizon, beta, hidden)
        return plan, holds.reshape(len(self), -1).all(axis=1) | (self.steps == 1)

    @np.errstate(over="ignore", invalid="ignore")
    def moments(self, total: bool) -> Float[np.ndarray, "2 series horizon"] | None:
        """The exact means and variances, if the process is linear. NaN is not known."""
        example = self.layout.example
        is_linear = example._defines("linear_in_counts") and example.linear_in_counts
        if not (is_linear and example._defines("next_law")):
            return None
        length, (params, state, x) = buckets.capacity(self.steps, 16), self.rows()
        x = {name: buckets.padded(values, length, 1.0, 1) for name, values in x.items()}
        program = functools.partial(linear.moments, self.layout, np.arange(length) >= self.skip)
        most = 1 if len(params) == 1 else max(2**12 // length, 1)
        with placement.placed(large=len(params) >= _DENSE_CASES):
            each = buckets.in_blocks(program, (params, state, x), most)[..., self.skip : self.steps]
        means = each[:, 0].cumsum(axis=1) if total else each[:, 0]
        mean = self.mixed(means)
        between = self.mixed((means - mean.repeat(self.draws, axis=0)) ** 2)
        return np.stack([mean, self.mixed(each[:, 1 + total]) + between])

    def paths(self, count: int, seed: np.random.SeedSequence) -> Int[np.ndarray, "count horizon"]:
        """Paths of the only series. Each keeps to one draw, chosen at random."""
        rng = np.random.default_rng(substream(seed, 0))
        owners = rng.choice(self.draws, count, p=self.weights) if self.draws > 1 else None
        params, state, x = buckets.take((self.params, self.state, self.x), 0)
        sampler = Sampler(self.layout, params, x, self.steps, state=state, owners=owners)
        y = sampler.draw(substream(seed, 1), 0, count)
        if self.shown is not None:
            y = y * self.shown[0, 0 if owners is None else owners]
        return y[:, self.skip :]

    def rows(self) -> tuple[np.ndarray, PyTree, dict[str, np.ndarray]]:
        """The parameters, the state and the covariates, with a row for each series and draw."""

        def flat(values: np.ndarray) -> np.ndarray:
            shape = len(self), self.draws, *values.shape[2:]
            return np.broadcast_to(values, shape).reshape(shape[0] * shape[1], *shape[2:])

        return jax.tree.map(flat, (self.params, self.state, dict(self.x)))


def _branching(process: Any, state: PyTree) -> next_count.Branching:
    law, holds, *echo = process._branching(state)
    return next_count.Branching(thinned.of(law, "a branching process"), jnp.asarray(holds), *echo)
