"""One known spectrum, and its resampling to an even grid on which it can be convolved."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

from ...core.arrays import FWHM_PER_SIGMA, Array, Booleans

#: A template's own smoothing is undone down to this fraction of an amplitude, below which noise would grow.
_FAINTEST = 0.03
#: A template that stays below this is a transmission. Any other is divided by its local top.
_HIGHEST, _TOP = 1.05, 98


@dataclass(frozen=True, eq=False)
class Template:
    """A transmission, with NaN in its gaps, against the rising log of the vacuum wavelength in Å."""

    name: str
    log_wavelength: Array
    transmission: Array
    resolution: float | None
    moving: bool

    @cached_property
    def step(self) -> float:
        """The typical distance between samples, in the log of the wavelength."""
        stride = self.log_wavelength.size // 999 + 1
        return float(np.median(np.diff(self.log_wavelength[::stride]))) / stride

    @cached_property
    def checksum(self) -> str:
        """The SHA-256 digest of its samples."""
        return hashlib.sha256(np.r_[self.log_wavelength, self.transmission].astype("<f8").data).hexdigest()

    @property
    def smoothing(self) -> float:
        """The standard deviation of the Gaussian that it has been smoothed with, in the same unit."""
        return 1 / (FWHM_PER_SIGMA * self.resolution) if self.resolution else 0.0

    def between(self, low: float, high: float) -> Self | None:
        """Return a part of it, with a top near 1, or None if that has too few samples."""
        start, stop = np.searchsorted(self.log_wavelength, [low, high])
        part = self.transmission[start:stop]
        if np.isfinite(part).sum() < 8:
            return None
        top = np.nanpercentile(part[:: part.size // 5000 + 1], _TOP)
        part = np.maximum(part / (top if top > _HIGHEST else 1), 0)
        return replace(self, log_wavelength=self.log_wavelength[start:stop], transmission=part)

    def covers(self, log_wavelength: Array) -> Booleans:
        """Return where it is known."""
        return np.isfinite(np.interp(log_wavelength, self.log_wavelength, self.transmission, np.nan, np.nan))

    def binned(self, grid: Array, depth: float = 1.0) -> Array:
        """Return its power ``depth`` on an even grid, and below it the derivative by that depth."""
        known = np.isfinite(self.transmission)
        at, power = self.log_wavelength[known], self.transmission[known] ** depth
        values = np.array([power, power * np.log(np.maximum(power, 1e-30)) / depth])
        step = grid[1] - grid[0]
        if self.step > step / 1.5:
            return CubicSpline(at, values, axis=1)(np.clip(grid, at[0], at[-1]))
        # Samples that are finer than the grid are averaged, and the outermost go on for ever.
        edges = np.r_[min(at[0], grid[0]) - step, (at[1:] + at[:-1]) / 2, max(at[-1], grid[-1]) + step]
        summed = np.pad(np.cumsum(values * np.diff(edges), axis=1), ((0, 0), (1, 0)))
        mean = np.diff([np.interp(np.append(grid, grid[-1] + step) - step / 2, edges, row) for row in summed])
        mean[:, 1:-1] -= np.diff(mean, 2) / 24
        return mean / step


class Resampled:
    """A template at one depth, without its own smoothing, and without detail finer than samples of ``step``.

    Calling it gives the transmission and its derivative by the depth, between two logs of the wavelength.
    """

    #: It is tabulated this many times finer than that, so that straight lines can join the samples.
    _FINER = 4

    def __init__(self, template: Template, low: float, high: float, step: float, depth: float) -> None:
        self.depth, self._start, self._step = depth, low, step / self._FINER
        size = fft.next_fast_len(int(2 * (high - low) / step) + 2, real=True)
        values = template.binned(low + step / 2 * np.arange(size), depth)
        # Without a jump from its last sample to its first, a periodic function does not ring.
        rise = values[:, -1:] - values[:, :1]
        values -= rise * np.arange(size) / size
        frequency = fft.rfftfreq(size, 0.5)
        kept = np.exp(-2 * (np.pi * frequency * template.smoothing / step) ** 2)
        gain = kept * (1 + _FAINTEST**2) / (kept**2 + _FAINTEST**2) / np.sinc(frequency / self._FINER) ** 2
        gain *= 0.5 + 0.5 * np.cos(np.pi * np.clip((frequency - 0.3) / 0.2, 0, 1))
        fine = size * self._FINER // 2
        self._values = (
            fft.irfft(fft.rfft(values) * gain, fine) * (fine / size) + rise * np.arange(fine) / fine
        )

    def __call__(self, log_wavelength: Array) -> Array:
        place = np.clip((log_wavelength - self._start) / self._step, 0, self._values.shape[1] - 1.001)
        left = place.astype(np.intp)
        before = self._values.take(left, axis=1)
        return before + (place - left) * (self._values.take(left + 1, axis=1) - before)
