"""The bootstrap and the tests."""

from collections.abc import Iterator

import jinar
from benchmarks import rivals
from benchmarks.core import DRUG_LIKE, POISSON, ZINAR1
from benchmarks.measure import Row, faster, memory, reference_series, seconds, within

SPINAR = 'spinar_boot(y, 1, 20, "p", "ml", "poi", progress = FALSE)'


def rows() -> Iterator[Row]:
    y = reference_series("drugs", jinar.simulate(DRUG_LIKE, 144, seed=0))
    fit = jinar.fit(y, "zipig")
    ours = seconds(lambda: fit.bootstrap(seed=0, progress=False))
    sample = jinar.simulate(fit.process, 144, 4, start=y[0], seed=0)
    theirs = rivals.r_seconds("ZINAR1", ZINAR1, sample, 999)
    yield faster("999 ZIPIG resamples of the drug data", ours, "999 ZINAR1 fits", theirs, 3000)
    yield memory(
        "100,000 such resamples",
        f"import jinar; jinar.fit({y.tolist()}, 'zipig').bootstrap(n_resamples=100_000).conf_int()",
        1,
    )

    z = jinar.simulate(POISSON, 200, 10_000, seed=0)
    fit = jinar.fit(z[0], "poisson")
    ours, theirs = seconds(lambda: fit.bootstrap(seed=0)), rivals.r_seconds("spINAR", SPINAR, z[0])
    # spINAR's 20 resamples come with one fit of the data.
    yield faster(
        "999 Poisson resamples, n = 200", ours, "spINAR", theirs and theirs / 21 * 1000, 300
    )

    fitting = seconds(lambda: jinar.fit_many(z, "poisson", progress=False))
    ours = seconds(lambda: jinar.diagnose(z), 1)
    yield within("All tests on 10,000 series, default p-values", ours, "fitting them", fitting)
