"""The intrinsic spectrum of a lamp's line: a Gaussian."""

from functools import partial

import numpy as np

from ...core.arrays import Array
from ..records import Intrinsic, SourceModel, SourceOrder

_WIDTHS = 9
_REACH = 4.0  # standard deviations


def _intrinsic(order: SourceOrder) -> Intrinsic | None:
    """Mix each line from the two nearest of a few Gaussians, so that its variance is exact."""
    if order.width is None or not order.width.any():
        return None
    variance = np.linspace(0, order.width.max(), _WIDTHS) ** 2
    mix = np.array([np.interp(order.width**2, variance, unit) for unit in np.eye(_WIDTHS)]).T
    return Intrinsic(mix, np.zeros(_WIDTHS), _REACH * order.width.max(), partial(_transforms, variance))


def _transforms(variance: Array, frequency: Array, values: Array) -> Array:
    return np.exp(-2 * np.pi**2 * variance[:, None] * frequency**2)[None]


LAMP = SourceModel(
    "lamp", periodic=False, pedestal=False, directness=2, intrinsic=_intrinsic, hidden_lines=True
)
