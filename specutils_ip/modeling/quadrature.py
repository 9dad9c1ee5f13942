"""The convolution of a model with a profile, on bare numbers.

The nodes lie on a lattice that is fixed in space, so a result does not depend on which other points
were asked for. The profile's values between the nodes and the points then stay the same throughout
a fit, and are computed once.
"""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from ..core.arrays import Array
from .formula import Formula
from .kernel import Kernel
from .panels import NODES, Panels, Sampled

_CHUNK = 4096
#: Beyond this many refined panels, as a table's kinks need, weights for them all would cost too much.
_MOST_WEIGHTED = 1000


class _Layout:
    """The matrices for one set of points."""

    def __init__(self, kernel: Kernel, points: bytes) -> None:
        self.kernel, self.points = kernel, np.frombuffer(points)
        self.panels = kernel.lattice(self.points)
        self.matrix = kernel.matrix(self.points, self.panels)
        self.total = self.matrix @ np.ones(self.panels.nodes.size)
        self._latest: tuple[bytes, csr_array] | None = None

    def refined_matrix(self, panels: Panels) -> csr_array:
        latest = self._latest
        if latest is None or latest[0] != panels.left.tobytes():
            latest = self._latest = panels.left.tobytes(), self.kernel.matrix(self.points, panels)
        return latest[1]


# A blend may have many kernels, each with a window; the matrices of whole orders are too large to hoard.
_window_layout = lru_cache(maxsize=32)(_Layout)
_order_layout = lru_cache(maxsize=4)(_Layout)


def convolve(
    kernel: Kernel, points: Array, formula: Formula, parameters: Array, derivatives: bool = False
) -> Array:
    """Return the average of a model around each point, weighted by the profile.

    The points are flat, finite, and in any order. With ``derivatives``, the model's derivatives are averaged
    instead, and each parameter has a column.
    """
    if points.size > _CHUNK:
        chunks = np.split(points, range(_CHUNK, points.size, _CHUNK))
        return np.concatenate([convolve(kernel, chunk, formula, parameters, derivatives) for chunk in chunks])

    layout = (_window_layout if points.size <= 256 else _order_layout)(kernel, points.tobytes())
    model = Sampled(formula, parameters, layout.panels)
    values = model.slopes(np.eye(parameters.size)) if derivatives else model.values
    # Dividing by the sum of the weights keeps a constant exactly constant.
    if not 0 < model.fine.left.size <= _MOST_WEIGHTED:
        return ((layout.matrix @ model.coarsened(values)).T / layout.total).T

    kept = np.repeat(~model.replaced, NODES.size)
    (coarse, fine), matrix = np.split(values, [kept.size]), layout.refined_matrix(model.fine)
    total = layout.matrix @ kept.astype(float) + matrix @ np.ones(len(fine))
    return ((layout.matrix @ (coarse.T * kept).T + matrix @ fine).T / total).T
