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
#: The foot counts half where a Gaussian profile would make this share of its light.
_OWN_FOOT = 0.1


@dataclass(frozen=True)
class Convention:
    """The standard deviation of the pedestal's narrowest Gaussian, and where the line's foot begins."""

    narrowest: float
    foot: float


USUAL = Convention(1.0, 1.3)
#: A division that leaves more of the wings in the profile. Its difference from the usual one counts as error.
CAUTIOUS = Convention(1.35, 1.6)


class Division:
    """Finds the pedestal of the lines that have these weights of the basis's shapes.

    It is symmetric about each line's ``centre``, which therefore does not depend on the division.

    Attributes
    ----------
    light : array, shape (lines, offsets)
        All the lines' light, at the basis's offsets from the centre.
    """

    def __init__(self, basis: Basis, weights: Array, centre: Array) -> None:
        self._basis, self._wing = basis, np.arange(0, 2 * basis.offset[-1] / basis.step, 4) * basis.step
        offset = np.concatenate([-self._wing, self._wing, basis.offset])
        light = basis.whole(weights, centre[:, None] + offset)[0]
        left, right, self.light = np.split(light, [self._wing.size, 2 * self._wing.size], axis=1)
        self._fainter, self._left_is_fainter = np.minimum(left, right), left < right
        self._fits: dict[Convention, tuple[Array, Array]] = {}

    def pedestal(self, convention: Convention = USUAL) -> Array:
        """Return it, with the shape of ``light``."""
        x, far = self._basis.offset / self._basis.fwhm, self._far(convention)
        near = self._fit(convention)[0] @ _shapes(x, convention).T
        return (1 - far) * near + far * np.minimum(self.light, self.light[:, ::-1])

    def response(self) -> Array:
        """Return the usual pedestal's derivatives by the weights, shaped (lines, offsets, shapes)."""
        basis, (amounts, weight) = self._basis, self._fit(USUAL)
        offset = np.concatenate([-self._wing, self._wing, basis.offset])
        left, right, own = np.split(basis.light(offset)[1:].T, [self._wing.size, 2 * self._wing.size])
        # A shape that is not in use has no column, and so does not change.
        design = _shapes(self._wing / basis.fwhm, USUAL) * weight[:, :, None] * (amounts > 0)[:, None, :]
        shapes = np.where(self._left_is_fainter[:, :, None], left, right) * weight[:, :, None]
        change, far = np.linalg.pinv(design, rtol=1e-13) @ shapes, self._far(USUAL)[:, None]
        # Either wing may be the fainter, so the far pedestal is taken to move with their mean.
        return (1 - far) * _shapes(basis.offset / basis.fwhm, USUAL) @ change + far * (own + own[::-1]) / 2

    def _far(self, convention: Convention) -> Array:
        return np.clip((np.abs(self._basis.offset) / self._basis.fwhm - convention.foot) / _RAMP - 1, 0, 1)

    def _fit(self, convention: Convention) -> tuple[Array, Array]:
        """Return the amount of each broad shape in each line, and the weights that they were fitted with."""
        if convention not in self._fits:
            x, full = self._wing / self._basis.fwhm, convention.foot + _RAMP
            emphasis = (
                np.clip((x - convention.foot) / _RAMP, 0, 1) ** 2 * (full / np.maximum(x, full)) ** _FALL
            )
            # Where the pedestal is faint, the profile's own foot would pass for it.
            own = self._basis.light(self._wing)[0] / np.maximum(_OWN_FOOT * self._fainter, 1e-12)
            design, weights = _shapes(x, convention), emphasis / (1 + own**2)
            amounts = np.zeros((len(weights), design.shape[1]))
            for amount, fainter, weight in zip(amounts, self._fainter, weights, strict=True):
                for _ in range(3):
                    amount[:] = nnls(design * weight[:, None], fainter * weight)[0]
                    above = (design @ amount > fainter) & (x < full) & (weight < _CEILING)
                    if not above.any():
                        break
                    weight[above] = _CEILING
            self._fits[convention] = amounts, weights
        return self._fits[convention]


def _shapes(x: Array, convention: Convention) -> Array:
    gaussians = np.exp(-0.5 * (x[:, None] / np.geomspace(convention.narrowest, _WIDEST_GAUSSIAN, 9)) ** 2)
    return np.hstack([gaussians, domes(x).T])
