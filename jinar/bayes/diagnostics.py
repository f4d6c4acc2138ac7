"""Rank-normalised R-hat and effective sample sizes (Vehtari et al., 2021).

They agree with ArviZ's closely, and spare every fit the seconds that importing it takes.
"""

import numpy as np
from numpyro import diagnostics
from scipy import special

LEAST_DRAWS = 8


def convergence(draws: np.ndarray) -> np.ndarray:
    """Bulk ESS, tail ESS and R-hat, (3, k), of draws (chains, draws, k); NaN where constant."""
    result, half = np.full((3, draws.shape[2]), np.nan), draws.shape[1] // 2
    moving = np.ptp(draws, axis=(0, 1)) > 0
    if draws.shape[1] < LEAST_DRAWS or not moving.any():
        return result
    x = np.concatenate([draws[:, :half, moving], draws[:, -half:, moving]])
    low, middle, high = np.quantile(x, [0.05, 0.5, 0.95], axis=(0, 1))
    bulk, folded = _normal_scores(x), _normal_scores(np.abs(x - middle))
    with np.errstate(divide="ignore", invalid="ignore"):
        result[:, moving] = (
            _ess(bulk),
            np.fmin(_ess((x <= low) * 1.0), _ess((x <= high) * 1.0)),
            np.fmax(diagnostics.gelman_rubin(bulk), diagnostics.gelman_rubin(folded)),
        )
    return result


def _ess(x: np.ndarray) -> np.ndarray:
    count = x.shape[0] * x.shape[1]
    time = count / diagnostics.effective_sample_size(x)
    return count / np.maximum(time, 1 / np.log10(count))  # antithetic chains can drive it to 0


def _normal_scores(x: np.ndarray) -> np.ndarray:
    flat = x.reshape(-1, x.shape[2])
    ranks = np.empty_like(flat)
    for k, column in enumerate(flat.T):
        _, number, ties = np.unique(column, return_inverse=True, return_counts=True)
        ranks[:, k] = (np.cumsum(ties) - (ties - 1) / 2)[number]
    return special.ndtri((ranks - 0.375) / (len(flat) + 0.25)).reshape(x.shape)
