"""A prior cut to what its parameter may be, as a NumPyro distribution."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro import distributions as dist

if TYPE_CHECKING:
    from jinar.bayes.space import Space

_CANDIDATES, _ROUNDS = 64, 2**14


def between(lower: Any, upper: Any, bounded: Sequence[bool]) -> Any:
    """NumPyro's constraint for a range, of which each end is bounded or not."""
    if all(bounded):
        return dist.constraints.interval(lower, upper)
    if bounded[0]:
        return dist.constraints.greater_than(lower)
    return dist.constraints.less_than(upper) if bounded[1] else dist.constraints.real


class _Shared(dist.constraints.interval):
    """An interval in which about `among` values must sum to at most 1."""

    def __init__(self, lower: Array, upper: Array, among: int) -> None:
        super().__init__(lower, upper)
        self.among = among

    def tree_flatten(self) -> Any:
        names = "lower_bound", "upper_bound"
        return (self.lower_bound, self.upper_bound), (names, {"among": self.among})


@dist.biject_to.register(_Shared)
def _onto_shared(own: _Shared) -> Any:
    """NumPyro starts near 0 on the real line, which must give values that are small enough."""
    whole = dist.biject_to(dist.constraints.interval(own.lower_bound, own.upper_bound))
    return dist.transforms.ComposeTransform(
        [dist.transforms.AffineTransform(-math.log(3 * own.among), 1.0), whole]
    )


class Cut(dist.Distribution):
    """The prior of parameter `k` of a space, given the values of those before it.

    Parameters that limit each other, as the alphas of several lags do, have the product of their
    priors on the region that is left. So the density is the prior's own, not scaled up to 1, and 0
    outside that region; and a draw also allows for the parameters that are still to come.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    pytree_data_fields = "space", "earlier"
    pytree_aux_fields = ("k",)

    def __init__(self, space: "Space", k: int, earlier: Sequence[Array]) -> None:
        self.space, self.k, self.earlier = space, k, list(earlier)
        super().__init__()

    @dist.constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> Any:
        """The widest that any earlier values leave, since an autoguide keeps the first it sees."""
        space, k = self.space, self.k
        lower, upper = space.limits(k, list(space.bounds[:k, 0]))
        if rivals := {j for own in space.rivals if k in own for j in own} | set(space.rivals[k]):
            return _Shared(lower, upper, len(rivals) + 1)
        return between(lower, upper, space.bounded[k])

    def log_prob(self, value: Array) -> Array:
        lower, upper = self.space.limits(self.k, self.earlier)
        inside = (value >= lower) & (value <= upper)
        return jnp.where(inside, self.space.priors[self.k].log_prob(value), -jnp.inf)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """By rejection; NaN if the priors put too little mass inside the ranges."""
        space, k = self.space, self.k
        later = [j for j in range(k + 1, len(space.names)) if space.priors[j] is not None]
        later = [j for j in later if k in space.rivals[j] + space.floors[j]]
        default = not any(space.names[j] in space.given for j in (k, *later))
        if default and any(space.rivals[j] for j in (k, *later)) and not any(space.floors):
            # Uniform on a simplex, where rejection would need p! tries.
            lower, upper = space.limits(k, self.earlier)
            rest = jax.random.uniform(key, sample_shape) ** (1 / (len(later) + 1))
            return upper - (upper - lower) * rest

        def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
            keys = jax.random.split(jax.random.fold_in(key, state[0]), len(space.names))
            values, inside = [*self.earlier, *space.bounds[k:, 0]], jnp.array(True)
            for j in k, *later:
                values[j] = space.priors[j].sample(keys[j], (*sample_shape, _CANDIDATES))
                lower, upper = space.limits(j, values)
                inside &= (values[j] >= lower) & (values[j] <= upper)
            first = jnp.argmax(inside, axis=-1, keepdims=True)
            found = jnp.take_along_axis(jnp.where(inside, values[k], jnp.nan), first, axis=-1)
            return state[0] + 1, jnp.where(jnp.isnan(state[1]), found[..., 0], state[1])

        def waiting(state: tuple[Array, Array]) -> Array:
            return (state[0] < _ROUNDS) & jnp.isnan(state[1]).any()

        return lax.while_loop(waiting, attempt, (jnp.array(0), jnp.full(sample_shape, jnp.nan)))[1]
