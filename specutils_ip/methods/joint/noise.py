"""The weights of an order's pixels: their stated noise, a fractional excess, and outliers."""

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from ...core.arrays import Array
from ...core.robust import excess_scatter, median
from .neighbourhoods import Neighbourhoods

_REJECT, _READMIT = 6.0, 5.0


class PixelNoise:
    """Bright pixels scatter by more than their photon noise where the flat field or the model is imperfect.

    Parameters
    ----------
    cells : Neighbourhoods
    fraction : float
        The first guess of that excess, as a share of a pixel's flux.
    """

    def __init__(self, cells: Neighbourhoods, fraction: float) -> None:
        self.cells, self.fraction = cells, fraction
        self.outlier = np.zeros(cells.flux.shape, dtype=bool)
        # Before there is a model, neither a spike nor a dead pixel may set its own weight.
        self._scale = np.abs(cells.flux)
        self._scale[cells.inside] = median_filter(self._scale[cells.inside], 3)
        self._scale = np.maximum(self._scale, 0.2 * cells.level[cells.own, None])
        self._trust = np.ones((cells.n_lines, 1))
        #: Each cell's chi-squared per pixel, over the order's median.
        self.misfit = np.ones(cells.n_lines)

    @property
    def deviation(self) -> Array:
        """Each pixel's whole standard deviation."""
        return np.sqrt(self.cells.variance + (self.fraction * self._scale) ** 2)

    @property
    def weight(self) -> Array:
        """One over that, zero for outliers, and less where a whole line fits badly."""
        return ~self.outlier * self._trust / self.deviation

    def update(self, model: Array, parameters_per_line: float) -> bool:
        """Learn from a fitted model, and return whether the outliers changed."""
        cells = self.cells
        known = np.isfinite(cells.variance)
        residual = (cells.flux - model) / np.sqrt(
            max(1 - parameters_per_line * cells.n_lines / known.sum(), 0.2)
        )
        self._scale = np.maximum(np.abs(model), 1e-3 * cells.level[cells.own, None])
        self.fraction = excess_scatter(residual[known], np.sqrt(cells.variance[known]), self._scale[known])
        score = np.abs(residual) / self.deviation
        score /= max(1.4826 * median(score[known]), 1.0)

        # An outlier drags the fit, so only the worst pixel in a neighbourhood is rejected at a time.
        fresh = np.where(self.outlier, 0, score)
        worst = maximum_filter1d(fresh.max(axis=1), 3)[:, None]
        outlier = (self.outlier & (score > _READMIT)) | ((fresh > _REJECT) & (fresh == worst))
        changed = not np.array_equal(outlier, self.outlier)
        self.outlier = outlier

        kept = known & ~outlier
        chi2 = np.sum(score**2 * kept, axis=1) / np.maximum(kept.sum(axis=1), 1)
        self.misfit = chi2 / max(median(chi2), 1.0)
        self._trust = np.minimum(1, 5 / np.maximum(self.misfit, 1))[:, None]
        return changed
