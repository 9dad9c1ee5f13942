"""SPIRou's ``e.fits`` and ``t.fits`` files, from APERO."""

import astropy.units as u

from ...core.errors import InputError
from ..fits_file import card_number, card_text
from ..source import Source
from .fibres import is_comb
from .options import Fields, Options

# A and B are the two polarisations of the science light, so here B is not the calibration fibre.
_FIBRES = ("AB", "A", "B", "C")
_WORDS = {"SCI": "AB", "SCIENCE": "AB", "CAL": "C", "CALIBRATION": "C"}


def identify(source: Source) -> bool:
    """Return whether the file has a fibre's flux with its wavelengths."""
    return any(source.has(f"Flux{fibre}", f"Wave{fibre}") for fibre in _FIBRES)


def read(source: Source, options: Options) -> Fields:
    """Read one fibre, in electrons. The files have no errors."""
    lit = {fibre: _light(source, fibre) for fibre in _FIBRES if source.has(f"Flux{fibre}")}
    default = next((fibre for fibre in lit if is_comb(lit[fibre])), next(iter(lit), "AB"))
    asked = default if options.fibre is None else str(options.fibre).strip().upper()
    if (fibre := _WORDS.get(asked, asked)) not in lit:
        raise InputError(f"{source.name} has no fibre {asked!r}: choose from {', '.join(lit) or 'none'}.")
    berv = card_number(source.find(f"Flux{fibre}").header, "BERV")
    berv = source.number("BERV") if berv is None else berv
    meta: Fields = {"fibre": fibre, "source": lit[fibre], "berv": None if berv is None else berv * 1e3}
    return {
        "flux": source.image(f"Flux{fibre}"),
        "wavelength": source.image(f"Wave{fibre}") << u.nm,
        "blaze": source.optional_image(f"Blaze{fibre}"),
        "meta": {"instrument": source.text("INSTRUME") or "SPIRou"} | meta,
    }


def _light(source: Source, fibre: str) -> str:
    """Pick a fibre's part of a type such as ``OBJ_FP`` or ``HCONE_HCONE``."""
    kind = source.text("DPRTYPE") or card_text(source.find(f"Flux{fibre}").header, "DPRTYPE")
    science, _, calibration = kind.partition("_")
    if fibre == "C":
        return calibration
    return source.text("OBJECT") if science in ("", "OBJ", "POLAR") else science
