"""The published line fit, for all the lines of an order at once: each alone, with tapered weights."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from ...core.arrays import FWHM_PER_SIGMA, Array, Booleans, Integers
from ...core.gauss_newton import gauss_newton
from ...sources.records import Flag
from .cells import Cells

#: Takes offsets of shape (lines, pixels), and returns each line's unit-area profile and its slope there.
Shape = Callable[[Array], tuple[Array, Array]]

# The published 2.5 and 5 pixels, over the width of a HARPS line.
_TAPER_IN_FWHM = (2.5 / 3.5, 5.0 / 3.5)
_NEIGHBOURS = 21


@dataclass(frozen=True, eq=False)
class CellFit:
    """Each line's ``area * stretch * psi(stretch * (x - shift))``, in the unit of the cells' ``x``.

    Where ``measured`` is false the numbers are finite but mean nothing.
    """

    area: Array
    shift: Array
    stretch: Array
    fwhm: Array
    shift_err: Array
    stretch_err: Array
    photon_err: Array
    chi2_red: Array
    model: Array
    measured: Booleans
    flag: Integers


def gaussian_shape(fwhm: Array) -> Shape:
    """Return Gaussians, one width for each line."""
    sigma = fwhm[:, None] / FWHM_PER_SIGMA

    def shape(offset: Array) -> tuple[Array, Array]:
        value = np.exp(-0.5 * np.minimum((offset / sigma) ** 2, 200)) / (sigma * np.sqrt(2 * np.pi))
        return value, -value * offset / sigma**2

    return shape


def fit_cells(
    cells: Cells,
    shape: Shape,
    fwhm: Array,
    taper: tuple[float, float] | None = None,
    start: CellFit | None = None,
) -> CellFit:
    """Fit every line's area, centre and stretch by Gauss-Newton steps.

    Parameters
    ----------
    cells : Cells
        The pixels.
    shape : callable
        The profiles.
    fwhm : array, shape (lines,)
        Their widths.
    taper : (float, float), optional
        The offsets between which a pixel's weight falls from 1 to 0. By default they follow the width.
    start : CellFit, optional
        An earlier fit of the same cells.
    """
    inner, outer = _default_taper(cells, fwhm) if taper is None else taper
    root_weight = cells.variance**-0.5
    first: tuple[Array, Array] = np.zeros(fwhm.size), np.ones(fwhm.size)
    if start is not None:
        first = np.where(start.measured, start.shift, 0), np.where(start.measured, start.stretch, 1)

    def linearise(shift: Array, stretch: Array) -> tuple[Array, Array, Array]:
        offset = cells.x - shift[:, None]
        value, slope = shape(stretch[:, None] * offset)
        # By the shift in FWHM and the logarithm of the stretch, so that all are of one size in any unit.
        unit, steep = value * stretch[:, None], slope * stretch[:, None] ** 2
        design = np.stack([unit, -steep * fwhm[:, None], unit + steep * offset], 1) * root_weight[:, None]
        weight = np.clip((outer - np.abs(offset)) / (outer - inner), 0, 1) ** 2
        seen = (cells.order.flag != Flag.MISSING) & (np.count_nonzero(design[:, 0] * weight, axis=1) >= 3)
        return design, cells.signal * root_weight, weight * seen[:, None]

    def move(shift: Array, stretch: Array, step: Array) -> tuple[Array, Array, Booleans]:
        shift, stretch = shift + step[0] * fwhm, stretch * np.exp(step[1])
        return shift, stretch, (np.abs(shift) < 0.6 * fwhm) & (np.abs(np.log(stretch)) < np.log(2.5))

    shift, stretch, fit, error, design, step = gauss_newton(linearise, move, first, 0.2, 25, tolerance=1e-3)
    area = np.where(np.isfinite(step[0]), fit[0], 1.0)
    error = error[1:] / area
    measured = np.all(np.abs(step) <= np.maximum(0.1 * error, 1e-9), axis=0)
    model = (measured * area * stretch)[:, None] * shape(stretch[:, None] * (cells.x - shift[:, None]))[0]
    residual = (cells.signal - model) * root_weight
    chi2_red = np.sum(residual**2, axis=1) / np.maximum(np.count_nonzero(root_weight, axis=1) - 3, 1)
    information = np.where(measured, np.sum(design[:, 1] ** 2, axis=1), 1)
    doubtful = (np.abs(np.log(stretch)) > np.log(1.6)) | (error[0] > 0.25)
    return CellFit(
        area=area,
        shift=shift,
        stretch=stretch,
        fwhm=fwhm / stretch,
        shift_err=error[0] * fwhm,
        stretch_err=error[1] * stretch,
        photon_err=fwhm / (area * np.sqrt(information)),
        chi2_red=chi2_red,
        model=model,
        measured=measured,
        flag=_flags(cells, measured & ~doubtful, model * root_weight, residual, chi2_red),
    )


def _default_taper(cells: Cells, fwhm: Array) -> tuple[Array, Array]:
    """Weights reach zero within the cell, or a centre would jump whenever a pixel changed cells."""
    outer = np.minimum(_TAPER_IN_FWHM[1] * fwhm, cells.order.spacing * cells.pixel_size / 2)
    # However narrow the line, three parameters need four pixels.
    outer = np.maximum(outer, 2.5 * cells.pixel_size)
    return np.minimum(_TAPER_IN_FWHM[0] * fwhm, 0.7 * outer)[:, None], outer[:, None]


def _flags(cells: Cells, sound: Booleans, model: Array, residual: Array, chi2_red: Array) -> Integers:
    """Judge each line against its neighbours, because on real frames no line fits to within the noise."""
    flag = np.where((cells.order.flag == Flag.OK) & ~sound, Flag.POOR_FIT, cells.order.flag)
    judged = np.flatnonzero(flag == Flag.OK)
    if not judged.size:
        return flag

    def local(values: Array) -> Array:
        return median_filter(values, _NEIGHBOURS, mode="mirror")

    # What the model gets wrong grows with a line's brightness, and the noise only with its square root.
    brightness = np.sum(model[judged] ** 2, axis=1)
    contrast = brightness / local(brightness)
    expected = 1 + np.maximum(local(chi2_red[judged]) - 1, 0) * np.maximum(contrast, 1 / contrast)
    residual = residual[judged] / np.sqrt(expected)[:, None]
    flag[judged[chi2_red[judged] > 10 * expected]] = Flag.POOR_FIT
    second, highest = np.sort(residual, axis=1)[:, -2:].T
    spike = (highest > 6) & (highest > 2 * second) & (highest > -residual.min(axis=1))
    flag[judged[spike]] = Flag.COSMIC_RAY
    return flag
