"""Larsson (2020): the sizes of the independence tests, and their power curves."""

from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import jinar
from benchmarks.replication.tables import LEGEND, beside, markdown

SIZE_REPLICATIONS, THEIR_REPLICATIONS = 100_000, 10_000_000
PICTURE = Path(__file__).parents[2] / "docs" / "replication" / "power.png"
METHODS = "score", "z_tilde", "z_star"
LENGTHS = 50, 200, 800
# (table, nominal size, mean): per cent, asymptotic and response surface, for each method and length.
PUBLISHED = {
    (3, 0.01, 2): "0.8 1.0 0.9 1.0 0.9 1.0  0.3 1.2 0.6 1.1 0.8 1.2  0.5 1.6 0.0 1.0 0.2 1.2",
    (4, 0.05, 2): "3.4 5.0 4.3 5.0 4.7 5.0  2.6 5.4 3.7 5.2 4.3 5.4  0.8 6.6 1.2 4.8 2.7 5.6",
    (5, 0.01, 10): "0.7 1.0 0.8 0.9 0.9 1.0  1.0 1.0 0.9 0.9 0.9 0.9  0.1 0.6 0.0 0.7 0.2 1.1",
    (6, 0.05, 10): "3.3 5.0 4.2 4.9 4.6 5.0  4.4 5.1 4.4 4.8 4.6 4.8  0.3 4.6 1.0 4.3 2.5 5.4",
}


def pvalues(mean: float, n: int, replications: int) -> dict[tuple[str, str], np.ndarray]:
    y = jinar.simulate(jinar.INAR(0.0, jinar.Poisson(mean)), n, replications, seed=1000 * mean + n)
    return {
        (method, way): jinar.independence_test(y, method, p_method=way).pvalue
        for method in METHODS
        for way in ("asymptotic", "surface")
    }


def size_table(key: tuple[int, float, int], found: dict) -> pd.DataFrame:
    (_, nominal, mean), rows = key, {}
    published = np.array(PUBLISHED[key].split(), float).reshape(3, 3, 2)
    for (m, k, w), theirs in np.ndenumerate(published):
        if (mean, LENGTHS[k]) in found:
            way = ("asymptotic", "surface")[w]
            hits = found[mean, LENGTHS[k]][METHODS[m], way] <= nominal
            spread = 100 * np.sqrt(max(hits.mean(), theirs / 100) * (1 - hits.mean()))
            rows.setdefault((METHODS[m], LENGTHS[k]), {})[way] = beside(
                100 * hits.mean(), spread / len(hits) ** 0.5, theirs, 2, 0.0, rounding=0.05
            )
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["statistic", "n"])


def adjusted_power(
    processes: list[jinar.INAR], n: int, replications: int, start: int | None = 0
) -> pd.DataFrame:
    """Against the critical values of the first process, which is the null."""
    columns = {method: [] for method in (*METHODS, "lr")}
    for process in processes:
        y = jinar.simulate(process, n + process.order, replications, start=start, seed=n)
        for method, values in columns.items():
            test = jinar.independence_test(y[:, process.order :], method, p_method="asymptotic")
            values.append(test.statistic)
    return pd.DataFrame(
        {
            method: np.mean(values > np.quantile(values[0], 0.95), axis=1)
            for method, values in columns.items()
        },
        [round(float(np.sum(process.alpha)), 2) for process in processes],
    )


def second_order(total: float, gamma: float, mean: float) -> jinar.INAR:
    first = 1 - np.sqrt(1 - total * (1 + gamma))
    return jinar.INAR([first, total - first], jinar.Poisson(mean), thinning="multinomial")


def power_curves() -> dict[str, pd.DataFrame]:
    curves = {}
    for n, top in (50, 0.6), (200, 0.3):
        for mean in 2, 10:
            processes = [jinar.INAR(a, jinar.Poisson(mean)) for a in np.linspace(0, top, 7)]
            curves[f"INAR(1), mu = {mean}, n = {n}"] = adjusted_power(processes, n, 5_000)
    for mean in 2, 10:
        for gamma in 0.2, -0.2:
            processes = [second_order(total, gamma, mean) for total in np.linspace(0, 0.8, 5)]
            curves[f"INAR(2), mu = {mean}, γ = {gamma}"] = adjusted_power(processes, 50, 20_000)
    return curves


def draw(curves: dict[str, pd.DataFrame]) -> None:
    figure, axes = plt.subplots(2, 4, figsize=(11, 5.2), sharey=True, layout="constrained")
    for k, (ax, (title, power)) in enumerate(zip(axes.flat, curves.items(), strict=True)):
        power.plot(ax=ax, style=["-o", "--s", "-.^", ":x"], ms=3, lw=1.1, legend=k == 0)
        ax.set_title(f"{k + 1}: {title}", size="medium")
        ax.set(xlabel="alpha" if k < 4 else "alpha1 + alpha2", ylabel="power", ylim=(0, 1.02))
    figure.savefig(PICTURE, dpi=90)


def sections() -> Iterator[str]:
    yield "# Independence tests\n\nLarsson (2020), *Testing for INAR effects*. " + LEGEND
    found = {(mean, n): pvalues(mean, n, SIZE_REPLICATIONS) for mean in (2, 10) for n in LENGTHS}
    for key in PUBLISHED:
        yield f"## Table {key[0]}: size in per cent, nominal {key[1]:.0%}, mean {key[2]}"
        yield markdown(size_table(key, found))
    yield f"We use {SIZE_REPLICATIONS:,} replications, and the paper {THEIR_REPLICATIONS:,}."

    draw(curves := power_curves())
    yield (
        "## Figures 1 to 8: size-adjusted power at 5%\n\n![Power curves](power.png)\n\n"
        "From 5,000 replications for INAR(1) and 20,000 for the multinomial INAR(2), whose n is 50; "
        "the standard errors are at most 0.007 and 0.004. The paper prints curves and no numbers. "
        "The table gives the middle point of each of ours."
    )
    middle = {
        f"{title}, at {c.index[len(c) // 2]}": c.iloc[len(c) // 2] for title, c in curves.items()
    }
    yield markdown(pd.DataFrame(middle).T.map("{:.3f}".format).rename_axis("process"))
    processes = [jinar.INAR(alpha, jinar.Poisson(10)) for alpha in (0, 0.3)]
    steady = adjusted_power(processes, 50, 5_000, start=None).iloc[1]
    yield (
        "The ranking is the paper's: the approximations beat the score, and for a short series with a high "
        "mean also the likelihood ratio. As there, paths start from 0, which the approximations assume and "
        "profit from. From a stationary start the second row reads "
        + ", ".join(f"{method} {power:.3f}" for method, power in steady.items())
        + "."
    )
