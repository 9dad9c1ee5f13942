"""Tables with a column of offsets and a column for each profile, such as those of COS and STIS."""

import re
from typing import Any

import astropy.units as u
import numpy as np

from ...core.checks import is_one
from ...core.errors import InputError
from ..columns import Columns
from ..names import parse_unit, profile_role_of, split_label
from .samples import Samples, bracket, listing, mix

_AXES = ("offset", "pixel", "velocity", "wavelength")


def read(table: Columns, column: str | int | None, wavelength: Any) -> Samples:
    """Return the chosen column, or the profile interpolated to a wavelength."""
    labels = table.labels or [str(index) for index in range(table.width)]
    roles = [profile_role_of(label) for label in labels]
    if table.width < 2:
        raise InputError(f"{table.name} has one column, but a profile needs offsets and values.")
    axes = [index for index, role in enumerate(roles) if role in _AXES]
    if len(axes) > 1 and roles.count("offset") != 1:
        raise InputError(f"Any of {listing([labels[i] for i in axes])} in {table.name} could be the offsets.")
    axis = roles.index("offset") if "offset" in roles else axes[0] if axes else int(roles[0] == "value")
    # A spreadsheet's row numbers and its empty columns have no names.
    choices = [i for i, role in enumerate(roles) if i != axis and role not in (*_AXES, "error") and labels[i]]

    def samples(index: int) -> Samples:
        has_error = roles.count("error") == 1 and (len(choices) == 1 or roles[index] == "value")
        return Samples(
            table.values(axis),
            table.values(index),
            table.values(roles.index("error")) if has_error else None,
            split_label(labels[axis])[1],
            needs_unit=roles[axis] in ("velocity", "wavelength"),
        )

    if wavelength is not None:
        left, right, share = _between(
            [labels[i] if table.labels else "" for i in choices], wavelength, table.name
        )
        return mix(samples(choices[left]), samples(choices[right]), share)
    if column is not None:
        found = [i for i in choices if _same(column, i, labels[i])]
    else:
        found = [i for i in choices if roles[i] == "value"] or choices
    if len(found) != 1:
        problem = "has several profiles" if column is None else f"has no single profile {column!r}"
        raise InputError(
            f"{table.name} {problem}: give column= one of {listing([labels[i] for i in choices])}."
        )
    return samples(found[0])


def _same(wanted: str | int, index: int, label: str) -> bool:
    if not isinstance(wanted, str):
        return wanted == index
    return wanted.strip().casefold() in (label.casefold(), split_label(label)[0].casefold())


def _between(labels: list[str], wavelength: Any, name: str) -> tuple[int, int, float]:
    if not is_one(wavelength, u.AA):
        raise InputError(f"wavelength must be one Quantity, such as 1300 * u.AA, not {wavelength!r}.")
    nodes = {}
    for index, label in enumerate(labels):
        match = re.fullmatch(r"(\d+(?:\.\d*)?)\s*(\D*)", label)
        if match and (unit := parse_unit(match[2] or "A")) is not None and unit.is_equivalent(u.AA):
            nodes[index] = (float(match[1]) * unit).to_value(u.AA)
    if not nodes:
        raise InputError(f"The columns of {name} are not named for wavelengths: give column= instead.")
    # Rounding keeps 113.4 nm from missing the column for 1134 Å.
    place, places = round(float(wavelength.to_value(u.AA)), 8), np.round(list(nodes.values()), 8)
    if not places.min() <= place <= places.max():
        raise InputError(
            f"{name} covers {places.min():g} to {places.max():g} Angstrom, and not {wavelength}."
        )
    left, right, share = bracket(places, place)
    return list(nodes)[left], list(nodes)[right], share
