"""What a calibration records about its inputs, and what it warns of."""

from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
from astropy.table import QTable

from ..core.arrays import SPEED_OF_LIGHT, Array
from ..core.errors import InputError
from ..frame import Frame
from ..methods import Traits
from ..sources.comb.source import Comb
from ..sources.comb.survey import unchosen_concerns
from ..sources.lamp.source import Lamp
from ..sources.records import Flag
from ..sources.rows import Detection
from .compatibility import COMPARED_EVERY, check_wavelengths
from .exposures import Exposure

_PACKAGES = ("specutils_ip", "astropy", "specutils", "gwcs", "asdf", "numpy", "scipy")
_FACTS = ("name", "format", "mjd")
#: How far off a solution made with a lamp may be: the larger of a velocity in m/s and a share of the FWHM.
_LAMP_ERROR, _LAMP_ERROR_IN_FWHM = 200.0, 0.05
#: The least share of a lamp's brighter lines that should fit the profile.
_FITTING_LINES = 0.25


def describe_inputs(given: Sequence[Exposure]) -> dict[str, Any]:
    """Return the ``meta`` of a calibration: plain values only, so that it can be stored."""
    exposures, frames = [], [each.frame for each in given]
    for each in given:
        frame, comb = each.frame, each.source
        exposure = {
            fact: np.asarray(frame.meta[fact]).item() for fact in _FACTS if frame.meta.get(fact) is not None
        }
        exposure["flux_sha256"] = frame.checksum
        exposure["files"] = [dict(file) for file in frame.meta.get("inputs", [])]
        exposure["medium"], exposure["read_noise"] = frame.medium, frame.read_noise
        exposure["source"] = "comb" if comb is None else comb.kind
        exposure["offset_m_s"] = each.survey.velocity
        exposure["skipped"] = dict(each.runner.skipped)
        if noise := [fit.noise for fit in each.fits.values() if fit.noise]:
            exposure["noise"] = {name: float(np.median([one[name] for one in noise])) for name in noise[0]}
        if isinstance(comb, Comb):
            exposure["f0_GHz"], exposure["fr_GHz"] = float(comb.f0.value), float(comb.fr.value)
            exposure["f0_origin"] = _f0_origin(comb, frame)
            exposure["offset_m_s"] = _median(_offsets(each, frames[0]))
        exposures.append(exposure)
    meta = {fact: str(frames[0].meta[fact]) for fact in ("instrument", "fibre") if frames[0].meta.get(fact)}
    versions = {name: version(name) for name in _PACKAGES}
    return meta | {"blaze": frames[0].blaze is not None, "exposures": exposures, "versions": versions}


def concerns(exposures: Sequence[Exposure], lines: QTable, traits: Traits) -> list[str]:
    """Return what looks wrong with a finished calibration, and refuse one whose noise cannot be right."""
    first, found = exposures[0], []
    for number, each in enumerate(exposures):
        name = f"Exposure {number}: " if len(exposures) > 1 else ""
        own = lines[lines["used"] & (lines["exposure"] == number)]
        notes = [*each.survey.notes, *_noise_concerns(each.frame, own, traits, name)]
        if isinstance(each.source, Comb):
            notes += _offset_concerns(each, first.frame)
            if not any("grating equation" in note for note in notes):
                notes += unchosen_concerns(first.frame, _numbered(each), each.source)
        if isinstance(each.source, Lamp):
            notes += _lamp_concerns(each)
        if not each.fits:
            notes.append("It shows none of the calibrated orders, so it was not used.")
        if number:
            notes += _pairing_concerns(each.frame, first.frame)
        found += [name + note for note in notes]
    return found


def _f0_origin(comb: Comb, frame: Frame) -> str:
    cards = frame.meta.get("comb_origin")
    if comb.estimated:
        return "estimated from the approximate solution"
    if comb is frame.comb:
        return f"read from the header ({cards})" if cards else "given with the frame"
    if cards and frame.comb is not None and frame.comb != comb:
        return f"given by the user, in place of the header's {frame.comb}"
    return "given by the user"


