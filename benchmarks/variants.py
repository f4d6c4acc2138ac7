"""The models beyond plain INAR, beside its NB batch; and the two tests that bootstrap."""

import functools
from collections.abc import Iterator

import jinar
from benchmarks import rivals
from benchmarks.measure import Row, faster, in_turns, seconds, within
from benchmarks.replication.recovery import PROCESSES

PLAIN = jinar.INAR(0.4, jinar.NegativeBinomial(2.0, 2.0))
HEAVIEST = {"INARMA, ZINB": jinar.INARMA(0.3, jinar.ZeroInflated(PLAIN.innovation, 0.3), 0.4)}


def batch(process: jinar.Process) -> functools.partial:
    y = jinar.simulate(process, 200, 1000, seed=0)
    return functools.partial(jinar.fit_many, y, process, progress=False)


def rows() -> Iterator[Row]:
    plain = batch(PLAIN)
    for name, process in (HEAVIEST | PROCESSES).items():
        ours, theirs = in_turns(batch(process), plain, repeats=5)
        target = 100 if isinstance(process, jinar.INARMA) else 10
        yield within(f"1,000 fits, n = 200: {name}", ours, "NB INAR(1)", theirs, target)

    fits = batch(PROCESSES["quasi-binomial thinning"])
    theirs = rivals.r_seconds("coconots", 'cocoReg("GP", 1, y)', fits.args[0][:10], 1000)
    yield faster("The same, quasi-binomial", seconds(fits), "coconots", theirs)

    y = jinar.simulate(jinar.INAR(0.4, jinar.Poisson(2.0)), 200, seed=0)
    fit = jinar.fit(y, "poisson")
    pgf, runs, bootstrap = in_turns(
        lambda: jinar.pgf_test(y, n_resamples=999),
        lambda: jinar.zero_run_test(fit),
        lambda: fit.bootstrap(seed=0),
    )
    yield within("`pgf_test`, n = 200, 999 resamples", pgf, "the bootstrap", bootstrap, 5)
    yield within("`zero_run_test`, the same", runs, "the bootstrap", bootstrap)
