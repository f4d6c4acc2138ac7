"""The statistics of Larsson (2020) for alpha = 0, and his response surfaces."""

import numpy as np
from scipy import special

from jinar.data.covariates import Terms
from jinar.data.panel import Panel
from jinar.engine.panels import fit_panel
from jinar.inference.hypothesis.sample import Sample
from jinar.models.specification import specify

FITTED_LENGTHS, FITTED_MEANS = (25, 800), (0.5, 20)

# At levels 0.95 and 0.99: the coefficients of 1, 1/n, 1/n², mean, mean² and mean/n.
_SURFACES = {
    "score": [[1.619, -9.592, 57.83, 0, 0, 0], [2.312, -5.089, 0, 0, 0, 0]],
    "z_tilde": [
        [2.298, -43.45, 450.0, 0.05901, -0.002126, 2.507],
        [4.417, -83.17, 844.4, 0.1761, -0.006558, 5.794],
    ],
    "z_star": [[1.417, -28.38, 485.8, 0, 0, 0], [1.960, -60.17, 1700, 0, 0, 0]],
}


def score(sample: Sample) -> np.ndarray:
    """The score statistic in its centred form, whose size does not grow with the mean."""
    return sample.serial_sum / (sample.mean * np.sqrt(sample.pairs(1) + 1))


def likelihood_ratio(sample: Sample) -> np.ndarray:
    """Twice the gain in log likelihood from a free alpha, given the first value."""
    fits = fit_panel(specify("poisson", 1, Terms()), Panel.of_counts(sample.counts))
    y, n = sample.y[:, 1:], sample.n - 1
    total = y.sum(axis=1)
    null = special.xlogy(total, total / n) - total - special.gammaln(y + 1).sum(axis=1)
    return np.where(fits.params[:, 0] == 0, 0.0, np.maximum(2 * (fits.llf - null), 0.0))


def z_tilde(sample: Sample) -> np.ndarray:
    """Z~: the quadratic gain at the sample mean, times 1 + that mean."""
    return (sample.mean + 1) * _quadratic_gain(_sums(sample), sample.mean)


def z_star(sample: Sample) -> np.ndarray:
    """Z*: the quadratic gain at `rate`, over 1 + `rate`.

    `rate` is the approximate estimate of the arrivals' mean (Eq. 15), which can be negative.
    """
    sums, mean = _sums(sample), sample.mean
    first, second, before = sums[1] / sums[0], sums[2] / sums[0], sums[0] / sample.n
    spread = before * (first**2 - second)
    top = mean * spread * (first - mean)
    bottom = (second - 2 * first * mean + mean**2) ** 2 + spread * (2 * mean - first)
    rate = mean + top / bottom
    return np.nan_to_num(np.maximum(_quadratic_gain(sums, rate) / (rate + 1), 0.0), posinf=np.inf)


def critical_values(method: str, n: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The critical values (2, series) at 0.95 and 0.99. The surface for Z* gives its root."""
    terms = np.stack([np.ones(len(n)), 1 / n, 1 / n**2, mean, mean**2, mean / n])
    return (np.array(_SURFACES[method]) @ terms) ** (2 if method == "z_star" else 1)


def _sums(sample: Sample) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Σ x, Σ x y and Σ x y (x + y - 1) over the counts y that follow x (Eqs. 10 and 11).

    A count that follows a gap, like the first, is taken to follow 0.
    """
    later, earlier = sample.y[:, 1:], sample.y[:, :-1]
    earlier = earlier if sample.gapless else earlier * sample.seen[:, 1:]
    products = earlier * later
    return earlier.sum(axis=1), products.sum(axis=1), np.vecdot(products, earlier + later - 1)


def _quadratic_gain(sums: tuple[np.ndarray, ...], rate: np.ndarray) -> np.ndarray:
    """Eq. 13: the slope of the log likelihood at alpha = 0 times one Newton step from there."""
    slope = sums[1] / rate - sums[0]
    curvature = 2 * sums[1] / rate - sums[0] - sums[2] / rate**2
    return np.where(slope > 0, np.maximum(-slope / curvature, 0) * slope, 0.0)
