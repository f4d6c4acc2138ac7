"""A target as an ordinary NumPyro model."""

import dataclasses
import functools
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro import distributions as dist

from jinar.bayes import farima
from jinar.bayes.blocks import Paths
from jinar.bayes.likelihood import Observations
from jinar.bayes.metric import Metric
from jinar.bayes.target import Draw, Target, trimmed
from jinar.core.numerics import is_traced, usual_arithmetic
from jinar.data.correlation import with_nan
from jinar.data.panel import Panel
from jinar.engine.model import Model


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class NumPyroModel:
    """A NumPyro model that holds its data. It works in the caller's precision.

    Call it with no arguments, or with `observed=False` to have the site `y` drawn.
    """

    _model: Model
    _panel: Panel
    _target: Target
    _metric: Metric
    _observations: Observations

    @usual_arithmetic()
    def __call__(self, observed: bool = True) -> None:
        if "y" in self._target.space.free:
            raise ValueError(
                "the covariate 'y' has the name of the counts' site; rename the column"
            )
        target = _in_callers_precision(self._target)
        draw = target.prior(_site)
        for name, value in trimmed(_shown(target, draw), len(self._panel.values)).items():
            numpyro.deterministic(name, value)
        numpyro.sample("y", _Observed(self, target, draw), obs=self._y if observed else None)

    def __repr__(self) -> str:
        return (
            f"<NumPyro model of {len(self._y):,} counts, in {', '.join(self._target.space.free)}>"
        )

    @functools.cached_property
    def _y(self) -> np.ndarray:
        return self._panel.values[self._observations.slots]

    @functools.cached_property
    def _side_by_side(self) -> tuple[np.ndarray, dict[str, np.ndarray], tuple[np.ndarray, ...]]:
        """The counts and covariates with a row for each series, and the observations' places."""
        panel = self._panel
        inside = np.arange(panel.lengths.max()) < panel.lengths[:, None]

        def rows(values: np.ndarray, fill: float) -> np.ndarray:
            result = np.full(inside.shape + values.shape[1:], fill)
            result[inside] = values
            return result

        x = {name: rows(own, 1.0) for name, own in panel.regressors().items()}
        places = tuple(own[self._observations.slots] for own in np.nonzero(inside))
        return rows(with_nan(panel.values), np.nan), x, places


class _Observed(dist.Distribution):
    """The modelled counts, series after series. The observed ones go through the target's own
    kernels, and draws or other values through `Paths`.
    """

    support = dist.constraints.nonnegative_integer
    arg_constraints: ClassVar[dict[str, Any]] = {}
    pytree_data_fields = "target", "draw"
    pytree_aux_fields = ("source",)

    def __init__(self, source: NumPyroModel, target: Target, draw: Draw) -> None:
        self.source, self.target, self.draw = source, target, draw
        super().__init__(batch_shape=source._y.shape)

    @usual_arithmetic()
    def log_prob(self, value: Any) -> Array:
        source = self.source
        if not is_traced(value) and np.array_equal(value, source._y):
            return _terms(self.target, self.draw)[source._observations.rows]
        if np.shape(value)[-1:] != self.batch_shape:
            raise ValueError(
                f"y has a value for each of the {len(source._y)} modelled counts, not the shape {np.shape(value)}"
            )
        (y, _, places), (paths, first) = source._side_by_side, self._paths()
        whole: Any = np.tile(y, (*np.shape(value)[:-1], 1, 1))
        if is_traced(value):
            whole = jnp.asarray(whole, float).at[(..., *places)].set(value)
        else:
            whole[(..., *places)] = value
        return paths.log_prob(whole[..., first:])[..., places[0], places[1] - first]

    @usual_arithmetic()
    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        (series, times), (paths, first) = self.source._side_by_side[2], self._paths()
        return paths.sample(key, sample_shape)[..., series, times - first]

    def _paths(self) -> tuple[Paths, int]:
        """The law of whole new series under this draw, and the time at which they start."""
        (y, x, (_, times)), model = self.source._side_by_side, self.source._model
        first, n = min(int(times.min()), model.lags[-1]), y.shape[1]
        varying = self.target.in_time(trimmed(self.draw, n), _in_callers_precision(x))
        process, size = self.target.process(model.template), max(2 * int(np.nanmax(y)), 64)
        return Paths(process, y[:, :first], n - first, varying=varying, size=size), first


def _site(name: str, law: Any) -> Array:
    """A long-memory path is sampled in its own coordinates, in which it forms no funnel."""
    if isinstance(law, farima.Path):
        return law.waves.path(numpyro.sample(f"{name}_noise", law.waves))
    return numpyro.sample(name, law)


def _in_callers_precision(tree: Any) -> Any:
    """The arrays as JAX's: floats in the precision now in force, and integers as int32."""
    kinds = {"f": float, "i": jnp.int32, "b": bool}
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, kinds[np.asarray(leaf).dtype.kind]), tree)


@jax.jit
def _terms(target: Target, draw: Draw) -> Array:
    return target.terms(draw)


@jax.jit
def _shown(target: Target, draw: Draw) -> dict[str, Array]:
    return target.shown(draw)
