"""Beran and Droullier (2023): a Poisson INAR(1) count behind a switch with long memory."""

import itertools
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import jinar
from benchmarks.replication.tables import LEGEND, beside, markdown, rate
from jinar.models.modulated.conditional_moments import positive_product, solve_mean

REPLICATIONS = 10_000
ALPHAS, LENGTHS = (0.2, 0.6), (100, 200, 400, 800, 1000)
ESTIMATES = "sample mean", "mean, Eq. 11", "autocorrelation", "alpha, Eq. 13"
SWITCHES = (1, None), (0.5, 0.1), (0.5, 0.4), (0.9, 0.1), (0.9, 0.4)  # p_on and d
TESTED = (1, None), *itertools.product((0.5, 0.9), (0.1, 0.4, 0.49))


def _numbers(text: str, *shape: int) -> np.ndarray:
    return np.array(text.split(), float).reshape(shape)


# Two lines for each alpha and switch: for each length, four pairs of mean · 100 and n · variance · 10.
MOMENTS = _numbers(
    """
    50 8 49 26 18 12 26 76  50 8 50 26 19 12 26 132  50 8 50 24 20 12 26 208
    50 8 50 24 20 16 24 272  50 10 50 30 20 10 23 280
    25 9 49 57 20 18 24 89  25 10 50 52 22 18 26 164  25 12 50 52 23 20 26 296
    25 16 50 48 23 24 27 504  25 10 50 50 24 20 26 570
    25 17 48 68 24 21 24 85  25 24 49 66 27 22 25 158  25 36 50 68 29 28 25 276
    25 56 50 64 30 32 26 456  25 70 50 60 30 30 25 500
    45 9 49 28 19 13 26 79  45 10 50 28 20 14 26 142  45 8 50 28 29 12 25 216
    45 8 50 24 21 16 24 304  45 10 50 30 21 10 24 320
    45 11 49 30 20 14 25 77  45 14 50 30 21 16 26 134  45 20 50 28 22 16 25 212
    45 32 50 32 22 24 24 288  45 30 50 30 22 20 24 310
    100 39 98 65 56 8 51 70  100 38 99 66 58 8 56 110  100 40 99 68 59 8 59 164
    100 40 100 64 60 8 61 256  100 40 100 70 60 10 62 290
    50 37 97 112 45 19 43 113  50 40 99 114 47 22 49 186  50 48 99 108 48 24 54 288
    50 56 100 112 49 24 58 432  50 60 100 110 50 30 59 500
    50 69 97 148 53 22 43 107  50 100 98 158 57 24 48 176  50 148 99 144 60 24 54 268
    50 240 100 160 61 24 58 400  50 270 100 160 62 20 59 470
    90 41 98 70 53 10 49 77  90 42 99 68 55 10 55 116  90 44 100 68 56 12 59 180
    90 48 100 72 57 8 61 280  90 50 100 70 57 10 62 320
    90 53 97 73 56 10 49 75  90 64 99 76 58 10 55 116  90 80 99 72 59 12 59 176
    90 112 100 80 60 16 61 272  90 120 100 80 60 10 61 310""",
    *(2, 5, 5, 4, 2),
) / [100, 10]
# Hundredths: a line for each switch, with the lengths of each process.
REJECTIONS = _numbers(
    """4 4 4 4 5  3 2 2 2 2
    43 64 86 97 98  70 92 99 99 100
    39 59 80 93 95  64 84 94 97 98
    38 57 77 89 91  60 80 90 95 96
    9 12 17 26 25  10 13 26 38 47
    12 14 19 24 30  12 17 22 30 39
    10 13 17 25 28  12 17 23 33 37""",
    *(7, 2, 5),
)
ORDER_TWO = _numbers(
    """4 5 6 9 10  8 8 7 5 4
    59 82 96 99 99  62 56 45 46 53
    53 76 91 97 98  63 56 49 48 53""",
    *(3, 2, 5),
)


