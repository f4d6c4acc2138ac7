"""Beran and Droullier (2025): a survival rate that drifts with long memory."""

import itertools
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

import jinar
from benchmarks.measure import reference_table
from benchmarks.replication.tables import LEGEND, beside, markdown, rate

REPLICATIONS = 10_000
RATES, MEMORIES, LENGTHS = (2.0, 2.5), (0.1, 0.2, 0.3, 0.4), tuple(range(800, 2001, 200))
ESTIMATES = "mu", "alpha_star", "alpha(1)", "alpha(5)"
STAND_IN = 5.0  # for mu in a series without zeros; inferred from the first row of Table 2


def _numbers(text: str, *shape: int) -> np.ndarray:
    return np.array(text.split(), float).reshape(shape) / 1000


# Thousandths, in the order of the printed tables.
MOMENTS = _numbers(
    """
    2079 435 581 28 634 282 584 18  2063 321 584 21 616 240 587 13
    2052 249 587 17 604 207 589 10  2044 206 589 14 596 181 591 9
    2039 173 590 12 590 162 592 7  2034 150 591 10 590 147 593 6
    2030 134 592 9 589 134 594 6  2067 414 584 26 638 280 586 17
    2046 308 589 20 626 237 591 13  2035 239 591 16 614 207 593 10
    2031 195 592 13 605 181 594 9  2028 170 593 12 600 162 594 7
    2024 149 594 10 597 147 595 7  2019 132 595 9 595 136 596 6
    2080 443 582 27 624 281 583 18  2056 316 587 20 608 234 588 14
    2042 245 590 16 601 205 591 11  2033 198 592 14 594 180 593 9
    2029 172 593 12 590 163 594 8  2023 150 594 10 589 147 595 7
    2021 134 595 9 586 136 595 6  2118 607 575 32 624 297 576 24
    2074 419 584 24 613 255 584 18  2053 323 588 19 604 224 588 14
    2039 253 591 16 597 199 591 12  2032 212 593 14 592 178 592 10
    2027 178 594 12 587 162 594 9  2024 159 595 11 585 150 594 8
    2967 1859 510 70 672 642 508 72  2816 1566 540 59 702 593 538 60
    2713 1288 560 49 712 545 558 50  2665 1083 568 42 701 495 567 42
    2618 904 577 35 698 459 576 35  2588 792 583 31 695 426 582 31
    2572 698 586 27 689 401 585 28  2956 1835 513 69 684 667 508 71
    2809 1529 542 58 708 612 537 59  2727 1281 557 48 707 550 553 49
    2670 1061 568 40 700 499 564 41  2624 867 576 34 689 449 573 34
    2600 752 581 29 682 417 577 30  2579 644 585 25 673 386 581 26
    2939 1819 518 67 681 643 509 70  2808 1525 543 56 699 587 535 58
    2713 1259 561 46 707 538 553 49  2658 1072 571 40 704 499 564 41
    2622 918 578 34 696 458 571 36  2597 793 582 30 688 426 576 31
    2579 694 586 26 679 392 579 27  3030 1853 507 61 630 614 488 68
    2902 1586 530 52 645 561 513 58  2803 1365 547 45 657 523 533 51
    2737 1178 559 39 659 484 545 44  2686 1015 568 34 660 453 555 39
    2651 890 574 30 655 418 562 34  2621 778 579 27 652 394 568 31
    """,
    *(2, 4, 7, 4, 2),
)
MEDIANS = _numbers(
    """6 994 0 0 0  0 1000 0 0 0  0 1000 0 0 0  0 1000 0 0 0  8 991 1 0 0  1 999 0 0 0  0 1000 0 0 0  0 1000 0 0 0
    16 982 2 0 0  6 994 0 0 0  2 998 0 0 0  1 999 0 0 0  61 932 6 0 0  42 956 2 0 0  30 968 1 0 0  22 977 1 0 0
    0 744 246 3 1  0 780 212 2 1  0 808 185 1 0  0 830 163 1 0  0 750 243 2 0  0 787 209 2 0  0 815 183 1 0
    0 843 157 0 0  0 753 234 2 1  0 788 207 2 1  0 813 184 2 0  0 830 168 1 0  0 725 266 3 0  0 744 249 2 0
    0 755 241 1 0  0 762 236 0 0""",
    *(2, 4, 4, 5),
)
SHARES = {
    "Microsoft": (
        "msft_volume",
        0.001,
        "1 1 1 1 2 2  1 1 1 2 2 1  1 1 2 1 2 2  1 1 1 1 2 1.5  1 1 1 1 2 1",
    ),
    "Netflix": (
        "nflx_volume",
        0.005,
        """1 1 2 2 3 3 3 3 5 3 4 4  1 1 2 2 3 3 3 3 4 3.5 4 3.5  1 1 2 2 3 3 3 3 4 3 4 3.5
        1 1 2 2 3 3 3 3 4 3.5 4 3.5  1 1 2 2 3 3 3 3 4 4 4 3.5""",
    ),
}


