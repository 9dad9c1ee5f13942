"""What a calibration records about its inputs, and what it warns of."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
from astropy.table import QTable

from ..core.errors import InputError
from ..methods import Traits
from ..profiles.grid import ProfileGrid
from ..sources.comb.source import Comb
from .exposures import Exposure

_PACKAGES = ("specutils_ip", "astropy", "specutils", "gwcs", "asdf", "numpy", "scipy")
_FACTS = ("name", "format", "mjd")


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
        exposures.append(exposure)
    meta = {fact: str(frames[0].meta[fact]) for fact in ("instrument", "fibre") if frames[0].meta.get(fact)}
    versions = {name: version(name) for name in _PACKAGES}
    return meta | {"blaze": frames[0].blaze is not None, "exposures": exposures, "versions": versions}


def concerns(
    exposures: Sequence[Exposure], lines: QTable, profiles: ProfileGrid, traits: Traits
) -> list[str]:
    """Return what looks wrong with a finished calibration, and refuse one whose noise cannot be right."""
    frame, survey = exposures[0].frame, exposures[0].survey
    found = [note for each in exposures for note in each.survey.notes]
    # Lamps often come without errors and in any unit, so their noise is always learned.
    combs = lines["used"] & (lines["source"] == "comb")
    chi2 = float(np.median(lines["chi2_red"][combs])) if combs.any() else 1.0
    if chi2 < 0.25 and frame.poisson_noise:
        raise InputError(
            f"The lines fit {1 / chi2:.0f} times better than photon noise allows, so the flux is not in "
            "electrons or the read noise is too high: give an uncertainty."
        )
    if chi2 < 0.5:
        found.append(f"The median reduced chi-squared is only {chi2:.2g}: the uncertainties are overstated.")
    if chi2 > 30 and traits.forward:
        found.append(
            f"The median reduced chi-squared is {chi2:.0f}: the flux is not in electrons, the uncertainties "
            "are understated, or the lines are saturated."
        )
    if abs(survey.miss) > 0.04:
        found.append(
            f"The approximate solution is {survey.velocity:+.0f} m/s from the comb. If it is known to be "
            "better than that, f0 is wrong, and so is every wavelength."
        )
    if (half_width := np.max(profiles.properties.get("centring_half_width", 0.5))) != 0.5:
        found.append(
            "The profile's top is too flat to have an Anderson-King centre, so the centre is midway between "
            f"two points of equal height that are {2 * half_width:.1f} pixels apart."
        )
    return found
