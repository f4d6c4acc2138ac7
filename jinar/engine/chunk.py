"""Fitting one chunk: series that share a compiled program."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jinar.data import threads
from jinar.data.panel import Panel
from jinar.engine import buckets, calls, information, moment_methods
from jinar.engine.batch import Batch, Shape
from jinar.engine.estimates import Estimates
from jinar.engine.model import DEFAULT_ITERATIONS, Model
from jinar.engine.whitening import CollinearError, Whitening
from jinar.fitting.task import Optimum, Path, Settings, Status, Task
from jinar.kernels import products

_IMPOSSIBLE = (
    "the series cannot occur under this model: its law or its fixed values rule out a transition"
)
_UNSCALED = 2**14  # the largest count, in the units of mu's coordinate
_PASSES = 8  # about, that the covariances take over the Hessians


def fit_chunk(
    model: Model,
    panel: Panel,
    shape: Shape,
    penalty: Float[np.ndarray, " series"],
    keep_trace: bool,
) -> Estimates:
    """The estimates of every series in `panel`. `penalty` has the roughness weight of each."""
    try:
        whitening = Whitening(model, panel) if model.terms else None
    except CollinearError as error:
        estimates = Estimates.invalid(len(panel), model.layout.size)
        estimates.reason[list(error.reasons)] = list(error.reasons.values())
        if len(rest := np.delete(np.arange(len(panel)), list(error.reasons))):
            estimates.put(
                rest, fit_chunk(model, panel.take(rest), shape, penalty[rest], keep_trace)
            )
        return estimates

    seen = panel
    if whitening is not None:
        seen = dataclasses.replace(panel, columns=whitening.columns, rows=whitening.rows)
    chunk = _Chunk(Batch(model, seen, shape), whitening, panel.largest, penalty)
    estimates = chunk.estimates(panel.constant, keep_trace)
    failed = np.flatnonzero(~np.isfinite(estimates.llf))
    if len(failed) and shape.size <= products.LARGEST_SIZE and model.structure.n_lags > 1:
        # That kernel multiplies probabilities, which may have underflowed.
        safer = Shape(int(buckets.SIZES[1]), shape.length, False)
        estimates.put(
            failed, fit_chunk(model, panel.take(failed), safer, penalty[failed], keep_trace)
        )
    elif model.method not in moment_methods.METHODS:
        estimates.refuse(failed, _IMPOSSIBLE)
    return estimates


class _Chunk:
    """A batch, and the coordinates in which its solvers move.

    The `transformed` parameters are `transform` times those coordinates.
    """

    def __init__(
        self, batch: Batch, whitening: Whitening | None, largest: np.ndarray, penalty: np.ndarray
    ) -> None:
        self.model, self.batch, self.whitening = batch.model, batch, whitening
        layout, count = self.model.layout, len(largest)
        self.transformed = np.array(
            [s.regressors > 0 or s.scalable for s in layout.slots for _ in range(s.size)]
        )
        fixed, given = (np.tile(row, (count, 1)) for row in (self.model.held, self.model.given))
        if layout.nonparametric:
            unseen = np.arange(layout.size) - layout.slots[1].first > largest[:, None]
            fixed, given = fixed | unseen, np.where(unseen, 0.0, given)

        self.transform, self.left_out = None, np.zeros_like(fixed)
        self.tasks = Task(given, fixed, penalty)
        if whitening is not None:
            parts = whitening.unit, whitening.origin, whitening.exposure, whitening.transform
            *by_series, self.transform, self.left_out = jax.tree.map(
                lambda rows: np.broadcast_to(rows, (count, *rows.shape[1:])),
                (*parts, whitening.left_out),
            )
            self.tasks = Task(given, fixed | self.left_out, penalty, *by_series)
        self._scale_mu(largest)
        self.tasks = self.tasks._replace(given=self._search(given))

    def estimates(self, constant: np.ndarray, keep_trace: bool) -> Estimates:
        """`constant` says which series never change."""
        model, estimates = self.model, Estimates.invalid(len(constant), self.model.layout.size)
        if model.method in moment_methods.METHODS:
            self._by_moments(estimates)
        else:
            optimum = self._maximise(estimates, keep_trace)
            report = functools.partial(self._report, optimum, estimates)
            threads.in_parts(report, len(estimates), _PASSES * optimum.hessian.size)

        fixed, idle = self.tasks.fixed | model.idle, model.unidentified(estimates.params)
        absent = fixed | idle | estimates.boundary
        estimates.boundary &= ~(fixed | idle)
        estimates.params[idle] = 0.0
        estimates.covariance[absent[:, :, None] | absent[:, None, :]] = np.nan
        estimates.free[:] = np.sum(~fixed, axis=1) - model.layout.nonparametric
        estimates.penalty[:], estimates.left_out[:] = self.tasks.roughness, self.left_out
        on_edge = (estimates.status == Status.CONVERGED) & estimates.boundary.any(axis=1)
        estimates.status[on_edge] = Status.BOUNDARY
        estimates.status[constant], estimates.covariance[constant] = Status.DEGENERATE, np.nan
        return estimates

    def _scale_mu(self, largest: np.ndarray) -> None:
        """Newton's method has absolute floors, so among large counts `mu` moves in larger units."""
        layout = self.model.layout
        mu = next((slot for slot in layout.slots if slot.scalable), None)
        if mu is None or self.batch.shape.size <= buckets.SIZES[-1]:
            return
        exposure = 1.0 if self.tasks.exposure is None else self.tasks.exposure
        scale = 2 ** np.round(np.log2((1 + largest / _UNSCALED) / exposure))
        usual = np.eye(layout.size) if self.transform is None else self.transform
        self.transform = np.broadcast_to(usual, (len(scale), layout.size, layout.size)).copy()
        self.transform[:, mu.first, mu.first] *= scale
        self.tasks = self.tasks._replace(scale=scale)

    def _search(self, natural: Float[np.ndarray, "series d"]) -> Float[np.ndarray, "series d"]:
        """The solver's coordinates. Where a regression has any coefficient, the rest are 0."""
        with np.errstate(divide="ignore"):
            theta = self.model.layout.search(natural, self.tasks.fixed)
        if self.transform is None:
            return theta
        for slot in self.model.layout.slots:
            part, free = theta[:, slot.span], ~self.model.held[slot.span]
            if slot.regressors and (given := ~np.isnan(part[:, free]).all(axis=1)).any():
                transform = self.transform[given, slot.span, slot.span]
                coefficients = np.nan_to_num(part[given, :, None])
                part[given] = np.linalg.solve(transform, coefficients)[..., 0]
            elif slot.scalable:
                part /= self.transform[:, slot.first, slot.first, None]
        return np.where(self.left_out, 0.0, theta)

    def _solve(
        self, method: str, tasks: Task, iterations: int, restart: bool, trace: int = 0
    ) -> Any:
        """An `Optimum` or a `Path`, with a row for each series."""
        settings = Settings(self.model.template, np.int32(iterations), np.bool_(restart))
        (form, arguments), first, parts = self.batch.calls(alone=trace > 0), 0, []
        job = calls.Job(self.model.layout, form, method, trace)
        for count, data, costs in arguments:
            chosen, room = slice(first, first := first + count), len(costs)
            rows = jax.tree.map(lambda rows: buckets.padded(rows[chosen], room), tasks)  # noqa: B023
            parts.append(calls.solve(job, calls.Data(settings, rows, data), costs, count))
        return parts[0] if len(parts) == 1 else jax.tree.map(lambda *a: np.concatenate(a), *parts)

    def _maximise(self, estimates: Estimates, keep_trace: bool) -> Optimum:
        method, iterations = self.model.method, self.model.max_iterations
        if method == "newton":
            return self._solve(method, self.tasks, iterations, restart=True)
        trace = buckets.capacity(iterations + 1, 2**15) if keep_trace and method == "em" else 0
        path = self._solve(method, self.tasks, iterations, False, trace)
        if trace:
            estimates.trace[0] = path.trace[0, : path.iterations[0] + 1].copy()
        return self._finish(path)

    def _finish(self, path: Path) -> Optimum:
        """The likelihood and information where EM or L-BFGS stopped.

        Those methods reach a boundary only in the limit. Where Newton's method, going on from
        their last point, ends on one, that limit is reported.
        """
        tasks = self.tasks._replace(given=np.where(self.tasks.fixed, self.tasks.given, path.theta))
        here = self._solve("newton", tasks, 0, restart=False)
        limit = self._solve("newton", tasks, DEFAULT_ITERATIONS["newton"], restart=False)
        lower, upper = self.model.layout.bounds
        on_bound = (((limit.theta <= lower) | (limit.theta >= upper)) & ~tasks.fixed).any(axis=1)
        arrived = on_bound & limit.converged & (path.converged | (limit.llf - here.llf < 0.01))
        chosen = jax.tree.map(lambda a, b: np.where(arrived, a.T, b.T).T, limit, here)
        return chosen._replace(iterations=path.iterations, converged=path.converged | arrived)

    def _report(self, optimum: Optimum, estimates: Estimates, rows: slice) -> None:
        model, fixed = self.model, self.tasks.fixed[rows]
        theta, llf, hessian, iterations, converged = buckets.take(optimum, rows)
        params = information.reported(model, theta, fixed)
        jacobian = information.jacobian(model, theta, fixed)
        boundary = information.on_boundary(model, params)
        if self.transform is not None:
            transform = self.transform[rows]
            params = np.where(self.transformed, np.einsum("sij,sj->si", transform, theta), params)
            jacobian = transform @ jacobian
            boundary |= information.separated(model, hessian, transform)
        free = ~fixed & (theta > model.layout.bounds[0]) & (theta < model.layout.bounds[1])
        free &= ~model.unidentified(params)
        covariance, undetermined = information.covariance(hessian, free, jacobian)
        covariance[undetermined[:, :, None] | undetermined[:, None, :]] = np.nan

        estimates.params[rows] = np.where(model.held, model.given, params)
        estimates.covariance[rows], estimates.boundary[rows] = covariance, boundary
        estimates.llf[rows], estimates.iterations[rows] = llf, iterations
        estimates.status[rows] = np.where(converged, Status.CONVERGED, Status.MAX_ITERATIONS)

    def _by_moments(self, estimates: Estimates) -> None:
        model, panel = self.model, self.batch.panel
        for k in range(len(panel)):
            estimates.params[k], estimates.covariance[k] = moment_methods.estimate(model, panel, k)
        estimates.params[:] = np.where(model.held, model.given, estimates.params)
        estimates.boundary[:] = information.on_boundary(model, estimates.params)
        estimates.status[:] = Status.CONVERGED
        tasks = self.tasks._replace(given=self._search(estimates.params))
        estimates.llf[:] = self._solve("newton", tasks, 0, restart=False).llf
