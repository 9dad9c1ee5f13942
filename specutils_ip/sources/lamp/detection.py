"""Finding the clear lines in one row of a lamp. Blended and faint ones show later, in a fit's residuals."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_dilation, median_filter

from ...core.arrays import FWHM_PER_SIGMA, Array, Booleans, Integers
from ...core.errors import OrderSkipped
from ...core.robust import median
from ..peaks import prominent_peaks
from ..records import Flag, SourceOrder
from ..rows import Detection, NoSource, NotFound, Row, bridge, touches
from .doppler import LAMP

#: A peak is clear if it stands this many standard deviations above the pixels on both its sides.
_CLEAR = 9.0
_SMOOTHING = 0.6  # pixels
#: Nothing narrower than this, in pixels, has come through a spectrograph's optics.
_COSMIC_RAY = 1.35
#: A peak is abrupt if, on both sides, it falls from the first share of its height to the second in one pixel.
_ABRUPT = 0.3, 0.02
#: In standard deviations. Noise could give a fainter pixel a dark neighbour.
_SURELY_LIT = 25.0
#: Abrupt peaks up to so many pixels long are cosmic rays, unless the other peaks are hardly wider.
_LONGEST_RAY, _HARDLY_WIDER = 4, 1.25
#: The least share of the higher peaks that are not abrupt in any spectrum, however sharp its lines.
_GENTLE = 0.15
#: The length, in pixels, over which a peak is judged. One that fills much of it is a bend of the continuum.
_WINDOW, _WIDEST = 101, 45.0
#: Peaks that fill this fraction of a row, and rise by less than this fraction of its flux, are ripples.
_RIPPLES_FILL, _RIPPLES_RISE = 0.4, 0.3
#: So are any peaks, if not one rises by this share.
_LEAST_RISE = 0.15
#: A peak within so many FWHM of one so many times higher may be a lobe of the profile.
_LOBE_REACH, _LOBE_CONTRAST = 3.0, 10.0
#: The highest lines are saturated if most of them are this much wider than the typical one.
_SWOLLEN = 1.15
#: So are all above a share of a ceiling that several lines reach, if those are wider than the lines below it.
#: The middle of an order fills first.
_CEILING, _BELOW_CEILING, _FLATTENED = 0.95, 0.4, 1.1
#: Several pixels within this fraction of the highest are a ceiling too.
_FULL = 0.995
#: A frame is of no use if saturation leaves too few lines for a cubic, and takes this fraction of them.
_FEWEST_LEFT, _MOST_LOST = 4, 0.9
#: A row has no noise if it has less than this fraction of its range. Its pixels then get this fraction.
_NOISELESS, _BEST_PRECISION = 1e-6, 1e-3
#: The error of the variance of a line that has not been identified, as a fraction of the profile's variance.
WIDTH_VARIANCE_ERR = 0.04


@dataclass(frozen=True, eq=False)
class Peaks:
    """A row's clear peaks, ascending, with their own FWHM and their heights above the pixels beside them."""

    row: Row
    noise_scale: float
    centre: Array
    fwhm: Array
    prominence: Array
    #: Whether each rises as abruptly as a cosmic ray does.
    abrupt: Booleans
    #: The flux of each one's highest pixel, with the blaze in it. A clipped pair's middle is a trough.
    recorded: Array

    def saturated(self, level: float) -> Booleans:
        """Return which pixels are clipped, or have recorded this much."""
        return self.row.saturated | (~self.row.bad & (self.row.flux * self.row.blaze >= level))


def find_peaks_in(row: Row) -> Peaks:
    """Find the peaks that stand clear of the noise."""
    good = ~row.bad
    contrast = (row.flux - median_filter(row.flux, _WINDOW, mode="mirror"))[good] * row.blaze[good]
    below, above = np.percentile(contrast, [1, 99])
    scale = _noise_scale(row)
    if not scale:
        # A row without noise must still have weights, and its empty pixels must not outweigh its lines.
        top = row.noise[np.argmax(row.flux)]
        row, scale = (
            replace(row, noise=np.maximum(row.noise, top)),
            _BEST_PRECISION * np.ptp(row.flux) / top or 1.0,
        )
    noise = scale * row.noise
    dips = -below > max(1.5 * above, 10 * scale * median((row.noise * row.blaze)[good]))
    if dips and prominent_peaks(-row.flux, noise, _SMOOTHING, _CLEAR, _WINDOW)[0].size:
        raise NotFound("the lines are in absorption, as in a star")
    peak, centre, width, prominence = prominent_peaks(row.flux, noise, _SMOOTHING, _CLEAR, _WINDOW)
    width = np.sqrt(np.maximum(width**2 - (_SMOOTHING * FWHM_PER_SIGMA) ** 2, 0))
    real = np.flatnonzero((width > _COSMIC_RAY) & (width < _WIDEST) & good[peak])
    if not real.size:
        raise NotFound("dark, or flat: no line stands clear of the noise")
    rise = np.max((prominence / np.maximum(row.flux[peak], prominence))[real])
    if rise < (_RIPPLES_RISE if width[real].sum() > _RIPPLES_FILL * good.sum() else _LEAST_RISE):
        raise NotFound("it has only ripples, as in a flat field")
    real = real[np.argsort(centre[real])]
    abrupt, recorded = _abrupt(row.flux, noise, peak[real]), (row.flux * row.blaze)[peak[real]]
    return Peaks(row, scale, centre[real], width[real], prominence[real], abrupt, recorded)


