"""What a model of counts must say, and what it then gets."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, ClassVar, Literal, Self, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int, PRNGKeyArray
from typing_extensions import TypeAliasType

from jinar.core.numerics import Numbers, Real, positive_integer
from jinar.core.parameters import Parametric
from jinar.core.pytree import over_batch
from jinar.innovations import thinned
from jinar.innovations.base import Innovation
from jinar.innovations.thinned import Thinned
from jinar.process import attempts, likelihood, next_count, rollout
from jinar.process.attempts import Attempt, Moments, Peak

State = TypeAliasType("State", Any)
"""What a process remembers of the counts so far: any pytree of numbers and arrays."""

Method = TypeVar("Method", bound=Callable[..., Any])

_LAW = "first_state", "next_law", "log_pmf_table", "next_state", "state_after_gap"
_RESTS_ON = {
    **dict.fromkeys(("first_state", "next_state", "state_after_gap", "at"), ()),
    "next_law": ("log_pmf_table",),
    "log_pmf_table": ("next_law",),
    "log_pmf": ("next_law", "log_pmf_table"),
    "_attempts": (*_LAW, "at", "start"),
    "draw": ("next_law", "log_pmf_table", "log_pmf"),
}
"""For each optional method, those that outdate it if a subclass replaces them. Else it is _LAW."""


class Process(Parametric):
    """Base class of models of counts. A subclass becomes a frozen dataclass and a pytree.

    A process gives the law of the next count from a state. To write one, declare each parameter
    with `jinar.parameter`, and write in `jax.numpy`:

    - `next_law(state)`, a law or a `Thinned`; or else `log_pmf_table(state, size)`;
    - `first_state(count)` and `next_state(state, count)`, unless the state is the last counts.

    It then has `log_prob` and `sample`, and serves `jinar.mle`. An instance goes wherever a law
    does, as in `jinar.fit(y, process)`, and is where the search starts; INAR and its relatives
    start from the series' moments. Optional methods are `at` for the time and covariates,
    `state_after_gap` for missing values, and `start`.

    A field may also hold a law, whose parameters then count as the process's. Other fields are
    constants, and must be hashable. The state before a count, and that count's law, are both made
    by the process in force at that count's time.

    Attributes:
        order: How many counts at the start of a series only feed the state.
        burn_in: How many steps from zeros `sample` leaves out, if it has no start.
        sums_over_gaps: Set it if `next_law` thins the last count, and reads a missing count in
            no other way. The survivors of missing counts are then summed out.
        linear_in_counts: Set it if the state and the next count's mean are linear in the counts.
            Forecasts then have exact means and variances.

    Example:
        >>> class Echo(jinar.Process):
        ...     mu: float = jinar.parameter(0.0)
        ...     gain: float = jinar.parameter(0.0, 1.0)
        ...
        ...     def next_law(self, state):
        ...         return jinar.Poisson(self.mu + self.gain * state[-1])
        >>> round(float(Echo(mu=1.0, gain=0.3).log_prob([2, 0, 1])), 2)
        -2.6
    """

    order: ClassVar[int] = 1
    burn_in: ClassVar[int] = 256
    sums_over_gaps: ClassVar[bool] = False
    linear_in_counts: ClassVar[bool] = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        for name, value in vars(cls).items():
            if isinstance(value, dataclasses.Field) and callable(getattr(Process, name, None)):
                raise TypeError(
                    f"the field {name} of {cls.__name__} would hide a method; rename it"
                )
        super().__init_subclass__(**kwargs)

    def __post_init__(self) -> None:
        super().__post_init__()
        positive_integer("order", self.order)
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if "domain" not in field.metadata and not isinstance(value, Hashable):
                raise TypeError(
                    f"{field.name} is a constant, so it must be hashable, as a number or a tuple is; "
                    "to estimate or trace it, declare it with jinar.parameter"
                )

    def first_state(self, count: Int[Array, ""]) -> State:
        """The state, a pytree of numbers and arrays, after the first `count`, an integer.

        By default a state is the last `order` counts, oldest first.
        """
        return jnp.full(self.order, count)

    def next_state(self, state: State, count: Int[Array, ""]) -> State:
        """The state after one more `count`, with the structure and the shapes of `state`."""
        if not self._markov and getattr(state, "shape", None) != (self.order,):
            raise NotImplementedError(f"{type(self).__name__} must define next_state(state, count)")
        return jnp.append(jnp.ravel(state)[1:], count)

    def next_law(self, state: State) -> Innovation | Thinned:
        """The law of the next count given `state`: one such as `Poisson(2.0)`, or a `Thinned`."""
        raise NotImplementedError(
            f"{type(self).__name__} must define next_law(state) or log_pmf_table(state, size)"
        )

    @over_batch
    def log_pmf_table(self, state: State, size: int) -> Float[Array, " size"]:
        """log P(next count = k) given `state`, for k = 0, ..., size - 1.

        It is normalised over all counts, not over the table. Write it for a process whose next
        count follows none of the laws that `next_law` can return.
        """
        return thinned.of(self.next_law(state), next_count.source(self)).log_pmf_table(size)

    def log_pmf(self, state: State, count: Int[Array, ""]) -> Float[Array, ""]:
        """log P(next count = `count`) given `state`. Written beside a table, it spares that."""
        size = likelihood.table_size(count, None, self._traced_size)
        return next_count.log_pmf(
            self._working(), state, jnp.asarray(count), size, as_written=False
        )

    def draw(self, key: PRNGKeyArray, state: State) -> Int[Array, ""]:
        """The next count given `state`, from a JAX `key`; -1 if no table holds it.

        Written beside a table, it spares that.
        """
        return rollout.one_draw(self._working(), key, state)

    def state_after_gap(self, state: State) -> State:
        """Optional: what `state` becomes over a missing count.

        Without it gaps are refused, unless the state is the default one.
        """
        raise NotImplementedError(f"{type(self).__name__} does not define state_after_gap")

    def at(self, t: Int[Array, ""], x: Float[Array, " covariates"]) -> "Process":
        """Optional: the process in force at the time `t`, where `x` is that row of `exog`.

        The time is 0 at a series' first value. The result may be of any class, such as an `INAR`
        whose parameters follow from this one's; it then gives the states and the law.
        """
        return self

    def start(
        self, mean: float | Array, variance: float | Array, correlation: float | Array
    ) -> Self:
        """Optional: a process of this family to start a fit from; by default this instance.

        It gets the series' `mean`, its `variance` and its `correlation` at lag 1.
        """
        return self

    @over_batch
    def log_probs(
        self, y: Numbers, *, size: int | None = None, exog: Numbers | None = None
    ) -> Float[Array, " time"]:
        """log P(y[t] given the counts before it) for each t from `order` on.

        Args:
            y: One series. NaN marks a missing count, whose term is 0.
            size: The length of the tables, which must exceed every count. By default it is read
                from `y`; for a traced `y` it is 512, or 64 for an `INAR` with several lags.
            exog: For a process with `at`, a row of covariates for each value of `y`.

        Returns:
            Shape (len(y) - order,). The terms are -inf from the first value that is no count,
            and NaN from the first that the tables do not hold.
        """
        return likelihood.log_probs(self, y, exog, size)

    def log_prob(
        self, y: Numbers, *, size: int | None = None, exog: Numbers | None = None
    ) -> Float[Array, ""]:
        """The log likelihood log P(y[order:] given y[:order]), one number: the sum of `log_probs`.

        `y` is one series, `size` the length of the tables, which must exceed every count, and
        `exog` the covariates of a process with `at`.
        """
        return self.log_probs(y, size=size, exog=exog).sum(axis=-1)

    def sample(
        self,
        key: PRNGKeyArray,
        n: int,
        *,
        start: Numbers | None = None,
        size: int | None = None,
        exog: Numbers | None = None,
    ) -> Int[Array, " n"]:
        """Draw one path. It works under `jit` and `vmap`, also with traced parameters.

        Args:
            key: A JAX key.
            n: The length of the path.
            start: Its first count, or its first `order` counts. By default the path has run
                from zeros for `burn_in` steps, or for an `INAR` until it is stationary. All those
                steps are at the time 0, with the first row of `exog`.
            size: The length of the table from which counts are drawn. By default tables grow as a
                draw needs, up to 4,096, or for a law of arrivals 65,536; and most of jinar's laws
                need none for large counts.
            exog: For a process with `at`, n rows of covariates.

        Returns:
            Integers of shape (n,). A draw that no table holds raises a `ValueError`; under a
            transformation, which cannot raise, the path is -1 from there on.
        """
        return rollout.sample(self, key, n, start, size, exog)[0]

    # What follows from the methods above.

    @staticmethod
    def _is_part(field: dataclasses.Field, value: Any) -> bool:
        return isinstance(value, Parametric)

    @classmethod
    def _defines(cls, name: str) -> bool:
        """Whether a subclass has written `name`, and none below it has changed what that is for."""
        return _is_current(cls.__mro__, name)

    @property
    def _markov(self) -> bool:
        """Whether the state is the default one."""
        return not any(map(self._defines, ("first_state", "next_state", "state_after_gap")))

    @property
    def _gap_rule(self) -> Literal["sum", "step", "restart"] | None:
        """How the likelihood crosses a gap: by summing out its survivors, by `state_after_gap`
        alone, or by leaving out the transitions that touch it. None if it cannot.
        """
        steps = self._defines("state_after_gap")
        if self.sums_over_gaps and self.order == 1:
            known = self._defines("sums_over_gaps") and self._defines("next_law")
            return "sum" if known and (steps or self._markov) else None
        if steps:
            return "step"
        return "restart" if self._markov or self._defines("_first_state") else None

    def _path(self, key: PRNGKeyArray, n: int, start: Any, size: int | None, x: Any) -> Any:
        """What `sample` draws, and the hidden paths behind it, which a `Modulated` process has."""
        return rollout.path_of(self, key, n, start, size, x), {}

    def _given(self, history: Array, counts: Array, varying: Any, size: int, gaps: int) -> Array:
        """`likelihood.terms`, with the parameters `varying` in time."""
        return likelihood.terms_given(self, history, counts, varying, size, gaps)

    # What a built-in family may add. `_defines` says whether each holds for a subclass.

    _traced_size: ClassVar[int] = 512
    _uniforms: ClassVar[int] = 1  # that `_draw` reads
    _inner_slopes: ClassVar[bool] = False
    """Whether its tables lose their slopes on an edge; see `edges.with_inner_slopes`."""

    @property
    def _lags(self) -> tuple[int, ...]:
        """The earlier counts without which a count is not modelled."""
        return tuple(range(1, self.order + 1))

    @property
    def _nonparametric(self) -> bool:
        """Whether its second parameter is the weights of a law, of which only the ratios count."""
        return False

    @property
    def _persistence(self) -> Real:
        """The share of a steady level that the past brings about again, if more than survivors do."""
        raise NotImplementedError

    def _working(self) -> "Process":
        """The process that does the work, if that is another."""
        return self

    def _first_state(self, count: Int[Array, ""], size: int) -> State:
        """For a filter over counts below `size`, which starts anew after a gap: `first_state`."""
        raise NotImplementedError

    def _log_pmf_below(self, state: State, count: Int[Array, ""], size: int) -> Float[Array, ""]:
        """`log_pmf`, in a series whose counts all lie below `size`."""
        raise NotImplementedError

    def _pmf(self, state: State, size: int) -> Float[Array, " size"]:
        """The table in plain probabilities, right to about 1e-15 in absolute terms."""
        raise NotImplementedError

    def _draw(self, state: State, noise: Any, effort: Any) -> tuple[Int[Array, ""], State]:
        """A count; and, if something hidden was drawn with it, the state that goes on from both."""
        raise NotImplementedError

    def _settled(self) -> tuple[State, Real]:
        """A state, and the steps after which a path from it is stationary; infinite if never."""
        raise NotImplementedError

    def _transition_jets(self, previous: Array, current: Array, size: int, bound: Any) -> Any:
        """The log probabilities of some transitions, with two derivatives in the parameters."""
        raise NotImplementedError

    def _series_jet(self, at: Any, theta: Array, series: Any, size: int, bound: Any) -> Any:
        """For a hidden state: a series' log likelihood, with two derivatives in `theta`."""
        raise NotImplementedError

    def _branching(self, state: State) -> Any:
        """If its units descend independently from `state` on: `next_count.Branching`."""
        raise NotImplementedError

    def _attempts(self, survivors: bool) -> Sequence[Attempt]:
        """The climbs that a fit may make. `survivors` is false if alpha is held at 0."""
        return attempts.usual(self)

    def _start_values(
        self, moments: Moments, guide: Float[Array, " guide"], fixed: Mapping[str, Array]
    ) -> dict[str, Real]:
        """Each parameter's start, for an attempt's `guide`. A NaN spares that climb."""
        return attempts.usual_values(self, moments, guide[0])

    def _doubt(self, peak: Peak) -> Int[Array, ""]:
        """How much reason the first `peak` gives to look for a higher one."""
        return functools.reduce(jnp.maximum, map(jnp.any, jax.tree.leaves(peak.on_edge))) * 1


def closed_form(method: Method) -> Method:
    """Mark a formula, such as a mean, which a subclass with another law or state cannot inherit.

    It also serves a batch, as with `over_batch`.
    """
    name = method.__name__

    @functools.wraps(method)
    def checked(self: Process, *arguments: Any, **options: Any) -> Any:
        if not self._defines(name):
            raise NotImplementedError(
                f"{type(self).__name__} has another law than its parent, whose {name} does not hold for it"
            )
        return method(self, *arguments, **options)

    return cast(Method, over_batch(checked))


@functools.lru_cache(4096)
def _is_current(lineage: tuple[type, ...], name: str) -> bool:
    names = {name, *_RESTS_ON.get(name, _LAW)}
    nearest = next(heir for heir in lineage if vars(heir).keys() & names)
    return name in vars(nearest) and nearest is not Process
