"""The names of the species in a lamp, and the widths of their lines."""

import re
from collections.abc import Mapping

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Array

#: In atomic units, for what shines in calibration lamps and in the night sky.
_MASSES = {
    **{"H": 1.0, "He": 4.0, "Li": 6.9, "C": 12.0, "N": 14.0, "O": 16.0, "OH": 17.0, "Ne": 20.2, "Na": 23.0},
    **{"Mg": 24.3, "Al": 27.0, "Si": 28.1, "O2": 32.0, "K": 39.1, "Ar": 39.9, "Ca": 40.1, "Ti": 47.9},
    **{"Cr": 52.0, "Mn": 54.9, "Fe": 55.8, "Ni": 58.7, "Cu": 63.5, "Zn": 65.4, "Kr": 83.8, "Rb": 85.5},
    **{"Cd": 112.4, "Xe": 131.3, "Cs": 132.9, "Ba": 137.3, "Pt": 195.1, "Hg": 200.6, "Th": 232.0, "U": 238.0},
    # PypeIt's name for any line of that lamp, most of which are thorium's.
    "ThAr": 232.0,
}
#: The FWHM of thorium's lines in a hollow cathode, in m/s (Redman, Nave & Sansonetti 2014).
_THORIUM_WIDTH = 490.0
#: IRAF's lists add the multiplet's number.
_ION = re.compile(r"([A-Z][a-z]?)[ _]?(I{1,3}|IV|[1-4])(?:\(\d+\))?")
_NAMELESS = re.compile(r"(?i)\W*|xx.*|noid|nan|none|unkno?wn|unid\w*")


def species_name(given: str) -> str:
    """Return ``"Th II"`` for ``"ThII"`` or ``"Th 2"``, and an empty string for a mark such as ``"?"``."""
    name = " ".join(given.split())
    if name not in _MASSES and (ion := _ION.fullmatch(name)):
        stage = dict(zip("1234", ("I", "II", "III", "IV"), strict=True)).get(ion[2], ion[2])
        # Argon's symbol was A until 1957.
        return f"{'Ar' if ion[1] == 'A' and ion[2] == stage else ion[1]} {stage}"
    return "" if _NAMELESS.fullmatch(name) else name


def is_species(word: str) -> bool:
    """Tell a species from a remark, such as ``"blend"`` or ``"B2"``."""
    ion = _ION.fullmatch(word)
    return is_known(species_name(word)) or bool(ion and ion[2].isalpha())


def element_of(species: str) -> str:
    """Return ``"Th"`` for ``"Th II"``."""
    return species.partition(" ")[0]


def is_known(species: str) -> bool:
    """Return whether the mass of a species is known here."""
    return element_of(species) in _MASSES


def is_gas(species: str) -> bool:
    """Return whether it is a noble gas, whose lines shift with a lamp's pressure and age."""
    return element_of(species) in ("He", "Ne", "Ar", "Kr", "Xe")


def intrinsic_widths(species: NDArray[np.str_], given: u.Quantity | Mapping[str, u.Quantity] | None) -> Array:
    """Return each line's FWHM in m/s: the given one, or else a Doppler width.

    Lines of no known species are taken for the cathode's, as most faint ones are.
    """
    if isinstance(given, u.Quantity):
        return np.full(species.size, given.to_value(u.m / u.s))

    def width(name: str) -> float:
        for key in (name, element_of(name)):
            if given and key in given:
                return float(given[key].to_value(u.m / u.s))
        return _THORIUM_WIDTH * (_MASSES["Th"] / _MASSES.get(element_of(name), _MASSES["Th"])) ** 0.5

    names, index = np.unique(species, return_inverse=True)
    return np.array([width(str(name)) for name in names])[index]
