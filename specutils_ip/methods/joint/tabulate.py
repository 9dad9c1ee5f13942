"""From an order's fitted coefficients to unit-area, centred profiles with their errors."""

import numpy as np
from scipy.interpolate import CubicSpline

from ...arrays import FWHM_PER_SIGMA, Array
from ...lines.blended import PEDESTAL_REACH
from ...profile_grid import ProfileGrid, SplineRows
from .basis import Basis
from .pooling import Posterior

_NODES = 65
#: The least curvature of a profile's top, over a Gaussian's, for which two central pixels fix a centre.
_FLATTEST = 0.04


def centring_half_width(basis: Basis, means: list[Array]) -> float:
    """Return 0.5, for the Anderson-King centre, unless some profile's top is too flat to have one.

    Then the two points of equal height are taken on the flanks instead, for the whole detector.
    """
    pixel = np.linspace(0.05, 0.95, 9) * basis.n_pixels
    splines = basis.splines(np.vstack([basis.weights(mean, pixel) for mean in means]))
    _, steepness = _centre(splines, 0.5, basis.fwhm)
    gaussian = basis.gaussian.max() * (FWHM_PER_SIGMA / basis.fwhm) ** 2
    return 0.5 if np.percentile(-steepness, 2) > _FLATTEST * gaussian else max(basis.fwhm / 2, 0.5)


def tabulate(
    basis: Basis, mean: Array, covariance: Array | None, half_width: float | None, with_pedestal: bool = False
) -> ProfileGrid:
    """Return the profiles, centred so that they are equal at ``-half_width`` and ``half_width``.

    With None they keep the basis's own centre.
    """
    pixel = np.linspace(0, basis.n_pixels - 1, _NODES)
    weights = basis.weights(mean, pixel)
    reach = PEDESTAL_REACH * basis.pedestal_width[-1] if with_pedestal else basis.offset[-1]
    half = round(reach / basis.step)
    offset = basis.step * np.arange(-half, half + 1)
    shapes = _shapes(basis, offset, with_pedestal)
    table = np.pad(basis.gaussian, half - basis.offset.size // 2) + weights @ shapes
    splines = SplineRows.through(offset, table)

    shift, steepness = (np.zeros(_NODES), None) if half_width is None else _centre(splines, half_width, basis.fwhm)
    value, slope = splines(offset + shift[:, None])
    area = np.trapezoid(value, offset)[:, None]
    pedestal = weights[:, basis.n_core :] / area
    share = pedestal.sum(axis=1)
    properties = {"pedestal_share": share if with_pedestal else share / (1 + share), "shift": shift}

    error = None
    if covariance is not None and half_width is not None:
        local = basis.weight_covariance(covariance, pixel)
        curves = CubicSpline(offset, shapes.T)
        moves = (curves(shift - half_width) - curves(shift + half_width)) / steepness[:, None]
        # A change of shape also changes the centre and the area, which are then put right again.
        response = shapes.T + slope[:, :, None] * moves[:, None, :] - (value / area)[:, :, None] * np.trapezoid(shapes, offset)
        error = np.sqrt(np.maximum(np.sum((response @ local) * response, axis=2), 0)) / area
        properties["centre_err"] = np.sqrt(np.einsum("nk,nkj,nj->n", moves, local, moves))
        properties["centring_half_width"] = np.full(_NODES, half_width)
    if with_pedestal:
        return ProfileGrid(offset, pixel, value / area, error, properties=properties)
    return ProfileGrid(offset, pixel, value / area, error, basis.pedestal_width, pedestal, properties)


def _shapes(basis: Basis, offset: Array, with_pedestal: bool) -> Array:
    margin = (offset.size - basis.offset.size) // 2
    width = basis.pedestal_width[:, None]
    gaussians = np.exp(-0.5 * (offset / width) ** 2) / (width * np.sqrt(2 * np.pi))
    return np.vstack([np.pad(basis.functions, ((0, 0), (margin, margin))), (gaussians - gaussians[:, :1]) * with_pedestal])


def _centre(splines: SplineRows, half_width: float, fwhm: float) -> tuple[Array, Array]:
    """Return where each profile is as high ``half_width`` to the left as to the right, and that difference's slope."""
    sides = np.array([-half_width, half_width])
    low = np.full(len(splines.coefficients), -fwhm / 2)
    width = fwhm
    for _ in range(32):
        width /= 2
        value, slope = splines((low + width)[:, None] + sides)
        low = low + width * (value[:, 1] > value[:, 0])
    return low, slope[:, 1] - slope[:, 0]
