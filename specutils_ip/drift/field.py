"""How many pixels the spectrum has moved, as a smooth function over the detector."""

from collections.abc import Mapping

import numpy as np
from numpy.polynomial.legendre import legvander

from ..core.arrays import Array, Integers
from ..core.hierarchy import Hierarchy, Noise, Terms, fit_robustly

#: In pixels, the prior of the mean shift, and the first guess of a tilt where there is no shift.
_SHIFT, _TILT = 30.0, 0.02
#: The first guesses of a tilt over the mean shift, of each further degree over the last, and of an order's
#: own part over the tilt. The lines correct them by factors of ``exp(_LEVER)``.
_PER_SHIFT, _PER_DEGREE, _OWN, _LEVER = 0.02, 0.25, 0.2, 2.0
_ALONG, _ACROSS = 5, 3


class ShiftField:
    """A polynomial along and across the orders, plus each order's own, as far as the lines demand them.

    Parameters
    ----------
    rows : dict
        Each order's row on the detector.
    n_pixels : int
    order, pixel, shift, error : array
        The lines, all in pixels.
    """

    def __init__(
        self,
        rows: Mapping[int, int],
        n_pixels: int,
        order: Integers,
        pixel: Array,
        shift: Array,
        error: Array,
    ) -> None:
        self._labels, self._n_pixels, place = list(rows), n_pixels, np.array(list(rows.values()), float)
        self._across = legvander((place - place.mean()) / max(np.ptp(place) / 2, 1), _ACROSS - 1)
        self._tilt = float(np.hypot(_TILT, _PER_SHIFT * np.median(shift)))
        block = np.array([self._labels.index(k) for k in order.tolist()])
        self._model = Hierarchy(self._terms(block, pixel), block, len(rows))
        noise = Noise(error, 0 * error, np.ones(error.size), np.zeros(error.size, int))
        fit = fit_robustly(self._model, shift, noise, np.full(error.size, np.median(error)), 3)
        #: Which lines were not outliers.
        self.kept = fit.kept

    def _terms(self, block: Integers, pixel: Array) -> list[Terms]:
        along = legvander(2 * pixel / (self._n_pixels - 1) - 1, _ALONG - 1)
        i, j = np.indices((_ALONG, _ACROSS if len(self._labels) > 1 else 1)).reshape(2, -1)[:, 1:]
        degree, own = i + j - 1.0, np.arange(_ALONG - 1.0) if len(self._labels) > 1 else np.zeros(0)
        return [
            Terms("shift", along[:, :1], _SHIFT),
            Terms(
                "shared",
                along[:, i] * self._across[block][:, j],
                self._tilt * _PER_DEGREE**degree,
                {"size": _LEVER, "bends": _LEVER / 2 * (degree > 0), "degree": degree / 2},
            ),
            Terms(
                "own",
                along[:, : own.size],
                _OWN * self._tilt * _PER_DEGREE**own,
                {"size": _LEVER, "own": _LEVER, "own degree": own / 2},
                own=True,
            ),
        ]

    def at(self, order: int, pixel: Array) -> tuple[Array, Array]:
        """Return the shift along one order, and its standard deviation."""
        block = np.full(pixel.size, self._labels.index(order))
        design = self._model.design_of(self._terms(block, pixel))
        return self._model.value(design, block), np.sqrt(self._model.variance(design, block))
