"""Finding the hidden lines that a fit lacks, and dropping the lines that it does not need."""

import numpy as np
from scipy.ndimage import correlate1d
from scipy.signal import find_peaks

from ...core.arrays import FWHM_PER_SIGMA, Array, Booleans, Integers
from .order import OrderModel

#: In standard deviations: the flux from which a line is added, and that below which one is dropped.
_ADD, _DROP = 4.0, 2.5
#: In FWHM: how near to another a line may be added, and how near two may come before they are one.
_APART, _MERGED = 0.45, 0.35


def plan_revision(model: OrderModel, *, add: bool = True) -> tuple[Integers, Array] | None:
    """Return any better list for a freely fitted model, as `SourceOrder.with_lines` takes it."""
    ascending = np.argsort(model.centre)
    centre, flux = model.centre[ascending], model.flux[ascending]
    error = np.sqrt(model.system.variance()[model.system.line[0]])[ascending]
    kept = ~_needless(centre, flux / error, flux, model.order.fwhm)
    kept[np.argmax(flux / error)] = True
    new = _lacking(model, centre[kept]) if add else np.zeros(0)
    place, index = np.append(centre[kept], new), np.append(ascending[kept], np.full(new.size, -1))
    changed = new.size or not kept.all() or np.any(np.diff(model.centre) < 0)
    return (index[np.argsort(place)], np.sort(place)) if changed else None


def apply_revision(model: OrderModel, index: Integers, place: Array) -> None:
    """Give the model those lines, and keep what it knows of the old ones."""
    order = model.order.with_lines(index, place)
    known, widths = model.flux, model.widths
    model.take_lines(order)
    model.flux = np.where(index < 0, 0, known[index])
    if widths and model.widths:
        model.widths.carry_over(widths, index)


def _needless(centre: Array, significance: Array, flux: Array, fwhm: float) -> Booleans:
    """Two halves of one line are each insignificant, so only the fainter of a close pair goes at a time."""
    weak = significance < _DROP
    gap, left_fainter = np.diff(centre) / fwhm, flux[:-1] < flux[1:]
    fainter, brighter = np.arange(gap.size) + ~left_fainter, np.arange(gap.size) + left_fainter
    needless = weak.copy()
    needless[brighter[(gap < 1) & weak[fainter]]] = False
    needless[fainter[gap < _MERGED]] = True
    return needless | (flux <= 0)


def _lacking(model: OrderModel, centre: Array) -> Array:
    """Return the places at which a matched filter finds a line in the residuals."""
    blocks, fwhm = model.blocks, model.order.fwhm
    weight = np.nan_to_num(blocks.row(1 / model.noise.deviation))
    pull = np.nan_to_num(blocks.row(blocks.flux - model.model)) * weight
    shape = np.exp(-0.5 * (np.arange(-round(fwhm), round(fwhm) + 1) * FWHM_PER_SIGMA / fwhm) ** 2)
    information = np.maximum(correlate1d(weight**2, shape**2, mode="constant"), 1e-300)
    height = correlate1d(pull * weight, shape, mode="constant") / information
    peak, _ = find_peaks(height * np.sqrt(information), height=_ADD, distance=max(2 * fwhm, 1))
    apart = np.abs(peak[:, None] - centre).min(axis=1, initial=np.inf) > _APART * fwhm
    return peak[apart & (weight[peak] > 0)].astype(float)
