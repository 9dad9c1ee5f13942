"""PypeIt's spec1d and WaveCalib files, and its archived arc spectra."""

import re
from typing import Any

import astropy.units as u
import numpy as np

from ...core.arrays import SPEED_OF_LIGHT, Integers, deviation
from ...core.errors import InputError
from ..fits_file import card_number, column_names
from ..source import Source, choose_extensions
from . import plain_fits
from .fibres import source_kind
from .headers import common_meta
from .named import Named, fields_from
from .options import Fields, Options
from .rows import are_echelle_orders, join_rows, label_rows

# Optimal and boxcar, in the order of preference.
_EXTRACTIONS = ("opt", "box")
# SIMPLE, BITPIX, NAXIS and EXTEND.
_STRUCTURAL_CARDS = 4


def identify(source: Source) -> bool:
    """Return whether any table has the columns of an extraction."""
    return any(map(_extractions, source.hdus))


def read(source: Source, options: Options) -> Fields:
    """Read every order of one object, with vacuum wavelengths in the spectrograph's frame."""
    if options.columns is not None:
        return plain_fits.read(source, options)
    indices = choose_extensions(source, _objects(source), options.extension, "object of PypeIt's")
    held = [kind for kind in _EXTRACTIONS if all(kind in _extractions(source.hdus[i]) for i in indices)]
    if not held:
        raise InputError(f"The orders in {source.name} were not all extracted in the same way.")
    fields = join_rows([_order(source, index, held[0]) for index in indices], source.name)
    orders = _echelle_orders(source, indices)
    factor = _scalar(source, indices[0], "VEL_CORR")
    meta: Fields = {"mjd": source.number("MJD"), "instrument": source.text("PYP_SPEC")} | common_meta(source)
    if not source_kind(meta.get("source", "")):
        meta["source"] = source.text("TARGET") or meta.get("source")
    meta |= {"echelle_orders": orders, "berv": (factor - 1) * SPEED_OF_LIGHT if factor else None}
    # The wavelengths keep this correction, since it is true of the exposure.
    flexure = [_scalar(source, index, "FLEX_SHIFT_TOTAL") or 0 for index in indices]
    meta["flexure"] = -float(np.mean(flexure)) or None
    return fields | label_rows(orders) | {"meta": meta}


def _extractions(hdu: Any) -> list[str]:
    return [kind for kind in _EXTRACTIONS if {f"{kind}_wave", f"{kind}_counts"} <= set(column_names(hdu))]


def _objects(source: Source) -> list[list[int]]:
    """Return the extensions of each object."""
    objects: dict[str, list[int]] = {}
    for index, hdu in enumerate(source.hdus):
        if _extractions(hdu):
            is_order = "ORDER" in hdu.name.upper() or _scalar(source, index, "ECH_ORDER") is not None
            name = re.sub(r"-?(ORDER|DET|MSC)\d+", "", hdu.name.upper()) if is_order else f"#{index}"
            objects.setdefault(name, []).append(index)
    return list(objects.values())


def _echelle_orders(source: Source, indices: list[int]) -> Integers | None:
    numbers = [_scalar(source, index, "ECH_ORDER") for index in indices]
    return None if None in numbers else np.array(numbers, dtype=int)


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


def is_wavecalib(source: Source) -> bool:
    """Return whether any table has an arc spectrum with its solution."""
    return bool(_solved(source))


def _solved(source: Source) -> list[int]:
    return [i for i, hdu in enumerate(source.hdus) if {"spec", "wave_soln"} <= set(column_names(hdu))]


def read_wavecalib(source: Source, options: Options) -> Fields:
    """Read the arc in every order of an echelle, or in one slit, each with its own solution."""
    indices = _solved(source)
    # Early files name the orders only in the fit across them.
    across = [i for i, hdu in enumerate(source.hdus) if "x2" in column_names(hdu) and "FIT2D" in hdu.name]
    is_echelle = indices and (across or _echelle_orders(source, indices) is not None)
    slits = [indices] if is_echelle else [[i] for i in indices]
    indices = choose_extensions(source, slits, options.extension, "slit of PypeIt's")
    tables = [source.columns(index) for index in indices]
    parts = [{"flux": np.ravel(t["spec"]), "wavelength": np.ravel(t["wave_soln"]) * u.AA} for t in tables]
    fields, orders = join_rows(parts, source.name), _echelle_orders(source, indices)
    if orders is None and across:
        fitted = np.unique(source.columns(across[0])["x2"]).astype(int).tolist()
        orders = next(
            (np.array(m) for m in (fitted, fitted[::-1]) if are_echelle_orders(m, fields["wavelength"])), None
        )
    meta = {"instrument": source.text("PYP_SPEC"), "echelle_orders": orders}
    return _arc(fields | label_rows(orders), meta)


def is_arc(source: Source) -> bool:
    """Return whether the first extension is a table of wavelengths and fluxes as PypeIt archives them."""
    names = set(column_names(table := source.find(1)))
    if not {"wave", "flux"} <= names:
        return False
    # Some echelles' arcs lack the binning card. They have a row for each order, and say nothing else at all.
    bare = names == {"wave", "flux", "order"} and len(source.header) <= _STRUCTURAL_CARDS
    bare = bare and table.columns["wave"].dtype.shape != () and not any(table.columns.units)
    return bare or card_number(table.header, "BINSPEC") is not None


def read_arc(source: Source, options: Options) -> Fields:
    """Read the orders of an archived arc. Every pixel is there, even where the solution turns back."""
    table = source.columns(1, "wave", "flux")
    roles = {"wave": "wavelength", "flux": "flux", "order": "orders"}
    arrays = {role: Named(name, table[name]) for name, role in roles.items() if name in table}
    return _arc(fields_from(arrays, options, source.name), {})


def _arc(fields: Fields, meta: Fields) -> Fields:
    """Complete an arc, which is in vacuum. Its flux is on no known scale, and has no errors."""
    flux = u.Quantity(fields["flux"])
    # Zeros fill the part of an order that is off the detector.
    return fields | {"flux": flux, "mask": flux == 0, "meta": meta | {"source": "arc"}}
