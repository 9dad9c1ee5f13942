"""HPF, from the instrument team's pipeline or from Goldilocks."""

import astropy.units as u

from ...core.arrays import deviation
from ..source import Source
from .fibres import choose_fibre
from .headers import common_meta
from .options import Options
from .registry import Fields

_FIBRES = ("sci", "cal", "sky")
_ORDERS = range(75, 47, -1)


def identify(source: Source) -> bool:
    """Return whether the file has HPF's extensions."""
    return any(source.has(f"{fibre} Flux") for fibre in _FIBRES)


def read(source: Source, options: Options) -> Fields:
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
    meta = common_meta(source) | {"instrument": "HPF", "fibre": fibre, "source": lit[fibre]}
    if fibre == "sci" and lit[fibre].lower() == "sci":
        meta["source"] = source.text("OBJECT")
    if len(flux) == len(_ORDERS):
        meta["echelle_orders"] = _ORDERS
    return {
        "flux": flux << u.electron / u.s,
        "uncertainty": uncertainty,
        "mask": flux == 0,
        "wavelength": source.image(f"{fibre} Wavl") << u.AA if has_wavelengths else None,
        "meta": meta,
    }
