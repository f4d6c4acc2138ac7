"""Long memory at a glance: slowly falling autocorrelations, and a pole in the periodogram."""

import numpy as np
from matplotlib.figure import Figure

from jinar.plots import axes

_MOST_POINTS = 4000  # drawn above the bandwidth, evenly in log frequency


def memory(
    acf: np.ndarray,
    n: int,
    periodogram: tuple[np.ndarray, np.ndarray],
    bandwidth: int,
    d: float,
    error: float,
    figure: Figure | None,
) -> Figure:
    figure, ax = axes.panels(figure, [["acf", "periodogram"]], (9, 3.6))
    axes.correlations(ax["acf"], acf[1:], n, "Autocorrelation")
    ax["acf"].collections[-1].set_linewidth(float(np.clip(120 / len(acf), 0.4, 1.6)))

    w, power = periodogram
    shown = np.arange(len(w))
    if len(w) > _MOST_POINTS:
        shown = np.unique(np.geomspace(1, len(w), _MOST_POINTS).astype(int)) - 1
    shown = shown[power[shown] > 1e-24 * power.max()]
    for points, colour in (
        (shown[shown >= bandwidth], axes.BARS),
        (shown[shown < bandwidth], axes.DATA),
    ):
        ax["periodogram"].loglog(w[points], power[points], ".", ms=3.5, color=colour)
    line = w[:bandwidth] ** (-2 * d)
    label = f"d = {d:.2f}" + ("" if np.isnan(error) else f" (standard error {error:.2f})")
    ax["periodogram"].loglog(
        w[:bandwidth], line * np.mean(power[:bandwidth] / line), color=axes.MODEL, lw=2, label=label
    )
    ax["periodogram"].set(xlabel="frequency (radians a step)", title="Periodogram")
    ax["periodogram"].legend(frameon=False, loc="lower left")
    return figure
