"""Dividing a comb line's light between the profile and the pedestal, where no lamp says [11].

The comb measures only their sum, so the division is a convention. The pedestal is the symmetric, broad
light. It is fitted to the fainter of the two wings, so a tail on one side stays in the profile. So does light
that falls as steeply as a true wing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from ...core.arrays import FWHM_PER_SIGMA, Array
from .basis import Basis, domes

# Lengths are in units of the lines' FWHM.
_GAUSSIANS, _WIDEST_GAUSSIAN = 9, 6.0
_WITHOUT_DOMES = np.r_[:_GAUSSIANS, -2, -1]
#: The length over which the foot comes to count in full, and the power by which it then counts less.
_RAMP, _FALL = 0.4, 6
#: Nearer in, the profile's own light hides the pedestal, but still sets a ceiling on it, with this weight.
_CEILING = 10.0
#: The fits with domes and with a true wing are blended, with weights of one over their misfits to this power.
_CHOICE = 4


@dataclass(frozen=True)
class Convention:
    """How the light is divided.

    Attributes
    ----------
    narrowest : float
        The standard deviation of the pedestal's narrowest Gaussian.
    foot : float
        Where the line's foot begins.
    wing : float
        The power by which a true wing falls. Light that does so is fitted too, and stays in the profile.
    """

    narrowest: float
    foot: float
    wing: float


USUAL = Convention(1.0, 1.3, 4.0)
#: A division that leaves more of the wings in the profile. Its difference from the usual one counts as error.
CAUTIOUS = Convention(1.35, 1.6, 3.0)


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
        light, self._slope = basis.whole(weights, centre[:, None] + offset)
        left, right, self.light = np.split(light, [self._wing.size, 2 * self._wing.size], axis=1)
        self._fainter, self._left_is_fainter = np.minimum(left, right), left < right
        self._fits: dict[Convention, tuple[Array, Array, Array]] = {}

    def pedestal(self, convention: Convention = USUAL) -> Array:
        """Return it, with the shape of ``light``."""
        x, far = self._basis.offset / self._basis.fwhm, self._far(convention)
        fits, shares, _ = self._fit(convention)
        amounts, shapes = (shares @ fits)[:, 0], _shapes(x, convention)
        near, wing = amounts[:, :-2] @ shapes[:, :-2].T, amounts[:, -1:] * shapes[:, -1]
        return (1 - far) * near + far * (np.minimum(self.light, self.light[:, ::-1]) - wing)

    def response(self, moves: Array | None = None) -> Array:
        """Return the usual pedestal's derivatives by the weights, shaped (lines, offsets, shapes).

        ``moves`` holds those of each line's centre, if that follows the weights.
        """
        basis, (amounts, shares, weight) = self._basis, self._fit(USUAL)
        offset = np.concatenate([-self._wing, self._wing, basis.offset])
        changes = basis.light(offset)[1:].T[None]
        if moves is not None:
            changes = changes + self._slope[:, :, None] * moves[:, None, :]
        left, right, own = np.split(changes, [self._wing.size, 2 * self._wing.size], axis=1)
        # A shape that is not in use has no column, and so does not change.
        design = (
            _shapes(self._wing / basis.fwhm, USUAL) * weight[:, None, :, None] * (amounts > 0)[:, :, None, :]
        )
        shapes = np.where(self._left_is_fainter[:, :, None], left, right) * weight[:, :, None]
        change, far = (
            np.einsum("lf,lfsw->lsw", shares[:, 0], np.linalg.pinv(design, rtol=1e-13)) @ shapes,
            self._far(USUAL)[:, None],
        )
        mirrored = (self.light[:, ::-1] < self.light)[:, :, None]
        at_offsets = _shapes(basis.offset / basis.fwhm, USUAL)
        near, wing = at_offsets[:, :-2] @ change[:, :-2], at_offsets[:, -1:] @ change[:, -1:]
        return (1 - far) * near + far * (np.where(mirrored, own[:, ::-1], own) - wing)

    def _far(self, convention: Convention) -> Array:
        x = np.abs(self._basis.offset) / self._basis.fwhm
        return np.clip((x - convention.foot) / _RAMP - 1, 0, 1)

    def _fit(self, convention: Convention) -> tuple[Array, Array, Array]:
        """Return each line's two fits, the share that each has in the blend, and the weights of the wing."""
        if convention not in self._fits:
            x, full = self._wing / self._basis.fwhm, convention.foot + _RAMP
            emphasis = np.clip((x - full) / _RAMP + 1, 0, 1) ** 2 * (full / np.maximum(x, full)) ** _FALL
            design, weights = _shapes(x, convention), np.tile(emphasis, (len(self.light), 1))
            amounts, shares = np.zeros((len(weights), 2, design.shape[1])), np.zeros((len(weights), 1, 2))
            for amount, share, fainter, weight in zip(amounts, shares, self._fainter, weights, strict=True):
                for _ in range(3):
                    amount[:], share[:] = _domes_or_wing(design * weight[:, None], fainter * weight)
                    above = (design @ (share @ amount)[0] > fainter) & (x < full) & (weight < _CEILING)
                    if not above.any():
                        break
                    weight[above] = _CEILING
            self._fits[convention] = amounts, shares, weights
        return self._fits[convention]


def _domes_or_wing(design: Array, target: Array) -> tuple[Array, list[float]]:
    """Fit with the domes, and with the true wing, since both together would mimic anything.

    Returns the two sets of amounts, and their shares. The better fit has nearly all, but the change is
    gradual, so that neighbouring profiles stay alike.
    """
    amounts = np.zeros((2, design.shape[1]))
    amounts[0, :-1], with_domes = nnls(design[:, :-1], target)
    amounts[1, _WITHOUT_DOMES], with_wing = nnls(design[:, _WITHOUT_DOMES], target)
    share = 1 / (1 + (with_wing / max(with_domes, 1e-30)) ** _CHOICE)
    return amounts, [1 - share, share]


def _shapes(x: Array, convention: Convention) -> Array:
    """Return one column for each of the pedestal's shapes, then the core's foot and the true wing."""
    widths = convention.narrowest * (_WIDEST_GAUSSIAN / convention.narrowest) ** (
        np.arange(_GAUSSIANS) / (_GAUSSIANS - 1)
    )
    gaussians = np.exp(-0.5 * (x[:, None] / widths) ** 2)
    beyond = np.maximum(np.abs(x), USUAL.foot)
    own = np.array([np.exp(-0.5 * (beyond * FWHM_PER_SIGMA) ** 2), beyond**-convention.wing])
    return np.hstack([gaussians, domes(x).T, (own * (np.abs(x) > USUAL.foot)).T])
