"""Whether the posteriors of `jinar.bayes` are right: integration, calibration and recovery."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpyro import distributions as dist
from scipy import linalg, special, stats

import jinar
from benchmarks.replication.tables import markdown

RANKS = 99  # the thinned draws of one calibration fit
LENGTH = 60  # of its series
QUIET: dict[str, Any] = {"progress": False}


def sections() -> Iterator[str]:
    yield (
        "# Bayesian calibration\n\nChecks of `jinar.bayes` against numerical integration and "
        "against known truths. `python -m benchmarks.replication calibration` writes this page."
    )
    with warnings.catch_warnings():
        # The tables report the diagnostics, and calibration uses short chains by design.
        warnings.simplefilter("ignore", jinar.JinarWarning)
        for section in integration, calibration, memory, modulated, arrival_mean:
            yield section()


def on_grid(y: np.ndarray, inflated: bool, points: int = 80) -> pd.DataFrame:
    """The posterior under the default priors by the midpoint rule, with SciPy's laws."""
    cells = (np.arange(points) + 0.5) / points
    centre = y[y > 0].mean()
    grids = {"alpha": cells, "mu": cells * 1.5 * centre} | ({"rho": cells} if inflated else {})
    alpha, mu, rho = np.ix_(cells, grids["mu"], grids.get("rho", np.zeros(1)))
    logs = -mu / centre + 0 * alpha * rho
    for (i, j), times in zip(
        *np.unique(np.c_[y[:-1], y[1:]], axis=0, return_counts=True), strict=True
    ):
        logs = logs + times * np.log(
            sum(
                stats.binom.pmf(k, i, alpha)
                * ((1 - rho) * stats.poisson.pmf(j - k, mu) + rho * (k == j))
                for k in range(min(i, j) + 1)
            )
        )
    joint, rows = special.softmax(logs), {}
    for axis, (name, grid) in enumerate(grids.items()):
        mass = joint.sum(axis=tuple({0, 1, 2} - {axis}))
        edges, mean = np.append(0, grid + grid[0]), mass @ grid
        lower, upper = np.interp([0.025, 0.975], np.append(0, mass.cumsum()), edges)
        rows[name] = {
            "mean": mean,
            "sd": np.sqrt(mass @ (grid - mean) ** 2),
            "lower": lower,
            "upper": upper,
        }
    return pd.DataFrame(rows).T


def integration() -> str:
    y, rows = jinar.datasets.coal_disasters().to_numpy(), {}
    for law in "poisson", "zip":
        found = jinar.bayes.fit(y, law, draws=5000, seed=0, **QUIET).summary()
        for name, exact in on_grid(y, law == "zip", 160).iterrows():
            rows[law, name] = {k: f"{found.loc[name, k]:.3f} ({v:.3f})" for k, v in exact.items()}
    table = pd.DataFrame(rows).T.rename_axis(["law", "parameter"])
    return (
        "## Grid integration\n\nThe coal-mining disasters under the default priors. A cell reads "
        "*NUTS, 20,000 draws (grid of 160 points an axis)*; the interval holds 95%.\n\n"
        + markdown(table)
    )


def thinned_path(
    alpha: np.ndarray, arrivals: np.ndarray, rng: np.random.Generator, first: int = 3
) -> np.ndarray:
    """A likelihood that is given the first count needs one that tells nothing, such as 3."""
    y = np.append(first, arrivals[1:])
    for t in range(1, len(y)):
        y[t] += rng.binomial(y[t - 1], alpha[t])
    return y


def gaussian_path(d: float, n: int, rng: np.random.Generator) -> np.ndarray:
    k = np.arange(1, n)
    covariance = linalg.toeplitz(np.cumprod(np.append(1, (k - 1 + d) / (k - d))))
    return np.linalg.cholesky(covariance) @ rng.standard_normal(n)


def from_priors(priors: dict[str, Any], rng: np.random.Generator) -> dict[str, float]:
    """A value from each of these NumPyro distributions, drawn by NumPy."""
    draw = {
        dist.Beta: lambda law: rng.beta(law.concentration1, law.concentration0),
        dist.Gamma: lambda law: rng.gamma(law.concentration, 1 / law.rate),
        dist.LogNormal: lambda law: rng.lognormal(law.loc, law.scale),
        dist.Normal: lambda law: rng.normal(law.loc, law.scale),
        dist.Uniform: lambda law: rng.uniform(law.low, law.high),
    }
    return {name: float(draw[type(law)](law)) for name, law in priors.items()}


def zinb_case(true: dict[str, float], rng: np.random.Generator) -> np.ndarray:
    arrivals = rng.negative_binomial(true["phi"], true["phi"] / (true["phi"] + true["mu"]), LENGTH)
    return thinned_path(
        np.full(LENGTH, true["alpha"]), arrivals * (rng.random(LENGTH) >= true["rho"]), rng
    )


