"""Garay et al. (2022): estimates, bootstrap intervals and the drug offences."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

import jinar
from benchmarks.measure import reference_table
from benchmarks.replication.tables import LEGEND, beside, markdown, rate

LENGTHS = 100, 300, 500, 1000
NAMES = "alpha", "rho", "mu", "phi"
BASES = {"zinb": jinar.NegativeBinomial, "zipig": jinar.PoissonInverseGaussian}

# Relative bias and root relative squared error, in units of 0.0001, a line for each setting.
ERRORS = {
    "zip": """
        -668 3141 -764 3436 -35 1163
        -166 1635 -90 1943 58 777
        -229 1188 -128 1372 33 579
        -20 870 -150 995 -24 395
        -433 2362 -212 1337 7 1582
        -118 1289 -68 707 -58 895
        -117 985 -50 488 21 650
        -95 750 -31 388 -40 472""",
    "zinb": """
        51 2080 -1 7010 971 3614 3417 18875
        42 1117 -365 5423 344 2355 1165 6861
        22 842 -238 4571 143 1873 696 4845
        19 595 -424 3500 -48 1376 111 2943
        52 1893 -1443 4576 306 4736 2758 32307
        -148 1091 -688 2908 106 2980 990 9289
        83 830 -684 2552 -158 2584 125 6428
        -21 612 -242 1472 -76 1692 602 3940
        -157 2241 -666 6120 183 2399 2144 14996
        -15 1219 -834 4179 -147 1604 298 6910
        -19 899 -185 3245 84 1294 585 4348
        20 687 -333 2436 -43 950 -39 2898
        -200 2105 -1236 3800 -118 3557 959 21109
        5 1204 -407 1930 -130 2056 401 11545
        -109 949 -256 1351 -167 1607 213 6549
        -4 603 -218 883 -184 1161 -314 3832
        -388 2513 -1162 5348 30 2104 319 9771
        -50 1370 -642 3803 -77 1390 1027 9715
        -212 1089 -502 2699 -61 1037 178 5092
        -66 764 -281 1829 -82 755 -169 3569
        -169 2278 -1465 3334 -959 2975 -1273 13087
        -125 1194 -165 1262 -176 1730 525 10700
        -30 889 -88 954 -22 1286 730 8590
        -6 697 -65 690 -25 977 0 4792""",
    "zipig": """
        10 2044 -46 5836 391 2632 1688 18383
        -56 1175 -665 3940 -78 1739 431 5878
        -2 887 -243 2975 4 1293 237 3576
        -16 614 -117 2135 -4 918 301 2578
        -205 2034 -825 3159 369 3589 2246 26273
        -7 1125 -345 1567 -168 2096 -25 7321
        -73 871 -121 1040 -96 1539 717 5155
        -27 677 -95 790 -110 1204 187 3109
        -340 2193 -740 5251 183 2156 1622 13835
        -68 1367 -243 3257 16 1346 398 7542
        -50 1032 -162 2326 7 959 268 4768
        -65 702 -273 1705 -1 762 -163 2293
        -320 2046 -452 2319 160 2772 1455 16193
        -52 1066 -212 1103 -34 1659 623 9166
        -51 913 -96 885 -15 1253 543 9582
        22 640 25 573 51 942 481 3459
        -437 2472 -750 4556 187 1978 1961 13687
        -95 1382 -194 2708 -6 1141 972 9488
        -40 1188 2 2095 61 938 628 4610
        -42 720 -17 1384 70 621 338 3133
        -486 2160 -850 2530 -336 2658 -715 11974
        -107 1299 -161 976 -46 1420 965 9962
        -88 918 -143 777 -97 1051 423 7257
        25 653 -31 503 -27 776 77 3785""",
}
# The bootstrap mean, then per cent below, above and covered for normal and percentile intervals.
INTERVALS = {
    "parametric": """
        0.2504 3 4 93 3 6 91
        0.4038 3 1 96 3 1 96
        3.9864 1 4 95 1 4 95
        0.2430 1 2 97 0 3 97
        0.3772 3 1 96 3 3 94
        3.9360 2 6 92 2 6 92
        4.4043 0 4 96 5 2 93
        0.2441 4 3 93 4 3 93
        0.3863 0 1 99 0 2 98
        4.0022 7 1 92 7 1 92
        5.0738 0 2 98 4 0 96""",
    "circular": """
        0.2375 2 5 93 2 5 93
        0.3945 3 3 94 3 3 94
        3.9912 2 4 94 2 5 93
        0.2249 0 9 91 0 11 89
        0.3575 2 4 94 1 9 90
        3.9057 3 9 88 3 9 88
        4.1189 0 7 93 4 7 89
        0.2258 0 6 94 0 6 94
        0.3693 0 8 92 0 9 91
        3.9847 3 1 96 5 1 94
        4.8409 0 5 95 4 3 93""",
}
DRUGS = {
    "poisson": (0.212, np.nan, 1.679, np.nan, 590.74),
    "zip": (0.181, 0.512, 3.577, np.nan, 565.77),
    "nb": (0.071, np.nan, 1.977, 0.471, 550.43),
    "zinb": (0.070, 0.138, 2.296, 0.630, 552.20),
    "pig": (0.072, np.nan, 1.973, 0.336, 554.53),
    "zipig": (0.065, 0.325, 2.946, 0.903, 549.41),
}
DRUG_INTERVALS = {
    "parametric": [
        (0.066, 0, 0.141),
        (0.320, 0.138, 0.503),
        (2.957, 2.029, 3.883),
        (1.095, 0.005, 2.185),
    ],
    "circular": [
        (0.060, 0, 0.131),
        (0.325, 0.169, 0.482),
        (2.960, 2.000, 3.921),
        (1.385, 0, 4.245),
    ],
}
CAUSES = """## Where the cells differ

