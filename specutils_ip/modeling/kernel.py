"""The weights with which a profile, fixed or varying, spreads light from quadrature nodes to points."""

import copy
from collections.abc import Sequence
from functools import cached_property, lru_cache

import astropy.units as u
import numpy as np
from scipy.sparse import csr_array

from ..core.arrays import Array
from ..core.errors import InputError
from ..profiles.profile import Profile
from ..profiles.table import ProfileTable
from .axis import SPECTRAL, AxisMap, axis_map
from .base import bare
from .panels import NODES, WEIGHTS, Panels, partial_weights


class Kernel:
    """Profiles at ascending places, mixed linearly between them, and the panels that integrate them.

    Light is spread with the profile of the place that it comes from. One profile needs no place.
    """

    #: The factor by which every profile is widened.
    width = 1.0

    def __init__(self, profiles: Sequence[Profile], places: Array | None = None) -> None:
        self.profiles, self.places = profiles, np.zeros(1) if places is None else places
        self._ends = np.array([min(p.grid[0] for p in profiles), max(p.grid[-1] for p in profiles)])

    @property
    def reach(self) -> Array:
        """The lowest and the highest offset."""
        return self._ends * self.width

    @property
    def step(self) -> float:
        """The width of a panel. It keeps its value while `width` changes a little."""
        return self._step * 2.0 ** round(np.log2(self.width))

    def widened(self, width: float) -> "Kernel":
        """Return the kernel with another `width`."""
        other = copy.copy(self)
        other.width, other._step = width, self._step
        return other

    def lattice(self, points: Array) -> Panels:
        """Return the panels of the lattice from which light reaches the points."""
        return Panels.covering(points - self.reach[1], float(np.ptp(self.reach)), self.step)

    def matrix(self, points: Array, panels: Panels) -> csr_array:
        """Return the weight of every node in the integral at every point."""
        points, narrowed = points / self.width, Panels(panels.left / self.width, panels.width / self.width)
        if len(self.profiles) == 1:
            return _weights(self.profiles[0], points, narrowed)
        nodes = panels.nodes.reshape(-1, NODES.size)
        place = np.interp(nodes, self.places, np.arange(self.places.size))
        total = csr_array((points.size, nodes.size))
        for k in np.unique([np.floor(place), np.ceil(place)]).astype(int).tolist():
            first, stop = np.searchsorted(place[:, -1], k - 1, "right"), np.searchsorted(place[:, 0], k + 1)
            part = _weights(self.profiles[k], points, narrowed[first:stop])
            share = np.maximum(1 - np.abs(place[first:stop].ravel() - k), 0)
            entries = part.data * share[part.indices], part.indices + first * NODES.size, part.indptr
            total += csr_array(entries, shape=total.shape)
        return total

    @cached_property
    def _step(self) -> float:
        # At this width the nodes notice any feature down to a hundredth of the profile's width.
        widths = [0.3 * np.trapezoid(p.value, p.grid) / p.value.max() for p in self.profiles]
        step, narrowest = float(min(widths)), self.profiles[int(np.argmin(widths))]
        for _ in range(3):
            points = step * np.linspace(0, 1, 7, endpoint=False)
            panels = Panels.covering(points - narrowest.grid[-1], float(np.ptp(narrowest.grid)), step)
            if np.abs(_weights(narrowest, points, panels).sum(axis=1) - 1).max() < 1e-7:
                break
            step /= 2
        return step


@lru_cache(maxsize=64)
def kernel_of(
    shape: Profile | ProfileTable, mapping: AxisMap, axis: u.UnitBase | None, stretch: float = 1.0
) -> Kernel:
    """Return a profile or a table as a kernel, in the coordinate `AxisMap.to_uniform` of an axis."""

    def placed(profile: Profile) -> Profile:
        if stretch == 1 and not mapping.doppler:
            return profile
        offset = profile.grid / stretch
        offset = mapping.factor * np.log1p(offset / mapping.factor) if mapping.doppler else offset
        return Profile(offset, profile.value, profile.error)

    if isinstance(shape, Profile):
        return Kernel([placed(shape)])
    check_table(shape, axis)
    places = mapping.to_uniform(shape.wavelength.to_value(axis, SPECTRAL))
    rising = np.argsort(places)
    return Kernel([placed(shape.profiles[k]) for k in rising], places[rising])


def check_table(table: ProfileTable, axis: u.UnitBase | None) -> None:
    """Refuse a table of profiles that cannot be placed on an axis."""
    if table.unit is None or table.unit == u.pix:
        raise InputError(
            "The table's offsets are pixels, or have no unit: convert them with ProfileTable.with_dispersion."
        )
    if axis is None or not axis.is_equivalent(u.AA, SPECTRAL):
        raise InputError(f"A table of profiles by wavelength cannot be placed on an axis in '{axis}'.")
    axis_map(axis, table.unit)


def _weights(profile: Profile, points: Array, panels: Panels) -> csr_array:
    """The matrix of one profile, scaled to unit area."""
    low, high = profile.grid[[0, -1]]
    first = np.searchsorted(panels.left + panels.width, points - high)
    count = np.maximum(np.searchsorted(panels.left, points - low) - first, 0)
    ends = np.concatenate([[0], np.cumsum(count)])
    panel = np.arange(ends[-1]) + np.repeat(first - ends[:-1], count)
    half = panels.width[panel] / 2
    middle = np.repeat(points, count) - panels.left[panel] - half
    offset = middle[:, None] - half[:, None] * NODES
    within = np.clip(offset, low, high)
    weight = profile.spline(within) * WEIGHTS

    # A table may end well above zero. Its last panels are integrated just as far as it reaches,
    # with the profile continued smoothly to the nodes beyond.
    start, stop = (middle - high) / half, (middle - low) / half
    cut = (start > -1) | (stop < 1)
    edge = within[cut]
    continued = profile.spline(edge) + profile.spline(edge, 1) * (offset[cut] - edge)
    weight[cut] = continued * (partial_weights(stop[cut]) - partial_weights(start[cut]))

    column = panel[:, None] * NODES.size + np.arange(NODES.size)
    return csr_array(
        ((weight * (half / bare(profile.area))[:, None]).ravel(), column.ravel(), ends * NODES.size),
        shape=(points.size, panels.left.size * NODES.size),
    )
