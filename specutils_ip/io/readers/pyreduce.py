"""Spectra from PyReduce, and the older ``.ech`` files that it shares with REDUCE."""

import re

import astropy.units as u
import numpy as np
from numpy.polynomial.polynomial import polyval

from ...core.arrays import Array, Booleans
from ...core.errors import InputError
from ..fits_file import card_text, column_names
from ..names import stated_medium
from ..source import Source
from .fibres import choose_fibre, fibre_word
from .options import Fields, Options
from .rows import label_rows

# A row this short holds a polynomial's coefficients, and not a value for each pixel.
_MOST_COEFFICIENTS = 20
# The powers of the order and of the pixel in a two-dimensional solution's mixed terms, as they are stored.
_MIXED_TERMS = ((1, 1), (1, 2), (2, 1), (2, 2), (1, 3), (3, 1))


def identify(source: Source) -> bool:
    """Return whether the first extension is a table with whole spectra in the cells of SPEC and SIG."""
    names = column_names(table := source.find(1))
    if not {"spec", "sig"} <= set(names):
        return False
    return re.match(r"\d\d|[2-9]", card_text(table.header, f"TFORM{names.index('spec') + 1}")) is not None


def read(source: Source, options: Options) -> Fields:
    """Read the traces of one fibre. The continuum, which has the blaze in it, serves as the blaze."""
    table = source.columns(1, "spec")
    arrays = {
        name: np.array(table[name], dtype=float) for name in ("spec", "sig", "wave", "cont") if name in table
    }
    meta: Fields = {}
    fields: Fields = {}
    if len(arrays["spec"]) == 1 and "m" not in table:
        arrays = {name: array[0] for name, array in arrays.items()}
        shape = np.atleast_2d(arrays["spec"]).shape
        arrays = {
            name: _expanded(array, shape, f"{name.upper()} in {source.name}")
            for name, array in arrays.items()
        }
        fields = {"mask": _outside(table["columns"][0], shape)} if "columns" in table else {}
    else:
        rows, meta["fibre"] = _fibre_rows(table, options.fibre, source.name)
        arrays = {name: array[rows] for name, array in arrays.items()}
        # Unknown orders are -1, or are counted from 0.
        if "m" in table and table["m"][rows].min() > 0:
            meta["echelle_orders"] = np.array(table["m"][rows], dtype=int)
            fields = label_rows(meta["echelle_orders"])
        if "fiber_idx" in table:
            fields["slices"] = np.unique(table["fiber_idx"][rows], return_inverse=True)[1]
    filled = {name: array for name, array in arrays.items() if name == "spec" or np.any(array > 0)}
    if "wave" in filled:
        medium = stated_medium(source.text("PR WAVECAL MEDIUM"))
        fields["wavelength"] = filled["wave"] << u.AA
        fields |= {"medium": medium or "vacuum", "medium_assumed": medium is None}
    # WAVE is without the correction. The card has the opposite sign, in km/s, and is 0 if it is unknown.
    meta["berv"] = -1e3 * (source.number("BARYCORR") or 0) or None
    # Version 0.6 has no E_CONT, but only its final files list the settings.
    if source.text("E_CONT") == "True" or source.text("PR_VERSION"):
        fields["flux_doubt"] = (
            f"{source.name} is spliced: where orders overlap, PyReduce has averaged each with its "
            "interpolated neighbour, which changes the profile and moves the lines. Read the science "
            "step's file instead, and give this one as the option wavelength."
        )
    return fields | {
        "flux": filled["spec"],
        "uncertainty": filled.get("sig"),
        "blaze": filled.get("cont"),
        "meta": meta,
    }


def _fibre_rows(table: Fields, asked: str | None, name: str) -> tuple[Booleans, str | None]:
    column = next((table[key] for key in ("group", "fiber") if key in table), None)
    if column is None or len(set(column)) == 1:
        return np.ones(len(table["spec"]), dtype=bool), asked
    groups = np.array([fibre_word(group) for group in column])
    if asked is None and "sci" not in groups:
        raise InputError(f"{name} has several fibres: give fibre= one of {', '.join(np.unique(groups))}.")
    fibre = choose_fibre("sci" if asked is None else asked, dict.fromkeys(groups.tolist(), ""), name)
    return groups == fibre, fibre


def _outside(limits: Array, shape: tuple[int, ...]) -> Booleans:
    start, stop = np.reshape(limits, (-1, 2)).T[:, :, None]
    return (np.arange(shape[1]) < start) | (np.arange(shape[1]) >= stop)


def _expanded(array: Array, shape: tuple[int, ...], where: str) -> Array:
    """Return a value for each pixel, from an old file's values or polynomials."""
    pixel = np.arange(shape[1], dtype=float)
    if np.atleast_2d(array).shape == shape:
        return np.atleast_2d(array)
    if array.ndim == 2 and len(array) == shape[0] and array.shape[1] < _MOST_COEFFICIENTS:
        return polyval(pixel, array.T[::-1])
    if array.ndim == 1 and array.size > 10 and (array[2], array[1]) == shape and np.isfinite(array).all():
        # Ten numbers describe a polynomial for order times wavelength, whose coefficients follow.
        mixed, along, across = (int(np.clip(count, 0, _MOST_COEFFICIENTS)) for count in array[7:10])
        terms = [(0, k) for k in range(along + 1)] + [(k, 0) for k in range(1, across + 1)]
        terms += _MIXED_TERMS[:mixed]
        if array.size >= 10 + len(terms):
            order = array[3] + np.arange(shape[0])[:, None]
            powers = [(order / 100) ** i * (pixel / 1000) ** j for i, j in terms]
            return np.tensordot(array[10 : 10 + len(terms)], powers, 1) / order
    raise InputError(f"{where} has the shape {array.shape}, which does not fit a flux of shape {shape}.")
