"""Measuring every line of an order freely and at once, with profiles that stay fixed."""

from dataclasses import replace

import numpy as np

from ...core.arrays import FWHM_PER_SIGMA, Array, Booleans, Integers, gram
from ...core.cells import cut_cells
from ...profiles.grid import ProfileGrid, SplineRows
from ...settings import Settings
from ...sources.records import DETECTION_THRESHOLD, Flag, LineFit, SourceModel, SourceOrder
from ...sources.rows import revising
from .absorbed import measure_absorbed
from .blocks import combine
from .blur import Blur
from .order import OWN_PIXELS, OrderModel
from .revision import apply_revision, plan_revision

_FIRST_FRACTION = 0.02
_MAX_REVISIONS = 4
#: In pixels: the step in the centres that ends a fit, and one that is only to show which lines there are.
_PRECISE, ROUGH = 1e-3, 0.05
#: The chi-squared, over the typical line's, from which a fit is poor.
_POOR_FIT = 8.0
#: A line is a blend if it is likely to hide another, or its centre is this many times less certain than it
#: would be alone.
_ENTANGLED = 3.0


def measure(
    order: SourceOrder, profiles: ProfileGrid, settings: Settings, revisions: int = _MAX_REVISIONS
) -> LineFit:
    """Fit the lines of one order with fixed profiles. A lamp's list gets up to so many revisions."""
    if order.absorbed:
        return measure_absorbed(order, as_seen_by(order.source_model, profiles))
    known = profiles.properties
    # Only a comb's background is the same from one exposure to the next.
    stored = known.get("background_roughness") if order.source_model.pedestal else None
    model = OrderModel(order, profiles.offset[-1], profiles.pedestal_width, _FIRST_FRACTION)
    model.roughness = roughness = None if stored is None else float(stored[0])
    model.centre = model.reach.extend(order.centre + profiles.mix(known["shift"], order.centre))
    if order.source_model.hidden_lines and revisions:
        for revision in range(revisions + 1):
            model.fit_free(*_shapes(model, profiles), ROUGH, steps=4)
            model.roughness = roughness
            if not (better := plan_revision(model, add=revision < revisions)):
                break
            apply_revision(model, *better)
    splines, pedestals = _shapes(model, profiles)
    model.fit_free(splines, pedestals, _PRECISE)

    background = model.ripple + model.background()
    if model.pedestal_width.size:
        background += combine(pedestals, model.flux[model.reach.wide])
        if profiles.shoulder is not None:
            shoulders = replace(profiles, value=profiles.shoulder).for_lines(model.centre)
            light, _ = shoulders(model.offset, model.reach.near[:, :, None])
            background += combine(light, model.flux[model.reach.near])
    fit = _describe(model, splines, background)
    return revising(fit, model.order) if order.source_model.hidden_lines else fit


def as_seen_by(source_model: SourceModel, profiles: ProfileGrid) -> ProfileGrid:
    """Return the profiles plus what is tabulated of a source's own departure from them."""
    own = profiles.shoulder if source_model.pedestal else profiles.departures.get(source_model.kind)
    return profiles if own is None else replace(profiles, value=profiles.value + own)


def _shapes(model: OrderModel, profiles: ProfileGrid) -> tuple[SplineRows, Array]:
    """Return the tabulated shape and the pedestal of each of the source's lines."""
    source_model, reach = model.order.source_model, model.reach
    splines = as_seen_by(source_model, profiles).for_lines(model.centre)
    if model.intrinsic:
        values = model.order.parameter_starts(model.intrinsic.pixel)
        for column, each in zip(values.T, source_model.parameters, strict=True):
            if each.name in profiles.properties:
                column[:] = profiles.mix(profiles.properties[each.name], model.intrinsic.pixel)
        splines = Blur(model.intrinsic, profiles.offset, values)(splines)
    if profiles.pedestal is None or not model.pedestal_width.size:
        return splines, np.zeros((*reach.wide.shape, model.blocks.pixel.shape[1]))
    areas = profiles.mix(profiles.pedestal, reach.centre)
    return splines, reach.pedestals(reach.gaussians(model.pedestal_width), areas)


