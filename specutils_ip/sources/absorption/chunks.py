"""A fitted order's local shifts. Each chunk measures where one wavelength lies, as an emission line does."""

from dataclasses import replace

import numpy as np

from ...core.arrays import FWHM_PER_SIGMA, Array
from ...core.errors import OrderSkipped
from ...core.robust import CLIP
from ..records import Flag, LineFit
from ..rows import revising
from .model import AbsorbedModel

#: A chunk's length: in FWHM, and at least so many pixels.
_LENGTH, _FEWEST_PIXELS = 12.0, 32
#: In FWHM, the largest error of a shift that is still linear in the residuals.
_MEASURED = 0.08
_LEAST_SHOWN = 0.05
#: In FWHM. The flux of HIRES and of APF droops over this much of each end, which looks like a shift.
_EDGE = 5.0
#: The reduced chi-squared from which a chunk holds something that the templates lack.
_POOR_FIT = 4.0
#: The relative error of the variance of a template's stated smoothing, and what it gains as that smoothing
#: nears the profile's own, where it can no longer be undone.
_STATED, _COARSE = 0.1, 0.5
#: Lines at rest that are wider than this fraction of the profile may have been smoothed. If no resolution
#: is stated, this fraction of their variance is uncertain.
_BROAD, _UNSTATED = 0.75, 0.3


def measure_chunks(model: AbsorbedModel, kernel: Array, centring: Array) -> LineFit:
    """Return the chunks of a fit whose profiles have their zero points ``centring`` pixels higher."""
    noise = model.noise
    assert noise is not None
    order, state, residual = model.order, model.state(), model.remaining()
    starts = np.arange(0, model.pixel.size, max(round(_LENGTH * order.fwhm), _FEWEST_PIXELS))
    inside = np.minimum(model.pixel, order.flux.size - 1 - model.pixel) > _EDGE * order.fwhm
    weight, slope = inside * noise.weight**2, model.slopes[state.held].sum(axis=0)
    stretched = np.gradient(kernel * model.offset, model.offset, axis=1)
    by_stretch = model.continuum * model.convolve(model.spectrum, stretched)

    def total(values: Array) -> Array:
        return np.add.reduceat(values, starts)

    information, on_width = (np.maximum(total(weight * each**2), 1e-30) for each in (slope, by_stretch))
    # The depths and the scattered light take up a part of any change of width.
    shown = max(model.eliminate(by_stretch[:, None])[0].item() / on_width.sum(), _LEAST_SHOWN)
    error = np.sqrt(noise.slope_factor / information)
    if not (kept := error < _MEASURED * order.fwhm).any():
        raise OrderSkipped("the templates have no clear line in it")
    pixel = (total(weight * slope**2 * model.pixel) / information)[kept]
    shift = (total(weight * slope * residual) / information)[kept]
    wavelength = np.exp(np.interp(pixel + shift, np.arange(order.flux.size), state.log_wavelength))
    count = np.maximum(total(1.0 * model.good), 1)

    def chi2(values: Array) -> Array:
        """A cosmic ray counts as five standard deviations."""
        return (total(model.good * np.minimum((values / noise.deviation) ** 2, CLIP**2)) / count)[kept]

    gaussian = np.nan_to_num(model.flux - state.gaussian_model[model.pixel.astype(int)])
    transmission = {
        template.name: model.row(
            model.model / model.continuum / np.maximum(model.observed(others, kernel), 1e-6)
        )
        for template, others in zip(state.templates, model.others, strict=True)
    }
    centre = pixel + np.interp(pixel, model.pixel, centring)
    flag = np.where(chi2(residual) > _POOR_FIT, Flag.POOR_FIT, Flag.OK)
    found = replace(state, transmission=transmission, blur_err=blur_error(model, kernel))
    mode = int(order.position) * order.flux.size + starts[kept]
    fit = LineFit(
        centre=centre,
        centre_err=error[kept],
        photon_err=information[kept] ** -0.5,
        flux=np.abs(total(model.continuum * (1 - model.light)))[kept],
        stretch=1 + (total(weight * by_stretch * residual) / on_width)[kept] / shown,
        stretch_err=np.sqrt(noise.shape_factor / on_width[kept]) / shown,
        chi2_red=chi2(residual),
        flag=flag,
        background=model.row(model.continuum * model.observed(1 + 0 * model.spectrum, kernel)),
        model=model.row(model.flux - residual),
        columns={
            "stated_err": error[kept],
            "fringe_shift": 0 * pixel,
            "gaussian_chi2_red": chi2(gaussian),
        },
    )
    return revising(fit, replace(order, mode=mode, wavelength=wavelength, centre=centre, absorbed=found))


def blur_error(model: AbsorbedModel, kernel: Array) -> float:
    """Return the error of the variance of the templates' lines, in square pixels.

    The profile takes up that error in full. Each template counts as far as it sets the profile's width.
    """
    variance, shares, errors = (model.order.fwhm / FWHM_PER_SIGMA) ** 2, [], []
    pixel_size = np.median(np.abs(np.diff(model.start.log_wavelength)))
    for template, factor, others in zip(model.start.templates, model.factors, model.others, strict=True):
        slope = np.gradient(factor) * model.samples
        bend = np.gradient(slope) * model.samples
        shares.append(np.sum((model.good * model.convolve(others * bend, kernel)) ** 2) + 1e-30)
        # This ratio is two thirds of a Gaussian line's variance.
        lines = 1.5 * (slope @ slope) / (bend @ bend + 1e-30)
        smoothed = (max(template.smoothing, 2 * template.step / FWHM_PER_SIGMA) / pixel_size) ** 2
        smoothed_perhaps = not (template.resolution or template.moving) and lines > _BROAD**2 * variance
        coarse = _STATED * bool(template.resolution) + _COARSE * min(smoothed / variance, 1) ** 2
        errors.append(smoothed * coarse + _UNSTATED * lines * smoothed_perhaps)
    return float(np.average(errors, weights=shares))
