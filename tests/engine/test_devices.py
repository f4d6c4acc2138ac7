import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jinar
from jinar.models.inar.kernels import draws
from jinar.models.inar.solver import programs

PROCESS = jinar.INAR(0.3, jinar.Poisson(2.0))
SEVERAL_DEVICES = """
import sys, jax, numpy as np, jinar
from jinar.models.inar.solver import programs

used, fit_pairs = set(), programs.fit_pairs

def watched(*arguments):
    result = fit_pairs(*arguments)
    used.update(device.id for device in result[0].llf.devices())
    return result

programs.fit_pairs = watched
y = jinar.simulate(jinar.INAR(0.3, jinar.Poisson(2.0)), 100, 3100, seed=0)
params = jinar.fit_many(y).params
assert used == {0, 1, 2}, used
used.clear()
with jax.default_device(jax.devices()[2]):
    jinar.fit_many(y)
assert used == {2}, used
np.savez(sys.argv[1], y=y, params=params)
"""


@pytest.mark.slow
def test_every_local_device_is_used_and_changes_no_result(tmp_path):
    forced = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    subprocess.run(
        [sys.executable, "-c", SEVERAL_DEVICES, tmp_path / "a.npz"], env=forced, check=True
    )
    with np.load(tmp_path / "a.npz") as found:
        assert_array_equal(found["y"], jinar.simulate(PROCESS, 100, 3100, seed=0))
        assert_allclose(found["params"], jinar.fit_many(found["y"]).params, rtol=1e-12)


@pytest.mark.slow
def test_the_programs_for_an_accelerator_lower_for_cuda_and_agree(monkeypatch):
    """They are traced as they would be for a GPU, exported for CUDA, and run on the CPU."""

    def work():
        y = jinar.simulate(PROCESS, 60, 700, seed=0)
        lagged = jinar.simulate(jinar.INAR([0.3, 0.2], jinar.Poisson(2.0)), 60, 2, seed=0)
        fits = jinar.fit_many(y), jinar.fit_many(y[:20], "zinb"), jinar.fit_many(lagged, order=2)
        return [y, lagged, *(own.llf for own in fits)]

    def export_first(module, name):
        program = getattr(module, name)

        def call(*arguments):
            exported = jax.export.export(program, platforms=["cuda"])(*arguments)
            assert exported.platforms == ("cuda",)
            assert "custom_call" not in exported.mlir_module()
            lowered.setdefault(name, []).append(arguments)
            return program(*arguments)

        monkeypatch.setattr(module, name, call)

    expected, lowered = work(), {}
    names = {programs: ["fit_pairs", "fit_rows"], draws: ["walk_table", "add_survivors"]}
    for module, own in names.items():
        for name in own:
            export_first(module, name)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    jax.clear_caches()
    try:
        found = work()
    finally:
        jax.clear_caches()
    assert len(lowered) == 4
    assert lowered["fit_pairs"][0][-1] == 700  # in one call, where a CPU takes two
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, atol=1e-6)
