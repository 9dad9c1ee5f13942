"""The named columns of a table, whether it is text or FITS."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from .limits import check_shape
from .source import Source
from .text import read_table


@dataclass(frozen=True)
class Columns:
    """Columns that are converted only when they are asked for."""

    #: The file's name, for messages.
    name: str
    #: Each with its unit in brackets if it has one, or None if the columns are unnamed.
    labels: list[str] | None
    width: int
    values: Callable[[int], Array]


def text_columns(source: Source, decimal: str | None, encoding: str | None) -> Columns:
    """Return the columns of a text file."""
    table = read_table(source, decimal, encoding)
    return Columns(source.name, table.labels, table.width, table.column)


def fits_columns(source: Source, extension: str | int) -> Columns:
    """Return the columns of a FITS table. Arrays of varying length are padded with NaN."""
    data = list(source.columns(extension).items())
    units = [column.unit for column in source.find(extension).columns]
    labels = [f"{label} [{unit}]" if unit else label for (label, _), unit in zip(data, units, strict=True)]

    def values(index: int) -> Array:
        label, column = data[index]
        if column.dtype.kind in "SUc":
            raise InputError(f"The column {label!r} in {source.name} does not hold real numbers.")
        return pad(list(column), source.name) if column.dtype.kind == "O" else np.array(column, dtype=float)

    return Columns(source.name, labels, len(labels), values)


def pad(rows: list[Any], name: str) -> Array:
    """Stack rows of any lengths, filling their ends with NaN."""
    shape = len(rows), max(map(len, rows), default=0)
    check_shape(shape, name)
    padded = np.full(shape, np.nan)
    for target, row in zip(padded, rows, strict=True):
        target[: len(row)] = row
    return padded
