"""The Gaussian process in each order's wavelength solution, and the choice of its flexibility."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline

from ..core.arrays import Array
from .batch import LinearFit

LONG_LENGTHS: tuple[float, ...] = (0.8, 0.4, 0.2)  # in detector lengths
LENGTHS = (*LONG_LENGTHS, 0.1, 0.05, 0.025)
_AMPLITUDES = np.geomspace(3e-5, 30, 19)  # pixels
#: The gain in cross-validated chi-squared for which an order may differ from the rest.
_OWN_CHOICE = 15.0


class Process:
    """A squared-exponential process for each order, with a length in detectors and an amplitude in pixels.

    ``place`` holds each line's pixel over the detector's length.
    """

    def __init__(self, place: Array, length: float, amplitude: Array) -> None:
        self.length, self.amplitude = np.full(amplitude.size, length), amplitude
        self._place = place
        self._bases: dict[float, Array] = {}

    @property
    def _width(self) -> int:
        return max(_basis(length).c.shape[2] for length in set(self.length))

    def _at_lines(self, length: float) -> Array:
        if length not in self._bases:
            self._bases[length] = _basis(length)(self._place)
        return self._bases[length]

    def columns(self) -> Array:
        """Return the design at the lines, scaled to standard normal priors and padded with zeros."""
        columns = np.zeros((*self._place.shape, self._width))
        for order, (length, amplitude) in enumerate(zip(self.length, self.amplitude, strict=True)):
            basis = self._at_lines(length)[order]
            np.multiply(basis, amplitude, out=columns[order, :, : basis.shape[1]])
        return columns

    def at(self, order: int, place: Array) -> Array:
        """Return one order's `columns` at other places."""
        basis = self.amplitude[order] * _basis(self.length[order])(place)
        return np.hstack([basis, np.zeros((place.size, self._width - basis.shape[1]))])

    def cross_validate(self, fixed: LinearFit, target: Array, lengths: Sequence[float]) -> None:
        """Take the flexibilities that, with the ``fixed`` terms, best predict held-out lines."""
        residual = fixed.residual(target) * fixed.weight
        remaining = 1 - np.einsum("olk,olk->ol", fixed.basis, fixed.basis)
        scores = np.empty((len(residual), len(lengths), _AMPLITUDES.size))
        for row, length in enumerate(lengths):
            process = self._at_lines(length) * fixed.weight[:, :, None]
            unabsorbed = process - fixed.basis @ (fixed.basis.mT @ process)
            # One eigendecomposition serves every amplitude.
            strength, rotation = np.linalg.eigh(process.mT @ unabsorbed)
            modes = unabsorbed @ rotation
            shrink = 1 / (np.maximum(strength, 0)[:, :, None] + _AMPLITUDES**-2)
            left = np.maximum(remaining[:, :, None] - modes**2 @ shrink, 1e-9)
            error = residual[:, :, None] - modes @ ((residual[:, None] @ process @ rotation).mT * shrink)
            # The held-out lines' negative log predictive density, doubled.
            scores[:, row] = np.sum(error**2 / left - np.log(left), axis=1)
        loss = scores.reshape(len(scores), -1) - scores.min(axis=(1, 2))[:, None]
        # An order that will go its own way must not drag the others along.
        common = np.argmin(np.minimum(loss, 2 * _OWN_CHOICE).sum(axis=0))
        choice = np.where(loss[:, common] < _OWN_CHOICE, common, np.argmin(loss, axis=1))
        self.length = np.array(lengths)[choice // _AMPLITUDES.size]
        self.amplitude = _AMPLITUDES[choice % _AMPLITUDES.size]


@cache
def _basis(length: float) -> CubicSpline:
    """Return the leading eigenfunctions of a unit squared-exponential kernel over the detector."""
    nodes = np.linspace(-0.01, 1.01, 300)
    strength, functions = np.linalg.eigh(np.exp(-0.5 * ((nodes[:, None] - nodes) / length) ** 2))
    leading = strength > (1e-12 if length > 0.1 else 1e-5) * strength[-1]
    return CubicSpline(nodes, functions[:, leading] * np.sqrt(strength[leading]))
