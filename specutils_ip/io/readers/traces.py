"""One frame from several chips, slices or files."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np

from ...core.errors import InputError, log
from ..columns import pad
from .labels import label_rows
from .registry import Fields


def join_rows(parts: Sequence[Fields], name: str) -> Fields:
    """Put the rows of the parts one after another, padding short ones with masked pixels."""
    # A remark about any part holds for the whole.
    joined = {key: value for part in reversed(parts) for key, value in part.items()}
    if len({part.get("medium", "vacuum") for part in parts}) > 1:
        raise InputError(f"Only some of the wavelengths of {name} are said to be in air.")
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
        unit = getattr(arrays[0], "unit", None)
        try:
            arrays = [u.Quantity(array, dtype=float).to_value(unit or u.one) for array in arrays]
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
