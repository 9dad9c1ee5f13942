"""What a calibration records about its inputs, and what it warns of."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
from astropy.table import QTable

from ..core.errors import InputError
from ..core.robust import median, robust_std
from ..frame import Frame
from ..methods import Traits
from ..sources.interface import FittedExposure, or_unknown_comb
from .compatibility import COMPARED_EVERY, check_wavelengths
from .exposures import Exposure

_PACKAGES = ("specutils_ip", "astropy", "specutils", "gwcs", "asdf", "numpy", "scipy")
_version = cache(metadata.version)
_FACTS = ("name", "format", "mjd")
#: Exposures differ if their widths do by this fraction, which is 1% of the peak, and by so many errors.
_WIDTH_CHANGE, _SURE = 0.025, 4.0
#: A change this large shows in the peaks' own widths, while a fit may split each line in two.
_GROSS_CHANGE = 0.2
#: Only lines with these flags and a smaller error of their stretch count, and only so many or more.
_WELL_FITTED, _WIDTH_KNOWN, _FEWEST = ("", "unidentified", "outlier", "blend"), 0.05, 5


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
    versions = {name: _version(name) for name in _PACKAGES}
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
            reason = "".join(f" ({why})" for why, _ in Counter(each.runner.skipped.values()).most_common(1))
            notes.append(f"It shows none of the calibrated orders{reason}, so it was not used.")
        if number:
            notes += _pairing_concerns(each.frame, first.frame)
        found += [name + note for note in notes]
    return found + list(_profile_concerns(exposures, lines))


def _profile_concerns(exposures: Sequence[Exposure], lines: QTable) -> Iterator[str]:
    """Compare each exposure's widths with those in the first of its kind. Other kinds may depart anyway."""
    kinds = [each.kind for each in exposures]
    lines = lines[np.isin(lines["flag"], _WELL_FITTED) & (lines["stretch_err"] < _WIDTH_KNOWN)]
    for number, kind in enumerate(kinds):
        first = kinds.index(kind)
        if number == first or not (exposures[first].fits and exposures[number].fits):
            continue
        old, new = (next(iter(exposures[n].detections.values())).order.fwhm for n in (first, number))
        change = new / old - 1
        if change := change if abs(change) > _GROSS_CHANGE else _width_change(lines, first, number):
            yield (
                f"Exposures {first} and {number} do not share a profile: in part of the detector, the lines "
                f"of exposure {number} are {abs(change):.0%} {'wider' if change > 0 else 'narrower'}. The "
                "profiles fit neither well. Calibrate from one, and use adapt for the other."
            )


def _width_change(lines: QTable, first: int, second: int) -> float:
    """Return the largest sure change of width on the whole detector or in a ninth of it, or else zero."""
    lines = lines[np.isin(lines["exposure"], [first, second])]
    exposure, stretch, *place = (np.asarray(lines[k]) for k in ("exposure", "stretch", "order", "pixel"))
    across, along = (np.argsort(np.argsort(each, kind="stable")) * 3 // max(each.size, 1) for each in place)
    across *= np.unique(place[0]).size >= 3
    changes = [0.0]
    for part in [True, *(3 * across + along == ninth for ninth in range(9))]:
        old, new = (stretch[part & (exposure == number)] for number in (first, second))
        if min(old.size, new.size) >= _FEWEST:
            # A median's standard error is 1.25 times a mean's.
            error = 1.25 * np.sqrt(robust_std(old) ** 2 / old.size + robust_std(new) ** 2 / new.size)
            change = median(old) / median(new) - 1
            changes.append(change * (abs(change) > max(_WIDTH_CHANGE, _SURE * error)))
    return max(changes, key=abs)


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
