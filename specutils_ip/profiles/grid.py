"""The profiles along one order, and their evaluation for many lines at once."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import map_coordinates, spline_filter1d

from ..core.arrays import Array, cubic_weights
from .profile import Profile

__all__ = ["ProfileGrid"]


@dataclass(frozen=True, eq=False)
class ProfileGrid:
    """Unit-area profiles tabulated at nodes along an order, and mixed linearly between them.

    Beyond the outer nodes the nearest profile holds. Mixing keeps the area and the Anderson-King
    centre exactly, and the half-maximum centre to second order in the difference between two nodes.

    Attributes
    ----------
    offset : array, shape (samples,)
        Evenly spaced, ascending offsets from the centre.
    pixel : array, shape (nodes,)
        The ascending positions of the nodes.
    value : array, shape (nodes, samples)
        The profiles.
    error : array, shape (nodes, samples), optional
        Their standard deviations.
    pedestal_width : array, shape (terms,)
        The standard deviations, in pixels, of the Gaussians that make up the light that follows each
        line's brightness but is not counted as profile.
    pedestal : array, shape (nodes, terms), optional
        The areas of those Gaussians, relative to the profile's.
    properties : dict of arrays, each of shape (nodes,)
        Whatever else the method measured at each node, such as hyperparameters.
    fringes : array
        The frequencies, in cycles per mode, of the fringes in the comb's background.
    shoulder : array, shape (nodes, samples), optional
        The part of that light which those Gaussians leave over, tabulated as ``value`` is.
    departures : dict of arrays, each of shape (nodes, samples)
        For any other kind of source whose lines do not quite have the profile, the difference.
    """

    offset: Array
    pixel: Array
    value: Array
    error: Array | None = None
    pedestal_width: Array = field(default_factory=lambda: np.zeros(0))
    pedestal: Array | None = None
    properties: dict[str, Array] = field(default_factory=dict)
    fringes: Array = field(default_factory=lambda: np.zeros(0))
    shoulder: Array | None = None
    departures: dict[str, Array] = field(default_factory=dict)
    #: Whether the offsets are pixels, so that a profile from `at` is refused on a spectral axis.
    in_pixels: ClassVar[bool] = True

    def mix(self, table: Array, pixel: ArrayLike) -> Array:
        """Interpolate a table that has one row per node."""
        place = np.interp(np.asarray(pixel, dtype=float), self.pixel, np.arange(self.pixel.size))
        left = np.floor(place).astype(int)
        right = np.minimum(left + 1, self.pixel.size - 1)
        share = (place - left).reshape(np.shape(place) + (1,) * (table.ndim - 1))
        return (1 - share) * table[left] + share * table[right]

    def at(self, pixel: float) -> Profile:
        """Return the profile of a line centred on ``pixel``."""
        error = None if self.error is None else self.mix(self.error, pixel)
        return Profile(self.offset, self.mix(self.value, pixel), error, self.in_pixels)

    def for_lines(self, pixel: ArrayLike) -> "SplineRows":
        """Return the profiles of many lines, ready for repeated evaluation."""
        return replace(self._splines, coefficients=self.mix(self._splines.coefficients, pixel))

    @cached_property
    def _splines(self) -> "SplineRows":
        return SplineRows.through(self.offset, self.value)

    def share_beyond(self, pixel: Array, boundary: Array) -> Array:
        """Return how much of what fixes each line's centre lies beyond a boundary, from 0 to 1."""
        nodes = np.interp(pixel, self.pixel, np.arange(self.pixel.size))
        samples = np.interp(boundary - pixel, self.offset, np.arange(self.offset.size))
        return 1 - map_coordinates(self._information_before, [nodes, samples], order=1, mode="nearest")

    @cached_property
    def _information_before(self) -> Array:
        # A tenth of the peak stands for the noise that does not come from the line itself.
        floor = 0.1 * self.value.max(axis=1, keepdims=True)
        information = np.diff(self.value) ** 2 / (np.abs(self.value[:, 1:] + self.value[:, :-1]) / 2 + floor)
        before = np.zeros(self.value.shape)
        np.cumsum(information, axis=1, out=before[:, 1:])
        return before / before[:, -1:]


class VelocityGrid(ProfileGrid):
    """Profiles whose offsets are in km/s."""

    in_pixels = False

    @classmethod
    def of(cls, grid: ProfileGrid) -> "VelocityGrid":
        """Return the same tables, with their offsets taken to be velocities."""
        return cls(**{each.name: getattr(grid, each.name) for each in fields(grid)})


@dataclass(frozen=True, eq=False)
class SplineRows:
    """One uniform cubic B-spline per line, each zero outside the range of the knots."""

    start: float
    step: float
    #: Shape (lines, knots + 2). Coefficient ``k`` is centred on ``start + (k - 1) * step``.
    coefficients: Array

    @classmethod
    def through(cls, offset: Array, values: Array) -> "SplineRows":
        """Return the splines through each row of ``values``, sampled at evenly spaced offsets."""
        coefficients = np.pad(
            spline_filter1d(values, axis=1, mode="mirror"), ((0, 0), (1, 1)), mode="reflect"
        )
        return cls(offset[0], (offset[-1] - offset[0]) / (offset.size - 1), coefficients)

    def __call__(self, offset: Array, line: ArrayLike | None = None) -> tuple[Array, Array]:
        """Return the values and the slopes.

        ``line`` says which spline each offset belongs to, and broadcasts against ``offset``. By
        default the first axis of ``offset`` runs over the lines.
        """
        value, slope = self.derivatives(offset, line, 2)
        return value, slope

    def at(self, offset: Array) -> Array:
        """Return the value of every spline at the same offsets, with the shape (lines, offsets)."""
        place, last = (offset - self.start) / self.step, self.coefficients.shape[1] - 3
        first = np.clip(place, 0, last - 1).astype(np.intp)
        weights = cubic_weights(place - first) * ((place >= 0) & (place <= last))
        return np.einsum("ko,kol->lo", weights, self.coefficients.T[first + np.arange(4)[:, None]])

    def derivatives(self, offset: Array, line: ArrayLike | None, count: int) -> Array:
        """Return the first ``count`` of the values, the slopes and the curvatures, along a new first axis."""
        n_lines, n_coefficients = self.coefficients.shape
        if line is None:
            line = np.arange(n_lines).reshape((-1,) + (1,) * (offset.ndim - 1))
        offset, row = np.broadcast_arrays(offset, np.asarray(line) * n_coefficients)
        place = (offset - self.start) / self.step
        # In padded windows most offsets are out of range, so only the others are worked on.
        inside = np.flatnonzero((place >= 0) & (place <= n_coefficients - 3))
        place = place.take(inside)
        interval = np.minimum(place.astype(np.intp), n_coefficients - 4)
        t, first, flat = place - interval, interval + row.take(inside), self.coefficients.ravel()
        c0, c1, c2, c3 = (flat[k:].take(first) for k in range(4))
        linear = 0.5 * (c2 - c0)
        square = linear + c0 - c1
        cubic = t * ((c3 - c0) * (1 / 6) + 0.5 * (c1 - c2))
        found = np.zeros((count, offset.size))
        found[0][inside] = c1 + square * (1 / 3) + t * (linear + t * (square + cubic))
        if count > 1:
            half_bend = square + 3 * cubic
            found[1][inside] = (linear + t * (square + half_bend)) * (1 / self.step)
            if count > 2:
                found[2][inside] = half_bend * (2 / self.step**2)
        return found.reshape(count, *offset.shape)
