"""jinar's side of the other groups, in turn with the last release."""

from collections.abc import Iterator

import numpy as np

from benchmarks import panels, trees
from benchmarks.measure import Row, faster, reference_table, row

_SETUP = """
import functools, os, subprocess, tempfile
from benchmarks import bayes, core, limit, long_memory, scale
from benchmarks.replication.recovery import PROCESSES

y, season, gaps, lags = simulated("plain", 100_000), *map(simulated, ["season", "gaps", "lags"])
fed, ingarch = with_feedback(), with_feedback(alpha=0.0)
z = shared("z", lambda: jinar.simulate(core.DRUG_LIKE, 144, 1000, seed=0))
zinb = shared("zinb", lambda: jinar.simulate(limit.PROCESSES["zinb"], 200, 10_000, seed=0))
long = shared("long", lambda: jinar.simulate(core.POISSON, 10**7, seed=0))
drifting = shared("drifting", lambda: bayes.drifting_series(2000))
x = np.random.default_rng(0).normal(size=(100_000, 5))
gold = measure.reference_series("gold_particles", lags[0])
drugs = measure.reference_series("drugs", z[0])
parts = measure.reference_table("carparts")
parts = z if parts is None else parts.drop(columns=["year", "month"])
jinar.datasets.hurricanes().to_csv(folder / "counts.csv")
feedback = jinar.Feedback(0.3, jinar.NegativeBinomial(1.5, 4.0), 0.4, 0.5)
many = functools.partial(jinar.fit_many, **quiet)

@functools.cache
def once(call):
    return eval(call)

@functools.cache
def table(name):
    return measure.reference_table(name).drop(columns="id").to_numpy()

@functools.cache
def drawn(name):
    return shared(name, lambda: jinar.simulate(PROCESSES[name], 200, 1000, seed=0))

@functools.cache
def parquet():
    if not (folder / "panel").exists():
        scale._write(simulated("plain", 10**6, 100), folder / "panel")
    return folder / "panel"

def quantiles(fits, h=12):
    fits.forecast(h, seed=0).quantile([0.5, 0.8, 0.9, 0.95, 0.99])
    return fits

def cdfs(fits):
    forecasts = fits.forecast(12, seed=0)
    return np.stack([1 - forecasts.exceedance(k) for k in range(40)], -1).tolist()

def fresh(*arguments):
    environment = os.environ | {"JINAR_CACHE_DIR": str(folder / f"cache-{os.getpid()}")}
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, env=environment, check=True, capture_output=True)

def hidden(process, fit, n, paths):
    return fit(jinar.simulate(eval(process), n, paths, seed=0), **quiet).params
"""
_FEEDBACK = "many(fed{}, 'nb', feedback=True)"
_ECHO = "many(ingarch{}, Echo(1.0, 0.3))"
_INGARCH = "many(ingarch{}, Ingarch(1.0, 0.3, 0.5, 4.0))"
_BY_TABLE = "many(ingarch{}, IngarchByTable(1.0, 0.3, 0.5, 4.0))"
_SWITCHED = "long_memory.SWITCHED, functools.partial(jinar.fit_modulated, innovation='poisson')"
_DRIFTING = "long_memory.DRIFTING, jinar.fit_random_coefficient"
_PASTA = "'nb', season=7, harmonics=3, exog=table('pasta_promotion')[:, :, None]"
_VARIANTS = "INARMA, NB", "BetaBinomialAR", "quasi-binomial thinning", "hurdle NB"

