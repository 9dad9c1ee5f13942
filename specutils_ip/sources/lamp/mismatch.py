"""Saying why a list does not fit a frame."""

from collections.abc import Iterator, Mapping

import astropy.units as u
import numpy as np

from ...air import air_to_vacuum, vacuum_to_air
from ...core.arrays import Array
from ...core.errors import InputError
from ..records import SourceOrder
from ..surface import Surface
from .conventions import convention_from_landmarks
from .features import Catalogue
from .matching import Matcher, reach_of

#: The log of the odds against chance from which a list fits.
FITS = 8.0
#: So many orders are tried with other conventions, and with shifts of up to so many times the search's reach.
_ORDERS, _FURTHEST = 8, 10
#: Vacuum wavelengths are longer by this velocity, in m/s, to 3% from the blue to the infrared.
_AIR = 83e3
#: An approximate solution that is off by more pixels than this is not just rough.
_FEW_PIXELS = 5.0

_LIST_IN_AIR = "the list is in air, but was taken for vacuum: give it medium='air'"
_LIST_IN_VACUUM = "the list is in vacuum, but was taken for air: give it medium='vacuum'"
_EITHER_MEDIUM = (
    f"either {_LIST_IN_VACUUM}; or the frame's wavelengths are in air, and it needs medium='air'",
    f"either {_LIST_IN_AIR}; or the frame's wavelengths are in vacuum, and it needs medium='vacuum'",
)


def check_list(listed: Catalogue) -> bool:
    """Refuse a list whose well-known lines are in the wrong place, and return whether they vouch for it."""
    unit, medium = convention_from_landmarks(listed.wavelength)
    if unit not in (None, u.AA):
        raise InputError(
            f"The line list's unit is wrong: its wavelengths come out {u.AA.to(unit):g} times the true ones."
        )
    if medium == "air":
        raise InputError(f"The medium is wrong: {_LIST_IN_AIR}.")
    if convention_from_landmarks(_converted(listed.wavelength, -1)) == (u.AA, "vacuum"):
        raise InputError(f"The medium is wrong: {_LIST_IN_VACUUM}.")
    return medium is not None


def medium_notes(velocity: float, pixel_velocity: float) -> tuple[str, ...]:
    """Question an approximate solution that is off by just what air does. Both arguments are in m/s."""
    if abs(abs(velocity) / _AIR - 1) > 0.15:
        return ()
    text = (
        f"The approximate solution is {velocity / 1e3:+.0f} km/s from the lamp's lines, as air is from "
        f"vacuum. Unless it is that rough, {_EITHER_MEDIUM[velocity > 0]}."
    )
    if _FEW_PIXELS * pixel_velocity < _AIR:
        raise InputError(text)
    return (text,)


def refusal(
    orders: Mapping[int, SourceOrder], approximate: Mapping[int, Array], listed: Catalogue
) -> InputError:
    """Try what is often wrong, and return the error that names the cause."""
    richest = sorted(orders, key=lambda k: -orders[k].centre.size)[:_ORDERS]
    slices = {k: orders[k].group for k in orders if k in richest}
    rough = {k: approximate[k] for k in slices}
    for cause, wavelength in _mistakes(rough, reach_of(orders[richest[0]].fwhm)):
        if Matcher(orders, Surface(wavelength, slices), listed).search().evidence > 2 * FITS:
            return InputError(f"The line list does not fit the lamp's lines as it is: {cause}.")
    low, high = (float(pick([approximate[k] for k in orders])) for pick in (np.nanmin, np.nanmax))
    if not np.any((listed.wavelength > low) & (listed.wavelength < high)):
        return InputError(
            f"The line list runs from {listed.wavelength[0]:.6g} to {listed.wavelength[-1]:.6g} Angstrom, "
            f"and the frame from {low:.6g} to {high:.6g}: it is the wrong list, or a unit is wrong."
        )
    return InputError(
        "The line list does not fit the lamp's lines, in any unit or medium: it is the wrong list for "
        "this lamp, too few of its lines shine here, or the approximate solution is far off."
    )


def _mistakes(rough: Mapping[int, Array], reach: float) -> Iterator[tuple[str, dict[int, Array]]]:
    """Yield each cause, and the frame's wavelengths as the list would then have them."""
    for sign, cause in zip((1, -1), _EITHER_MEDIUM, strict=True):
        yield f"the medium is wrong, so {cause}", {k: _converted(each, sign) for k, each in rough.items()}
    for factor in (10.0, 0.1, 1e3, 1e-3, 1e4, 1e-4):
        cause = f"its wavelengths are {factor:g} times the frame's, so the unit of one of them is wrong"
        yield cause, {k: each * factor for k, each in rough.items()}
    yield (
        "the frame's wavelengths run the wrong way along its rows",
        {k: each[::-1] for k, each in rough.items()},
    )
    for shift in 1.5 * reach * np.outer(np.arange(1, _FURTHEST / 1.5), [1, -1]).ravel():
        cause = f"the approximate solution is off by some {abs(shift):.0f} pixels, not at most {reach:.0f}"
        yield cause, {k: each + shift * np.gradient(each) for k, each in rough.items()}


def _converted(wavelength: Array, sign: int) -> Array:
    """Convert to vacuum for a sign of 1, and to air for -1, where air is clear."""
    clear = np.fmax(wavelength, 2000.0) * u.AA
    return wavelength * ((air_to_vacuum if sign > 0 else vacuum_to_air)(clear) / clear).value
