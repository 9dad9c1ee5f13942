"""An order's pixels grouped by nearest line, with the neighbouring lines that shine into each group."""

import numpy as np
from scipy.ndimage import median_filter

from ...core.arrays import Array, Integers
from ...core.cells import cut_cells, paste_cells
from ...sources.records import CombOrder


class Neighbourhoods:
    """One cell of pixels for each line, padded to a common length with pixels of infinite variance.

    Arrays over lines are *extended*: they have ``reach`` further lines at each end, which lie outside
    the cells but may shine into them.

    Parameters
    ----------
    order : CombOrder
    core, wings : float
        How far, in pixels, a line's profile and its pedestal reach.
    """

    def __init__(self, order: CombOrder, core: float, wings: float) -> None:
        closest = float(np.diff(order.centre)[1:-1].min())
        self.core_reach = int(np.ceil(core / closest - 0.5))
        self.reach = max(int(np.ceil(wings / closest - 0.5)), self.core_reach, 1)
        self.n_lines, self.n_pixels = order.centre.size, order.flux.size
        self.own = slice(self.reach, self.reach + self.n_lines)
        self.centre = self.extend(order.centre)

        edges = order.edges
        self.pixel, self.inside = cut_cells(edges, self.n_pixels)
        self.flux = order.flux[self.pixel]
        self.variance = np.where(self.inside, order.variance[self.pixel], np.inf)

        # The background is a quadratic B-spline with one coefficient for each line.
        t = (self.pixel - edges[:-1, None]) / np.diff(edges)[:, None]
        self.background_basis = np.stack([(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2], axis=1)
        mean_flux = np.sum(np.abs(self.flux) * self.inside, axis=1) / np.maximum(self.inside.sum(axis=1), 1)
        noise = np.sqrt(self.variance.min(axis=1))
        level = median_filter(mean_flux, 9, mode="mirror") + np.median(noise[np.isfinite(noise)])
        #: The typical flux of a pixel, and of a whole cell, around each line. They scale the priors.
        self.level = np.pad(level, self.reach, mode="edge")
        self.typical_flux = self.level * np.gradient(self.centre)

    def extend(self, centre: Array) -> Array:
        """Continue the lines' positions to the extended lines."""
        return np.pad(centre, self.reach, mode="reflect", reflect_type="odd")

    def neighbours(self, reach: int) -> Integers:
        """Return, for each cell, the extended indices of the lines within ``reach`` of it."""
        return np.arange(self.n_lines)[:, None] + self.reach + np.arange(-reach, reach + 1)

    def offsets(self, centre: Array, reach: int) -> Array:
        """Return the pixels' offsets from those lines, with the shape (cells, lines, pixels)."""
        return self.pixel[:, None, :] - centre[self.neighbours(reach)][:, :, None]

    def gaussians(self, widths: Array) -> Array:
        """Return unit-area Gaussians around the lines in reach, shaped (widths, cells, lines, pixels)."""
        square = self.offsets(self.centre, self.reach).astype(np.float32) ** 2
        width = widths.astype(np.float32)[:, None, None, None]
        return np.exp(np.maximum(square * (-0.5 / width**2), -40)) / (width * np.float32(np.sqrt(2 * np.pi)))

    def combine(self, shapes: Array, values: Array) -> Array:
        """Sum shapes of the form (cells, lines, pixels), each times its extended line's value."""
        return (values[self.neighbours(shapes.shape[-2] // 2)][:, None, :] @ shapes)[..., 0, :]

    def line_shapes(self, core: Array, pedestal: Array) -> Array:
        """Add the profiles of the nearest lines to the pedestals of all in reach."""
        shapes = pedestal.astype(np.float64)
        shapes[:, self.reach - self.core_reach : self.reach + self.core_reach + 1] += core
        return shapes

    def spread(self, values: Array) -> Array:
        """Return the cells' values as one row, with NaN outside them."""
        return paste_cells(values, self.pixel, self.inside, self.n_pixels)
