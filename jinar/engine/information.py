"""From a solver's optimum to reported parameters and their covariance."""

import numpy as np

from jinar.engine.model import Model

_SINGULAR = 1e-9  # an eigenvalue of the information, once that has a unit diagonal
_ELIMINATED = 6  # parameters, up to which NumPy inverts a batch faster than LAPACK
_FLAT = 1e-6  # the information on whitened coefficients that have run off to infinity


def reported(model: Model, theta: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Natural parameters, but with the coefficients still whitened."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return model.layout.reported(theta, fixed)


def jacobian(model: Model, theta: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """The Jacobian of `reported`, (series, d, d), by a complex step, which is exact to rounding."""
    stepped = theta[:, None, :] + 1e-40j * np.eye(theta.shape[1])
    return np.nan_to_num(reported(model, stepped, fixed[:, None, :]).imag.swapaxes(1, 2) * 1e40)


def on_boundary(model: Model, params: np.ndarray) -> np.ndarray:
    """Which parameters lie on an edge of their range; shape (series, d)."""
    lower, upper = np.array([domain[:2] for domain in model.domains.values()]).T
    return (params <= lower) | (params >= upper) | non_stationary(model, params)


def non_stationary(model: Model, params: np.ndarray) -> np.ndarray:
    """True for each chance of survival in the series where they sum to 1; shape (series, d)."""
    survival = model.layout.survival
    return (params[:, survival].sum(axis=1, keepdims=True) > 1 - 1e-12) & survival


def covariance(
    hessian: np.ndarray, free: np.ndarray, jacobian: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The inverse information on the `free` coordinates, carried through the `jacobian`.

    Also says which parameters the data leave undetermined: those that move along a direction
    in which the likelihood does not curve down.
    """
    size = free.shape[1]
    information = np.where(free[:, :, None] & free[:, None, :], -hessian, np.eye(size))
    if size > _ELIMINATED:
        return _by_eigenvectors(information, free, jacobian)
    inverse, sound = _by_elimination(information)
    loadings = jacobian * free[:, None, :]
    result, undetermined = loadings @ inverse @ loadings.swapaxes(1, 2), np.zeros(free.shape, bool)
    if not sound.all():
        result[~sound], undetermined[~sound] = _by_eigenvectors(
            information[~sound], free[~sound], jacobian[~sound]
        )
    return result, undetermined


def _by_elimination(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses, with the series on the last axis for speed, and which are far from singular."""
    table = np.moveaxis(information, 0, -1).copy()
    diagonal, sound = np.diagonal(information, axis1=1, axis2=2), np.ones(len(information), bool)
    with np.errstate(all="ignore"):
        for k in range(len(table)):
            sound &= table[k, k] > 1e-14
            inverse = 1 / table[k, k]
            row = table[k] * inverse
            table -= table[k, :, None] * row
            table[k], table[:, k], table[k, k] = row, row, -inverse
        sound &= -np.einsum("kks,sk->s", table, diagonal) < 1e-3 / _SINGULAR
    return np.moveaxis(np.where(sound, -table, 0.0), -1, 0), sound


def _by_eigenvectors(
    information: np.ndarray, free: np.ndarray, jacobian: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`covariance`, for information that may be singular or is too large to eliminate."""
    diagonal = np.diagonal(information, axis1=1, axis2=2)
    scale = np.where(diagonal > 1e-14, diagonal, 1.0) ** -0.5
    values, vectors = np.linalg.eigh(
        np.nan_to_num(information * scale[:, :, None] * scale[:, None, :])
    )
    flat = (values < _SINGULAR)[:, None, :]
    loadings = (jacobian * (scale * free)[:, None, :]) @ vectors
    weighted = np.where(flat, 0.0, loadings / np.maximum(values, _SINGULAR)[:, None, :])
    undetermined = np.sum(loadings**2 * flat, axis=2) > 1e-8 * np.sum(loadings**2, axis=2)
    return weighted @ loadings.swapaxes(1, 2), undetermined


def separated(model: Model, hessian: np.ndarray, transform: np.ndarray) -> np.ndarray:
    """The coefficients whose optimum is at infinity, as when a dummy marks only zeros."""
    runaway = np.zeros(hessian.shape[:2], bool)
    for slot in model.layout.slots:
        if slot.regressors:
            at = np.arange(model.layout.size)[slot.span][~model.held[slot.span]]
            information = np.nan_to_num(-hessian[:, at[:, None], at])
            rows = np.flatnonzero(~_clearly_curved(information))
            values, vectors = np.linalg.eigh(information[rows])
            loadings = (transform[np.ix_(rows, at, at)] @ vectors) ** 2
            flat = np.abs(values[:, None, :]) < _FLAT
            runaway[np.ix_(rows, at)] = np.sum(loadings * flat, 2) > 1e-6 * loadings.sum(axis=2)
    return runaway


def _clearly_curved(information: np.ndarray) -> np.ndarray:
    """Where every eigenvalue exceeds `_FLAT`, by Gershgorin's bound. Whitening makes that usual."""
    diagonal = np.diagonal(information, axis1=1, axis2=2)
    return (2 * diagonal - np.abs(information).sum(axis=2) > 2 * _FLAT).all(axis=1)
