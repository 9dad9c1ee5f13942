"""Dividing a comb line's light between the profile and the pedestal, where no lamp says [11].

The comb measures only their sum, so the division is a convention. The pedestal is the symmetric, broad
light. Far out it is the fainter of the two wings, so a tail on one side stays in the profile. Under the line
it is the sum of broad, positive shapes that best matches that wing at the line's foot.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from ...core.arrays import Array
from .basis import Basis, domes

# Lengths are in units of the lines' FWHM.
_WIDEST_GAUSSIAN = 6.0
#: The length over which the foot comes to count in full, and the power by which it then counts less.
_RAMP, _FALL = 0.4, 6
#: Nearer in, the profile's own light hides the pedestal, but still sets a ceiling on it, with this weight.
_CEILING = 10.0


@dataclass(frozen=True)
class Convention:
    """The standard deviation of the pedestal's narrowest Gaussian, and where the line's foot begins."""

    narrowest: float
    foot: float


USUAL = Convention(1.0, 1.3)
#: A division that leaves more of the wings in the profile. Its difference from the usual one counts as error.
CAUTIOUS = Convention(1.35, 1.6)


def divide(
    basis: Basis, weights: Array, centre: Array, convention: Convention = USUAL
) -> tuple[Array, Array]:
    """Find the pedestal of the lines that have these weights of the basis's shapes.

    It is symmetric about each line's ``centre``, which therefore does not depend on the division.

    Returns
    -------
    pedestal : array, shape (lines, offsets)
        At the basis's offsets from the centre.
    response : array, shape (lines, offsets, shapes)
        Its derivatives by the weights.
    """
    wing = np.arange(0, 2 * basis.offset[-1] / basis.step, 4) * basis.step
    x, full = wing / basis.fwhm, convention.foot + _RAMP
    emphasis = np.clip((x - convention.foot) / _RAMP, 0, 1) ** 2 * (full / np.maximum(x, full)) ** _FALL
    design, at_offsets = _shapes(x, convention), _shapes(basis.offset / basis.fwhm, convention)
    sides = [basis.light(side * wing)[1:] for side in (-1, 1)]
    left, right = (basis.whole(weights, centre[:, None] + side * wing)[0] for side in (-1, 1))

    amounts = np.zeros((len(weights), design.shape[1]))
    change = np.zeros((*amounts.shape, basis.n_shapes))
    for line, left_is_fainter in enumerate(left < right):
        fainter, weight = np.minimum(left[line], right[line]), emphasis
        for _ in range(3):
            amounts[line] = nnls(design * weight[:, None], fainter * weight)[0]
            above = (design @ amounts[line] > fainter) & (x < full) & (weight < _CEILING)
            if not above.any():
                break
            weight = np.where(above, _CEILING, weight)
        if (active := amounts[line] > 0).any():
            shapes = np.where(left_is_fainter, *sides) * weight
            change[line, active] = np.linalg.lstsq(design[:, active] * weight[:, None], shapes.T)[0]

    light, own = basis.whole(weights, centre[:, None] + basis.offset)[0], basis.light(basis.offset)[1:].T
    mirrored = light[:, ::-1] < light
    far = np.clip((np.abs(basis.offset) / basis.fwhm - full) / _RAMP, 0, 1)
    pedestal = (1 - far) * (amounts @ at_offsets.T) + far * np.where(mirrored, light[:, ::-1], light)
    # Either wing may be the fainter, so the far pedestal is taken to move with their mean.
    return pedestal, (1 - far[:, None]) * (at_offsets @ change) + far[:, None] * (own + own[::-1]) / 2


def _shapes(x: Array, convention: Convention) -> Array:
    gaussians = np.exp(-0.5 * (x[:, None] / np.geomspace(convention.narrowest, _WIDEST_GAUSSIAN, 9)) ** 2)
    return np.hstack([gaussians, domes(x).T])
