"""An etalon's part in the wavelength scale: numbering its peaks, and what the fit then says of its cavity."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import astropy.units as u
import numpy as np

from ..core.arrays import Array, Integers, frozen
from ..dispersion.shared import SharedFit
from ..profiles.grid import ProfileGrid
from ..sources.etalon.airy import finesse_of
from ..sources.etalon.cavity import Cavity
from ..sources.etalon.jagged import jagged_peaks, stretches
from ..sources.etalon.numbering import Numbering, number_peaks
from ..sources.etalon.source import Etalon
from ..sources.etalon.survey import numbered
from .exposures import Exposure

#: The cavity is tabulated at so many points for each cosine in its gap.
_POINTS_PER_WAVE = 12
#: A note names at most so many orders.
_NAMED = 4

Wavelengths = Callable[[Integers, Array], Array]


def number_exposures(
    exposures: Sequence[Exposure], labels: Sequence[int], rough: Sequence[Wavelengths]
) -> Numbering | None:
    """Number the peaks, given functions from block and pixel to a rough wavelength, the best first."""
    rows = [(each, k) for each in exposures for k in labels if k in each.fits and k in each.detections]
    if not rows:
        return None
    places = [(np.array([labels.index(k)]), each.detections[k].order.centre) for each, k in rows]
    trials = [
        [wavelength(block.repeat(pixel.size), pixel) for block, pixel in places] for wavelength in rough
    ]
    etalon = exposures[0].source
    assert isinstance(etalon, Etalon)
    gap = etalon.gap if etalon.cavity is None else np.median(etalon.cavity.gap)
    numbering = number_peaks(trials, None if gap is None else float(gap.to_value(u.AA)))
    for (each, k), numbers in zip(rows, numbering.numbers, strict=True):
        found = each.survey.detections
        found[k] = replace(found[k], order=numbered(found[k].order, numbers, numbering.wavelength))
    return numbering


def adopt_cavity(exposures: Sequence[Exposure], fit: SharedFit, numbering: Numbering, anchored: bool) -> None:
    """Give the exposures the fitted cavity, and their peaks its wavelengths."""
    assert fit.gap is not None
    guess = np.linspace(*fit.gap.limits, _POINTS_PER_WAVE * fit.gap.waves)
    factor, error = fit.gap_factor(guess)
    gap, wavelength = numbering.gap(guess) * factor, guess * factor
    lit = np.unique(fit.lines.block[fit.lines.floating])
    (damping, damping_err), (asymmetry, _) = (
        _smooth(name, fit, {k: fit.profiles[k] for k in lit}, wavelength) for name in ("damping", "asymmetry")
    )
    finesse, etalon = finesse_of(damping), exposures[0].source
    finesse_err = np.where(damping > 0, finesse * damping_err / np.maximum(damping, 1e-300), np.inf)
    if isinstance(etalon, Etalon) and etalon.cavity and etalon.cavity.anchored and etalon.finesse is None:
        # The fit kept the stored finesse, whose error therefore stays.
        finesse_err = np.interp(
            wavelength, etalon.cavity.wavelength.to_value(u.AA), etalon.cavity.finesse_err
        )
    cavity = Cavity(
        wavelength=frozen(wavelength) << u.AA,
        gap=frozen(gap * u.AA.to(u.mm)) << u.mm,
        gap_err=frozen(gap * error * u.AA.to(u.mm)) << u.mm,
        finesse=frozen(finesse),
        finesse_err=frozen(finesse_err),
        asymmetry=frozen(asymmetry),
        anchored=anchored,
        number_err=numbering.doubt,
    )
    for each in exposures:
        assert isinstance(each.source, Etalon)
        each.source = replace(each.source, cavity=cavity)
        for k, found in each.detections.items():
            if found.order.wavelength is not None and np.isfinite(found.order.wavelength).all():
                order = numbered(found.order, found.order.mode, cavity.peak_wavelength)
                each.survey.detections[k] = replace(found, order=order)


def _smooth(name: str, fit: SharedFit, profiles: Mapping[int, ProfileGrid], at: Array) -> tuple[Array, Array]:
    """Return one of the peaks' parameters as a smooth function of wavelength, and its error."""
    lines, places = fit.lines, []
    for block, grid in profiles.items():
        peaks = np.flatnonzero(lines.floating & (lines.block == block))
        peaks = peaks[:: peaks.size // 16 + 1]
        values = (grid.mix(grid.properties[key], lines.pixel[peaks]) for key in (name, f"{name}_err"))
        places.append([lines.wavelength[peaks], *values])
    wavelength, value, error = np.hstack(places)
    weight = 1 / np.maximum(error, 1e-6)
    curve = np.polynomial.Legendre.fit(wavelength, value, 2 + min(len(profiles) // 8, 4), w=weight)
    # The orders learn from each other, so their errors do not average down.
    doubt = np.hypot(
        np.median(error), np.sqrt(np.average((value - curve(wavelength)) ** 2, weights=weight**2))
    )
    return curve(np.clip(at, wavelength.min(), wavelength.max())), np.full(at.size, doubt)


def etalon_notes(exposures: Sequence[Exposure]) -> list[str]:
    """Name the jagged stretches, and the orders whose peaks could not be numbered."""
    jagged, unnumbered = {}, set()
    for each in exposures:
        for k in each.fits.keys() & each.detections.keys():
            order = each.detections[k].order
            if found := stretches(order, jagged_peaks(order, each.fits[k])):
                jagged[k] = " and ".join(found)
            if order.wavelength is not None and np.isnan(order.wavelength).all():
                unnumbered.add(k)
    notes = []
    if jagged:
        named = "; ".join(f"pixels {jagged[k]} of order {k}" for k in sorted(jagged)[:_NAMED])
        more = f", and in {len(jagged) - _NAMED} more orders" if len(jagged) > _NAMED else ""
        notes.append(
            f"The etalon's peaks are jagged in {named}{more}: they scatter far beyond their noise, as "
            "after a poor extraction. Do not trust the profiles or the wavelengths there."
        )
    if unnumbered:
        notes.append(
            f"In orders {', '.join(map(str, sorted(unnumbered)))} no peak numbers agree with the other "
            "orders, so the etalon was not used there."
        )
    return notes


def unanchored_remarks(etalon: Etalon, has_scale: bool, has_profile: bool) -> list[str]:
    """Say what an etalon cannot know without a lamp or a comb beside it."""
    remarks = []
    if not has_scale:
        remarks.append(
            "No lamp with a list and no comb anchors the etalon, so the absolute scale and the gap are "
            "only as good as the approximate solution. The stated errors cannot show an offset of that."
        )
    if not has_profile and etalon.finesse is None:
        remarks.append(
            "An etalon alone cannot separate its finesse from the profile's width, so neither is certain: "
            "give the finesse, or add a lamp or a comb."
        )
    return remarks
