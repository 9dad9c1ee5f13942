"""Finding the seams of a detector, from the lines of all its orders and of any source.

A step is judged by the fall in chi-squared that it gives, with every term of the present fit free to adjust
under its prior. So a bend, a ripple or one order's fault does not pass for a seam.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import csr_array
from scipy.special import ndtr

from ..core.arrays import Array, Booleans
from .displacement import STEP
from .seams import Seams
from .shared import SharedFit

#: In standard deviations: from which a step is tried, and from which it stays. While it is not in the fit,
#: ripples stand in for it and hide how real it is. In noise the best of all places reaches about 4.
_TRIED, _KEPT = 3.5, 5.5
#: Where a lamp's few lines need more ripples than usual, those can hide two steps almost wholly.
_TRIED_IF_HIDDEN = 1.0
#: In FWHM: the standard deviations of a gradual step (HRS's have 3 to 4), and how far a step may be moved.
_WIDTHS, _NEAR = np.r_[0, np.geomspace(1.5, 7, 8)], 4.0
#: The gain in chi-squared for which a step is taken to be gradual: Akaike's price of one more parameter.
_GRADUAL = 2.0
#: A step needs so many lines on each side, within this fraction of the detector. Where lines are few, as
#: in one row of an arc, the reach is what holds twice that many on average.
_BESIDE, _REACH = 5, 0.03
_MOST_SEAMS = 40


def significant_seams(fit: SharedFit) -> Seams:
    """Return the fit's seams without one whose step may be noise, if there is any."""
    unit = np.eye(fit.model.design.shape[1])[fit.model.columns["steps"]]
    block, kept = np.zeros(len(unit), int), np.flatnonzero(fit.result.kept)
    size, error = np.abs(fit.model.value(unit, block)), np.sqrt(fit.model.variance(unit, block))
    # Ripples can always mimic a gradual step, and a false one does no harm. It need only exceed the noise.
    rising = kept[np.argsort(fit.lines.pixel[kept])]
    noise = _rough_error(
        fit.lines.pixel[rising], fit.result.weight[rising] ** 2, np.array(fit.seams.pixel), fit
    )
    real = (size > _KEPT * error) | (
        np.array(fit.seams.width, bool) & (size > np.maximum(_TRIED * error, _KEPT * noise))
    )
    if not real.all():
        # Two halves of one step are each insignificant, so only the weakest goes at a time.
        real = np.arange(real.size) != np.argmin(np.where(real, np.inf, size / error))
    return Seams(*np.array([fit.seams.pixel, fit.seams.width])[:, real])


def _rough_error(pixel: Array, weight: Array, boundary: Array, fit: SharedFit) -> Array:
    """Return the error of a step from the lines on its two sides alone, or infinity if they are too few."""
    reach = max(_REACH, 2 * _BESIDE / max(pixel.size, 1)) * fit.displacement.n_pixels
    index = np.searchsorted(pixel, boundary + reach * np.array([[-1], [0], [1]]))
    sides = np.diff(np.r_[0, np.cumsum(weight)][index], axis=0)
    enough = np.diff(index, axis=0).min(axis=0) >= _BESIDE
    return np.where(enough, np.sqrt(np.sum(1 / np.where(enough, sides, 1), axis=0)), np.inf)


