"""All that differs between ArviZ 0.23, which wants `InferenceData`, and 1.x, a `DataTree`."""

import importlib.metadata
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray

import jinar

Group = tuple[Mapping[str, tuple[tuple[str, ...], np.ndarray]], Mapping[str, Any]]
"""Variables as (dimensions, values), and coordinates."""

SAMPLE = "chain", "draw"


def assembled(groups: Mapping[str, Group], attributes: Mapping[str, str]) -> Any:
    attributes = {
        "inference_library": "jinar",
        "inference_library_version": jinar.__version__,
        **attributes,
    }
    datasets = {name: _dataset(*group, attributes) for name, group in groups.items() if group[0]}
    if not importlib.metadata.version("arviz").startswith("0."):
        return xarray.DataTree.from_dict({"/": xarray.Dataset(attrs=attributes), **datasets})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # a daily notice about its next version
        import arviz
    return arviz.InferenceData(attrs=attributes, **datasets)


def _storable(labels: pd.Index) -> np.ndarray:
    """Labels of a kind that NetCDF holds: numbers, text, or times, which if zoned become UTC."""
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        return (labels if labels.tz is None else labels.tz_convert(None)).as_unit("us").to_numpy()
    values = labels.to_flat_index().to_numpy()
    return values if values.dtype.kind in "iuf" else np.array([str(label) for label in values])


def _dataset(variables: Any, coordinates: Any, attributes: Mapping[str, str]) -> xarray.Dataset:
    def legal(name: str) -> str:
        """A covariate may be named "time" or "mm/day"."""
        return name.replace("/", "_") + "_" * (name in (*SAMPLE, "time", "series"))

    dataset = xarray.Dataset({legal(name): v for name, v in variables.items()}, attrs=attributes)
    counted = {
        name: np.arange(dataset.sizes[name])
        for name in (*SAMPLE, "observation")
        if name in dataset.dims
    }
    axis = "observation" if "observation" in dataset.dims else None
    labelled = {name: (axis or name, _storable(labels)) for name, labels in coordinates.items()}
    return dataset.assign_coords(counted | labelled)
