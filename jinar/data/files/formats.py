"""Text, workbooks and Parquet as a `Table`. The content tells which it is, not the name."""

import io
import re
import zipfile
import zlib
from typing import Any

import numpy as np
import pandas as pd

from jinar import exceptions
from jinar.data.files import body, cells, delimited, source
from jinar.data.files.cells import Kind
from jinar.data.files.options import Options, flag, listing, quoted
from jinar.data.files.table import MOST_CELLS, Column, Grid, Table, check_cells, kinds_of, objects


def read_table(file: Any, options: Options) -> Table:
    name, content = source.content_of(file)
    if isinstance(content, bytes) and content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(name, content, options)
    if options.sheet is not None:
        raise ValueError(f"{name} is not a workbook, so it has no sheet {quoted(options.sheet)}")
    if isinstance(content, bytes) and content.startswith(b"PAR1") and b"\0" in content[:4096]:
        return _parquet(name, content)
    text = content if isinstance(content, str) else source.decoded(name, content, options.encoding)
    rows, separator = delimited.rows_of(name, text, options.separator)
    return body.table_of(name, Grid.of(name, rows), separator, options)


def _workbook(name: str, content: bytes, options: Options) -> Table:
    import python_calamine as calamine

    try:
        if content.startswith(b"PK"):
            _check_unpacked(name, zipfile.ZipFile(io.BytesIO(content)))
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.visible == calamine.SheetVisibleEnum.Visible
            and sheet.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        if options.sheet is not None:
            sheets = [_sheet_named(book.sheet_names, options.sheet)]
        grids = {
            sheet: Grid.of(
                name, enumerate(book.get_sheet_by_name(sheet).to_python(skip_empty_area=False), 1)
            )
            for sheet in sheets
        }
    except (
        calamine.CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        RuntimeError,
        EOFError,
    ) as error:
        raise ValueError(f"{name} is not a workbook, or is damaged or locked: {error}") from None
    # A sheet of notes has a number here and there; a sheet of data has rows of them.
    sizes = {
        sheet: int(np.sum((grid.kinds[grid.codes] == Kind.NUMBER).any(axis=1)))
        for sheet, grid in grids.items()
    }
    if not sizes:
        raise ValueError(f"{name} has no visible sheet; name one with {flag('sheet')}")
    chosen = max(sizes, key=sizes.__getitem__)
    if (
        len(filled := [sheet for sheet, size in sizes.items() if size >= min(sizes[chosen], 5)]) > 1
        and sizes[chosen]
    ):
        raise ValueError(
            f"the sheets {listing(filled)} of {name} all hold numbers; choose one with {flag('sheet')}"
        )
    if chosen != sheets[0] and sizes[sheets[0]]:
        exceptions.warn(f"the sheet {quoted(chosen)} was read; {flag('sheet')} chooses another")
    return body.table_of(name, grids[chosen], None, options)


def _check_unpacked(name: str, book: zipfile.ZipFile) -> None:
    """A sheet is read as a full rectangle, so one far cell could exhaust the memory."""
    source.check_size(name, sum(part.file_size for part in book.filelist), 4 * source.LARGEST_FILE)
    for part in book.namelist():
        if part.startswith("xl/worksheets/"):
            with book.open(part) as sheet:
                head = sheet.read(4096).decode("latin-1")
            if corner := re.search(r'<dimension ref="\w+:([A-Z]+)(\d+)"', head):
                width = sum((ord(c) - 64) * 26**k for k, c in enumerate(corner[1][::-1]))
                if width * int(corner[2]) > MOST_CELLS:
                    raise ValueError(
                        f"a sheet of {name} reaches the cell {corner[1]}{corner[2]}, past the limit "
                        f"of {MOST_CELLS:,} cells; delete any stray rows and columns"
                    )


def _sheet_named(sheets: list[str], wanted: str | int) -> str:
    for sheet in sheets:
        if sheet.strip().lower() == str(wanted).strip().lower():
            return sheet
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    raise ValueError(f"there is no sheet {quoted(wanted)}; the sheets are {listing(sheets)}")


def _parquet(name: str, content: bytes) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        check_cells(name, file.metadata.num_rows * file.metadata.num_columns)
        nested = [field.name for field in file.schema_arrow if pa.types.is_nested(field.type)]
        frame = file.read().to_pandas().drop(columns=nested)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"{name} is a damaged Parquet file: {error}") from None
    if frame.empty:
        raise ValueError(f"{name} has no rows of numbers")
    columns = [_typed(str(label), values) for label, values in frame.items()]
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None:
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        columns[:0] = [_typed(cells.label(level.name), level) for level in levels]
    return Table(name, columns, np.arange(1, len(frame) + 1))


def _typed(name: str, values: pd.Series | pd.Index) -> Column:
    codes, found = pd.factorize(values, use_na_sentinel=False)
    if isinstance(found, pd.PeriodIndex):
        found = found.to_timestamp()
    if isinstance(found.dtype, np.dtype) and found.dtype.kind in "biuf":
        distinct = found.to_numpy()
        kinds = np.where(found.isna(), Kind.BLANK, Kind.NUMBER).astype(np.int8)
    else:
        distinct = objects(None if pd.isna(cell) else cells.tidy(cell) for cell in found)
        kinds = kinds_of(distinct)
    return Column(cells.tidy(name), codes.astype(np.int32), distinct, kinds)
