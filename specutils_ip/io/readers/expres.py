"""EXPRES extracted spectra."""

import astropy.units as u
import numpy as np

from ...core.arrays import SPEED_OF_LIGHT
from ...core.errors import InputError
from ..fits_file import column_names
from ..source import Source
from .fibres import choose_fibre
from .options import Fields, Options

_FIRST_ORDER = 160


def identify(source: Source) -> bool:
    """Return whether the first extension is EXPRES's table."""
    names = set(column_names(source.find(1)))
    named = "EXPRES" in (source.text("INSTRMNT").upper(), source.text("INSTRUME").upper())
    return {"spectrum", "uncertainty"} <= names and (named or "bary_wavelength" in names)


def read(source: Source, options: Options) -> Fields:
    """Read the table, putting back the blaze that the extraction divided out."""
    light = source.text("OBJECT") or source.text("OBSTYPE")
    # The star and the comb take turns in one fibre.
    choose_fibre(options.fibre, {"sci": light, "cal": light}, source.name)
    table = source.columns(1, "spectrum", "uncertainty")
    wanted = ("spectrum", "uncertainty", "blaze", "wavelength", "bary_wavelength")
    column = {name: np.array(table[name], dtype=float) for name in wanted if name in table}
    if len({array.shape for array in column.values()}) > 1:
        raise InputError(f"The columns {', '.join(column)} of {source.name} do not all have one shape.")
    blaze, wavelength = column.get("blaze"), column.get("wavelength")
    scale = 1.0 if blaze is None else blaze
    orders = _FIRST_ORDER - np.arange(len(column["spectrum"]))
    meta: Fields = {"instrument": "EXPRES", "fibre": "sci", "source": light, "echelle_orders": orders}
    if wavelength is not None and "bary_wavelength" in column:
        valid = (wavelength > 0) & (column["bary_wavelength"] > 0)
        if valid.any():
            ratio = np.median(column["bary_wavelength"][valid] / wavelength[valid])
            meta["berv"] = float(ratio - 1) * SPEED_OF_LIGHT
    return {
        "flux": column["spectrum"] * scale,
        "uncertainty": column["uncertainty"] * scale,
        "blaze": blaze,
        "wavelength": None if wavelength is None else wavelength << u.AA,
        "orders": orders,
        "meta": meta,
    }
