"""Finding seams from lines that are too sparse for any one order to show them."""

import numpy as np

from ..core.arrays import Array
from .seams import Seams
from .shared import SharedFit

#: In standard deviations: from which a step is tried, and from which it stays. Noise reaches about 3.5.
_TRIED, _KEPT = 4.0, 5.0
_MAX_SEAMS = 16
#: A step must have so many lines on each side, and so many within `_NEAR` of the order's length.
_BESIDE, _NEAR = 5, 0.03


def with_found_seams(fit: SharedFit) -> SharedFit:
    """Return a fit that has no seams again, with the sharp steps that all its orders take."""
    trial, near = fit, _NEAR * fit.surface.n_pixels
    while len(trial.seams) < _MAX_SEAMS:
        pixel, score = _scores(trial)
        for seam in trial.seams.pixel:
            score[np.abs(pixel - seam) < near] = 0
        if score.max(initial=0) < _TRIED:
            break
        # Between two lines every place is as good, so take the likelihood's mean.
        close = np.abs(pixel - pixel[np.argmax(score)]) < near
        place = np.average(pixel[close], weights=np.exp((score[close] ** 2 - score.max() ** 2) / 2))
        trial = trial.with_seams(Seams.sharp(sorted([*trial.seams.pixel, float(np.floor(place)) + 0.5])))
    # Until the last step is in, ripples stand in for the others and hide how real each is.
    model, places = trial.model, np.array(trial.seams.pixel)
    unit = np.eye(model.design.shape[1])[model.columns["steps"]]
    block = np.zeros(len(unit), int)
    real = model.value(unit, block) ** 2 > _KEPT**2 * model.variance(unit, block)
    if not real.any():
        return fit
    return trial if real.all() else trial.with_seams(Seams.sharp(places[real].tolist()))


def _scores(fit: SharedFit) -> tuple[Array, Array]:
    """Return every boundary between pixels, and the significance of a further step there."""
    model, rising = fit.model, np.flatnonzero(fit.result.kept)
    rising = rising[np.argsort(fit.lines.pixel[rising])]
    pixel, block, weight = fit.lines.pixel[rising], fit.lines.block[rising], fit.result.weight[rising] ** 2
    shared, gained = np.zeros((pixel.size, model.n_shared)), np.zeros(pixel.size)
    for k in np.unique(block):
        rows = block == k
        shared[rows], own = model.factors(model.design[rising[rows]] * weight[rows, None], k)
        gained[rows] = np.diff(np.sum(np.cumsum(own, axis=0) ** 2, axis=1), prepend=0)
    information = np.cumsum(weight - gained) - np.sum(np.cumsum(shared, axis=0) ** 2, axis=1)
    gradient = np.cumsum(weight * (fit.target[rising] - model.value(model.design[rising], block)))
    score = np.abs(gradient) / np.sqrt(np.maximum(information, 1e-9 * weight.sum()))

    boundary, near = np.arange(fit.surface.n_pixels - 1) + 0.5, _NEAR * fit.surface.n_pixels
    before, at, after = (np.searchsorted(pixel, boundary + side) for side in (-near, 0, near))
    return boundary, np.where(np.minimum(at - before, after - at) >= _BESIDE, score[at - 1], 0.0)
