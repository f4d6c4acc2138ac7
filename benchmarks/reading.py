"""Reading and fitting a clean panel in each of its forms, in turn with the last release."""

from collections.abc import Iterator

from benchmarks import trees
from benchmarks.measure import Row, faster

_SETUP = """
import pandas as pd

y = simulated("plain", 5000)
days = pd.date_range("2020-01-01", periods=200, name="ds")
wide = pd.DataFrame(y.T, days, [f"item {k}" for k in range(5000)])
long = wide.melt(var_name="unique_id", value_name="y", ignore_index=False).reset_index()
series, arrays = dict(wide.iloc[:, :1000].items()), list(y)
rng = np.random.default_rng(0)
priced = long[:200_000].assign(price=rng.normal(size=200_000))
coming = priced.groupby("unique_id").head(6).assign(ds=lambda f: f["ds"] + pd.Timedelta(days=200))
price = {name: pd.DataFrame({"price": rng.normal(size=200)}, days) for name in series}
wide.to_csv(folder / "wide.csv")
long.to_csv(folder / "long.csv", index=False)

def fit(data, **options):
    return jinar.fit_many(data, 'poisson', **options, **quiet)
"""
_CALLS = {
    "A wide frame": "fit(wide)",
    "A long frame": "fit(long)",
    "A list of arrays": "fit(arrays)",
    "A wide CSV file": "fit(jinar.read(folder / 'wide.csv'))",
    "A long CSV file": "fit(jinar.read(folder / 'long.csv'))",
    "A dict of 1,000 Series": "fit(series)",
    "The same with a table of prices for each": "fit(series, exog=list(price.values()))",
    "A long frame of 1,000 with prices, and its forecast": (
        "fit(priced, exog='price').forecast(6, exog=coming).to_frame()"
    ),
}


def rows() -> Iterator[Row]:
    with trees.workers(_SETUP) as both:
        for name, call in _CALLS.items():
            ours, theirs = trees.in_turns(both, f"timed(lambda: {call})")
            yield faster(name, ours, trees.NAME, theirs, 0.5)
