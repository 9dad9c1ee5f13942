"""CRIRES+, from ESO's cr2res pipeline."""

import re
from typing import Any

import numpy as np

from ...core.errors import InputError
from ..columns import fits_columns
from ..fits_file import column_names
from ..names import split_label
from ..source import Source
from .fibres import source_kind
from .named import Named, fields_from
from .options import Fields, Options
from .rows import join_rows

_ENDINGS = {"flux": "spec", "uncertainty": "err", "wavelength": "wl"}


def identify(source: Source) -> bool:
    """Return whether any table has a column such as ``02_01_SPEC``."""
    return any(map(_traces, source.hdus))


def read(source: Source, options: Options) -> Fields:
    """Read each order on each detector as a row, with the detectors as slices. Wavelengths are in vacuum."""
    parts, places = [], []
    for index, hdu in enumerate(source.hdus):
        if not (hdu.size and _traces(hdu)):
            continue
        table, names = fits_columns(source, index), column_names(hdu)
        for trace in _traces(hdu):
            arrays = {}
            for role, ending in _ENDINGS.items():
                if (name := f"{trace}_{ending}") in names:
                    unit = split_label((table.labels or [])[names.index(name)])[1]
                    default = "nm" if role == "wavelength" else ""
                    arrays[role] = Named("", np.ravel(table.values(names.index(name))), unit or default)
            parts.append(fields_from(arrays, options, source.name))
            places.append((index, int(trace.split("_")[1])))
    if not parts:
        raise InputError(f"{source.name} holds no extracted order.")
    meta = {"instrument": source.text("INSTRUME") or "CRIRES"}
    # A product's own header has lost the type of the exposure, but names that of its first raw file.
    if source_kind(raw := source.text("ESO PRO REC1 RAW1 CATG")):
        meta["source"] = raw
    slices = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    return join_rows(parts, source.name) | {"slices": slices, "meta": meta}


def _traces(hdu: Any) -> list[str]:
    """Return the order and trace numbers, such as ``02_01``. The former is not the echelle order."""
    return sorted(name[:-5] for name in column_names(hdu) if re.fullmatch(r"\d\d_\d\d_spec", name))
