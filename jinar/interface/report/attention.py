"""Which series of a panel need a look, and why."""

import contextlib

import numpy as np
import pandas as pd

from jinar.data.panel import Panel
from jinar.forecasting.backtest import backtest
from jinar.inference import summary
from jinar.inference.fits import Fits
from jinar.interface.report.cells import time_label
from jinar.interface.report.study import Study

SURPRISE_LEVEL = 0.999


def needing_attention(study: Study, fits: Fits, seed: int) -> pd.DataFrame:
    """The columns `unique_id`, `issue` and `detail`; a series comes once, with its worst issue."""
    panel, status, reason = fits._panel, fits.status, fits.reason
    share = pd.Series(panel.missing / np.maximum(panel.lengths, 1), panel.ids)
    issues = {
        "could not be fitted": reason[status == "invalid"],
        "did not converge": reason[status == "max_iterations"],
        "surprising last count": _surprises(study, fits, seed),
        "not stationary": reason[
            reason.str.startswith((summary.NOT_STATIONARY, summary.EXPLOSIVE))
        ],
        "never changes": reason[status == "degenerate"],
        "many gaps": share[share > 0.2].map("{:.0%} of its values are missing".format),
        "stops early": stopped(panel),
    }
    rows = [(name, issue, text) for issue, own in issues.items() for name, text in own.items()]
    table = pd.DataFrame(rows, columns=["unique_id", "issue", "detail"], dtype=object)
    return table.drop_duplicates("unique_id", ignore_index=True)


def _surprises(study: Study, fits: Fits, seed: int) -> pd.Series:
    """Last counts that a fit to the counts before them all but ruled out, the worst first."""
    with contextlib.suppress(ValueError):  # no series is long enough
        frame = backtest(
            study.data,
            **study.choice,
            method=study.method,
            fixed=study.fixed,
            origins=1,
            level=SURPRISE_LEVEL,
            seed=seed,
            executor=study.executor,
            progress=study.progress,
        ).to_frame()
        frame = frame[frame["model"] == fits._model.name]
        beyond = np.maximum(frame["y"] - frame["upper"], frame["lower"] - frame["y"])
        frame = frame.assign(beyond=beyond)[beyond > 0].sort_values(
            "beyond", ascending=False, kind="stable"
        )
        details = [
            f"{row.y:,} at {time_label(row.ds)}, where {row.lower:,}"
            + f" to {row.upper:,}" * bool(row.upper > row.lower)
            + " was expected"
            for row in frame.itertuples()
        ]
        return pd.Series(details, frame["unique_id"], object)
    return pd.Series(dtype=object)


def stopped(panel: Panel) -> pd.Series:
    """The series whose counts end before those of most do."""
    filled = np.flatnonzero(panel.lengths > 0)
    ends = pd.Series(panel.labels_at(filled, panel.lengths[filled] - 1), panel.ids[filled])
    usual = ends.sort_values().iloc[len(ends) // 2]
    early = ends[ends < usual]
    details = [
        f"its last count is at {time_label(end)}, and most go on to {time_label(usual)}"
        for end in early
    ]
    return pd.Series(details, early.index, object)
