"""The convolution of a function with a profile, on bare numbers.

The nodes lie on a lattice that is fixed in space, so a result does not depend on which other points
were asked for. The profile's values between the nodes and the points then stay the same throughout
a fit, and are computed once.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from ..core.arrays import Array
from .kernel import Kernel
from .panels import NODES, Panels, coarsened, refine

_CHUNK = 4096
#: Beyond this many refined panels, as a table's kinks need, weights for them all would cost too much.
_MOST_WEIGHTED = 1000


class _Layout:
    """The matrices for one set of points."""

    def __init__(self, kernel: Kernel, points: bytes) -> None:
        self.kernel, self.points = kernel, np.frombuffer(points)
        self.panels = kernel.lattice(self.points)
        self.nodes = self.panels.nodes.ravel()
        self.matrix = kernel.matrix(self.points, self.panels)
        self.total = self.matrix @ np.ones(self.nodes.size)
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
    kernel: Kernel,
    points: Array,
    function: Callable[[Array], Array],
    landmarks: Callable[[Array], Array],
    integrand: Callable[[Array], Array] | None = None,
) -> Array:
    """Return the average of a function around each point, weighted by the profile.

    Parameters
    ----------
    kernel : `Kernel`
        The profile, or several that follow each other.
    points : array
        Flat, finite, and in any order.
    function : callable
        Of a flat array.
    landmarks : callable
        Given the ascending nodes, it returns places among them where the function may be narrow.
    integrand : callable, optional
        Something to average instead, on the nodes that suit ``function``. It returns a row for each node.
    """
    if points.size > _CHUNK:
        chunks = np.split(points, range(_CHUNK, points.size, _CHUNK))
        return np.concatenate([convolve(kernel, chunk, function, landmarks, integrand) for chunk in chunks])

    layout = (_window_layout if points.size <= 256 else _order_layout)(kernel, points.tobytes())
    values = function(layout.nodes)
    replaced, panels, fine = refine(
        function, layout.panels, values.reshape(-1, NODES.size), landmarks(layout.nodes)
    )
    if integrand is not None:
        values = integrand(layout.nodes)
    # Dividing by the sum of the weights keeps a constant exactly constant.
    if not replaced.any():
        return ((layout.matrix @ values).T / layout.total).T
    fine = fine.ravel() if integrand is None else integrand(panels.nodes.ravel())
    if panels.left.size > _MOST_WEIGHTED:
        return ((layout.matrix @ coarsened(layout.panels, values, replaced, panels, fine)).T / layout.total).T

    kept = np.repeat(~replaced, NODES.size)
    matrix = layout.refined_matrix(panels)
    total = layout.matrix @ kept.astype(float) + matrix @ np.ones(len(fine))
    return ((layout.matrix @ (values.T * kept).T + matrix @ fine).T / total).T
