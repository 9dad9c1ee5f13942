"""The pixels' weights in a fit of absorption, learned from its residuals."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d

from ...core.arrays import FWHM_PER_SIGMA, Array, Booleans
from ...core.robust import excess_scatter, median, robust_std

#: In pixels, the length over which the noise's scale is taken to be constant. It is then known to 6%.
_WINDOW = 301
#: In standard deviations, where a pixel's weight has halved: for itself, and for a dip as wide as a line.
_OUTLIER, _MISSING_LINE = 4.5, 5.0
#: No spectrum is taken to be more precise than this fraction of its continuum.
_BEST_PRECISION = 1e-4


class Noise:
    """A variance of known ``shape`` times a smooth scale, plus errors of the continuum and of the lines.

    Attributes
    ----------
    deviation : array
    weight : array
        One over that, and less for cosmic rays and for lines that no template has.
    slope_factor, shape_factor : float
        How much the residuals' correlation raises the variance of a shift, and of a change of the profile.
    """

    def __init__(
        self, residual: Array, shape: Array, continuum: Array, absorbed: Array, good: Booleans, fwhm: float
    ) -> None:
        sigma, residual = fwhm / FWHM_PER_SIGMA, residual * good
        # Second differences hardly see a misfit, which is as smooth as the profile.
        rough = np.pad(np.diff(residual / np.sqrt(shape), 2) ** 2 / 6, 1, mode="edge")
        counted = good & np.roll(good, 1) & np.roll(good, -1)
        scale = np.full(residual.size, 2.2 * median(rough[counted]))
        for _ in range(2):
            kept = counted & (rough <= 16 * scale)
            total, count = (uniform_filter1d(each, _WINDOW) for each in (rough * kept, 1.0 * kept))
            scale = (np.abs(total) + 0.02 * scale) / (np.abs(count) + 0.02)
        self.deviation = np.maximum(np.sqrt(scale * shape), _BEST_PRECISION * continuum)
        depth = maximum_filter1d(np.abs(absorbed), 2 * round(fwhm / 2) + 1)
        weak, strong = np.percentile(depth[good], [40, 60])
        # The continuum's misfit shows between the lines, and must not be put down to the few that are deep.
        in_lines = depth >= max(strong, depth[good].max() / 5)
        for size, seen in ((continuum, depth <= weak), (continuum * (depth + 0.01), in_lines)):
            excess = excess_scatter(*(each[seen & good] for each in (residual, self.deviation, size)))
            self.deviation = np.hypot(self.deviation, excess * size)

        pull = residual / self.deviation
        trust = good / np.sqrt(1 + (pull / _OUTLIER / max(robust_std(pull[good]), 1)) ** 8)
        # A narrow spike has lost its weight by now, and must not cost its neighbours theirs.
        smooth = _filtered(pull * np.where(pull > 0, trust, good), sigma, 0)
        broad = maximum_filter1d(np.abs(smooth), 2 * round(fwhm) + 1) / max(robust_std(smooth[good]), 1)
        trust /= np.sqrt(1 + (broad / _MISSING_LINE) ** 16)
        self.weight = trust / self.deviation
        self.shape_factor, self.slope_factor = (
            max(float(np.sum(_filtered(pull * trust, sigma, order) ** 2) / np.sum(trust**2)), 1.0)
            for order in (0, 1)
        )


def _filtered(values: Array, sigma: float, order: int) -> Array:
    """Filter with a Gaussian or its slope, scaled so that white noise keeps its variance."""
    spike = np.zeros(2 * round(4 * sigma) + 3)
    spike[spike.size // 2] = 1
    gain = np.linalg.norm(gaussian_filter1d(spike, sigma, order=order, mode="constant"))
    return gaussian_filter1d(values, sigma, order=order) / gain
