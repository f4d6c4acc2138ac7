"""The device in use."""

from typing import Any

import jax


def in_use() -> Any:
    """The device chosen with `jax.default_device`, else JAX's first."""
    chosen = jax.default_device.value
    if isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[0]
    return chosen or jax.local_devices()[0]


def platform() -> str:
    chosen = jax.default_device.value
    return chosen if isinstance(chosen, str) else in_use().platform


def on_accelerator() -> bool:
    return platform() != "cpu"
