"""The zero points of profiles that have given weights of the basis's shapes.

Each function returns the centre of every profile, and its derivatives by the weights.
"""

from collections.abc import Callable

import numpy as np

from ...core.arrays import FWHM_PER_SIGMA, Array
from ...profiles.grid import SplineRows
from .basis import Basis

#: The least curvature of a profile's top, over a Gaussian's, for which two central pixels fix a centre.
_FLATTEST = 0.04
#: The same for the mean curvature within so many FWHM of the middle.
_LEAST_ROUNDING, _TOP = 0.2, 0.25
_PIXEL = np.array([-0.5, 0.5])


def anderson_king(basis: Basis, weights: Array) -> tuple[Array, Array]:
    """Find where two neighbouring pixels get the same flux."""
    centre, steepness = _balance(basis, weights)
    left, right = (basis.light(centre + side)[1:].T for side in _PIXEL)
    return centre, (left - right) / steepness[:, None]


def half_maximum(
    basis: Basis, weights: Array, start: Array | None = None, pedestal: Array | float = 0.0
) -> tuple[Array, Array]:
    """Find the middle of the outermost points of half height.

    A ``pedestal``, tabulated at the basis's offsets from ``start``, is left out of the height.
    """
    offset, start = basis.offset, np.zeros((len(weights), 1)) if start is None else start[:, None]
    value = basis.whole(weights, start + offset)[0] - pedestal
    splines = SplineRows.through(offset, value)
    near_top = offset[value.argmax(axis=1), None] + basis.step * np.linspace(-1, 1, 65)
    height = splines(near_top)[0]
    top = np.take_along_axis(near_top, height.argmax(axis=1)[:, None], axis=1)
    half = height.max(axis=1, keepdims=True) / 2
    above = value > half
    sides = offset[np.column_stack([above.argmax(axis=1), -1 - above[:, ::-1].argmax(axis=1)])]
    for _ in range(3):
        found, slope = splines(sides)
        sides = sides + np.clip((half - found) / slope, -basis.step, basis.step)
    slope = basis.whole(weights, start + sides)[1]
    at_left, at_right, at_top = (basis.light(at)[1:] for at in (start + np.hstack([sides, top])).T)
    moves = (at_top / 2 - at_left) / slope[:, 0] + (at_top / 2 - at_right) / slope[:, 1]
    return np.mean(start + sides, axis=1), moves.T / 2


CENTRES: dict[str, Callable[[Basis, Array], tuple[Array, Array]]] = {
    "anderson-king": anderson_king,
    "half-maximum": half_maximum,
}


def too_flat(basis: Basis, means: list[Array]) -> bool:
    """Return whether some profiles of these orders have too flat a top for an Anderson-King centre."""
    pixel = np.linspace(0.05, 0.95, 9) * basis.n_pixels
    weights = np.vstack([basis.weights(mean, pixel) for mean in means]) * basis.seen_by(basis.defining)
    gaussian = basis.gaussian.max() * (FWHM_PER_SIGMA / basis.fwhm) ** 2
    peaked = np.percentile(-_balance(basis, weights)[1], 10) > _FLATTEST * gaussian
    # A ripple on a slit's flat top is steep enough, but it moves from one profile to the next.
    across = basis.fwhm * np.linspace(-_TOP, _TOP, 9)
    top = basis.whole(weights, half_maximum(basis, weights)[0][:, None] + across)[0]
    return not (peaked and np.median(-2 * np.polyfit(across, top.T, 2)[0]) > _LEAST_ROUNDING * gaussian)


def _balance(basis: Basis, weights: Array) -> tuple[Array, Array]:
    """Return where each line is as high half a pixel to either side, and that difference's slope."""
    fwhm = basis.fwhm
    trials = np.linspace(-fwhm / 2, fwhm / 2, 97)
    rise = np.column_stack([np.ones(len(weights)), weights]) @ (
        basis.light(trials + 0.5) - basis.light(trials - 0.5)
    )
    # The light that two such points enclose is greatest there, even if the top is rippled.
    centre = trials[np.argmax(np.cumsum(rise, axis=1), axis=1)]
    for _ in range(4):
        value, slope = basis.whole(weights, centre[:, None] + _PIXEL)
        steepness = np.minimum(slope[:, 1] - slope[:, 0], -1e-12)
        centre = centre - np.clip((value[:, 1] - value[:, 0]) / steepness, -fwhm / 96, fwhm / 96)
    return centre, steepness
