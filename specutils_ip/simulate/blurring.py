"""Numerical integration of a finely sampled spectrum through a profile that varies along the order."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from ..core.arrays import Array

#: Samples in a pixel. The sums hold to 1e-8 for Gaussians 0.3 pixels wide, and Lorentzians 0.75 wide.
SAMPLES = 8
#: The profile follows the order as a polynomial with this many terms.
_TERMS = 12


def fine_places(n_pixels: int, reach: int) -> Array:
    """Return the places, in pixels, at which to sample a spectrum."""
    return np.arange(-(reach + 2) * SAMPLES, (n_pixels + reach + 2) * SAMPLES) / SAMPLES


def blurred(
    places: Array, spectrum: Array, profile: Callable[[Array, Array], Array], reach: int, wanted: Array
) -> Array:
    """Return a spectrum, which is in light per pixel at `fine_places`, as pixels at ``wanted`` see it."""
    middle, half = (places[0] + places[-1]) / 2, np.ptp(places) / 2
    nodes = chebyshev.chebpts1(_TERMS)
    offset = np.arange(-reach * SAMPLES, reach * SAMPLES + 1) / SAMPLES
    kernels = chebyshev.chebfit(nodes, profile(middle + half * nodes[:, None], offset), _TERMS - 1)
    terms = chebyshev.chebvander((places - middle) / half, _TERMS - 1).T * spectrum
    size = fft.next_fast_len(places.size + offset.size, real=True)
    light = fft.irfft((fft.rfft(terms, size) * fft.rfft(kernels, size)).sum(axis=0), size) / SAMPLES

    # Lagrange's quintic through the six nearest samples.
    index, part = np.divmod((wanted - places[0] + reach) * SAMPLES, 1)
    steps = range(-2, 4)
    weights = [np.prod([(part - j) / (k - j) for j in steps if j != k], axis=0) for k in steps]
    return np.sum([w * light[index.astype(int) + k] for k, w in zip(steps, weights, strict=True)], axis=0)
