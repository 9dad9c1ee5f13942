"""An order cut at the midpoints between its lines, so that each line can be treated alone."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from ...core.arrays import SPEED_OF_LIGHT, Array, Booleans, Integers
from ...core.cells import cut_cells, paste_cells
from ...core.errors import OrderSkipped
from ...sources.records import SourceOrder

_LIGHT_KM_S = SPEED_OF_LIGHT / 1e3


@dataclass(frozen=True, eq=False)
class Cells:
    """The pixels nearest to each line, in arrays of shape (lines, pixels of the widest cell).

    Attributes
    ----------
    order : SourceOrder
        What was cut.
    background : array, shape (pixels,)
        What was subtracted.
    pixel : array of int
        Each entry's place in the order.
    inside : array of bool
        Which entries belong to the cell.
    x : array
        The distance from the line's first guess, in pixels or in km/s.
    signal, variance : array
        The flux above the background, and the frame's variance: infinite outside the cell too.
    background_variance : array
        The background's share in the variance of a stack's samples.
    pixel_size : array, shape (lines,)
        In the unit of ``x``, and positive.
    wavelength : array, shape (lines,), optional
        Where ``x`` is zero, if it is a velocity.
    """

    order: SourceOrder
    background: Array
    pixel: Integers
    inside: Booleans
    x: Array
    signal: Array
    variance: Array
    background_variance: Array
    pixel_size: Array
    wavelength: Array | None = None

    @classmethod
    def cut(cls, order: SourceOrder, background: Array, background_variance: Array) -> "Cells":
        """Cut an order, with ``x`` in pixels."""
        centre = order.centre
        pixel, inside = cut_cells(order.edges[:-1], order.edges[1:], order.flux.size)
        return cls(
            order=order,
            background=background,
            pixel=pixel,
            inside=inside,
            x=pixel - centre[:, None],
            signal=(order.flux - background)[pixel],
            variance=np.where(inside, order.variance[pixel], np.inf),
            background_variance=background_variance[pixel],
            pixel_size=np.ones(centre.size),
        )

    def in_velocity(self, wavelength: Array) -> "Cells":
        """Return the cells with ``x`` in km/s, positive to the red, given every pixel's wavelength."""
        known = np.isfinite(wavelength) & (wavelength > 0)
        if known.sum() < 2:
            raise OrderSkipped("it has no wavelengths to measure velocities with")
        pixel = np.arange(wavelength.size)
        wavelength = np.interp(pixel, pixel[known], wavelength[known])
        origin = np.interp(self.order.centre, pixel, wavelength)
        # The median keeps the step at a seam out of the pixel size.
        steps = median_filter(np.abs(np.gradient(wavelength[known], pixel[known])), 7, mode="nearest")
        return replace(
            self,
            x=_LIGHT_KM_S * (wavelength[self.pixel] / origin[:, None] - 1),
            variance=np.where(known[self.pixel], self.variance, np.inf),
            pixel_size=_LIGHT_KM_S * np.interp(self.order.centre, pixel[known], steps) / origin,
            wavelength=origin,
        )

    def to_wavelength(self, x: Array, error: Array) -> tuple[Array, Array]:
        """Convert one velocity for each line, and its error, to wavelengths."""
        if self.wavelength is None:
            raise ValueError("Only cells in velocity have wavelengths.")
        return self.wavelength * (1 + x / _LIGHT_KM_S), self.wavelength * error / _LIGHT_KM_S

    def paste(self, values: Array) -> Array:
        """Put values back along the order, with NaN beyond the outermost cells."""
        return paste_cells(values, self.pixel, self.inside, self.order.flux.size)
