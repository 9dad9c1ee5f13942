"""Making and reading the columns of the statistics' tables."""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from ...calibration import Calibration
from ...calibration.choice import sources_by_kind
from ...core.arrays import Array
from ...core.checks import check_type
from ...core.errors import InputError
from ...core.robust import robust_std
from ...sources.interface import KINDS, Source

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


def main_source(calibration: Calibration, wanted: str | None = None) -> Source:
    """Return the source of the kind that was asked for, or else the one that comes first in `KINDS`."""
    check_type(calibration, Calibration)
    present = sources_by_kind(calibration)
    if wanted is not None and wanted not in present:
        raise InputError(f"This calibration has no {wanted}: it was made with {' and '.join(present)}.")
    return present[wanted or min(present, key=KINDS.index)]


def noun(source: Source) -> str:
    """Return what one of a source's rows in the table of lines is called."""
    return "line" if source.has_lines else "chunk"


def lines_of(calibration: Calibration, source: str | None = None) -> QTable:
    """Return all the measured lines of one kind of source. See `main_source`."""
    kind, lines = main_source(calibration, source).kind, calibration.lines
    if len(sources_by_kind(calibration)) == 1:
        return lines
    lines = lines[lines["source"] == kind]
    if not np.isfinite(lines["wavelength"]).any():
        # A lamp without a list gives the solution nothing, but its lines still serve the profiles.
        lines["used"] |= lines["flag"] == "unidentified"
    return lines


def used_lines(calibration: Calibration, source: str | None = None) -> QTable:
    """Return those of them that nothing speaks against."""
    lines = lines_of(calibration, source)
    return lines[lines["used"]]


def covered(calibration: Calibration, order: int) -> tuple[float, float]:
    """Return an order's coverage. One that has no used line of its own is covered by the other orders'."""
    lines = calibration.lines
    unsolved = order in calibration.profiles and order not in calibration.solutions
    if unsolved and not np.any(lines["used"][lines["order"] == order]):
        return float(lines["pixel"].min()), float(lines["pixel"].max())
    return calibration.coverage(order)
