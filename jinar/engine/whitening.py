"""Orthonormal regressors, so that a fit does not depend on the scale of the covariates."""

import numpy as np

from jinar import exceptions
from jinar.data.covariates.terms import NO_EXPOSURE
from jinar.data.panel import Panel, ranges
from jinar.engine.model import Model
from jinar.fitting.layout import Slot

_COLLINEAR = 1e-10  # the share of a column's length that the earlier ones may leave
_OCTAVES = 10  # from 1, beyond which an exposure is rescaled


class CollinearError(ValueError):
    """Some series' covariates do not determine their coefficients."""

    def __init__(self, reasons: dict[int, str]) -> None:
        super().__init__(reasons[min(reasons)])
        self.reasons = reasons


class Whitening:
    """The regressors `columns` of a panel with covariates; those of series s start at `rows[s]`.

    A series' coefficients are its `transform` times its search coordinates. Columns with a fixed
    coefficient are left as they are. Series with the same covariates at the same times share a
    *design*, which is whitened once. `left_out` marks the coefficients, (series, d), of the user's
    columns that never vary in a series; those must be held at 0.
    """

    def __init__(self, model: Model, panel: Panel) -> None:
        self.model, size = model, model.layout.size
        first, design = _designs(panel)
        panel = panel.take(first)
        self.columns = panel.regressors()
        self.transform = np.tile(np.eye(size), (len(first), 1, 1))
        self.unit, self.origin = np.zeros((2, len(first), size))
        self.left_out = np.zeros((len(first), size), bool)
        self._reasons: dict[int, str] = {}

        modelled, octaves = model.modelled(panel), np.log2(panel.lengths).astype(int)
        for octave in np.unique(octaves):  # padding at most doubles the rows
            group = np.flatnonzero(octaves == octave)
            inside = np.arange(panel.lengths[group].max()) < panel.lengths[group, None]
            slots = np.where(inside, panel.offsets[group, None] + np.arange(inside.shape[1]), 0)
            for slot in model.layout.slots:
                if slot.regressors:
                    x = self.columns[slot.name]
                    used = inside & modelled[slots]
                    acting = used
                    if slot.name == "mu" and "exposure" in self.columns:
                        acting = used & (self.columns["exposure"][slots, 0] > NO_EXPOSURE)
                    whitened = self._whiten(slot, group, x[slots], used, acting)
                    x[ranges(panel.offsets[group], panel.lengths[group])] = whitened[inside]
        if self._reasons:
            designs = enumerate(design.tolist())
            raise CollinearError({s: self._reasons[k] for s, k in designs if k in self._reasons})

        self.rows, self.exposure = panel.offsets[design], None
        if "exposure" in self.columns:
            total = panel.reduce(np.add, self.columns["exposure"][:, 0])
            self.exposure = self._rescaled(total / panel.lengths, panel.lengths)[design]
        self.transform, self.unit, self.origin, self.left_out = (
            rows[design] for rows in (self.transform, self.unit, self.origin, self.left_out)
        )

    def _rescaled(self, exposure: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Each design's mean exposure, in new units if the solver's margin would hide a rate."""
        mu = next(slot for slot in self.model.layout.slots if slot.name == "mu")
        octaves = np.round(np.log2(exposure))
        wanted = (np.abs(octaves) > _OCTAVES) & (exposure > 2 * NO_EXPOSURE)
        units = 2 ** (octaves * (wanted & mu.scalable))
        self.columns["exposure"] = self.columns["exposure"] / units.repeat(lengths)[:, None]
        self.transform[:, mu.first, mu.first] /= units
        return exposure / units

    def _whiten(
        self, slot: Slot, group: np.ndarray, x: np.ndarray, used: np.ndarray, acting: np.ndarray
    ) -> np.ndarray:
        """The regressors `x` (designs, times, regressors), made orthonormal over the `used` times.

        They are `acting` at the used times with some exposure. All lags of alpha share them.
        """
        places = np.arange(self.model.layout.size)[slot.span].reshape(-1, slot.regressors)
        held, count = self.model.held[places], used.sum(axis=1)[:, None, None]
        free, seen = np.flatnonzero(~held.any(axis=0)), np.where(used[:, :, None], x, 0.0)
        idle = _idle(x, acting, self.model.terms.blocks(slot.name), held.sum(axis=0) == 0)
        basis = seen[:, :, free]
        if idle.any():  # each gets a row of its own in place of its values, and so stands apart
            self.left_out[group[:, None, None], places] = idle[:, None, :]
            x, apart = x * ~idle[:, None, :], idle[:, free, None] * np.eye(len(free))
            basis = np.concatenate([basis * ~idle[:, None, free], apart], axis=1)
        triangle = np.asarray(np.linalg.qr(basis, mode="r"))
        diagonal = np.abs(np.diagonal(triangle, axis1=1, axis2=2))
        spanned = diagonal <= _COLLINEAR * np.linalg.norm(triangle, axis=1)
        for k in np.flatnonzero(spanned.any(axis=1)).tolist():
            names = [self.model.terms.names[slot.name][column] for column in free]
            reason = _collinear(slot.name, names, triangle[k], int(np.argmax(spanned[k])))
            self._reasons.setdefault(int(group[k]), reason)
            triangle[k] = np.eye(len(free))

        transform = np.tile(np.eye(slot.regressors), (len(group), 1, 1))
        transform[:, free[:, None], free] = np.linalg.inv(triangle) * np.sqrt(count)
        whitened = x @ transform
        weights = used[:, None, :] / count
        for row, fixed in zip(places, held, strict=True):
            self.transform[np.ix_(group, row, row)] = transform
            self.unit[np.ix_(group, row[free])] = (weights @ whitened)[:, 0, free]
            if fixed.any():
                offset = (seen[:, :, fixed] @ self.model.given[row[fixed]])[:, None, :]
                self.origin[np.ix_(group, row[free])] = -(weights * offset @ whitened)[:, 0, free]
        return whitened


def left_out(model: Model, marked: np.ndarray) -> str:
    """A note that names the covariates `marked` in a row of `Whitening.left_out`."""
    names = [repr(model.names[k]) for k in np.flatnonzero(marked)]
    return f"constant, and so left out: {', '.join(names)}"


def warn_of_left_out(model: Model, marked: np.ndarray, unit: str = "series") -> None:
    """Warn of covariates that were left out as constant. `marked` has a row for each fit."""
    if count := int(marked.any(axis=1).sum()):
        names = [repr(model.names[k]) for k in np.flatnonzero(marked.any(axis=0))]
        where = f"in {count:,} of {len(marked):,} {unit}, " * (len(marked) > 1)
        exceptions.warn(
            f"{where}a covariate is constant, and was left out with a coefficient of 0: {', '.join(names)}"
        )


def _idle(
    x: np.ndarray, used: np.ndarray, blocks: list[np.ndarray], free: np.ndarray
) -> np.ndarray:
    """The user's columns that add nothing to the intercept; (designs, regressors).

    Where a category's baseline never occurs, the first level that does takes its place.
    """
    idle, rows = np.zeros(x.shape[::2], bool), np.arange(len(x))
    for block in blocks:
        columns = x[:, :, block]
        first = columns[rows, used.argmax(axis=1)]
        constant = ((columns == first[:, None]) | ~used[:, :, None]).all(axis=1)
        idle[:, block] = constant & (free[0] | (first == 0))
        if len(block) > 1 and free[0] and free[block].all():
            no_baseline = (columns.any(axis=2) | ~used).all(axis=1)
            idle[rows, block[np.argmin(constant, axis=1)]] |= no_baseline
    return idle & free


def _designs(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """The first series of each design, and the design of each series."""
    assert panel.rows is not None
    irregular = (panel.missing > 0) | (panel.scored is not None)
    shared = panel.rows.astype(np.int64) * (panel.lengths.max() + 1) + panel.lengths
    keys = np.where(irregular, np.arange(-len(panel), 0), shared)
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def _collinear(parameter: str, names: list[str], triangle: np.ndarray, culprit: int) -> str:
    shares = np.linalg.lstsq(triangle[:, :culprit], triangle[:, culprit], rcond=None)[0]
    involved = np.abs(shares) * np.linalg.norm(triangle[:, :culprit], axis=0)
    others = [repr(names[k]) for k in np.flatnonzero(involved > 1e-7 * involved.sum())]
    cause = f"is collinear with {', '.join(others)}" if others else "is zero throughout"
    return f"the covariate {names[culprit]!r} of {parameter} {cause}; drop it"
