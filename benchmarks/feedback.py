"""Fits with feedback, beside tscount and a hand-written loop."""

import functools
import importlib.util
from collections.abc import Iterator

import numpy as np

import jinar
from benchmarks import rivals
from benchmarks.measure import Row, duration, faster, in_turns, row, seconds, within

TSGLM = 'tsglm(y, model = list(past_obs = 1, past_mean = 1), distr = "nbinom")'
TSGLM_LLF = "sum(dnbinom(result$ts, mu = fitted(result), size = result$distrcoefs, log = TRUE)[-1])"
OWN_SERIES = "campy", "ecoli$cases", "ehec$cases", "influenza$cases", "measles$cases"
CASES = {  # the process, what is fixed, the loop, and the least ratio to tscount
    "alpha held at 0": ((0.0, 1.5, 0.6), {"alpha": 0}, "ingarch", 500),
    "alpha free": ((0.3, 1.5, 0.4), None, "feedback", 150),
}


def paths(alpha: float, mu: float, gain: float, n: int, count: int) -> np.ndarray:
    process = jinar.Feedback(alpha, jinar.NegativeBinomial(mu, 4.0), gain, decay=0.5)
    return jinar.simulate(process, n, count, seed=0)


def rows() -> Iterator[Row]:
    for name, (values, fixed, loop, target) in CASES.items():
        options = {"innovation": "nb", "feedback": True, "fixed": fixed}
        long, y = paths(*values, 600, 10), paths(*values, 200, 1000)
        ours = np.mean([seconds(functools.partial(jinar.fit, own, **options)) for own in long])
        theirs = rivals.r_seconds("tscount", TSGLM, long)
        yield faster(f"One NB fit, n = 600, {name}", ours, "tscount", theirs, 20)

        work = f"1,000 NB fits, n = 200, {name}"
        fits = functools.partial(jinar.fit_many, y, progress=False, **options)
        theirs = rivals.r_seconds("tscount", TSGLM, y[:30], len(y))
        yield faster(work, seconds(fits), "tscount", theirs, target)
        if importlib.util.find_spec("numba") is not None:
            from benchmarks.compiled_loop import FITTERS

            theirs = functools.partial(FITTERS[loop], y)
            same = np.mean(np.abs(theirs()[:, 1] - fits().params["gain"]) < 1e-4)
            ours, theirs = in_turns(fits, theirs)
            yield within(work, ours, f"numba, same gain in {same:.1%}", theirs)
    fitted = fits()
    took = seconds(lambda: fitted.forecast(12, seed=0).quantile([0.5, 0.9]), 1)
    yield row("Their quantiles, 12 steps ahead", duration(took))
    yield from _likelihoods()


def _likelihoods() -> Iterator[Row]:
    """On the series that come with tscount. Both leave out the first count's term."""
    for name in OWN_SERIES:
        call = TSGLM.replace("(y,", f"({name},")
        output = rivals.r_output("tscount", call, np.zeros(1), f"{TSGLM_LLF}, result$ts")
        if output is None:
            return
        _, theirs, *y = output
        held, free = (
            jinar.fit_many([y], "nb", feedback=True, fixed=fixed).llf[0]
            for fixed in ({"alpha": 0}, None)
        )
        work, ours = f"NB fit of {name.split('$')[0]}", f"llf {held:.2f}; with alpha, {free:.2f}"
        yield row(work, ours, f"tscount: {theirs:.2f}", goal="not below", met=held >= theirs)
