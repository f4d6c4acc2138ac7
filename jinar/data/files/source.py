"""The bytes of a file, and the text that they stand for."""

import gzip
import io
import json
import os
import sys
import zlib
from typing import Any

from jinar.data.tables.options import flag
from jinar.data.tables.table import MOST_CELLS

LARGEST_FILE = 500 * 10**6


def content_of(source: Any) -> tuple[str, bytes | str]:
    """A name for messages, and the content of a path, an open file or, for "-", standard input."""
    if isinstance(source, str | os.PathLike) and os.fspath(source) != "-":
        name = os.fspath(source)
        with open(os.path.expanduser(name), "rb") as file:
            check_size(name, os.fstat(file.fileno()).st_size)
            content = _bounded(name, file)
    elif isinstance(source, str | os.PathLike):
        name = "standard input"
        content = _bounded(name, getattr(sys.stdin, "buffer", sys.stdin))
    else:
        name = str(getattr(source, "name", "the input"))
        content = _bounded(name, source)
    if isinstance(content, bytes) and content.startswith(b"\x1f\x8b"):
        try:
            content = _bounded(name, gzip.GzipFile(fileobj=io.BytesIO(content)))
        except (OSError, EOFError, zlib.error):
            raise ValueError(f"{name} is a damaged gzip file") from None
    return name, content


def check_size(name: str, size: int, limit: int | None = None) -> None:
    if size > (limit := limit or LARGEST_FILE):
        raise ValueError(
            f"{name} holds more than the limit of {limit / 1e6:,.0f} MB; save it as a long Parquet "
            "file and stream it with `jinar fit --stream` (jinar.fit_parquet)"
        )


def check_cells(name: str, count: int) -> None:
    if count > MOST_CELLS:
        raise ValueError(
            f"{name} has {count:,} cells, and the limit is {MOST_CELLS:,}; a long Parquet file "
            "of any size streams with `jinar fit --stream` (jinar.fit_parquet)"
        )


def _bounded(name: str, file: Any) -> Any:
    parts, size = [file.read(0)], 0
    while part := file.read(2**24):
        parts.append(part)
        check_size(name, size := size + len(part))
    return parts[0].join(parts)


def decoded(name: str, content: bytes, encoding: str | None) -> str:
    """The text, in `encoding` or else in Unicode. A table has too few letters to tell more."""
    try:
        return content.decode(encoding or json.detect_encoding(content))
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeError:
        raise ValueError(
            f"{name} is not a text in {encoding or 'Unicode'}; save it as UTF-8, or name its encoding "
            f"with {flag('encoding')}: cp1252 for Western Europe and the Americas, cp1250 for "
            "Central Europe, cp1251 for Cyrillic, cp932 for Japanese, gb18030 for Chinese"
        ) from None
