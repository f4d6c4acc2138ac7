"""Log probabilities that carry two derivatives, and their products and sums.

For p = Σ p[k], with the weights w[k] = p[k] / p, and g and H the derivatives of each logarithm,

    g = Σ w[k] g[k],    H = Σ w[k] (H[k] + g[k] g[k]ᵀ) - g gᵀ,

which is Louis's identity. So one loop gives the likelihood, the score and the Hessian.

The last axis of every array runs over transitions, which go in lockstep as far as the longest
needs. Where `jax.vmap` adds an axis over series, `axes` names it, and those go in lockstep too.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jinar.core.derivatives import Jet
from jinar.core.numerics import LOG_ZERO

Axes = tuple[str, ...]


class Term(NamedTuple):
    """A value and its derivatives, in named blocks of coordinates. An absent block is zero.

    The Hessian has the blocks (a, b) with a <= b.
    """

    value: Array
    gradient: dict[str, Array]
    hessian: dict[tuple[str, str], Array]

    @classmethod
    def of(cls, jet: Jet, sizes: Mapping[str, int]) -> "Term":
        """From a jet whose coordinates are blocks of these sizes, end to end."""
        ends = itertools.accumulate(sizes.values())
        spans = {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}
        gradient = {name: jet.gradient[span] for name, span in spans.items()}
        return cls(
            jet.value, gradient, {(a, b): jet.hessian[spans[a], spans[b]] for a, b in pairs(spans)}
        )

    def jet(self, names: Sequence[str] | None = None) -> Jet:
        """The inverse of `of`, with the blocks in the order of `names`."""
        names = names or list(self.gradient)
        hessian = jnp.concatenate([jnp.hstack([self.block(a, b) for b in names]) for a in names])
        return Jet(self.value, jnp.concatenate([self.gradient[name] for name in names]), hessian)

    def plus(self, other: "Term") -> "Term":
        """For logarithms, the product of two probabilities."""
        return Term(
            self.value + other.value,
            _added(self.gradient, other.gradient),
            _added(self.hessian, other.hessian),
        )

    def scaled(self, factor: Any) -> "Term":
        return jax.tree.map(lambda leaf: leaf * factor, self)

    def through(self, value: Array, slope: Array, bend: Array) -> "Term":
        """A function of this term, from that function's value and two derivatives."""
        hessian = _added(self.scaled(slope).hessian, _squares(self.gradient, bend))
        return Term(value, self.scaled(slope).gradient, hessian)

    def substituted(self, name: str, inner: "Term") -> "Term":
        """The chain rule, where the block `name` is one coordinate with the value `inner`."""
        gradient = {a: block for a, block in self.gradient.items() if a != name}
        hessian = {key: block for key, block in self.hessian.items() if name not in key}
        mixed = {a: self.block(name, a)[0] for a in gradient}
        own = inner.through(self.value, self.gradient[name][0], self.block(name, name)[0, 0])
        return own.plus(Term(jnp.zeros(()), gradient, _added(hessian, _crossed(mixed, inner.gradient))))

    def moments(self) -> "Term":
        """From those of log p, the value and the derivatives of p, all over p."""
        return Term(jnp.ones(1), self.gradient, _added(self.hessian, _squares(self.gradient, 1.0)))

    def log(self) -> "Term":
        _, gradient, second = self.scaled(1 / self.value)
        return Term(jnp.log(self.value), gradient, _added(second, _squares(gradient, -1.0)))

    def times(self, other: "Term") -> "Term":
        both = self.scaled(other.value).plus(other.scaled(self.value))
        hessian = _added(both.hessian, _crossed(self.gradient, other.gradient))
        return Term(self.value * other.value, both.gradient, hessian)

    def block(self, a: str, b: str) -> Array:
        return self.hessian[a, b] if a <= b else self.hessian[b, a].swapaxes(0, 1)

    def at(self, counts: Array) -> "Term":
        """Entries of tables (..., size, transitions or 1)."""

        def pick(leaf: Array) -> Array:
            if leaf.shape[-1] == 1:
                return lookup(leaf[..., 0], counts)
            flat = leaf.reshape(*leaf.shape[:-2], -1)
            return lookup(flat, counts * leaf.shape[-1] + jnp.arange(leaf.shape[-1], dtype=jnp.int32))

        return jax.tree.map(pick, self)

    def shared(self) -> "Term":
        """With an axis of length 1, for all transitions."""
        return jax.tree.map(lambda leaf: leaf[..., None], self)

    def tamed(self) -> "Term":
        """With LOG_ZERO and no derivatives where the probability is 0."""
        derivatives = jax.tree.map(lambda leaf: jnp.where(self.value > LOG_ZERO, leaf, 0.0), self)
        return derivatives._replace(value=jnp.maximum(self.value, LOG_ZERO))


