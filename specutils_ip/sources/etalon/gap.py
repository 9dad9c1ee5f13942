"""An etalon's gap against wavelength, as terms of the solution's fit."""

import numpy as np
from numpy.polynomial.legendre import legvander

from ...core.arrays import Array
from ...core.hierarchy import Terms
from ..surface import AMPLITUDE_UNCERTAINTY, Surface
from .numbering import COATING

#: The prior of the gap's first guess, in pixels. It is wide, so that the anchor alone sets the zero point.
_GAP_GUESS = 30.0
#: The gap has so many cosines for each order, within these limits.
_WAVES_PER_ORDER, _FEWEST_WAVES, _MOST_WAVES = 3, 12, 96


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
            "gap": np.r_[0, 0, np.full(wave.size, AMPLITUDE_UNCERTAINTY)],
            "gap power": np.r_[0, 0, np.log(wave)],
            "gap cut": np.r_[0, 0, 3 * wave / wave.size],
        }
        spread = np.r_[self._line, self._line, COATING / self._guess * wave**-2.0]
        return Terms("gap", design * factor[:, None], spread, levers)
