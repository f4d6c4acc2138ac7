"""Our figures beside the published ones, as Markdown."""

import numpy as np
import pandas as pd

LEGEND = (
    "A cell reads *ours ± Monte Carlo standard error (published)*. It is bold where the two lie "
    "over three standard errors of their difference apart, after rounding."
)


def beside(
    ours: float,
    error: float,
    published: float,
    digits: int = 3,
    their_error: float | None = None,
    rounding: float | None = None,
) -> str:
    """One cell. The published figure has `their_error`, by default as much as ours."""
    spread = np.hypot(error, error if their_error is None else their_error)
    text = f"{ours:.{digits}f} ± {error:.{digits}f} ({published:.{digits}f})"
    rounding = 0.5 * 10.0**-digits if rounding is None else rounding
    return text if abs(ours - published) <= 3 * spread + rounding else f"**{text}**"


def rate(
    hits: np.ndarray, published: float, their_count: int | None = None, digits: int = 3
) -> str:
    """A cell for the share of `hits`; the published share came from `their_count` trials."""
    share = float(np.mean(hits))
    pooled = max(share * (1 - share), published * (1 - published))
    errors = (np.sqrt(pooled / count) for count in (len(hits), their_count or len(hits)))
    return beside(share, next(errors), published, digits, next(errors))


def markdown(frame: pd.DataFrame) -> str:
    """A pipe table. Named index levels become its first columns."""
    frame = frame.reset_index(drop=frame.index.names == [None])
    rows = [list(frame.columns), ["---"] * frame.shape[1], *frame.to_numpy(object).tolist()]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)
