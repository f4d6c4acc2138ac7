"""What forecasts are read from."""

from typing import Protocol

import numpy as np

from jinar.data.panel import Panel
from jinar.forecasting.joint import Persistence
from jinar.forecasting.tables import Tables


class SeriesSource(Protocol):
    """What a `Forecast` reads its probabilities and paths from."""

    @property
    def panel(self) -> Panel: ...

    def tables(self, total: bool) -> Tables:
        """The distribution of each coming count, or with `total` of their running sum."""

    def sample(self, series: int, paths: int, seed: np.random.SeedSequence) -> np.ndarray: ...


class PanelSource(SeriesSource, Protocol):
    """What `Forecasts` needs besides."""

    @property
    def horizon(self) -> int: ...

    @property
    def seed(self) -> np.random.SeedSequence: ...

    def take(self, rows: np.ndarray) -> "PanelSource": ...

    def problem(self, series: int) -> str | None:
        """Why a series has no forecast, if that is known without making one."""

    def residuals(self) -> np.ndarray:
        """Standardised ones, or NaN; shape (series, times), where the times count from the end."""

    def persistence(self, steps: Tables) -> Persistence:
        """How each series' coming counts depend on each other, given `tables(False)`."""
