"""Making and reading the columns of the statistics' tables."""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from ...calibration import Calibration
from ...core.arrays import Array
from ...core.checks import check_type
from ...core.errors import InputError
from ...core.robust import robust_std

M_S = u.m / u.s


def labelled(columns: Mapping[str, tuple[Any, str]]) -> QTable:
    """Return a table from each column's values and description. The plots label their axes with those."""
    table = QTable({name: values for name, (values, _) in columns.items()})
    for name, (_, description) in columns.items():
        table[name].info.description = description
    return table


def bare(table: Table, name: str) -> Array:
    """Return a column as plain floats, with NaN where it is masked."""
    if name not in table.colnames:
        raise InputError(f"There is no column {name!r}: the table has {', '.join(table.colnames)}.")
    column = table[name]
    return np.where(getattr(column, "mask", False), np.nan, np.asarray(column, dtype=float))


def description(table: Table, name: str) -> str:
    """Return what a column holds, in words."""
    return table[name].info.description or name.replace("_", " ").capitalize()


def scatter(values: Array) -> float:
    """Return 1.4826 times the finite values' median absolute deviation, or NaN for fewer than two."""
    finite = values[np.isfinite(values)]
    return robust_std(finite) if finite.size > 1 else np.nan


def median(values: Array) -> float:
    """Return the median of the finite values, or NaN if there are none."""
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else np.nan


def used_lines(calibration: Calibration) -> QTable:
    """Return the lines that nothing speaks against."""
    check_type(calibration, Calibration)
    return calibration.lines[calibration.lines["used"]]


def require_wavelengths(calibration: Calibration, purpose: str) -> None:
    """Refuse a calibration that has only profiles."""
    if not calibration.solutions:
        raise InputError(f"Wavelengths are needed for {purpose}, and this calibration's frame had none.")
