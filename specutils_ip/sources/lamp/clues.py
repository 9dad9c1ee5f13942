"""What the user says of a lamp's lines: some that are known, some not to use, and a rough range."""

from collections.abc import Mapping, Sequence

import astropy.units as u
import numpy as np

from ...air import air_to_vacuum
from ...core.arrays import Integers
from ...core.errors import InputError
from ..records import SourceOrder
from .features import Catalogue
from .solving import FrameSolver

#: In FWHM, how far from a peak a known line's pixel may be. Someone who reads it off a plot is this close.
_NEAR_PEAK = 1.5
#: How far a solution may stray beyond its last line, as a fraction of that distance.
_STRAYING = 0.2
#: The relative difference within which a wavelength that is given to many digits means a listed line.
_SAME_LINE = 3e-6


def range_limits(wavelength_range: Sequence[float] | None) -> tuple[float, float]:
    """Return the wavelengths between which to search. A rough range may be off by a quarter of itself."""
    if wavelength_range is None:
        return 0.0, np.inf
    low, high = wavelength_range
    return low - (high - low) / 4, high + (high - low) / 4


def listed_rows(wavelength: float, listed: Catalogue, what: str) -> Integers:
    """Return the lines that a wavelength means, to as many digits as it has, or refuse."""
    digits = len(f"{wavelength:.4f}".rstrip("0").partition(".")[2])
    reach = max(10.0**-digits, _SAME_LINE * wavelength)
    if (rows := np.flatnonzero(np.abs(listed.wavelength - wavelength) <= reach)).size:
        return rows
    nearest = listed.wavelength[np.argmin(np.abs(listed.wavelength - wavelength))]
    advice = f"the nearest is {nearest:.4f} Angstrom, in vacuum"
    if wavelength > 2000:
        vacuum = air_to_vacuum(wavelength * u.AA).value
        if np.any(np.abs(listed.wavelength - vacuum) <= reach):
            advice = f"it seems to be in air, so give its vacuum wavelength, {vacuum:.{digits + 1}f}"
    raise InputError(f"The {what} {wavelength:.10g} Angstrom is not in the lamp's list: {advice}.")


def known_peaks(
    known_lines: Sequence[tuple[int, float, float]], orders: Mapping[int, SourceOrder], listed: Catalogue
) -> dict[int, dict[int, int]]:
    """Return, for each order, the listed line that the user gives each of some peaks."""
    found: dict[int, dict[int, int]] = {}
    for k, pixel, wavelength in known_lines:
        if k not in orders:
            raise InputError(f"A known line is in order {k}, but the lamp's lines are in {sorted(orders)}.")
        peak = int(np.argmin(np.abs(orders[k].centre - pixel)))
        if abs(orders[k].centre[peak] - pixel) > max(_NEAR_PEAK * orders[k].fwhm, 3):
            raise InputError(
                f"There is no line at pixel {pixel:g} of order {k}: the nearest is at "
                f"{orders[k].centre[peak]:.1f}. Pixels are counted from 0."
            )
        rows = listed_rows(wavelength, listed, "known line")
        if (
            found.setdefault(k, {}).setdefault(peak, line := int(rows[np.argmax(listed.intensity[rows])]))
            != line
        ):
            raise InputError(f"Two known lines are given for the one at pixel {pixel:g} of order {k}.")
    return found


def check_known(known: Mapping[int, Mapping[int, int]], free: FrameSolver) -> None:
    """Refuse a known line that contradicts a solution which is sure without it."""
    for k in known.keys() & free.solved.keys():
        found, order = free.solved[k], free.orders[k]
        for peak, line in known[k].items():
            pixel, given = order.centre[peak], free.listed.wavelength[line]
            expected = (free.peaks.basis(np.array([pixel])) @ found.mean)[0]
            off = abs((given - expected) / found.mean[1]) * order.flux.size / 2
            beyond = max(found.pixel.min() - pixel, pixel - found.pixel.max(), 0)
            if off > _NEAR_PEAK * order.fwhm + _STRAYING * beyond:
                raise InputError(
                    f"The known line {given:.10g} Angstrom cannot be at pixel {pixel:.0f} of order {k}: "
                    f"{found.pixel.size} other lines put {expected:.6g} Angstrom there."
                )


def excluded_rows(exclude: Sequence[float], listed: Catalogue) -> Integers:
    """Return the listed lines that are not to be used."""
    return np.concatenate(
        [np.zeros(0, int), *(listed_rows(each, listed, "excluded line") for each in exclude)]
    )
