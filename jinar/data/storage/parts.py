"""The output folder of a streamed panel: numbered Parquet files, each complete or absent."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from jinar.data.storage.atomic import replacing

_JOB = "_job.json"  # readers of Parquet folders pass over names that start with _ or a point
_STOP = b"jinar.next_row"


class Parts:
    """`next_row` is the first row of the source whose series has no result yet."""

    def __init__(self, folder: str | os.PathLike[str], job: dict[str, Any]) -> None:
        """`job` describes the data and the model; a folder serves one job only."""
        self.folder, self.count, self.next_row = Path(folder).expanduser(), 0, 0
        job = json.loads(json.dumps({"version": 1} | job))
        self.folder.mkdir(parents=True, exist_ok=True)
        others = [p for p in self.folder.iterdir() if p.name != _JOB and p.name[0] != "."]
        if not others:
            with replacing(self.folder / _JOB) as file:
                file.write(json.dumps(job, indent=1).encode())
            return
        try:
            earlier = dict(json.loads((self.folder / _JOB).read_bytes()))
        except (FileNotFoundError, ValueError, TypeError):
            raise ValueError(f"{folder} holds other files; give a new or empty folder") from None
        if changed := [key for key in job if job[key] != earlier.get(key)]:
            raise ValueError(
                f"{folder} holds the results of a run with another {changed[0]}; "
                "give a new folder, or delete this one to start again"
            )

    def finished(self) -> Iterator[pa.Table]:
        """The names and statuses in the parts that an earlier run left; call it once, first."""
        while True:
            try:
                table = pq.read_table(self._path(self.count), columns=["unique_id", "status"])
                self.next_row = int(table.schema.metadata[_STOP])
            except (OSError, pa.ArrowException, KeyError, TypeError):
                break
            self.count += 1
            yield table
        # What follows a lost part is made again, perhaps in other chunks.
        kept = {self._path(number) for number in range(self.count)}
        for path in [
            *self.folder.glob("part-" + "[0-9]" * 8 + ".parquet"),
            *self.folder.glob(".*.partial"),
        ]:
            if path not in kept:
                path.unlink()

    def append(self, table: pa.Table, next_row: int) -> None:
        with replacing(self._path(self.count)) as file:
            pq.write_table(
                table.replace_schema_metadata({_STOP: str(next_row)}),
                file,
                use_dictionary=["status", "reason", "nobs"],
                compression={"unique_id": "snappy"},  # estimates do not compress
                write_statistics=["unique_id"],
            )
        self.count, self.next_row = self.count + 1, next_row

    def _path(self, number: int) -> Path:
        return self.folder / f"part-{number:08d}.parquet"
