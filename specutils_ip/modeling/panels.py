"""Panels of quadrature nodes, split wherever a model is too narrow for them."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from astropy.utils.exceptions import AstropyUserWarning
from numpy.polynomial import chebyshev, legendre

from ..core.arrays import Array
from .formula import Formula, jacobian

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

    @cached_property
    def nodes(self) -> Array:
        """The nodes of one panel after the other."""
        return (self.left[:, None] + self.width[:, None] * ((NODES + 1) / 2)).ravel()

    def __getitem__(self, chosen: np.ndarray | slice) -> "Panels":
        return Panels(self.left[chosen], self.width[chosen])

    def split(self) -> "Panels":
        """Return equal parts of every panel."""
        width = self.width / _SPLIT
        return Panels((self.left[:, None] + width[:, None] * np.arange(_SPLIT)).ravel(), width.repeat(_SPLIT))


def partial_weights(end: Array) -> Array:
    """Return the weights for an integral from -1 to each ``end`` rather than to 1."""
    return _chebyshev(end, _ORDER + 1) @ _TO_INTEGRAL


class Sampled:
    """A model at the nodes of ``base``, and of smaller panels where a polynomial does not follow it there.

    The base panels are all of one width. The formula's landmarks are checked as well as the nodes, because
    a feature there may be narrow enough to fall between them.
    """

    def __init__(self, formula: Formula, parameters: Array, base: Panels) -> None:
        self.formula, self.parameters, self.base = formula, parameters, base
        coarse, landmarks = formula.value(base.nodes, parameters), formula.landmarks(base.nodes, parameters)
        expected = formula.value(landmarks, parameters) if landmarks.size else landmarks
        # Rounding in the positions is noise that no splitting removes.
        tolerance = max(_TOLERANCE, 4e-15 * np.abs(base.left[[0, -1]]).max() / base.width[0])
        scale = max(_largest(coarse), _largest(expected))
        #: For each base panel, whether smaller ones stand for it.
        self.replaced = _misfit(base, coarse.reshape(-1, _ORDER), landmarks, expected) > tolerance * scale

        panels, rough, count = base, self.replaced, 0
        kept = [(np.zeros(0), np.zeros(0), np.zeros((0, _ORDER)))]
        while rough.any():
            panels = panels[rough].split()
            values = formula.value(panels.nodes, parameters).reshape(-1, _ORDER)
            scale = max(scale, _largest(values))
            # A panel's error counts in proportion to its width, which ends the splitting even at a step.
            error = _misfit(panels, values, landmarks, expected) * (panels.width[0] / base.width[0])
            rough = error > tolerance * scale
            count += rough.size
            if count + _SPLIT * rough.sum() > _MOST_PANELS:
                if (reached := error.max() / scale) > 1e-5:
                    message = f"The model is too jagged to convolve to better than about {reached:.0e}."
                    warnings.warn(message, AstropyUserWarning, stacklevel=2)
                rough[:] = False
            kept.append((panels.left[~rough], panels.width[~rough], values[~rough]))

        left, width, values = (np.concatenate(column) for column in zip(*kept, strict=True))
        order = np.argsort(left)
        #: Those smaller panels.
        self.fine = Panels(left[order], width[order])
        #: The model at the nodes of `base`, and then at those of `fine`.
        self.values = np.concatenate([coarse, values[order].ravel()])

    def slopes(self, chain: Array) -> Array:
        """Return the derivatives of `values`, with a column for each row of ``chain``."""
        return jacobian(self.formula, np.append(self.base.nodes, self.fine.nodes), self.parameters, chain)

    def coarsened(self, values: Array) -> Array:
        """Return values for the base nodes alone that integrate alike, against any smooth kernel.

        They are made from `values` or from `slopes`.
        """
        if not self.replaced.any():
            return values
        merged = values.reshape(self.replaced.size + self.fine.left.size, _ORDER, -1).copy()
        whole, merged = np.split(merged, [self.replaced.size])
        depth = np.rint(np.log(self.base.width[0] / self.fine.width) / np.log(_SPLIT)).astype(int)
        for level in range(depth.max(), 0, -1):
            # The deepest panels come as all the parts of one, side by side.
            parts = np.flatnonzero(depth == level)
            first, stays = parts[::_SPLIT], depth < level
            merged[first] = _TO_WHOLE @ merged[parts].reshape(first.size, _SPLIT * _ORDER, -1)
            depth[first], stays[first] = level - 1, True
            merged, depth = merged[stays], depth[stays]
        whole[self.replaced] = merged
        return whole.reshape(-1, *values.shape[1:])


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
