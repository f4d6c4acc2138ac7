"""Fits as a hand-written numba loop: a measure of what the cores can do.

It makes one Newton climb in plain probabilities, and checks nothing. The parameters are alpha,
mu and, for ZINB, 1 / phi and rho; with a season, alpha and three coefficients; with feedback,
mu, gain, decay, 1 / phi and, if units survive, alpha.
"""

import math
from collections.abc import Callable

import numba
import numpy as np

_LOWER = np.array([1e-8, 1e-8, 1e-8, 0.0])
_UPPER = np.array([1 - 1e-8, 1e8, 1e8, 1 - 1e-8])
_compiled = numba.njit(fastmath=True, error_model="numpy")


@_compiled
def _poisson(x: np.ndarray, table: np.ndarray) -> None:
    """A row for each count: its probability, then first and second derivatives."""
    p, mu = math.exp(-x[1]), x[1]
    for k in range(len(table)):
        score = k / mu - 1
        table[k, 0], table[k, 1], table[k, 2] = p, p * score, p * (score**2 - k / mu**2)
        p *= mu / (k + 1)


@_compiled
def _zinb(x: np.ndarray, table: np.ndarray) -> None:
    mu, kappa, keep = x[1], x[2], 1 - x[3]
    t = 1 + kappa * mu
    log = math.log1p(kappa * mu)
    p, small = math.exp(-log / kappa), kappa * mu < 1e-4
    slope = mu**2 * (0.5 - 2 * kappa * mu / 3) if small else (log / kappa - mu / t) / kappa
    bend = -2 * mu**3 / 3 if small else ((mu / t) ** 2 - 2 * slope) / kappa
    for k in range(len(table)):
        by_mu, row = (k - mu) / (mu * t), table[k]
        row[0] = keep * p + (k == 0) * x[3]
        row[1], row[2], row[3] = keep * p * by_mu, keep * p * slope, (k == 0) - p
        row[4] = keep * p * (by_mu**2 - k / mu**2 + kappa * (1 + kappa * k) / t**2)
        row[5] = keep * p * (by_mu * slope - (k - mu) / t**2)
        row[6] = keep * p * (slope**2 + bend)
        row[7], row[8], row[9] = -p * by_mu, -p * slope, 0.0
        share = k / (1 + kappa * k)
        slope += share - mu / t
        bend += (mu / t) ** 2 - share**2
        p *= mu * (1 + kappa * k) / (t * (k + 1))


@_compiled
def _newton_step(x, g, h, step, lower, upper):  # noqa: ANN001, ANN202
    """By elimination in place, with coordinates that push on a bound held. Returns the gain."""
    d = len(x)
    for a in range(d):
        held = (x[a] <= lower[a] and g[a] < 0) or (x[a] >= upper[a] and g[a] > 0)
        step[a] = 0.0 if held else g[a]
        h[a, a] = -1e30 if held else h[a, a]
    for a in range(d):
        h[a, a] = -max(abs(h[a, a]), 1e-6)
        for b in range(a + 1, d):
            factor = h[b, a] / h[a, a]
            step[b] -= factor * step[a]
            for c in range(a + 1, b + 1):
                h[b, c] -= factor * h[c, a]
    gain = 0.0
    for a in range(d - 1, -1, -1):
        for b in range(a + 1, d):
            step[a] += h[b, a] * step[b]
        step[a] /= -h[a, a]
        gain += g[a] * step[a]
    return gain


def _climber(evaluate: Callable, lower: np.ndarray, upper: np.ndarray) -> Callable:
    """`evaluate(x, data, g, h)` gives the log likelihood, and fills in its derivatives."""

    @_compiled
    def climb(x: np.ndarray, data: tuple) -> np.ndarray:
        d = len(x)
        g, h, step, trial = np.empty(d), np.empty((d, d)), np.zeros(d), np.empty(d)
        best, length = -1e300, 1.0
        for _ in range(200):
            for a in range(d):
                trial[a] = min(max(x[a] + length * step[a], lower[a]), upper[a])
            llf = evaluate(trial, data, g, h)
            if not llf >= best - 1e-10:
                length *= 0.4
                continue
            x[:], best, length = trial, llf, 1.0
            if _newton_step(x, g, h, step, lower, upper) < 1e-10:
                break
        return x

    return climb


def _for_each(fit_one: Callable, d: int) -> Callable:
    @numba.njit(fastmath=True, error_model="numpy", parallel=True)
    def fit(panel: np.ndarray) -> np.ndarray:
        result = np.empty((len(panel), d))
        for series in numba.prange(len(panel)):
            result[series] = fit_one(panel[series])
        return result

    return fit


