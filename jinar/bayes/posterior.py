"""The result of a Bayesian fit."""

import functools
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
from numpyro.distributions import Distribution

from jinar import exceptions
from jinar.bayes import diagnostics
from jinar.bayes.chains import BLOCK
from jinar.bayes.inference import Draws
from jinar.bayes.likelihood import Observations
from jinar.bayes.target import Draw, trimmed
from jinar.data.aliases import Covariates, Seed
from jinar.data.arguments import one_of, probability, seed_sequence, substream, whole_number
from jinar.data.covariates.future import future_of
from jinar.data.panel import Panel
from jinar.engine import buckets, scheduling
from jinar.engine.model import Model
from jinar.engine.paths import replicates
from jinar.escaping import printable_lines
from jinar.forecasting.forecast import Forecast, Forecasts
from jinar.forecasting.forecaster import LONGEST_HORIZON, Forecaster

if TYPE_CHECKING:
    from arviz import InferenceData
    from matplotlib.figure import Figure
    from xarray import DataTree

_MOST_CELLS = 2**28  # of the pointwise log likelihood: 2 GB
_SAMPLE = "chain", "draw"


class Posterior:
    """Draws from a posterior, as the fits of `jinar.bayes` return them.

    Read `summary()`, `params` and `draws`, or `plot()` them. `forecast(h)` averages over the
    draws, and `path()` describes a latent path. `idata` and `predictive()` hand everything to
    ArviZ, and `save(path)` writes a file for `jinar.load`.
    """

    _family = "inar"  # as the command line names it

    def __init__(
        self, model: Model, panel: Panel, target: Any, observations: Observations, draws: Draws
    ) -> None:
        self._model, self._panel, self._target = model, panel, target
        self._observations, self._draws, self._space = observations, draws, target.space

    @property
    def method(self) -> str:
        """How the draws were made: "nuts", or "svi", which only approximates the posterior."""
        return self._draws.method

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each chain and draw, and a column for each parameter that was not fixed."""
        index = pd.MultiIndex.from_product(map(range, self._shape), names=_SAMPLE)
        return pd.DataFrame(self._flat["params"], index, self._space.names)[self._space.free]

    @property
    def params(self) -> pd.Series:
        """The posterior mean of each parameter that was not fixed, by name."""
        return self.draws.mean().rename("mean")

    @property
    def priors(self) -> dict[str, Distribution]:
        """Each free parameter's prior, by name, before it was cut to the parameter's range."""
        pairs = zip(self._space.names, self._space.priors, strict=True)
        return {name: prior for name, prior in pairs if prior is not None}

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A table with a row for each parameter that was not fixed.

        The columns are `mean`, `sd`, the equal-tailed interval `lower` to `upper` of probability
        `level`, and from NUTS the effective sample sizes `ess_bulk` and `ess_tail`, and `r_hat`.
        """
        draws = self.draws
        table = pd.DataFrame(described(draws.to_numpy(), level), draws.columns)
        if self.method == "svi":
            return table.rename_axis(columns="approximate (SVI)")
        ess_bulk, ess_tail, r_hat = self._convergence
        return table.assign(ess_bulk=ess_bulk, ess_tail=ess_tail, r_hat=r_hat)

    def path(self, level: float = 0.95, *, name: str | None = None) -> pd.DataFrame:
        """A latent path, with a row for each time and the columns `mean`, `sd`, `lower`, `upper`.

        Args:
            level: The probability of each time's equal-tailed interval.
            name: Any path in `idata.posterior`. By default it is `alpha_t` if alpha drifts, or
                else `mu_t`; for a modulated model it is `on_t`, the probability that the switch
                was on.
        """
        if not self._path_labels:
            raise ValueError(
                "this model has no latent path; see fit_random_coefficient and fit_modulated"
            )
        name = next(iter(self._path_labels)) if name is None else one_of("path", name, self._latent)
        return pd.DataFrame(described(self._latent[name], level), self._panel.labels(0))

    @functools.cached_property
    def idata(self) -> "InferenceData | DataTree":
        """For ArviZ: the groups `posterior`, `sample_stats`, `log_likelihood` and `observed_data`.

        It is an `InferenceData` under ArviZ 0.23 and a `DataTree` under 1.x. The log likelihood
        `y` has the shape (chains, draws, modelled counts).
        """
        return self._assembled({})

    @scheduling.own_settings()
    def predictive(
        self, *, prior_draws: int = 500, seed: Seed | None = None
    ) -> "InferenceData | DataTree":
        """`idata` with the groups `posterior_predictive`, `prior` and `prior_predictive` added.

        Each draw gives a whole new series from the same first values. A step's arrivals stop at
        65,536, and with feedback or a process of your own a path stays at 4,096 once it gets
        there; large counts raise both limits.

        Args:
            prior_draws: How many draws to take from the prior; 0 leaves out its two groups.
            seed: A whole number or a JAX key; by default, fresh entropy.

        Returns:
            An object like `idata`. The new series are `y`, of shape (chains, draws, modelled
            counts), and from the prior (1, `prior_draws`, modelled counts).
        """
        count = whole_number("prior_draws", prior_draws, 0)
        stream = np.random.default_rng(seed_sequence(seed))
        replicates = self._replicated(self._flat, stream)
        groups = {"posterior_predictive": self._observed(replicates, self._shape)}
        if count:
            drawn = for_each_draw(_from_prior, self._target, stream.integers(2**63, size=count))
            if np.isnan(drawn["params"]).any():
                raise ValueError(
                    "the priors put too little mass inside the parameters' ranges to draw from"
                )
            groups["prior"] = self._variables(drawn, self._shown(drawn), (1, count))
            replicates = self._prior_replicated(drawn, stream)
            groups["prior_predictive"] = self._observed(replicates, (1, count))
        return self._assembled(groups)

    @scheduling.own_settings()
    def forecast(
        self,
        h: int,
        *,
        exog: Covariates | None = None,
        exog_alpha: Covariates | None = None,
        exog_rho: Covariates | None = None,
        exposure: Covariates | None = None,
        seed: Seed | None = None,
    ) -> Forecast | Forecasts:
        """The posterior predictive distribution of each of the `h` coming counts.

        A latent path goes on from its posterior, so the whole past counts.

        Args:
            h: The number of steps ahead.
            exog, exog_alpha, exog_rho, exposure: The coming values of the covariates and the
                exposure that were fitted: h rows, or a frame that includes the coming times.
                Seasons and trends extend themselves.
            seed: For whatever is simulated; by default it follows from the fit's seed.

        Returns:
            A `Forecast` of h steps, or for a panel `Forecasts`.
        """
        supplied = {
            "exog": exog,
            "exog_alpha": exog_alpha,
            "exog_rho": exog_rho,
            "exposure": exposure,
        }
        horizon, panel = whole_number("the horizon h", h, 1, LONGEST_HORIZON), self._panel
        future = future_of(panel, self._model.terms, horizon, supplied, np.arange(len(panel)))
        own = substream(self._draws.seed, 0) if seed is None else seed_sequence(seed)
        return self._forecast(future, horizon, own)

    def plot(self, figure: "Figure | None" = None, *, level: float = 0.95) -> "Figure":
        """Draw each parameter's posterior, below the series and its latent path if there is one.

        It draws on `figure`, or on a new one, and returns it. `level` is the probability of the
        intervals and bands.
        """
        from jinar.plots import posterior

        title, summary = self._heading, self.summary(level)
        if not self._path_labels:
            return posterior.parameters(self.draws, summary, title, figure)
        bands = {label: self._band(name, level) for name, label in self._path_labels.items()}
        y = self._panel.to_series(0)
        return posterior.with_paths(y, bands, level, self.draws, summary, title, figure)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws, the model, the priors and the data to the file `path`, for `jinar.load`.

        The loaded posterior forecasts as this one does. The file holds no pickle and no code.
        """
        from jinar.bayes import saved

        saved.save(path, self)

    def __repr__(self) -> str:
        chains, draws = self._shape
        made = f"{chains * draws:,} draws"
        if self.method == "nuts":
            made = f"{chains} × {draws:,} draws by NUTS, {self._draws.statistics['diverging'].sum()} divergent"
        table = self.summary().round({"ess_bulk": 0, "ess_tail": 0, "r_hat": 3})
        shown = printable_lines(table.to_string(float_format="{:.4g}".format))
        return f"{self._heading}\n{made}; 95% intervals\n\n{shown}"

    # What differs between the models.

    @property
    def _title(self) -> str:
        return self._model.title

    @property
    def _path_labels(self) -> dict[str, str]:
        """The axis label of each path that is plotted; `path()` describes the first."""
        return {}

    @functools.cached_property
    def _latent(self) -> dict[str, np.ndarray]:
        """What `idata` has beside the parameters, each (draws, times or series)."""
        return self._shown(self._flat)

    def _band(self, name: str, level: float) -> pd.DataFrame:
        return self.path(level, name=name)

    def _forecast(self, future: Any, horizon: int, seed: np.random.SeedSequence) -> Any:
        params = self._flat["params"]
        return Forecast(
            Forecaster.over_draws(self._model, self._panel, params[None], future, horizon, seed)
        )

    def _replicated(self, draws: Draw, stream: np.random.Generator) -> np.ndarray:
        """Shape (draws, the panel's slots)."""
        return replicates(self._model.layout, self._panel, 0, draws["params"], stream)

    def _prior_replicated(self, draws: Draw, stream: np.random.Generator) -> np.ndarray:
        return self._replicated(draws, stream)

    def _latent_axis(self) -> tuple[str, pd.Index]:
        return "time", self._panel.labels(0)

    def _axis(self) -> tuple[str, dict[str, Any]]:
        """The dimension of the observations, and its coordinates."""
        return "time", {"time": self._panel.labels(0)[self._observations.slots]}

    # What they share.

    @property
    def _heading(self) -> str:
        return f"{'Approximate posterior (SVI)' if self.method == 'svi' else 'Posterior'} of {self._title}"

    @property
    def _shape(self) -> tuple[int, ...]:
        return self._draws.values["params"].shape[:2]

    @property
    def _flat(self) -> dict[str, np.ndarray]:
        return {k: v.reshape(-1, *v.shape[2:]) for k, v in self._draws.values.items()}

    @functools.cached_property
    def _convergence(self) -> np.ndarray:
        return diagnostics.convergence(self.draws.to_numpy().reshape(*self._shape, -1))

    def _shown(self, draws: Draw) -> dict[str, np.ndarray]:
        if draws.keys() == {"params"}:
            return {}
        return trimmed(for_each_draw(_shown, self._target, draws), len(self._panel.values))

    def _variables(self, draws: Draw, latent: Any, shape: Any) -> Any:
        """The free parameters and latent values as an `inference_data.Group`."""
        columns = zip(self._space.names, draws["params"].T, strict=True)
        variables: dict[str, Any] = {
            k: (_SAMPLE, v.reshape(shape)) for k, v in columns if k in self._space.free
        }
        axis, labels = self._latent_axis()
        variables |= {k: ((*_SAMPLE, axis), v.reshape(*shape, -1)) for k, v in latent.items()}
        return variables, {axis: labels} if latent else {}

    def _observed(self, values: np.ndarray, shape: tuple[int, ...], index: Any = None) -> Any:
        """A group whose `y` is `values` at the modelled counts, or at `index` if that is given."""
        name, coordinates = self._axis()
        y = values[..., self._observations.slots if index is None else index].reshape(*shape, -1)
        return {"y": ((*_SAMPLE[: len(shape)], name), y)}, coordinates

    def _assembled(self, extra: Mapping[str, Any]) -> Any:
        from jinar.bayes import inference_data

        groups = {
            "posterior": self._variables(self._flat, self._latent, self._shape),
            "sample_stats": ({k: (_SAMPLE, v) for k, v in self._draws.statistics.items()}, {}),
            "log_likelihood": self._log_likelihood,
            "observed_data": self._observed(self._panel.values, ()),
        }
        return inference_data.assembled(
            groups | dict(extra), {"model": self._heading, "method": self.method}
        )

    @functools.cached_property
    def _log_likelihood(self) -> Any:
        if np.prod(self._shape) * len(self._observations.slots) > _MOST_CELLS:
            exceptions.warn(
                "idata leaves out the pointwise log likelihood, which would pass 2 GB; for az.loo take fewer draws"
            )
            return {}, {}
        terms = for_each_draw(_terms, self._target, self._flat)
        return self._observed(terms, self._shape, self._observations.rows)


def described(draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """The mean, standard deviation and equal-tailed interval, along the first axis."""
    level = probability("level", level)
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    spread = draws.std(axis=0, ddof=int(len(draws) > 1))
    return {"mean": draws.mean(axis=0), "sd": spread, "lower": lower, "upper": upper}


@scheduling.own_settings()
def for_each_draw(function: Callable[..., Any], target: Any, *draws: Any) -> Any:
    """`function(target, *a block of the draws)` for all draws."""
    target = jax.device_put(target)
    return buckets.in_blocks(lambda block: function(target, *block), draws, BLOCK)


@jax.jit
def _terms(target: Any, draws: Any) -> Any:
    return jax.lax.map(target.terms, draws)


@jax.jit
def _shown(target: Any, draws: Any) -> Any:
    return jax.vmap(target.shown)(draws)


@jax.jit
def _from_prior(target: Any, seeds: Any) -> Any:
    return jax.vmap(lambda seed: target.from_prior(jax.random.key(seed)))(seeds)
