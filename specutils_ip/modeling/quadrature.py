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
from ..profiles.profile import Profile
from .panels import NODES, WEIGHTS, Panels, partial_weights, refine

# Keeps nodes off zero and other round numbers, where a formula may have a removable singularity.
_PHASE = np.sqrt(0.1)
_CHUNK = 4096


class Kernel:
    """A profile, and the width of the panels that integrate it."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self.low, self.high = profile.grid[[0, -1]]
        area = float(profile.spline.integrate(self.low, self.high))
        # At this width the nodes notice any feature down to a hundredth of the profile's width.
        self.step = 0.3 * area / profile.value.max()
        for _ in range(3):
            points = self.step * np.linspace(0, 1, 7, endpoint=False)
            if np.abs(self.matrix(points, self.lattice(points)).sum(axis=1) / area - 1).max() < 1e-7:
                break
            self.step /= 2

    def lattice(self, points: Array) -> Panels:
        """Return the panels of the lattice from which light reaches the points."""
        first = np.unique(np.floor((points - self.high) / self.step - _PHASE))
        index = np.unique(first[:, None] + np.arange(int((self.high - self.low) / self.step) + 2))
        return Panels((index + _PHASE) * self.step, np.full(index.size, self.step))

    def matrix(self, points: Array, panels: Panels) -> csr_array:
        """Return the weight of every node in the integral at every point."""
        first = np.searchsorted(panels.left + panels.width, points - self.high)
        count = np.maximum(np.searchsorted(panels.left, points - self.low) - first, 0)
        ends = np.concatenate([[0], np.cumsum(count)])
        panel = np.arange(ends[-1]) + np.repeat(first - ends[:-1], count)
        half = panels.width[panel] / 2
        middle = np.repeat(points, count) - panels.left[panel] - half
        offset = middle[:, None] - half[:, None] * NODES
        within = np.clip(offset, self.low, self.high)
        weight = self.profile.spline(within) * WEIGHTS

        # A table may end well above zero. Its last panels are integrated just as far as it reaches,
        # with the profile continued smoothly to the nodes beyond.
        start, stop = (middle - self.high) / half, (middle - self.low) / half
        cut = (start > -1) | (stop < 1)
        edge = within[cut]
        continued = self.profile.spline(edge) + self.profile.spline(edge, 1) * (offset[cut] - edge)
        weight[cut] = continued * (partial_weights(stop[cut]) - partial_weights(start[cut]))

        column = panel[:, None] * NODES.size + np.arange(NODES.size)
        return csr_array(
            ((weight * half[:, None]).ravel(), column.ravel(), ends * NODES.size),
            shape=(points.size, panels.left.size * NODES.size),
        )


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
        The profile.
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

    kept = np.repeat(~replaced, NODES.size)
    matrix = layout.refined_matrix(panels)
    fine = fine.ravel() if integrand is None else integrand(panels.nodes.ravel())
    total = layout.matrix @ kept.astype(float) + matrix @ np.ones(len(fine))
    return ((layout.matrix @ (values.T * kept).T + matrix @ fine).T / total).T