def sections() -> Iterator[str]:
    yield f"""# A count behind a switch

Beran and Droullier (2023), *On strongly dependent zero-inflated INAR(1) processes*, Statistical
Papers 65. Arrivals are Poisson with mean 0.4. Each setting has {REPLICATIONS:,} paths, whose first
n values serve each length. {LEGEND}

The paper leaves two things open, and its tables suggest the answers used here.

- **The switch.** Spells have Pareto lengths from 1 up, and the first begins with the series. The
  stationary start that the paper defines, and that `RenewalReward` has, gives far more variance
  and less power than is printed; the last rows of Table 4 show it.
- **Eq. 13.** Its left side peaks inside (0, 1), so it can have no root or two. The tables are
  matched by the point of a grid on [0, 1] that comes closest, which picks either of two roots."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jinar.JinarWarning)
        yield from _estimators()
        yield _rejections()
        yield _order_two()
        yield _pairwise()
        yield _default_test()


def _count(alpha: float | list[float]) -> jinar.INAR:
    return jinar.INAR(alpha, jinar.Poisson(0.4))


def paths(alpha: float | list[float], p_on: float, d: float | None) -> np.ndarray:
    """Behind a renewal-reward switch whose first spell begins with the series."""
    n, seed = LENGTHS[-1], round(1000 * np.sum(alpha) + 100 * (d or 0) + 10 * p_on)
    y, random = (
        jinar.simulate(_count(alpha), n, REPLICATIONS, seed=seed),
        np.random.default_rng(seed),
    )
    if d is None:
        return y
    ends = np.ceil(((1 - random.random(y.shape)) ** (-1 / (2 - 2 * d))).cumsum(axis=1))
    lengths = np.diff(np.minimum(ends, n).astype(int), prepend=0)
    return y * np.repeat(random.random(y.size) < p_on, lengths.ravel()).reshape(y.shape)


def _estimates(y: np.ndarray) -> list[np.ndarray]:
    """Those of ESTIMATES; NaN where one is undefined."""
    centred, products, grid = (
        y - y.mean(axis=1, keepdims=True),
        y[:, 1:] * y[:, :-1],
        np.linspace(0, 1, 501),
    )
    with np.errstate(invalid="ignore"):
        mean = solve_mean(y.sum(axis=1) / np.count_nonzero(y, axis=1))
        product = products.sum(axis=1) / np.count_nonzero(products, axis=1)
        r = np.vecdot(centred[:, 1:], centred[:, :-1]) / np.vecdot(centred, centred)
    alpha = grid[np.abs(positive_product(grid, mean[:, None]) - product[:, None]).argmin(axis=1)]
    return [y.mean(axis=1), mean, r, np.where(np.isnan(product), np.nan, alpha)]


def _cell(values: np.ndarray, n: int, published: np.ndarray) -> str:
    x = values[~np.isnan(values)]
    spread, root = n * (x - x.mean()) ** 2, len(x) ** 0.5
    mean = beside(x.mean(), x.std() / root, published[0], rounding=0.005)
    return f"{mean}<br>{beside(spread.mean(), spread.std() / root, published[1], 2, rounding=n / 2000)}"


def _estimators() -> Iterator[str]:
    tables: list[dict[tuple[str, ...], dict[str, str]]] = [{}, {}, {}]
    for (k, alpha), (j, (p_on, d)) in itertools.product(enumerate(ALPHAS), enumerate(SWITCHES)):
        y = paths(alpha, p_on, d)
        for n, published in zip(LENGTHS, MOMENTS[k, j], strict=True):
            cells = map(_cell, _estimates(y[:, :n]), [n] * 4, published)
            key = map(str, (p_on, d, n) if j else (alpha, n))
            tables[k + 1 if j else 0][tuple(key)] = dict(zip(ESTIMATES, cells, strict=True))
    frames = [pd.DataFrame(table).T for table in tables]
    yield f"""## Table 1: no switch

Each cell has the mean above n times the variance. The published variances were rounded to three
decimals before they were multiplied.

{markdown(frames[0].rename_axis(["alpha", "n"]))}"""
    for k, alpha in enumerate(ALPHAS):
        yield f"## Table {k + 2}: alpha = {alpha}\n\n{markdown(frames[k + 1].rename_axis(['p_on', 'd', 'n']))}"
    yield """The bold figures depend on the law of the spells, which the paper does not give; its switch seems a
little more persistent than this one. The exception is the autocorrelation of 0.29 printed at
p_on = 0.9, d = 0.1, n = 400, whose neighbours are 0.20 and 0.21, and which must be a misprint."""


def _rates(y: np.ndarray, published: np.ndarray) -> dict[int, str]:
    cells = {}
    for n, share in zip(LENGTHS, published / 100, strict=True):
        rejected = jinar.zero_inflation_test(
            y[:, :n], plug_in="moments", p_method="asymptotic"
        ).reject
        error = max(np.var(rejected), share * (1 - share)) ** 0.5 / len(y) ** 0.5
        cells[n] = beside(rejected.mean(), error, share, rounding=0.005)
    return cells


def _rejections() -> str:
    rows = {}
    for (k, alpha), (j, (p_on, d)) in itertools.product(enumerate(ALPHAS), enumerate(TESTED)):
        rows[str(alpha), str(p_on), str(d or "")] = _rates(paths(alpha, p_on, d), REJECTIONS[j, k])
    for j in 2, 3:
        p_on, d = TESTED[j]
        process = jinar.Modulated(_count(0.6), jinar.RenewalReward(d, p_on))
        y = jinar.simulate(process, LENGTHS[-1], REPLICATIONS, seed=j)
        rows["0.6", str(p_on), f"{d}, stationary"] = _rates(y, REJECTIONS[j, 1])
    return f"""## Table 4: rejections by the test

At the 5% level, with `plug_in="moments"` and `p_method="asymptotic"`; the columns are n. A series
of nothing but zeros counts as not rejected.

{markdown(pd.DataFrame(rows).T.rename_axis(["alpha", "p_on", "d"]))}

