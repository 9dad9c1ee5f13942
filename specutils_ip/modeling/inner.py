"""What can be learnt about an arbitrary astropy model from its structure."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model
from astropy.modeling.models import Drude1D

from ..core.arrays import Array
from .base import AxisModel


def leaves(model: Model) -> list[Model]:
    """Return the simple models of which a model is made, in the order of their parameters."""
    if isinstance(model, CompoundModel):
        return leaves(model.left) + leaves(model.right)
    return [model] if isinstance(model, Model) else []


def is_sum(model: Model) -> bool:
    """Whether every leaf takes the model's input and contributes directly to its output."""
    if isinstance(model, CompoundModel):
        return model.op in ("+", "-") and is_sum(model.left) and is_sum(model.right)
    return True


def has_sound_derivatives(model: Model) -> bool:
    """Whether ``fit_deriv`` exists and is right."""
    # A polynomial's ignores its domain, and Drude1D's is wrong for the centre.
    return model.fit_deriv is not None and not any(
        maps_domain(leaf) or isinstance(leaf, Drude1D) for leaf in leaves(model)
    )


def derivatives(model: Model, x: Array, parameters: Array) -> Any:
    """Return ``fit_deriv`` with a column for each parameter, however the model arranges it."""
    rows = model.fit_deriv(x, *parameters)
    rows = rows if model.col_fit_deriv else np.transpose(rows)
    return np.column_stack([np.broadcast_to(row, x.shape) for row in rows])


def maps_domain(leaf: Model) -> bool:
    """Whether a model is a polynomial that rescales its input, which it can only do to bare numbers."""
    return getattr(leaf, "domain", None) is not None and tuple(leaf.domain) != tuple(leaf.window)


def landmarks(model: Model, parameters: Array, x: Array) -> Array:
    """Return the places that might be the centre of a feature: in effect, every parameter's value.

    Those of a model at the end of a pipe, such as a line after a redshift, are traced back to ``x``.
    """
    if not isinstance(model, CompoundModel) or model.left.n_inputs != 1 or model.left.n_outputs != 1:
        return parameters
    left, right = np.split(parameters, [len(model.left.param_names)])
    found = landmarks(model.left, left, x)
    if model.op != "|":
        return np.concatenate([found, landmarks(model.right, right, x)])
    piped = np.asarray(model.left.evaluate(x, *left))
    if piped[0] > piped[-1]:
        piped, x = piped[::-1], x[::-1]
    if piped[0] == piped[-1] or np.any(np.diff(piped) < -1e-12 * np.abs(piped[1:])):
        return found
    return np.concatenate([found, np.interp(landmarks(model.right, right, piped), piped, x)])


@dataclass(frozen=True, eq=False)
class UnitSystem:
    """One unit for positions and one for flux, in which a model can be evaluated on bare numbers."""

    #: Of the parameters, as they stand in the model.
    units: tuple[u.UnitBase | None, ...]
    axis: u.UnitBase | None
    flux: u.UnitBase | None
    #: What converts each parameter to this system, or `None` if the model needs its quantities.
    factors: Array | None

    @classmethod
    def of(cls, model: Model, default_axis: u.UnitBase | None) -> "UnitSystem":
        """Find the system of a model, whose parameters may be in a mixture of units or in none."""
        units = tuple(getattr(model, name).unit for name in model.param_names)
        declared = (unit for leaf in leaves(model) for unit in (leaf.input_units or {}).values())
        axis = next((unit for unit in declared if unit not in (None, u.one)), default_axis)
        hidden = any(_holds_units(leaf, axis) for leaf in leaves(model))
        if not hidden and all(unit is None for unit in units):
            return cls(units, axis, None, np.ones(len(units)))

        flux = _output_unit(model, axis, units)
        # Counts per second on a frequency axis, say, must share that axis's scale.
        flux = None if flux is None else _coherent(flux, axis, None) or flux
        flux = None if flux == u.one else flux
        targets = [_coherent(unit or u.one, axis, flux) for unit in units]
        if hidden or any(target is None for target in targets):
            return cls(units, axis, flux, None)
        factors = [(unit or u.one).to(target) for unit, target in zip(units, targets, strict=True)]
        return cls(units, axis, flux, np.array(factors))

    def evaluate(self, model: Model, x: Array, parameters: Array) -> Array:
        """Evaluate a model that needs its quantities, from and to bare numbers."""
        quantities = (p if unit is None else p * unit for p, unit in zip(parameters, self.units, strict=True))
        result = model.evaluate(x if self.axis is None else x * self.axis, *quantities)
        return u.Quantity(result).to_value(self.flux or u.one)

    def __deepcopy__(self, memo: dict[int, Any]) -> "UnitSystem":
        return self


def _holds_units(leaf: Model, axis: u.UnitBase | None) -> bool:
    """Whether a model has units outside its parameters, which no factor converts."""
    if isinstance(leaf, AxisModel):
        return not {leaf.axis_unit(), getattr(leaf, "offset_unit", None)} <= {None, axis}
    return not leaf.param_names and bool(leaf.input_units or leaf.return_units)


def _coherent(unit: u.UnitBase, axis: u.UnitBase | None, flux: u.UnitBase | None) -> u.UnitBase | None:
    for known in (u.one, axis, flux):
        if known is not None and unit.is_equivalent(known):
            return known
    for i, j in product((1, 0, -1) if flux else (0,), (0, -1, 1, -2, 2, -3, -4, -5) if axis else (0,)):
        if unit.is_equivalent(candidate := (flux or u.one) ** i * (axis or u.one) ** j):
            return candidate
    return None


def _output_unit(model: Model, axis: u.UnitBase | None, units: tuple[Any, ...]) -> u.UnitBase | None:
    try:
        with np.errstate(all="ignore"):
            return getattr(model(1.0 if axis is None else 1.0 * axis), "unit", None)
    except (ValueError, TypeError):
        # Only some of its parameters have units, or it is a table that does not reach that far.
        declared = [unit for leaf in leaves(model) for unit in (leaf.return_units or {}).values()]
        return next((unit for unit in (*declared, *units) if unit and not _coherent(unit, axis, None)), None)
