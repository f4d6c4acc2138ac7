"""The report on a panel."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jinar.data.panel import ranges
from jinar.forecasting.forecast import Forecasts
from jinar.interface.report import attention, auto, checks, recent, trust, wording
from jinar.interface.report.case import Case
from jinar.interface.report.page import Page, Section
from jinar.plots import axes
from jinar.plots.fan import fan_chart

_LISTED, _FOLDED, _DRAWN, _BUSIEST = 5, 2000, 6, 15


def page_of(case: Case, source: str) -> Page:
    panel, label = case.panel, case.periods.named
    first = panel.labels_at(case.running, 0 * case.running).min()
    span = f"{label(first)} to {label(case.ends.iloc[-1])}"
    page = Page(source, f"{len(panel):,} series: {np.sum(panel.values >= 0):,} counts, from {span}")
    with page.section("Forecast", "There is no forecast") as section:
        page.findings.append(_forecast(section, case))
    with page.section("Backtest") as section:
        page.conclude(*trust.judge(section, case))
    flags = attention.needing_attention(case)
    with page.section("Series that need attention") as section:
        page.findings.append(_attention(section, case, flags, bool(page.warning)))
    with page.section("The model") as section:
        page.findings.append(
            _comparison(section, case) if case.model else auto.write(section, case)
        )
    if case.model:
        with page.section("Estimates") as section:
            _estimates(section, case)
    page.findings.append(checks.advice(case, flags.option, bool(page.warning and page.tested)))
    with page.section("The series") as section:
        _overview(section, case)
    return page


def _forecast(section: Section, case: Case) -> str:
    forecasts, periods, h = case.forecast, case.periods, case.h
    expected, last = forecasts._tables.mean.sum(axis=1), recent.last_sums(case.panel, h)
    if not len(rows := case.running[np.isfinite(expected[case.running])]):
        raise ValueError("no series has a forecast")
    which = "series" if len(rows) == len(case.panel) else "running series with a forecast"
    finding = f"Together the {len(rows):,} {which} expect {recent.contrast(case, expected[rows].sum(), rows)}."
    busiest = rows[np.argsort(-np.maximum(expected, last)[rows], kind="stable")[:_BUSIEST]]
    percent = wording.percent(case.options.level)
    section.say(
        finding,
        "Here are the largest, by their recent counts or their forecast." * (len(rows) > _DRAWN),
        f"The line is the expected count, and the band its {percent} interval.",
    )
    _draw(section, case, dict.fromkeys(busiest[:_DRAWN].tolist(), ""))
    totals = Forecasts(forecasts._source.take(busiest), total=True).to_frame(case.options.level)
    totals = totals[h - 1 :: h]
    columns = {
        "series": list(map(str, case.panel.ids[busiest])),
        f"last {periods.span(h)}": [f"{own:,}" for own in last[busiest]],
        f"next {periods.span(h)}": list(map(wording.amount, expected[busiest])),
        f"{percent} interval": list(map(wording.between, totals["lower"], totals["upper"])),
    }
    section.tabulate(pd.DataFrame(columns))
    section.say(f"The command jinar forecast gives every series and {periods.name}.")
    return finding


def _attention(section: Section, case: Case, flags: attention.Attention, doubted: bool) -> str:
    table, latest = flags.table, case.periods.count(attention.LATEST)
    section.say(
        f"{'A series would be' if table.empty else 'A series is'} flagged if a count of its last {latest} is a",
        "surprise, if its forecast is far from its recent counts, if the model's errors show a large",
        "fault, or if its data are amiss.",
        *flags.limits,
    )
    if table.empty:
        section.say("None is.")
        sure = not (doubted or flags.limits)
        return "No series needs attention." if sure else "No single series stands out."
    # Draw from each kind of issue in turn.
    table = table.assign(turn=table.groupby("issue").cumcount())
    drawn = table[table["issue"] != attention.NOT_FITTED].drop_duplicates("series")
    drawn = drawn.iloc[np.argsort(drawn.groupby("issue").cumcount().to_numpy(), kind="stable")]
    _draw(section, case, drawn[:_DRAWN].sort_index().set_index("series")["issue"].to_dict())
    shown = table.drop(columns="turn").assign(
        series=list(map(str, case.panel.ids[table["series"]]))
    )
    section.tabulate(shown[table["turn"] < _LISTED])
    if len(rest := shown[table["turn"] >= _LISTED]):
        cut = f", of which the first {_FOLDED:,} are listed" * (len(rest) > _FOLDED)
        section.tabulate(rest[:_FOLDED], folded=f"{len(rest):,} more{cut}")
    kinds = "; ".join(
        f"{issue}: {n:,}" for issue, n in table.groupby("issue", sort=False).size().items()
    )
    flagged = table["series"].nunique()
    return f"{flagged:,} series need{'s' * (flagged == 1)} attention ({kinds})."


def _draw(section: Section, case: Case, captions: Mapping[int, str]) -> None:
    """A small plot of each of these series' recent counts, with its forecast if it has one."""
    for row, caption in captions.items():
        name, level = case.panel.ids[row], case.options.level
        past = case.panel.to_series(row).tail(max(4 * case.h, 36) if not caption else 200)
        with section.plot(f"The recent counts of {name}, and its forecast", "tiles") as ax:
            if case.means is None or np.isnan(case.means[row, 0]):
                axes.counts(ax, past)
            else:
                own = Forecasts(case.forecast._source.take(np.array([row]))).to_frame(level)
                own = own.set_index("ds")
                fan_chart(past, own["mean"], {level: own[["lower", "upper"]]}, "", ax)
            ax.set(xlabel=None, ylabel=None)
            ax.set_title(axes.literal(name, 25) + f": {caption}" * bool(caption))


