"""Uniform numbers from a key and a counter, by Threefry (Salmon, Moraes, Dror and Shaw, 2011).

This is JAX's own generator. On a CPU JAX compiles its rounds as a loop, which takes over twice
as long as this, and would be most of the time of a simulation.
"""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, UInt32

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)


def uniform(key: UInt32[Array, " 2"], first: Array, second: int) -> Float[Array, ""]:
    """A number in [0, 1) for a pair of counters."""
    high, low = threefry(key, jnp.uint32(first), jnp.uint32(second))
    coarse = (high >> 8).astype(jnp.int32).astype(float) * 2.0**-24
    if coarse.dtype == jnp.float32:
        return coarse
    return coarse + (low >> 3).astype(jnp.int32).astype(float) * 2.0**-53


def threefry(key: UInt32[Array, " 2"], a: Array, b: Array) -> tuple[Array, Array]:
    """Threefry-2x32, with its 20 rounds."""
    words = key[0], key[1], key[0] ^ key[1] ^ jnp.uint32(0x1BD11BDA)
    a, b = a + words[0], b + words[1]
    for group in range(1, 6):
        for bits in _ROTATIONS[1 - group % 2]:
            a += b
            b = a ^ (b << bits | b >> 32 - bits)
        a, b = a + words[group % 3], b + words[(group + 1) % 3] + group
    return a, b
