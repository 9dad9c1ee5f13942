"""An order's pixels in blocks, and the lines that shine into each block.

The numbers in brackets here and in the rest of this package are those of the equations on the manual's
page about the joint method.
"""

import numpy as np
from scipy.ndimage import median_filter

from ...core.arrays import Array, Booleans, Integers
from ...core.cells import cut_cells, paste_cells
from ...sources.records import SourceOrder

#: The length of a block, in FWHM, where no periodic lines set it. A background with closer knots could
#: pass for a line.
_BLOCK_IN_FWHM = 4.0


class Blocks:
    """Runs of pixels, padded to a common length with pixels of infinite variance.

    The background is a quadratic B-spline with one coefficient for each block, and one more at each end.

    Attributes
    ----------
    edges : array, shape (blocks + 1,)
    pixel, inside, flux, variance, blaze : array, shape (blocks, pixels)
    background_basis : array, shape (blocks, 3, pixels)
    knot, level : array, shape (blocks + 2,)
        The place of each coefficient, and the typical flux of a pixel there, which scales the priors.
    """

    def __init__(self, order: SourceOrder) -> None:
        self.n_pixels, self.edges = order.flux.size, _edges(order)
        self.pixel, self.inside = cut_cells(self.edges[:-1], self.edges[1:], self.n_pixels)
        self.flux = order.flux[self.pixel]
        self.variance = np.where(self.inside, order.variance[self.pixel], np.inf)
        self.blaze = np.ones(self.pixel.shape) if order.blaze is None else order.blaze[self.pixel]
        self.middle = (self.edges[1:] + self.edges[:-1]) / 2
        self.knot = np.pad(self.middle, 1, mode="reflect", reflect_type="odd")

        t = (self.pixel - self.edges[:-1, None]) / np.diff(self.edges)[:, None]
        self.background_basis = np.stack([(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2], axis=1)
        mean_flux = np.sum(np.abs(self.flux) * self.inside, axis=1) / np.maximum(self.inside.sum(axis=1), 1)
        noise = order.noise_scale * np.sqrt(self.variance.min(axis=1))
        level = median_filter(mean_flux, 9, mode="mirror") + np.median(noise[np.isfinite(noise)])
        self.level = np.pad(level, 1, mode="edge")

    def __len__(self) -> int:
        return self.middle.size

    def row(self, values: Array) -> Array:
        """Return the blocks' values as one row, with NaN outside them."""
        return paste_cells(values, self.pixel, self.inside, self.n_pixels)


def _edges(order: SourceOrder) -> Array:
    if order.source_model.periodic:
        return order.edges
    first, last = np.flatnonzero(np.isfinite(order.variance))[[0, -1]]
    length = max(min(round(_BLOCK_IN_FWHM * order.fwhm), (last - first) // 3), 1)
    # Centred on the good pixels, so that the result does not depend on which way the row runs.
    count = (last - first) // length + 1
    return (first + last) / 2 + length * (np.arange(count + 1) - count / 2)


class Reach:
    """Which lines shine into each block.

    Periodic lines go on beyond the outermost, so arrays over lines are *extended* by a few more at each
    end. ``own`` picks the order's own lines out of them.

    Parameters
    ----------
    blocks : Blocks
    order : SourceOrder
    core, wings : float
        How far, in pixels, a line's tabulated shape and its pedestal reach.

    Attributes
    ----------
    near, wide : array of int, shape (blocks, lines)
        The lines whose tabulated shapes reach each block, and those whose pedestals do. The rows are padded.
    is_near, is_wide : array of bool
        Which entries are not padding.
    """

    def __init__(self, blocks: Blocks, order: SourceOrder, core: float, wings: float) -> None:
        self.blocks, self.beyond, self.margin = blocks, 0, 0
        if order.source_model.periodic:
            closest = float(np.diff(order.centre)[1:-1].min())
            self.margin = max(int(np.ceil(wings / closest - 0.5) - np.ceil(core / closest - 0.5)), 0)
            self.beyond = int(np.ceil(core / closest)) + self.margin
        self.own = slice(self.beyond, self.beyond + order.centre.size)
        self.centre = self.extend(order.centre)
        first = np.searchsorted(self.centre, blocks.pixel[:, 0] - core)
        count = np.searchsorted(self.centre, blocks.pixel[:, -1] + core) - first
        self.near, self.is_near = self._window(first, count)
        self.wide, self.is_wide = self._window(first - self.margin, count + 2 * self.margin)

    def _window(self, first: Integers, count: Integers) -> tuple[Integers, Booleans]:
        place = np.arange(count.max())
        line = first[:, None] + place
        real = (place < count[:, None]) & (line >= 0) & (line < self.centre.size)
        return np.clip(line, 0, self.centre.size - 1), real

    def extend(self, centre: Array) -> Array:
        """Continue the lines' positions to the extended lines."""
        return np.pad(centre, self.beyond, mode="reflect", reflect_type="odd")

    def offsets(self, centre: Array) -> Array:
        """Return the pixels' offsets from the near lines, shaped (blocks, lines, pixels).

        Padding lies so far away that it has no light.
        """
        near = np.where(self.is_near, centre[self.near], -1e5)
        return np.subtract(self.blocks.pixel[:, None, :], near[:, :, None])

    def gaussians(self, widths: Array) -> Array:
        """Return unit-area Gaussians around the wide lines, shaped (widths, blocks, lines, pixels)."""
        wide = np.where(self.is_wide, self.centre[self.wide], -1e5)
        square = (self.blocks.pixel[:, None, :] - wide[:, :, None]).astype(np.float32) ** 2
        width = widths.astype(np.float32)[:, None, None, None]
        return np.exp(np.maximum(square * (-0.5 / width**2), -40)) / (width * np.float32(np.sqrt(2 * np.pi)))

    def pedestals(self, gaussians: Array, areas: Array) -> Array:
        """Return each wide line's pedestal, given the areas of every extended line's Gaussians."""
        return np.einsum("tbnp,bnt->bnp", gaussians, areas.astype(np.float32)[self.wide])

    def with_pedestals(self, core: Array, pedestals: Array) -> Array:
        """Add the tabulated shapes of the near lines to the pedestals of the wide ones."""
        shapes = pedestals.astype(np.float64)
        shapes[:, self.margin : self.margin + core.shape[1]] += core
        return shapes


def combine(shapes: Array, values: Array) -> Array:
    """Sum shapes of the form (blocks, lines, pixels), each times its entry in (blocks, lines)."""
    return (values[:, None, :] @ shapes)[..., 0, :]