def drifting_case(true: dict[str, float], rng: np.random.Generator) -> np.ndarray:
    alpha = special.expit(true["location"] + true["scale"] * gaussian_path(true["d"], LENGTH, rng))
    true["alpha_t"] = alpha[-1]
    return thinned_path(alpha, rng.poisson(true["mu"], LENGTH), rng)


def arrivals_case(true: dict[str, float], rng: np.random.Generator) -> np.ndarray:
    angle = 2 * np.pi * np.arange(1, LENGTH + 1) / 12
    season = true["sin1"] * np.sin(angle) + true["cos1"] * np.cos(angle)
    mu = np.exp(true["const"] + season + true["mu_scale"] * gaussian_path(true["d"], LENGTH, rng))
    true["mu_t"] = mu[-1]
    return thinned_path(np.full(LENGTH, true["alpha"]), rng.poisson(mu), rng)


def modulated_case(true: dict[str, float], rng: np.random.Generator) -> np.ndarray:
    alpha, mu = true["alpha"], true["mu"]
    first = rng.poisson(mu / (1 - alpha))
    count = thinned_path(np.full(LENGTH, alpha), rng.poisson(mu, LENGTH), rng, first)
    return count * (gaussian_path(true["d"], LENGTH, rng) <= special.ndtri(true["p_on"]))


def pooled_case(true: dict[str, float], rng: np.random.Generator) -> np.ndarray:
    alpha = special.ndtr(rng.normal(special.ndtri(true["alpha"]), true["alpha_spread"], 6))
    mu = rng.lognormal(np.log(true["mu"]), true["mu_spread"], 6)
    true["mu_series"] = mu[-1]
    pairs = zip(alpha, mu, strict=True)
    return np.array([thinned_path(np.full(10, a), rng.poisson(m, 10), rng) for a, m in pairs])


class Case(NamedTuple):
    """`simulate(true values, rng)` may add the last value of a path to them."""

    simulate: Callable[..., np.ndarray]
    fit: str
    priors: dict[str, Any]
    options: Mapping[str, Any] = {}


_MEMORY = {"d": dist.Uniform(0.0, 0.5)}
_COUNT = {"alpha": dist.Beta(4, 6), "mu": dist.Gamma(8, 5)}
_SLOPES = dict.fromkeys(["const", "sin1", "cos1"], dist.Normal(0.2, 0.25))
CASES = {
    "ZINB": Case(
        zinb_case,
        "fit",
        _COUNT | {"phi": dist.LogNormal(1, 0.7), "rho": dist.Beta(2, 4)},
        {"innovation": "zinb"},
    ),
    "random coefficient": Case(
        drifting_case,
        "fit_random_coefficient",
        _MEMORY
        | {"scale": dist.Gamma(4, 5), "location": dist.Normal(-0.4, 0.4), "mu": _COUNT["mu"]},
    ),
    "the arrivals' path, with a season": Case(
        arrivals_case,
        "fit_random_coefficient",
        _MEMORY | {"mu_scale": dist.Gamma(4, 10), "alpha": _COUNT["alpha"]} | _SLOPES,
        {"drives": "mu", "season": 12},
    ),
    "modulated": Case(
        modulated_case, "fit_modulated", _MEMORY | {"p_on": dist.Beta(6, 4)} | _COUNT
    ),
    "pooled": Case(
        pooled_case,
        "fit_many",
        _COUNT | dict.fromkeys(["alpha_spread", "mu_spread"], dist.Gamma(4, 12)),
    ),
}


def ranks(case: Case, count: int, thinning: int = 6, warmup: int = 200) -> pd.DataFrame:
    """How many of the thinned draws fall below the truth, for `count` truths from the prior."""
    rng, rows = np.random.default_rng(0), []
    sampling = {"chains": 1, "warmup": warmup, "draws": thinning * RANKS, **QUIET}
    while len(rows) < count:
        true = from_priors(case.priors, rng)
        if not (y := case.simulate(true, rng)).any():  # choosing by the data leaves ranks uniform
            continue
        fit, seed = getattr(jinar.bayes, case.fit), int(rng.integers(2**31))
        options = {"innovation": "poisson"} | case.options
        post = fit(y, priors=case.priors, seed=seed, **options, **sampling)
        paths = {name: post._latent[name][:, -1] for name in true if name not in case.priors}
        draws = post.draws.assign(**paths)  # idata would add the likelihood
        rows.append((draws[::thinning] < pd.Series(true)[draws.columns]).sum())
    return pd.DataFrame(rows)


