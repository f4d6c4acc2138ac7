"""Data from a file, and the model that is wanted for them. Every command starts from one."""

import dataclasses
import functools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jinar.exceptions import JinarWarning
from jinar.inference.auto.result import AutoFit, fit_auto
from jinar.inference.comparison import compare
from jinar.inference.fit import Fit, fit
from jinar.inference.fits import Fits, fit_many
from jinar.models import law_names

SAMPLED_SERIES = 300
MOST_FORECASTS = 20_000_000  # each is a whole distribution, and all are in memory


@dataclasses.dataclass(eq=False)
class Study:
    """`data` is as `jinar.read` gives it. Of several `candidates`, one is chosen by AIC.

    Attributes:
        candidates: Laws or processes, by the names that fits give them; by default the usual laws.
        covariates: Names of columns, by the argument of `fit` that takes them.
        coming: The covariates of the steps after the data.
        terms: `feedback`, `ma`, `thinning`, `season`, `harmonics` and `trend`.
        auto: Whether `fit_auto` chooses the model, and `holidays` those that it takes.
    """

    data: pd.Series | pd.DataFrame
    candidates: Mapping[str, Any] | None = None
    orders: Sequence[int | Sequence[int]] = (1,)
    covariates: Mapping[str, Sequence[str]] = dataclasses.field(default_factory=dict)
    coming: pd.DataFrame | None = None
    terms: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    method: str = "newton"
    fixed: Mapping[str, float] | None = None
    executor: Any = None
    progress: bool = False
    auto: bool = False
    holidays: Any = None

    @functools.cached_property
    def ids(self) -> pd.Index:
        if isinstance(self.data, pd.Series):
            return pd.Index([self.data.name])
        return pd.Index(self.data["unique_id"].unique()) if self.is_long else self.data.columns

    @property
    def is_long(self) -> bool:
        return isinstance(self.data, pd.DataFrame) and "unique_id" in self.data.columns

    @property
    def is_panel(self) -> bool:
        return len(self.ids) > 1

    @functools.cached_property
    def y(self) -> pd.Series:
        """The counts, if there is one series."""
        return self.data.set_index("ds")["y"].rename(self.ids[0]) if self.is_long else self.data

    @property
    def regressors(self) -> dict[str, Any]:
        return {**{key: list(names) for key, names in self.covariates.items()}, **self.terms}

    @property
    def tried(self) -> Mapping[str, Any]:
        usual = law_names.compared("exog_rho" in self.covariates, self.terms.get("thinning"))
        return self.candidates or dict(zip(usual, usual, strict=True))

    @functools.cached_property
    def ranking(self) -> pd.DataFrame | None:
        """The candidates, best first, in the columns `innovation`, `order`, `aic` and others."""
        if self.auto or len(self.tried) == len(self.orders) == 1:
            return None
        if self.fixed:
            raise ValueError(
                "--fixed needs one model: name its law with --innovation, and one order"
            )
        if self.is_panel:
            return self._panel_ranking()
        named = list(self.tried.values())
        table = compare(self.data, named, orders=self.orders, method=self.method, **self.regressors)
        return table[["llf", "aic", "bic", "parameters", "status"]].reset_index()

    @property
    def choice(self) -> dict[str, Any]:
        """The arguments that name the model."""
        if self.ranking is None:
            (only,) = self.tried.values()
            return {"innovation": only, "order": self.orders[0], **self.regressors}
        best = self.ranking.iloc[0]
        order = best["order"] if isinstance(best["order"], tuple) else int(best["order"])
        return {"innovation": self.tried[best["innovation"]], "order": order, **self.regressors}

    @functools.cached_property
    def result(self) -> Fit | Fits | AutoFit:
        if self.auto:
            one = self.is_long and not self.is_panel
            data = self.data.drop(columns="unique_id") if one else self.data
            given = self.regressors | {"holidays": self.holidays}
            return fit_auto(data, **given, executor=self.executor, progress=self.progress)
        options: dict[str, Any] = self.choice | {"method": self.method, "fixed": self.fixed}
        if not self.is_panel:
            return fit(self.data, **options)
        fits = fit_many(self.data, **options, executor=self.executor, progress=self.progress)
        _require_one(fits)
        return fits

    def _panel_ranking(self) -> pd.DataFrame:
        """By the sum of AIC over series from all along the panel that every law can fit."""
        if len(self.orders) > 1:
            raise ValueError("orders are compared for one series only; give a panel one --order")
        ids = self.ids[np.unique(np.linspace(0, len(self.ids) - 1, SAMPLED_SERIES).astype(int))]
        sample = self.data[self.data["unique_id"].isin(ids)] if self.is_long else self.data[ids]
        options: dict[str, Any] = {
            "order": self.orders[0],
            "method": self.method,
            **self.regressors,
        }
        # The chosen law gives its own notices, when all series are fitted.
        with warnings.catch_warnings(action="ignore", category=JinarWarning):
            results = {
                name: fit_many(sample, law, progress=False, **options)
                for name, law in self.tried.items()
            }
        _require_one(next(iter(results.values())))
        scores = pd.DataFrame({name: fits.aic for name, fits in results.items()})
        scores = scores.dropna(axis=1, how="all")
        scores = scores.loc[:, scores.count() >= scores.count().max() / 2].dropna()
        wins = scores.idxmin(axis=1).value_counts().reindex(scores.columns, fill_value=0)
        table = pd.DataFrame({"aic": scores.sum(), "best_for": wins, "series": len(scores)})
        table = table.rename_axis("innovation").reset_index()
        table.insert(1, "order", [self.orders[0]] * len(table))
        return table.sort_values("aic", kind="stable", ignore_index=True)


def _require_one(fits: Fits) -> None:
    if (fits.status == "invalid").all():
        raise ValueError(f"no series could be fitted; the first: {fits.reason.iloc[0]}")


def coming_covariates(
    covariates: Mapping[str, Sequence[str]],
    coming: pd.DataFrame | None,
    h: int | None,
    series: int = 1,
) -> tuple[int, dict[str, pd.DataFrame]]:
    """The horizon, and the arguments that give the forecast of `series` series its covariates."""
    if series * (h or 12) > MOST_FORECASTS:
        raise ValueError(
            f"{series:,} series times {h or 12:,} steps is past the limit of {MOST_FORECASTS:,} "
            "forecasts; shorten --horizon, or use jinar forecast --stream"
        )
    if not covariates:
        return h or 12, {}
    if coming is None or coming.empty:
        raise ValueError(
            "the forecast needs the coming values of the covariates: add rows that have them "
            "and no count, or give them in a file with --future"
        )
    keys = [name for name in ("unique_id", "ds") if name in coming.columns]
    steps = int(coming.groupby("unique_id").size().min()) if keys else len(coming)
    if not keys and isinstance(coming.index, pd.RangeIndex):
        coming = coming[: h or steps]
    return h or steps, {key: coming[[*keys, *names]] for key, names in covariates.items()}
