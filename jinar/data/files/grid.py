"""Every row of a text or a sheet, before its header and its notes are found."""

import array
import collections
import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jinar.data.files.source import check_cells
from jinar.data.tables import cells
from jinar.data.tables.table import kinds_of, objects


class Grid(NamedTuple):
    """Cell (r, c) is `distinct[codes[r, c]]`. Rows are padded with code 0, the empty cell."""

    codes: np.ndarray
    distinct: np.ndarray
    kinds: np.ndarray
    lines: np.ndarray
    widths: np.ndarray  # the number of fields in each row

    @classmethod
    def of(cls, name: str, rows: Iterable[tuple[int, list]]) -> "Grid":
        numbered: dict[Any, int] = collections.defaultdict(itertools.count(1).__next__, {"": 0})
        flat, lines, sizes = array.array("i"), array.array("i"), array.array("i")
        rows = iter(rows)
        while block := list(itertools.islice(rows, 256)):
            numbers, fields = zip(*block, strict=True)
            flat.extend(map(numbered.__getitem__, itertools.chain.from_iterable(fields)))
            lines.extend(numbers)
            sizes.extend(map(len, fields))
        merged, distinct = pd.factorize(objects(map(cells.tidy, numbered)), use_na_sentinel=False)
        widths = np.asarray(sizes)
        width = int(widths.max(initial=0))
        check_cells(name, len(widths) * width)
        codes = np.zeros((len(widths), width), np.int32)
        codes[np.arange(width) < widths[:, None]] = merged.astype(np.int32)[np.asarray(flat)]
        return cls(codes, distinct, kinds_of(distinct), np.asarray(lines), widths)
