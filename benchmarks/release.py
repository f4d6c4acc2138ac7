"""jinar's side of the other groups, in turn with the last release."""

from collections.abc import Iterator

from benchmarks import trees
from benchmarks.measure import Row, within

_SETUP = """
import os, subprocess, tempfile
from benchmarks import bayes, core, limit, long_memory, models, scale

y = jinar.simulate(core.POISSON, 200, 100_000, seed=0)
z = jinar.simulate(core.DRUG_LIKE, 144, 1000, seed=0)
zinb = jinar.simulate(limit.PROCESSES["zinb"], 200, 10_000, seed=0)
second = jinar.simulate(jinar.INAR([0.475, 0.18], jinar.Poisson(0.54)), 380, 1000, seed=0)
seasonal, long = models.seasonal_paths(1000), jinar.simulate(core.POISSON, 10**7, seed=0)
x, drifting = np.random.default_rng(0).normal(size=(100_000, 5)), bayes.drifting_series(2000)
gold = measure.reference_series("gold_particles", second[0])
drugs = measure.reference_series("drugs", z[0])
parts = measure.reference_table("carparts")
parts = z if parts is None else parts.drop(columns=["year", "month"])
fitted = {law: jinar.fit_many(parts, law, **quiet) for law in ("poisson", "zinb")}
one, drug = jinar.fit(y[0]), jinar.fit(drugs, "zipig")
scale._write(jinar.simulate(core.POISSON, 100, 10**6, seed=0), folder / "panel")
jinar.datasets.hurricanes().to_csv(folder / "counts.csv")

def fresh(*arguments):
    environment = os.environ | {"JINAR_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, *map(str, arguments)]
    return timed(lambda: subprocess.run(command, env=environment, check=True, capture_output=True))

def hidden(process, fit, n, paths):
    return timed(lambda: fit(jinar.simulate(eval(process), n, paths, seed=0), **quiet).params)
"""
_SWITCHED = "long_memory.SWITCHED, jinar.fit_modulated"
_DRIFTING = "long_memory.DRIFTING, jinar.fit_random_coefficient"
_QUANTILES = "forecast(6).quantile([0.5, 0.8, 0.9, 0.95, 0.99])"
_CALLS = {
    "10,000 Poisson fits": "jinar.fit_many(y[:10_000], **quiet)",
    "100,000 Poisson fits": "jinar.fit_many(y, **quiet)",
    "One Poisson fit": "jinar.fit(y[0]).bse",
    "1,000 ZIPIG fits": "jinar.fit_many(z, 'zipig', **quiet)",
    "10,000 ZINB fits": "jinar.fit_many(zinb, 'zinb', **quiet)",
    "One fit of 10 million values": "jinar.fit(long)",
    "Simulate 10,000 × 200": "jinar.simulate(core.POISSON, 200, 10_000, seed=0)",
    "One seasonal fit": "jinar.fit(seasonal[0], season=12)",
    "1,000 seasonal fits": "jinar.fit_many(seasonal, season=12, **quiet)",
    "1,000 fits of order 2": "jinar.fit_many(second, order=2, **quiet)",
    "Nonparametric fit, gold particles": "jinar.fit(gold, 'nonparametric')",
    "Nonparametric fit, drugs": "jinar.fit(drugs, 'nonparametric')",
    "100,000 values, five covariates": "jinar.fit(long[:100_000], exog=x)",
    "Forecast the car parts, Poisson": f"fitted['poisson'].{_QUANTILES}",
    "Forecast the car parts, ZINB": f"fitted['zinb'].{_QUANTILES}",
    "Fit and forecast them, NB": f"jinar.fit_many(parts, 'nb', **quiet).{_QUANTILES}",
    "999 ZIPIG resamples": "drug.bootstrap(seed=0, **quiet)",
    "999 Poisson resamples": "one.bootstrap(seed=0, **quiet)",
    "All tests on 10,000 series": "jinar.diagnose(y[:10_000])",
    "1,000,000 fits from Parquet": (
        "jinar.fit_parquet(folder / 'panel', tempfile.mkdtemp(dir=folder), **quiet)"
    ),
}
WORKS = {name: f"timed(lambda: {call})" for name, call in _CALLS.items()} | {
    "10,000 switched paths": f"hidden({_SWITCHED}, 2000, 10_000)",
    "One switched path of a million": f"hidden({_SWITCHED}, 10**6, 1)",
    "10,000 random-coefficient paths": f"hidden({_DRIFTING}, 2000, 10_000)",
    "One random-coefficient path of a million": f"hidden({_DRIFTING}, 10**6, 1)",
    "New process: first ZIPIG fit": (
        """fresh("-c", f"import jinar; jinar.fit({z[0].tolist()}, 'zipig')")"""
    ),
    "`jinar fit` with the disk cache filled": "fresh('-m', 'jinar', 'fit', folder / 'counts.csv')",
    "Random-coefficient gradient": "bayes.gradient_seconds(np.tile(drifting, 10), True)",
    "Gradient with a constant alpha": "bayes.gradient_seconds(np.resize(drugs, 10**6), False)",
}


def rows() -> Iterator[Row]:
    with trees.workers(_SETUP) as both:
        for name, work in WORKS.items():
            ours, theirs = trees.in_turns(both, work)
            yield within(name, ours, trees.RELEASE, theirs, 1.1)
