"""The published wavelength solution: an independent polynomial between each pair of seams."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.polynomial.legendre import legvander

from ..core.arrays import Array
from ..core.runner import Runner
from ..settings import Settings
from .batch import Batch, LinearFit, first_weights, reweigh
from .positions import Positions
from .seams import Seams
from .solution import Solution, error_nodes, table_nodes

_LINES_PER_COEFFICIENT = 3
_WEAK_PRIOR = 1e3  # pixels
#: The most that a piece may magnify the error of its lines, in a gap or at its ends.
_MAGNIFICATION = 5.0


def piecewise_solutions(
    orders: Mapping[int, Positions], seams: Seams, n_pixels: int, settings: Settings, runner: Runner
) -> dict[int, Solution]:
    """Fit the solutions of all orders."""
    return runner.map(
        lambda lines: piecewise_solution(lines, seams.pixel, n_pixels, settings.degree),
        orders,
        "Wavelength solution",
    )


def piecewise_solution(lines: Positions, seams: Sequence[float], n_pixels: int, degree: int) -> Solution:
    """Fit one order, lowering the degree of pieces whose lines are too few or too bunched."""
    design, batch = _WEAK_PRIOR * _Pieces(lines.pixel, seams, degree).design_for(lines)[None], Batch([lines])
    weights = reweigh(
        batch, lambda w: LinearFit(design, w).held_out(batch.departure), first_weights(batch), batch.error
    )

    used, weight = lines.pixel[weights.kept[0]], weights.weight[0]
    pieces = _Pieces(used, seams, degree)
    weighted = pieces.design_for(lines) * weight[:, None]
    root = np.linalg.inv(np.linalg.qr(weighted, mode="r"))
    coefficients = root @ (root.T @ (weighted.T @ (lines.departure * weight)))
    nodes = table_nodes(n_pixels)
    return Solution(
        table=lines.coordinate(nodes, pieces.design(nodes) @ coefficients),
        error=np.linalg.norm(pieces.design(error_nodes(n_pixels)) @ root, axis=1),
        coverage=(float(used[0]), float(used[-1])),
        steps=pieces.steps() @ coefficients,
        excess=float(weights.excess[0]),
        freedom=float(coefficients.size),
    )


class _Pieces:
    """Legendre polynomials over each piece's lines, held constant from one spacing beyond them."""

    def __init__(self, pixel: Array, seams: Sequence[float], degree: int) -> None:
        self.seams = np.asarray(seams, dtype=float)
        owner = np.searchsorted(self.seams, pixel, side="right")
        self.lit = np.unique(owner)
        spacing = float(np.median(np.diff(pixel)))
        self.ranges, self.degrees = [], []
        for piece in self.lit:
            own = pixel[owner == piece]
            low, high = own[0] - spacing, own[-1] + spacing
            self.ranges.append((low, high))
            self.degrees.append(_safe_degree((2 * own - low - high) / (high - low), degree))

    def design(self, pixel: Array) -> Array:
        # A piece without lines carries on from the nearest one that has some.
        piece = np.searchsorted(self.seams, pixel, side="right")
        owner = np.argmin(np.abs(piece[:, None] - self.lit), axis=1)
        design = np.zeros((pixel.size, sum(self.degrees) + len(self.degrees)))
        first = 0
        for k, ((low, high), degree) in enumerate(zip(self.ranges, self.degrees, strict=True)):
            scaled = np.clip((2 * pixel[owner == k] - low - high) / (high - low), -1, 1)
            design[owner == k, first : first + degree + 1] = legvander(scaled, degree)
            first += degree + 1
        return design

    def steps(self) -> Array:
        return self.design(self.seams) - self.design(self.seams - 1e-6)

    def design_for(self, lines: Positions) -> Array:
        """A line across a seam takes part of its step, and would otherwise bend the end of its piece."""
        sharp = Seams.sharp(self.seams.tolist())
        part = sharp.seen_by(lines.pixel, lines.profiles) - sharp.design(lines.pixel)
        return self.design(lines.pixel) + part @ self.steps()


def _safe_degree(scaled: Array, highest: int) -> int:
    for degree in range(min(highest, scaled.size // _LINES_PER_COEFFICIENT - 1), 0, -1):
        root = np.linalg.inv(np.linalg.qr(legvander(scaled, degree), mode="r"))
        if np.linalg.norm(legvander(np.linspace(-1, 1, 50), degree) @ root, axis=1).max() < _MAGNIFICATION:
            return degree
    return 0
