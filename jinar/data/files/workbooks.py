"""A workbook's sheet of data as a `Table`."""

import io
import re
import zipfile
import zlib

import numpy as np

from jinar import exceptions
from jinar.data.files import body, source
from jinar.data.files.grid import Grid
from jinar.data.tables.cells import Kind
from jinar.data.tables.options import Options, flag, listing, quoted
from jinar.data.tables.table import MOST_CELLS, Table

# The bytes of a sheet up to which its cells are looked at, and not its stated size.
_SEARCHED = 2**21


def table_of(name: str, content: bytes, options: Options) -> Table:
    import python_calamine as calamine

    try:
        if content.startswith(b"PK"):
            _check_unpacked(name, zipfile.ZipFile(io.BytesIO(content)), options.sheet)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.visible == calamine.SheetVisibleEnum.Visible
            and sheet.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        if options.sheet is not None:
            sheets = [_sheet_named(book.sheet_names, options.sheet)]
        grids = {}
        for sheet in sheets:
            cells = book.get_sheet_by_name(sheet, load_merged_cells=False)
            rows = cells.to_python(skip_empty_area=False, preserve_errors=True)
            # An error such as #DIV/0! is text, as it is in a CSV file.
            shown = ([c.value if type(c) is calamine.CellError else c for c in row] for row in rows)
            grids[sheet] = Grid.of(name, enumerate(shown, 1))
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


def _check_unpacked(name: str, book: zipfile.ZipFile, wanted: str | int | None) -> None:
    """Refuse a workbook too large to read; a sheet is a rectangle out to its farthest cell."""
    source.check_size(name, sum(part.file_size for part in book.filelist), 4 * source.LARGEST_FILE)
    parts = book.namelist()
    if not any(part.startswith("xl/") or part == "content.xml" for part in parts):
        raise ValueError(
            f"{name} is a ZIP archive of {listing(parts)}, and no workbook; unpack it first"
        )
    sheets = [part for part in parts if re.fullmatch(r"xl/worksheets/[^/]+\.xml", part)]
    for part in sheets:
        with book.open(part) as sheet:
            text = sheet.read(_SEARCHED).decode("latin-1")
        if len(text) < _SEARCHED:
            filled = re.findall(r'<c [^>]*?r="([A-Z]+)(\d+)"[^>]*(?<!/)><(?!/c>)', text)
            most = 10**6 + 100 * len(filled) if wanted is None or len(sheets) == 1 else MOST_CELLS
        else:
            filled, most = (
                re.findall(r'<dimension ref="\w+:([A-Z]+)(\d+)"', text[:4096]),
                MOST_CELLS,
            )
        if not filled:
            continue
        widths = {letters: _column_number(letters) for letters in dict(filled)}
        if max(widths.values()) * int(filled[-1][1]) > most:
            far = "".join(max(filled, key=lambda cell: widths[cell[0]] * int(cell[1])))
            raise ValueError(
                f"a sheet of {name} reaches the cell {far}, too far to be read; delete any stray cells"
            )


def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**k for k, letter in enumerate(letters[::-1]))


def _sheet_named(sheets: list[str], wanted: str | int) -> str:
    for sheet in sheets:
        if sheet.strip().lower() == str(wanted).strip().lower():
            return sheet
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    raise ValueError(f"there is no sheet {quoted(wanted)}; the sheets are {listing(sheets)}")
