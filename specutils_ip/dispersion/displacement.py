"""Displacements of the pixels that all orders share.

Seams are steps. Waves are sinusoids in the pixel, each with a frequency of its own, for patterns that repeat.
Ripples are the cosine series of a pattern that does not, with a power spectrum that the evidence chooses.
The detector's two ends, where the pixels have neighbours on one side only, may bend on their own.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Integers
from ..core.hierarchy import Terms
from ..sources.surface import AMPLITUDE_UNCERTAINTY
from .seams import Seams

#: The slowest ripple, in half cycles per detector. The smooth terms hold slower ones.
SLOWEST_RIPPLE = 5
#: Those that an order may have of its own.
OWN_RIPPLES = np.arange(SLOWEST_RIPPLE, 44)
#: In pixels, the prior guesses of the slowest ripple and of a bend at an end.
_RIPPLE, _BEND = 0.003, 0.001
#: The same for a lamp alone. Real arcs' held-out lines are met best with 0.01 to 0.02.
_LAMP_RIPPLE = 0.01
#: In pixels, the prior deviation of a seam's step. Those of HARPS and HRS are below 0.1.
STEP = 0.3
#: In FWHM, the lengths over which a bend at an end fades. HPF's last 100 pixels bend so.
_BEND_LENGTHS = np.array([5.0, 15.0, 45.0])


@dataclass(frozen=True, eq=False)
class Displacement:
    """Which terms a detector has.

    Attributes
    ----------
    n_pixels : int
    fwhm : float
        The profile's, in pixels.
    seams : Seams
    frequencies, amplitudes : tuple of float
        Each wave's cycles per pixel, and its rough amplitude in pixels.
    finest_ripple : int
        In half cycles per detector.
    rippled_orders : bool
        Whether each order has ripples of its own too.
    searched : bool
        Whether the seams' places come from the lines, which show only between which two of them each lies.
    lamp : bool
        Whether only a lamp's lines are fitted.
    """

    n_pixels: int
    fwhm: float
    seams: Seams
    frequencies: tuple[float, ...] = ()
    amplitudes: tuple[float, ...] = ()
    finest_ripple: int = 64
    rippled_orders: bool = False
    searched: bool = False
    lamp: bool = False

    def terms(self, pixel: Array) -> list[Terms]:
        """Return all but the steps, which differ with the width of what lies across them."""
        fading = np.hstack([pixel[:, None], self.n_pixels - 1 - pixel[:, None]]) / self.fwhm
        bends = np.exp(-np.minimum(fading[:, :, None] / _BEND_LENGTHS, 40))
        return [
            self._ripples("ripples", pixel, np.arange(SLOWEST_RIPPLE, self.finest_ripple + 1)),
            Terms("waves", self.waves(pixel), np.outer([1, 1, 0.3, 0.3], self.amplitudes).ravel()),
            *(
                Terms(end, bends[:, side], _BEND, {end: AMPLITUDE_UNCERTAINTY})
                for side, end in enumerate(("first pixels", "last pixels"))
            ),
        ]

    def waves(self, pixel: Array) -> Array:
        """Return the waves' columns. Amplitude and phase may drift, to cover the error of a frequency."""
        angle = 2 * np.pi * pixel[:, None] * self.frequencies
        waves = np.hstack([np.cos(angle), np.sin(angle)])
        return np.hstack([waves, waves * (2 * pixel[:, None] / self.n_pixels - 1)])

    def own_ripples(self, pixel: Array) -> Terms:
        """Return the ripples for which each order has its own coefficients."""
        return self._ripples(
            "own ripples", pixel, OWN_RIPPLES[: None if self.rippled_orders else 0], own=True
        )

    def _ripples(self, name: str, pixel: Array, index: Integers, *, own: bool = False) -> Terms:
        """Return cosines whose prior falls with a power of their index, which the evidence chooses."""
        # Single precision is ten times faster, and errs by 1e-4 of a ripple that is itself small.
        angle = (np.pi * pixel[:, None] / self.n_pixels).astype(np.float32) * index.astype(np.float32)
        levers: dict[str, Array | float] = {
            name: AMPLITUDE_UNCERTAINTY,
            f"{name} power": 0.7 * np.log(index / 10),
        }
        slowest = _LAMP_RIPPLE if self.lamp else _RIPPLE
        return Terms(name, np.cos(angle), slowest * SLOWEST_RIPPLE / index, levers, own, uneven=own)
