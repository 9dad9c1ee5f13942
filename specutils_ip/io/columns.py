"""The named columns of a table, whether it is text or FITS."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from .limits import check_shape
from .source import Source


@dataclass(frozen=True)
class Columns:
    """Columns that are converted only when they are asked for."""

    #: The file's name, for messages.
    name: str
    #: Each with its unit in brackets if it has one, or None if the columns are unnamed.
    labels: list[str] | None
    width: int
    values: Callable[[int], Array]


def fits_columns(source: Source, extension: str | int) -> Columns:
    """Return the columns of a FITS table. Arrays of varying length are padded with NaN."""
    data = list(source.columns(extension).items())
    units = [column.unit for column in source.find(extension).columns]
    labels = [f"{label} [{unit}]" if unit else label for (label, _), unit in zip(data, units, strict=True)]
    return array_columns(source.name, labels, data)


def array_columns(name: str, labels: list[str], data: list[tuple[str, Any]]) -> Columns:
    """Return the columns of a table that astropy has read, given as pairs of a name and an array."""

    def values(index: int) -> Array:
        label, column = data[index]
        kind = np.asarray(column).dtype.kind
        if kind == "O" and all(isinstance(row, np.ndarray) for row in column):
            return pad(list(column), name)
        if kind not in "biuf":
            raise InputError(f"The column {label!r} in {name} does not hold real numbers.")
        return np.where(getattr(column, "mask", False), np.nan, np.asarray(column, dtype=float))

    return Columns(name, labels, len(labels), values)


def pad(rows: list[Any], name: str) -> Array:
    """Stack rows of any lengths, filling their ends with NaN."""
    shape = len(rows), max(map(len, rows), default=0)
    check_shape(shape, name)
    padded = np.full(shape, np.nan)
    for target, row in zip(padded, rows, strict=True):
        target[: len(row)] = row
    return padded
