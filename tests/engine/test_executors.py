import concurrent.futures
import io
import multiprocessing
import os
import pickle
import signal
import time

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy import stats

import jinar
from jinar.engine import scheduling

PANEL = jinar.simulate(jinar.INAR(0.3, jinar.Poisson(2.0)), 40, 3000, seed=0)


def results(executor):
    return [
        jinar.fit_many(PANEL, "poisson", executor=executor).to_frame(),
        jinar.fit(PANEL[0], "poisson")
        .bootstrap(n_resamples=1200, seed=1, executor=executor)
        .estimates,
        jinar.backtest(PANEL[:60], "poisson", origins=10, executor=executor).to_frame(),
    ]


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


class Copying(concurrent.futures.Executor):
    """Stands for another process: every job goes through pickle."""

    def __init__(self):
        self.sizes = []

    def submit(self, function, /, *arguments):
        self.sizes.append(len(sent := pickle.dumps((function, arguments))))
        function, arguments = pickle.loads(sent)
        future = concurrent.futures.Future()
        future.set_result(function(*arguments))
        return future


def test_any_executor_gives_the_same_results():
    expected = results(None)
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        assert_same(results(pool), expected)
    assert_same(results(copying := Copying()), expected)
    assert len(copying.sizes) > 6


@pytest.mark.slow
def test_a_job_carries_only_its_own_covariates():
    x, copying = np.random.default_rng(0).random((*PANEL.shape, 1)), Copying()
    found = jinar.fit_many(PANEL, "poisson", exog=x, executor=copying)
    assert_same([found.to_frame()], [jinar.fit_many(PANEL, "poisson", exog=x).to_frame()])
    assert max(copying.sizes) < x.nbytes / 2


def test_what_cannot_serve_is_refused():
    with pytest.raises(TypeError, match="executor must be"):
        jinar.fit_many(PANEL, "poisson", executor=4)
    if "fork" in multiprocessing.get_all_start_methods():
        forking = concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
        with forking, pytest.raises(ValueError, match="spawn"):
            jinar.fit_many(PANEL, "poisson", executor=forking)


def test_an_error_in_a_job_or_in_a_prefetched_item_arrives():
    with pytest.raises(ZeroDivisionError):
        list(scheduling.run(divmod, [(1, 1), (1, 0)]))
    items = scheduling.prefetched(1 // k for k in (1, 0))
    assert next(items) == 1
    with pytest.raises(ZeroDivisionError):
        next(items)


@pytest.mark.slow
def test_a_pool_of_processes():
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same(results(pool), results(None))


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            **settings,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.slow
def test_a_dask_cluster(client):
    ours, theirs = (jinar.fit_auto(PANEL[:512], executor=own) for own in (None, client))
    pd.testing.assert_frame_equal(ours.forecast(1).mean, theirs.forecast(1).mean)
    assert_same(results(client.get_executor()), results(None))
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.slow
def test_a_dask_worker_is_killed_midway(client):
    before, executor = set(client.run(os.getpid).values()), client.get_executor(pure=False)

    class Killing(concurrent.futures.Executor):
        def __init__(self):
            self.futures, self.unfinished = [], 0

        def submit(self, function, /, *arguments):
            self.futures.append(executor.submit(function, *arguments))
            if len(self.futures) == 30:
                self.futures[0].result()
                # Hold both workers, so that the one that dies has jobs waiting.
                self.holds = [
                    client.submit(time.sleep, 1, pure=False, priority=9) for _ in range(2)
                ]
            if len(self.futures) == 40:
                self.unfinished = sum(not future.done() for future in self.futures)
                os.kill(min(before), signal.SIGKILL)
            return self.futures[-1]

    panel, killing = np.tile(PANEL, (10, 1)), Killing()
    assert_same(
        [jinar.fit_many(panel, "poisson", executor=killing).to_frame()],
        [jinar.fit_many(panel, "poisson").to_frame()],
    )
    assert killing.unfinished > 0
    client.wait_for_workers(2, timeout=120)
    assert min(before) not in client.run(os.getpid).values()


@pytest.mark.slow
def test_a_law_defined_in_a_notebook_reaches_a_dask_worker(client):
    class Binomial(jinar.Innovation):
        p: float = jinar.parameter(0, 1)

        def log_pmf_table(self, size):
            return stats.binom.logpmf(jnp.arange(size), 12, self.p)

    found, expected = (
        jinar.fit_many(PANEL[:9], Binomial(0.2), executor=own) for own in (client, None)
    )
    assert_same([found.to_frame()], [expected.to_frame()])


@pytest.mark.slow
def test_the_command_line_reaches_a_scheduler(client, tmp_path, monkeypatch):
    from click.testing import CliRunner

    from jinar.interface.cli import main

    def executed():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    monkeypatch.setattr("jinar.interface.cli.cache.enable", lambda: None)
    pd.DataFrame(PANEL[:9].T).add_prefix("s").to_csv(tmp_path / "a.csv", index=False)
    command, before = (
        ["fit", str(tmp_path / "a.csv"), "--innovation", "poisson", "--json"],
        executed(),
    )
    remote = CliRunner().invoke(main, [*command, "--scheduler", client.scheduler.address])
    assert (remote.exit_code, remote.stdout) == (0, CliRunner().invoke(main, command).stdout)
    assert executed() > before


@pytest.mark.parametrize("kind", ["absent", "closed", "piped", "terminal"])
def test_a_bar_is_drawn_only_on_a_terminal(kind, monkeypatch):
    class Stream(io.StringIO):
        def isatty(self):
            return super().isatty() or kind == "terminal"

    stream, bars = Stream(), []
    if kind == "closed":
        stream.close()
    monkeypatch.setattr("sys.stderr", None if kind == "absent" else stream)
    monkeypatch.setattr("tqdm.tqdm.update", lambda bar, done: bars.append(done))
    with scheduling.progress_bar(3, "series", True) as advance:
        advance(2)
    assert bars == [2] * (kind == "terminal")
