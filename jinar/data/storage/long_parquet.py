"""A long Parquet panel, read a chunk of whole series at a time."""

import dataclasses
import hashlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

_BATCH_ROWS = 2**17


class Chunk(NamedTuple):
    """Whole series: `lengths[s]` rows of `table` for each of `ids`, ending before row `stop`."""

    ids: pa.Array
    lengths: np.ndarray
    table: pa.Table
    stop: int


@dataclasses.dataclass(frozen=True)
class LongParquet:
    files: list[Path]
    rows: int
    columns: list[str]
    fingerprint: str

    @classmethod
    def at(cls, source: str | os.PathLike[str]) -> "LongParquet":
        """One file, or those of a folder in the order of their names."""
        path = Path(source).expanduser()
        files = [path]
        if path.is_dir():
            # As for other readers of Parquet, what starts with _ or a point is no part of the data.
            shown = (f for f in path.rglob("*.parquet") if f.is_file())
            files = [
                f for f in shown if all(own[0] not in "._" for own in f.relative_to(path).parts)
            ]
            files.sort(key=lambda f: [part.zfill(20) for part in re.split(r"(\d+)", str(f))])
        if not files:
            raise ValueError(f"there is no .parquet file in {source}")
        digest, rows, schemas = hashlib.sha256(), 0, []
        for file in files:
            status = file.stat()
            try:
                with pq.ParquetFile(file) as opened:
                    rows += opened.metadata.num_rows
                    schemas.append(opened.schema_arrow)
            except (pa.ArrowException, OSError) as error:
                raise ValueError(f"{file} is not a Parquet file, or is damaged: {error}") from None
            if schemas[-1].names != schemas[0].names:
                raise ValueError(f"{file} does not have the columns of {files[0]}")
            digest.update(f"{file.name!r} {status.st_size} {status.st_mtime_ns}\n".encode())
        if rows == 0:
            raise ValueError(f"there are no series in {source}")
        return cls(files, rows, schemas[0].names, digest.hexdigest())

    def chunks(self, id_column: str, columns: list[str], first: int, size: int) -> Iterator[Chunk]:
        """From row `first` on, in chunks of about `size` rows; a longer series is not cut."""
        held: list[tuple[pa.Array, np.ndarray, pa.Table]] = []
        stop = first
        for batch in self._batches(id_column, columns, first, min(size, _BATCH_ROWS)):
            held.append((*_runs(batch[id_column], stop), pa.table(batch.select(columns))))
            stop += len(batch)
            if stop - first >= size and len((whole := _joined(held, stop)).ids) > 1:
                first = stop - int(whole.lengths[-1])  # the last series may go on
                cut = len(whole.table) - int(whole.lengths[-1])
                held = [(whole.ids[-1:], whole.lengths[-1:], whole.table[cut:])]
                yield Chunk(whole.ids[:-1], whole.lengths[:-1], whole.table[:cut], first)
        if held:
            yield _joined(held, stop)

    def distinct(self, column: str, id_column: str) -> Iterator[pd.Series]:
        """The values of a column, each once in a batch."""
        for batch in self._batches(id_column, [column], 0, _BATCH_ROWS):
            yield batch[column].unique().to_pandas(date_as_object=False)

    def _batches(
        self, id_column: str, columns: list[str], skip: int, size: int
    ) -> Iterator[pa.RecordBatch]:
        for path in self.files:
            # Without read-ahead, memory does not grow with the size of a row group.
            options = {"read_dictionary": [id_column], "buffer_size": 2**20, "pre_buffer": False}
            try:
                with pq.ParquetFile(path, **options) as file:
                    for group in range(file.num_row_groups):
                        if skip >= (rows := file.metadata.row_group(group).num_rows):
                            skip -= rows
                            continue
                        wanted = [id_column, *columns]
                        for batch in file.iter_batches(size, [group], wanted, use_threads=False):
                            if skip < len(batch):
                                yield batch[skip:]
                            skip = max(0, skip - len(batch))
            except (pa.ArrowException, OSError) as error:
                raise ValueError(f"{path} is damaged: {error}") from None


def _runs(ids: pa.Array, first: int) -> tuple[pa.Array, np.ndarray]:
    """The name and the length of each run of equal names."""
    if ids.null_count:
        row = first + pc.index(ids.is_null(), True).as_py()
        raise ValueError(f"the series has no name in row {row + 1}")
    coded = pa.types.is_dictionary(ids.type)
    keys = (ids.indices if coded else ids).to_numpy(zero_copy_only=False)
    starts = np.append(0, 1 + np.flatnonzero(keys[1:] != keys[:-1]))
    names = ids.take(starts)
    return names.dictionary_decode() if coded else names, np.diff(starts, append=len(keys))


def _joined(parts: list[tuple[pa.Array, np.ndarray, pa.Table]], stop: int) -> Chunk:
    """A run that goes on from one batch into the next becomes one."""
    ids, lengths, tables = zip(*parts, strict=True)
    names = pa.concat_arrays([own.cast(ids[0].type) for own in ids])
    changes = pc.not_equal(names[1:], names[:-1]).to_numpy(zero_copy_only=False)
    starts = np.flatnonzero(np.append(True, changes))
    table = pa.concat_tables(tables, promote_options="permissive")
    return Chunk(names.take(starts), np.add.reduceat(np.concatenate(lengths), starts), table, stop)


class SeenIds:
    """Hashes of the series so far, eight bytes each, in sorted runs that double in length."""

    def __init__(self) -> None:
        self._runs: list[np.ndarray] = []

    def add(self, ids: pa.Array | pa.ChunkedArray) -> None:
        """Refuse a series that comes again: its first rows have been fitted without these."""
        hashes = pd.util.hash_array(ids.to_numpy(zero_copy_only=False), categorize=False)
        order = np.argsort(hashes)
        hashes = hashes[order]
        again = np.append(False, hashes[1:] == hashes[:-1])
        for run in self._runs:
            again |= run[np.searchsorted(run, hashes).clip(max=len(run) - 1)] == hashes
        if again.any():
            raise ValueError(
                f"the rows of the series {ids[int(order[again].min())].as_py()!r} are not together; "
                "sort the panel by series, and start again with an empty output folder"
            )
        while self._runs and len(self._runs[-1]) <= len(hashes):
            hashes = np.sort(np.concatenate([self._runs.pop(), hashes]), kind="stable")
        self._runs.append(hashes)
