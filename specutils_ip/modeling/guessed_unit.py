"""Whether data contradict the unit that was assumed for a model without one."""

from contextlib import suppress
from typing import Any

import astropy.units as u
import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from .axis import convert_axis
from .formula import Formula

#: A bend below this share of what the other unit gives is a far wing, and no feature.
_FEATURELESS = 1e-3
#: Below this share of the model's value, a bend may be rounding.
_ROUNDING = 1e-6


def lies_elsewhere(formula: Formula, values: Array, x: Any, unit: u.UnitBase, assumed: u.UnitBase) -> bool:
    """Whether a model has features at the data's own numbers, and none once those are in the assumed unit."""
    x = np.asarray(x, dtype=float).ravel()
    x = x[np.isfinite(x)]
    if not x.size or x.min() <= 0:
        return False
    own = np.linspace(x.min() * (1 - 1e-5), x.max() * (1 + 1e-5), min(2 * x.size + 3, 4096))
    with np.errstate(all="ignore"):
        if not unit.is_equivalent(assumed, u.spectral()):
            # A velocity has no one wavelength, so only the data's own numbers can speak.
            return bool(formula.landmarks(own, values).size and _bend(formula, values, own))
        converted = np.sort(convert_axis(own, unit, assumed))
        return _bend(formula, values, converted) < _FEATURELESS * _bend(formula, values, own)


def _bend(formula: Formula, values: Array, x: Array) -> float:
    """The model's largest distance from its chord, over its largest value. Beyond a table it is zero."""
    with suppress(InputError):
        x = np.union1d(x, formula.landmarks(x, values))
        y = formula.value(x, values)
        bend = np.abs(y - np.interp(x, x[[0, -1]], y[[0, -1]])).max() / np.abs(y).max()
        return float(bend) if bend > _ROUNDING else 0.0
    return 0.0