FORECASTS = {
    "1,000 fits with feedback": (_FEEDBACK, ""),
    "1,000 fits of a user's INARCH, by its table": (_ECHO, ""),
    "100 fits of a user's INGARCH, by its law": (_INGARCH, "[:100]"),
    "100 fits of a user's INGARCH, by its table": (_BY_TABLE, "[:100]"),
}
WORKS: dict[float, dict[str, str]] = {  # by the least speed, over the release's
    20: {
        f"12 steps' quantiles from {name}": f"quantiles(once({fits.format(part)!r}))"
        for name, (fits, part) in FORECASTS.items()
    },
    0.85: {
        "10,000 Poisson fits": "many(y[:10_000], 'poisson')",
        "100,000 Poisson fits": "many(y, 'poisson')",
        "1,000 ZIPIG fits": "many(z, 'zipig')",
        "10,000 ZINB fits": "many(zinb, 'zinb')",
        "2,000 seasonal fits": "many(season, 'poisson', season=12)",
        "Pasta sales: NB, weekly season, promotions": f"many(table('pasta'), {_PASTA})",
        "2,000 fits with gaps": "many(gaps, 'poisson')",
        "2,000 fits of order 2": "many(lags, 'poisson', order=2)",
        "999 Poisson resamples": "once('jinar.fit(y[0], \"poisson\")').bootstrap(seed=0, **quiet)",
        "999 ZIPIG resamples": "once('jinar.fit(drugs, \"zipig\")').bootstrap(seed=0, **quiet)",
        "999 seasonal resamples": "once('jinar.fit(season[0], \"poisson\", season=12)').bootstrap(seed=0, **quiet)",
    },
    0.65: {
        "1,000 NB fits with feedback": _FEEDBACK.format(""),
        "The same with alpha held at 0": "many(ingarch, 'nb', feedback=True, fixed={'alpha': 0})",
        "One fit with feedback": "jinar.fit(fed[0], 'nb', feedback=True)",
    },
    0.5: {
        "One Poisson fit": "jinar.fit(y[0], 'poisson').bse",
        "One seasonal fit": "jinar.fit(season[0], 'poisson', season=12)",
        "One fit of 10 million values": "jinar.fit(long, 'poisson')",
        "100,000 values, five covariates": "jinar.fit(long[:100_000], 'poisson', exog=x)",
        "Nonparametric fit, gold particles": "jinar.fit(gold, 'nonparametric')",
        "Nonparametric fit, drugs": "jinar.fit(drugs, 'nonparametric')",
        "1,000 fits of a user's INARCH": _ECHO.format(""),
        **{f"1,000 fits: {k}": f"many(drawn({k!r}), PROCESSES[{k!r}])" for k in _VARIANTS},
        "1,000,000 fits from Parquet": "jinar.fit_parquet(parquet(), tempfile.mkdtemp(dir=folder), 'poisson', **quiet)",
        "Simulate 10,000 × 200": "jinar.simulate(core.POISSON, 200, 10_000, seed=0)",
        "The same with a mean of 200": "jinar.simulate(jinar.INAR(0.5, jinar.Poisson(100.0)), 200, 10_000, seed=0)",
        "The same with feedback": "jinar.simulate(feedback, 200, 10_000, seed=0)",
        "One path of a million": "jinar.simulate(core.POISSON, 10**6, seed=0)",
        "Forecast the car parts, Poisson": "quantiles(once('many(parts, \"poisson\")'), 6)",
        "Forecast the car parts, ZINB": "quantiles(once('many(parts, \"zinb\")'), 6)",
        "One forecast with feedback": "quantiles(once('jinar.fit(fed[0], \"poisson\", feedback=True)'))",
        "RAF parts: ZINB fits and quantiles": "quantiles(many(table('raf'), 'zinb'))",
        "Hospital: ZINB fits and quantiles": "quantiles(many(table('hospital'), 'zinb'))",
        "`fit_auto` and quantiles of the car parts": "quantiles(jinar.fit_auto(parts, **quiet))",
        "All tests on 10,000 series": "jinar.diagnose(y[:10_000])",
        "10,000 switched paths": f"hidden({_SWITCHED}, 2000, 10_000)",
        "One switched path of a million": f"hidden({_SWITCHED}, 10**6, 1)",
        "10,000 random-coefficient paths": f"hidden({_DRIFTING}, 2000, 10_000)",
        "One random-coefficient path of a million": f"hidden({_DRIFTING}, 10**6, 1)",
        "New process: first ZIPIG fit": """fresh("-c", f"import jinar; jinar.fit({z[0].tolist()}, 'zipig')")""",
        "`jinar fit` with the disk cache filled": "fresh('-m', 'jinar', 'fit', folder / 'counts.csv')",
    },
}
_GRADIENTS = {
    "Random-coefficient gradient": "bayes.gradient_seconds(np.tile(drifting, 10), True)",
    "Gradient with a constant alpha": "bayes.gradient_seconds(np.resize(drugs, 10**6), False)",
}
_CHECKED, _PATHS = 20, 400_000


def rows() -> Iterator[Row]:
    with_data, changes = reference_table("raf") is not None, []
    with trees.workers(_SETUP) as both:
        for least, works in WORKS.items():
            for name, call in works.items():
                if "table(" in call and not with_data:
                    continue
                ours, theirs = trees.in_turns(both, f"timed(lambda: {call})")
                yield faster(name, ours, trees.NAME, theirs, least)
                if call.startswith("many("):
                    changes.extend(np.subtract(*(ask(f"{call}.llf.tolist()") for ask in both)))
        for name, work in _GRADIENTS.items():
            ours, theirs = trees.in_turns(both, work)
            yield faster(name, ours, trees.NAME, theirs, 0.5)

        work, lowest = f"The optima of those {len(changes):,} fits", np.min(changes)
        change = f"least change in llf {lowest:.1e}"
        yield row(work, change, trees.NAME, goal="at least -1e-3", met=lowest >= -1e-3)
        yield from cdf_errors(both)


def cdf_errors(both: list[trees.Worker]) -> Iterator[Row]:
    """The largest error over 12 steps, averaged over some series, against plain NumPy paths."""
    for name, (call, _) in FORECASTS.items():
        fits = call.format(f"[:{_CHECKED}]")
        y = panels.with_feedback(alpha=0.3 if "fed" in call else 0.0)[:_CHECKED]
        params = both[0](f"{fits}.params.to_dict('records')")
        truth = np.array([_cdf(past, values) for past, values in zip(y, params, strict=True)])
        ours, theirs = (
            np.abs(ask(f"cdfs({fits})") - truth).max(axis=(1, 2)).mean() for ask in both
        )
        work, beside = f"Error in the CDF: {name.partition(' ')[2]}", f"{trees.NAME}: {theirs:.4f}"
        yield row(work, f"{ours:.4f}", beside, goal="no larger", met=ours <= theirs + 1e-6)


def _cdf(past: np.ndarray, params: dict[str, float]) -> np.ndarray:
    """Shape (12, 40). All four models are cases of that with feedback, but for the first counts."""
    values = {"alpha": 0.0, "decay": 0.0, "phi": np.inf} | params
    y = panels.continued(np.broadcast_to(past, (_PATHS, len(past))), 12, **values)[:, -12:]
    return np.array([np.bincount(step, minlength=40)[:40].cumsum() for step in y.T]) / _PATHS
