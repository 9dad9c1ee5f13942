"""Tables with a column for each profile, such as those of COS and STIS."""

import re
from collections.abc import Callable
from dataclasses import replace

import astropy.units as u
import numpy as np

from ...core.errors import InputError, log
from ..columns import Columns
from ..names import parse_unit, profile_role_of, split_label
from .samples import Places, Samples, listing, rounded

_AXES = ("offset", "pixel", "velocity", "wavelength")
# A first row holds wavelengths if its numbers are above this, and this many times any value below them.
_LEAST_WAVELENGTH, _ABOVE_VALUES = 100, 10
# Two profiles of one instrument are correlated more than this. Offsets and a profile are not.
_ALIKE = 0.8


def find_columns(table: Columns, column: str | int | None, by_wavelength: bool) -> Places:
    """Return the chosen column, or else all that are named for wavelengths."""
    table = _with_wavelength_row(table)
    labels = table.labels or [str(index) for index in range(table.width)]
    choices, samples = _layout(table, labels)
    wavelength = None
    if by_wavelength:
        places = {i: _wavelength(labels[i]) for i in choices if table.labels}
        if not (found := [i for i, place in places.items() if place is not None]):
            raise InputError(f"The columns of {table.name} are not named for wavelengths: give column=.")
        if others := [labels[i] for i in choices if i not in found]:
            log.warning("Ignoring the columns %s of %s, which name no wavelengths.", others, table.name)
        wavelength = [places[i] for i in found] * u.AA
        if np.unique(wavelength).size < len(found):
            raise InputError(f"Two columns of {table.name} are named for the same wavelength.")
    elif column is not None:
        found = [i for i in choices if _same(column, i, labels[i])]
    else:
        found = [i for i in choices if profile_role_of(labels[i]) == "value"] or choices
    if not by_wavelength and len(found) != 1:
        problem = "has several profiles" if column is None else f"has no single profile {column!r}"
        raise InputError(
            f"{table.name} {problem}: give column= one of {listing([labels[i] for i in choices])}."
        )
    return Places(table.name, {"column": np.array(found)}, lambda k: samples(found[k]), wavelength=wavelength)


def _with_wavelength_row(table: Columns) -> Columns:
    """Take a first row of bare wavelengths, as STScI writes for COS, for the names of the columns."""
    try:
        cells = np.array([table.values(index) for index in range(table.width)]).T
    except ValueError:
        return table
    if cells.ndim != 2 or min(cells.shape) < 2:
        return table
    top, below = cells[0], np.nan_to_num(np.abs(cells[1:, 1:]))
    named = np.isfinite(top) & (top > max(_LEAST_WAVELENGTH, _ABOVE_VALUES * below.max()))
    if named.sum() < 2:
        return table
    # Any other number in the corner only fills the place above the offsets.
    labels = [f"{value:.12g}" if is_named else "offset" for value, is_named in zip(top, named, strict=True)]
    table = replace(table, labels=labels, values=lambda index: cells[1:, index])
    if not named[1:].all() or (not named[0] and _starts_with_a_profile(table)):
        raise InputError(f"A wavelength is missing from the first row of {table.name}.")
    return table


def _layout(table: Columns, labels: list[str]) -> tuple[list[int], Callable[[int], Samples]]:
    """Return the columns that hold profiles, and the function that reads one."""
    roles = [profile_role_of(label) for label in labels]
    if table.width < 2:
        raise InputError(f"{table.name} has one column, but a profile needs offsets and values.")
    axes = [index for index, role in enumerate(roles) if role in _AXES]
    if len(axes) > 1 and roles.count("offset") != 1:
        raise InputError(f"Any of {listing([labels[i] for i in axes])} in {table.name} could be the offsets.")
    axis: int | None = (
        roles.index("offset") if "offset" in roles else axes[0] if axes else int(roles[0] == "value")
    )
    if not axes and not any(roles) and _starts_with_a_profile(table):
        axis = None
    # A spreadsheet's row numbers and its empty columns have no names.
    choices = [i for i, role in enumerate(roles) if i != axis and role not in (*_AXES, "error") and labels[i]]

    def samples(index: int) -> Samples:
        value = table.values(index)
        if axis is None:
            return Samples(np.arange(1.0, len(value) + 1), value, unit="pix")
        has_error = roles.count("error") == 1 and (len(choices) == 1 or roles[index] == "value")
        return Samples(
            table.values(axis),
            value,
            table.values(roles.index("error")) if has_error else None,
            split_label(labels[axis])[1]
            or ("pix" if "pix" in labels[axis].lower() or roles[axis] == "pixel" else ""),
            needs_unit=roles[axis] in ("velocity", "wavelength"),
        )

    return choices, samples


def _starts_with_a_profile(table: Columns) -> bool:
    if table.labels is not None and all(_wavelength(label) for label in table.labels):
        return True
    try:
        first, second = table.values(0), table.values(1)
    except InputError:
        return False
    steps = np.diff(first, axis=0)
    if first.ndim != 1 or second.ndim != 1 or not (np.any(steps > 0) and np.any(steps < 0)):
        return False
    return bool(np.ptp(second) > 0 and np.corrcoef(first, second)[0, 1] > _ALIKE)


def _same(wanted: str | int, index: int, label: str) -> bool:
    if not isinstance(wanted, str):
        return wanted == index
    return wanted.strip().casefold() in (label.casefold(), split_label(label)[0].casefold())


def _wavelength(label: str) -> float | None:
    match = re.fullmatch(r"(\d+(?:\.\d*)?)\s*(\D*)", label)
    if not match or (unit := parse_unit(match[2] or "A")) is None or not unit.is_equivalent(u.AA):
        return None
    return rounded(float(match[1]) * unit)
