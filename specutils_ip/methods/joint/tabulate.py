"""From an order's fitted coefficients to unit-area, centred profiles with their errors."""

import numpy as np

from ...arrays import FWHM_PER_SIGMA, Array
from ...lines.blended import PEDESTAL_REACH
from ...profile_grid import ProfileGrid, SplineRows
from .basis import Basis
from .pedestal import divide
from .pooling import Posterior

_NODES = 65
#: Errors and the pedestal vary slowly enough to be worked out at every so many nodes.
_STRIDE = 4
#: The least curvature of a profile's top, over a Gaussian's, for which two central pixels fix a centre.
_FLATTEST = 0.04
#: How much further out, in FWHM, the wings begin in the division that gives the pedestal's error.
_OTHER_DIVISION = 0.3


def centring_half_width(basis: Basis, means: list[Array]) -> float:
    """Return 0.5, for the Anderson-King centre, unless some profile's top is too flat to have one.

    Then the two points of equal height are taken on the flanks instead, for the whole detector.
    """
    pixel = np.linspace(0.05, 0.95, 9) * basis.n_pixels
    splines = basis.splines(np.vstack([basis.weights(mean, pixel) for mean in means]))
    _, steepness = _centre(splines, 0.5, basis.fwhm)
    gaussian = basis.gaussian.max() * (FWHM_PER_SIGMA / basis.fwhm) ** 2
    return 0.5 if np.percentile(-steepness, 10) > _FLATTEST * gaussian else max(basis.fwhm / 2, 0.5)


def as_fitted(basis: Basis, mean: Array) -> ProfileGrid:
    """Return the lines' shapes with the basis's own centre and scale."""
    pixel = np.linspace(0, basis.n_pixels - 1, _NODES)
    weights = basis.weights(mean, pixel)
    table = basis.gaussian + weights[:, : basis.n_core] @ basis.functions
    return ProfileGrid(basis.offset, pixel, table, None, basis.pedestal_width, weights[:, basis.n_core :])


def tabulate(basis: Basis, posterior: Posterior, half_width: float, with_pedestal: bool) -> ProfileGrid:
    """Return the profiles, centred so that they are equal at ``-half_width`` and ``half_width``."""
    fitted, pixel = as_fitted(basis, posterior.mean), np.linspace(0, basis.n_pixels - 1, _NODES)
    few = slice(None, None, _STRIDE)
    weights = basis.weights(posterior.mean, pixel)
    spread = np.array([np.interp(pixel, pixel[few], unit) for unit in np.eye(pixel[few].size)]).T
    shoulder, response, pedestal_area = divide(basis, weights[few])
    own_area = np.trapezoid(fitted.value[few] - shoulder, basis.offset)
    share = spread @ (pedestal_area / (pedestal_area + own_area))

    # Each of these changes of shape is one standard deviation, and independent of the others.
    strength, modes = np.linalg.eigh(basis.weight_covariance(posterior.covariance, pixel[few]))
    root = modes * np.sqrt(np.maximum(strength, 0))[:, None, :]
    if with_pedestal:
        half = round(PEDESTAL_REACH * basis.pedestal_width[-1] / basis.step)
        offset: Array = basis.step * np.arange(-half, half + 1)
        shapes = basis.light(offset)
        shapes -= shapes[:, :1]
        table, changes = shapes[0] + weights @ shapes[1:], root.transpose(0, 2, 1) @ shapes[1:]
    else:
        offset, table = basis.offset, fitted.value - spread @ shoulder
        shapes = np.pad(basis.functions, ((0, basis.pedestal_width.size), (0, 0)))
        doubt = divide(basis, weights[few], _OTHER_DIVISION)[0] - shoulder
        changes = np.concatenate([((shapes.T - response) @ root).transpose(0, 2, 1), doubt[:, None]], axis=1)

    splines = SplineRows.through(offset, table)
    shift, steepness = _centre(splines, half_width, basis.fwhm)
    value, slope = splines(offset + shift[:, None])
    area = basis.step * value.sum(axis=1, keepdims=True)
    value, slope = value / area, slope / area

    # A change of shape also changes the centre and the area, which are then put right again.
    moved = SplineRows.through(offset, changes.reshape(-1, offset.size))
    at = np.repeat(shift[few], changes.shape[1])[:, None]
    sides = moved(at + np.array([-half_width, half_width]))[0].reshape(*changes.shape[:2], 2)
    moves = (sides[..., 0] - sides[..., 1]) / steepness[few, None]
    changes = moved(at + offset)[0].reshape(changes.shape) / area[few, None]
    changes += (
        moves[..., None] * slope[few, None]
        - basis.step * changes.sum(axis=2, keepdims=True) * value[few, None]
    )
    error = spread @ np.linalg.norm(changes, axis=1)
    properties = {
        "pedestal_share": share,
        "shift": shift,
        "centre_err": spread @ np.linalg.norm(moves, axis=1),
        "centring_half_width": np.full(_NODES, half_width),
    }
    if with_pedestal:
        return ProfileGrid(offset, pixel, value, error, properties=properties)
    rest = SplineRows.through(offset, spread @ shoulder)(offset + shift[:, None])[0] / area
    pedestal = weights[:, basis.n_core :] / area
    return ProfileGrid(offset, pixel, value, error, basis.pedestal_width, pedestal, properties, shoulder=rest)


def _centre(splines: SplineRows, half_width: float, fwhm: float) -> tuple[Array, Array]:
    """Return where each profile is as high ``half_width`` to either side, and that difference's slope."""
    sides = np.array([-half_width, half_width])
    low = np.full(len(splines.coefficients), -fwhm / 2)
    for halving in range(1, 11):
        value, _ = splines((low + fwhm / 2**halving)[:, None] + sides)
        low = low + fwhm / 2**halving * (value[:, 1] > value[:, 0])
    for _ in range(3):
        value, slope = splines(low[:, None] + sides)
        steepness = np.minimum(slope[:, 1] - slope[:, 0], -1e-12)
        low = low - np.clip((value[:, 1] - value[:, 0]) / steepness, -fwhm / 1000, fwhm / 1000)
    return low, steepness
