"""Text, workbooks and Parquet as a `Table`. The content tells which it is, not the name."""

import dataclasses
import re
from typing import Any

import pandas as pd

from jinar.data.files import body, delimited, source, workbooks
from jinar.data.files.grid import Grid
from jinar.data.tables import of_frame
from jinar.data.tables.options import Options, quoted
from jinar.data.tables.table import Table

_OTHER_KINDS = {
    r"<(!doctype|html|head|body|table|meta|div|style)\b": "an HTML page",
    r"<\?xml\b": "XML",
    r'(\[\s*)?\{\s*"|\[\s*\[': "JSON",
    r"([#%].*\n\s*)*@(relation|attribute)\b": "a .tsf or .arff file",
}


def read_table(file: Any, options: Options) -> Table:
    name, content = source.content_of(file)
    if isinstance(content, bytes) and content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return workbooks.table_of(name, content, options)
    if options.sheet is not None:
        raise ValueError(f"{name} is not a workbook, so it has no sheet {quoted(options.sheet)}")
    if isinstance(content, bytes) and content.startswith(b"PAR1") and b"\0" in content[:4096]:
        return _parquet(name, content)
    text = content if isinstance(content, str) else source.decoded(name, content, options.encoding)
    for pattern, kind in _OTHER_KINDS.items():
        if re.match(pattern, text[:4096].lstrip("\ufeff \t\r\n"), re.IGNORECASE):
            raise ValueError(f"{name} is {kind}, which is not read; save its table as CSV")
    rows, separator = delimited.rows_of(name, text, options.separator)
    return body.table_of(name, Grid.of(name, rows), separator, options)


def _parquet(name: str, content: bytes) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        source.check_cells(name, file.metadata.num_rows * file.metadata.num_columns)
        nested = [field.name for field in file.schema_arrow if pa.types.is_nested(field.type)]
        frame = file.read().to_pandas().drop(columns=nested)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"{name} is a damaged Parquet file: {error}") from None
    if frame.empty:
        raise ValueError(f"{name} has no rows of numbers")
    table = of_frame.table_of(frame, name)
    return dataclasses.replace(table, lines=pd.RangeIndex(1, len(frame) + 1), unit="row")
