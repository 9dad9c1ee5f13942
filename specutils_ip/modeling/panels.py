"""Panels of quadrature nodes, split wherever a function is too narrow for them."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from astropy.utils.exceptions import AstropyUserWarning
from numpy.polynomial import chebyshev, legendre

from ..core.arrays import Array, Booleans

_ORDER = 16
# Gauss-Lobatto nodes include the ends, so a step cannot hide between two panels.
NODES = np.concatenate([[-1.0], legendre.Legendre.basis(_ORDER - 1).deriv().roots().real, [1.0]])
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(NODES, _ORDER - 1))
_TO_INTEGRAL = chebyshev.chebint(_TO_SERIES, lbnd=-1)
WEIGHTS = _TO_INTEGRAL.sum(axis=0)

_TOLERANCE = 1e-9
_SPLIT = 4
_MOST_PANELS = 50_000
# Keeps nodes off zero and other round numbers, where a formula may have a removable singularity.
_PHASE = np.sqrt(0.1)

_PART_NODES = ((2 * np.arange(_SPLIT)[:, None] + 1 + NODES) / _SPLIT - 1).ravel()
#: From a function at the nodes of a panel's parts, to the values on the panel that have the same moments.
_TO_WHOLE = (
    (chebyshev.chebvander(_PART_NODES, _ORDER - 1) @ _TO_SERIES / WEIGHTS).T
    * np.tile(WEIGHTS, _SPLIT)
    / _SPLIT
)


@dataclass(frozen=True, eq=False)
class Panels:
    """Ascending intervals that do not overlap."""

    left: Array
    width: Array

    @classmethod
    def covering(cls, starts: Array, length: float, step: float) -> "Panels":
        """Return the panels of a lattice, fixed in space, that cover a length from each start."""
        first = np.unique(np.floor(starts / step - _PHASE))
        index = np.unique(first[:, None] + np.arange(int(length / step) + 2))
        return cls((index + _PHASE) * step, np.full(index.size, step))

    @property
    def nodes(self) -> Array:
        """The nodes, with one row for each panel."""
        return self.left[:, None] + self.width[:, None] * ((NODES + 1) / 2)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Panels":
        return Panels(self.left[chosen], self.width[chosen])

    def split(self) -> "Panels":
        """Return equal parts of every panel."""
        width = self.width / _SPLIT
        return Panels((self.left[:, None] + width[:, None] * np.arange(_SPLIT)).ravel(), width.repeat(_SPLIT))


def partial_weights(end: Array) -> Array:
    """Return the weights for an integral from -1 to each ``end`` rather than to 1."""
    return _chebyshev(end, _ORDER + 1) @ _TO_INTEGRAL


def refine(
    function: Callable[[Array], Array], base: Panels, values: Array, landmarks: Array
) -> tuple[Booleans, Panels, Array]:
    """Replace the panels on which a polynomial does not follow the function by smaller ones that do.

    Parameters
    ----------
    function : callable
        Of a flat array.
    base : `Panels`
        The panels to start from, all of one width.
    values : array
        The function at their nodes.
    landmarks : array
        Places to check as well, because a feature there may be narrow enough to fall between nodes.

    Returns
    -------
    replaced : array of bool
        For each base panel.
    panels : `Panels`
        The replacements.
    values : array
        The function at their nodes.
    """
    expected = function(landmarks) if landmarks.size else landmarks
    # Rounding in the positions is noise that no splitting removes.
    tolerance = max(_TOLERANCE, 4e-15 * np.abs(base.left[[0, -1]]).max() / base.width[0])
    scale = max(_largest(values), _largest(expected))
    error = _misfit(base, values, landmarks, expected)
    replaced = rough = error > tolerance * scale

    panels, count = base, 0
    kept = [(base.left[:0], base.width[:0], values[:0])]
    while rough.any():
        panels = panels[rough].split()
        values = function(panels.nodes.ravel()).reshape(-1, _ORDER)
        scale = max(scale, _largest(values))
        # A panel's error counts in proportion to its width, which ends the splitting even at a step.
        error = _misfit(panels, values, landmarks, expected) * (panels.width[0] / base.width[0])
        rough = error > tolerance * scale
        count += rough.size
        if count + _SPLIT * rough.sum() > _MOST_PANELS:
            if error.max() > 1e-5 * scale:
                message = (
                    f"The model is too jagged to convolve to better than about {error.max() / scale:.0e}."
                )
                warnings.warn(message, AstropyUserWarning, stacklevel=2)
            rough[:] = False
        kept.append((panels.left[~rough], panels.width[~rough], values[~rough]))

    left, width, values = (np.concatenate(column) for column in zip(*kept, strict=True))
    order = np.argsort(left)
    return replaced, Panels(left[order], width[order]), values[order]


def coarsened(base: Panels, values: Array, replaced: Booleans, panels: Panels, fine: Array) -> Array:
    """Return values for the base nodes that integrate as a refined function does, against any smooth kernel.

    The arguments are those of `refine` and its results, but with a row of ``values`` and ``fine`` for each
    node, and perhaps several columns.
    """
    if not replaced.any():
        return values
    columns = values.size // (replaced.size * _ORDER)
    depth = np.rint(np.log(base.width[0] / panels.width) / np.log(_SPLIT)).astype(int)
    merged = np.array(fine).reshape(depth.size, _ORDER, columns)
    for level in range(depth.max(), 0, -1):
        # The deepest panels come as all the parts of one, side by side.
        parts = np.flatnonzero(depth == level)
        first, stays = parts[::_SPLIT], depth < level
        merged[first] = _TO_WHOLE @ merged[parts].reshape(first.size, -1, columns)
        depth[first], stays[first] = level - 1, True
        merged, depth = merged[stays], depth[stays]
    whole = np.array(values).reshape(replaced.size, _ORDER, columns)
    whole[replaced] = merged
    return whole.reshape(values.shape)


def _misfit(panels: Panels, values: Array, landmarks: Array, expected: Array) -> Array:
    # What is not finite cannot be refined, and shows in the result.
    series = np.where(np.isfinite(values), values, np.nan) @ _TO_SERIES.T
    error = np.abs(series[:, -2:]).sum(axis=1)
    panel = np.searchsorted(panels.left, landmarks) - 1
    place = 2 * (landmarks - panels.left[panel]) / panels.width[panel] - 1
    inside = np.abs(place) <= 1
    if inside.any():
        panel = panel[inside]
        found = (_chebyshev(place[inside], _ORDER) * series[panel]).sum(axis=1)
        np.fmax.at(error, panel, np.abs(found - expected[inside]))
    return error


def _chebyshev(place: Array, terms: int) -> Array:
    return np.cos(np.arccos(np.clip(place, -1, 1))[:, None] * np.arange(terms))


def _largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0, where=np.isfinite(values)))
