"""The published wavelength solution: an independent polynomial between each pair of seams."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import legvander

from ..core.arrays import Array
from ..core.errors import OrderSkipped
from ..core.hierarchy import Hierarchy, Noise, Terms, fit_robustly
from ..profiles.grid import ProfileGrid
from ..settings import Settings
from .periodic import MIN_LINES
from .seams import Seams
from .shared import SharedFit
from .solution import Solution, error_nodes, table_nodes

_LINES_PER_COEFFICIENT = 3
_WEAK_PRIOR = 100.0  # pixels
#: The most that a polynomial may magnify the error of its lines, in a gap or at its ends.
_MAGNIFICATION = 5.0


def piecewise_solution(fit: SharedFit, block: int, settings: Settings) -> Solution:
    """Fit one order, lowering the degree where its lines are too few or too bunched.

    The shared fit gives only the seams, the exposures' drifts and the outliers.
    """
    lines, surface = fit.lines, fit.problem.surface
    rows = np.flatnonzero(fit.result.kept & (lines.block == block))
    if rows.size < MIN_LINES:
        raise OrderSkipped("too few lines could be measured")
    rows = rows[np.argsort(lines.pixel[rows])]
    pixel, target, noise = lines.pixel[rows], fit.problem.target[rows], fit.problem.noise
    for exposure in fit.problem.drifts:
        target = target + (lines.exposure[rows] == exposure) * fit.drift(exposure, block, pixel)
    # A mode that several exposures show fixes no more coefficients than one that is seen once.
    distinct = np.sort(pixel[np.unique(lines.wavelength[rows], return_index=True)[1]])
    chunks, single = _Chunks(distinct, fit.seams.pixel, settings.degree), np.zeros(rows.size, int)
    model = Hierarchy(
        [Terms("", chunks.design_for(pixel, fit.problem.profiles[block]), _WEAK_PRIOR)], single, 1
    )
    noise = Noise(noise.error[rows], noise.common[rows], noise.repeats[rows], noise.kind[rows])
    result = fit_robustly(model, target, noise, fit.result.excess[rows], 3)
    nodes, coarse = table_nodes(surface.n_pixels), chunks.design(error_nodes(surface.n_pixels))
    return Solution(
        table=surface.wavelength(np.array([block]), nodes, chunks.design(nodes) @ model.mean[0]),
        error=np.sqrt(model.variance(coarse, np.zeros(len(coarse), int))),
        coverage=(float(pixel[result.kept][0]), float(pixel[result.kept][-1])),
        steps=chunks.steps() @ model.mean[0],
        excess=float(np.median(result.excess)),
        freedom=float(model.mean.size),
    )


class _Chunks:
    """Legendre polynomials over each chunk's lines, held constant from one spacing beyond them."""

    def __init__(self, pixel: Array, seams: Sequence[float], degree: int) -> None:
        self.seams = np.asarray(seams, dtype=float)
        owner = np.searchsorted(self.seams, pixel, side="right")
        self.lit = np.unique(owner)
        spacing = float(np.median(np.diff(pixel)))
        self.ranges, self.degrees = [], []
        for chunk in self.lit:
            own = pixel[owner == chunk]
            low, high = own[0] - spacing, own[-1] + spacing
            self.ranges.append((low, high))
            self.degrees.append(_safe_degree((2 * own - low - high) / (high - low), degree))

    def design(self, pixel: Array) -> Array:
        # A chunk without lines carries on from the nearest one that has some.
        chunk = np.searchsorted(self.seams, pixel, side="right")
        owner = np.argmin(np.abs(chunk[:, None] - self.lit), axis=1)
        design = np.zeros((pixel.size, sum(self.degrees) + len(self.degrees)))
        first = 0
        for k, ((low, high), degree) in enumerate(zip(self.ranges, self.degrees, strict=True)):
            scaled = np.clip((2 * pixel[owner == k] - low - high) / (high - low), -1, 1)
            design[owner == k, first : first + degree + 1] = legvander(scaled, degree)
            first += degree + 1
        return design

    def steps(self) -> Array:
        return self.design(self.seams) - self.design(self.seams - 1e-6)

    def design_for(self, pixel: Array, profiles: ProfileGrid) -> Array:
        """A line across a seam takes part of its step, and would otherwise bend the end of its chunk."""
        sharp = Seams.sharp(self.seams.tolist())
        part = sharp.seen_by(pixel, profiles) - sharp.design(pixel)
        return self.design(pixel) + part @ self.steps()


def _safe_degree(scaled: Array, highest: int) -> int:
    for degree in range(min(highest, scaled.size // _LINES_PER_COEFFICIENT - 1), 0, -1):
        root = np.linalg.inv(np.linalg.qr(legvander(scaled, degree), mode="r"))
        if np.linalg.norm(legvander(np.linspace(-1, 1, 50), degree) @ root, axis=1).max() < _MAGNIFICATION:
            return degree
    return 0
