"""The container of a saved fit: a ZIP file of one JSON manifest and NumPy arrays."""

import contextlib
import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import Any

import numpy as np

from jinar.data.storage.atomic import replacing

VERSION = 9
_MANIFEST = "manifest.json"


class DamageError(Exception):
    """The parts of a file do not fit together."""


def write(
    path: str | os.PathLike[str],
    version: int,
    manifest: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray],
) -> None:
    head = {"format": "jinar", "version": version, "written_by": _release()}
    text = json.dumps(head | dict(manifest), indent=1, allow_nan=False)
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_MANIFEST, text)
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=array.nbytes > 2**30) as member:
                np.lib.format.write_array(member, array, (1, 0), allow_pickle=False)


class Archive:
    """An open file whose format and version have been checked."""

    def __init__(self, members: zipfile.ZipFile, manifest: dict[str, Any]) -> None:
        self._members, self.manifest = members, manifest

    def array(self, name: str, dtype: Any, *shape: int | None) -> np.ndarray:
        """The array, which must have that kind of element and that shape; None is any length."""
        with self._members.open(f"{name}.npy") as member:
            array = np.lib.format.read_array(member, allow_pickle=False)
            if member.read(1):  # reading to the end also has the checksum tested
                raise DamageError(f"{name} is too long")
        if dtype is not None and array.dtype.kind != np.dtype(dtype).kind:
            raise DamageError(f"{name} holds {array.dtype}")
        if array.ndim != len(shape) or any(
            n not in (None, own) for n, own in zip(shape, array.shape, strict=True)
        ):
            raise DamageError(f"{name} has the shape {array.shape}")
        return array.astype(dtype or array.dtype, copy=False)


# What zipfile, zlib, json, NumPy and pandas raise on bytes that are not what they expect.
_SIGNS_OF_DAMAGE = (
    *(DamageError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(ValueError, LookupError, TypeError, AttributeError, ArithmeticError, SyntaxError),
)


class RefusalError(ValueError):
    """A sound file that cannot be loaded as asked."""


@contextlib.contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[Archive]:
    """Whatever goes wrong while the archive is decoded is reported as damage."""
    with open(os.path.expanduser(path), "rb") as file:
        if file.read(4) != b"PK\x03\x04":
            raise ValueError(f"{path} is not a file that jinar saved, or its start is damaged")
        try:
            with zipfile.ZipFile(file) as members:
                yield Archive(members, _checked_manifest(path, members))
        except RefusalError as error:
            raise ValueError(str(error)) from None
        except _SIGNS_OF_DAMAGE as error:
            raise ValueError(f"{path} is damaged, and cannot be loaded ({error})") from error


def _checked_manifest(path: Any, members: zipfile.ZipFile) -> dict[str, Any]:
    manifest = json.loads(members.read(_MANIFEST)) if _MANIFEST in members.namelist() else {}
    if not isinstance(manifest, dict) or manifest.get("format") != "jinar":
        raise RefusalError(f"{path} is not a file that jinar saved, or its manifest is damaged")
    if manifest["version"] > VERSION:
        raise RefusalError(
            f"{path} was saved in version {manifest['version']!r} of the format, by a newer jinar "
            f"({manifest.get('written_by')!r}); this one reads up to version {VERSION}, so upgrade it"
        )
    if manifest["version"] < 1:
        raise DamageError("there is no such version of the format")
    return manifest


def _release() -> str:
    try:
        return metadata.version("jinar")
    except metadata.PackageNotFoundError:
        return "unknown"
