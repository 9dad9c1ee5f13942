"""CARMENES, from the CARACAL pipeline."""

import re

import astropy.units as u
import numpy as np

from ...core.arrays import Array
from ..source import Source
from .fibres import check_letter, source_kind
from .headers import common_meta
from .options import Fields, Options

# A step in wavelength of more than this many pixels is the gap between two detectors.
_GAP = 3


def identify(source: Source) -> bool:
    """Return whether the file has the pipeline's images."""
    named = source.text("INSTRUME").upper().startswith("CARM")
    return source.has("SPEC", "SIG", "WAVE") and (named or source.has("CONT"))


def read(source: Source, options: Options) -> Fields:
    """Read one fibre. The flux is relative to the flat field, so it has no blaze."""
    held = re.search(r"(?i)(?:vis|nir)_([AB])\b", source.name)
    fibre = check_letter(options.fibre, held[1].upper() if held else None, source.name)
    berv = source.number("CARACAL BERV")
    meta = {"instrument": "CARMENES"} | common_meta(source)
    meta |= {"fibre": fibre, "berv": None if berv is None else berv * 1e3}
    if fibre == "B" and not source_kind(meta.get("source", "")):
        # The header's object is in fibre A.
        meta["source"] = None
    arrays = [np.atleast_2d(source.image(name)) for name in ("SPEC", "SIG", "WAVE")]
    slices = None
    if len({array.shape for array in arrays}) == 1 and _has_gap(arrays[2]):
        # The infrared arm has two detectors along each order. The pipeline too numbers the halves in turn.
        arrays = [array.reshape(2 * len(array), -1) for array in arrays]
        slices = np.arange(len(arrays[0])) % 2
    flux, uncertainty, wavelength = arrays
    fields: Fields = {"uncertainty": uncertainty}
    if "CARACAL FOX XWD" not in source.header:
        fields = {
            "uncertainty_doubt": f"{source.name} has no card CARACAL FOX XWD, so it is taken for a linear "
            "extraction, whose SIG is not valid: using photon noise. To use SIG all the same, give "
            "columns={'uncertainty': 'SIG'}."
        }
    # CONT is the star's continuum, so its being passed over needs no remark.
    return fields | {
        "flux": flux,
        "wavelength": wavelength << u.AA,
        "slices": slices,
        "no_use": ["CONT", "SIG"],
        "meta": meta,
    }


def _has_gap(wavelength: Array) -> bool:
    middle, odd = divmod(wavelength.shape[-1], 2)
    if odd or middle < 2 or wavelength.ndim != 2:
        return False
    before, across = np.abs(np.diff(wavelength[:, middle - 2 : middle + 1])).T
    return bool(np.mean(across > _GAP * before) > 0.5)