def sections() -> Iterator[str]:
    yield f"""# A drifting survival rate

Beran and Droullier (2025), *On random coefficient INAR processes with long memory*, AStA Advances
in Statistical Analysis 109. Arrivals are Poisson, and alpha[t] = 0.6 + 0.1 tanh(10 z[t]) for a
FARIMA path z; the text has 0.5, but its tables and its stated mean come from 0.6. Each setting has
{REPLICATIONS:,} paths, whose first n values serve each length. {LEGEND}"""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jinar.JinarWarning)
        found = {(k, j): _setting(k, j) for k, j in itertools.product(range(2), range(4))}
        yield from _moments(found)
        yield from _medians(found)
        yield from _shares()
        yield _coverage()


def _process(mu: float, d: float) -> jinar.RandomCoefficientINAR:
    return jinar.RandomCoefficientINAR(
        jinar.Poisson(mu), d=d, location=0.6, scale=10, link="tanh", amplitude=0.1
    )


def _setting(k: int, j: int) -> list[pd.DataFrame]:
    """For each length, the estimates from each path, by the conventions of the paper."""
    process, frames = _process(RATES[k], MEMORIES[j]), []
    paths = jinar.simulate(process, LENGTHS[-1], REPLICATIONS, seed=4 * k + j)
    for n in LENGTHS:
        fits = jinar.fit_random_coefficient(paths[:, :n], progress=False)
        frame = fits.params.assign(**{f"alpha({r})": fits.alpha_given(r) for r in (1, 5)})
        frame["median"] = (
            fits.predict(5, innovation="poisson").median.astype(float) if n % 400 == 0 else np.nan
        )
        none = frame["mu"].isna().to_numpy()
        frame.loc[none] = _without_zeros(paths[none, :n])
        frames.append(frame.fillna(0).clip(lower=0).assign(zeros=~none))
    return frames


def _without_zeros(y: np.ndarray) -> np.ndarray:
    """The estimates and the median, with STAND_IN for mu."""
    before, k = y[:, :-1], np.arange(6)[:, None]
    per_unit = (y[:, 1:] - STAND_IN) / before
    given = [
        (per_unit * (before == r)).sum(axis=1) / (before == r).sum(axis=1).clip(1) for r in (1, 5)
    ]
    cdf = stats.poisson.cdf(np.arange(20) - k, STAND_IN).T @ stats.binom.pmf(
        k, 5, given[1].clip(0, 1)
    )
    return np.column_stack(
        [np.full(len(y), STAND_IN), per_unit.mean(axis=1), *given, (cdf < 0.5).sum(axis=0)]
    )


def _cells(values: pd.Series, published: np.ndarray) -> list[str]:
    x = values.to_numpy()
    squares = (x - x.mean()) ** 2
    return [
        beside(z.mean(), z.std() / len(z) ** 0.5, theirs)
        for z, theirs in zip((x, squares), published, strict=True)
    ]


def _moments(found: dict[tuple[int, int], list[pd.DataFrame]]) -> Iterator[str]:
    yield f"""## Tables 1 and 2: the estimators

Each cell has the mean above the variance. The paper leaves two things open, and its tables suggest
the answers used here.

- **Negative estimates** are set to 0, as is the estimate for a count never seen. Otherwise alpha(1)
  would have more variance than mu, which it contains. `fit_random_coefficient` itself returns the
  negative value or NaN, and warns.
- **A series without zeros** gets mu = {STAND_IN:g}. That number was inferred from the first row of
  Table 2, so the other rows are a check on it. `fit_random_coefficient` refuses such a series."""
    for k, mu in enumerate(RATES):
        rows, apart = {}, 0
        for (j, d), (i, n) in itertools.product(enumerate(MEMORIES), enumerate(LENGTHS)):
            frame, row = found[k, j][i], {}
            for name, published in zip(ESTIMATES, MOMENTS[k, j, i], strict=True):
                row[name] = "<br>".join(_cells(frame[name], published))
                apart += sum("**" in cell for cell in _cells(frame[name][frame.zeros], published))
            rows[str(d), str(n)] = row | {"no zeros": f"{1 - frame.zeros.mean():.1%}"}
        yield f"""### Table {k + 1}: mu = {mu:g}

{markdown(pd.DataFrame(rows).T.rename_axis(["d", "n"]))}

With the series without zeros left out instead, {apart} of the {MOMENTS[k].size} figures would be bold."""


