r"""The wavelengths of a whole frame, as a correction in pixels to its approximate solution.

In order :math:`k`, :math:`\ln \lambda = \ln A_k(x) + s_k(x) c_k(x)`. Here :math:`A_k` is the approximate
solution, :math:`s_k` the change of :math:`\ln \lambda` per pixel, and :math:`c_k` the correction. A grating
makes order number times wavelength one smooth surface :math:`R(x, m)`. So the correction holds a multiple of
:math:`\ln (R / m A_k) / s_k`, which takes out the errors that the approximate solution has in single orders,
a polynomial in :math:`x` and :math:`1 / m` that the orders share, and a polynomial of each order's own.
Where the approximate solution jumps, :math:`x` counts the pixels that the gap leaves out.
"""

from collections.abc import Mapping

import numpy as np
from numpy.polynomial import legendre

from ..core.arrays import Array, Booleans, Integers
from ..core.hierarchy import Terms
from ..core.robust import CLIP
from .gaps import Gaps

_DEGREE, _FITTED_DEGREE = 5, 3
#: The highest degrees of the shared polynomial: along the orders, across them, and in all.
_ALONG, _ACROSS, _TOTAL = 11, 7, 12
#: In pixels: the prior of the correction's plane, and how far an order may lie from the grating's surface.
_PLANE, _UNRELATED = 10.0, 60.0
#: The prior mean and deviation of the log of the factor from one degree's coefficient to the next one's.
_DECAY, _DECAY_UNCERTAINTY = -0.9, 0.5
#: How much larger the terms are if a fitted cubic is all that is known. Real arcs' quartic ones are 0.1 to 2
#: pixels, and a cubic through a fifth of a row can be 100 pixels off at the row's end.
_FROM_CUBICS = 20.0
#: In pixels, the prior guess of an order's own offset.
_OWN = 0.03
#: The prior deviation of the log of an amplitude. Each is only a guess, which the evidence then corrects.
AMPLITUDE_UNCERTAINTY = 2.5


def has_wavelengths(approximate: Array | None) -> bool:
    """Return whether an order has enough approximate wavelengths to start from."""
    return approximate is not None and int(np.isfinite(approximate).sum()) > 4 * _DEGREE


