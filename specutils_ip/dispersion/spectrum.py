"""Waves and finer ripples that the orders share, found in the power spectrum of the lines' residuals."""

from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.fft import next_fast_len, rfft

from ..core.arrays import Array
from .displacement import SLOWEST_RIPPLE, Displacement
from .shared import SharedFit

#: Noise exceeds these multiples of its mean power in about one frame in a thousand: at any frequency, and at
#: a multiple of a wave that is known.
_NEW_WAVE, _HARMONIC = 16.0, 8.0
#: The standard deviations by which the orders must agree in an octave, for ripples to be added there.
_AGREEMENT = 3.5
#: Limits on the work.
_MOST_WAVES, _FINEST_RIPPLE = 24, 256


class Spectrum:
    """The residuals of a fit's periodic lines, down to a period of ``finest`` pixels."""

    def __init__(self, fit: SharedFit, finest: float) -> None:
        rows, model, self.known = fit.result.kept & fit.lines.periodic, fit.model, fit.displacement
        self.pixel, self.block = fit.lines.pixel[rows], fit.lines.block[rows]
        self.column = np.clip(np.rint(self.pixel).astype(int), 0, self.known.n_pixels - 1)
        self.weight = fit.result.weight[rows] ** 2
        self.residual = (fit.problem.target - model.value(model.design, model.block))[rows]
        self.displaced = fit.displaced(self.pixel)
        # A line's centre does not feel what is finer than the line. One order cannot tell aliases apart.
        spacing = self.known.n_pixels / max(self.pixel.size, 1) * (np.unique(self.block).size < 2)
        self.finest = max(finest, self.known.fwhm, 3, 2 * spacing)

    def with_waves(self) -> Displacement:
        """Return the fit's displacement with any further waves."""
        found, root = self.known, np.sqrt(self.weight)
        smooth = legvander(2 * self.pixel / found.n_pixels - 1, 2 * SLOWEST_RIPPLE + 1)
        # The ripples have taken up any wave within their range, so they go back into the residuals. Their
        # slowest trade against the smooth terms, which must therefore be fitted out again.
        left = self.residual + self.displaced
        while left.size > 2 * smooth.shape[1] and len(found.frequencies) < _MOST_WAVES:
            columns = np.hstack([smooth, found.waves(self.pixel)])
            left = left - columns @ np.linalg.lstsq(columns * root[:, None], left * root)[0]
            if (wave := self._strongest(left, found.frequencies)) is None:
                break
            frequencies, amplitudes = (*found.frequencies, wave[0]), (*found.amplitudes, wave[1])
            found = replace(found, frequencies=frequencies, amplitudes=amplitudes)
        return found

    def _strongest(self, residual: Array, known: tuple[float, ...]) -> tuple[float, float] | None:
        """Return the frequency and the amplitude of a peak that the orders agree on, if there is one."""
        n_pixels, information = self.known.n_pixels, self.weight.sum()
        size = next_fast_len(4 * n_pixels, real=True)
        if n_pixels / self.finest < SLOWEST_RIPPLE + 1:
            return None
        # Scaled so that noise has a mean power of one.
        pull = residual * self.weight / np.sqrt(information)
        power = np.abs(rfft(np.bincount(self.column, pull, size))[: int(size / self.finest)]) ** 2
        cycles = np.arange(power.size) * n_pixels / size
        threshold = np.full(cycles.size, _NEW_WAVE)
        for other in np.multiply(known, n_pixels):
            threshold[np.abs(cycles - other * np.round(cycles / other)) < 0.3] = _HARMONIC
        for other in np.multiply(known, n_pixels):
            threshold[np.abs(cycles - other) < 1.5] = np.inf
        threshold[cycles < SLOWEST_RIPPLE + 1] = threshold[-1:] = np.inf
        peaks = np.flatnonzero(
            (power > threshold) & (power >= np.roll(power, 1)) & (power > np.roll(power, -1))
        )
        fraction = np.bincount(self.block, self.weight) / information
        # Of aliases that are about as strong, the slowest is the likeliest.
        for at in peaks[np.argsort(-power[peaks] * cycles[peaks] ** -0.1)][:10]:
            around = np.median(power[np.abs(cycles - cycles[at]) < min(cycles[at] - 2, 20)]) / np.log(2)
            # A fringe in one order's source is a peak too, but not one that the others share.
            phased = pull * np.exp(-2j * np.pi * at / size * self.pixel)
            each = np.bincount(self.block, phased.real) + 1j * np.bincount(self.block, phased.imag)
            discord = np.sum(np.abs(each - fraction * each.sum()) ** 2) / max(1 - fraction @ fraction, 1e-3)
            if power[at] > threshold[at] * max(around, discord):
                before, here, after = np.sqrt(power[at - 1 : at + 2])
                top = at + 0.5 * (before - after) / (before - 2 * here + after)
                return float(top / size), float(2 * here / np.sqrt(information))
        return None

    def with_ripples(self) -> Displacement:
        """Return the fit's displacement with the next octave of ripples, if the orders agree on any there."""
        n_pixels, finest = self.known.n_pixels, self.known.finest_ripple
        if not self.pixel.size or 2 * finest > min(_FINEST_RIPPLE, 2 * n_pixels / self.finest):
            return self.known
        cells, rows = self.column + n_pixels * self.block, self.block.max() + 1
        gridded = np.bincount(cells, self.residual * self.weight, n_pixels * rows).reshape(rows, -1)
        each = rfft(gridded)[:, finest // 2 : finest]
        own = np.abs(each) ** 2
        # Only products of different orders count, so no order's own bends do.
        agreement = np.sum(np.abs(each.sum(axis=0)) ** 2) - own.sum()
        variance = np.sum(own.sum(axis=0) ** 2) - np.sum(own**2)
        needed = agreement > _AGREEMENT * np.sqrt(abs(variance)) > 0
        return replace(self.known, finest_ripple=2 * finest) if needed else self.known
