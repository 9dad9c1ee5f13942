"""The conventional baseline: a Gaussian for each line, with the published background and weights."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Array
from ..lines.cells import Cells
from ..lines.isolated import gaussian_shape
from ..lines.records import CombOrder, Flag
from ..profile_grid import ProfileGrid
from ..runner import Runner
from ..settings import Settings
from .interface import OrderFit
from .per_line import fit_gaussians, learn_order, learn_velocity, measure
from .segments import Segments

__all__ = ["in_velocity", "learn", "measure"]


def learn(
    orders: Mapping[int, Sequence[CombOrder]], settings: Settings, runner: Runner
) -> dict[int, OrderFit]:
    """Fit each line with a Gaussian. The profiles are Gaussians of each segment's median width."""
    return runner.map(lambda each: learn_order(_profiles, each, settings), orders, "Gaussian fits")


def in_velocity(
    orders: Sequence[CombOrder], fit: OrderFit, wavelength: Sequence[Array], settings: Settings
) -> tuple[ProfileGrid, list[Array], list[Array]]:
    """Fit Gaussians in the calibrated spectrum. The arguments and results are those of the stack method's."""
    return learn_velocity(_profiles, orders, fit, wavelength, settings)


def _profiles(cells: Sequence[Cells], settings: Settings) -> ProfileGrid:
    fits = [fit_gaussians(each, settings) for each in cells]
    usable = np.concatenate([fit.flag == Flag.OK for fit in fits])
    segments = Segments.divide(cells, fits, usable, settings)
    value, _ = gaussian_shape(segments.fwhm)(segments.offset)
    value /= np.reshape(np.trapezoid(value, segments.offset), (-1, 1))
    return ProfileGrid(segments.offset, segments.pixel, value, properties=segments.limits)
