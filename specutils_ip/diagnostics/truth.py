"""A calibration of a simulated frame, set against the simulator's truth."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.interpolate import CubicSpline

from ..calibration import Calibration
from ..calibration.choice import sources_by_kind
from ..core.arrays import SPEED_OF_LIGHT, Array
from ..core.checks import check_type
from ..profiles.profile import Profile
from ..simulate import Instrument
from .statistics.columns import used_lines

__all__ = ["against_truth"]

_PLACES = 41


def against_truth(calibration: Calibration, instrument: Instrument) -> dict[str, Any]:
    """Return how far a calibration is from the instrument whose frames it was made from.

    The lines are the first exposure's, from any source; of absorption, they are its chunks.
    No offset or trend is taken out of any figure.
    The truth is referred to the same kind of centre as the calibration is.

    Returns
    -------
    dict
        ``centre_scatter``
            The rms of the used lines' measured minus true positions, as a velocity.
        ``photon_ratio``, ``centre_pull``
            The rms of that difference over the photon limit, and over the stated error.
        ``chi2_red``
            The used lines' median.
        ``wavelength_rms``, ``wavelength_pull``
            The solution's rms error over the pixels that the lines cover, as a velocity and over its
            stated error. NaN without a solution.
        ``profile_error``
            The profile's greatest error over its peak, which 95% of the detector stays within.
        ``profile_pull``
            The rms of the profile's error over its stated error, within one FWHM of the centre.
        ``gap_rms``, ``gap_pull``, ``finesse_error``
            With an etalon: the gap's rms error, as a velocity and over its stated error, and the finesse's
            rms relative error.
    """
    check_type(calibration, Calibration)
    kind = next(iter(sources_by_kind(calibration)))
    lines = used_lines(calibration, kind)
    lines = lines[lines["exposure"] == 0]
    miss = np.array(lines["pixel"])
    wavelength, profile = [], []
    for order in calibration.orders:
        own = lines["order"] == order
        centre = true_centre(calibration, instrument, order)
        lines["pixel"][own] -= centre(miss[own])
        miss[own] = lines["pixel"][own] - _true_pixels(lines[own], kind, instrument, order)
        wavelength.append(_wavelength_errors(calibration, instrument, order, centre))
        profile.append(_profile_errors(calibration, instrument, order, centre))
    velocity, stated = np.hstack(wavelength)
    worst, pull = (np.concatenate(part) for part in zip(*profile, strict=True))
    return {
        "centre_scatter": _rms(miss * lines["pixel_velocity"].value) * u.m / u.s,
        "photon_ratio": _rms(miss / lines["photon_err"]),
        "centre_pull": _rms(miss / lines["pixel_err"]),
        "chi2_red": float(np.median(lines["chi2_red"])),
        "wavelength_rms": _rms(velocity) * u.m / u.s,
        "wavelength_pull": _rms(velocity / stated),
        "profile_error": float(np.percentile(worst, 95)),
        "profile_pull": _rms(pull),
        **_cavity_errors(calibration, instrument),
    }


def true_centre(calibration: Calibration, instrument: Instrument, order: int) -> Callable[[Array], Array]:
    """Return how far the calibration's kind of centre lies above the simulator's, as a function of pixel."""
    if calibration.settings.centre != "half-maximum":
        return np.zeros_like
    pixel, offset = (
        np.linspace(0, instrument.n_pixels - 1, _PLACES),
        instrument.fwhm * np.linspace(-2, 2, 161),
    )
    shapes = instrument.profile(order, pixel[:, None], offset)
    return CubicSpline(pixel, [Profile(offset, each).centre("half-maximum") for each in shapes])


def _true_pixels(lines: QTable, source: str, instrument: Instrument, order: int) -> Array:
    """Comb lines and chunks are known by their wavelengths. Of others, take the line that was really seen."""
    if source in ("comb", "absorption") and np.isfinite(lines["wavelength"]).all():
        return instrument.pixel(order, lines["wavelength"])
    seen = instrument.wavelength(order, lines["pixel"])
    if source == "comb":
        return instrument.pixel(order, instrument.comb.wavelength(np.rint(instrument.comb.mode(seen))))
    one = replace(instrument, orders=(order,))
    true = one.lamp_lines() if source == "lamp" else one.etalon_peaks()
    pixel = instrument.pixel(order, true["wavelength"])
    height = np.asarray(true["height"]) if source == "lamp" else 1.0
    distance = (np.asarray(lines["pixel"])[:, None] - pixel) / instrument.fwhm
    return pixel[np.argmax(height / (1 + (2 * distance) ** 8), axis=1)]


def _cavity_errors(calibration: Calibration, instrument: Instrument) -> dict[str, Any]:
    cavity = calibration.etalon and calibration.etalon.cavity
    if not cavity:
        return {}
    true = instrument.gap(cavity.wavelength)
    stated = np.where(cavity.gap_err > 0, cavity.gap_err, np.nan)
    return {
        "gap_rms": _rms(((cavity.gap - true) / true).to_value(u.one)) * SPEED_OF_LIGHT * u.m / u.s,
        "gap_pull": _rms(((cavity.gap - true) / stated).to_value(u.one)),
        "finesse_error": _rms(cavity.finesse / instrument.finesse(cavity.wavelength) - 1),
    }


def _wavelength_errors(
    calibration: Calibration, instrument: Instrument, order: int, centre: Callable[[Array], Array]
) -> Array:
    if order not in calibration.solutions:
        return np.empty((2, 0))
    first, last = calibration.coverage(order)
    pixel = np.arange(np.ceil(first), last)
    ratio = (
        calibration.solutions[order].wavelength(pixel)
        / instrument.wavelength(order, pixel - centre(pixel)).value
    )
    return np.array([(ratio - 1) * SPEED_OF_LIGHT, calibration.wavelength_error(order, pixel).value])


def _profile_errors(
    calibration: Calibration, instrument: Instrument, order: int, centre: Callable[[Array], Array]
) -> tuple[Array, Array]:
    grid = calibration.profiles[order]
    pixel = (np.arange(_PLACES) + 0.5) / _PLACES * calibration.n_pixels
    true = instrument.profile(order, pixel[:, None], grid.offset + centre(pixel)[:, None])
    difference = grid.mix(grid.value, pixel) - true
    stated = np.nan if grid.error is None else grid.mix(grid.error, pixel)
    core = np.abs(grid.offset) < instrument.fwhm
    pull = difference / np.where(stated > 0, stated, np.nan)
    return np.abs(difference).max(axis=1) / true.max(axis=1), pull[:, core].ravel()


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if np.size(values) else np.nan