def _fitter(law: Callable, d: int) -> Callable:
    channels = d + d * (d - 1) // 2

    @_compiled
    def evaluate(x: np.ndarray, data: tuple, g: np.ndarray, h: np.ndarray) -> float:
        pairs, table, powers, sums = data
        law(x, table)
        for k in range(1, len(table)):
            powers[0, k], powers[1, k] = (
                powers[0, k - 1] * x[0] / k,
                powers[1, k - 1] * (1 - x[0]) / k,
            )
        llf, kept, lost = 0.0, 1 / x[0], 1 / (1 - x[0])
        g[:], h[:] = 0.0, 0.0
        for row in range(len(pairs)):
            i, j, times = pairs[row, 0], pairs[row, 1], pairs[row, 2]
            sums[:], bent = 0.0, 0.0
            for k in range(min(i, j) + 1):
                weight, score = powers[0, k] * powers[1, i - k], k * kept - (i - k) * lost
                for c in range(channels):
                    sums[c] += weight * table[j - k, c]
                for c in range(d):
                    sums[channels + c] += weight * score * table[j - k, c]
                bent += weight * table[j - k, 0] * (score**2 - k * kept**2 - (i - k) * lost**2)
            inverse, c = 1 / sums[0], d
            llf += times * math.log(sums[0])
            first = sums[channels] * inverse
            g[0] += times * first
            h[0, 0] += times * (bent * inverse - first**2)
            for a in range(1, d):
                own = sums[a] * inverse
                g[a] += times * own
                h[a, 0] += times * (sums[channels + a] * inverse - own * first)
                for b in range(1, a + 1):
                    h[a, b] += times * (sums[c] - own * sums[b]) * inverse
                    c += 1
        return llf

    climb = _climber(evaluate, _LOWER, _UPPER)

    @_compiled
    def fit_one(y: np.ndarray) -> np.ndarray:
        size, mean, variance, product = y.max() + 1, y.mean(), y.var() + 1e-9, 0.0
        counts, pairs, used = np.zeros((size, size), np.int32), np.empty((len(y), 3), np.int64), 0
        for t in range(1, len(y)):
            if counts[y[t - 1], y[t]] == 0:
                pairs[used, 0], pairs[used, 1] = y[t - 1], y[t]
                used += 1
            counts[y[t - 1], y[t]] += 1
            product += (y[t] - mean) * (y[t - 1] - mean)
        for row in range(used):
            pairs[row, 2] = counts[pairs[row, 0], pairs[row, 1]]

        alpha = min(max(product / len(y) / variance, 0.02), 0.9)
        mu = mean * (1 - alpha)
        excess = (variance * (1 - alpha**2) - alpha * mu - mu) / mu**2
        x = np.array([alpha, mu / 0.8, max(0.8 * (1 + excess) - 1, 0.05), 0.2])[:d]
        x[1] = mu if d == 2 else x[1]
        table, powers, sums = np.empty((size, channels)), np.ones((2, size)), np.empty(channels + d)
        return climb(x, (pairs[:used], table, powers, sums))

    return _for_each(fit_one, d)


_ANGLES = 2 * np.pi * np.arange(12) / 12
_SEASON = np.column_stack([np.ones(12), np.sin(_ANGLES), np.cos(_ANGLES)])


@_compiled
def _seasonal(x: np.ndarray, data: tuple, g: np.ndarray, h: np.ndarray) -> float:
    """Each term follows from the last; the survivors' mean and variance give the derivatives."""
    y, llf, kept, lost = data[0], 0.0, 1 / x[0], 1 / (1 - x[0])
    g[:], h[:], log_lost = 0.0, 0.0, math.log1p(-x[0])
    for t in range(1, len(y)):
        i, j, z = y[t - 1], y[t], _SEASON[t % 12]
        eta = x[1] + x[2] * z[1] + x[3] * z[2]
        mu = math.exp(eta)
        odds, weight, total, mean, square = x[0] * lost / mu, 1.0, 1.0, 0.0, 0.0
        for k in range(1, min(i, j) + 1):
            weight *= odds * (i - k + 1) * (j - k + 1) / k
            total, mean, square = total + weight, mean + k * weight, square + k * k * weight
        mean /= total
        variance = square / total - mean**2
        llf += math.log(total) + i * log_lost + j * eta - mu
        g[0] += mean * kept - (i - mean) * lost
        h[0, 0] += variance * (kept + lost) ** 2 - mean * kept**2 - (i - mean) * lost**2
        for a in range(3):
            g[1 + a] += (j - mean - mu) * z[a]
            h[1 + a, 0] -= variance * (kept + lost) * z[a]
            for b in range(a + 1):
                h[1 + a, 1 + b] += (variance - mu) * z[a] * z[b]
    return llf


_seasonal_climb = _climber(
    _seasonal, np.array([1e-8, -30, -30, -30]), np.array([1 - 1e-8, 30, 30, 30])
)


@_compiled
def _seasonal_fit(y: np.ndarray) -> np.ndarray:
    centred = y - y.mean()
    alpha = min(max(np.sum(centred[1:] * centred[:-1]) / np.sum(centred**2), 0.02), 0.9)
    return _seasonal_climb(np.array([alpha, math.log(y.mean() * (1 - alpha)), 0, 0]), (y,))


