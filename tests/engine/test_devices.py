import os
import subprocess
import sys
import types

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jinar
from benchmarks import turns
from jinar.core import devices
from jinar.engine import batch, calls
from tests.examples import BATCH_NOTICES, POISSON_LAW, Binomial, Echo, Ingarch, feedback_series

PROCESS = jinar.INAR(0.3, jinar.Poisson(2.0))
SEVERAL_DEVICES = """
import sys, jax, numpy as np, jinar
from jinar.engine import calls, scheduling

used, advance, scheduling.workers = set(), calls.advance, lambda: 3

def watched(*arguments):
    result = advance(*arguments)
    used.update(device.id for device in jax.tree.leaves(result)[0].devices())
    return result

calls.advance = watched
y = jinar.simulate(jinar.INAR(0.3, jinar.Poisson(2.0)), 100, 3100, seed=0)
params = jinar.fit_many(y, "poisson").params
assert used == {0, 1, 2}, used
used.clear()
with jax.default_device(jax.devices()[2]):
    jinar.fit_many(y, "poisson")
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
        assert_allclose(found["params"], jinar.fit_many(found["y"], "poisson").params, rtol=1e-12)


def test_the_form_follows_the_device_in_use(monkeypatch):
    assert not devices.on_accelerator()
    with jax.default_device("gpu"):
        assert devices.on_accelerator()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(jax, "local_devices", lambda: [types.SimpleNamespace(platform="gpu")])
    assert devices.on_accelerator()
    with jax.default_device(jax.devices("cpu")[0]):
        assert not devices.on_accelerator()


@pytest.fixture
def as_for_a_gpu(monkeypatch):
    """Starts a list of calls. They are traced as for a GPU, exported for CUDA, and run here."""
    made = []

    def watch(module, name, program):
        def call(*arguments, **static):
            if name not in made:
                assert_lowers_for_cuda(program, *arguments, **static)
            made.append(name)
            return program(*arguments, **static)

        monkeypatch.setattr(module, name, call)

    def start():
        for found in list(turns.programs()):
            watch(*found)
        monkeypatch.setattr(devices, "platform", lambda: "gpu")
        monkeypatch.setattr(calls, "_budgets", Ample())
        return made

    return start


class Ample(dict):
    """Budgets under which no call ends early to listen for Ctrl-C."""

    def get(self, *_):
        return 1e9


def assert_lowers_for_cuda(program, *arguments, **static):
    text = jax.export.export(program, platforms=["cuda"])(*arguments, **static).mlir_module()
    assert "custom_call" not in text  # neither a call to the host nor a library of the CPU
    assert "f32>" not in text  # which a function of integers would bring in unseen


def panel(paths=300, process=PROCESS, missing=0.0):
    y = jinar.simulate(process, 60, paths, seed=0).astype(float)
    y[:, 1:-1][np.random.default_rng(0).random((paths, 58)) < missing] = np.nan
    y[:, 30] = np.nan if missing else y[:, 30]
    return y


LARGE = jinar.INAR(0.5, jinar.Poisson(70.0))
FITS = {
    "plain": (lambda: panel(3000), {}),
    "season": (panel, {"season": 12}),
    "gaps": (lambda: panel(60, missing=0.03), {}),
    "lags": (lambda: panel(40), {"order": 2}),
    "feedback": (lambda: panel(12, missing=0.03), {"feedback": True}),
    "own process": (panel, {"innovation": Echo(1.0, 0.3)}),
    "own law": (lambda: feedback_series(60, paths=60), {"innovation": Ingarch(1.0, 0.3, 0.3, 4.0)}),
    "moving average": (lambda: panel(4, missing=0.03), {"ma": 1}),
    "thinning": (lambda: panel(60, missing=0.03), {"thinning": "negative_binomial"}),
    "em": (lambda: panel(20), {"method": "em"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", FITS)
@pytest.mark.filterwarnings(BATCH_NOTICES)
def test_an_accelerator_fits_like_series_in_one_call_and_agrees(case, as_for_a_gpu):
    y, options = FITS[case][0](), FITS[case][1]
    expected, made = jinar.fit_many(y, **POISSON_LAW | options), as_for_a_gpu()
    found = jinar.fit_many(y, **POISSON_LAW | options)
    gappy = np.isnan(y).any(axis=1)
    groups = len(set(zip(gappy, np.log2(np.nanmax(y, axis=1).clip(31)) // 1, strict=True)))
    assert made.count("advance") == groups * (3 if "method" in options else 1)  # Newton follows EM
    assert_allclose(found.llf, expected.llf, rtol=0, atol=1e-6)
    assert_allclose(found.params.iloc[:, 0], expected.params.iloc[:, 0], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("process", "law"), [(PROCESS, "nb"), (LARGE, "nb"), (LARGE, "pig")])
def test_a_narrow_turn_and_short_calls_change_no_fit(process, law, as_for_a_gpu, monkeypatch):
    y = panel(11, process)
    expected, made = jinar.fit_many(y, law), as_for_a_gpu()
    monkeypatch.setattr(batch, "_NARROWEST", 3)
    monkeypatch.setattr(Ample, "get", lambda *_: 1e-12)
    found = jinar.fit_many(y, law)
    assert made.count("advance") > len(y)
    assert_allclose(found.llf, expected.llf, rtol=0, atol=1e-6)
    assert_allclose(found.bse["alpha"], expected.bse["alpha"], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("missing", "options"),
    [
        (0.01, {"innovation": "zinb"}),
        (0, {"order": 3}),
        (0, {"innovation": Binomial(0.3, 300), "method": "lbfgs"}),
    ],
)
def test_the_programs_for_large_counts_lower_for_cuda(missing, options, monkeypatch):
    class LoweredError(Exception):
        """Spares the compilation."""

    _, _, program = next(turns.programs())

    def lower(*arguments):
        assert_lowers_for_cuda(program, *arguments)
        raise LoweredError

    monkeypatch.setattr(devices, "platform", lambda: "gpu")
    monkeypatch.setattr(calls, "advance", lower)
    with pytest.raises(LoweredError):
        jinar.fit_many(panel(3, LARGE, missing), **POISSON_LAW | options)


@pytest.mark.slow
@pytest.mark.parametrize("season", [None, 12])
def test_an_accelerator_draws_and_refits_all_resamples_at_once(season, as_for_a_gpu):
    fit = jinar.fit(panel(1)[0], "poisson", season=season)
    expected, made = fit.bootstrap(seed=0), as_for_a_gpu()
    found = fit.bootstrap(seed=0)
    assert made == ["_paths", "advance"]
    assert_allclose(found.estimates, expected.estimates, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("model", [{"feedback": True}, {"innovation": Echo(1.0, 0.3)}])
def test_an_accelerator_forecasts_alike(model, as_for_a_gpu):
    fits = jinar.fit_many(feedback_series(60, paths=20), **POISSON_LAW | model)
    expected, _ = fits.forecast(6, seed=0), as_for_a_gpu()
    forecasts = fits.forecast(6, seed=0)
    for ours, theirs in (forecasts, expected), (forecasts.total(), expected.total()):
        assert_allclose(ours.exceedance(5), theirs.exceedance(5), atol=1e-9)


def test_turns_are_counted(monkeypatch):
    @jax.jit
    def program(n):
        inner = lambda x: jax.lax.while_loop(lambda k: k < n, lambda k: k + 1, 0 * x)  # noqa: E731
        return jax.lax.cond(n > 0, jax.vmap(inner), abs, jax.lax.map(inner, np.arange(3)))

    monkeypatch.setattr(calls, "program", program, raising=False)
    assert turns.turns(lambda: calls.program(np.int32(5))) == 3 * 5 + 1 + 5


@pytest.mark.slow
@pytest.mark.parametrize("case", ["plain", "season", "gaps", "feedback"])
def test_an_accelerator_waits_for_the_series_of_a_turn_together(case):
    y, options = FITS[case][0]()[:12], FITS[case][1]
    few = turns.turns(lambda: jinar.fit_many(y, **POISSON_LAW | options))
    assert (
        0
        < few
        == turns.turns(lambda: jinar.fit_many(np.tile(y, (2, 1)), **POISSON_LAW | options))
        <= 2000
    )


@pytest.mark.slow
def test_an_accelerator_never_waits_for_small_draws_or_forecasts():
    fits = jinar.fit_many(feedback_series(60, paths=20), "poisson", feedback=True)
    assert turns.turns(lambda: jinar.simulate(PROCESS, 200, 100, seed=0)) == 0
    assert turns.turns(lambda: jinar.simulate(fits[0].process, 200, 100, seed=0)) == 0
    assert turns.turns(lambda: fits.forecast(12, seed=0)) == 0


@pytest.mark.slow
def test_a_bootstrap_can_be_one_program_that_never_leaves_the_device(x64):
    def resample(key, process):
        y = process.sample(key, 60)
        return y, jinar.mle(process, y, size=32).llf

    program = jax.jit(jax.vmap(resample, (0, None)))
    arguments = jax.device_put((jax.random.split(jax.random.key(0), 50), PROCESS))
    assert_lowers_for_cuda(program, *arguments)
    with jax.transfer_guard("disallow"):
        y, llf = program(*arguments)
    assert_allclose(llf, jinar.fit_many(np.asarray(y), "poisson").llf, atol=1e-6)
