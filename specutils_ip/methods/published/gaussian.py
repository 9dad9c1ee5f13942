"""The conventional baseline: a Gaussian for each line, with the published background and weights."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...core.runner import Runner
from ...dispersion.piecewise import piecewise_solution as solve
from ...profiles.grid import ProfileGrid
from ...settings import Settings
from ...sources.records import Flag, SourceOrder
from ..interface import OrderFit
from .cells import Cells
from .isolated import gaussian_shape
from .per_line import fit_gaussians, learn_order, measure
from .segments import Segments

__all__ = ["learn", "measure", "revisit", "solve"]

revisit = None


def learn(
    orders: Mapping[int, Sequence[SourceOrder]], settings: Settings, runner: Runner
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
