"""Wavelength errors in the unit that suits the spectrograph: m/s at high resolution, and otherwise pixels."""

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ...calibration import Calibration
from ...core.arrays import SPEED_OF_LIGHT, Array
from .columns import M_S, bare, median

#: Above this resolving power, a hundredth of a pixel is under about 50 m/s.
_HIGH_RESOLUTION = 20_000


def suits_velocity(calibration: Calibration) -> bool:
    """Return whether the resolving power is high enough for errors to be given in m/s."""
    middle = calibration.n_pixels / 2
    powers = [
        abs(solution.wavelength(middle) / solution.dispersion(middle))
        / calibration.profiles[order].at(middle).fwhm
        for order, solution in calibration.solutions.items()
        if order in calibration.profiles
    ]
    return median(np.array(powers)) > _HIGH_RESOLUTION


def pixel_velocity(calibration: Calibration, table: QTable) -> Array:
    """Return the size of a pixel in m/s at each row's ``order`` and ``wavelength``."""
    size, wavelength = np.full(len(table), np.nan), bare(table, "wavelength")
    for order, solution in calibration.solutions.items():
        own = (table["order"] == order) & np.isfinite(wavelength)
        pixel = np.nan_to_num(solution.pixel(wavelength[own]))
        size[own] = np.abs(solution.dispersion(pixel)) / wavelength[own] * SPEED_OF_LIGHT
    return size


def suited(calibration: Calibration, table: QTable) -> QTable:
    """Return a table with its velocities in pixels, positive to the red, unless m/s suits."""
    if suits_velocity(calibration):
        return table
    table, size = table.copy(), pixel_velocity(calibration, table)
    for name in table.colnames:
        if table[name].unit == M_S:
            text = table[name].info.description
            table[name] = bare(table, name) / size * u.pix
            table[name].info.description = text
    return table
