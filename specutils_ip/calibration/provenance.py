"""What a calibration records about its inputs, and what it warns of."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
from astropy.table import QTable

from ..core.errors import InputError
from ..frame import Frame
from ..methods import Traits
from ..sources.interface import FittedExposure, or_unknown_comb
from .compatibility import COMPARED_EVERY, check_wavelengths
from .exposures import Exposure

_PACKAGES = ("specutils_ip", "astropy", "specutils", "gwcs", "asdf", "numpy", "scipy")
_FACTS = ("name", "format", "mjd")


def describe_inputs(given: Sequence[Exposure], lines: QTable) -> dict[str, Any]:
    """Return the ``meta`` of a calibration: plain values only, so that it can be stored."""
    exposures, frames = [], [each.frame for each in given]
    for each, fitted in zip(given, fitted_exposures(given, lines), strict=True):
        frame, source = each.frame, or_unknown_comb(each.source)
        exposure = {
            fact: np.asarray(frame.meta[fact]).item() for fact in _FACTS if frame.meta.get(fact) is not None
        }
        exposure["flux_sha256"] = frame.checksum
        exposure["files"] = [dict(file) for file in frame.meta.get("inputs", [])]
        exposure["medium"], exposure["read_noise"] = frame.medium, frame.read_noise
        exposure["source"] = source.kind
        exposure["offset_m_s"] = each.survey.velocity
        exposure["skipped"] = dict(each.runner.skipped)
        if noise := [fit.noise for fit in each.fits.values() if fit.noise]:
            exposure["noise"] = {name: float(np.median([one[name] for one in noise])) for name in noise[0]}
        exposures.append(exposure | source.provenance(fitted))
    meta = {fact: str(frames[0].meta[fact]) for fact in ("instrument", "fibre") if frames[0].meta.get(fact)}
    versions = {name: version(name) for name in _PACKAGES}
    return meta | {"blaze": frames[0].blaze is not None, "exposures": exposures, "versions": versions}


def concerns(exposures: Sequence[Exposure], lines: QTable, traits: Traits) -> list[str]:
    """Return what looks wrong with a finished calibration, and refuse one whose noise cannot be right."""
    first, found = exposures[0], []
    for number, (each, fitted) in enumerate(zip(exposures, fitted_exposures(exposures, lines), strict=True)):
        name = f"Exposure {number}: " if len(exposures) > 1 else ""
        source, notes = or_unknown_comb(each.source), list(each.survey.notes)
        # Other sources often come without errors and in any unit, so their noise is always learned.
        if source.exact:
            notes += _noise_concerns(each.frame, fitted.lines[fitted.lines["used"]], traits, name)
        notes += source.concerns(fitted)
        if not each.fits:
            notes.append("It shows none of the calibrated orders, so it was not used.")
        if number:
            notes += _pairing_concerns(each.frame, first.frame)
        found += [name + note for note in notes]
    return found


def fitted_exposures(exposures: Sequence[Exposure], lines: QTable) -> Iterator[FittedExposure]:
    """Yield each exposure with its rows of the table of lines."""
    for number, each in enumerate(exposures):
        survey = replace(each.survey, detections=each.detections)
        yield FittedExposure(
            each.frame, exposures[0].frame, survey, each.fits, lines[lines["exposure"] == number]
        )


def _noise_concerns(frame: Frame, lines: QTable, traits: Traits, name: str) -> Iterator[str]:
    chi2 = float(np.median(lines["chi2_red"])) if len(lines) else 1.0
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


def _pairing_concerns(frame: Frame, first: Frame) -> Iterator[str]:
    """Check a later exposure against the first, as a frame is checked against a calibration."""
    own, wanted = frame.vacuum_wavelength, first.vacuum_wavelength
    if own is not None and wanted is not None:
        same_labels = set(frame.orders) == set(first.orders)
        rows = [frame.row(k) for k in first.orders] if same_labels else slice(None)
        check_wavelengths(own.value[rows, ::COMPARED_EVERY], wanted.value[:, ::COMPARED_EVERY])
    if (frame.blaze is None) != (first.blaze is None):
        yield "Only one of this exposure and the first has a blaze, whose slope moves the lines."
