"""Orthonormal regressors, so that a fit does not depend on the scale of the covariates."""

from typing import TYPE_CHECKING

import numpy as np

from jinar.data.panel import Panel

if TYPE_CHECKING:
    from jinar.engine.model import Model

_COLLINEAR = 1e-10  # the share of a column's length that the earlier ones may leave


class CollinearError(ValueError):
    """A series' covariates do not determine their coefficients."""


class Whitening:
    """One series' regressors `columns`, with coefficients = transform @ search coordinates.

    Columns with a fixed coefficient are left as they are.
    """

    def __init__(self, model: "Model", panel: Panel, series: int) -> None:
        size = model.layout.size
        self.model, self.columns = model, panel.covariates(series)
        self.transform, self.unit, self.origin = np.eye(size), np.zeros(size), np.zeros(size)
        if not model.terms.names:
            return
        modelled = model.modelled(panel, series)
        for slot in model.layout.slots:
            if slot.regressors:
                self._whiten(
                    slot.name, np.arange(size)[slot.span].reshape(-1, slot.regressors), modelled
                )

    @property
    def start_map(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The fields `unit`, `origin` and `exposure` of a `Task`."""
        exposure = self.columns.get("exposure")
        return self.unit, self.origin, None if exposure is None else exposure.mean()

    def whiten(self, theta: np.ndarray) -> np.ndarray:
        """Search coordinates from coefficients. Where a regression has any, the rest are 0."""
        theta = theta.copy()
        for slot in self.model.layout.slots:
            part, free = theta[slot.span], ~self.model.held[slot.span]
            if slot.regressors and not np.isnan(part[free]).all():
                part[:] = np.linalg.solve(self.transform[slot.span, slot.span], np.nan_to_num(part))
        return theta

    def _whiten(self, name: str, places: np.ndarray, modelled: np.ndarray) -> None:
        """`places` has a row for each lag of alpha; all rows share the regressors."""
        x, held = self.columns[name], self.model.held[places]
        free = np.flatnonzero(~held.any(axis=0))
        used = x[modelled]
        triangle = np.asarray(np.linalg.qr(used[:, free], mode="r"))
        spanned = np.abs(np.diag(triangle)) <= _COLLINEAR * np.linalg.norm(triangle, axis=0)
        if spanned.any():
            names, culprit = self.model.terms.names[name], int(np.argmax(spanned))
            shares = np.linalg.lstsq(triangle[:, :culprit], triangle[:, culprit], rcond=None)[0]
            involved = np.abs(shares) * np.linalg.norm(triangle[:, :culprit], axis=0)
            others = [repr(names[k]) for k in free[:culprit][involved > 1e-7 * involved.sum()]]
            cause = f"is collinear with {', '.join(others)}" if others else "is zero throughout"
            raise CollinearError(
                f"the covariate {names[free[culprit]]!r} of {name} {cause}; drop it"
            )
        transform = np.eye(x.shape[1])
        transform[np.ix_(free, free)] = np.linalg.inv(triangle) * np.sqrt(len(used))
        self.columns[name] = x @ transform
        basis = self.columns[name][modelled][:, free] / len(used)
        for row, fixed in zip(places, held, strict=True):
            self.transform[np.ix_(row, row)] = transform
            self.unit[row[free]] = basis.sum(axis=0)
            self.origin[row[free]] = -(used[:, fixed] @ self.model.given[row[fixed]]) @ basis
