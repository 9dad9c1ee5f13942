"""From arrays that are known only by their names to the arguments of a frame."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from ...core.arrays import deviation
from ...core.errors import InputError
from ..names import ROLES, parse_unit, role_of, spectral_unit, split_label, stated_medium
from .options import Fields, Options

_WAVENUMBER = re.compile(r"(?i)wave[\s_]?number|wavenum\b|wn\b")
_OF_TEMPLATES = {"wavelength": _WAVENUMBER, "flux": re.compile(r"(?i)m?trans|norm\w*[\s_]flux")}


@dataclass(frozen=True)
class Named:
    """An extension, an array or a column, with the label and the unit that its file gives it."""

    label: str
    values: Any
    unit: str = ""


def assign_roles(labels: Iterable[str], options: Options, name: str) -> dict[str, int]:
    """Return the position of each role among the labels, by their names or by the ``columns`` option."""
    labels = list(labels)
    chosen = options.columns if isinstance(options.columns, Mapping) else {}
    positions = {}
    for role, label in chosen.items():
        wanted = str(label).casefold()
        found = [
            i for i, own in enumerate(labels) if wanted in (own.casefold(), split_label(own)[0].casefold())
        ]
        if len(found) != 1:
            raise InputError(f"{name} has no single column or array {label!r} among {', '.join(labels)}.")
        positions[known_role(role)] = found[0]
    settled = dict(positions)
    for index, label in enumerate(labels):
        own_role = role_of(label)
        if options.template and own_role is None:
            own_role = next((role for role, names in _OF_TEMPLATES.items() if names.match(label)), None)
        if own_role is None or own_role in settled or index in settled.values():
            continue
        if own_role in positions:
            raise InputError(
                f"In {name}, both {labels[positions[own_role]]!r} and {label!r} could be the {own_role}: "
                f"choose one, as in columns={{{own_role!r}: {label!r}}}."
            )
        positions[own_role] = index
    return positions


def known_role(word: str) -> str:
    """Return the role that a word in the ``columns`` option means, or refuse."""
    role = role_of(word)
    if role is None:
        raise InputError(f"{word!r} is not a kind of column: choose from {', '.join(ROLES)}.")
    return role


def fields_from(arrays: Mapping[str, Named], options: Options, name: str) -> Fields:
    """Attach the units, and turn variances into standard deviations."""
    fields: Fields = {}
    for role, array in arrays.items():
        values = np.asarray(array.values)
        if values.dtype.kind not in "biuf":
            raise InputError(f"The {role} in {name} is not an array of real numbers.")
        values = values.astype(np.float64)
        unit = _unit_of(array)
        if role == "wavelength":
            unit = unit or ("1/cm" if _WAVENUMBER.match(array.label) else "")
            fields[role] = values << _wavelength_unit(unit, options, name)
            if medium := stated_medium(f"{array.label} {unit}"):
                fields["medium"] = medium
        elif role in ("flux", "uncertainty"):
            fields[role] = _with_unit(values, unit)
        elif role in ("variance", "ivar"):
            if "uncertainty" not in arrays:
                power = 1 if role == "variance" else -1
                fields["uncertainty"] = deviation(values) ** power
                # Writers often copy the flux's unit to its variance, so only a squared one is believed.
                stated, own = parse_unit(unit), parse_unit(_unit_of(arrays.get("flux")))
                if (
                    unit
                    and stated is not None
                    and own is not None
                    and (stated ** (power / 2)).is_equivalent(own)
                ):
                    fields["uncertainty"] = fields["uncertainty"] << stated ** (power / 2)
        elif role != "pixel":
            fields[role] = values
    return fields


def _unit_of(array: Named | None) -> str:
    return "" if array is None else array.unit or split_label(array.label)[1]


def _wavelength_unit(stated: str, options: Options, name: str) -> u.UnitBase:
    if options.wavelength_unit is not None:
        return spectral_unit(options.wavelength_unit, "wavelength_unit")
    if stated:
        return spectral_unit(stated, f"The wavelength unit in {name}")
    return u.one if options.template else u.AA


def _with_unit(values: Any, stated: str) -> Any:
    if not stated.strip():
        return values
    # A unit that cannot be parsed must not pass for electrons, whose noise is known.
    return values << (parse_unit(stated) or u.def_unit(stated.strip()))
