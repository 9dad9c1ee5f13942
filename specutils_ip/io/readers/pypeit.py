"""PypeIt's spec1d files, and its archived arc spectra."""

import re
from typing import Any

import astropy.units as u
import numpy as np

from ...core.arrays import SPEED_OF_LIGHT, deviation
from ...core.errors import InputError
from ..columns import fits_columns
from ..fits_file import card_number, column_names
from ..source import Source
from . import plain_fits
from .fibres import source_kind
from .headers import common_meta
from .options import Fields, Options
from .rows import join_rows, label_rows
from .tables import fields_from_table

# Optimal and boxcar, in the order of preference.
_EXTRACTIONS = ("opt", "box")


def identify(source: Source) -> bool:
    """Return whether any table has the columns of an extraction."""
    return any(map(_extractions, source.hdus))


def read(source: Source, options: Options) -> Fields:
    """Read every order of one object, with vacuum wavelengths in the spectrograph's frame."""
    if options.columns is not None:
        return plain_fits.read(source, options)
    indices = _object(source, options.extension)
    held = [kind for kind in _EXTRACTIONS if all(kind in _extractions(source.hdus[i]) for i in indices)]
    if not held:
        raise InputError(f"The orders in {source.name} were not all extracted in the same way.")
    fields = join_rows([_order(source, index, held[0]) for index in indices], source.name)
    numbers = [_scalar(source, index, "ECH_ORDER") for index in indices]
    orders = None if None in numbers else np.array(numbers, dtype=int)
    factor = _scalar(source, indices[0], "VEL_CORR")
    meta: Fields = {"mjd": source.number("MJD"), "instrument": source.text("PYP_SPEC")} | common_meta(source)
    if not source_kind(meta.get("source", "")):
        meta["source"] = source.text("TARGET") or meta.get("source")
    meta |= {"echelle_orders": orders, "berv": (factor - 1) * SPEED_OF_LIGHT if factor else None}
    return fields | label_rows(orders) | {"meta": meta}


def _extractions(hdu: Any) -> list[str]:
    return [kind for kind in _EXTRACTIONS if {f"{kind}_wave", f"{kind}_counts"} <= set(column_names(hdu))]


def _object(source: Source, extension: str | int | None) -> list[int]:
    """Return the extensions of the only object, or of the one that the given extension belongs to."""
    objects: dict[str, list[int]] = {}
    for index, hdu in enumerate(source.hdus):
        if _extractions(hdu):
            is_order = "ORDER" in hdu.name.upper() or _scalar(source, index, "ECH_ORDER") is not None
            name = re.sub(r"-?(ORDER|DET|MSC)\d+", "", hdu.name.upper()) if is_order else f"#{index}"
            objects.setdefault(name, []).append(index)
    chosen = [
        indices
        for indices in objects.values()
        if extension is None or any(source.hdus[index] is source.find(extension) for index in indices)
    ]
    if len(chosen) != 1:
        choices = ", ".join(f"{first} ({source.hdus[first].name})" for first, *_ in objects.values())
        raise InputError(
            f"It is unclear which object in {source.name} to read: give extension= one of {choices}."
        )
    return chosen[0]


def _scalar(source: Source, index: int, key: str) -> float | None:
    if key.lower() in column_names(source.hdus[index]):
        return float(source.columns(index)[key.lower()].flat[0])
    return card_number(source.hdus[index].header, key)


def _order(source: Source, index: int, kind: str) -> Fields:
    prefix = f"{kind}_"
    column = {
        name.removeprefix(prefix): np.ravel(values).astype(float)
        for name, values in source.columns(index).items()
        if name.startswith(prefix)
    }
    return {
        "flux": column["counts"] << u.count,
        "uncertainty": 1 / deviation(column["counts_ivar"])
        if "counts_ivar" in column
        else column.get("counts_sig"),
        # PypeIt's mask is true for good pixels.
        "mask": column["mask"] == 0 if "mask" in column else None,
        "wavelength": column["wave"] / (_scalar(source, index, "VEL_CORR") or 1) << u.AA,
    }


def is_arc(source: Source) -> bool:
    """Return whether the first extension is a table of wavelengths and fluxes with PypeIt's binning card."""
    table = source.find(1)
    return {"wave", "flux"} <= set(column_names(table)) and card_number(table.header, "BINSPEC") is not None


def read_arc(source: Source, options: Options) -> Fields:
    """Read the orders, in vacuum. The flux is on no known scale, and has no errors."""
    fields = fields_from_table(fits_columns(source, 1), options, "flux")
    flux = u.Quantity(fields["flux"])
    # Zeros fill the part of an order that is off the detector.
    return fields | {"flux": flux, "mask": flux == 0, "meta": common_meta(source) | {"source": "arc"}}
