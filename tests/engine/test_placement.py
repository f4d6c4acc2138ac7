"""Where work goes on a machine with accelerators. Two more CPU devices pose as those."""

import os
import subprocess
import sys
import threading
import time
import types
from concurrent.futures import ThreadPoolExecutor

import jax
import pytest

from jinar.core import devices
from jinar.engine import placement

POSING = """
import jax, numpy as np, jinar
from numpy.testing import assert_allclose, assert_array_equal
from benchmarks import panels, turns
from jinar.core import devices
from jinar.engine import panels as chunks, paths, placement
from jinar.forecasting import prediction

y = np.minimum(panels.with_feedback(130, 40), 31).astype(float)
y[0, 5], y[1, 5] = np.nan, 200
process = jinar.Feedback(0.3, jinar.Poisson(1.0), gain=0.3, decay=0.5)
one, fed = jinar.fit(y[2]), jinar.fit_many(y[2:], feedback=True)
work = {
    "small": lambda: jinar.fit(y[2]).forecast(3).mean,
    "fits": lambda: jinar.fit_many(y).llf,
    "lags": lambda: jinar.fit_many(y[2:], order=2).llf,
    "resamples": lambda: one.bootstrap(n_resamples=100, seed=0).estimates,
    "paths": lambda: jinar.simulate(process, 20, 100, seed=0),
    "forecasts": lambda: fed.forecast(3, seed=0).exceedance(5),
}
expected = {name: run() for name, run in work.items()}

*others, cpu = jax.devices()  # as with a GPU, the default device is not the CPU
placement._choices = lambda: [cpu, *others]
devices.platform = lambda: "cpu" if jax.default_device.value == cpu else "gpu"
chunks._DENSE_SERIES = paths._DENSE_PATHS = 100
chunks._FEWEST_DENSE_VALUES, chunks._DENSE_VALUES, prediction._DENSE_SERIES = 2000, 64 * 40, 30
used = []

def watch(module, name, program):
    def call(*arguments, **static):
        result = program(*arguments, **static)
        used.append((name, *(device.id for device in jax.tree.leaves(result)[0].devices())))
        return result
    setattr(module, name, call)

def moved(name):
    used.clear()
    assert_allclose(work[name](), expected[name], atol=1e-6)
    return {program for program, device in used if device != cpu.id}

for found in list(turns.programs()):
    watch(*found)
assert moved("small") == moved("lags") == set()
assert moved("fits") == {"advance"}
assert {device for _, device in used} == {0, 1, 2}  # the gap and the large count stay behind
chunks._DENSE_VALUES = 2**24
assert moved("resamples") == {"advance"}
assert moved("paths") == {"_paths"}
assert moved("forecasts") == {"tables"}
with jax.default_device(cpu):
    assert moved("fits") == set()
with jax.default_device(others[1]):
    moved("small")
    assert {device for _, device in used} == {1}
"""


@pytest.mark.slow
def test_only_large_work_leaves_the_cpu_and_gives_the_same_results():
    forced = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", POSING], env=forced, check=True)


def test_a_machine_with_one_kind_of_device_has_nothing_to_choose(monkeypatch):
    assert not placement._choices.__wrapped__()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert len(placement._choices.__wrapped__()) == 1 + jax.local_device_count()
    monkeypatch.setattr(placement, "backends", lambda: {"cuda": None})
    assert not placement._choices.__wrapped__()


def test_a_smaller_memory_makes_smaller_calls(monkeypatch):
    def cells(gigabytes):
        device = types.SimpleNamespace(memory_stats=lambda: {"bytes_limit": gigabytes * 2**30})
        monkeypatch.setattr(placement, "in_use", lambda: device)
        return placement.cells_in_a_call(2**30)

    assert 8 * cells(4) < 2**30 <= 256 * cells(4)
    assert cells(8) == 2 * cells(4)
    assert cells(1024) == 2**30


def test_many_threads_queue_for_an_accelerator(monkeypatch):
    monkeypatch.setattr(devices, "platform", lambda: "gpu")
    inside, crowds = set(), []

    def call(_):
        with placement.queued():
            inside.add(threading.get_ident())
            time.sleep(0.01)
            crowds.append(len(inside))
            inside.remove(threading.get_ident())

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(call, range(16)))
    assert max(crowds) <= 2
