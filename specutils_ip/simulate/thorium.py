"""An invented thorium-argon lamp, with the statistics of a real one."""

from functools import lru_cache

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.special import expit

from ..core.arrays import SPEED_OF_LIGHT, Array

#: Intrinsic FWHM in m/s, as in the table of Redman, Nave & Sansonetti (2014).
WIDTHS = {"Th": 490.0, "Ar": 1100.0}
#: The pressure shift of argon's lines, and its scatter among them, in m/s.
_ARGON_SHIFT = 20.0, 10.0
#: The lines are drawn in stretches of this much logarithmic wavelength, each from its own seed, so that
#: every order and every instrument sees the same lamp.
_STRETCH = 0.01
_LINES_IN_STRETCH = 300
#: The number of lines above a height falls as this power of it, as on HRS.
_SLOPE = 0.7
#: Heights are in units of a typical comb line's.
_FAINTEST, _BRIGHTEST = 3e-4, 60.0
#: Half of the lines of this height are in the list.
_HALF_LISTED = 3e-3
_DARK_IN_STRETCH = 25
_DRAWN = ("wavelength", "height", "argon", "shift", "listed", "list_draw", "list_intensity")


@lru_cache(maxsize=256)
def _stretch(number: int) -> Array:
    random, size = np.random.default_rng([90, number]), _LINES_IN_STRETCH
    wavelength = np.exp(_STRETCH * (number + np.sort(random.uniform(size=size))))
    height = np.minimum(_FAINTEST * (1 + random.pareto(_SLOPE, size)), _BRIGHTEST)
    # Argon has a tenth of the faint lines, and half of those that saturate.
    argon = random.uniform(size=size) < 0.1 + 0.4 * height / (height + 1)
    listed = random.uniform(size=size) < 0.98 * expit(2 * np.log(height / _HALF_LISTED))
    intensity = height / _FAINTEST * random.lognormal(0, 0.7, size)
    dark = random.choice(np.flatnonzero(~listed), _DARK_IN_STRETCH, replace=False)
    height[dark], listed[dark], intensity[dark] = 0, True, 10 * intensity[dark]
    shift = argon * random.normal(*_ARGON_SHIFT, size)
    return np.array([wavelength, height, argon, shift, listed, random.standard_normal(size), intensity])


def _drawn(low: float, high: float) -> dict[str, Array]:
    numbers = range(int(np.log(low) / _STRETCH), int(np.log(high) / _STRETCH) + 1)
    rows = np.hstack([_stretch(number) for number in numbers])
    return dict(zip(_DRAWN, rows[:, (rows[0] >= low) & (rows[0] <= high)], strict=True))


def _species(drawn: dict[str, Array]) -> Array:
    return np.where(drawn["argon"], "Ar", "Th")


def true_lines(low: float, high: float) -> QTable:
    """Return the lines between two wavelengths in ångströms. See `Instrument.lamp_lines`."""
    drawn = _drawn(low, high)
    return QTable(
        {
            "wavelength": drawn["wavelength"] * (1 + drawn["shift"] / SPEED_OF_LIGHT) << u.AA,
            "height": drawn["height"],
            "species": _species(drawn),
            "width": np.where(drawn["argon"], WIDTHS["Ar"], WIDTHS["Th"]) << u.m / u.s,
            "listed": drawn["listed"] > 0,
        }
    )


def listed_lines(low: float, high: float, accuracy: float) -> QTable:
    """Return the list that a laboratory would publish, with errors of ``accuracy`` in m/s."""
    drawn = _drawn(low, high)
    error = drawn["wavelength"] * accuracy / SPEED_OF_LIGHT
    columns = {
        "wavelength": drawn["wavelength"] + error * drawn["list_draw"] << u.AA,
        "uncertainty": error << u.AA,
        "intensity": drawn["list_intensity"],
        "species": _species(drawn),
    }
    return QTable(columns)[drawn["listed"] > 0]


def gaussian_lines(places: Array, centre: Array, sigma: Array, flux: Array) -> Array:
    """Return the light per pixel of Gaussian lines, at evenly spaced places."""
    step = places[1] - places[0]
    reach = int(6 * sigma.max(initial=0) / step) + 1
    index = np.rint((centre - places[0]) / step).astype(int)[:, None] + np.arange(-reach, reach + 1)
    bell = np.exp(-0.5 * ((places[0] + step * index - centre[:, None]) / sigma[:, None]) ** 2)
    light = bell * (flux / step / bell.sum(axis=1))[:, None]
    seen = (index >= 0) & (index < places.size)
    return np.bincount(index[seen], light[seen], places.size).astype(float)


def saturated(flux: Array, full_well: float) -> Array:
    """Return rows whose charge above the full well has bled along the row, and a little to the next rows."""
    bleeding, spilling = 0.15, 0.002  # shares of the excess; the rest leaves the extracted aperture
    excess = np.maximum(flux - full_well, 0)
    flux = np.minimum(flux, full_well)
    for row, pixel in np.argwhere(excess):
        for side in (flux[row, pixel:], flux[row, pixel::-1]):
            room = full_well - side
            side += np.clip(bleeding / 2 * excess[row, pixel] - (np.cumsum(room) - room), 0, room)
    flux[1:] += spilling * excess[:-1]
    flux[:-1] += spilling * excess[1:]
    return np.minimum(flux, full_well)