class Surface:
    """The reference curves of some orders, and the terms of the correction. An order's *block* is its index.

    Parameters
    ----------
    approximate : dict of arrays
        Each order's wavelength at every pixel.
    slices : dict of int
        The orders to take, and the slice of each.
    grating : bool
        Whether the values are true wavelengths. Otherwise each order's need only be smooth and positive.
    fitted : bool
        Whether they come from the lines that are to be fitted. Only cubics are then taken from them, and
        those terms are free again, so that no line counts twice.
    """

    def __init__(
        self,
        approximate: Mapping[int, Array],
        slices: Mapping[int, int],
        *,
        grating: bool = True,
        fitted: bool = False,
    ) -> None:
        self.labels, self._fitted = list(slices), fitted
        self.n_pixels = approximate[self.labels[0]].size
        self.gaps = Gaps.shown_by(approximate[k] for k in self.labels)
        basis = legendre.legvander(self.along(np.arange(float(self.n_pixels))), _DEGREE)
        degree = _FITTED_DEGREE if fitted else _DEGREE
        self._own = np.array([_smoothed(basis, approximate[k], degree) for k in self.labels])
        self._smooth = self._own.copy()
        self._family, self._across = np.zeros(len(slices), int), np.zeros(len(slices))
        labels, groups = np.array(self.labels), np.array(list(slices.values()))
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            if not grating:
                self._family[rows], self._across[rows] = group, np.linspace(-1, 1, rows.size)
                continue
            number = _order_numbers(self._own[rows, 0], labels[rows])
            # Rows of one order that were not declared as slices are slices all the same.
            turn = np.array([np.count_nonzero(number[:k] == m) for k, m in enumerate(number)])
            for each in range(turn.max() + 1):
                self._relate(rows[turn == each], number[turn == each])
        self._slope = legendre.legder(self._smooth, scl=2 / self.gaps.length(self.n_pixels), axis=1)

    def _relate(self, rows: Integers, number: Array) -> None:
        self._family[rows] = self._family.max() + 1
        if rows.size > 1:
            self._across[rows] = 2 * (1 / number - 1 / number.max()) / np.ptp(1 / number) - 1
            degree, own = min(3, rows.size // 2), self._own[rows] * number[:, None]
            design = legendre.legvander(self._across[rows], degree)
            kept = _consistent(design, own[:, 0])
            smooth = design @ np.linalg.lstsq(design[kept], own[kept])[0]
            apart = np.abs(smooth - own).sum(axis=1) / np.abs(own[:, 1]) * self.n_pixels / 2
            if apart.max() < _UNRELATED:
                self._smooth[rows] = smooth / number[:, None]
            elif self._fitted:
                self._family[rows], self._across[rows] = self._family.max() + np.arange(rows.size), 0

    def grid(self, points: int) -> tuple[Integers, Array]:
        """Return the blocks and the pixels of so many places along every order, from end to end."""
        pixel = np.linspace(0, self.n_pixels - 1, points)
        return np.repeat(np.arange(len(self.labels)), points), np.tile(pixel, len(self.labels))

    def along(self, pixel: Array) -> Array:
        """Return the place along an order, from -1 to 1."""
        return self.gaps.along(pixel, self.n_pixels)

    def _curve(self, coefficients: Array, block: Integers, pixel: Array) -> Array:
        return legendre.legval(self.along(pixel), coefficients[block].T, tensor=False)

    def reference(self, block: Integers, pixel: Array, *, related: bool = False) -> Array:
        """Return the smoothed approximate wavelengths, or with ``related`` the grating's surface."""
        return self._curve(self._smooth if related else self._own, block, pixel)

    def scale(self, block: Integers, pixel: Array) -> Array:
        """Return the signed change of the log of the wavelength per pixel."""
        return self._curve(self._slope, block, pixel) / self._curve(self._smooth, block, pixel)

    def correction(self, block: Integers, pixel: Array, wavelength: Array) -> Array:
        """Return the correction that puts these wavelengths on these pixels."""
        return np.log(wavelength / self.reference(block, pixel)) / self.scale(block, pixel)

    def wavelength(self, block: Integers, pixel: Array, correction: Array) -> Array:
        """Invert `correction`."""
        return self.reference(block, pixel) * np.exp(self.scale(block, pixel) * correction)

    def terms(self, block: Integers, pixel: Array) -> list[Terms]:
        """Return the smooth terms of the correction."""
        along = legendre.legvander(self.along(pixel), _ALONG)
        across = legendre.legvander(self._across[block], _ACROSS)
        towards = self.correction(block, pixel, self.reference(block, pixel, related=True))
        terms = []
        for family in np.unique(self._family):
            member = (self._family[block] == family)[:, None]
            i, j = np.mgrid[: _ALONG + 1, : min(np.sum(self._family == family), _ACROSS + 1)].reshape(2, -1)
            i, j = i[i + j <= _TOTAL], j[i + j <= _TOTAL]
            free = (i + j <= 1) | (self._fitted & (i <= _FITTED_DEGREE) & (j <= min(3, (j.max() + 1) // 2)))
            bent = ~free
            levers: dict[str, Array | float] = {
                "shared": AMPLITUDE_UNCERTAINTY * bent,
                # The approximate solution's own errors are of low degree.
                "shared cubic": AMPLITUDE_UNCERTAINTY / 2 * bent * (i + j <= 3),
                "shared along": _DECAY_UNCERTAINTY * i * bent,
                "shared across": _DECAY_UNCERTAINTY * j * bent,
            }
            spread = np.where(free, _PLANE, np.exp(_DECAY * (i + j)))
            if self._fitted:
                spread *= _FROM_CUBICS * np.where(free, np.exp(_DECAY * i), 1)
            terms.append(Terms(f"shared {family}", along[:, i] * across[:, j] * member, spread, levers))
            terms.append(Terms(f"grating {family}", towards[:, None] * member, 1.0))
        degree = np.arange(_DEGREE + 1)
        levers = {
            "own": AMPLITUDE_UNCERTAINTY,
            "own offset": 1.0 * (degree == 0),
            "own along": _DECAY_UNCERTAINTY * degree,
        }
        return [*terms, Terms("own", along[:, degree], _OWN * np.exp(_DECAY * degree), levers, own=True)]


def _consistent(design: Array, values: Array) -> Booleans:
    """Return which orders agree with a fit to the others. Among so few, one could hide by bending it."""
    kept = np.ones(values.size, dtype=bool)
    while (freedom := kept.sum() - design.shape[1] - 1) > 2:
        basis = np.linalg.qr(design[kept])[0]
        residual = values[kept] - basis @ (values[kept] @ basis)
        gain = residual**2 / np.maximum(1 - np.sum(basis**2, axis=1), 1e-9)
        if gain.max() <= CLIP**2 * (residual @ residual - gain.max()) / freedom:
            break
        kept[np.flatnonzero(kept)[np.argmax(gain)]] = False
    return kept


def _smoothed(basis: Array, wavelength: Array, highest: int) -> Array:
    """Return the Legendre coefficients of the closest curve that does not turn where nothing is known."""
    known = np.flatnonzero(np.isfinite(wavelength))
    known = known[:: known.size // 256 + 1]
    for terms in range(1 + (highest if np.ptp(basis[known, 1]) > 1.7 else 3), 1, -1):
        coefficients = np.zeros(_DEGREE + 1)
        coefficients[:terms] = np.linalg.lstsq(basis[known, :terms], wavelength[known])[0]
        if np.all(np.diff(basis[::8] @ coefficients) / np.diff(basis[::8, 1]) / coefficients[1] > 0.1):
            break
    return coefficients


def _order_numbers(middle: Array, labels: Integers) -> Array:
    """Return the grating's order for each row, from its mean wavelength. The labels serve if they agree.

    A number that is off by a little does no harm, since order times wavelength is then still smooth.
    """
    if np.all(labels > 0) and np.ptp(np.log(labels * middle)) < 0.1 * np.ptp(np.log(middle)):
        return labels.astype(float)
    rising = np.argsort(-middle)
    gaps = np.diff(1 / middle[rising])
    distinct = gaps[gaps > 1e-3 / middle.mean()]
    if not distinct.size:
        return np.ones(middle.size)
    steps = np.rint(gaps / np.median(distinct[distinct < 1.5 * distinct.min()]))
    count = np.r_[0, np.cumsum(steps)][np.argsort(rising)]
    slope, start = np.polyfit(count, 1 / middle, 1)
    return count + max(np.rint(start / slope), 1)