def _describe(model: OrderModel, splines: SplineRows, background: Array) -> LineFit:
    """Judge each line on the pixels that are nearest to it."""
    order, blocks, own, system = model.order, model.blocks, model.reach.own, model.system
    centre, flux, broadening = model.centre[own], model.flux[own], model.broadening[own]
    reach = np.inf if order.source_model.periodic else OWN_PIXELS * order.fwhm
    pixel, inside = cut_cells(
        np.maximum(order.edges[:-1], centre - reach),
        np.minimum(order.edges[1:], centre + reach),
        blocks.n_pixels,
    )

    def around(values: Array) -> Array:
        return np.nan_to_num(blocks.row(values))[pixel] * inside

    variance, leverage = system.variance(), system.leverage()
    offset, residual = pixel - centre[:, None], around(blocks.flux - model.model)
    weight, stated = around(model.weight), around(1 / blocks.variance)
    core, slope = splines(offset, np.arange(own.start, own.stop)[:, None])
    freedom = np.sum((stated > 0) * (1 - around(leverage)), axis=1)
    stretch, stretch_err = _stretch(core, slope, offset, flux, residual, weight)
    stretch -= broadening / 2 * (FWHM_PER_SIGMA / order.fwhm) ** 2

    error = np.sqrt(np.abs(variance[system.line[1][own]]))
    # The error that the stated noise alone would give, under the weights that were used.
    influence = (slope * weight) ** 2
    stated_share = np.sum(influence * weight**2 / np.where(stated > 0, stated, np.inf), axis=1)
    stated_err = error * np.sqrt(stated_share / np.maximum(influence.sum(axis=1), 1e-300))
    information = flux**2 * np.sum(slope**2 * stated, axis=1)
    measured = (order.flag != Flag.MISSING) & (error < order.fwhm / 4) & (flux > 0)

    hit = (around(model.noise.outlier * 1.0) > 0) & (np.abs(offset) < 1.2 * order.fwhm)
    poor = ~measured | (hit.sum(axis=1) > 2) | (around(model.noise.misfit).max(axis=1) > _POOR_FIT)
    significance = flux * np.linalg.norm(core * weight, axis=1)
    flag = _flags(significance, poor, hit, residual, _blends(model, variance))
    fringe_shift = np.zeros(centre.size)
    if model.ripple.any():
        fringe_shift = system.solve(system.project((model.ripple * model.weight)[:, :, None]))[
            system.line[1][own], 0
        ]
    return LineFit(
        centre=np.where(measured, centre, np.nan),
        centre_err=error,
        photon_err=np.where(information > 0, information, np.nan) ** -0.5,
        flux=flux,
        stretch=stretch,
        stretch_err=stretch_err,
        chi2_red=np.sum(residual**2 * stated, axis=1) / np.maximum(freedom, 1),
        flag=np.where(order.flag == Flag.OK, flag, order.flag),
        background=blocks.row(background),
        model=blocks.row(model.model),
        columns={"stated_err": stated_err, "fringe_shift": fringe_shift},
        noise=model.noise.summary(),
    )


def _stretch(
    core: Array, slope: Array, offset: Array, flux: Array, residual: Array, weight: Array
) -> tuple[Array, Array]:
    """Estimate each line's stretch from its residuals, which leaves its centre as it was."""
    design = np.stack([offset * slope, core, slope, np.ones_like(core)], axis=1) * weight[:, None, :]
    normal = gram(design)
    inverse = np.linalg.inv(normal + 1e-12 * (normal.max() or 1.0) * np.eye(4))
    change = np.einsum("lk,lkp,lp->l", inverse[:, 0], design, residual * weight)
    positive = np.where(flux > 0, flux, np.nan)
    return 1 + change / positive, np.sqrt(np.abs(inverse[:, 0, 0])) / positive


def _blends(model: OrderModel, variance: Array) -> Booleans:
    if model.widths is None:
        return np.zeros(model.order.centre.size, dtype=bool)
    shift = model.system.line[1]
    return (model.widths.blended > 0.5) | (variance[shift] * model.system.diagonal[shift] > _ENTANGLED**2)


def _flags(significance: Array, poor: Booleans, hit: Booleans, residual: Array, blend: Booleans) -> Integers:
    any_hit = hit.any(axis=1)
    return np.select(
        [
            (significance < DETECTION_THRESHOLD) & ~any_hit,
            poor,
            np.sum(hit * residual, axis=1) > 0,
            any_hit,
            blend,
        ],
        [Flag.MISSING, Flag.POOR_FIT, Flag.COSMIC_RAY, Flag.BAD_PIXEL, Flag.BLEND],
        Flag.OK,
    )
