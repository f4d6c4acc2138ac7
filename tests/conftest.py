import contextlib
import gc
import os
from pathlib import Path

import jax
import pandas as pd
import pytest
from hypothesis import settings

# The same examples in every run; the first of them compiles.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# JAX's caches hold millions of objects, which Python would keep searching for cycles.
gc.set_threshold(100_000, 20, 20)


def pytest_collection_modifyitems(items):
    """The manual's pages take longest. Run last, they would leave a worker idle."""
    items.sort(key=lambda item: item.path.name != "test_docs.py")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def reference_folder():
    if not os.environ.get("JINAR_REFERENCE_DATA"):
        pytest.skip("JINAR_REFERENCE_DATA is not set")
    return Path(os.environ["JINAR_REFERENCE_DATA"])


@pytest.fixture(scope="session")
def reference(reference_folder):
    """Loads a reference series by name."""
    return lambda name: pd.read_csv(reference_folder / f"{name}.csv")["count"].to_numpy()


@pytest.fixture(scope="session")
def carparts(reference_folder):
    return pd.read_csv(reference_folder / "carparts.csv").drop(columns=["year", "month"])


@pytest.fixture(autouse=True)
def _usual_solvers(monkeypatch):
    """A command that runs in this process shares the programs that other tests have compiled."""
    monkeypatch.setattr("jinar.core.compilation.solvers_optimised", contextlib.nullcontext)
