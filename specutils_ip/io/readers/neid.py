"""NEID level 1 and level 2."""

import astropy.units as u
import numpy as np

from ...core.arrays import deviation
from ..source import Source
from .fibres import choose_fibre
from .headers import common_meta, header_comb
from .options import Options
from .registry import Fields

_FIBRES = ("sci", "cal", "sky")
_FIRST_ORDER = 173
#: The cards that hold f0 and fr.
COMB_CARDS = ("LFCF0", "LFCFR")


def identify(source: Source) -> bool:
    """Return whether the file has NEID's extensions."""
    return source.has("SCIFLUX", "SCIVAR", "SCIWAVE")


def read(source: Source, options: Options) -> Fields:
    """Read one fibre, with the blaze if the file is of level 2."""
    lit = {fibre: source.text(f"{fibre}-OBJ") for fibre in _FIBRES if source.has(f"{fibre}FLUX")}
    if source.text("OBS-MODE") == "HE":
        # This mode has no calibration fibre, whatever extensions the file keeps for one.
        lit.pop("cal", None)
    fibre = choose_fibre(options.fibre, lit, source.name)
    flux = np.atleast_2d(source.image(f"{fibre}FLUX"))
    orders = _FIRST_ORDER - np.arange(len(flux))
    velocities = [v for order in orders if (v := source.number(f"SSBRV{order:03d}")) is not None]
    meta: Fields = {"instrument": "NEID", "fibre": fibre, "source": lit[fibre], "echelle_orders": orders}
    meta["berv"] = float(np.median(velocities)) * 1e3 if velocities else None
    return {
        "flux": flux << u.electron,
        "uncertainty": deviation(source.image(f"{fibre}VAR")),
        "wavelength": source.image(f"{fibre}WAVE") << u.AA,
        "blaze": source.image(f"{fibre}BLAZE") if source.has(f"{fibre}BLAZE") else None,
        "orders": orders,
        **header_comb(source.header, COMB_CARDS),
        "meta": common_meta(source) | meta,
    }
