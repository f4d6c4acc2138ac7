"""How large the coefficients of a block are likely to be, by empirical Bayes (Stephens, 2017).

A coefficient is normal around 0, with a standard deviation that is one of SCALES. The columns of a
block share theirs within a series, but among peaks each has its own. How common each scale is, is
learnt from all the series. So one item can have a season that the others lack, and one day of the
year can stand out.
"""

import numpy as np
from jaxtyping import Float

SCALES = np.append(1e-5, 0.004 * 3.0 ** np.arange(7))
_ROUNDS, _PRIOR_CASES = 12, 4.0

Values = Float[np.ndarray, "series columns"]
Shares = Float[np.ndarray, " scales"]


def usual_shares(present: float) -> Shares:
    """Before any counts are seen, for an effect that is `present` with this probability."""
    return np.append(1 - present, np.full(len(SCALES) - 1, present / (len(SCALES) - 1)))


def likelihoods(squares: Values, precision: Values, peaks: bool) -> np.ndarray:
    """That of each scale, up to a factor, for estimates with these `squares` and this `precision`.

    Shape (scales, series, columns), with one column unless they are `peaks`.
    """
    widening = 1 + (SCALES**2).astype(np.float32)[:, None, None] * precision.astype(np.float32)
    logs = -(np.log(widening) + (squares * precision).astype(np.float32) / widening) / 2
    if not peaks:
        logs = logs.sum(axis=2, keepdims=True)
    return np.exp((logs - logs.max(axis=0)).clip(-60))


def learnt_shares(likelihood: np.ndarray, usual: Shares) -> Shares:
    """By the EM algorithm, under a prior that is worth a few cases."""
    shares, cases = usual, likelihood.reshape(len(SCALES), -1)
    cases = cases[:, cases.min(axis=0) < 0.99].astype(float)  # the others tell nothing
    for _ in range(_ROUNDS):
        times = shares * (cases @ (1 / (shares @ cases)))
        shares = (times + _PRIOR_CASES * usual) / (cases.shape[1] + _PRIOR_CASES)
    return shares


def variances(likelihood: np.ndarray, shares: Shares, precision: Values) -> Values:
    """Those of the normal priors that shrink each estimate as far as the mixture does."""
    squares = (SCALES**2).astype(np.float32)
    weights = likelihood / (1 + squares[:, None, None] * precision.astype(np.float32))
    both = np.tensordot(np.stack([shares * squares, shares]).astype(np.float32), weights, 1)
    return both[0] / both[1].astype(float)