The power depends on the law of the spells too. With a stationary start and d = 0.49, the first
spell outlasts 1,000 steps in 85% of series, which then show no switch or no count."""


def _order_two() -> str:
    rows, shares = {}, []
    for k, alpha in enumerate(([0.2, 0.2], [0.6, 0.2])):
        for j, (p_on, d) in enumerate(SWITCHES[:3]):
            y = paths(alpha, p_on, d)
            rows[str(alpha), str(p_on), str(d or "")] = _rates(y, ORDER_TWO[j, k])
            if k and d:
                shares.append(np.mean(_estimates(y)[3] == 1))
    return f"""## Table 5: a count of order 2

The thinnings are independent. The paper cites multinomial thinning, but that keeps the marginal
Poisson, and so could not give a size that grows with n.

{markdown(pd.DataFrame(rows).T.rename_axis(["alpha", "p_on", "d"]))}

At alpha = [0.6, 0.2] the power does not grow with n. There Eq. 13 gives alpha = 1 in {shares[0]:.0%}
and {shares[1]:.0%} of the series of 1,000 values. The variance would be infinite, and the test holds
alpha to 0.999, a limit inferred from these two rows. The other differences are those of the spells."""


def _pairwise() -> str:
    rows = {}
    for alpha, switch in itertools.product(
        ALPHAS, (jinar.ThresholdGaussian(0.4, 0.5), jinar.RenewalReward(0.4, 0.5))
    ):
        y = jinar.simulate(jinar.Modulated(_count(alpha), switch), 1000, REPLICATIONS, seed=0)
        pairwise, moments = (
            jinar.fit_modulated(y, "poisson", method=m, progress=False)
            for m in ("pairwise", "moments")
        )
        closest, valid = moments.params["alpha"], moments.status != "invalid"
        rivals = {
            "Eq. 13, clipped": closest.mask(moments.status == "no_root", np.ceil(closest)),
            "Eq. 13, grid": _estimates(y)[3],
            "Eq. 13, `moments`": closest,
        }
        ours = 1000 * np.mean((pairwise.params["alpha"] - alpha) ** 2)
        errors = {name: 1000 * np.mean((x[valid] - alpha) ** 2) for name, x in rivals.items()}
        bounds = pairwise.conf_int().xs("alpha", level=1).dropna()
        rows[str(alpha), type(switch).__name__] = {
            "pairwise": f"{ours:.1f}",
            **{name: f"{error:.1f} ({error / ours:.1f} times)" for name, error in errors.items()},
            "no root": f"{np.mean(moments.status[valid] == 'no_root'):.0%}",
            "coverage": f"{np.mean((bounds.lower < alpha) & (alpha < bounds.upper)):.1%} of {len(bounds):,}",
        }
    return f"""## Beyond the paper: the pairwise estimator

n times the mean squared error of alpha, for n = 1000, p_on = 0.5 and d = 0.4, and how often the
pairwise 95% interval holds alpha, among the series that have one.

{markdown(pd.DataFrame(rows).T.rename_axis(["alpha", "switch"]))}

The error of Eq. 13 depends on what stands in for a missing root. *Clipped* takes 0 or 1, and *grid*
is the rule of the tables above. `method="moments"` takes the closest point, and the smaller of
two roots, which is the best of the three."""


def _default_test() -> str:
    sizes = {}
    for alpha in ALPHAS:
        y = paths(alpha, 1, None)
        for p_method in "auto", "asymptotic":
            sizes[str(alpha), p_method] = {
                n: rate(
                    jinar.zero_inflation_test(y[:, :n], p_method=p_method).reject,
                    0.05,
                    9_999 if p_method == "auto" else 10**12,
                )
                for n in (100, 1000)
            }
    power = {}
    for d, p_on in (0.1, 0.9), (0.4, 0.9), (0.4, 0.5):
        process = jinar.Modulated(_count(0.6), jinar.ThresholdGaussian(d, p_on))
        y = jinar.simulate(process, 1000, REPLICATIONS, seed=1)
        power[str(p_on), str(d)] = {
            f"`{plug_in}`": f"{jinar.zero_inflation_test(y, plug_in=plug_in, p_method='asymptotic').reject.mean():.3f}"
            for plug_in in ("autocorrelation", "moments")
        } | {
            "Theorem 6": "{:.3f} to {:.3f}".format(
                *jinar.zero_inflation_power(process, 1000).iloc[0]
            )
        }
    return f"""## Beyond the paper: the default test

Its size with the autocorrelation plugged in, beside the nominal 0.05; the columns are n. `auto` is the
bootstrap. In short series the normal limit can reject a little too often.

{markdown(pd.DataFrame(sizes).T.rename_axis(["alpha", "p_method"]))}

The asymptotic test's power with each plug-in, behind a `ThresholdGaussian`, at alpha = 0.6 and
n = 1000. Theorem 6 leaves out the noise of the count, so at this length it can promise too much.

{markdown(pd.DataFrame(power).T.rename_axis(["p_on", "d"]))}"""
