"""The seams that show in evenly spaced lines, whose wavelengths need not be known."""

from collections.abc import Sequence

import numpy as np

from ..core.robust import clipped_polynomial
from ..profiles.grid import ProfileGrid
from ..sources.records import LineFit, SourceOrder
from ..sources.surface import Surface
from .lines import Lines
from .seams import Seams
from .search import fit_solution
from .shared import Problem

#: The fewest good lines with which an order takes part.
MIN_LINES = 6
#: In line spacings. Finer displacements look like a source's fringes in the positions alone.
_FINEST = 10.0


class PeriodicLines:
    """One order's lines, with the centres of those that were measured well."""

    def __init__(self, order: SourceOrder, fit: LineFit, profiles: ProfileGrid) -> None:
        self.rough, self.centre = order.centre, np.where(fit.good, fit.centre, np.nan)
        self.error, self.profiles = fit.centre_err, profiles
        self.group, self.n_pixels = order.group, order.flux.size
        #: Stands in for the wavelengths: positive, and as smooth along the order as they are.
        self.count = np.arange(self.rough.size) + 100.0 * self.rough.size


def periodic_seams(orders: Sequence[PeriodicLines]) -> Seams:
    """Fit the lines' running number against pixel, in all orders together, and return its seams."""
    curves, parts = {}, []
    for block, each in enumerate(orders):
        good = np.isfinite(each.centre)
        curves[block] = clipped_polynomial(each.rough, each.count, 3)[0](np.arange(each.n_pixels))
        pixel, error, count = each.centre[good], each.error[good], each.count[good]
        parts.append(Lines(pixel, error, count, block, population=str(block), periodic=True))
    surface = Surface(curves, {block: each.group for block, each in enumerate(orders)}, grating=False)
    spacing = float(np.median(np.concatenate([np.diff(each.rough) for each in orders])))
    problem = Problem(surface, Lines.joined(parts), [each.profiles for each in orders])
    return fit_solution(problem, None, _FINEST * spacing).seams
