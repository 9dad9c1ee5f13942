"""Fringes in the light between the lines.

Parasitic etalons modulate a comb's continuum as well as its lines, often faster than the lines sample.
No background drawn through the minima can follow that. The slope that it leaves under each line moves
the line's centre, by the same amount in every exposure.
"""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import gaussian_filter1d, median_filter

from ...core.arrays import Array
from .banded import BandedFit
from .neighbourhoods import Neighbourhoods

MAX_FRINGES = 12
#: The prior standard deviation of a fringe's coefficient, as a share of the mean flux.
FRINGE_PRIOR = 0.05
_ENVELOPE_TERMS = 3
#: Noise exceeds this multiple of its mean power in about one order in a thousand.
_THRESHOLD = 15.0
_SAMPLES_PER_MODE = 32


class Fringes:
    """Sinusoids in the comb's frequency, each with an amplitude and a phase that vary slowly.

    Frequencies are in cycles per mode.
    """

    def __init__(self, cells: Neighbourhoods, fwhm: float) -> None:
        self.cells = cells
        self.phase = np.interp(cells.pixel, cells.centre, np.arange(cells.centre.size))
        self.level = gaussian_filter1d(cells.level, 4)[cells.own, None]
        self.envelope = legvander(np.linspace(-1, 1, cells.n_lines), _ENVELOPE_TERMS - 1) * self.level
        # The profile smooths away anything much finer than itself.
        self.highest = min(0.7 * float(np.median(np.diff(cells.centre))) / fwhm, 8.0)

    def columns(self, frequencies: Array) -> Array:
        """Return the design, of the shape (cells, pixels, coefficients), scaled to standard normal priors."""
        turns = (self.phase[:, :, None] * frequencies) % 1
        angle = (2 * np.pi * turns).astype(np.float32)
        waves = np.concatenate([np.cos(angle), np.sin(angle)], axis=2)
        design = waves[:, :, :, None] * (FRINGE_PRIOR * self.envelope)[:, None, None, :]
        return design.reshape(*self.phase.shape, -1)

    def fit(self, frequencies: Array, system: BandedFit, weight: Array) -> Array:
        """Return the fringes' flux, fitted together with the unknowns of a factorised system."""
        columns = self.columns(frequencies)
        left = system.unexplained(columns * weight[:, :, None])
        return columns @ _coefficients(columns * weight[:, :, None], left, system.unexplained()[:, :, 0])

    def search(self, system: BandedFit, weight: Array) -> Array:
        """Return the frequencies of the significant fringes, strongest first."""
        plain = residual = system.unexplained()[:, :, 0]
        columns = left = np.zeros((*plain.shape, 0))
        found: list[float] = []
        while len(found) < MAX_FRINGES and (
            frequency := self._strongest(residual * weight * self.level, found)
        ):
            found.append(frequency)
            new = self.columns(np.array([frequency])) * weight[:, :, None]
            columns = np.concatenate([columns, new], axis=2)
            left = np.concatenate([left, system.unexplained(new)], axis=2)
            residual = plain - left @ _coefficients(columns, left, plain)
        return np.array(found)

    def _strongest(self, pull: Array, known: list[float]) -> float | None:
        n_lines = self.cells.centre.size
        size = next_fast_len(3 * n_lines * _SAMPLES_PER_MODE)
        gridded = np.bincount(np.rint(self.phase * _SAMPLES_PER_MODE).astype(int).ravel(), pull.ravel(), size)
        step = _SAMPLES_PER_MODE / size
        power = np.abs(rfft(gridded)[: int(self.highest / step)]) ** 2
        frequency = step * np.arange(power.size)
        # The background absorbs noise at low frequencies, so the floor there is not to be trusted alone.
        floor = np.maximum(
            median_filter(power, power.size // 8 + 1, mode="mirror"), np.median(power)
        ) / np.log(2)
        # Near whole numbers a fringe would be a change of the profile or of the dispersion.
        allowed = np.abs(frequency - np.round(frequency)) > max(0.04, 4 / n_lines)
        for other in known:
            allowed &= np.abs(frequency - other) > 1 / n_lines
        best = int(np.argmax(allowed * power * (power > _THRESHOLD * floor)))
        return float(frequency[best]) if best else None


def _coefficients(columns: Array, left: Array, residual: Array) -> Array:
    """Solve for columns of which the system leaves ``left``, as it leaves ``residual`` of the data."""
    flat = columns.reshape(residual.size, -1)
    return np.linalg.solve(
        flat.T @ left.reshape(flat.shape) + np.eye(flat.shape[1]), flat.T @ residual.ravel()
    )