class Window(NamedTuple):
    """The counts from `first` to `last`; it may be empty."""

    first: Any
    last: Any

    def within(self, first: Any, last: Any) -> "Window":
        return Window(jnp.maximum(self.first, first), jnp.minimum(self.last, last))

    def fold(self, step: Callable, start: Any, axes: Axes, stride: Any = None) -> Any:
        """Apply `step(total, counts, inside)` to each count in turn."""
        steps = self.last - self.first
        steps = steps if stride is None else jnp.where(steps < 0, -1, lax.div(steps, stride))

        def body(number: Array, total: Any) -> Any:
            counts = self.first + (number if stride is None else number * stride)
            return step(total, jnp.minimum(counts, self.last), number <= steps)

        return lax.fori_loop(jnp.int32(0), most(steps, axes) + 1, body, start)


def summed(term: Callable[[Array], Term], window: Window, axes: Axes, stride: Any = None) -> Term:
    """The logarithm of the sum of exp(`term(k)`) over a window.

    With a `stride`, one term stands for that many. The sums are kept relative to the largest term
    so far, so nothing overflows.
    """

    @jax.jit(inline=True)  # traced once, for the shapes and for the loop
    def moments(k: Array) -> tuple[Array, Term]:
        own = term(k)
        return own.value, own.moments().scaled(jnp.ones_like(own.value))

    def add(total: tuple[Array, Term], k: Array, inside: Array) -> tuple[Array, Term]:
        (top, sums), (log, parts) = total, moments(k)
        log = jnp.where(inside, log, -jnp.inf)
        ratio = jnp.exp(-jnp.abs(log - top))
        old, new = jnp.where(log > top, ratio, 1.0), jnp.where(log > top, 1.0, ratio)
        return jnp.maximum(top, log), jax.tree.map(lambda a, b: old * a + new * b, sums, parts)

    log, sums = zeros(jax.eval_shape(moments, window.first + window.last))
    start = log + LOG_ZERO, sums
    top, sums = window.fold(add, start, axes, stride)
    total = sums._replace(value=jnp.maximum(sums.value, 1.0)).log()  # less if no term is possible
    return total._replace(value=total.value + (top if stride is None else top + jnp.log(stride)))


def either(a: Term, b: Term) -> Term:
    """The logarithm of exp(a) + exp(b)."""
    ratio, first = jnp.exp(-jnp.abs(a.value - b.value)), a.value > b.value
    weights = jnp.where(first, 1.0, ratio), jnp.where(first, ratio, 1.0)
    total = a.moments().scaled(weights[0]).plus(b.moments().scaled(weights[1])).log()
    return total._replace(value=total.value + jnp.maximum(a.value, b.value))


def lookup(table: Array, counts: Array) -> Array:
    """`table[..., counts]`, with the counts clamped."""
    return jnp.take(table, counts, axis=-1, mode="clip")


def most(values: Array, axes: Axes) -> Array:
    """The largest value among all that go in lockstep."""
    return lax.pmax(values.max(), axes)


def zeros(shapes: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)


def pairs(names: Any) -> list[tuple[str, str]]:
    return list(itertools.combinations_with_replacement(sorted(names), 2))


def _squares(gradient: dict[str, Array], factor: Any) -> dict[tuple[str, str], Array]:
    return {(a, b): (factor * gradient[a])[:, None] * gradient[b] for a, b in pairs(gradient)}


def _crossed(one: dict[str, Array], other: dict[str, Array]) -> dict[tuple[str, str], Array]:
    """The blocks of one otherᵀ + other oneᵀ."""
    upper, lower = (
        {(a, b): left[a][:, None] * right[b] for a in left for b in right if a <= b}
        for left, right in ((one, other), (other, one))
    )
    return _added(upper, lower)


def _added(one: dict, other: dict) -> dict:
    return one | other | {key: one[key] + other[key] for key in one if key in other}
