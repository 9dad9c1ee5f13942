"""Tabulated shapes convolved with the lines' intrinsic spectra [2]."""

from dataclasses import replace

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from ...core.arrays import Array, Integers
from ...profiles.grid import SplineRows
from ...sources.records import Intrinsic

#: A Jacobian is looked up in tables that have this many samples to each of the profile's.
LOOKUP_PER_SAMPLE = 6
#: It need not be exact, so a few of the intrinsic spectra stand for all.
_LOOKUP_SPECTRA = 5


class Blur:
    """Convolves tables at evenly spaced offsets, and widens their range to hold the result.

    Parameters
    ----------
    intrinsic : Intrinsic
    offset : array
        Where the tables are sampled.
    values : array, shape (spectra, parameters)
        The source's parameters at each of ``intrinsic.pixel``.
    """

    def __init__(self, intrinsic: Intrinsic, offset: Array, values: Array) -> None:
        self._step = (offset[-1] - offset[0]) / (offset.size - 1)
        self._pad = int(np.ceil(intrinsic.reach / self._step)) + 1
        self._size = next_fast_len(offset.size + 2 + 2 * self._pad, real=True)
        self._start, self._mix = offset[0] - self._pad * self._step, intrinsic.mix
        frequency = rfftfreq(self._size, self._step)
        # Tables are padded at their end, and this moves them to the middle.
        delay = np.exp(-2j * np.pi * self._pad * self._step * frequency)
        self._transforms = intrinsic.transforms(frequency, values) * delay

    def __call__(self, splines: SplineRows) -> SplineRows:
        """Return each line's convolved spline."""
        transforms = np.ascontiguousarray(self._transforms[0])
        return self._convolved(splines.coefficients, (self._mix @ transforms.view(float)).view(complex))

    def change(self, splines: SplineRows, parameter: int, offset: Array, line: Integers) -> Array:
        """Return its derivative by one of the source's parameters, at offsets from the given lines."""
        nodes = self._convolved(
            splines.coefficients[self._mix.argmax(axis=0)], self._transforms[1 + parameter]
        )
        mixed = replace(nodes, coefficients=self._mix @ nodes.coefficients)
        return mixed.derivatives(offset, line, 1)[0]

    def _convolved(self, coefficients: Array, transforms: Array) -> SplineRows:
        spectrum = rfft(coefficients, self._size)
        spectrum *= transforms
        return SplineRows(self._start, self._step, irfft(spectrum, self._size, overwrite_x=True))

    def lookup(self, functions: Array, offset: Array, line: Integers) -> Array:
        """Return convolved functions on a new last axis, at offsets from the given lines."""
        every = np.arange(self._mix.shape[1])
        stride = max(every[-1] / (_LOOKUP_SPECTRA - 1), 1)
        nearest = np.rint(np.rint(self._mix @ every / stride) * stride)
        used, which = np.unique(nearest.astype(int), return_inverse=True)
        product = rfft(functions.astype(np.float32) * LOOKUP_PER_SAMPLE, self._size).T
        product = product * self._transforms[0, used, :, None].astype(np.complex64)
        size = self._size * LOOKUP_PER_SAMPLE
        tables = irfft(product, size, axis=1)
        place = np.rint((offset - self._start) * (LOOKUP_PER_SAMPLE / self._step)).astype(np.intp)
        tables[:, [0, -1]] = 0
        return tables.reshape(-1, len(functions)).take(
            np.clip(place, 0, size - 1) + size * which[line], axis=0
        )
