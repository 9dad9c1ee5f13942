"""From what a reader found, what the user overrides and arrays in files of their own, to a frame."""

import inspect
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np

from ...air import air_to_vacuum
from ...core.errors import CalibrationWarning, InputError, log
from ...frame import Frame
from ...sources.comb.source import Comb
from ..names import spectral_unit
from ..source import Source
from . import plain_fits, plain_numpy, tables
from .options import Fields, Options
from .registry import detect_format
from .rows import count_orders, label_rows
from .unused import report_unused

_ARGUMENTS = tuple(inspect.signature(Frame).parameters)
_FROM_FILES = ("flux", "wavelength", "uncertainty", "mask", "blaze", "orders", "slices", "comb")
PLAIN = {"fits": plain_fits.read, "npy": plain_numpy.read, "npz": plain_numpy.read, "text": tables.read}


def assemble(
    found: Fields,
    overrides: Mapping[str, Any],
    options: Options,
    first_order: int | None = None,
    order_step: int | None = None,
) -> Frame:
    """Apply the overrides, read the files that stand for arrays, and label the rows."""
    if unknown := sorted(set(overrides) - set(_ARGUMENTS)):
        raise InputError(f"{unknown[0]!r} is neither a reading option nor one of {', '.join(_ARGUMENTS)}.")
    if order_step is not None and first_order is None:
        raise InputError("order_step needs first_order.")
    if first_order is not None and overrides.get("orders") is not None:
        raise InputError("Give first_order or orders, not both.")
    # None removes an array that the file has. These others cannot be absent.
    given = {
        key: value
        for key, value in overrides.items()
        if value is not None or key not in ("flux", "medium", "read_noise", "meta")
    }
    fields = found | given
    unused = fields.pop("unused", [])
    for role in ("flux", "uncertainty"):
        if (doubt := fields.pop(f"{role}_doubt", None)) and role not in given:
            warnings.warn(doubt, CalibrationWarning, stacklevel=4)
    if "wavelength" in given and fields.pop("medium_assumed", False):
        # A guess about the file's own wavelengths says nothing of those that replace them.
        found = found | {"medium": "vacuum"}
    if "flux" in given and "uncertainty" not in given and fields.get("uncertainty") is not None:
        own_unit = getattr(found["flux"], "unit", None)
        if own_unit is not None and not hasattr(fields["uncertainty"], "unit"):
            fields["uncertainty"] = fields["uncertainty"] << own_unit
    meta = _plain(found.get("meta", {}))
    if "comb" in given:
        meta.pop("comb_origin", None)
    stated = _read_files(fields, meta, options)
    if given.get("wavelength") is not None:
        if options.wavelength_unit is not None and not hasattr(fields["wavelength"], "unit"):
            fields["wavelength"] = fields["wavelength"] * spectral_unit(
                options.wavelength_unit, "wavelength_unit"
            )
        fields["medium"] = given.get("medium") or stated or _medium(found, fields["wavelength"])
    if fields.pop("medium_assumed", False) and "medium" not in given:
        log.warning(
            "The wavelengths for %s are not said to be in air or in vacuum, which are 83 km/s apart: "
            "taking %s. Give the option medium to settle it.",
            meta.get("name", "the spectra"),
            fields["medium"],
        )
    settled = {role for role, value in fields.items() if value is not None} | set(given)
    report_unused(unused, settled, meta.get("name", ""))
    if not isinstance(fields.get("comb"), Comb | None):
        raise InputError(f"comb must be a Comb, not {fields['comb']!r}.")
    if "blaze_file" in meta and "blaze" not in given and fields.get("blaze") is None:
        log.warning(
            "The blaze file %s is not beside %s: reading without it.", meta["blaze_file"], meta["name"]
        )
    if isinstance(fields.get("uncertainty"), u.Quantity) and not hasattr(fields["flux"], "unit"):
        fields["flux"] = fields["flux"] << fields["uncertainty"].unit

    if "orders" not in given and "slices" in found and fields.get("orders") is not None:
        # A table with a slice column lists each order once for every slice.
        meta.setdefault("echelle_orders", np.asarray(fields["orders"]).astype(int).tolist())
        fields["orders"] = label_rows(fields["orders"]).get("orders")

    fields["meta"] = meta | dict(given.get("meta", {}))
    frame = Frame(**fields)
    _refuse_wholly_masked(frame)
    if first_order is not None:
        orders = count_orders(frame, first_order, order_step)
        frame = frame.replace(orders=orders, meta=frame.meta | {"echelle_orders": orders.tolist()})
    return frame


