"""The results of fitting, as arrays with a row for each series."""

import dataclasses

import numpy as np

from jinar.data.panel import as_slice
from jinar.fitting.task import Status

STATUS_NAMES = np.array([status.name.lower() for status in Status], dtype=object)


@dataclasses.dataclass(eq=False)
class Estimates:
    """The fits of a panel. `params` and `boundary` are (series, d); `covariance` may be NaN."""

    params: np.ndarray
    covariance: np.ndarray
    boundary: np.ndarray
    left_out: np.ndarray  # the coefficients of covariates that never vary, held at 0
    llf: np.ndarray
    nobs: np.ndarray
    free: np.ndarray  # the number of estimated parameters
    iterations: np.ndarray
    status: np.ndarray
    reason: np.ndarray
    penalty: np.ndarray
    trace: np.ndarray  # EM's log likelihoods for a single fit, else None

    @classmethod
    def invalid(cls, series: int, size: int) -> "Estimates":
        """Rows to be filled in."""
        return cls(
            params=np.full((series, size), np.nan),
            covariance=np.full((series, size, size), np.nan),
            boundary=np.zeros((series, size), bool),
            left_out=np.zeros((series, size), bool),
            llf=np.full(series, np.nan),
            nobs=np.zeros(series, np.int64),
            free=np.zeros(series, np.int64),
            iterations=np.zeros(series, np.int64),
            status=np.full(series, Status.INVALID, np.int8),
            reason=np.full(series, "", object),
            penalty=np.zeros(series),
            trace=np.full(series, None, object),
        )

    def __len__(self) -> int:
        return len(self.llf)

    def take(self, chosen: np.ndarray) -> "Estimates":
        return Estimates(**{name: rows[chosen] for name, rows in vars(self).items()})

    def put(self, chosen: np.ndarray, part: "Estimates") -> None:
        chosen = as_slice(chosen)
        for name, rows in vars(self).items():
            rows[chosen] = getattr(part, name)

    def refuse(self, chosen: np.ndarray, reason: str) -> None:
        self.put(chosen, Estimates.invalid(1, self.params.shape[1]))
        self.reason[chosen] = reason

    @property
    def aic(self) -> np.ndarray:
        return 2 * self.free - 2 * self.llf

    @property
    def bic(self) -> np.ndarray:
        return np.log(np.maximum(self.nobs, 1)) * self.free - 2 * self.llf

    @property
    def standard_errors(self) -> np.ndarray:
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))
