"""Batched fits beside a hand-written compiled loop on the same cores."""

import functools
import importlib.util
from collections.abc import Iterator

import numpy as np

import jinar
from benchmarks.batches import simulated
from benchmarks.core import POISSON
from benchmarks.measure import Row, in_turns, row, within

PROCESSES = {
    "poisson": POISSON,
    "zinb": jinar.INAR(0.3, jinar.ZeroInflated(jinar.NegativeBinomial(2.0, 1.5), 0.3)),
}


def rows() -> Iterator[Row]:
    if importlib.util.find_spec("numba") is None:
        yield row("The compiled loop", "numba is not installed")
        return
    from benchmarks.compiled_loop import FITTERS

    def beside(work: str, y: np.ndarray, loop: str, target: float, **options: object) -> Row:
        fits = functools.partial(jinar.fit_many, y, progress=False, **options)
        same = np.mean(np.abs(FITTERS[loop](y)[:, 0] - fits().params["alpha"]) < 1e-4)
        ours, theirs = in_turns(fits, lambda: FITTERS[loop](y))
        return within(f"{work}, n = 200", ours, f"numba, same alpha in {same:.1%}", theirs, target)

    for law, target in ("poisson", 1.5), ("zinb", 2):
        y = jinar.simulate(PROCESSES[law], 200, 10_000, seed=0)
        yield beside(f"10,000 {law} fits", y, law, target, innovation=law)
    yield beside(
        "2,000 seasonal fits", simulated("season"), "season", 5, innovation="poisson", season=12
    )
