"""The stretches of an order that share one profile, and the offsets at which profiles are tabulated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, Booleans
from ...core.errors import OrderSkipped
from ...gp.regression import SAMPLES_PER_FWHM
from ...settings import Settings
from .cells import Cells
from .isolated import CellFit

#: Fewer lines than this sample too few pixel phases for a profile of their own.
MIN_LINES = 6
# Every line inherits the error in its profile's Anderson-King centre, which with the published 18 or so
# lines is up to twice a line's own photon noise. So segments are as long as they can be while they still
# follow a profile that changes on the scale of the detector, and are never shorter than that.
_SEGMENTS_PER_ROW = 5
_LINES_PER_SEGMENT = 18
# The published 8 pixels over the width of a HARPS line, and the most that sparse lines extend that to.
_SUPPORT_IN_FWHM = (8 / 3.5, 4.0)


@dataclass(frozen=True, eq=False)
class Segments:
    """The segments of one order. Arrays run over them unless noted.

    Attributes
    ----------
    start, stop : array
        Their limits, in pixels.
    pixel : array
        The mean position of the usable lines, with bright ones counting more, as they do in a stack.
    pixel_size, fwhm : array
        The medians over those lines, in the cells' unit.
    offset : array, shape (samples,)
        Where to tabulate the profiles, in the cells' unit.
    """

    start: Array
    stop: Array
    pixel: Array
    pixel_size: Array
    fwhm: Array
    offset: Array

    @classmethod
    def divide(
        cls, cells: Sequence[Cells], fits: Sequence[CellFit], usable: Booleans, settings: Settings
    ) -> "Segments":
        """Lay out segments. ``usable`` runs over the lines of all the exposures in turn."""
        if usable.sum() < MIN_LINES:
            raise OrderSkipped(f"only {usable.sum()} lines could be fitted, and a profile needs {MIN_LINES}")
        place = np.concatenate([each.order.centre for each in cells])
        spacing = np.concatenate([each.order.spacing for each in cells])
        fwhm = np.concatenate([fit.fwhm for fit in fits])
        error = np.concatenate([fit.photon_err for fit in fits])
        size = np.concatenate([each.pixel_size for each in cells])
        edge = _edges(
            place[usable], float(np.median(spacing)), cells[0].order.flux.size, settings.segment_length
        )
        # Exposures of one comb repeat the same pixel phases, so more of them do not make up for few lines.
        edge = _merge_sparse(edge, place[usable], MIN_LINES * len(cells))
        members = usable & (place >= edge[:-1, None]) & (place < edge[1:, None])

        width = float(np.median(fwhm[usable]))
        reach = np.clip(np.max(spacing * size) / 2, *(width * np.array(_SUPPORT_IN_FWHM)))
        if settings.support is not None:
            reach = settings.support * np.median(size)
            if reach < width:
                raise OrderSkipped(f"a support of {settings.support:g} pixels is less than the lines' FWHM")
        return cls(
            start=edge[:-1],
            stop=edge[1:],
            pixel=np.array([np.average(place[lines], weights=error[lines] ** -2) for lines in members]),
            pixel_size=np.array([np.median(size[lines]) for lines in members]),
            fwhm=np.array([np.median(fwhm[lines]) for lines in members]),
            offset=np.linspace(-reach, reach, 2 * int(SAMPLES_PER_FWHM * reach / width) + 1),
        )

    def keep(self, kept: Booleans) -> "Segments":
        """Return some of the segments."""
        columns = (self.start, self.stop, self.pixel, self.pixel_size, self.fwhm)
        start, stop, pixel, pixel_size, fwhm = (column[kept] for column in columns)
        return Segments(start, stop, pixel, pixel_size, fwhm, self.offset)

    @property
    def limits(self) -> dict[str, Array]:
        """The ``start`` and ``stop`` of each segment, for a grid's ``properties``."""
        return {"start": self.start, "stop": self.stop}


def _edges(place: Array, spacing: float, n_pixels: int, length: int | None) -> Array:
    if length is not None:
        # Counted from the detector's edge, so that segments can be made to end at its seams.
        return length * np.arange((place.min() + 0.5) // length, (place.max() + 0.5) // length + 2) - 0.5
    start, stop = place.min() - spacing / 2, place.max() + spacing / 2
    wanted = max(n_pixels / _SEGMENTS_PER_ROW, _LINES_PER_SEGMENT * spacing)
    return np.linspace(start, stop, 1 + max(1, round((stop - start) / wanted)))


def _merge_sparse(edge: Array, place: Array, fewest: int) -> Array:
    """Join the sparsest segment to its sparser neighbour, until each has enough lines."""
    while edge.size > 2:
        count = np.histogram(place, edge)[0]
        sparsest = int(count.argmin())
        if count[sparsest] >= fewest:
            break
        before, _, after = np.pad(count, 1, constant_values=place.size + 1)[sparsest : sparsest + 3]
        edge = np.delete(edge, sparsest if before <= after else sparsest + 1)
    return edge
