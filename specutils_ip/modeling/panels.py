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


@dataclass(frozen=True, eq=False)
class Panels:
    """Ascending intervals that do not overlap."""

    left: Array
    width: Array

    @property
    def nodes(self) -> Array:
        """The nodes, with one row for each panel."""
        return self.left[:, None] + self.width[:, None] * ((NODES + 1) / 2)

    def __getitem__(self, chosen: np.ndarray) -> "Panels":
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
