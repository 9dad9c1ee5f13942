"""Detecting and numbering the etalon peaks of a whole frame."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import astropy.units as u
import numpy as np

from ...core.arrays import SPEED_OF_LIGHT, Array, Integers
from ...core.errors import InputError
from ...core.robust import clipped_polynomial
from ...core.runner import Runner
from ...frame import Frame
from ...settings import Settings
from ..interface import Survey
from ..periodic import detect_periodic
from ..records import SourceOrder
from ..rows import Detection, search_rows
from ..surface import Surface, has_wavelengths
from .airy import damping_of, etalon_model
from .cavity import Cavity
from .numbering import numbers_from_gap
from .source import Etalon

#: About how much of a Lorentzian's FWHM adds to that of a Gaussian fitted on a free background.
_ADDED_WIDTH = 0.45
#: That of a finesse of 2, below which there are hardly peaks.
_MOST_DAMPING = 1.5


def detect(
    frame: Frame, rows: Mapping[int, int], etalon: Etalon, saturation: float | None, runner: Runner
) -> dict[int, Detection]:
    """Find the peaks in the given row of each order, or refuse a frame that shows none."""
    stored = _stored_finesse(etalon)
    source_model = etalon_model(etalon.finesse if stored is None else float(np.median(stored.finesse)))

    found = search_rows(
        partial(detect_periodic, source_model=source_model), etalon.kind, frame, rows, saturation, runner
    )
    damping = np.full(len(found), source_model.parameters[0].start)
    if source_model.parameters[0].spread:
        # The fit strays if it starts far from the finesse. A smooth start leaves the orders alike.
        row, seen = np.array([(each.order.position, _seen_damping(each.order)) for each in found.values()]).T
        damping = clipped_polynomial(row, seen, min(row.size // 4, 2))[0](row) if row.size > 1 else seen
    for (k, each), start in zip(found.items(), np.maximum(damping, 0), strict=True):
        order, lorentzian = each.order, start / np.pi * float(np.median(each.order.spacing))
        added, starts = min(_ADDED_WIDTH * lorentzian, order.fwhm / 2), np.full(order.flux.size, start)
        found[k] = replace(each, order=replace(order, added_fwhm=added, parameters={"damping": starts}))
    return found


def _stored_finesse(etalon: Etalon) -> Cavity | None:
    """Return the cavity if its finesse is to be kept. One that was measured with no anchor is not sure."""
    return etalon.cavity if etalon.cavity and etalon.cavity.anchored and etalon.finesse is None else None


def _seen_damping(order: SourceOrder) -> float:
    """Estimate the damping from the first two harmonics, as if the profile were a Gaussian."""
    pixel = np.arange(np.ceil(order.centre[0]), order.centre[-1]).astype(int)
    phase = np.interp(pixel, order.centre, np.arange(order.centre.size))
    light = order.flux[pixel] * (1 if order.blaze is None else order.blaze[pixel])
    mean, first, second = np.abs(np.exp(2j * np.pi * np.arange(3)[:, None] * phase) @ light)
    # The log of harmonic n falls by n times the damping, and by n squared times a constant of the profile.
    return float(np.clip(np.log(second * mean**3 / first**4) / 2, 0, _MOST_DAMPING))


def identify(
    detections: Mapping[int, Detection],
    approximate: Mapping[int, Array],
    etalon: Etalon,
    runner: Runner,
    settings: Settings | None = None,
) -> Survey:
    """Number the peaks from a stored cavity. Without one that takes the whole frame's precise positions."""
    cavity, orders = etalon.cavity, {k: found.order for k, found in detections.items()}
    slices = {k: order.group for k, order in orders.items() if has_wavelengths(approximate.get(k))}
    if cavity is None or not slices:
        return Survey(dict(detections))
    surface, known = Surface(approximate, slices), cavity.wavelength.to_value(u.AA)
    places = [(np.array([block]), orders[k].centre) for block, k in enumerate(slices)]
    rough, related = ([surface.reference(*at, related=way) for at in places] for way in (False, True))
    inside = [n for n, each in enumerate(rough) if known[0] <= each.min() and each.max() <= known[-1]]
    trials = [numbers_from_gap([cavity.phase(way[n]) for n in inside]) for way in (related, rough) if inside]
    best = max(trials, key=lambda trial: sum(each is not None for each in trial), default=[])
    if all(each is None for each in best):
        raise InputError(
            "The peaks are not where the stored cavity puts them: it is another etalon or another range of "
            "wavelengths, or the frame's wavelengths are off by nearly half the distance between peaks."
        )
    numbers, found, offsets = dict(zip(inside, best, strict=True)), {}, []
    runner.skipped.update(dict.fromkeys(orders.keys() - slices.keys(), "it has no approximate wavelengths"))
    for block, k in enumerate(slices):
        if (own := numbers.get(block)) is None:
            runner.skipped[k] = "its peaks are outside the stored cavity's range, or do not agree with it"
            continue
        order = numbered(orders[k], own, cavity.peak_wavelength)
        wavelength = surface.reference(np.array([block]), np.arange(order.flux.size) * 1.0)
        if _stored_finesse(etalon):
            stored = {"damping": damping_of(cavity.finesse), "asymmetry": cavity.asymmetry}
            order = replace(
                order, parameters={name: np.interp(wavelength, known, v) for name, v in stored.items()}
            )
        found[k] = replace(detections[k], order=order)
        offsets.append(np.median(rough[block] / np.asarray(order.wavelength) - 1))
    return Survey(found, float(np.median(offsets)) * SPEED_OF_LIGHT)


def numbered(
    order: SourceOrder, numbers: Integers | None, wavelength: Callable[[Integers], Array]
) -> SourceOrder:
    """Return an order with its peaks' numbers and wavelengths, which are NaN if there are no numbers."""
    if numbers is None:
        return replace(order, wavelength=np.full(order.centre.size, np.nan))
    return replace(order, mode=numbers, wavelength=wavelength(numbers))
