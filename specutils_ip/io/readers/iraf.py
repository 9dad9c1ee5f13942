"""Spectra extracted by IRAF."""

import numpy as np

from ...core.errors import InputError
from ..source import Source
from .axis_cards import header_wavelength
from .headers import COMB_CARDS, header_comb
from .multispec import is_multispec
from .named import Named, fields_from
from .options import Fields, Options


def identify(source: Source) -> bool:
    """Return whether the file is one image, with a solution for each row or with IRAF's bands."""
    banded = source.number("NAXIS") == 3 and bool(source.text("BANDID1") or source.text("WAT0_001"))
    return (banded or is_multispec(source.header)) and not any(hdu.size for hdu in source.hdus[1:])


def read(source: Source, options: Options) -> Fields:
    """Read the first band as the flux, and the one that is called sigma as its uncertainty."""
    image = source.image(0)
    if image.ndim > 3:
        raise InputError(f"{source.name} is not an IRAF spectrum: its image has {image.ndim} axes.")
    bands = np.array(image, ndmin=3)
    names = [source.text(f"BANDID{number}").lower() for number in range(1, len(bands) + 1)]
    arrays = {"flux": Named("", bands[0], source.text("BUNIT"))}
    if errors := [index for index, name in enumerate(names) if index and name.startswith(("sigma", "err"))]:
        arrays["uncertainty"] = Named("", bands[errors[0]])
    fields = fields_from(arrays, options, source.name) | header_comb(source.header, COMB_CARDS)
    fields |= header_wavelength(source.header, bands.shape[1:], options, source.name)
    unnamed = [f"band {index + 1} (perhaps errors)" for index, name in enumerate(names) if index and not name]
    return fields | {"unused": [*fields.get("unused", []), *unnamed, *names[1:]]}
