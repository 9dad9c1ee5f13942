"""Orders that say only where their lines are, from which the joint method's basis can be built."""

import numpy as np

from specutils_ip.sources.records import COMB, SourceOrder


def bare_order(spacing, n_pixels, source_model=COMB, fwhm=3.5, **more):
    centre, flat = np.arange(spacing / 2, n_pixels, spacing), np.ones(n_pixels)
    lines = np.arange(centre.size)
    return SourceOrder(flat, flat, centre, lines, None, 0 * lines, fwhm, source_model=source_model, **more)
