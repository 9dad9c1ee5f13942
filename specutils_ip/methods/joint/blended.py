"""Fitting every line of an order freely and at once, with its neighbours' wings and the background."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from ...core.arrays import Array, Integers
from ...profiles.grid import ProfileGrid
from ...sources.comb.detection import DETECTION_THRESHOLD
from ...sources.records import CombOrder, Flag, LineFit
from .banded import BandedFit
from .fringes import Fringes
from .neighbourhoods import Neighbourhoods
from .noise import PixelNoise

#: A pedestal's Gaussians are cut off at this many standard deviations.
PEDESTAL_REACH = 3.5
_MAX_ITERATIONS = 10
_POOR_FIT = 8.0


def fit_blended(
    order: CombOrder,
    profiles: ProfileGrid,
    roughness: float,
    fringes: Array,
    start: Array | None = None,
    tolerance: float = 1e-3,
) -> LineFit:
    """Fit each line's flux and centre, and a background of the given roughness.

    ``start`` holds better first centres than the order's own. The iteration ends once nearly all
    centres move by less than ``tolerance`` pixels; the step after that would be a hundredth of it.
    """
    cells = Neighbourhoods(
        order, profiles.offset[-1], PEDESTAL_REACH * profiles.pedestal_width.max(initial=0)
    )
    system, noise = BandedFit(cells, shifts=True), PixelNoise(cells, 0.02)
    anchor = cells.centre if start is None else cells.extend(start)
    # A comb line has the tabulated part of its pedestal as well as the profile.
    shoulder = np.zeros_like(profiles.value) if profiles.shoulder is None else profiles.shoulder
    spline = replace(profiles, value=profiles.value + shoulder).for_lines(anchor)
    near = cells.neighbours(cells.core_reach)
    pedestal = _pedestal(cells, profiles)
    # A line that is not there keeps its place. For the others this prior is only a guard rail.
    shift_precision = np.pad(
        np.where(order.flag == Flag.MISSING, 1e4, order.fwhm**-2), cells.reach, constant_values=1e4
    )

    centre = anchor.copy()
    flux = np.pad(_rough_flux(cells), cells.reach, mode="edge")
    ripple: Array = np.zeros(cells.flux.shape)
    for iteration in range(_MAX_ITERATIONS):
        if fringes.size and iteration in (1, 2):
            core, _ = spline(cells.offsets(_smoothed(centre, anchor), cells.core_reach), near[:, :, None])
            ripple = _ripple(
                Fringes(cells, order.fwhm),
                fringes,
                cells.line_shapes(core, pedestal),
                noise.weight,
                roughness,
            )
        core, slope = spline(cells.offsets(centre, cells.core_reach), near[:, :, None])
        shapes = cells.line_shapes(core, pedestal)
        design = np.concatenate([shapes, cells.background_basis, -slope * flux[near][:, :, None]], axis=1)
        weight = noise.weight
        system.load(design * weight[:, None, :], (cells.flux - ripple) * weight, shift_precision)
        system.gradient[2::3] += shift_precision * (anchor - centre)
        system.factor(roughness)
        solution = system.solve()
        model = (solution[system.column][:, None, :] @ design)[:, 0] + ripple
        # The step was solved for with the previous fluxes in its derivative.
        ratio = np.divide(
            flux, solution[0::3], out=np.ones_like(flux), where=solution[0::3] > 0.3 * np.abs(flux)
        )
        flux, step = solution[0::3], solution[2::3] * ratio
        centre = anchor + np.clip(centre + step - anchor, -order.fwhm / 2, order.fwhm / 2)
        freedom = 2 + system.background_freedom()
        changed = noise.update(model, freedom)
        if (
            iteration >= 1 + bool(fringes.size)
            and not changed
            and np.percentile(np.abs(step[cells.own]), 95) < tolerance
        ):
            break

    background = (
        ripple + cells.combine(cells.background_basis, solution[1::3]) + cells.combine(pedestal, flux)
    )
    if profiles.shoulder is not None:
        shoulders = replace(profiles, value=shoulder).for_lines(anchor)
        light, _ = shoulders(cells.offsets(centre, cells.core_reach), near[:, :, None])
        background += cells.combine(light, flux)

    own, flux = cells.own, flux[cells.own]
    offset = cells.pixel - centre[own, None]
    core, slope = core[:, cells.core_reach], slope[:, cells.core_reach]
    stretch, stretch_err = _stretch(core, slope, offset, flux, cells.flux - model, weight)
    counted = np.isfinite(cells.variance)
    chi2 = np.sum((cells.flux - model) ** 2 / cells.variance, axis=1) / np.maximum(
        counted.sum(axis=1) - freedom, 1
    )
    centre_err, looseness = system.shift_errors(np.sqrt(np.where(counted, cells.variance, 0)) * weight)
    measured = (order.flag != Flag.MISSING) & (looseness < order.fwhm / 4) & (flux > 0)
    information = flux**2 * np.sum(slope**2 / cells.variance, axis=1)
    return LineFit(
        centre=np.where(measured, centre[own], np.nan),
        centre_err=centre_err,
        photon_err=np.where(information > 0, information, np.nan) ** -0.5,
        flux=flux,
        stretch=stretch,
        stretch_err=stretch_err,
        chi2_red=chi2,
        flag=_flags(
            order, noise, offset, cells.flux - model, measured, flux * np.linalg.norm(core * weight, axis=1)
        ),
        background=cells.spread(background),
        model=cells.spread(model),
    )


def _pedestal(cells: Neighbourhoods, profiles: ProfileGrid) -> Array:
    near = cells.neighbours(cells.reach)
    if profiles.pedestal is None:
        return np.zeros((*near.shape, cells.pixel.shape[1]))
    areas = profiles.mix(profiles.pedestal, cells.centre).astype(np.float32)
    return np.einsum("tcnp,cnt->cnp", cells.gaussians(profiles.pedestal_width), areas[near])


def _smoothed(centre: Array, anchor: Array) -> Array:
    return anchor + gaussian_filter1d(median_filter(centre - anchor, 5, mode="mirror"), 4, mode="mirror")


def _ripple(fringes: Fringes, frequencies: Array, shapes: Array, weight: Array, roughness: float) -> Array:
    """Fit the fringes with the centres on a smooth curve, since free ones could mimic them."""
    cells = fringes.cells
    system = BandedFit(cells, shifts=False)
    system.load(
        np.concatenate([shapes, cells.background_basis], axis=1) * weight[:, None, :], cells.flux * weight
    )
    system.factor(roughness)
    return fringes.fit(frequencies, system, weight)


def _rough_flux(cells: Neighbourhoods) -> Array:
    floor = np.where(cells.inside, cells.flux, np.inf).min(axis=1, keepdims=True)
    return np.sum(np.where(cells.inside, cells.flux - floor, 0), axis=1)


def _stretch(
    core: Array, slope: Array, offset: Array, flux: Array, residual: Array, weight: Array
) -> tuple[Array, Array]:
    """Estimate each line's stretch from its residuals, which leaves its centre as it was."""
    design = np.stack([offset * slope, core, slope, np.ones_like(core)], axis=1) * weight[:, None, :]
    normal = design @ design.transpose(0, 2, 1)
    inverse = np.linalg.inv(normal + 1e-12 * normal.max() * np.eye(4))
    change = np.einsum("lk,lkp,lp->l", inverse[:, 0], design, residual * weight)
    positive = np.where(flux > 0, flux, np.nan)
    return 1 + change / positive, np.sqrt(inverse[:, 0, 0]) / positive


def _flags(
    order: CombOrder,
    noise: PixelNoise,
    offset: Array,
    residual: Array,
    measured: np.ndarray,
    significance: Array,
) -> Integers:
    hit = noise.outlier & (np.abs(offset) < 1.2 * order.fwhm)
    found = np.select(
        [
            (significance < DETECTION_THRESHOLD) & ~hit.any(axis=1),
            ~measured | (hit.sum(axis=1) > 2) | (noise.misfit > _POOR_FIT),
            np.sum(hit * residual, axis=1) > 0,
            hit.any(axis=1),
        ],
        [Flag.MISSING, Flag.POOR_FIT, Flag.COSMIC_RAY, Flag.BAD_PIXEL],
        Flag.OK,
    )
    return np.where(order.flag == Flag.OK, found, order.flag)
