"""Batched fits beside a hand-written compiled loop on the same cores."""

import importlib.util
from collections.abc import Iterator

import numpy as np

import jinar
from benchmarks.core import POISSON
from benchmarks.measure import Row, in_turns, within

PROCESSES = {
    "poisson": POISSON,
    "zinb": jinar.INAR(0.3, jinar.ZeroInflated(jinar.NegativeBinomial(2.0, 1.5), 0.3)),
}


def rows() -> Iterator[Row]:
    if importlib.util.find_spec("numba") is None:
        yield "The compiled loop", "numba is not installed", "", "", "", ""
        return
    from benchmarks.compiled_loop import FITTERS

    for law, process in PROCESSES.items():
        y = jinar.simulate(process, 200, 10_000, seed=0)
        alpha = jinar.fit_many(y, law, progress=False).params["alpha"]
        same = np.mean(np.abs(FITTERS[law](y)[:, 0] - alpha) < 1e-4)
        ours, theirs = in_turns(
            lambda y=y, law=law: jinar.fit_many(y, law, progress=False),
            lambda y=y, law=law: FITTERS[law](y),
        )
        yield within(
            f"10,000 {law} fits, n = 200", ours, f"numba, same alpha in {same:.1%}", theirs, 2
        )
