"""The types of the arguments that many public functions share. Signatures show them by name."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from typing_extensions import TypeAliasType

from jinar.data.frames import Frame

# ArrayLike includes the Series of those libraries. A dict's keys are `Any` because a type checker
# takes a dict with keys of `str` for no mapping of `Hashable`.
_Dict = Mapping[Any, Any]
_Data = ArrayLike | Iterable[float | None] | Frame | _Dict | Iterable[_Dict]
_Several = Iterable[_Data] | Iterable[tuple[Hashable, _Data]]  # the second is a groupby

Counts = TypeAliasType("Counts", _Data)
"""One series: a list, an array of shape (n,), a Series, or a frame with the columns `ds` and `y`.

A dict of columns or a list of records serves as a frame. None and NaN are missing values.
"""

ManyCounts = TypeAliasType("ManyCounts", _Data | _Several)
"""A panel: an array of shape (series, n), a wide or a long frame, a Series indexed by name and
time, or a list, dict or groupby of series.
"""

Covariates = TypeAliasType("Covariates", _Data | _Several | str | Iterable[str])
"""A row for each time, as an array, a Series or a frame; a list, dict or groupby with such a table
for each series; or the names of a long frame's columns. An exposure may also be one number, or a
number for each series by its name.
"""

Groups = TypeAliasType("Groups", _Dict | pd.Series | Callable[[Any], Hashable])
"""The group of each series, by the series' name."""

NamedDates = TypeAliasType("NamedDates", str | Frame | pd.Series | _Dict | Iterable[Any])
"""A country of the `holidays` package, such as "US", or a subdivision, such as "DE-BY"; an object
of that package; a frame with a column of dates and one of names; a Series or a dict of names by
date; or only dates.
"""

Seed = TypeAliasType("Seed", int | np.integer | jax.Array | np.ndarray | np.random.SeedSequence)
"""A whole number from 0 up, a JAX key or its raw data, or a NumPy `SeedSequence`."""
