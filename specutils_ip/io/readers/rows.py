"""A frame's rows: joining those of several chips, slices or files, and giving them their echelle orders."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np

from ...core.arrays import Array, Integers
from ...core.errors import InputError, log
from ...frame import Frame
from ..columns import pad
from .options import Fields


def orders_from_wavelength(wavelength: Any, first_order: int) -> Integers | None:
    """Number the rows from the first, since order times wavelength is the same for all.

    This follows gaps between chips, and repeats, in any binning or mode. It returns None if the
    wavelengths do not step as an echelle's do.
    """
    middle = _middle(wavelength)
    if not np.isfinite(middle).all():
        return None
    # Step by step, so that a slow drift of the product across the detector does not add up.
    orders = [first_order]
    for ratio in middle[:-1] / middle[1:]:
        order = orders[-1] * ratio
        if abs(order - round(order)) > 0.35:
            return None
        orders.append(round(order))
    return np.array(orders)


def orders_from_constant(wavelength: Any, constant: float) -> Integers | None:
    """Number the rows, given a grating's order times central wavelength."""
    first = constant / _middle(wavelength)[0]
    return orders_from_wavelength(wavelength, round(first)) if np.isfinite(first) else None


def are_echelle_orders(numbers: list[int], wavelength: Any) -> bool:
    """Return whether numbers that may be only labels obey the grating equation."""
    counted = orders_from_wavelength(wavelength, numbers[0]) if min(numbers) > 0 else None
    return len(set(numbers)) > 1 and counted is not None and counted.tolist() == numbers


def label_rows(echelle_orders: Any) -> dict[str, Any]:
    """Return the ``orders`` argument for a frame: the echelle orders, unless they repeat or are unknown."""
    if echelle_orders is None or len(set(echelle_orders)) < len(echelle_orders):
        return {}
    return {"orders": echelle_orders}


def count_orders(frame: Frame, first_order: Any, step: int | None) -> Integers:
    """Number the rows consecutively, in the direction that the wavelengths imply."""
    if isinstance(first_order, bool) or not isinstance(first_order, int | np.integer):
        raise InputError(f"first_order must be a whole number, not {first_order!r}.")
    if step not in (None, 1, -1):
        raise InputError(f"order_step must be 1 or -1, not {step!r}.")
    if step is None and (known := frame.meta.get("echelle_orders")) is not None:
        # Keep the gaps that the pipeline knows of.
        if len(set(known)) < len(known):
            raise InputError("first_order cannot label these rows, because several share an echelle order.")
        return first_order + np.array(known) - known[0]
    if step is None:
        step = 1
        if frame.wavelength is not None:
            middle = _middle(frame.wavelength.to_value(u.AA, u.spectral()))
            change = np.diff(middle[np.isfinite(middle)])
            step = -1 if change.size and np.median(change) > 0 else 1
    return first_order + step * np.arange(frame.shape[0])


def _middle(wavelength: Any) -> Array:
    rows = np.atleast_2d(np.asarray(wavelength, dtype=float))
    middle = rows[:, rows.shape[1] // 2]
    return np.where(middle > 0, middle, np.nan)


def join_rows(parts: Sequence[Fields], name: str) -> Fields:
    """Put the rows of the parts one after another, padding short ones with masked pixels."""
    # A remark about any part holds for the whole.
    joined = {key: value for part in reversed(parts) for key, value in part.items()}
    if len({part.get("medium", "vacuum") for part in parts}) > 1:
        raise InputError(f"Only some of the wavelengths of {name} are said to be in air: use one medium.")
    for key in ("flux", "wavelength", "uncertainty", "mask", "blaze", "orders", "slices"):
        arrays: list[Any] = [part.get(key) for part in parts]
        if all(array is None for array in arrays):
            continue
        if key == "mask":
            arrays = [
                np.zeros(np.shape(p["flux"])) if a is None else a for p, a in zip(parts, arrays, strict=True)
            ]
        if any(array is None for array in arrays):
            raise InputError(f"Only some parts of {name} have the {key}: give it for all or for none.")
        if key in ("orders", "slices"):
            joined[key] = np.concatenate(arrays)
            continue
        unit, rules = getattr(arrays[0], "unit", None), u.spectral() if key == "wavelength" else []
        try:
            arrays = [u.Quantity(array, dtype=float).to_value(unit or u.one, rules) for array in arrays]
        except (TypeError, u.UnitsError) as error:
            raise InputError(
                f"The {key} is not an array in the same units in every part of {name}."
            ) from error
        rows = pad([row for array in arrays for row in np.atleast_2d(array)], name)
        joined[key] = rows if unit is None else rows << unit
    return joined


def join_traces(parts: Sequence[Fields], meta: dict[str, Any], name: str) -> Fields:
    """Join chips or image slices, each of which has profiles of its own. Their ``orders`` may repeat."""
    if len({part.get("blaze") is None for part in parts}) > 1:
        log.warning("Only some chips or slices of %s have a blaze: the others are read without one.", name)
        parts = [p | {"blaze": np.ones(p["flux"].shape)} if p.get("blaze") is None else p for p in parts]
    numbered = [part | {"slices": np.full(len(part["flux"]), index)} for index, part in enumerate(parts)]
    joined = join_rows(numbered, name)
    orders = joined.pop("orders", None)
    return joined | label_rows(orders) | {"meta": meta | {"echelle_orders": orders}}
