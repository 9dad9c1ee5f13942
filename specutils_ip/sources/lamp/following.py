"""Finding a few lines, such as the sky's, in a frame that is calibrated but for one shift."""

from collections.abc import Mapping

import numpy as np

from ...core.arrays import SPEED_OF_LIGHT, Array
from ...core.wording import counted, odds
from ..interface import Survey
from ..records import Flag, SourceOrder
from .features import Catalogue
from .mismatch import check_list, medium_notes
from .solving import SURE

#: In pixels, or in half FWHM if those are larger: the half width of the prior on the shift, and its limit.
_LIKELY, _FARTHEST = 2.0, 12.0
#: In FWHM, how far a line may be from where the shift puts it.
_SCATTER = 0.12
#: The prior probability that a peak is listed, or that a listed line shines, whichever are fewer.
_PAIRED = 0.6
#: The log of the odds against chance that each line must bring, and the probability that the shift needs.
_EACH, _UNRIVALLED = 1.0, 0.95


def follow(
    orders: Mapping[int, SourceOrder], listed: Catalogue, calibrated: Mapping[int, Array]
) -> tuple[Survey, dict[int, tuple[Array, Array]]] | None:
    """Return the shifted wavelengths, and the sure pixels and wavelengths, or None if no shift is sure."""
    fwhm, vouched = float(np.median([order.fwhm for order in orders.values()])), check_list(listed)
    unit, scatter = max(1.0, fwhm / 2), _SCATTER * fwhm
    shift = np.arange(-_FARTHEST * unit, _FARTHEST * unit, scatter / 2)
    prior = 1 / (1 + (shift / (_LIKELY * unit)) ** 2)
    score, count, pairs = np.log(prior / prior.sum()), 0, {}
    for k, wavelength in calibrated.items():
        order, rising = orders[k], np.argsort(wavelength)
        place = np.interp(listed.wavelength, wavelength[rising], rising, np.nan, np.nan)
        lines, peaks = np.flatnonzero(np.isfinite(place)), np.flatnonzero(order.flag != Flag.MISSING)
        if not (lines.size and peaks.size):
            continue
        apart = order.centre[peaks, None] - place[lines]
        pairs[k] = order.centre[peaks], listed.wavelength[lines], apart
        # Each member of the smaller set looks for its partner in the larger, most likely a bright one.
        weight = listed.weight[lines]
        if lines.size < peaks.size and order.area is not None:
            apart, weight = apart.T, np.fmax(order.area[peaks], 1e-30)
        for row in apart:
            near = np.abs(row) < shift[-1] + fwhm
            closeness = np.exp(-0.5 * ((row[near] - shift[:, None]) / scatter) ** 2) / (2.5 * scatter)
            score += np.log(1 - _PAIRED + _PAIRED * wavelength.size * closeness @ weight[near] / weight.sum())
        count += len(apart)
    best, over_chance = float(shift[np.argmax(score)]), float(np.logaddexp.reduce(score))
    probability = np.exp(score - over_chance)[np.abs(shift - best) < fwhm / 2].sum()
    if not count or over_chance < min(SURE, _EACH * count) or probability < _UNRIVALLED:
        return None
    matches = {}
    for k, (pixel, wavelength, apart) in pairs.items():
        close = np.abs(apart - best).min(axis=1) < 3 * scatter
        matches[k] = pixel[close], wavelength[np.abs(apart - best).argmin(axis=1)[close]]
    found = counted(sum(pixel.size for pixel, _ in matches.values()), "line")
    note = f"The shift of {best:+.1f} pixels rests on {found}, at odds of {odds(over_chance)} against chance."
    shifted = {k: each - best * np.gradient(each) for k, each in calibrated.items()}
    step = SPEED_OF_LIGHT * float(np.median([np.gradient(np.log(each)) for each in calibrated.values()]))
    notes = (note,) * (over_chance < SURE / 2) + (() if vouched else medium_notes(best * step, abs(step)))
    return Survey({}, best * step, notes, shifted), matches
