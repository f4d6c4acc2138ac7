"""Text as rows of fields."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator

from jinar.data.files.source import check_cells
from jinar.data.tables import cells
from jinar.data.tables.cells import Kind
from jinar.data.tables.table import MOST_CELLS

Row = tuple[int, list]
"""The number of a line, and its fields."""

_SAMPLE_LINES = 200
_END = "\uffff"
# Code fences, the rule of a Markdown table, and the mark that ends a DOS file.
_DECORATION = re.compile(r"^(```\w*|[|:+ ]*-{3,}[-|:+ ]*|\x1a)\n", re.MULTILINE)


def rows_of(name: str, text: str, separator: str | None) -> tuple[Iterator[Row], str]:
    """The rows, and the separator that was given, declared or found."""
    if len(text) > MOST_CELLS:  # before the work of splitting it
        usual = separator or _sniff(text[: 2**20].splitlines()[:_SAMPLE_LINES])
        check_cells(name, text.count("\n") + (usual != " ") * text.count(usual))
    text = re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff")).rstrip("\n\0") + "\n"
    if declared := re.match(r'"?sep=(.)"?\W*?\n', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    if "```" in text or "---" in text or "\x1a" in text:
        text = _DECORATION.sub("\n", text)
    if listed := re.fullmatch(r"\s*(?:\[|c\()([^][()]*)[])]\s*", text):
        text = listed[1].replace("\n", " ") + "\n"
    lines = list(itertools.islice(filter(str.strip, io.StringIO(text[: 2**24])), _SAMPLE_LINES))
    separator = separator or _sniff([line.rstrip("\n") for line in lines])
    if separator == " ":
        text = re.sub(r"^ +| +$", "", text.replace("\t", " "), flags=re.MULTILINE)
    rows = _split(name, text, separator)
    if _is_list(lines, separator):
        rows = (
            (line, [field.strip() or "NA"])
            for line, fields in rows
            for field in _unterminated(fields)
        )
    return rows, separator


def _split(name: str, text: str, separator: str) -> Iterator[Row]:
    # A quote that never closes swallows the line added here, which gives it away.
    lines = itertools.chain(io.StringIO(text), [_END])
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    with contextlib.suppress(csv.Error):
        for fields in reader:
            if fields and fields[-1].endswith(_END):
                if fields == [_END]:
                    return
                break
            yield line, fields
            line = reader.line_num + 1
    raise ValueError(
        f"line {line} of {name} opens a quote that does not close, or has a field that is too long"
    )


def _fields(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _is_value(field: str) -> bool:
    return cells.kind(cells.tidy(field)) != Kind.TEXT


def _sniff(lines: list[str]) -> str:
    """The separator under which most lines split into values; a tab if there is one column.

    The sniffers of `csv` and CleverCSV know neither dates nor decimal commas, and split inside them.
    """
    body = [line for line in lines if re.search(r"\d", line)]
    body = body[len(body) // 4 :]  # past any title
    if not body or _is_one_column(lines, body):
        return "\t"
    for separator in "\t;|, ":
        split = [_fields(line, separator) for line in body]
        good = sum(len(row) > 1 and any(map(_is_value, filter(None, row[:50]))) for row in split)
        if good > len(body) / 2 or (good and len(body) <= 2):
            return separator
    return "\t"


def _is_one_column(lines: list[str], body: list[str]) -> bool:
    """Whether the commas or spaces of each line lie inside one number, as in 3,0 and 1,234."""
    if any("\t" in line for line in body) or not all(map(_is_value, body)):
        return False
    if not any("," in line for line in body):
        return True
    header = [line for line in lines if not _is_value(line)][-1:]
    if header:
        return len(_fields(header[0], ",")) == 1
    return not all("," in line for line in body) or all(
        re.search(r",0+$", line.strip()) for line in body
    )


def _is_list(lines: list[str], separator: str) -> bool:
    """Whether bare numbers run along one line, or wrap over lines as a paragraph does."""
    rows = [_fields(line.rstrip("\n"), separator) for line in lines]
    if len(rows) == 2 and len(rows[0]) == 1 and len(rows[1]) > 3:  # under a name
        rows = rows[1:]
    kinds = {cells.kind(cells.tidy(field)) for row in rows for field in row[:200]}
    if not rows or not kinds <= {Kind.NUMBER, Kind.BLANK}:
        return False
    wrapped = separator in ", " and len(rows[0]) >= 5 and len(rows[-1]) < len(rows[0])
    return len(rows) == 1 or wrapped


def _unterminated(fields: list[str]) -> list[str]:
    return fields[:-1] if len(fields) > 1 and not fields[-1].strip() else fields
