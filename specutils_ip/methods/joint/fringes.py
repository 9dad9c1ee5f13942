"""Fringes in the light between a comb's lines [4], and telling them from displaced pixels.

Parasitic etalons modulate a comb's continuum as well as its lines, often faster than the lines sample.
No background drawn through the minima can follow that. The slope that it leaves under each line moves
the line's centre, by the same amount in every exposure.

Pixels that are displaced periodically leave residuals at much the same frequencies. But they move every
source's lines, so they belong in the wavelength solution, and must stay in the measured centres.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import gaussian_filter1d

from ...core.arrays import Array
from ...core.robust import median
from .banded import BandedFit
from .blocks import Reach

_MAX_WAVES = 12
#: The prior standard deviations of a wave's coefficients: of a fringe, over the mean flux, and of a
#: displacement, in FWHM.
_FRINGE_PRIOR, _DISPLACEMENT_PRIOR = 0.05, 0.01
_ENVELOPE_TERMS = 3
#: Noise exceeds this multiple of its mean power in about one order in a thousand.
_THRESHOLD = 15.0
#: The power spectrum's samples to a cycle of the fastest fringe, and the bands in which its floor is found.
_SAMPLES_PER_CYCLE, _BANDS = 8, 8


@dataclass(frozen=True, eq=False)
class _Waves:
    """Weighted columns as rows over all pixels, and the part of each that the fluxes and background take."""

    columns: Array
    taken: Array

    @classmethod
    def of(cls, columns: Array, system: BandedFit, weight: Array) -> "_Waves":
        """Weight columns of the shape (blocks, pixels, coefficients)."""
        weighted = columns.transpose(2, 0, 1) * weight
        taken = system.whiten(system.project(weighted.transpose(1, 2, 0)))
        return cls(weighted.reshape(len(weighted), -1), taken.T)

    def __getitem__(self, rows: slice) -> "_Waves":
        return _Waves(self.columns[rows], self.taken[rows])

    def __add__(self, other: "_Waves") -> "_Waves":
        return _Waves(np.vstack([self.columns, other.columns]), np.vstack([self.taken, other.taken]))

    def fit(self, residual: Array) -> tuple[Array, float]:
        """Return the coefficients, and twice the logarithm of the evidence for having them."""
        normal = self.columns @ self.columns.T - self.taken @ self.taken.T + np.eye(len(self.columns))
        right = self.columns @ residual.ravel()
        coefficients = np.linalg.solve(normal, right)
        return coefficients, float(right @ coefficients - np.linalg.slogdet(normal)[1])


class Fringes:
    """Sinusoids in the comb's frequency, each with an amplitude and a phase that vary slowly.

    Frequencies are in cycles per mode.
    """

    def __init__(self, reach: Reach, fwhm: float) -> None:
        blocks, self._fwhm, self._n_lines = reach.blocks, fwhm, reach.centre.size
        self._phase = np.interp(blocks.pixel, reach.centre, np.arange(self._n_lines))
        self._level = gaussian_filter1d(blocks.level, 4)[1:-1, None]
        self._envelope = legvander(np.linspace(-1, 1, len(blocks)), _ENVELOPE_TERMS - 1).T[:, :, None]
        # The profile smooths away anything much finer than itself.
        self._highest = min(0.7 * float(np.median(np.diff(reach.centre))) / fwhm, 8.0)

    def columns(self, frequencies: Array, carrier: Array | None = None) -> Array:
        """Return the design, shaped (blocks, pixels, coefficients), scaled to standard normal priors.

        Each frequency's coefficients follow one another, and each may have a ``carrier`` of its own.
        """
        carrier = _FRINGE_PRIOR * self._level if carrier is None else carrier
        turns = frequencies[:, None, None] * self._phase
        angle = (2 * np.pi * (turns - np.floor(turns))).astype(np.float32)
        waves = np.stack([np.cos(angle) * carrier, np.sin(angle) * carrier], axis=1)
        return (waves[:, :, None] * self._envelope).reshape(-1, *self._phase.shape).transpose(1, 2, 0)

    def fit(self, frequencies: Array, system: BandedFit, weight: Array) -> Array:
        """Return the fringes' flux, fitted together with the unknowns of a factorised system."""
        columns = self.columns(frequencies)
        amounts = _Waves.of(columns, system, weight).fit(system.residual())[0]
        return np.tensordot(amounts, columns.transpose(2, 0, 1), 1)

    def search(self, system: BandedFit, weight: Array, slope: Array) -> Array:
        """Return the frequencies of the significant fringes, strongest first.

        ``slope`` is that of the lines' light, by which a displacement changes each pixel.
        """
        plain = residual = system.residual()[:, :, 0]
        waves, size = _Waves(np.zeros((0, plain.size)), np.zeros((0, system.size))), 2 * _ENVELOPE_TERMS
        moving = _DISPLACEMENT_PRIOR * self._fwhm * slope
        carriers = np.stack(np.broadcast_arrays(_FRINGE_PRIOR * self._level, moving, moving))
        tried: list[float] = []
        found = []
        while len(tried) < _MAX_WAVES and (peak := self._strongest(residual * weight * self._level, tried)):
            tried.append(peak)
            # The lines sample a displacement, so it shows on both sides of every whole number of cycles.
            alias = abs(peak - round(peak))
            trials = _Waves.of(self.columns(np.array([peak, alias, 1 - alias]), carriers), system, weight)
            fringe, *displacements = (trials[start : start + size] for start in range(0, 3 * size, size))
            best = max(*displacements, fringe, key=lambda each: each.fit(residual)[1])
            found += [peak] * (best is fringe)
            waves += best
            fitted = (waves.fit(plain)[0] @ waves.columns).reshape(*plain.shape, 1)
            residual = plain - system.residual(fitted)[:, :, 0]
        return np.array(found)

    def _strongest(self, pull: Array, known: list[float]) -> float | None:
        samples = int(np.ceil(_SAMPLES_PER_CYCLE * self._highest))
        size = next_fast_len(3 * self._n_lines * samples, real=True)
        gridded = np.bincount(np.rint(self._phase * samples).astype(int).ravel(), pull.ravel(), size)
        step = samples / size
        power = np.abs(rfft(gridded.astype(np.float32))[: int(self._highest / step)]) ** 2
        frequency = step * np.arange(power.size)
        # The background absorbs noise at low frequencies, so the floor there is not to be trusted alone.
        typical = [median(band) for band in np.array_split(power, _BANDS)]
        local = np.interp(frequency, self._highest * (np.arange(_BANDS) + 0.5) / _BANDS, typical)
        floor = np.maximum(local, median(power)) / np.log(2)
        # Near whole numbers a fringe would be a change of the profile or of the dispersion.
        allowed = np.abs(frequency - np.round(frequency)) > max(0.04, 4 / self._n_lines)
        for other in known:
            allowed &= np.abs(frequency - other) > 1 / self._n_lines
        best = int(np.argmax(allowed * power * (power > _THRESHOLD * floor)))
        return float(frequency[best]) if best else None
