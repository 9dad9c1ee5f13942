"""KPF level 1."""

import astropy.units as u
import numpy as np

from ...core.arrays import deviation
from ...core.errors import InputError
from ..source import Source
from .fibres import choose_fibre, fibre_word
from .headers import common_meta, header_comb
from .options import Options
from .registry import Fields
from .traces import join_traces

_FIRST_ORDERS = {"GREEN": 137, "RED": 102}
_SCIENCE_SLICES = ("sci1", "sci2", "sci3")
#: The cards that hold f0 and fr. LFCFO describes the laser before its filter, and LFCFR a counter's reading.
COMB_CARDS = ("LFCCEOFR", "LFCFRREF")


def identify(source: Source) -> bool:
    """Return whether the file has KPF's extensions."""
    return any(source.has(f"{chip}_{name}") for chip in _FIRST_ORDERS for name in ("SCI_FLUX1", "CAL_FLUX"))


def read(source: Source, options: Options) -> Fields:
    """Read both chips of one fibre. ``"sci"`` is all three science slices, and ``"sci2"`` the middle one."""
    lit = {fibre: source.text(f"{fibre[:3]}-OBJ") for fibre in ("sci", "cal", "sky")}
    if options.fibre is not None and fibre_word(options.fibre) in _SCIENCE_SLICES:
        fibre = fibre_word(options.fibre)
    else:
        fibre = choose_fibre(options.fibre, lit, source.name)
    parts = [
        part
        for trace in (_SCIENCE_SLICES if fibre == "sci" else (fibre,))
        for chip in _FIRST_ORDERS
        if (part := _trace(source, chip, trace))
    ]
    if not parts:
        raise InputError(f"{source.name} holds no flux for the fibre {fibre!r}.")
    meta = common_meta(source) | {"instrument": "KPF", "fibre": fibre, "source": lit[fibre[:3]]}
    return join_traces(parts, meta, source.name) | header_comb(source.header, COMB_CARDS)


def _trace(source: Source, chip: str, trace: str) -> Fields | None:
    def extension(content: str) -> str:
        return f"{chip}_{trace[:3]}_{content}{trace[3:]}".upper()

    hdu = source.find(extension("FLUX"))
    # A chip that was not read out leaves an empty extension.
    if hdu is None or not hdu.size:
        return None
    flux = np.atleast_2d(source.image(extension("FLUX")))
    wave = extension("WAV") if source.has(extension("WAV")) else extension("WAVE")
    return {
        "flux": flux << u.electron,
        "uncertainty": deviation(source.image(extension("VAR"))),
        "wavelength": source.image(wave) << u.AA,
        "blaze": source.optional_image(extension("BLAZE")),
        "orders": _FIRST_ORDERS[chip] - np.arange(len(flux)),
    }
