"""A series' level, and the factors that its calendar puts on that."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jinar.plots import axes

_TITLES = {
    "day": "Time of day",
    "week": "Weekday",
    "month": "Day of the month",
    "year": "Time of year",
}
_TICKS, _HOLIDAYS = 7, 12


def level_and_effects(
    y: pd.Series, level: pd.Series, effects: Mapping[str | int, pd.Series], figure: Figure | None
) -> Figure:
    below = axes.grid(len(effects), 2) if effects else []
    rows = [["level"] * len(below[0] if below else "."), *below]
    figure, ax = axes.panels(figure, rows, (9, 0.6 + 2.6 * len(rows)))
    axes.counts(ax["level"], y, "counts")
    ax["level"].lines[0].set_color(axes.BARS)
    ax["level"].plot(axes.times(ax["level"], level.index), level, color=axes.MODEL, label="level")
    axes.legend_above(ax["level"])
    for number, (effect, factors) in enumerate(effects.items()):
        if effect == "holidays":
            _holidays(ax[str(number)], factors)
        else:
            _cycle(ax[str(number)], factors, _TITLES.get(str(effect), f"Cycle of {effect} steps"))
    return figure


def _cycle(ax: Axes, factors: pd.Series, title: str) -> None:
    ax.axhline(1, color=axes.GUIDE, lw=0.7)
    ax.plot(factors.to_numpy(), color=axes.MODEL, lw=1.2, marker="." * (len(factors) < 60))
    places = np.arange(0, len(factors), -(-len(factors) // _TICKS))
    labels = factors.index[places].str.replace(r"([A-Z][a-z]{2})[a-z]+", r"\1", regex=True)
    ax.set_xticks(places, labels.str.replace(r" 00:00$|^day ", "", regex=True), fontsize="small")
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("×{x:g}"))
    ax.set_title(title)


def _holidays(ax: Axes, factors: pd.Series) -> None:
    """Those with the largest effects, in the order of the year."""
    factors = factors.iloc[np.sort(np.argsort(-np.abs(np.log(factors.to_numpy())))[:_HOLIDAYS])]
    places, names = -np.arange(len(factors)), [axes.literal(name, 22) for name in factors.index]
    ax.barh(places, factors - 1, left=1, color=axes.MODEL)
    ax.axvline(1, color=axes.GUIDE, lw=0.7)
    ax.set_yticks(places, names, fontsize="small")
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("×{x:g}"))
    ax.set_title("Holidays")
