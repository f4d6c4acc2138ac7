"""The columns of covariates: matched by name, and turned into numbers."""

import dataclasses
import decimal
import numbers
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from jinar.data.tables import cells

Levels = Mapping[str, tuple[str, ...]]
"""The levels of each categorical column. The first is the baseline, and has no dummy."""

MOST_LEVELS = 200


@dataclasses.dataclass
class Columns:
    """The columns of one argument, such as `exog`, over all the tables that it holds.

    The first table sets `names`, unless they are given, and later ones are matched to those.
    `fitted` has the levels that a fit found, and is None for the fit itself.
    """

    key: str
    names: tuple[str, ...] | None = None
    fitted: Levels | None = None

    def __post_init__(self) -> None:
        self._seen = {name: list(own) for name, own in (self.fitted or {}).items()}
        self._ordered: set[str] = set()
        self._numeric: set[str] = set()

    def __str__(self) -> str:
        listed = f" ({', '.join(map(repr, self.names or ()))})" * (self.key != "exposure")
        return self.key + listed

    def of_frame(self, frame: pd.DataFrame, named: bool = True) -> np.ndarray:
        """Shape (rows, columns). A categorical column has the numbers of its levels."""
        frame = self._chosen(frame, named)
        if not self._seen and all(kind.kind in "biuf" for kind in frame.dtypes):
            self._numeric.update(frame.columns)
            return frame.to_numpy(dtype=float, na_value=np.nan)
        return np.column_stack([self._column(name, own) for name, own in frame.items()])

    def of_array(self, array: np.ndarray) -> np.ndarray:
        """As `of_frame`, for an array of two dimensions."""
        if array.dtype.kind not in "biuf" or self._seen:
            return self.of_frame(pd.DataFrame(array), named=False)
        self._numeric.update(self.unnamed(array.shape[1]))
        return array.astype(float)

    def unnamed(self, width: int) -> tuple[str, ...]:
        """The names of so many columns that have none."""
        if self.key == "exposure" and width != 1:
            raise ValueError(f"exposure must be one column, but has {width}")
        self.names = self.names or _unnamed(width)
        if width != len(self.names):
            raise ValueError(
                f"{self.key} has {width} columns, but the model has {len(self.names)}: {', '.join(self.names)}"
            )
        return self.names

    def _chosen(self, frame: pd.DataFrame, named: bool) -> pd.DataFrame:
        """The columns that are wanted, in their order and under their names."""
        own, width = tuple(map(str, frame.columns)), frame.shape[1]
        if named and self.names is None:
            self.names = own
        if not named or self.names is None or (self.key == "exposure" and width == 1):
            return frame.set_axis(self.unnamed(width), axis=1)
        if absent := [name for name in self.names if name not in own]:
            if self.names != _unnamed(width):
                raise ValueError(
                    f"{self.key} lacks the column {absent[0]!r}; it has {', '.join(map(repr, own[:8]))}"
                )
            own = self.names
        if twice := [name for name in self.names if own.count(name) > 1]:
            raise ValueError(f"two covariates are named {twice[0]!r}")
        if self.fitted is None and (extra := [name for name in own if name not in self.names]):
            raise ValueError(f"only some tables of {self.key} have the column {extra[0]!r}")
        self.unnamed(len(self.names))
        frame = frame.set_axis(own, axis=1)
        return frame if own == self.names else frame[list(self.names)]

    def _column(self, name: str, column: pd.Series) -> np.ndarray:
        subject, declared = f"{self.key} column {name!r}", column.dtype == "category"
        try:
            rows, found = pd.factorize(column, sort=declared)
        except TypeError:
            raise ValueError(f"{subject} holds neither numbers nor categories") from None
        distinct = found.tolist()
        real = [isinstance(v, numbers.Real | decimal.Decimal | np.bool_) for v in distinct]
        settled = self.fitted is not None or name in self._numeric or self.key == "exposure"
        if name not in self._seen and (settled or not declared or set(distinct) <= {0, 1}):
            if all(real):
                self._numeric.add(name)
                return np.append(np.array(distinct, float), np.nan)[rows]
            texts = all(isinstance(v, str) for v in distinct)
            if settled or not texts or any(map(_is_written_number, distinct)):
                raise ValueError(
                    f"{subject} is not numeric: it holds {distinct[real.index(False)]!r}; "
                    "read it with jinar.read(covariates=), or convert it with pandas.to_numeric"
                    + ' or astype("category")'
                    * (not settled)
                )
        labels, seen = list(map(cells.label, distinct)), self._seen.setdefault(name, [])
        self._ordered |= {name} if declared else set()
        seen[:] = dict.fromkeys([*seen, *labels])
        if len(seen) > MOST_LEVELS and self.fitted is None:
            raise ValueError(f"{subject} has {len(seen):,} levels; the limit is {MOST_LEVELS}")
        return np.append(pd.Index(seen, object).get_indexer(labels), np.nan)[rows]

    def coded(self, values: np.ndarray) -> tuple[np.ndarray, Levels]:
        """The rows that are in use, with dummies for the categorical columns; and their levels."""
        if not self._seen:
            return values, {}
        parts, levels = [], {}
        for name, column in zip(self.names or (), values.T[:, :, None], strict=True):
            if (seen := self._seen.get(name)) is not None:
                used = [seen[int(k)] for k in np.unique(column[~np.isnan(column)])] or seen[:1]
                own = tuple(used if name in self._ordered else sorted(used))
                levels[name] = own = own if self.fitted is None else self.fitted[name]
                if new := [label for label in used if label not in own]:
                    raise ValueError(
                        f"{self.key} column {name!r} has the level {new[0]!r}, which the fit did "
                        f"not see; it knows {', '.join(map(repr, own[:8]))}"
                    )
                marked = column == [seen.index(label) for label in with_dummies(own)]
                column = np.where(np.isnan(column), np.nan, marked)
            parts.append(column)
        return np.hstack(parts), levels


def levels_of(key: str, name: str, parts: Iterable[pd.Series]) -> tuple[str, ...]:
    """The levels of a categorical column that comes in parts."""
    columns = Columns(key, (name,), None)
    columns._seen[name] = []
    used = [np.unique(columns.of_frame(part.to_frame(name))) for part in parts]
    return columns.coded(np.concatenate(used)[:, None])[1][name]


def with_dummies(levels: Sequence[str]) -> Sequence[str]:
    """The levels that get a dummy. A lone one does, and is then left out as any constant is."""
    return levels[1:] or levels


def _is_written_number(text: str) -> bool:
    """As 1.25, 1,25 and $1.25 are; a category such as <65 is none."""
    bare = cells.without_currency(cells.tidy(text))
    return cells.kind(bare) == cells.Kind.NUMBER and cells.bound(bare) is None


def _unnamed(width: int) -> tuple[str, ...]:
    return tuple(f"x{k + 1}" for k in range(width))
