"""Finding where a train's peaks do not lie on a smooth curve, as after a poor extraction."""

import numpy as np
from scipy.ndimage import binary_closing, binary_opening, median_filter, percentile_filter

from ...core.arrays import Booleans
from ..records import LineFit, SourceOrder

_PEAKS = 21
#: Peaks are jagged if they scatter by this share of their FWHM, and so many times more than noise explains.
_SHARE, _TIMES = 0.015, 4.0


def jagged_peaks(order: SourceOrder, fit: LineFit) -> Booleans:
    """Return which peaks lie in such a stretch."""
    measured = np.flatnonzero(np.isfinite(fit.centre + fit.photon_err))
    if measured.size < 2 * _PEAKS:
        return np.zeros(order.centre.size, dtype=bool)
    miss = (fit.centre - order.centre)[measured]
    miss = np.abs(miss - median_filter(miss, _PEAKS, mode="mirror"))
    scatter, pull = (
        percentile_filter(v, 68, _PEAKS, mode="mirror") for v in (miss, miss / fit.photon_err[measured])
    )
    # The flux may be in any unit, so the calmest stretch says what noise is.
    found = (scatter > _SHARE * order.fwhm) & (pull > _TIMES * np.percentile(pull, 10))
    window = np.ones(_PEAKS, dtype=bool)
    found = binary_opening(binary_closing(np.pad(found, _PEAKS, mode="edge"), window), window[: _PEAKS // 2])
    return np.interp(np.arange(order.centre.size), measured, found[_PEAKS:-_PEAKS] * 1.0) > 0.5


def stretches(order: SourceOrder, jagged: Booleans) -> list[str]:
    """Return each run of jagged peaks as a range of pixels."""
    ends = np.flatnonzero(np.diff(jagged, prepend=False, append=False)).reshape(-1, 2)
    return [f"{max(first, 0):.0f} to {last:.0f}" for first, last in order.edges[ends]]
