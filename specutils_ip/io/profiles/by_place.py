"""Tables with profiles for many places on a detector: exported ones, and those of Milaković and Jethwa."""

import astropy.units as u
import numpy as np

from ...core.arrays import Array, Integers
from ...core.errors import InputError
from ..columns import Columns
from ..names import parse_unit, profile_role_of, split_label
from .samples import Places, Samples


def find_places(table: Columns, default_unit: str) -> Places | None:
    """Return the profiles of a table that has order or segment columns, and None for any other."""
    names = [split_label(label)[0].lower() for label in table.labels or []]
    if {"segm", "x", "y"} <= set(names) and table.values(names.index("x")).ndim == 2:
        return _one_row_each(table, names, default_unit)
    roles = [profile_role_of(label) for label in table.labels or []]
    if {"order", "segment"} & set(roles) and {"offset", "value"} <= set(roles):
        return _many_rows_each(table, roles)
    return None


def _one_row_each(table: Columns, names: list[str], default_unit: str) -> Places:
    def column(name: str) -> Array:
        return table.values(names.index(name))

    offset, value = column("x"), column("y")
    unit = split_label((table.labels or [])[names.index("x")])[1] or default_unit
    # The layout's "order" is the row of the e2ds file, and "optord" is the echelle order.
    meanings = {"order": "optord", "row": "order", "segment": "segm"}
    keys = {key: column(name) for key, name in meanings.items() if name in names}
    pixel = (column("ledge") + column("redge")) / 2 if {"ledge", "redge"} <= set(names) else None

    def samples(index: int) -> Samples:
        # The arrays have a fixed length, which a shorter profile leaves unfilled.
        filled = np.flatnonzero(np.isfinite(offset[index]) & ((offset[index] != 0) | (value[index] != 0)))
        if not filled.size:
            raise InputError(f"{table.name} has an empty entry for that order and segment.")
        end = filled[-1] + 1
        return Samples(offset[index, :end], value[index, :end], unit=unit)

    return Places(table.name, keys, samples, pixel)


def _many_rows_each(table: Columns, roles: list[str | None]) -> Places:
    wanted = ("order", "segment", "pixel", "offset", "value", "error")
    columns = {role: table.values(roles.index(role)) for role in wanted if role in roles}
    keys = [key for key in ("order", "segment") if key in columns]
    labels = np.column_stack([columns[key] for key in keys])
    if not np.isfinite(labels).all():
        raise InputError(f"Every row of {table.name} must have its {' and '.join(keys)}.")
    _, starts, group = np.unique(labels, axis=0, return_index=True, return_inverse=True)
    unit = split_label((table.labels or [])[roles.index("offset")])[1]

    def samples(index: int) -> Samples:
        rows = group.ravel() == index
        error = columns["error"][rows] if "error" in columns else None
        return Samples(columns["offset"][rows], columns["value"][rows], error, unit)

    pixel = columns["pixel"][starts] if "pixel" in columns else None
    wavelength, dispersion = (_quantity(table, name, starts) for name in ("wavelength", "dispersion"))
    by_key: dict[str, Array] = {key: columns[key][starts] for key in keys}
    return Places(table.name, by_key, samples, pixel, wavelength, dispersion)


def _quantity(table: Columns, name: str, rows: Integers) -> u.Quantity | None:
    for index, (own, stated) in enumerate(map(split_label, table.labels or [])):
        if own.lower() == name and stated and (unit := parse_unit(stated)) is not None:
            return table.values(index)[rows] << unit
    return None
