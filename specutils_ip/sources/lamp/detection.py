"""Finding the clear lines in one row of a lamp. Blended and faint ones show later, in a fit's residuals."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation, gaussian_filter1d, median_filter
from scipy.signal import find_peaks, peak_widths

from ...core.arrays import FWHM_PER_SIGMA, Array, Booleans
from ...core.errors import OrderSkipped
from ..records import Flag, SourceOrder
from ..rows import Detection, NotFound, Row, touches
from .doppler import LAMP

#: A peak is clear if it stands this many standard deviations above the pixels on both its sides.
_CLEAR = 9.0
_SMOOTHING = 0.6  # pixels
#: Nothing narrower than this, in pixels, has come through a spectrograph's optics.
_COSMIC_RAY = 1.35
#: A peak within so many FWHM of one so many times higher may be a lobe of the profile.
_LOBE_REACH, _LOBE_CONTRAST = 3.0, 10.0
#: The highest lines are saturated if most of them are this much wider than the typical one.
_SWOLLEN = 1.15
#: So are all above a share of a ceiling that several pixels reach: the middle of an order fills first.
_CEILING, _BELOW_CEILING = 0.995, 0.4
#: The doubt in the variance of a line that has not been identified, as a share of the profile's variance.
WIDTH_DOUBT = 0.04


@dataclass(frozen=True, eq=False)
class Peaks:
    """A row's clear peaks, ascending, with their own FWHM and their heights above the pixels beside them."""

    row: Row
    noise_scale: float
    centre: Array
    fwhm: Array
    prominence: Array

    @property
    def recorded(self) -> Array:
        """The flux of each peak's middle pixel, with the blaze in it."""
        return (self.row.flux * self.row.blaze)[np.rint(self.centre).astype(int)]

    def saturated(self, level: float) -> Booleans:
        """Return which pixels are clipped, or have recorded this much."""
        return self.row.saturated | (~self.row.bad & (self.row.flux * self.row.blaze >= level))


def find_peaks_in(row: Row) -> Peaks:
    """Find the peaks that stand clear of the noise."""
    good = ~row.bad
    contrast = (row.flux - median_filter(row.flux, 101, mode="mirror"))[good] * row.blaze[good]
    below, above = np.percentile(contrast, [1, 99])
    scale = _noise_scale(row)
    if -below > max(1.5 * above, 10 * scale * np.median((row.noise * row.blaze)[good])):
        raise NotFound("the lines are in absorption, as in a star")
    smooth = gaussian_filter1d(row.flux, _SMOOTHING)
    noise = scale * row.noise / np.sqrt(2 * np.sqrt(np.pi) * _SMOOTHING)
    peak, found = find_peaks(smooth, prominence=_CLEAR * noise, wlen=101)
    bases = (found["prominences"], found["left_bases"], found["right_bases"])
    width, _, left, right = peak_widths(smooth, peak, prominence_data=bases)
    width = np.sqrt(np.maximum(width**2 - (_SMOOTHING * FWHM_PER_SIGMA) ** 2, 0))
    real = np.flatnonzero((width > _COSMIC_RAY) & good[peak])
    if not real.size:
        raise NotFound("dark, or no line stands clear of the noise")
    real = real[np.argsort((left + right)[real])]
    return Peaks(row, scale, (left + right)[real] / 2, width[real], found["prominences"][real])


def _noise_scale(row: Row) -> float:
    """Return the true over the stated noise, from the finest wiggles of the fainter pixels."""
    wiggle = np.abs(np.diff(row.flux, 4)) / np.sqrt(70) / row.noise[2:-2]
    around = np.lib.stride_tricks.sliding_window_view(row.flux * row.blaze, 5).mean(axis=1)
    usable = ~binary_dilation(row.bad, iterations=2)[2:-2] & (wiggle > 0)
    if usable.sum() < 10:
        return 1.0
    # A frame without noise must still have weights.
    least = float(1e-6 * np.ptp(row.flux) / np.median(row.noise))
    return max(1.4826 * float(np.median(wiggle[usable & (around <= np.median(around[usable]))])), least)