def _comparison(section: Section, case: Case) -> str:
    model, fitted = wording.title(case.fit._model, case.periods), len(case.ends)
    some = (
        f"{fitted:,} of the {len(case.panel):,} series have"
        if len(case.problems)
        else "Each series has"
    )
    finding = f"{some} {'their' if len(case.problems) else 'its'} own fit. The model is {model}."
    section.say(finding, wording.explanation(case.fit._model))
    if (ranking := case.study.ranking) is not None:
        section.say(
            f"Each law was fitted to {ranking['series'].iloc[0]:,} series, and the one with the lowest sum of",
            "AIC serves for all. The last column counts the series for which a law was the best.",
        )
        section.tabulate(wording.candidates(ranking), [True])
    return finding


def _estimates(section: Section, case: Case) -> None:
    params = case.fit.params
    quantiles = params.quantile([0.1, 0.5, 0.9], interpolation="nearest").T
    quantiles.columns = ["10%", "median", "90%"]
    notes = [wording.parameter(own, case.fit._model, case.periods) for own in params.columns]
    section.say("This is how the estimates vary from series to series.")
    section.tabulate(quantiles.assign(note=notes).rename_axis("parameter").reset_index())


def _overview(section: Section, case: Case) -> None:
    panel = case.panel.take(np.sort(case.ends.index.to_numpy()))
    seen, lengths = panel.values >= 0, panel.lengths
    shortest = f"from {lengths.min():,} to " * bool(lengths.min() < lengths.max())
    zeros = np.mean(panel.values[seen] == 0)
    section.say(
        f"The series cover {shortest}{case.periods.count(lengths.max())}.",
        f"{zeros:.0%} of the counts are zero." * bool(zeros >= 0.005),
    )
    times = panel.labels_at(np.repeat(np.arange(len(panel)), lengths), ranges(0 * lengths, lengths))
    total = pd.Series(panel.values[seen], times[seen], np.int64).groupby(level=0).sum()
    with section.plot("The sum of all series over time") as ax:
        axes.counts(ax, total.rename("sum of all series"))
