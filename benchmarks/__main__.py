"""`python -m benchmarks [group ...]` prints a Markdown table for each group."""

import importlib
import os
import platform
import sys

GROUPS = ["core", "models", "forecasts", "resampling", "long_memory", "bayes", "scale", "limit"]
GROUPS += ["batches", "feedback", "variants", "auto", "large", "processes", "kernels", "reading"]
GROUPS += ["calendars", "samplers", "commands", "release"]

if __name__ == "__main__":
    # On a GPU this process must leave memory for those that it starts.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    import jax

    from benchmarks.measure import print_table
    from jinar.engine.scheduling import workers

    print(
        f"Python {platform.python_version()}, JAX {jax.__version__}, "
        f"{jax.devices()[0].device_kind}, {workers()} cores"
    )
    for group in sys.argv[1:] or GROUPS:
        print_table(group, importlib.import_module(f"benchmarks.{group}").rows())