def typical_scales(rows: Collection[Peaks]) -> tuple[float, float]:
    """Return the FWHM of a frame's single lines, and the recorded height from which they are saturated.

    An order has too few lines to tell either.
    """
    width, height = np.hstack([(peaks.fwhm, peaks.recorded) for peaks in rows])
    # Blends are wider than single lines, and peaks on the flanks of others seem narrower.
    fwhm = float(np.percentile(width[height >= np.percentile(height, 60)], 35))
    by_height = np.argsort(-height)
    swollen = np.cumsum(np.where(width[by_height] > _SWOLLEN * fwhm, 1, -2)[: max(height.size // 8, 1)])
    levels = [height[by_height[np.argmax(swollen)]] if swollen.max() >= 3 else np.inf]
    recorded = np.concatenate([(peaks.row.flux * peaks.row.blaze)[~peaks.row.bad] for peaks in rows])
    if np.count_nonzero(recorded > _CEILING * recorded.max()) >= 6:
        levels.append(_BELOW_CEILING * recorded.max())
    return fwhm, float(min(levels))


def first_lines(peaks: Peaks, rows: Collection[Peaks], fwhm: float, saturation: float) -> Detection:
    """Keep the peaks that are surely lines of their own, and mask the saturated ones and their bleeding.

    Charge also spills across the detector, so the same pixels are masked in the next of the frame's ``rows``.
    """
    row = peaks.row
    spoiled = _spoiled(peaks.saturated(saturation), fwhm)
    for other in rows:
        if abs(other.row.position - row.position) == 1:
            spoiled |= other.saturated(saturation)
    variance = np.where(spoiled | row.bad, np.inf, row.noise**2)
    if np.isfinite(variance).sum() < 12 * fwhm:
        raise OrderSkipped("nearly every pixel is bad, or spoiled by a saturated line")
    apart = np.abs(peaks.centre[:, None] - peaks.centre) / fwhm
    contrast = peaks.prominence / peaks.prominence[:, None]
    hidden = ((apart < _LOBE_REACH) & (contrast > _LOBE_CONTRAST)) | ((apart < 0.7) & (contrast > 1))
    kept = ~hidden.any(axis=1) & (peaks.fwhm > 0.5 * fwhm)
    if not kept.any():
        raise OrderSkipped("no line stands clear of the noise")
    centre, ones = peaks.centre[kept], np.ones(kept.sum())
    flag = np.where(touches(row.bad, centre, 0.75 * fwhm), Flag.BAD_PIXEL, Flag.OK)
    flag[touches(spoiled, centre, 0.75 * fwhm)] = Flag.SATURATED
    flag[(centre < fwhm) | (centre > variance.size - 1 - fwhm)] = Flag.EDGE
    return Detection.of(
        SourceOrder(
            flux=row.flux,
            variance=variance,
            centre=centre,
            mode=np.full(centre.size, -1),
            wavelength=None,
            flag=flag,
            fwhm=fwhm,
            position=row.position,
            group=row.group,
            nature=LAMP,
            blaze=row.blaze,
            noise_scale=peaks.noise_scale,
            area=(peaks.prominence * peaks.fwhm)[kept],
            width=0 * ones,
            width_doubt=WIDTH_DOUBT * (fwhm / FWHM_PER_SIGMA) ** 2 * ones,
        )
    )


def _spoiled(saturated: Booleans, fwhm: float) -> Booleans:
    """The longer a run of saturated pixels, the further its charge has bled."""
    spoiled = np.zeros(saturated.size, dtype=bool)
    for start, stop in np.flatnonzero(np.diff(saturated, prepend=False, append=False)).reshape(-1, 2):
        reach = round(2 * fwhm + (stop - start))
        spoiled[max(start - reach, 0) : stop + reach] = True
    return spoiled