def _noise_concerns(frame: Frame, lines: QTable, traits: Traits, name: str) -> Iterator[str]:
    # Lamps often come without errors and in any unit, so their noise is always learned.
    combs = lines["source"] == "comb"
    chi2 = float(np.median(lines["chi2_red"][combs])) if combs.any() else 1.0
    if chi2 < 0.25 and frame.poisson_noise:
        raise InputError(
            f"{name}The lines fit {1 / chi2:.0f} times better than photon noise allows, so the flux is not "
            "in electrons or the read noise is too high: give an uncertainty."
        )
    if chi2 < 0.5:
        yield f"The median reduced chi-squared is only {chi2:.2g}: the uncertainties are overstated."
    if chi2 > 30 and traits.forward:
        yield (
            f"The median reduced chi-squared is {chi2:.0f}: the flux is not in electrons, the uncertainties "
            "are understated, or the lines are saturated."
        )


def _lamp_concerns(exposure: Exposure) -> Iterator[str]:
    """Say if even the lamp's brighter lines do not have the profile."""
    if not exposure.fits:
        return
    flag, flux = np.hstack([(fit.flag, fit.flux) for fit in exposure.fits.values()])
    judged = ~np.isin(flag, [Flag.MISSING, Flag.EDGE, Flag.SATURATED])
    bright = flag[judged & (flux >= np.percentile(flux[judged], 50))] if judged.any() else flag[:0]
    fitting = np.isin(bright, [Flag.OK, Flag.OUTLIER, Flag.UNIDENTIFIED]).sum()
    if fitting <= _FITTING_LINES * bright.size:
        yield (
            f"Only {fitting} of the lamp's {bright.size} brighter lines fit the profile, so it may be "
            "wrong. They may be saturated, blended or cosmic rays, or taken with another slit or focus."
        )


def _numbered(exposure: Exposure) -> dict[int, Detection]:
    found = exposure.detections
    return {k: found[k] for k in exposure.fits if k in found and found[k].order.wavelength is not None}


def _offsets(exposure: Exposure, first: Frame) -> dict[int, Array]:
    """Return how much redder the approximate solution is than each good line, in m/s."""
    offsets, approximate = {}, first.vacuum_wavelength
    for k, found in _numbered(exposure).items() if approximate is not None else ():
        fit, rough = exposure.fits[k], np.asarray(approximate)[first.row(k)]
        ratio = np.interp(fit.centre, np.arange(rough.size), rough) / np.asarray(found.order.wavelength)
        if (known := fit.good & np.isfinite(ratio)).any():
            offsets[k] = (ratio[known] - 1) * SPEED_OF_LIGHT
    return offsets


def _median(offsets: Mapping[int, Array]) -> float:
    return float(np.median(np.concatenate(list(offsets.values())))) if offsets else 0.0


def _offset_concerns(exposure: Exposure, first: Frame) -> Iterator[str]:
    """Say if the comb is further from the approximate solution than a lamp's solution would be."""
    if not (offsets := _offsets(exposure, first)):
        return
    widths = [
        found.order.fwhm
        * np.median(np.abs(np.diff(np.log(found.order.wavelength)) / np.diff(found.order.centre)))
        for found in _numbered(exposure).values()
        if found.order.wavelength is not None
    ]
    limit = max(_LAMP_ERROR, _LAMP_ERROR_IN_FWHM * float(np.median(widths)) * SPEED_OF_LIGHT)
    typical, by_order = _median(offsets), np.array([np.median(each) for each in offsets.values()])
    # A lamp's solution may refer to a Gaussian's centre, as the survey does, and not to the profile's.
    far = min(abs(typical), abs(exposure.survey.velocity)) > limit
    if np.mean(np.abs(by_order - typical) > limit) > 0.25:
        yield (
            f"From order to order, the approximate solution is between {by_order.min():+.0f} and "
            f"{by_order.max():+.0f} m/s from the comb. Unless it is that poor, fr is wrong, and so are the "
            "wavelengths."
        )
    if far:
        yield (
            f"The approximate solution is {typical:+.0f} m/s from the comb, and one made with a lamp should "
            f"be within {limit:.0f} m/s. Unless it is that poor, or the spectrograph has drifted that far, "
            "f0 is wrong, and so is every wavelength."
        )


def _pairing_concerns(frame: Frame, first: Frame) -> Iterator[str]:
    """Check a later exposure against the first, as a frame is checked against a calibration."""
    own, wanted = frame.vacuum_wavelength, first.vacuum_wavelength
    if own is not None and wanted is not None:
        same_labels = set(frame.orders) == set(first.orders)
        rows = [frame.row(k) for k in first.orders] if same_labels else slice(None)
        check_wavelengths(own.value[rows, ::COMPARED_EVERY], wanted.value[:, ::COMPARED_EVERY])
    if (frame.blaze is None) != (first.blaze is None):
        yield "Only one of this exposure and the first has a blaze, whose slope moves the lines."