def _medians(found: dict[tuple[int, int], list[pd.DataFrame]]) -> Iterator[str]:
    yield """## Tables 3 and 4: the predicted median after a 5

The share of series in which `predict(5).median` takes each value. A series without zeros is
treated as above."""
    for k, mu in enumerate(RATES):
        rows = {}
        for (j, d), (i, n) in itertools.product(enumerate(MEMORIES), enumerate(LENGTHS[::2])):
            medians = found[k, j][2 * i]["median"].to_numpy()
            rows[str(d), str(n)] = {
                m: rate(medians == m, MEDIANS[k, j, i, m - 4], REPLICATIONS)
                for m in ((4, 5, 6), (5, 6, 7, 8))[k]
            }
        yield f"### Table {k + 3}: mu = {mu:g}\n\n{markdown(pd.DataFrame(rows).T.rename_axis(['d', 'n']))}"


def _shares() -> Iterator[str]:
    yield """## Tables 5 and 6: share volumes

Counts are the daily volume times Δt / 23,400 seconds, rounded. A cell has the median predicted from
the first n days after each last count, and the sample median of the later days; the published
pair is in brackets, and bold where it differs. The volumes are not the authors' own download."""
    for name, (file, step, text) in SHARES.items():
        if (table := reference_table(file)) is None:
            yield f"### {name}\n\nSkipped: JINAR_REFERENCE_DATA does not name a folder with the volumes."
            continue
        y, rows = np.round(table["volume"].to_numpy() * step / 23_400).astype(int), {}
        for n, printed in zip(
            range(600, 1401, 200), np.array(text.split(), float).reshape(5, -1, 2), strict=True
        ):
            counts, rows[n] = range(1, len(printed) + 1), {}
            predicted = (
                jinar.fit_random_coefficient(y[:n]).predict(counts, innovation="poisson").median
            )
            for r, theirs in zip(counts, printed, strict=True):
                ours = predicted[r], np.median(y[n + 1 :][y[n:-1] == r])
                cell = "{:g}, {:g} ({:g}, {:g})".format(*ours, *theirs)
                rows[n][f"after {r}"] = cell if ours == tuple(theirs) else f"**{cell}**"
        memory = jinar.estimate_memory(y)
        yield f"""### {name}

{markdown(pd.DataFrame(rows).T.rename_axis("n"))}

The local Whittle estimate of d is {memory.params["d"]:.2f}, with standard error {memory.bse["d"]:.2f}."""
        yield _SHARE_NOTES[name]


_SHARE_NOTES = {
    "Microsoft": """At n = 1000 the predicted chance of at most 1 after a 2 is 0.503, so the least change in the
data moves the median. At n = 800 only 4 of the 29 later counts after a 3 are 1, so the printed
median of 1 cannot come from these volumes.""",
    "Netflix": """At n = 600 the predicted chance of at most 4 after a 5 is 0.53, close to the half that decides
the median. The estimate after a 6 rests on two or three days, whose next counts average 5.7 or
more, so Eq. 19 cannot give the printed 4 from these volumes; the cause is not known.""",
}


def _coverage() -> str:
    rows = {}
    for mu, d in itertools.product((0.8, 2.0), (0.1, 0.4)):
        y, hidden = jinar.simulate(_process(mu, d), 2000, REPLICATIONS // 2, seed=9, latent=True)
        alpha, alive = hidden["alpha"][:, 1:], y[:, :-1] > 0
        fits = jinar.fit_random_coefficient(y, progress=False)
        targets = {
            "mu": ("mu", mu),
            "alpha_star of the sample": ("alpha_star", np.average(alpha, axis=1, weights=alive)),
            "alpha_star of the process": ("alpha_star", alpha[alive].mean()),
        }
        row = rows[str(mu), str(d)] = {}
        for title, (name, truth) in targets.items():
            bounds = fits.conf_int().xs(name, level=1)
            row[title] = (
                f"{((bounds.lower < truth) & (truth < bounds.upper))[bounds.lower.notna()].mean():.1%}"
            )
        row["correlation of the estimates"] = f"{fits.params.corr().iloc[0, 1]:.2f}"
    return f"""## Beyond the paper: coverage

How often the 95% intervals hold their target, in {REPLICATIONS // 2:,} series of 2,000 values.

{markdown(pd.DataFrame(rows).T.rename_axis(["true mu", "d"]))}

Theorem 4 gives alpha the rate n^-1/2 and no correlation with mu. The estimates are strongly
correlated, and that rate holds about the mean coefficient of the sample. The mean over the whole
process differs from it by a term of order n^(d - 1/2), which shows once zeros are common and the
memory is strong."""
