"""Tables with profiles for many places on a detector: exported ones, and those of Milaković and Jethwa."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from ...core.arrays import Array, Integers
from ...core.errors import InputError
from ..columns import Columns
from ..names import parse_unit, profile_role_of, split_label
from .samples import Samples, bracket, listing, mix


@dataclass(frozen=True)
class Places:
    """One entry for each profile in a file."""

    name: str
    #: The values of ``order``, ``row`` and ``segment``, where the file has them.
    keys: dict[str, Array]
    #: The pixel that each profile belongs to.
    pixel: Array | None
    samples: Callable[[int], Samples]
    #: The wavelength at that pixel, and the signed step to the next pixel, where the file has them.
    wavelength: u.Quantity | None = None
    dispersion: u.Quantity | None = None


def find_places(table: Columns, default_unit: str) -> Places | None:
    """Return the profiles of a table that has order or segment columns, and None for any other."""
    names = [split_label(label)[0].lower() for label in table.labels or []]
    if {"segm", "x", "y"} <= set(names) and table.values(names.index("x")).ndim == 2:
        return _one_row_each(table, names, default_unit)
    roles = [profile_role_of(label) for label in table.labels or []]
    if {"order", "segment"} & set(roles) and {"offset", "value"} <= set(roles):
        return _many_rows_each(table, roles)
    return None


def choose(places: Places, pixel: Any, **wanted: int | None) -> Samples:
    """Return the one profile that the choices leave, or the mix of those around a pixel."""
    if pixel is not None and wanted["segment"] is not None:
        raise InputError("Give segment or pixel, not both.")
    left = narrow(places, pixel is not None, **wanted)
    if pixel is None:
        return places.samples(int(left[0]))
    if places.pixel is None:
        raise InputError(f"{places.name} has nothing to choose by pixel.")
    before, after, share = bracket(places.pixel[left], _pixel(pixel))
    return mix(places.samples(int(left[before])), places.samples(int(left[after])), share)


def narrow(places: Places, all_segments: bool, **wanted: int | None) -> Integers:
    """Return the entries that the choices leave: one, or else the segments of one order."""
    left = np.arange(len(next(iter(places.keys.values()))))
    if not left.size:
        raise InputError(f"{places.name} holds no profiles.")
    for key, choice in wanted.items():
        if choice is None:
            continue
        if key not in places.keys:
            raise InputError(f"{places.name} has nothing to choose by {key}.")
        values = places.keys[key][left]
        if choice not in values:
            raise InputError(
                f"{places.name} has no {key} {choice!r}: choose from {listing(np.unique(values))}."
            )
        left = left[values == choice]
    for key, values in places.keys.items():
        if np.unique(values[left]).size > 1 and not (key == "segment" and all_segments):
            raise InputError(
                f"{places.name} has several profiles: give {key}= one of {listing(np.unique(values[left]))}."
            )
    if left.size > (np.unique(places.keys["segment"][left]).size if "segment" in places.keys else 1):
        raise InputError(f"{places.name} holds more than one profile for the same order and segment.")
    return left


def _pixel(given: Any) -> float:
    try:
        pixel = float(u.Quantity(given, u.pix).value)
    except (TypeError, ValueError):
        pixel = np.nan
    if not np.isfinite(pixel):
        raise InputError(f"pixel must be one finite number, not {given!r}.")
    return pixel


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

    return Places(table.name, keys, pixel, samples)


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
    return Places(table.name, by_key, pixel, samples, wavelength, dispersion)


def _quantity(table: Columns, name: str, rows: Integers) -> u.Quantity | None:
    for index, (own, stated) in enumerate(map(split_label, table.labels or [])):
        if own.lower() == name and stated and (unit := parse_unit(stated)) is not None:
            return table.values(index)[rows] << unit
    return None
