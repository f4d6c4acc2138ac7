"""The chunks of a long Parquet file, read as any table is."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from jinar.data.arguments import one_of
from jinar.data.source import InputRows, Source
from jinar.data.storage.long_parquet import Chunk, LongParquet
from jinar.data.tables import of_frame, pipeline
from jinar.data.tables.options import STREAMED, Options
from jinar.data.tables.table import Column, Table
from jinar.data.tables.time_columns import find_times


@dataclasses.dataclass(frozen=True)
class ChunkReader:
    """`end` is the last time in the file, if a log is to be filled with zeros up to that."""

    name: str
    id_column: str
    options: Options
    end: pd.Index | None

    @classmethod
    def of(
        cls,
        file: LongParquet,
        name: str,
        id_column: str,
        column: str,
        date_column: str | None,
        covariates: list[str],
        read: Mapping[str, Any],
    ) -> "ChunkReader":
        for key in read:
            one_of("argument in read", key, STREAMED)
        options = Options.of(
            column=column, id_column=id_column, date_column=date_column or False, **read
        )
        if covariates and options.summed:
            raise ValueError("a stream does not add up rows that have covariates; sum them first")
        if not (options.absent_is_zero and date_column):
            return cls(name, id_column, options, None)
        distinct = pd.concat(file.distinct(date_column, id_column)).drop_duplicates()
        table = of_frame.table_of(pd.DataFrame({date_column: distinct.array, column: 0}), name)
        when = find_times(table, table.columns, options)
        return cls(name, id_column, options, when and when.ranked[1][-1:])

    def source(self, chunk: Chunk, strict: bool) -> tuple[pa.Array, Source]:
        """The series, and their names in the file's type. If `strict`, some must be readable."""
        frame = chunk.table.to_pandas(date_as_object=False, ignore_metadata=True, split_blocks=True)
        series = np.repeat(np.arange(len(chunk.ids), dtype=np.int32), chunk.lengths)
        names = Column(self.id_column, chunk.ids.to_numpy(zero_copy_only=False), series)
        lines = pd.RangeIndex(chunk.stop - len(frame) + 1, chunk.stop + 1)
        table = Table(
            self.name, [names, *of_frame.table_of(frame).columns], frame.columns, lines, "row"
        )

        reading = pipeline.read_table(table, self.options, end=self.end)
        panel = reading.panel(strict)
        if len(reading.table) < len(frame):  # totals were left out
            frame = frame.iloc[reading.table.lines - lines.start]
        ids = (
            chunk.ids
            if len(panel) == len(chunk.ids)
            else pa.array(panel.ids.tolist(), chunk.ids.type)
        )
        rows = InputRows(len(frame), reading.line.row_of_slots())
        return ids, Source(panel, reading.slots, rows, frame)