def _abrupt(flux: Array, noise: Array, peak: Integers) -> Booleans:
    """Return which peaks have sharper edges than optics give."""
    steps = np.arange(-_LONGEST_RAY, _LONGEST_RAY + 1)
    pixel = np.clip(peak[:, None] + steps, 0, flux.size - 1)
    light = flux[pixel] - np.percentile(flux[pixel], 20, axis=1, keepdims=True)
    height, (high, low) = light.max(axis=1, keepdims=True), _ABRUPT
    sigma = np.median(noise[pixel], axis=1, keepdims=True)
    lit, dark = light > np.maximum(high * height, _SURELY_LIT * sigma), light < low * height + 2 * sigma
    rises, falls = (
        (dark[:, :-1] & lit[:, 1:])[:, :_LONGEST_RAY],
        (lit[:, :-1] & dark[:, 1:])[:, _LONGEST_RAY:],
    )
    return rises.any(axis=1) & falls.any(axis=1) & (lit.sum(axis=1) <= _LONGEST_RAY)


def _noise_scale(row: Row) -> float:
    """Return the true over the stated noise, from the finest wiggles of the fainter pixels, or zero."""
    # Some detectors read odd and even pixels at different levels, which differences of alternate ones ignore.
    wiggle = np.abs(np.diff(row.flux, 4)) / np.sqrt(70) / row.noise[2:-2]
    alternate = np.abs(row.flux[4:] - 2 * row.flux[2:-2] + row.flux[:-4]) / np.sqrt(6) / row.noise[2:-2]
    around = np.lib.stride_tricks.sliding_window_view(row.flux * row.blaze, 5).mean(axis=1)
    usable = ~binary_dilation(row.bad, iterations=2)[2:-2] & (wiggle > 0)
    if usable.sum() < 10:
        return 0.0
    faint = usable & (around <= median(around[usable]))
    scale = 1.4826 * min(median(wiggle[faint]), 1.5 * median(alternate[faint]) or np.inf)
    return scale if scale * median(row.noise) > _NOISELESS * np.ptp(row.flux) else 0.0


