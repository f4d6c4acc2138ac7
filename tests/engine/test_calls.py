"""The one program behind every fit: where a call may end, who waits, and how it compiles."""

import functools
import os
import signal
import subprocess
import sys
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jinar
from jinar.engine import calls
from jinar.fitting import driver
from jinar.fitting.solvers.problem import Solver
from tests.examples import POISSON_LAW, Echo

PANEL = jinar.simulate(jinar.INAR(0.3, jinar.Poisson(2.0)), 40, 5, seed=0)


class Forgetful(dict):
    """Budgets under which every call makes one step."""

    def get(self, *_):
        return 1e-30


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "em"}, {"method": "lbfgs"}, {"season": 12}, {"innovation": Echo(1.0, 0.3)}],
)
def test_where_calls_end_changes_no_result(options, monkeypatch):
    expected, made, advance = jinar.fit_many(PANEL, **POISSON_LAW | options), [], calls.advance
    monkeypatch.setattr(calls, "_budgets", Forgetful())
    monkeypatch.setattr(calls, "advance", lambda *own: made.append(1) or advance(*own))
    found = jinar.fit_many(PANEL, **POISSON_LAW | options)
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame(), check_exact=True)
    assert len(made) > 3 * len(PANEL)


class Count(NamedTuple):
    steps: int


@pytest.mark.parametrize("width", [None, 1, 5, 64])
def test_each_series_takes_its_own_number_of_steps(width):
    needed, stepped, dense = np.full(64, 2), [], width is not None
    drive = functools.partial(driver.side_by_side, width=width) if dense else driver.in_turn
    needed[[0, 7, 40]] = 1, 50, 30

    def solver(series):
        def step(state):
            jax.debug.callback(stepped.append, series)
            return state + 1

        return Solver(jnp.int32(0), step, lambda state: state < jnp.asarray(needed)[series], Count)

    start = driver.Progress(
        jnp.int32(0), jnp.array(True), jnp.zeros(64 if dense else (), jnp.int32)
    )
    results, progress = jax.jit(functools.partial(drive, solver))(
        jnp.ones(64), jnp.int32(64), start, 1e9
    )
    jax.effects_barrier()
    assert progress.finished == 64
    assert_array_equal(results.steps, needed)
    # Places stay empty only while the last series finish.
    assert needed.sum() <= len(stepped) <= needed.sum() + ((width or 1) - 1) * needed.max()
    assert width != 64 or len(stepped) == 64 * 50


@pytest.mark.versions
def test_xla_still_heeds_the_request_for_one_kernel(tmp_path):
    """If this fails under a new JAX, fits on a CPU are right but several times slower."""
    # A new process, since a program from the cache of compilations would dump nothing.
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false", "JAX_PLATFORMS": "cpu"}
    environment["XLA_FLAGS"] = f"--xla_dump_to={tmp_path} --xla_dump_hlo_module_re=jit__advance"
    code = "import jinar; jinar.fit([3, 1, 4, 1, 5, 9, 2, 6, 5, 3], season=4)"
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    assert 1 <= len(list(tmp_path.glob("*.o"))) <= 3  # one for each operation, if it is ignored


INTERRUPTED = """
import signal, sys, jinar
from jinar.engine import calls

signal.signal(signal.SIGINT, signal.default_int_handler)
process = jinar.INAR([0.3, 0.3], jinar.NegativeBinomial(4000.0, 50.0))
y, advance = jinar.simulate(process, 200, int(sys.argv[1]), seed=0), calls.advance

def announced(*arguments):
    result = advance(*arguments)
    print(flush=True)
    return result

calls.advance = announced
jinar.fit_many(y, "nb", order=2)
"""


@pytest.mark.slow
@pytest.mark.parametrize("series", [1, 40])
def test_a_long_fit_hears_ctrl_c(series):
    """One series is fitted on the main thread, and several on others."""
    command = [sys.executable, "-c", INTERRUPTED, str(series)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        try:
            for _ in range(3):
                assert child.stdout.readline()
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=20)[1]
        finally:
            child.kill()