def _feedback_fitter(survivors: bool) -> Callable:
    """NB arrivals. P(k) = exp(level + k · slope + c[k]), and each term follows from the last."""
    d = 4 + survivors

    @_compiled
    def evaluate(x: np.ndarray, data: tuple, g: np.ndarray, h: np.ndarray) -> float:
        (y, c), (mu, gain, decay, kappa), alpha = data, x[:4], x[d - 1]
        for k in range(1, len(c)):  # c, its two derivatives, and the ratio of neighbours
            rise = 1 + kappa * (k - 1)
            share = (k - 1) / rise
            c[k, 0], c[k, 1] = c[k - 1, 0] + math.log(rise / k), c[k - 1, 1] + share
            c[k, 2], c[k, 3] = c[k - 1, 2] - share**2, k / rise
        g[:], h[:], llf, phi = 0.0, 0.0, 0.0, 1 / kappa
        kept, lost, log_lost = 1 / alpha, 1 / (1 - alpha), math.log1p(-alpha)
        s, s1, s2, w, w1, w2 = float(y[0]), 0.0, 0.0, 1.0, 0.0, 0.0
        for t in range(1, len(y)):
            i, j, per = y[t - 1], y[t], 1 / w
            r = s * per
            r1 = (s1 - r * w1) * per
            r2 = (s2 - 2 * r1 * w1 - r * w2) * per
            s, s1, s2 = decay * s + j, decay * s1 + s, decay * s2 + 2 * s1
            w, w1, w2 = decay * w + 1, decay * w1 + w, decay * w2 + 2 * w1
            m = mu + gain * r
            log, narrow = math.log1p(kappa * m), 1 / (1 + kappa * m)
            llf += j * (math.log(m) - log) - phi * log + c[j, 0]
            mean, variance, score, bend, cross = 0.0, 0.0, c[j, 1], c[j, 2], 0.0
            if survivors:
                odds, weight, total = alpha * lost / (m * narrow), 1.0, 1.0
                bend += score**2
                for k in range(1, min(i, j) + 1):
                    weight *= odds * (i - k + 1) * c[j - k + 1, 3] / k
                    own = c[j - k, 1]
                    total, mean, variance = (
                        total + weight,
                        mean + k * weight,
                        variance + k * k * weight,
                    )
                    score, cross = score + weight * own, cross + k * weight * own
                    bend += weight * (own**2 + c[j - k, 2])
                llf, per = llf + math.log(total) + i * log_lost, 1 / total
                mean, score = mean * per, score * per
                variance, bend = variance * per - mean**2, bend * per - score**2
                cross = cross * per - mean * score
            # With the survivors given; their spread then adds the terms in variance and cross.
            arrived, in_m, in_k = j - mean, narrow / m, -m * narrow
            first, level = (arrived - m) * in_m, (log * phi + in_k) * phi
            second = (kappa * narrow) ** 2 * (arrived + phi) - arrived / m**2 + variance * in_m**2
            mixed = (m - arrived) * narrow**2 + in_m * (variance * in_k - cross)
            z = 1.0, r, gain * r1
            for a in range(3):
                g[a] += first * z[a]
                h[3, a] += mixed * z[a]
                for b in range(a + 1):
                    h[a, b] += second * z[a] * z[b]
                if survivors:
                    h[4, a] -= variance * (kept + lost) * in_m * z[a]
            h[2, 1] += first * r1
            h[2, 2] += first * gain * r2
            g[3] += level + arrived * in_k + score
            h[3, 3] += (in_k**2 - 2 * level) * phi + (arrived + variance) * in_k**2
            h[3, 3] += bend - 2 * cross * in_k
            if survivors:
                g[4] += mean * kept - (i - mean) * lost
                h[4, 3] += (kept + lost) * (cross - variance * in_k)
                h[4, 4] += variance * (kept + lost) ** 2 - mean * kept**2 - (i - mean) * lost**2
        return llf

    climb = _climber(
        evaluate, np.array([1e-8, 0, 0, 1e-4, 1e-8]), np.array([1e8, 1e8, 1, 1e8, 1 - 1e-8])
    )

    @_compiled
    def fit_one(y: np.ndarray) -> np.ndarray:
        mean, variance = y.mean(), y.var()
        slope = min(max(np.sum((y[1:] - mean) * (y[:-1] - mean)) / len(y) / variance, 0.05), 0.9)
        alpha = 0.4 * slope * survivors
        left, arriving = (slope - alpha) / (1 - alpha), mean * (1 - alpha)
        share = 2 * left / (1 + left)
        kappa = max((variance * (1 - slope**2) - mean) / arriving**2, 0.05)
        x = np.array([(1 - share) * arriving, share * (1 - alpha), 0.5, kappa, alpha])[:d]
        return climb(x, (y, np.zeros((y.max() + 1, 4))))

    return _for_each(fit_one, d)


FITTERS = {
    "ingarch": _feedback_fitter(False),
    "feedback": _feedback_fitter(True),
    "poisson": _fitter(_poisson, 2),
    "zinb": _fitter(_zinb, 4),
    "season": _for_each(_seasonal_fit, 4),
}
