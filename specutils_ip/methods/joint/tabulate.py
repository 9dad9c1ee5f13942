"""From an order's fitted coefficients to unit-area, centred profiles with their errors."""

from dataclasses import replace

import numpy as np

from ...core.arrays import FWHM_PER_SIGMA, Array
from ...profiles.grid import ProfileGrid
from .basis import Basis, fading
from .blended import PEDESTAL_REACH
from .pedestal import divide
from .pooling import Posterior

_NODES = 65
#: Errors and the pedestal vary slowly enough to be worked out at every so many nodes.
_STRIDE = 4
#: The least curvature of a profile's top, over a Gaussian's, for which two central pixels fix a centre.
_FLATTEST = 0.04
#: How much more cautious the second division is, whose difference from the first counts as error.
_OTHER_DIVISION = 0.6


def centring_half_width(basis: Basis, means: list[Array]) -> float:
    """Return 0.5, for the Anderson-King centre, unless some profile's top is too flat to have one.

    Then the two points of equal height are taken on the flanks instead, for the whole detector.
    """
    pixel = np.linspace(0.05, 0.95, 9) * basis.n_pixels
    _, steepness = _centre(basis, np.vstack([basis.weights(mean, pixel) for mean in means]), 0.5)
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
    pixel, few = np.linspace(0, basis.n_pixels - 1, _NODES), slice(None, None, _STRIDE)
    spread = np.array([np.interp(pixel, pixel[few], unit) for unit in np.eye(pixel[few].size)]).T
    weights = basis.weights(posterior.mean, pixel)
    shift, steepness = _centre(basis, weights, half_width)
    pedestal, response, pedestal_area = divide(basis, weights[few], shift[few])

    offset, window = basis.offset, basis.window
    value, slope = basis.whole(weights, offset + shift[:, None])
    own_area = basis.step * ((value[few] - pedestal) @ window)
    # Each column is an independent change of the weights by one standard deviation.
    strength, modes = np.linalg.eigh(basis.weight_covariance(posterior.covariance, pixel[few]))
    root = modes * np.sqrt(np.maximum(strength, 0))[:, None, :]
    if with_pedestal:
        half = round(PEDESTAL_REACH * basis.pedestal_width[-1] / basis.step)
        offset = basis.step * np.arange(-half, half + 1)
        window = fading(offset)
        value, slope = basis.whole(weights, offset + shift[:, None])
        changes = basis.light(offset)[1:].T @ root
    else:
        value = value - spread @ pedestal
        changes = (basis.light(offset)[1:].T - response) @ root

    # A change of shape also changes the centre and the area, which are then put right again.
    left, right = (basis.light(shift[few] + side)[1:].T for side in (-half_width, half_width))
    moves = (left - right)[:, None, :] @ root / steepness[few, None, None]
    changes += slope[few, :, None] * moves
    if not with_pedestal:
        doubt = divide(basis, weights[few], shift[few], _OTHER_DIVISION)[0] - pedestal
        # What is left in the fainter wing shows how well the level under the whole profile is known.
        wings = [value[few][:, side * offset > 0.45 * offset[-1]] for side in (-1, 1)]
        level = np.sqrt(np.min([np.mean(wing**2, axis=1, keepdims=True) for wing in wings], axis=0))
        changes = np.dstack([changes, doubt, level * window])
    area = basis.step * (value @ window)[:, None]
    value, changes = value * window / area, changes * window[:, None] / area[few, None]
    changes -= value[few, :, None] * basis.step * changes.sum(axis=1, keepdims=True)

    properties = {
        "pedestal_share": spread @ (pedestal_area / (pedestal_area + own_area)),
        "shift": shift,
        "centre_err": spread @ np.linalg.norm(moves[:, 0], axis=1),
        "centring_half_width": np.full(_NODES, half_width),
    }
    # Single precision is ample for the error and the shoulder, and makes files a third smaller.
    error = (spread @ np.linalg.norm(changes, axis=2)).astype(np.float32)
    grid = ProfileGrid(offset, pixel, value, error, properties=properties)
    if with_pedestal:
        return grid
    shoulder = basis.splines(weights)(offset + shift[:, None])[0] / area - value
    broad = weights[:, basis.n_core :] / area
    return replace(
        grid, pedestal_width=basis.pedestal_width, pedestal=broad, shoulder=shoulder.astype(np.float32)
    )


def _centre(basis: Basis, weights: Array, half_width: float) -> tuple[Array, Array]:
    """Return where each line is as high ``half_width`` to either side, and that difference's slope."""
    sides, fwhm = np.array([-half_width, half_width]), basis.fwhm
    trials = np.linspace(-fwhm / 2, fwhm / 2, 97)
    rise = np.column_stack([np.ones(len(weights)), weights]) @ (
        basis.light(trials + half_width) - basis.light(trials - half_width)
    )
    # The light that two such points enclose is greatest there, even if the top is rippled.
    centre = trials[np.argmax(np.cumsum(rise, axis=1), axis=1)]
    for _ in range(4):
        value, slope = basis.whole(weights, centre[:, None] + sides)
        steepness = np.minimum(slope[:, 1] - slope[:, 0], -1e-12)
        centre = centre - np.clip((value[:, 1] - value[:, 0]) / steepness, -fwhm / 96, fwhm / 96)
    return centre, steepness
