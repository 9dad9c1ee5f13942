"""The conventional baseline: a Gaussian for each line, with the published background and weights."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..lines.cells import Cells
from ..lines.isolated import gaussian_shape
from ..lines.records import CombOrder, Flag
from ..profile_grid import ProfileGrid
from ..runner import Runner
from ..settings import Settings
from .interface import OrderFit
from .per_line import fit_gaussians, learn_order, measure
from .segments import Segments

__all__ = ["learn", "measure"]


def learn(
    orders: Mapping[int, Sequence[CombOrder]], settings: Settings, runner: Runner
) -> dict[int, OrderFit]:
    """Fit each line with a Gaussian. The profiles are Gaussians of each segment's median width."""
    return runner.map(lambda each: learn_order(_profiles, each, settings), orders, "Gaussian fits")


def _profiles(cells: Sequence[Cells], settings: Settings) -> ProfileGrid:
    fits = [fit_gaussians(each, settings) for each in cells]
    usable = np.concatenate([fit.flag == Flag.OK for fit in fits])
    segments = Segments.divide(cells, fits, usable, settings)
    value, _ = gaussian_shape(segments.fwhm)(segments.offset)
    value /= np.reshape(np.trapezoid(value, segments.offset), (-1, 1))
    return ProfileGrid(segments.offset, segments.pixel, value, properties=segments.limits)
