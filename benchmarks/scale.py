"""A million series from Parquet."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import jinar
from benchmarks.measure import Row, duration, memory, seconds

SERIES, LENGTH, ROW_GROUP = 1_000_000, 100, 10_000


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _streaming(Path(folder))


def _write(y: np.ndarray, path: Path) -> None:
    """A long panel with names as text and with dates, as a warehouse exports it."""
    days = np.tile(np.datetime64("2024-01-01") + np.arange(LENGTH), ROW_GROUP)
    schema = pa.schema({"unique_id": pa.string(), "ds": pa.date32(), "y": pa.int64()})
    with pq.ParquetWriter(path, schema) as writer:
        for first in range(0, len(y), ROW_GROUP):
            names = pa.array([f"item{k:07d}" for k in range(first, first + ROW_GROUP)])
            ids = names.take(np.repeat(np.arange(ROW_GROUP), LENGTH))
            writer.write_table(
                pa.table([ids, days, y[first : first + ROW_GROUP].ravel()], schema=schema)
            )


def _streaming(folder: Path) -> Iterator[Row]:
    y, source = (
        jinar.simulate(jinar.INAR(0.3, jinar.Poisson(2.0)), LENGTH, SERIES, seed=0),
        folder / "panel",
    )
    _write(y, source)
    jinar.fit_many(y[:100_000], "poisson", progress=False)
    in_memory = seconds(lambda: jinar.fit_many(y, "poisson", progress=False), 2, warm=False)
    streamed = seconds(
        lambda: jinar.fit_parquet(source, tempfile.mkdtemp(dir=folder), "poisson", progress=False),
        2,
        warm=False,
    )
    work, rate = f"{SERIES:,} Poisson fits from Parquet, n = {LENGTH}", in_memory / streamed
    yield (
        work,
        duration(streamed),
        f"fit_many of an array: {duration(in_memory)}",
        f"{rate:.0%} of its rate",
        "at least 70%",
        "yes" if rate >= 0.7 else "NO",
    )
    yield memory(
        work,
        f"import jinar; jinar.fit_parquet({str(source)!r}, {str(folder / 'results')!r}, 'poisson')",
        2,
    )
