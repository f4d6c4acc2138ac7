"""The report on the forecasts of `fit_auto`."""

import pandas as pd

from jinar.inference.auto import summary
from jinar.inference.auto.result import AutoFit
from jinar.interface.report import panel, series
from jinar.interface.report.page import Page
from jinar.interface.report.study import Study


def page_of(study: Study, source: str, settings: series.ReportOptions) -> Page:
    auto = study.result
    assert isinstance(auto, AutoFit)
    page = Page(source, summary.heading(auto._panel))
    if not study.is_panel:
        with page.section("The series") as section:
            series.describe(section, study.y)
    with page.section("The model") as section:
        verdict, *notes = summary.sentences(auto._recipe, auto._panel)
        section.say("The forecast is a weighted pool of these candidates.", verdict, *notes)
        table = pd.concat([auto.weights, auto.scores], axis=1, join="inner")
        table["meaning"] = [summary.meaning(auto._recipe, name) for name in table.index]
        section.tabulate(table.rename_axis("candidate").reset_index())
        page.findings.append(verdict)
    with page.section("Forecast") as section:
        forecast = panel.forecast if study.is_panel else series.forecast
        page.findings.append(forecast(section, study, auto, settings))
    return page