def _refuse_wholly_masked(frame: Frame) -> None:
    if not frame.mask.all():
        return
    positive = {"uncertainty": frame.uncertainty, "blaze": frame.blaze}
    causes = [] if np.isfinite(frame.flux).any() else ["its flux is nowhere finite"]
    causes += [
        f"its {role} is nowhere finite and positive"
        for role, array in positive.items()
        if array is not None and not np.any(np.isfinite(array) & (array > 0))
    ]
    cause = causes[0] if causes else "check the mask, in which true or non-zero means bad"
    raise InputError(f"Every pixel of {frame.meta.get('name', 'the spectra')} is masked: {cause}.")


def _read_files(fields: Fields, meta: dict[str, Any], options: Options) -> str | None:
    """Replace each path by its array, and return the medium that a wavelength file states."""
    medium = None
    for role in _FROM_FILES:
        if isinstance(fields.get(role), str | os.PathLike):
            with Source(fields[role]) as source:
                read, record = _companion(role, source, options), source.record(role)
            fields[role] = np.ravel(read[role]) if role in ("orders", "slices") else read[role]
            if role == "wavelength":
                medium = read.get("medium")
                if read.get("medium_assumed"):
                    fields["medium_assumed"] = True
            if role == "comb" and "comb_origin" in read:
                meta["comb_origin"] = f"{read['comb_origin']} of {record['name']}"
            meta["inputs"] = [*meta.get("inputs", []), record]
    return medium


def _medium(found: Fields, wavelength: Any) -> str:
    """Return the medium of wavelengths that replace a file's own, and do not state theirs."""
    medium, own = found.get("medium", "vacuum"), found.get("wavelength")
    comparable = isinstance(wavelength, u.Quantity) and wavelength.unit.is_equivalent(u.AA)
    if medium == "air" and comparable and isinstance(own, u.Quantity) and own.shape == wavelength.shape:
        # Air and vacuum are 83 km/s apart, so a match to within 20 km/s is no accident.
        valid = own > 0
        offset = (wavelength[valid] / air_to_vacuum(own[valid])).to_value(u.one) - 1
        if np.count_nonzero(np.abs(offset) < 7e-5) > np.isfinite(offset).sum() / 2:
            return "vacuum"
    return medium


def _plain(meta: Mapping[str, Any]) -> dict[str, Any]:
    """Drop what is unknown, and turn the rest into types that any file format can store."""
    plain = {key: list(value) if isinstance(value, range) else value for key, value in meta.items()}
    plain = {key: value.tolist() if type(value) is np.ndarray else value for key, value in plain.items()}
    return {key: value for key, value in plain.items() if value is not None and value != ""}


def _companion(role: str, source: Source, options: Options) -> Fields:
    """Read a file that is given for one argument of a frame."""
    options = replace(options, extension=None, columns=None)
    format, fields = detect_format(source), {}
    if not format.generic and (role != "blaze" or len(source.hdus) != 1):
        fields = {"medium": "vacuum"} | format.read(source, options)
    # A pipeline's blaze or wave file is one image under the header of an exposure.
    plain = format.generic or format.also_plain or (len(source.hdus) == 1 and role != "comb")
    if fields.get(role) is None and plain:
        fields |= PLAIN[source.kind](source, options, role)
    if fields.get(role) is None:
        raise InputError(f"{source.name} holds no {role}.")
    return fields
