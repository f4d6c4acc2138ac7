"""Order-1 fits, simulation and the cold start."""

from collections.abc import Iterator

import numpy as np

import jinar
from benchmarks import rivals
from benchmarks.measure import Row, faster, fresh_seconds, in_turns, memory, seconds, within

POISSON = jinar.INAR(0.3, jinar.Poisson(2.0))
DRUG_LIKE = jinar.INAR(
    0.0646, jinar.ZeroInflated(jinar.PoissonInverseGaussian(2.948, 0.904), 0.325)
)
ZINAR1 = 'EST_ZINAR(y, model = "zinar", innovation = "GI")'
PANEL = "import jinar; y = jinar.simulate(jinar.INAR(0.3, jinar.Poisson(2)), 200, {}, seed=0)\n"


def rows() -> Iterator[Row]:
    y = jinar.simulate(POISSON, 200, 100_000, seed=0)
    work, ours = (
        "10,000 Poisson fits, n = 200",
        seconds(lambda: jinar.fit_many(y[:10_000], "poisson", progress=False)),
    )
    coconots = rivals.r_seconds("coconots", 'cocoReg("Poisson", 1, y)', y[:100])
    yield faster(work, ours, "coconots", coconots and coconots * 10_000, 300)
    yield faster(
        work, ours, "SciPy", 1000 * seconds(lambda: list(map(rivals.scipy_fit, y[:10])), 2)
    )
    yield memory(work, PANEL.format(10_000) + "jinar.fit_many(y, 'poisson')", 1)
    large, small = in_turns(
        lambda: jinar.fit_many(y, "poisson", progress=False),
        lambda: jinar.fit_many(y[:10_000], "poisson", progress=False),
        repeats=7,
    )
    yield within("100,000 such fits", large, "10,000", small, 12)
    yield memory("100,000 such fits", PANEL.format(100_000) + "jinar.fit_many(y, 'poisson')", 1)

    work, ours = (
        "One Poisson fit with standard errors",
        seconds(lambda: jinar.fit(y[0], "poisson").bse, 200),
    )
    yield faster(work, ours, "coconots", coconots, 3)
    yield faster(work, ours, "SciPy", seconds(lambda: rivals.scipy_fit(y[0])))

    z = jinar.simulate(DRUG_LIKE, 144, 1000, seed=0)
    work, ours = (
        "1,000 ZIPIG fits, n = 144",
        seconds(lambda: jinar.fit_many(z, "zipig", progress=False)),
    )
    yield faster(work, ours, "ZINAR1", rivals.r_seconds("ZINAR1", ZINAR1, z[:4], 1000), 3000)
    yield faster(
        work,
        ours,
        "SciPy",
        200 * seconds(lambda: [rivals.scipy_fit(row, True) for row in z[:5]], 2),
    )

    long = jinar.simulate(POISSON, 10**7, seed=0)
    width = long.max() + 1
    counting = seconds(lambda: np.bincount(long[:-1] * width + long[1:]))
    yield within(
        "One fit of 10 million values",
        seconds(lambda: jinar.fit(long, "poisson")),
        "bincount of the pairs",
        counting,
        5,
    )

    ours = seconds(lambda: jinar.simulate(POISSON, 200, 10_000, seed=0), 10)
    yield faster(
        "Simulate 10,000 × 200",
        ours,
        "NumPy loop",
        seconds(lambda: rivals.numpy_paths(0.3, 2, 200, 10_000)),
        2,
    )

    cold = fresh_seconds(f"import jinar; jinar.fit({z[0].tolist()}, 'zipig')")
    yield within(
        "New process: import and first ZIPIG fit",
        cold,
        "import jax, pandas",
        fresh_seconds("import jax, pandas"),
        5,
    )
    code = "import jinar; y = jinar.simulate(jinar.INAR(0.5, jinar.Poisson(1e4)), 200, seed=0); jinar.fit(y, 'zinb')"
    yield memory("ZINB fit of counts near 20,000, n = 200", code, 2)