class StepSearch:
    """What a fit leaves of its lines, ascending in pixel.

    With all fitted terms as part of the lines' covariance, its inverse is the diagonal ``weight`` less the
    product of each of the ``factors`` with its transpose. ``gradient`` is that inverse times the data.

    ``tried`` marks the pixels at which no new seam is to be sought. Those around each one found are added.
    """

    def __init__(self, fit: SharedFit, tried: Booleans) -> None:
        self.fit, self.tried, self.n_pixels, self.fwhm = fit, tried, tried.size, fit.problem.fwhm
        self.profiles = fit.problem.profiles[len(fit.problem.profiles) // 2]
        model, rising = fit.model, np.flatnonzero(fit.result.kept)
        rising = rising[np.argsort(fit.lines.pixel[rising])]
        self.pixel, block = fit.lines.pixel[rising], fit.lines.block[rising]
        self.weight = fit.result.weight[rising] ** 2
        self.gradient = self.weight * (fit.problem.target - model.value(model.design, model.block))[rising]
        # Lines on one pixel take the same part of any step, so they are summed.
        column = np.unique(np.rint(self.pixel), return_inverse=True)[1]
        size, count = model.design.shape[1] - model.n_shared, column.max(initial=-1) + 1
        shared, own = np.zeros((rising.size, model.n_shared)), np.zeros((rising.size, size))
        for k in np.unique(block).tolist():
            rows = np.flatnonzero(block == k)
            shared[rows], own[rows] = model.factors(model.design[rising[rows]], k)
        places = (block[:, None] * size + np.arange(size)).ravel(), size * np.arange(rising.size + 1)
        weighted = csr_array((self.weight, (column, np.arange(column.size))), (count, column.size))
        self.factors = [
            model.rooted(weighted @ shared),
            weighted @ csr_array((own.ravel(), *places), (rising.size, size * model.n_blocks)),
        ]
        self.weight, self.gradient = weighted.sum(axis=1), weighted @ (self.gradient / self.weight)
        self.pixel = weighted @ self.pixel / self.weight

    def seams(self, *, gradual: bool) -> Seams:
        """Return the fit's seams, each placed afresh since the others had biased it, and any new ones.

        Those may be ``gradual``, or else the search ends at the first that is.
        """
        known = zip(self.fit.seams.pixel, self.fit.seams.width, self.fit.steps(0), strict=True)
        steps = [self._refined(*each)[1:] for each in known]
        while len(steps) < _MOST_SEAMS and (best := self._best()) and (gradual or not best[1]):
            steps.append(best)
            self.tried[np.abs(np.arange(self.n_pixels) - best[0]) < 3 * (best[1] + _NEAR * self.fwhm)] = True
            self._fit_step(*best)
        return Seams(*np.reshape(sorted(steps), (-1, 2)).T)

    def _fit_step(self, seam: float, width: float) -> None:
        column = self._rise(self.pixel - seam, seam, width)
        left = self.weight * column - sum(part @ (part.T @ column) for part in self.factors)
        information = column @ left + STEP**-2
        self.gradient = self.gradient - left * (self.gradient @ column) / information
        self.factors.append(left[:, None] / np.sqrt(information))

    def _rise(self, distance: Array, seam: float, width: float) -> Array:
        """Return the fraction of a step that lines take, at these distances beyond it."""
        if width:
            return ndtr(distance / width)
        nodes = np.linspace(-1.5, 1.5, 25) * self.fwhm
        fraction = self.profiles.share_beyond(seam + nodes, np.full(nodes.size, seam))
        return np.interp(distance, nodes, (fraction - fraction[0]) / (fraction[-1] - fraction[0]))

    def _best(self) -> tuple[float, float] | None:
        """Return the pixel and the width of the best further step, if it is worth trying."""
        boundary = np.arange(self.n_pixels) + 0.5
        error = np.where(self.tried, np.inf, _rough_error(self.pixel, self.weight, boundary, self.fit))
        if np.isinf(error).all():
            return None
        # The rough error is enough to pick places, at which the exact gain is then worked out.
        gradient = np.r_[0, np.cumsum(self.gradient)][np.searchsorted(self.pixel, boundary)]
        error = np.where(np.isinf(error), 0, error)
        scores = (np.abs(gaussian_filter1d(gradient, width * self.fwhm)) * error for width in (0.3, 2.5, 6.0))
        gain, seam, width = max(map(self._refined, {boundary[np.argmax(score)] for score in scores}))
        hidden = self.fit.displacement.lamp and self.fit.model.hyperparameters["ripples"] > 0
        return (seam, width) if gain > (_TRIED_IF_HIDDEN if hidden else _TRIED) ** 2 else None

    def _refined(self, guess: float, width: float = 0.0, size: float = 0.0) -> tuple[float, float, float]:
        """Return the gain, the pixel and the width of the likeliest step near a boundary between pixels.

        With a ``size``, it takes the place of a step that the fit has there, with that ``width``.
        """
        near = round(max(_NEAR * self.fwhm, 2 * self.n_pixels / self.pixel.size))
        moves, widths = np.arange(-near, near + 1), _WIDTHS * self.fwhm
        # A gradual step changes little when it moves by a fraction of its width.
        places = [guess + moves[moves % max(round(each / 4), 1) == 0] for each in widths]
        window = slice(*np.searchsorted(self.pixel, guess + (near + 4 * widths[-1]) * np.array([-1, 1])))
        pixel = self.pixel[window, None]
        columns = np.hstack(
            [self._rise(pixel - at, guess, each) for at, each in zip(places, widths, strict=True)]
        )
        # Every trial is the same beyond the window, so only the lines within it need a column for each.
        beyond = 1.0 * (np.arange(self.pixel.size) >= window.stop) * (not size)
        if size:
            columns = size * (columns - self._rise(pixel - guess, guess, width))
        gradient = self.gradient @ beyond + self.gradient[window] @ columns
        information = self.weight @ beyond + self.weight[window] @ columns**2
        for part in self.factors:
            information -= np.sum(((part.T @ beyond)[:, None] + part[window].T @ columns) ** 2, axis=0)
        gains = 2 * gradient - information if size else gradient**2 / (np.abs(information) + STEP**-2)
        by_width = np.split(gains, np.cumsum([at.size for at in places[:-1]]))
        # A sharp step that is in the fit stays so, unless the lines are sure. An etalon's wide peaks blur it.
        price = _TRIED**2 if size and not width else _GRADUAL
        best = np.argmax([each.max() for each in by_width] - price * (widths > 0))
        gains = by_width[best]
        if size and gains.max() < _GRADUAL and bool(widths[best]) == bool(width):
            return 0.0, guess, width
        # Between two lines every place gains the same, so take the likelihood's mean.
        place = np.average(places[best], weights=np.exp((gains - gains.max()) / 2))
        return float(gains.max()), float(np.floor(place)) + 0.5, float(widths[best])