def typical_scales(rows: Collection[Peaks]) -> tuple[float, float]:
    """Return the FWHM of a frame's single lines, and the recorded height from which they are saturated.

    An order has too few lines to tell either.
    """
    width, height, abrupt = np.hstack([(peaks.fwhm, peaks.recorded, peaks.abrupt) for peaks in rows])
    gentle = abrupt == 0
    if gentle[height >= np.median(height)].mean() < _GENTLE and gentle.size >= 3:
        raise NoSource("No lamp was found: every peak is as abrupt as a cosmic ray, as in a dark frame.")
    if gentle.any() and _single_width(width[gentle], height[gentle]) > _HARDLY_WIDER * np.median(
        width[~gentle] if abrupt.any() else 0
    ):
        width, height = width[gentle], height[gentle]
    recorded = np.concatenate([(peaks.row.flux * peaks.row.blaze)[~peaks.row.bad] for peaks in rows])
    level = _ceiling(width, height, bool(np.sum(recorded > _FULL * recorded.max()) >= 6))
    fwhm = _single_width(width[height < level], height[height < level])
    by_height = np.argsort(-height)
    swollen = np.cumsum(np.where(width[by_height] > _SWOLLEN * fwhm, 1, -2)[: max(height.size // 8, 1)])
    return fwhm, float(min(level, height[by_height[np.argmax(swollen)]] if swollen.max() >= 3 else np.inf))


def _single_width(width: Array, height: Array) -> float:
    """Blends are wider than single lines, and peaks on the flanks of others seem narrower."""
    return float(np.percentile(width[height >= np.percentile(height, 60)], 35))


def _ceiling(width: Array, height: Array, pixels_tie: bool) -> float:
    """Return the height from which lines are saturated, if the highest are flattened against a ceiling.

    Lines that are merely as bright as each other, or have flat tops, are no wider than the faint ones.
    """
    level = _BELOW_CEILING * height.max()
    top, low = height > _CEILING * height.max(), height < level
    if not ((pixels_tie or top.sum() >= 3) and low.any()):
        return np.inf
    return (
        float(level)
        if np.median(width[top]) > _FLATTENED * _single_width(width[low], height[low])
        else np.inf
    )


def first_lines(peaks: Peaks, rows: Collection[Peaks], fwhm: float, saturation: float) -> Detection:
    """Keep the peaks that are surely lines of their own, and mask the saturated ones and their bleeding."""
    row, spoiled = peaks.row, _spoiled(peaks, rows, saturation, fwhm)
    # A saturated row can lean on the frame's other ``rows``, unless they are all so.
    if _overexposed([peaks], rows, saturation, fwhm) and _overexposed(rows, rows, saturation, fwhm):
        raise OrderSkipped("nearly every line is saturated, or lies beside one that is")
    ray = peaks.abrupt & (_HARDLY_WIDER * peaks.fwhm < fwhm)
    from_rays = np.abs(np.arange(spoiled.size)[:, None] - peaks.centre[ray]) - peaks.fwhm[ray] / 2
    hit = from_rays.min(axis=1, initial=np.inf) < 0.5
    variance = np.where(spoiled | hit | row.bad, np.inf, row.noise**2)
    if np.isfinite(variance).sum() < 12 * fwhm:
        raise OrderSkipped("nearly every pixel is bad, or spoiled by a saturated line")
    apart = np.abs(peaks.centre[:, None] - peaks.centre) / fwhm
    contrast = ~ray * peaks.prominence / peaks.prominence[:, None]
    hidden = ((apart < _LOBE_REACH) & (contrast > _LOBE_CONTRAST)) | ((apart < 0.7) & (contrast > 1))
    kept = ~hidden.any(axis=1) & ~ray & (peaks.fwhm > 0.5 * fwhm)
    if not kept.any():
        raise OrderSkipped("no line stands clear of the noise")
    centre, ones = peaks.centre[kept], np.ones(kept.sum())
    flag = np.where(touches(row.bad, centre, 0.75 * fwhm), Flag.BAD_PIXEL, Flag.OK)
    flag[touches(hit, centre, 0.75 * fwhm)] = Flag.COSMIC_RAY
    flag[touches(spoiled, centre, 0.75 * fwhm)] = Flag.SATURATED
    flag[(centre < fwhm) | (centre > variance.size - 1 - fwhm)] = Flag.EDGE
    return Detection.of(
        SourceOrder(
            flux=bridge(row.flux, hit),
            variance=variance,
            centre=centre,
            mode=np.full(centre.size, -1),
            wavelength=None,
            flag=flag,
            fwhm=fwhm,
            position=row.position,
            group=row.group,
            source_model=LAMP,
            blaze=row.blaze,
            noise_scale=peaks.noise_scale,
            area=(peaks.prominence * peaks.fwhm)[kept],
            width=0 * ones,
            width_variance_err=WIDTH_VARIANCE_ERR * (fwhm / FWHM_PER_SIGMA) ** 2 * ones,
        )
    )


def _overexposed(judged: Collection[Peaks], rows: Collection[Peaks], level: float, fwhm: float) -> bool:
    lost = np.hstack(
        [touches(_spoiled(each, rows, level, fwhm), each.centre, 0.75 * fwhm) for each in judged]
    )
    return bool(np.sum(~lost) < _FEWEST_LEFT and lost.mean() > _MOST_LOST)


def _spoiled(peaks: Peaks, rows: Collection[Peaks], level: float, fwhm: float) -> Booleans:
    """The longer a run of saturated pixels, the further its charge has bled. It spills across rows too."""
    saturated = peaks.saturated(level)
    spoiled = np.zeros(saturated.size, dtype=bool)
    for start, stop in np.flatnonzero(np.diff(saturated, prepend=False, append=False)).reshape(-1, 2):
        reach = round(2 * fwhm + (stop - start))
        spoiled[max(start - reach, 0) : stop + reach] = True
    for other in rows:
        if abs(other.row.position - peaks.row.position) == 1:
            spoiled |= other.saturated(level)
    return spoiled
