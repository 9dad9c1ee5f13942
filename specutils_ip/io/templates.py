"""Known absorption spectra, read by the readers of plain frames."""

import os
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from ..core.errors import InputError, log
from .columns import Columns
from .names import spectral_unit
from .readers import tables
from .readers.assemble import PLAIN
from .readers.options import Fields, Options
from .source import Source

_ARGUMENTS = ("medium", "resolution", "moving", "name")
_READING = ("unit", "columns", "extension", "decimal", "encoding", "format")
#: The published resolving power of each mode of HARPS and HARPS-N.
_HARPS_MODES = {"HARPS": 115_000, "HARPN": 115_000, "EGGS": 80_000}
#: Bare numbers are ångströms if they start near the atmosphere's cut-off or above, and as nanometres would
#: end beyond the M band. They are metres below the third.
_LEAST_ANGSTROMS, _MOST_NANOMETRES, _MOST_METRES = 2900, 5500, 1e-3


def read_template(path: Any, **overrides: Any) -> dict[str, Any]:
    """Return the arguments of `~specutils_ip.Absorption` for a file or a `~specutils.Spectrum`.

    ``overrides`` are those arguments, the wavelengths' ``unit``, the ``columns``, ``extension``, ``decimal``
    and ``encoding`` of `read_frame`, and the ``format`` of one of specutils' loaders.
    """
    given = {key: value for key, value in overrides.items() if value is not None}
    if "wavelength_unit" in given and "unit" not in given:
        given["unit"] = given.pop("wavelength_unit")
    if unknown := sorted(given.keys() - {*_ARGUMENTS, *_READING}):
        raise InputError(
            f"A template has no option {unknown[0]!r}: choose from {', '.join(_ARGUMENTS + _READING)}."
        )
    unit = spectral_unit(given["unit"], "unit") if "unit" in given else None
    if isinstance(path, str | os.PathLike):
        with Source(path) as source:
            label, found = source.name, _from_file(source, unit, given)
        found["name"] = Path(label.removesuffix(".gz")).stem
    else:
        label, found = "the spectrum", _from_spectrum(path)
    axis, values = np.squeeze(found["wavelength"]), np.squeeze(np.asarray(found["flux"], dtype=float))
    known = axis.value[np.isfinite(axis.value) & (axis.value > 0)]
    steps = np.diff(known)
    if axis.ndim != 1 or axis.shape != values.shape or not steps.size or steps.min() < 0 < steps.max():
        raise InputError(f"{label} is not one spectrum in order of wavelength: merge its orders, or sort it.")
    if found.get("mask") is not None:
        values = np.where(np.squeeze(found["mask"]) != 0, np.nan, values)
    if unit is not None or not axis.unit.is_equivalent(u.AA, u.spectral()):
        axis = axis.value << (unit or _unit_by_size(known, label))
    if not axis.unit.is_equivalent(u.AA):
        found["medium"] = "vacuum"
    elif "medium" not in given and (found.get("medium_assumed") or "medium" not in found):
        found["medium"] = "vacuum"
        log.warning(
            "The wavelengths of %s are not said to be in air or in vacuum, which are 83 km/s apart: taking "
            "vacuum. Give medium=air or medium=vacuum to settle it.",
            label,
        )
    stated = {key: value for key, value in (found | given).items() if key in _ARGUMENTS}
    return {"wavelength": axis, "transmission": values} | stated


def _from_file(source: Source, unit: u.UnitBase | None, given: dict[str, Any]) -> Fields:
    if "format" in given:
        return _by_specutils(source, given["format"], InputError(f"{source.name} is not in that format."))
    if source.kind not in PLAIN:
        raise InputError(f"{source.name} is not a FITS, text or numpy file, so it holds no template.")
    # Kitt Peak's Fourier transform spectrometer writes 1/cm, whatever unit IRAF has added since.
    scanned = source.text("XAXIS_IS").lower() == "wavenumber"
    reading = {key: given.get(key) for key in ("extension", "columns", "decimal", "encoding")}
    options = Options(wavelength_unit=unit or (u.cm**-1 if scanned else None), template=True, **reading)
    try:
        found = PLAIN[source.kind](source, options, "flux")
        array = found["flux"]
        if "wavelength" not in found and source.kind != "text" and array.ndim == 2 and min(array.shape) == 2:
            pair = array if len(array) == 2 else array.T
            found = tables.fields_from_table(Columns(source.name, None, 2, pair.__getitem__), options, "flux")
        if "wavelength" not in found:
            unused = "".join(f" Not used: {each}." for each in found.get("unused", []))
            raise InputError(f"{source.name} has no wavelengths: name them with columns=.{unused}")
    except InputError as error:
        # For a lone image, specutils would take pixel numbers for wavelengths.
        if len(source.hdus) < 2 or any(value is not None for value in reading.values()):
            raise
        return _by_specutils(source, None, error)
    if scanned and (width := source.number("RESOLUTN")):
        found["resolution"] = float(np.mean(found["wavelength"].value)) / width
    elif power := source.number("SPEC_RES"):
        found["resolution"] = power
    mode = source.text("ESO INS MODE") or source.text("INSTRUME")
    reduced = source.text("ESO DRS VERSION") or source.text("TNG DRS VERSION")
    if reduced and mode in _HARPS_MODES and source.number("NAXIS") == 1:
        # The s1d files of the HARPS pipeline.
        found |= {"medium": "air", "medium_assumed": False, "resolution": _HARPS_MODES[mode]}
    return found


def _by_specutils(source: Source, format: str | None, refusal: InputError) -> Fields:
    from specutils import Spectrum

    try:
        spectrum = Spectrum.read(str(source.path), format=format)
    except Exception as error:
        # Its loaders raise errors of every kind.
        raise refusal from error
    return _from_spectrum(spectrum)


def _from_spectrum(spectrum: Any) -> Fields:
    if not hasattr(spectrum, "spectral_axis"):
        raise InputError(f"A template is read from a path or a Spectrum, not a {type(spectrum).__name__}.")
    if not spectrum.spectral_axis.unit.is_equivalent(u.AA, u.spectral()):
        raise InputError(f"A template needs wavelengths, not an axis in '{spectrum.spectral_axis.unit}'.")
    axis = u.Quantity(spectrum.spectral_axis, dtype=float)
    stated = {key: spectrum.meta[key] for key in ("medium", "name") if key in spectrum.meta}
    return {"wavelength": axis, "flux": spectrum.flux.value, "mask": spectrum.mask} | stated


def _unit_by_size(values: np.ndarray, label: str) -> u.UnitBase:
    low, high = values.min(), values.max()
    if high < _MOST_METRES:
        return u.m
    text = f"The wavelengths of {label} run from {low:.6g} to {high:.6g}, with no unit"
    if low < _LEAST_ANGSTROMS or high < _MOST_NANOMETRES:
        raise InputError(f"{text}: give unit=Angstrom, unit=nm, unit=um or unit=1/cm.")
    log.warning("%s: taking ångströms. Give unit=Angstrom, or another, to settle it.", text)
    return u.AA