- **phi.** In a short series the likelihood can rise all the way to phi = infinity, the Poisson limit.
  Newton's method goes there, whereas EM stops on the way, so the paper's errors and bootstrap means of phi
  are finite and smaller. The paper's rho and mu are lower than ours at n = 100 with phi = 2.5, where
  that happens most. Even where finite, the RRSE of phi rests on a few huge estimates, so its error is understated.
- **The bias of phi.** The printed RB of phi is too small to be a mean even at n = 1000, where every estimate
  is finite; it matches the median, which is what our phi column shows.
- **Table 5.** The false transitions at the joins lower the mean of alpha by about one part in 14. Leaving
  them out, as jinar does by default, removes that bias.
- **Chance** makes about two of the 800 cells bold."""


def process(law: str, alpha: float, rho: float, mu: float, phi: float | None = None) -> jinar.INAR:
    base = jinar.Poisson(mu) if law == "zip" else BASES[law](mu, phi)
    return jinar.INAR(alpha, jinar.ZeroInflated(base, rho))


def mean_cell(values: np.ndarray, published: float, digits: int = 3) -> str:
    if np.isinf(values).any():
        return f"**infinite in {np.isinf(values).sum()} ({published:.{digits}f})**"
    return beside(values.mean(), values.std(ddof=1) / np.sqrt(len(values)), published, digits)


def error_cells(errors: np.ndarray, bias: float, root: float, robust: bool) -> tuple[str, str]:
    finite = errors[np.isfinite(errors)]
    ours = np.sqrt(np.mean(finite**2))
    spread = beside(ours, np.std(finite**2, ddof=1) / np.sqrt(len(finite)) / (2 * ours), root)
    if len(finite) < len(errors):
        spread = f"**infinite in {len(errors) - len(finite)} ({root:.3f})**"
    if not robust:
        return mean_cell(errors, bias), spread
    low, median, high = np.quantile(errors, [0.25, 0.5, 0.75], method="nearest")
    return beside(median, 0.93 * (high - low) / np.sqrt(len(errors)), bias), spread


def error_table(law: str, replications: int = 300) -> pd.DataFrame:
    """Tables 1 to 3."""
    settings = itertools.product([None] if law == "zip" else [0.75, 1.5, 2.5], (0.3, 0.6), LENGTHS)
    lines, rows = ERRORS[law].split("\n")[1:], {}
    for seed, ((phi, rho, n), line) in enumerate(zip(settings, lines, strict=True)):
        truth = dict(zip(NAMES, (0.3, rho, 2.0, phi), strict=True))
        y = jinar.simulate(process(law, **truth), n, replications, seed=seed)
        fits = jinar.fit_many(y, law, progress=False)
        published = np.array(line.split(), float).reshape(-1, 2) / 1e4
        for name, theirs in zip(NAMES, published, strict=False):
            cells = error_cells(
                fits.params[name].to_numpy() / truth[name] - 1, *theirs, name == "phi"
            )
            for measure, cell in zip(("RB", "RRSE"), cells, strict=True):
                rows.setdefault((phi or "", rho, n, measure), {})[name] = cell
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(
        ["true phi", "true rho", "n", "error"]
    )
    return table.droplevel(0) if law == "zip" else table


def interval_table(method: str, published: str, **options: object) -> pd.DataFrame:
    """Tables 4 and 5."""
    lines, rows = iter(published.split("\n")[1:]), {}
    for law in ERRORS:
        truth = pd.Series([0.25, 0.4, 4.0, 3.0], NAMES)[: 3 if law == "zip" else 4]
        found = []
        for seed, y in enumerate(jinar.simulate(process(law, **truth), 196, 100, seed=0)):
            boot = jinar.fit(y, law).bootstrap(method, seed=seed, progress=False, **options)
            bounds = [boot.conf_int(method=way) for way in ("normal", "percentile")]
            found.append(pd.concat([boot.estimates.mean(), *bounds], axis=1).loc[truth.index])
        for (name, value), ours in zip(truth.items(), np.moveaxis(found, 0, 2), strict=True):
            theirs = np.array(next(lines).split(), float)
            row = rows[law, name] = {"bootstrap mean": mean_cell(ours[0], theirs[0])}
            for k, way in enumerate(("normal", "percentile")):
                below, above = value < ours[1 + 2 * k], value > ours[2 + 2 * k]
                low, high, covered = theirs[1 + 3 * k : 4 + 3 * k]
                row[f"{way}: covers"] = rate(~below & ~above, covered / 100, digits=2)
                row[f"{way}: true value below, above"] = (
                    f"{below.sum()}, {above.sum()} ({low:g}, {high:g})"
                )
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["law", "parameter"])


def drug_tables(y: np.ndarray) -> Iterator[str]:
    ours, rows = jinar.compare(y, list(DRUGS)), {}
    for law, published in DRUGS.items():
        rows[law] = {}
        for name, theirs in zip((*NAMES, "aic"), published, strict=True):
            value, digits = ours.loc[law, name], 2 if name == "aic" else 3
            mark = "**" * int(abs(value - theirs) > (0.02 if name == "aic" else 0.005))
            cell = f"{mark}{value:.{digits}f} ({theirs:.{digits}f}){mark}"
            rows[law][name] = "" if np.isnan(theirs) else cell
    yield "## Table 6: the drug offences\n\n" + markdown(pd.DataFrame(rows).T.rename_axis("law"))
    yield (
        "The two bold AIC values are misprints: the printed estimates themselves give ours, and an "
        "independent SciPy fit agrees. The ranking of the first four laws stands."
    )

    fit, rows = jinar.fit(y, "zipig"), {}
    for method, published in DRUG_INTERVALS.items():
        options = {"block_length": 12, "keep_joins": True} if method == "circular" else {}
        boots = [fit.bootstrap(method, seed=seed, progress=False, **options) for seed in range(20)]
        runs = np.array(
            [
                pd.concat([b.estimates.mean(), b.conf_int(method="normal")], axis=1).loc[
                    list(NAMES)
                ]
                for b in boots
            ]
        )
        for (k, c), theirs in np.ndenumerate(published):
            quartiles = np.quantile(runs[:, k, c], [0.25, 0.5, 0.75], method="nearest")
            spread = (quartiles[2] - quartiles[0]) / 1.349
            cell = (
                beside(quartiles[1], spread, theirs)
                if np.isfinite(quartiles).all()
                else f"**inf ({theirs})**"
            )
            rows.setdefault((method, NAMES[k]), {})[("mean", "lower", "upper")[c]] = cell
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["bootstrap", "parameter"])
    yield (
        "## Table 7: ZIPIG bootstrap of the drug offences\n\nNormal 95% intervals from 999 resamples: the "
        "median of 20 runs, and the spread of one run. The paper gives no block length; we take 12, the "
        "square root of n, as its simulation does. Its intervals are centred on the bootstrap mean, and ours "
        f"on the estimate, which explains the lower bound of phi.\n\n{markdown(table)}"
    )


def sections() -> Iterator[str]:
    yield (
        "# Zero-inflated INAR(1)\n\nGaray, Medina, Jales and Bertail (2022), *First-order integer valued AR processes "
        "with zero-inflated innovations*. The replication counts are the paper's. " + LEGEND
    )
    yield CAUSES
    for number, law in enumerate(ERRORS, 1):
        yield f"## Table {number}: {law.upper()}, relative bias (RB) and root relative squared error (RRSE)"
        yield markdown(error_table(law))
    yield "## Table 4: parametric bootstrap"
    yield markdown(interval_table("parametric", INTERVALS["parametric"]))
    yield "## Table 5: circular blocks of 14, with the joins kept"
    yield markdown(
        interval_table("circular", INTERVALS["circular"], block_length=14, keep_joins=True)
    )
    yield "## Table 5 with jinar's default, which leaves the joins out"
    yield markdown(interval_table("circular", INTERVALS["circular"], block_length=14))
    drugs = reference_table("drugs")
    if drugs is None:
        yield "Tables 6 and 7 need drugs.csv in the folder that JINAR_REFERENCE_DATA names."
    else:
        yield from drug_tables(drugs["count"].to_numpy())
