"""How a model's parameters reach the law of a count, as its trace shows.

A kernel gives a row's derivatives in its *inputs*: for a `Thinned` law, alpha and the parameters of
the arrivals. An input that is the same for all rows is worked out once, and one that varies is
differentiated only in the parameters that it reads.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PyTree

from jinar.core import tracing
from jinar.fitting.layout import Layout
from jinar.innovations import thinned
from jinar.process import next_count, states
from jinar.process.states import EXOG, TIME

_STATE, _COUNT = "the state", "the count"


@dataclasses.dataclass(frozen=True, eq=False)
class Structure:
    layout: Layout
    survivors: bool  # false if alpha is held at 0, and then no input

    @staticmethod
    def of(layout: Layout, survivors: bool = True) -> "Structure":
        """One instance for each model, so that it is traced once."""
        return _instance(layout, survivors)

    @functools.cached_property
    def law(self) -> thinned.Thinned | None:
        """The shapes of the next count's law, if its kernels serve."""
        example = self.layout.example
        return None if example._defines("log_pmf") else next_count.shapes(example)

    @functools.cached_property
    def arrivals(self) -> Layout:
        assert self.law is not None
        return Layout.of(self.law.arrivals, {})

    @property
    def n_lags(self) -> int:
        """How many counts of units are thinned."""
        return 0 if self.law is None or not self.survivors else np.size(self.law.units)

    @functools.cached_property
    def thinned(self) -> int:
        """As `n_lags`, even if the process has written `log_pmf`, so that no kernel serves its fit."""
        law = next_count.shapes(self.layout.example)
        return 0 if law is None or not self.survivors else np.size(law.units)

    @functools.cached_property
    def pointwise(self) -> bool:
        """Whether a row needs no table, so that counts may be of any size."""
        return (
            self.law is not None and not self.n_lags and next_count.is_pointwise(self.law.arrivals)
        )

    @functools.cached_property
    def power_series(self) -> bool:
        """Whether the arrivals follow a power series law, whose shape is the same for all rows."""
        if self.law is None:
            return False
        varying = zip(self.arrivals.slots, self.varying[bool(self.n_lags) :], strict=True)
        if any(varies for slot, varies in varying if slot.name not in ("mu", "rho")):
            return False
        return jax.eval_shape(lambda law: law._power_series(0.0), self.law.arrivals) is not None

    @property
    def mergeable(self) -> bool:
        """Whether rows of equal counts have equal terms."""
        return self.layout.example._markov and not self.layout.columns

    def inputs(
        self, values: Mapping[str, Array], state: PyTree, count: Int[Array, ""], size: int
    ) -> tuple[list[Float[Array, " entries"]], Int[Array, " lags"]]:
        """A row's inputs, and the units that it thins, at the parameters' `values`."""
        process, none = self.layout.in_force(values), jnp.zeros(0, jnp.int32)
        if process._defines("_transition_jets"):
            return list(map(jnp.ravel, jax.tree.leaves(process))), jnp.ravel(state)[-1:]
        if self.law is None:  # the only input is the log probability itself
            return [jnp.ravel(next_count.log_pmf(process, state, count, size))], none
        law: Any = next_count.law(process, state)
        coordinates = self.arrivals.search_of(law.arrivals)
        if not self.n_lags:
            return coordinates, none
        units, alpha = thinned.whole(law)._lags
        return [alpha, *coordinates], units.astype(jnp.int32)

    @functools.cached_property
    def reads(self) -> list[frozenset[str]]:
        """What each input reads: parameters, the state, the count and the arguments of `at`."""

        def inputs(given: dict[str, Any]) -> list[Array]:
            return self.inputs(given, given[_STATE], given[_COUNT], 32)[0]

        return tracing.dependence(inputs, self._arguments)

    @functools.cached_property
    def varying(self) -> list[bool]:
        """Whether each input differs between rows."""
        columns = {"mu" if name == "exposure" else name for name, _ in self.layout.columns}
        columns |= {name.removesuffix("_t") for name in columns}  # see `with_covariates`
        return [bool(read & {_STATE, _COUNT, *columns}) for read in self.reads]

    @functools.cached_property
    def in_state(self) -> frozenset[str]:
        """The parameters on which the state depends."""

        def steps(given: dict[str, Any]) -> PyTree:
            process, count = self.layout.in_force(given), given[_COUNT]
            return process.first_state(count), states.next_state(process, given[_STATE], count)

        read = frozenset().union(*tracing.dependence(steps, self._arguments))
        return read & set(self.layout.leaves)

    @functools.cached_property
    def in_rows(self) -> frozenset[str]:
        """The parameters on which the varying inputs depend."""
        reads = (read for read, varies in zip(self.reads, self.varying, strict=True) if varies)
        read = frozenset().union(*reads)
        return (read | self.in_state if _STATE in read else read) & set(self.layout.leaves)

    @functools.cached_property
    def forgets(self) -> bool:
        """Whether the state after a count depends on that count alone."""
        if self.layout.example._markov:
            return self.layout.example.order == 1

        def step(given: dict[str, Any]) -> PyTree:
            return self.layout.in_force(given).next_state(given[_STATE], given[_COUNT])

        return not any(_STATE in read for read in tracing.dependence(step, self._arguments))

    @property
    def thins_last_count(self) -> bool:
        """Whether the default state gives the law its units, and nothing else."""
        given = jax.tree.map(lambda leaf: np.ones(leaf.shape, leaf.dtype), self._arguments)
        process, counts = self.layout.in_force(given), np.array([[0], [1], [7], [10**4]])
        units = jax.vmap(lambda state: next_count.law(process, state).units)(counts)  # type: ignore[union-attr]
        return np.array_equal(units, counts) and not any(_STATE in read for read in self.reads)

    def holds_alpha_at_zero(self, fixed: Mapping[str, np.ndarray]) -> bool:
        """Whether these values of some parameters leave no unit a chance to survive."""
        if not self.n_lags or not self.reads[0] <= fixed.keys():
            return False
        given = jax.tree.map(lambda leaf: np.ones(leaf.shape, leaf.dtype), self._arguments)
        return not self.inputs(given | dict(fixed), given[_STATE], given[_COUNT], 32)[0][0].any()

    @property
    def _arguments(self) -> dict[str, Any]:
        shapes = {slot.name: slot.shape for slot in self.layout.slots}
        shapes |= {name: (width,) for name, width in self.layout.columns if name in (TIME, EXOG)}
        given = {
            k: jax.ShapeDtypeStruct(shape, jnp.result_type(float)) for k, shape in shapes.items()
        }
        count = jax.ShapeDtypeStruct((), jnp.result_type(int))
        state = jax.eval_shape(
            lambda v, y: states.first_state(self.layout.in_force(v), y), given, count
        )
        return given | {_STATE: state, _COUNT: count}


_instance = functools.lru_cache(256)(Structure)
