"""Finding templates in an order by cross-correlation, with an offset that bends along the order."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import fft
from scipy.ndimage import gaussian_filter1d, median_filter, uniform_filter1d
from scipy.signal import fftconvolve

from ...core.arrays import SPEED_OF_LIGHT, Array
from ..records import SourceOrder
from .template import Template

#: How far a template is sought: in pixels, and for a moving one also in the log of the wavelength.
NEAR, FAR = 13, 205e3 / SPEED_OF_LIGHT
#: In pixels: the length over which the continuum is taken out, and the templates' blur (one sigma).
_CONTINUUM, _BLUR = 41, 1.0
_SEGMENTS = 8
#: In half pixels, which are the steps of the search: the tilts and the bends that are tried.
_PATHS = np.array(list(product(range(-20, 21, 2), range(-12, 13, 2))))
#: In standard deviations, what the correlation must reach. The best of all paths reaches 4.5 by chance.
SIGNIFICANT = 6.5


@dataclass(frozen=True)
class Match:
    """The best correlation. ``path`` is a Legendre series of how much too red the lines are."""

    significance: float
    path: Array


class Correlator:
    """One order's lines, without its continuum, on an even grid in the log of the approximate wavelength."""

    def __init__(self, order: SourceOrder, log_wavelength: Array) -> None:
        good = np.isfinite(order.variance)
        rising, self.step = np.argsort(log_wavelength), float(np.median(np.abs(np.diff(log_wavelength)))) / 2
        low, high = log_wavelength[good].min(), log_wavelength[good].max()
        self.grid = low + self.step * np.arange(int((high - low) / self.step) // _SEGMENTS * _SEGMENTS)
        # A running median takes out cosmic rays, and leaves the dips.
        flux = np.minimum(order.flux, 1.1 * np.abs(median_filter(order.flux, 5)))
        level = uniform_filter1d(flux, _CONTINUUM)
        lines = np.clip((flux - level) / np.maximum(level, 0.3 * np.abs(np.median(level)) + 1e-300), -1, 1)
        self.lines = np.interp(self.grid, log_wavelength[rising], (lines * good)[rising])
        self._limits = low, high

    def offset(self, match: Match, log_wavelength: Array) -> Array:
        """Return how much redder than the templates a match has the lines."""
        along = 2 * (log_wavelength - self._limits[0]) / np.ptp(self._limits) - 1
        return legvander(np.clip(along, -1.2, 1.2), 2) @ match.path

    def match(self, templates: Sequence[Template], velocities: Sequence[float], *, far: bool) -> Match:
        """Return the best path for a product of templates, within a few pixels, or ``far`` in velocity."""
        reach, bent = 2 * NEAR + far * int(FAR / self.step), np.abs(_PATHS).sum(axis=1).max()
        grid = self.grid[0] + self.step * np.arange(-reach - bent, self.grid.size + reach + bent)
        spectrum = _lines_of(templates, velocities, grid)
        segments, length = self.lines.reshape(_SEGMENTS, -1), self.grid.size // _SEGMENTS
        windows = np.lib.stride_tricks.sliding_window_view(spectrum, length + 2 * (reach + bent))[::length]
        by_lag = fftconvolve(windows[:_SEGMENTS], segments[:, ::-1], "valid", axes=1)[:, ::-1]
        middles = legvander((2 * np.arange(_SEGMENTS) + 1) / _SEGMENTS - 1, 2)[:, 1:]
        moved = bent + np.rint(_PATHS @ middles.T).astype(int)
        shifted = np.lib.stride_tricks.sliding_window_view(by_lag, 2 * reach + 1, axis=1)
        total = shifted[np.arange(_SEGMENTS), moved].sum(axis=1)
        # Of paths that fit alike, as with lines in one segment only, the straightest wins.
        preferred = total * (1 - 1e-3 * np.abs(_PATHS).sum(axis=1, keepdims=True))
        best, lag = np.unravel_index(np.argmax(preferred), total.shape)
        own = spectrum[reach + bent :][: self.grid.size]
        # The variance of a correlation between unrelated series follows from their power spectra.
        chance = np.sqrt(2 * np.sum(np.abs(fft.rfft(self.lines) * fft.rfft(own)) ** 2)) / own.size
        correlation = total[best, lag] / (np.linalg.norm(own) * np.linalg.norm(self.lines) + 1e-300)
        # What the template explains is no part of the chance.
        chance *= np.sqrt(max(1 - correlation**2, 0.1))
        return Match(
            float(total[best, lag] / (chance + 1e-300)), self.step * np.r_[lag - reach, _PATHS[best]]
        )

    def without(self, templates: Sequence[Template], velocities: Sequence[float]) -> "Correlator":
        """Return it less the lines of these templates, if they are found, so that fainter ones show."""
        if (
            not templates
            or (match := self.match(templates, velocities, far=False)).significance < SIGNIFICANT
        ):
            return self
        lines = _lines_of(templates, velocities, self.grid)
        lines = np.interp(self.grid - self.offset(match, self.grid), self.grid, lines)
        rest = copy(self)
        rest.lines = self.lines - lines * (self.lines @ lines) / (lines @ lines)
        return rest


def _lines_of(templates: Sequence[Template], velocities: Sequence[float], grid: Array) -> Array:
    spectrum = np.prod([t.binned(grid - v)[0] for t, v in zip(templates, velocities, strict=True)], axis=0)
    spectrum = gaussian_filter1d(spectrum, 2 * _BLUR)
    return spectrum - uniform_filter1d(spectrum, 2 * _CONTINUUM)
