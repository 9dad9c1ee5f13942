"""The rest wavelengths in a list of lines, which may be an array, a table or a file."""

from dataclasses import replace
from os import PathLike
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from ..core.errors import InputError
from ..sources.lamp.listing import listing_of
from ..sources.lamp.source import Lamp
from .shifts import ShiftedAxis, angstroms


def listed_lines(given: Any, medium: str) -> tuple[u.Quantity, Any, list[str]]:
    """Return the wavelengths in ``medium``, the lines' names if they have any, and the rows left out.

    What a table or a file states of its unit and medium holds. Otherwise it is in ångströms and ``medium``.
    """
    if isinstance(given, str | PathLike):
        given = _read(given, medium)
    if isinstance(given, Lamp):
        return _in_medium(given.lines, medium, u.AA) if given.lines else listed_lines([] * u.AA, medium)
    if not (hasattr(given, "keys") or getattr(getattr(given, "dtype", None), "names", None)):
        if np.ndim(angstroms("wavelengths", given)) > 1 or not given.size:
            raise InputError("wavelengths must be a flat list of at least one line.")
        return np.atleast_1d(given), None, []

    table = given if isinstance(given, Table) else QTable(dict(given) if hasattr(given, "keys") else given)
    listing = listing_of(table.columns, "the table of lines").completed(str(table.meta.get("medium", "")))
    listing = replace(listing, unit=listing.unit or u.AA, medium=listing.medium or medium)
    # A standard table is sorted, so its intensities are made to remember each row's place.
    lines = replace(listing, intensity=np.arange(listing.value.size, dtype=float)).table()
    lines.sort("intensity")
    return _in_medium(lines, medium, listing.unit if u.AA.is_equivalent(listing.unit) else u.AA)


def _read(path: Any, medium: str) -> Lamp:
    # An override would replace what the file states, so each is tried only once the file proves silent.
    defaults: list[dict[str, Any]] = [{}, {"medium": medium}, {"unit": u.AA}]
    for options in defaults:
        try:
            return Lamp.read(path, **options)
        except InputError:
            continue
    return Lamp.read(path, medium=medium, unit=u.AA)


def _in_medium(lines: QTable, medium: str, unit: Any) -> tuple[u.Quantity, Any, list[str]]:
    wavelength = ShiftedAxis(1.0, medium).from_spectrograph(lines["wavelength"].value) * u.AA
    species = np.array(lines["species"]) if any(lines["species"]) else None
    return wavelength.to(unit), species, lines.meta.get("dropped", [])
