"""Files with images for a science, a calibration and a sky fibre, whose light is in cards such as SCI-OBJ.

They are HPF's, from the instrument team's pipeline or from Goldilocks; NEID's levels 1 and 2; and KPF's
level 1.
"""

from itertools import product

import astropy.units as u
import numpy as np

from ...core.arrays import deviation
from ...core.errors import InputError
from ..source import Source
from .fibres import choose_fibre, fibre_word
from .headers import COMB_CARDS, header_comb
from .options import Fields, Options
from .rows import join_traces

_FIBRES = ("sci", "cal", "sky")
_HPF_ORDERS = range(75, 47, -1)
_NEID_FIRST_ORDER = 173
_KPF_FIRST_ORDERS = {"GREEN": 137, "RED": 102}
_KPF_SLICES = ("sci1", "sci2", "sci3")
#: The cards that hold f0 and fr. LFCFO describes the laser before its filter, and LFCFR a counter's reading.
KPF_COMB_CARDS = ("LFCCEOFR", "LFCFRREF")


def is_hpf(source: Source) -> bool:
    """Return whether the file has HPF's extensions."""
    return any(source.has(f"{fibre} Flux") for fibre in _FIBRES)


def read_hpf(source: Source, options: Options) -> Fields:
    """Read one fibre, in electrons per second. The rows keep their index, as HPF's users number them."""
    lit = {fibre: source.text(f"{fibre}-OBJ") for fibre in _FIBRES if source.has(f"{fibre} Flux")}
    fibre = choose_fibre(options.fibre, lit, source.name)
    flux = source.image(f"{fibre} Flux")
    # The two pipelines keep errors and variances in the same positions, so only the name tells.
    if source.has(f"{fibre} Error"):
        uncertainty = source.image(f"{fibre} Error")
    else:
        uncertainty = deviation(source.image(f"{fibre} Variance"))
    # The earliest files have none. One that has only some is damaged.
    has_wavelengths = any(source.has(f"{name} Wavl") for name in _FIBRES)
    meta: Fields = {"instrument": "HPF", "fibre": fibre, "source": lit[fibre]}
    if fibre == "sci" and lit[fibre].lower() == "sci":
        meta["source"] = source.text("OBJECT")
    if len(flux) == len(_HPF_ORDERS):
        meta["echelle_orders"] = _HPF_ORDERS
    return {
        "flux": flux << u.electron / u.s,
        "uncertainty": uncertainty,
        "mask": flux == 0,
        "wavelength": source.image(f"{fibre} Wavl") << u.AA if has_wavelengths else None,
        "meta": meta,
    }


def read_neid(source: Source, options: Options) -> Fields:
    """Read one fibre, with the blaze if the file is of level 2."""
    lit = {fibre: source.text(f"{fibre}-OBJ") for fibre in _FIBRES if source.has(f"{fibre}FLUX")}
    if source.text("OBS-MODE") == "HE":
        # This mode has no calibration fibre, whatever extensions the file keeps for one.
        lit.pop("cal", None)
    fibre = choose_fibre(options.fibre, lit, source.name)
    fields = _trace(source, fibre.upper() + "{}", _NEID_FIRST_ORDER)
    orders = fields["orders"]
    velocities = [v for order in orders if (v := source.number(f"SSBRV{order:03d}")) is not None]
    meta: Fields = {"instrument": "NEID", "fibre": fibre, "source": lit[fibre], "echelle_orders": orders}
    meta["berv"] = float(np.median(velocities)) * 1e3 if velocities else None
    return fields | header_comb(source.header, COMB_CARDS) | {"meta": meta}


def is_kpf(source: Source) -> bool:
    """Return whether the file has KPF's extensions."""
    return any(
        source.has(f"{chip}_{name}") for chip in _KPF_FIRST_ORDERS for name in ("SCI_FLUX1", "CAL_FLUX")
    )


def read_kpf(source: Source, options: Options) -> Fields:
    """Read both chips of one fibre. ``"sci"`` is all three science slices, and ``"sci2"`` the middle one."""
    lit = {fibre: source.text(f"{fibre[:3]}-OBJ") for fibre in _FIBRES}
    if options.fibre is not None and fibre_word(options.fibre) in _KPF_SLICES:
        fibre = fibre_word(options.fibre)
    else:
        fibre = choose_fibre(options.fibre, lit, source.name)
    parts = []
    for trace, chip in product(_KPF_SLICES if fibre == "sci" else (fibre,), _KPF_FIRST_ORDERS):
        pattern = f"{chip}_{trace[:3]}_{{}}{trace[3:]}".upper()
        # A chip that was not read out leaves an empty extension.
        if (hdu := source.find(pattern.format("FLUX"))) is not None and hdu.size:
            parts.append(_trace(source, pattern, _KPF_FIRST_ORDERS[chip]))
    if not parts:
        raise InputError(f"{source.name} holds no flux for the fibre {fibre!r}.")
    meta = {"instrument": "KPF", "fibre": fibre, "source": lit[fibre[:3]]}
    return join_traces(parts, meta, source.name) | header_comb(source.header, KPF_COMB_CARDS)


def _trace(source: Source, pattern: str, first_order: int) -> Fields:
    """Read the images of NEID or KPF whose names are the pattern, filled with FLUX, VAR and so on."""
    flux = np.atleast_2d(source.image(pattern.format("FLUX")))
    wave = pattern.format("WAV" if source.has(pattern.format("WAV")) else "WAVE")
    return {
        "flux": flux << u.electron,
        "uncertainty": deviation(source.image(pattern.format("VAR"))),
        "wavelength": source.image(wave) << u.AA,
        "blaze": source.optional_image(pattern.format("BLAZE")),
        "orders": first_order - np.arange(len(flux)),
    }
