"""Whether data contradict the unit that was assumed for a model without one."""

from contextlib import suppress
from typing import Any

import astropy.units as u
import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from .axis import convert_axis
from .formula import Formula

#: A line may be just off the data. In another unit it is off by a factor of ten or so.
_NEARBY = 1.5
#: Curvature below this share of what the other unit gives is a far wing, and no feature.
_FEATURELESS = 1e-3


def lies_elsewhere(formula: Formula, values: Array, x: Any, unit: u.UnitBase, assumed: u.UnitBase) -> bool:
    """Whether a model has features at the data's own numbers, and none once those are in the assumed unit."""
    x = np.asarray(x, dtype=float).ravel()
    x = x[np.isfinite(x)]
    if not x.size or x.min() <= 0:
        return False
    own = np.linspace(x.min() * (1 - 1e-5), x.max() * (1 + 1e-5), min(2 * x.size + 3, 4096))
    # A velocity has no one wavelength, so for it only the data's own numbers can speak.
    converted = convert_axis(own, unit, assumed) if unit.is_equivalent(assumed, u.spectral()) else own[:0]
    with np.errstate(all="ignore"):
        if converted.size:
            around = np.array([converted.min() / _NEARBY, converted.max() * _NEARBY])
            if formula.landmarks(around, values).size:
                return False
        if formula.landmarks(own, values).size:
            return True
        bend = _curvature(formula, values, own)
        return bool(converted.size and _curvature(formula, values, converted) < _FEATURELESS * bend)


def _curvature(formula: Formula, values: Array, x: Array) -> float:
    """The largest second difference, over the largest value. It is zero where it is only rounding."""
    with suppress(InputError):
        y = formula.value(x, values)
        bend = np.abs(np.diff(y, 2)).max() / np.abs(y).max()
        return float(bend) if bend > 1e-6 else 0.0
    return 0.0
