"""The shape error of a calibration on a lamp's isolated lines, measured without the package's fitting."""

import numpy as np
from scipy.signal import find_peaks


def isolated(flux, fwhm, faintest, brightest=np.inf):
    """Yield the pixels of each line that has nothing above 4% of its height from 1.45 to 2.5 FWHM away."""
    steps = np.arange(-round(2.5 * fwhm), round(2.5 * fwhm) + 1)
    wide = 4 * steps[-1]
    for peak in find_peaks(np.nan_to_num(flux), prominence=faintest)[0]:
        if wide <= peak <= flux.size - wide:
            base = np.percentile(flux[peak - wide : peak + wide], 15)
            height, wings = flux[peak] - base, flux[peak + steps[np.abs(steps) >= 1.45 * fwhm]] - base
            if faintest < height < brightest and wings.max() < 0.04 * height:
                yield peak + steps


def residuals(grid, pixel, flux, floor):
    """Fit a height, a centre and a constant. Return the rounded offsets, and the residuals over the peak."""
    centre, weight = pixel.mean(), (np.abs(flux) + floor**2 + (0.003 * flux) ** 2) ** -0.5
    profile = grid.at(centre)
    for _ in range(8):
        design = np.column_stack([profile(pixel - centre), -profile(pixel - centre, 1), np.ones(pixel.size)])
        best = np.linalg.lstsq(design * weight[:, None], flux * weight)[0]
        centre += best[1] / best[0]
    return np.array([np.rint(pixel - centre), (flux - design @ best) / (best[0] * profile.peak)])


def shape_error(lines):
    """Return the largest median residual, in bins of one pixel that nearly every line reaches."""
    offset, residual = np.hstack(lines)
    bins, counts = np.unique(offset, return_counts=True)
    return max(abs(np.median(residual[offset == each])) for each in bins[counts > 0.8 * len(lines)])
