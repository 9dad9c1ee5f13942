import numpy as np
from scipy.signal import find_peaks, peak_prominences, peak_widths

from specutils_ip.sources.peaks import _crossings, _prominences

# Shorter than the distance to which a base is looked for, so that scipy needs no window.
FLUX = np.random.default_rng(0).normal(size=190).cumsum()
PEAKS = find_peaks(FLUX)[0]


def test_prominences_are_scipys():
    np.testing.assert_allclose(_prominences(FLUX, PEAKS), peak_prominences(FLUX, PEAKS)[0])


def test_the_places_at_half_height_are_scipys():
    _, level, *places = peak_widths(FLUX, PEAKS)
    np.testing.assert_allclose([_crossings(FLUX, PEAKS, level, side) for side in (-1, 1)], places)
