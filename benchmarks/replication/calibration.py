"""Whether the posteriors of `jinar.bayes` are right: integration, calibration and recovery."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpyro import distributions as dist
from scipy import linalg, special, stats

import jinar
from benchmarks.replication.tables import markdown

RANKS = 99  # the thinned draws of one calibration fit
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


def thinned_path(alpha: np.ndarray, arrivals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """From a first count of 3. The likelihood is given that count, so it must not tell anything."""
    y = np.append(3, arrivals[1:])
    for t in range(1, len(y)):
        y[t] += rng.binomial(y[t - 1], alpha[t])
    return y


def zinb_case(rng: np.random.Generator, n: int = 60) -> tuple[dict[str, float], Any]:
    priors = {
        "alpha": dist.Beta(2, 3),
        "mu": dist.Gamma(6, 3),
        "phi": dist.LogNormal(1, 0.7),
        "rho": dist.Beta(2, 4),
    }
    alpha, mu, phi, rho = rng.beta(2, 3), rng.gamma(6, 1 / 3), rng.lognormal(1, 0.7), rng.beta(2, 4)
    arrivals = rng.negative_binomial(phi, phi / (phi + mu), n) * (rng.random(n) >= rho)
    y = thinned_path(np.full(n, alpha), arrivals, rng)
    post = jinar.bayes.fit(y, "zinb", priors=priors, **_short(rng))
    return {"alpha": alpha, "mu": mu, "phi": phi, "rho": rho}, post


def drifting_case(rng: np.random.Generator, n: int = 60) -> tuple[dict[str, float], Any]:
    priors = {"scale": dist.Gamma(4, 5), "location": dist.Normal(0, 0.5), "mu": dist.Gamma(8, 5)}
    d, scale, location, mu = (
        rng.uniform(0, 0.5),
        rng.gamma(4, 0.2),
        rng.normal(0, 0.5),
        rng.gamma(8, 0.2),
    )
    k = np.arange(1, n)
    covariance = linalg.toeplitz(np.cumprod(np.append(1, (k - 1 + d) / (k - d))))
    alpha = special.expit(
        location + scale * np.linalg.cholesky(covariance) @ rng.standard_normal(n)
    )
    y = thinned_path(alpha, rng.poisson(mu, n), rng)
    post = jinar.bayes.fit_random_coefficient(y, priors=priors, **_short(rng))
    return {"d": d, "scale": scale, "location": location, "mu": mu, "alpha_t": alpha[-1]}, post


def _short(rng: np.random.Generator) -> dict[str, Any]:
    return {
        "chains": 1,
        "warmup": 200,
        "draws": 6 * RANKS,
        "seed": int(rng.integers(2**31)),
        **QUIET,
    }


def ranks(case: Callable[[np.random.Generator], Any], count: int) -> pd.DataFrame:
    """How many of the thinned draws fall below the truth, for `count` truths from the prior."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(count):
        truth, post = case(rng)
        draws = post.draws
        if "alpha_t" in truth:
            draws["alpha_t"] = post._latent["alpha_t"][:, -1]  # idata would add the likelihood
        rows.append((draws[::6] < pd.Series(truth)[draws.columns]).sum())
    return pd.DataFrame(rows)


def uniformity(own: pd.Series) -> tuple[np.ndarray, float]:
    bins = np.bincount(own * 10 // (RANKS + 1), minlength=10)
    return bins, stats.chisquare(bins).pvalue


def calibration(count: int = 300) -> str:
    rows = {}
    for model, case in ("ZINB", zinb_case), ("random coefficient", drifting_case):
        for name, own in ranks(case, count).items():
            bins, pvalue = uniformity(own)
            rows[model, name] = {
                "ranks by tenth": " ".join(map(str, bins)),
                "90% interval covers": f"{own.between(5, 94).mean():.3f}",
                "p-value": f"{pvalue:.3f}",
                "passes": "yes" if pvalue > 0.05 / 9 else "NO",
            }
    return (
        f"## Simulation-based calibration\n\nFor each model {count} sets of parameters are drawn from "
        "fixed priors, and from each a series of 60 values, with NumPy alone. If the posterior is "
        f"right, the truth's rank among {RANKS} thinned draws is uniform (Talts et al., 2018). The "
        "p-value is that of a chi-square test on ten bins; a row passes above 0.05 / 9, which is 5% "
        f"over the nine rows. Coverage has a standard error of {np.sqrt(0.09 / count):.3f}. `alpha_t` "
        "is the last value of the path.\n\n"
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
        post = jinar.bayes.fit_random_coefficient(y, seed=0, **QUIET)
        tables[f"d = {d}"] = _recovery(post, {"d": d, "scale": 1.0, "location": 0.4, "mu": 2.0})
    return (
        "## Telling short memory from long\n\nThe default call of `fit_random_coefficient` on 2,000 "
        "values with logit alpha = 0.4 + z and mu = 2. With long memory a path can stay far from its "
        "mean throughout, so `location` is then known only roughly.\n\n"
        + markdown(pd.concat(tables, names=["series", "parameter"]))
    )


def modulated() -> str:
    process = jinar.Modulated(
        jinar.INAR(0.5, jinar.Poisson(2.0)), jinar.ThresholdGaussian(0.3, 0.6)
    )
    y, hidden = jinar.simulate(process, 2000, seed=0, latent=True)
    post = jinar.bayes.fit_modulated(y, seed=0, **QUIET)
    table = _recovery(post, {"d": 0.3, "p_on": 0.6, "alpha": 0.5, "mu": 2.0})
    expected = post.path()["mean"][y == 0].sum()
    return (
        "## The modulated model\n\nThe default call of `fit_modulated` on 2,000 values.\n\n"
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
                panel[k], chains=1, warmup=120, draws=150, seed=k, **QUIET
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
