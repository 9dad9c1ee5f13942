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
from scipy.ndimage import gaussian_filter1d, median_filter

from ...core.arrays import Array
from .banded import BandedFit
from .blocks import Reach

_MAX_WAVES = 12
#: The prior standard deviations of a wave's coefficients: of a fringe, over the mean flux, and of a
#: displacement, in FWHM.
_FRINGE_PRIOR, _DISPLACEMENT_PRIOR = 0.05, 0.01
_ENVELOPE_TERMS = 3
#: Noise exceeds this multiple of its mean power in about one order in a thousand.
_THRESHOLD = 15.0
_SAMPLES_PER_MODE = 32


@dataclass(frozen=True, eq=False)
class _Waves:
    """Weighted columns, and what the fluxes and the background leave of them."""

    columns: Array
    left: Array

    def __add__(self, other: "_Waves") -> "_Waves":
        return _Waves(np.dstack([self.columns, other.columns]), np.dstack([self.left, other.left]))

    def fit(self, residual: Array) -> tuple[Array, float]:
        """Return the coefficients, and twice the logarithm of the evidence for having them."""
        flat = self.columns.reshape(residual.size, -1)
        normal, right = (
            flat.T @ self.left.reshape(flat.shape) + np.eye(flat.shape[1]),
            residual.ravel() @ flat,
        )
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
        self._envelope = legvander(np.linspace(-1, 1, len(blocks)), _ENVELOPE_TERMS - 1)
        # The profile smooths away anything much finer than itself.
        self._highest = min(0.7 * float(np.median(np.diff(reach.centre))) / fwhm, 8.0)

    def columns(self, frequencies: Array, carrier: Array | None = None) -> Array:
        """Return the design, shaped (blocks, pixels, coefficients), scaled to standard normal priors."""
        carrier = _FRINGE_PRIOR * self._level if carrier is None else carrier
        turns = self._phase[:, :, None] * frequencies
        angle = (2 * np.pi * (turns - np.floor(turns))).astype(np.float32)
        waves = np.concatenate([np.cos(angle), np.sin(angle)], axis=2) * carrier[:, :, None]
        return np.concatenate([waves * term[:, None, None] for term in self._envelope.T], axis=2)

    def fit(self, frequencies: Array, system: BandedFit, weight: Array) -> Array:
        """Return the fringes' flux, fitted together with the unknowns of a factorised system."""
        columns = self.columns(frequencies)
        return columns @ _weighted(columns, system, weight).fit(system.residual()[:, :, 0])[0]

    def search(self, system: BandedFit, weight: Array, slope: Array) -> Array:
        """Return the frequencies of the significant fringes, strongest first.

        ``slope`` is that of the lines' light, by which a displacement changes each pixel.
        """
        plain = residual = system.residual()[:, :, 0]
        waves = _Waves(np.zeros((*plain.shape, 0)), np.zeros((*plain.shape, 0)))
        tried: list[float] = []
        found = []
        while len(tried) < _MAX_WAVES and (peak := self._strongest(residual * weight * self._level, tried)):
            tried.append(peak)
            fringe = _weighted(self.columns(np.array([peak])), system, weight)
            # The lines sample a displacement, so it shows on both sides of every whole number of cycles.
            alias, carrier = abs(peak - round(peak)), _DISPLACEMENT_PRIOR * self._fwhm * slope
            displacement = max(
                (_weighted(self.columns(np.array([f]), carrier), system, weight) for f in (alias, 1 - alias)),
                key=lambda each: each.fit(residual)[1],
            )
            is_fringe = fringe.fit(residual)[1] > displacement.fit(residual)[1]
            found += [peak] * is_fringe
            waves += fringe if is_fringe else displacement
            residual = plain - waves.left @ waves.fit(plain)[0]
        return np.array(found)

    def _strongest(self, pull: Array, known: list[float]) -> float | None:
        size = next_fast_len(3 * self._n_lines * _SAMPLES_PER_MODE)
        gridded = np.bincount(
            np.rint(self._phase * _SAMPLES_PER_MODE).astype(int).ravel(), pull.ravel(), size
        )
        step = _SAMPLES_PER_MODE / size
        power = np.abs(rfft(gridded)[: int(self._highest / step)]) ** 2
        frequency = step * np.arange(power.size)
        # The background absorbs noise at low frequencies, so the floor there is not to be trusted alone.
        floor = np.maximum(
            median_filter(power, power.size // 8 + 1, mode="mirror"), np.median(power)
        ) / np.log(2)
        # Near whole numbers a fringe would be a change of the profile or of the dispersion.
        allowed = np.abs(frequency - np.round(frequency)) > max(0.04, 4 / self._n_lines)
        for other in known:
            allowed &= np.abs(frequency - other) > 1 / self._n_lines
        best = int(np.argmax(allowed * power * (power > _THRESHOLD * floor)))
        return float(frequency[best]) if best else None


def _weighted(columns: Array, system: BandedFit, weight: Array) -> _Waves:
    weighted = columns * weight[:, :, None]
    return _Waves(weighted, system.residual(weighted))
