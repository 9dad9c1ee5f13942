"""One input file, opened with every guard in place."""

import gzip
import hashlib
import os
import re
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from ..core.arrays import Array
from ..core.errors import InputError
from .fits_file import card_number, card_text, column_names, hdu_data, open_fits
from .limits import check_bytes, refusing_damage

_SIGNATURES = {
    b"SIMPLE  =": "fits",
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"#ASDF": "asdf",
    b"\x89HDF": "hdf5",
}


class Source:
    """A local file, which may be gzipped, as readers see it. Use it as a context manager.

    Parameters
    ----------
    path : path
        The file. It is never taken for a URL.

    Attributes
    ----------
    name : str
        The file's base name.
    kind : {"fits", "npy", "npz", "asdf", "hdf5", "text"}
        What the first bytes say that it is, whatever its suffix.
    size : int
        Its length in bytes, once decompressed.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"Expected the path of a file, not an object of type {type(path).__name__}.")
        if re.match(r"[A-Za-z][\w+.-]+://", os.fspath(path)):
            raise InputError(f"{path} is a URL, and only local files are read: download it first.")
        self.path = Path(path).expanduser()
        self.name = self.path.name
        if self.path.exists() and not self.path.is_file():
            raise InputError(f"{self.path} is a folder or a device, not a file.")
        with ExitStack() as stack:
            raw = stack.enter_context(self.path.open("rb"))
            self.stream: Any = raw
            self.size = self.path.stat().st_size
            check_bytes(self.size, self.name)
            if raw.peek(2)[:2] == b"\x1f\x8b":
                self.stream = stack.enter_context(gzip.GzipFile(fileobj=raw))
                self.size = self._unpacked_size()
            if not self.size:
                raise InputError(f"{self.name} is empty.")
            self.stream.seek(0)
            start = self.stream.read(16)
            self.stream.seek(0)
            self.kind = next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), "text")
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self._stack.close()

    @cached_property
    def hdus(self) -> list[Any]:
        """The HDUs, with only their headers read. Empty unless the file is FITS."""
        if self.kind != "fits":
            return []
        return list(self._stack.enter_context(open_fits(self.stream, self.size, self.name)))

    @property
    def header(self) -> fits.Header:
        """The primary header. Empty unless the file is FITS."""
        return self.hdus[0].header if self.hdus else fits.Header()

    def text(self, key: str) -> str:
        """Return a primary header value as a string, which is empty if there is none."""
        return card_text(self.header, key)

    def number(self, key: str) -> float | None:
        """Return a primary header value as a finite number, or None if it is not one."""
        return card_number(self.header, key)

    def find(self, name: str | int) -> Any:
        """Return the HDU with this index, or this name in any letter case, or None."""
        if isinstance(name, int):
            return self.hdus[name] if 0 <= name < len(self.hdus) else None
        return next((hdu for hdu in self.hdus if hdu.name.strip().upper() == name.upper()), None)

    def has(self, *names: str) -> bool:
        """Return whether the file has all these extensions."""
        return all(self.find(name) is not None for name in names)

    def image(self, name: str | int) -> Array:
        """Return the image in one extension as native 64-bit floats."""
        hdu = self.find(name)
        if hdu is None or not hdu.is_image or not hdu.shape or 0 in hdu.shape:
            raise InputError(f"{self.name} has no image in an extension {name!r}.")
        # Casting a signalling NaN raises the invalid flag.
        with np.errstate(invalid="ignore"):
            return np.array(hdu_data(hdu, self.name), dtype=np.float64)

    def optional_image(self, *names: str) -> Array | None:
        """Return the image in the first of these extensions that is there and not empty, or None."""
        return next((self.image(name) for name in names if self.has(name) and self.find(name).size), None)

    def columns(self, name: str | int, *needed: str) -> dict[str, NDArray[Any]]:
        """Return the columns of one table by their lower-case names, or refuse if it lacks a needed one."""
        hdu = self.find(name)
        if not isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
            raise InputError(f"{self.name} has no table in an extension {name!r}.")
        if missing := [column for column in needed if column not in column_names(hdu)]:
            raise InputError(f"{self.name} has no column {missing[0]!r} in the extension {name!r}.")
        data = hdu_data(hdu, self.name)
        return {column.lower(): data[column] for column in data.names}

    def neighbour(self, name: str) -> Path | None:
        """Return the file that a header names, only if it lies in this file's own folder."""
        if not name or re.search(r"[/\\\0]", name):
            return None
        folder = self.path.parent
        # Archives and Windows replace the colons in ESO's file names.
        spellings = {name.replace(":", colon) + end for colon in (":", "_", "-") for end in ("", ".gz")}
        # A link may lead out of the folder, unless the frame itself is a link to the same place.
        allowed = (folder.resolve(), self.path.resolve().parent)
        for candidate in (folder / spelling for spelling in sorted(spellings)):
            if os.path.isfile(candidate) and candidate.resolve().parent in allowed:
                return candidate
        return None

    def record(self, role: str) -> dict[str, str]:
        """Return the role, base name and SHA-256 digest of the file as it is stored."""
        with self.path.open("rb") as stored:
            digest = hashlib.file_digest(stored, "sha256").hexdigest()
        return {"role": role, "name": self.name, "sha256": digest}

    def _unpacked_size(self) -> int:
        # The length in a gzip trailer wraps at 4 GiB and can lie, so count, keeping nothing.
        size = 0
        with refusing_damage(self.name, "gzip"):
            while chunk := self.stream.read(2**20):
                size += len(chunk)
                check_bytes(size, self.name)
        return size


def choose_extensions(
    source: Source, groups: Sequence[list[int]], wanted: str | int | None, what: str
) -> list[int]:
    """Return the only group of extensions, or the one that has a member of the wanted name or index."""
    if not groups:
        raise InputError(f"{source.name} holds no {what}.")
    names = [hdu.name.strip().upper() for hdu in source.hdus]
    found = [g for g in groups if wanted is None or any(str(wanted).upper() in (str(k), names[k]) for k in g)]
    if len(found) != 1:
        choices = ", ".join(f"{first} ({source.hdus[first].name or 'unnamed'})" for first, *_ in groups)
        raise InputError(
            f"It is unclear which {what} in {source.name} to read: give extension= one of {choices}."
        )
    return found[0]


def path_of(file: Any) -> Any:
    """Return the path that a loader was given. astropy passes the open file if it detected the format."""
    return file if isinstance(file, str | os.PathLike) else getattr(file, "name", file)
