"""An etalon whose coatings make its gap and its finesse vary with wavelength, which is in ångströms here."""

import numpy as np

from ..core.arrays import SPEED_OF_LIGHT, Array

_BLUE, _RED = 5000.0, 6900.0
_RINGS = 12


def true_gap(nominal: float, wavelength: Array) -> Array:
    """Return the optical gap, which departs from the nominal one by hundreds of m/s."""
    x = np.log(wavelength / _BLUE) / np.log(_RED / _BLUE)
    velocity = 300 * (x - 0.5) + 220 * np.sin(7.0 * x + 0.6) + 30 * np.sin(23.0 * x)
    return nominal * (1 + velocity / SPEED_OF_LIGHT)


def true_finesse(ends: float | tuple[float, float], wavelength: Array) -> Array:
    """Return a finesse that goes smoothly from one value at 5000 Å to another at 6900 Å."""
    blue, red = np.broadcast_to(ends, 2)
    x = np.log(wavelength / _BLUE) / np.log(_RED / _BLUE)
    return blue * (red / blue) ** np.sin(np.pi / 2 * x) ** 2


def transmission(phase: Array, finesse: Array, spread: float) -> Array:
    """Return the Airy pattern, where ``phase`` is twice the gap over the wavelength.

    Rays from the rim of a fibre cross at an angle, and their peaks lie ``spread`` m/s to the blue of the
    central ray's. The fibre is brightest at its centre, which makes the peaks asymmetric. ``phase`` is the
    mean over the rays.
    """
    ring, weight = np.polynomial.legendre.leggauss(_RINGS if spread else 1)
    weight = weight * (1 - ring) / 2
    shifts = spread / SPEED_OF_LIGHT * (ring - weight @ ring) / 2
    contrast = (2 * finesse / np.pi) ** 2
    rays = [1 / (1 + contrast * np.sin(np.pi * (phase * (1 - shift) % 1)) ** 2) for shift in shifts]
    return weight @ rays
