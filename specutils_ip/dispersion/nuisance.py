"""What moves lines and is no part of the solution: drifts, a gas's shifts, and an etalon's gap.

Each is a few linear terms in the correction, in pixels, that `Surface` describes.
"""

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from ..core.arrays import SPEED_OF_LIGHT, Array, Integers
from ..core.hierarchy import Terms
from ..sources.etalon.numbering import COATING
from ..sources.lamp.species import is_gas
from ..sources.surface import AMPLITUDE_DOUBT, Surface

#: In pixels, the prior guesses of a drift and of its change over the detector.
_DRIFT, _TILT = 0.3, 0.03
#: In m/s, how far pressure and age shift the lines of a lamp's gas.
_GAS_SHIFT = 50.0
#: The prior of the gap's first guess, in pixels.
_GAP_GUESS = 30.0
#: The gap has so many cosines for each order, within these limits.
_WAVES_PER_ORDER, _FEWEST_WAVES, _MOST_WAVES = 3, 12, 96


class Drift:
    """One exposure's drift in pixels: a plane over the detector, plus a velocity.

    With ``hidden``, the gap of an etalon can take up any velocity that is linear in wavelength. That part of
    the drift cannot be known, and is left out.
    """

    def __init__(self, exposure: int, surface: Surface, rows: Array, hidden: bool) -> None:
        self.name, self._surface = f"drift {exposure}", surface
        self._across = (rows - rows.mean()) / max(np.ptp(rows) / 2, 1)
        block, pixel = surface.grid(9)
        self._typical = float(np.median(np.abs(surface.scale(block, pixel))))
        self._mix, self._spread = np.eye(5)[:, :4], np.array([_DRIFT, _TILT, _TILT, _DRIFT])
        if hidden:
            columns = self._columns(block, pixel)
            taken = np.linalg.lstsq(columns[:, 3:], columns[:, :3])[0]
            self._mix, self._spread = np.vstack([np.eye(3), -taken]), np.full(3, _TILT)

    def _columns(self, block: Integers, pixel: Array) -> Array:
        velocity = self._typical / self._surface.scale(block, pixel)
        plane = np.ones(pixel.size), self._surface.along(pixel), self._across[block]
        return np.column_stack([*plane, velocity, velocity * self._surface.reference(block, pixel) / 1e4])

    def terms(self, block: Integers, pixel: Array, member: Array | float = 1.0) -> Terms:
        """Return the terms, whose value is minus the drift, for the rows that are ``member``."""
        design = self._columns(block, pixel) @ self._mix * np.reshape(member, (-1, 1))
        levers: dict[str, Array | float] = {
            self.name: AMPLITUDE_DOUBT,
            f"{self.name} tilt": 1.0 * (self._spread == _TILT),
        }
        return Terms(self.name, design, self._spread, levers)


def gas_terms(species: NDArray[np.str_], scale: Array) -> Terms:
    """Return a velocity for each species of a lamp's gas."""
    gases = np.array([name for name in np.unique(species) if is_gas(name)], dtype=str)
    return Terms("gas", (species[:, None] == gases) / scale[:, None], _GAS_SHIFT / SPEED_OF_LIGHT)


class Gap:
    """The log of an etalon's gap over its first guess, as one smooth function of wavelength.

    It is a straight line plus cosines, whose amplitudes fall off as the evidence wants.
    """

    def __init__(self, surface: Surface, guess: float) -> None:
        block, pixel = surface.grid(2)
        ends = surface.reference(block, pixel)
        margin = 0.02 * np.ptp(ends) / len(surface.labels) ** 0.5
        #: The wavelengths, in ångströms, between which it is defined.
        self.limits = float(ends.min() - margin), float(ends.max() + margin)
        self.waves = int(np.clip(_WAVES_PER_ORDER * len(surface.labels), _FEWEST_WAVES, _MOST_WAVES))
        self._line, self._guess = _GAP_GUESS * float(np.abs(surface.scale(block, pixel)).max()), guess

    def terms(self, wavelength: Array, factor: Array) -> Terms:
        """Return the terms, whose value is the function times ``factor``."""
        place, wave = (wavelength - self.limits[0]) / np.ptp(self.limits), np.arange(1, self.waves + 1)
        # The cosines end beyond the limits, so that they do not force the slope to zero there.
        design = np.hstack([legvander(2 * place - 1, 1), np.cos(np.pi * wave * (0.1 + 0.8 * place[:, None]))])
        levers: dict[str, Array | float] = {
            "gap": np.r_[0, 0, np.full(wave.size, AMPLITUDE_DOUBT)],
            "gap power": np.r_[0, 0, np.log(wave)],
            "gap cut": np.r_[0, 0, 3 * wave / wave.size],
        }
        spread = np.r_[self._line, self._line, COATING / self._guess * wave**-2.0]
        return Terms("gap", design * factor[:, None], spread, levers)
