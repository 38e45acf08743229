"""The container of a saved predictor: an uncompressed zip of one JSON manifest and .npy arrays.

docs/saving.md specifies it. Every later release must read what this one writes.
"""

import contextlib
import json
import math
import os
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.arrays import Array, Host, to_numpy
from .._base.atomic import as_path, atomic_write
from .._base.errors import CBEngineError, InputError

FORMAT = 2
"""The newest format. `versions.py` says which predictors are still written in format 1."""
PLAIN_KINDS = "biufcSUMm"
"""The kinds of NumPy dtype that are stored as .npy. None of them can hold a Python object."""

_NAME = "cbengine.predictor"
MANIFEST = "manifest.json"
_BLOCK_BYTES = 2**24


class Writer:
    """An archive that is being written."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive

    def add(self, array: Array, dtype: np.dtype[Any]) -> str:
        """Store an array a block at a time, as it may not fit in memory, and return its name."""
        name, shape = f"arrays/{len(self._archive.filelist)}.npy", tuple(map(int, array.shape))
        dtype = dtype.newbyteorder("<")
        step = max(1, _BLOCK_BYTES // max(1, dtype.itemsize * math.prod(shape[1:])))
        blocks = (array[i : i + step] for i in range(0, shape[0], step)) if shape else [array]
        with self._archive.open(_member(name), "w", force_zip64=True) as file:
            header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
            for block in blocks:
                file.write(to_numpy(block).astype(dtype, copy=False).tobytes())
        return name

    def finish(self, fields: dict[str, Any], version: int) -> None:
        """Store the manifest, with these fields, under a `version` of the format."""
        manifest = {"format": _NAME, "version": version, **fields}
        self._archive.writestr(_member(MANIFEST), json.dumps(manifest, allow_nan=False))


class Reader:
    """An open archive. It checks each member's CRC, and allocates no more than the file holds."""

    def __init__(self, archive: zipfile.ZipFile, size: int) -> None:
        self._archive = archive
        self._unread = size
        self.manifest: dict[str, Any] = json.loads(archive.read(self._claim(MANIFEST)))

    def array(self, name: str) -> Host:
        """The array that `Writer.add` gave this name."""
        member = self._claim(name)
        with self._archive.open(member) as file:
            if np.lib.format.read_magic(file) != (1, 0):
                raise ValueError(f"{name} is not in .npy format 1.0")
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
            if fortran or dtype.kind not in PLAIN_KINDS or not dtype.itemsize:
                raise ValueError(f"{name} is not a plain array")
            size = math.prod(shape) * dtype.itemsize
            if size != member.file_size - file.tell():
                raise ValueError(f"{name} does not hold the {shape} values that it declares")
            data = np.empty(size, np.uint8)
            for start in range(0, size, _BLOCK_BYTES):
                block = data[start : start + _BLOCK_BYTES]
                if file.readinto(block.data) != len(block):  # type: ignore[attr-defined]
                    raise ValueError(f"{name} is cut short")
        return data.view(dtype).reshape(shape).astype(dtype.newbyteorder("="), copy=False)

    def _claim(self, name: str) -> zipfile.ZipInfo:
        member = self._archive.getinfo(name)
        if member.compress_type != zipfile.ZIP_STORED:
            raise ValueError(f"{name} has been compressed")
        self._unread -= member.file_size
        if self._unread < 0:
            raise ValueError("it declares more data than it holds")
        return member


@contextlib.contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[Writer]:
    """An archive that replaces `path` once it is complete."""
    with atomic_write(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        yield Writer(archive)


@contextlib.contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[Reader]:
    """The archive at `path`. Whatever goes wrong in the block is reported as damage to the file."""
    path = as_path(path)
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Give a file that cbengine.save wrote."
        ) from error
    foreign = InputError(
        f"{path} is not a saved predictor. Give a file from cbengine.save or `cbengine fit`."
    )
    with file, _damage(path):
        if file.read(2) != b"PK":
            raise foreign
        archive = zipfile.ZipFile(file)
        if MANIFEST not in archive.namelist():
            raise foreign
        reader = Reader(archive, os.fstat(file.fileno()).st_size)
        if not isinstance(reader.manifest, dict) or reader.manifest.get("format") != _NAME:
            raise foreign
        version = reader.manifest["version"]
        if type(version) is not int or version < 1:
            raise ValueError(f"its format is {version!r}")
        if version > FORMAT:
            raise InputError(
                f"{path} is in format {version}, from cbengine {reader.manifest.get('cbengine')}, "
                f"and this release reads formats up to {FORMAT}. Upgrade cbengine."
            )
        yield reader


@contextlib.contextmanager
def _damage(path: os.PathLike[str]) -> Iterator[None]:
    # zipfile, json, NumPy and the frame libraries each have their own errors for bad bytes.
    try:
        yield
    except (CBEngineError, MemoryError):
        raise
    except Exception as error:
        raise damaged(path, error) from error


def damaged(path: str | os.PathLike[str], error: Exception) -> InputError:
    """The error for a file whose contents make no sense."""
    cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
    if isinstance(error, KeyError) and "no item named" not in cause:
        cause = f"{cause} is missing or unknown"
    return InputError(f"{path} is damaged ({cause}). Restore a copy, or save the predictor again.")


def _member(name: str) -> zipfile.ZipInfo:
    """A member with no time stamp, so that the same predictor gives the same bytes."""
    member = zipfile.ZipInfo(name)
    member.external_attr = 0o644 << 16
    return member