def calibration(count: int = 300) -> str:
    found = pd.concat({model: ranks(case, count) for model, case in CASES.items()}, axis=1)
    rows, tests = {}, found.shape[1]
    for key, own in found.items():
        bins = np.bincount(own * 10 // (RANKS + 1), minlength=10)
        rows[key] = {
            "ranks by tenth": " ".join(map(str, bins)),
            "90% interval covers": f"{own.between(5, 94).mean():.3f}",
            "p-value": f"{(pvalue := stats.chisquare(bins).pvalue):.3f}",
            "passes": "yes" if pvalue > 0.05 / tests else "NO",
        }
    return (
        f"## Simulation-based calibration\n\nFor each model {count} sets of parameters are drawn from "
        f"fixed priors, and from each a series of {LENGTH} values, or a panel of six series of ten, with "
        f"NumPy alone. If the posterior is right, the truth's rank among {RANKS} thinned draws is uniform "
        "(Talts et al., 2018). The p-value is that of a chi-square test on ten bins; a row passes above "
        f"0.05 / {tests}, which is 5% over the {tests} rows. Coverage has a standard error of "
        f"{np.sqrt(0.09 / count):.3f}. `alpha_t` and `mu_t` are the last values of their paths, and "
        "`mu_series` is the last series' own.\n\n"
        + markdown(pd.DataFrame(rows).T.rename_axis(["model", "parameter"]))
    )


def _recovery(post: Any, truth: dict[str, float]) -> pd.DataFrame:
    table = post.summary().drop(columns="ess_tail").round(3).astype({"ess_bulk": int})
    table.insert(0, "truth", pd.Series(truth))
    return table.assign(divergent=f"{post._draws.statistics['diverging'].mean():.2%}")


def memory() -> str:
    tables = {}
    for d in 0.1, 0.4:
        y = jinar.simulate(
            jinar.RandomCoefficientINAR(jinar.Poisson(2.0), d=d, location=0.4), 2000, seed=0
        )
        post = jinar.bayes.fit_random_coefficient(y, "poisson", seed=0, **QUIET)
        tables[f"d = {d}"] = _recovery(post, {"d": d, "scale": 1.0, "location": 0.4, "mu": 2.0})
    return (
        "## Telling short memory from long\n\n`fit_random_coefficient` with Poisson arrivals, on 2,000 "
        "values with logit alpha = 0.4 + z and mu = 2. With long memory a path can stay far from its "
        "mean throughout, so `location` is then known only roughly.\n\n"
        + markdown(pd.concat(tables, names=["series", "parameter"]))
    )


def modulated() -> str:
    process = jinar.Modulated(
        jinar.INAR(0.5, jinar.Poisson(2.0)), jinar.ThresholdGaussian(0.3, 0.6)
    )
    y, hidden = jinar.simulate(process, 2000, seed=0, latent=True)
    post = jinar.bayes.fit_modulated(y, "poisson", seed=0, **QUIET)
    table = _recovery(post, {"d": 0.3, "p_on": 0.6, "alpha": 0.5, "mu": 2.0})
    expected = post.path()["mean"][y == 0].sum()
    return (
        "## The modulated model\n\n`fit_modulated` with Poisson arrivals, on 2,000 values.\n\n"
        f"{markdown(table.rename_axis('parameter'))}\n\n`p_on` is a long-run share; in this stretch the "
        f"switch was on {hidden['on'].mean():.1%} of the time. Of the {np.sum(y == 0):,} zeros, "
        f"{np.sum(hidden['on'][y == 0])} fell while it was on, and the posterior expects {expected:.1f}."
    )


def paper_process(d: float) -> Any:
    """Case a of Beran and Droullier (2025), with the location that their tables come from."""
    return jinar.RandomCoefficientINAR(
        jinar.Poisson(2.0), d=d, location=0.6, scale=10.0, link="tanh", amplitude=0.1
    )


def arrival_mean(each: int = 15, n: int = 1000) -> str:
    errors, many = [], []
    for number, d in enumerate((0.1, 0.2, 0.3, 0.4)):
        panel = jinar.simulate(paper_process(d), n, 2500, seed=number)
        eq17 = jinar.fit_random_coefficient(panel).params["mu"].to_numpy()
        many.append((eq17 - 2) ** 2)
        for k in range(each):
            post = jinar.bayes.fit_random_coefficient(
                panel[k], "poisson", chains=1, warmup=120, draws=150, seed=k, **QUIET
            )
            errors.append([(post.params["mu"] - 2) ** 2, many[-1][k]])
    ours, same = np.transpose(errors)
    rows = {"posterior mean": ours, "Eq. 17, the same series": same, "Eq. 17": np.concatenate(many)}
    table = pd.DataFrame(
        {
            name: {
                "series": f"{np.isfinite(own).sum():,}",
                "mean squared error": f"{np.nanmean(own):.4f} ± {stats.sem(own, nan_policy='omit'):.4f}",
                "posterior mean's over it": f"{ours.mean() / np.nanmean(own):.3f}",
            }
            for name, own in rows.items()
        }
    )
    return (
        "## The mean of the arrivals\n\nAt the setting of Beran and Droullier (2025): alpha = 0.6 + "
        f"0.1 tanh(10 z), mu = 2, n = {n:,}, and d = 0.1, 0.2, 0.3 and 0.4 in equal shares. Their "
        "Eq. 17 reads mu from the counts that follow a zero alone. The posterior uses every count, "
        "with the default priors and the default logistic link, which is not the true one, from one "
        "chain of 150 draws. A series with no zero has no Eq. 17, and is left out of its rows.\n\n"
        + markdown(table.T.rename_axis("estimator"))
    )
