"""What can be learnt about an arbitrary astropy model from its structure."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model, Parameter
from astropy.modeling.models import BlackBody, Drude1D

from ..core import private_api
from ..core.arrays import Array
from .base import AxisModel, Units


def leaves(model: Model) -> list[Model]:
    """Return the simple models of which a model is made, in the order of their parameters."""
    if isinstance(model, CompoundModel):
        return leaves(model.left) + leaves(model.right)
    return [model] if isinstance(model, Model) else []


def parameters_of(model: Model) -> list[Parameter]:
    """Return a model's parameters."""
    return [getattr(model, name) for name in model.param_names]


def flat_values(model: Model) -> Array:
    """Return the elements of all parameters, end to end."""
    return np.concatenate([[], *(np.ravel(parameter.value) for parameter in parameters_of(model))])


def split(values: Any, shapes: list[tuple[int, ...]]) -> list[Any]:
    """Invert `flat_values`, for parameters of these shapes."""
    if not any(shapes):
        return list(values)
    parts = np.split(values, np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1])
    return [part.reshape(shape)[()] for part, shape in zip(parts, shapes, strict=True)]


def assign(model: Model, values: Array) -> None:
    """Give a model's parameters the values that `flat_values` would return."""
    parameters = parameters_of(model)
    for parameter, value in zip(parameters, split(values, [p.shape for p in parameters]), strict=True):
        parameter.value = value


def is_several(model: Model) -> bool:
    """Whether a model is a set, or has arrays that broadcast against ``x``.

    A model may instead use an array whole, such as its coefficients, and give one value at each ``x``.
    """
    return len(model) > 1 or any(_broadcasts(leaf) for leaf in leaves(model))


def first_of(model: Model) -> Model:
    """Return a copy of a model whose arrays broadcast, with each replaced by its first element."""
    single = model.copy()
    for parameter in parameters_of(single):
        parameter.value = np.ravel(parameter.value)[0]
    return single


def _broadcasts(leaf: Model) -> bool:
    parameters = parameters_of(leaf)
    if not leaf.standard_broadcasting or (size := max((p.size for p in parameters), default=1)) == 1:
        return False
    if isinstance(leaf, AxisModel):
        return True
    x = np.linspace(1, 2, size + 1)
    try:
        with np.errstate(all="ignore"):
            return np.shape(leaf.evaluate(x, *(p.value for p in parameters))) != x.shape
    except (ValueError, TypeError, IndexError):
        return True


def is_sum(model: Model) -> bool:
    """Whether every leaf takes the model's input and contributes directly to its output."""
    if isinstance(model, CompoundModel):
        return model.op in ("+", "-") and is_sum(model.left) and is_sum(model.right)
    return True


def units_for_data(model: Model, x: u.UnitBase | None, y: u.UnitBase) -> Units:
    """Return the units that a simple model's parameters take in a fit to such data, if it says."""
    if isinstance(model, AxisModel):
        return model.units_for_data(x, y)
    says = not isinstance(model, CompoundModel) and private_api.supports_unit_fitting(model)
    return private_api.units_for_data(model, x, y) if says else {}


def has_sound_derivatives(model: Model) -> bool:
    """Whether ``fit_deriv`` exists and is right."""
    # A polynomial's ignores its domain, and Drude1D's is wrong for the centre.
    if any(maps_domain(leaf) or isinstance(leaf, Drude1D) for leaf in leaves(model)):
        return False
    # A table, like any model that is not meant for fitters, lacks even the attribute.
    return all(getattr(each, "fit_deriv", None) is not None for each in (*leaves(model), model))


def maps_domain(leaf: Model) -> bool:
    """Whether a model is a polynomial that rescales its input, which it can only do to bare numbers."""
    return getattr(leaf, "domain", None) is not None and tuple(leaf.domain) != tuple(leaf.window)


@dataclass(frozen=True, eq=False)
class UnitSystem:
    """One unit for positions and one for flux, in which a model can be evaluated on bare numbers."""

    #: Of the parameters, as they stand in the model.
    units: tuple[u.UnitBase | None, ...]
    axis: u.UnitBase | None
    flux: u.UnitBase | None
    #: What converts each parameter to this system, or `None` if the model needs its quantities.
    factors: Array | None
    #: Whether the model itself gives the unit of its positions.
    stated: bool

    @classmethod
    def of(cls, model: Model, default_axis: u.UnitBase | None) -> "UnitSystem":
        """Find the system of a model, whose parameters may be in a mixture of units or in none."""
        units = tuple(getattr(model, name).unit for name in model.param_names)
        # A black body declares hertz but takes any spectral unit, so the others choose first.
        choosy = sorted(leaves(model), key=lambda leaf: isinstance(leaf, BlackBody))
        declared = (unit for leaf in choosy for unit in (leaf.input_units or {}).values())
        own_axis = next((unit for unit in declared if unit not in (None, u.one)), None)
        axis = own_axis or default_axis
        stated = own_axis is not None or any(unit and axis and unit.is_equivalent(axis) for unit in units)
        hidden = any(_holds_units(leaf, axis) for leaf in leaves(model))
        if not hidden and all(unit is None for unit in units):
            return cls(units, axis, None, np.ones(len(units)), stated)

        flux = _output_unit(model, axis, units)
        # Counts per second on a frequency axis, say, must share that axis's scale.
        flux = None if flux is None else _coherent(flux, axis, None) or flux
        flux = None if flux == u.one else flux
        own = [
            getattr(leaf, "own_units", {}).get(name) for leaf in leaves(model) for name in leaf.param_names
        ]
        targets = [
            (unit and mine) or _coherent(unit or u.one, axis, flux)
            for unit, mine in zip(units, own, strict=True)
        ]
        if hidden or any(target is None for target in targets):
            return cls(units, axis, flux, None, stated)
        factors = [(unit or u.one).to(target) for unit, target in zip(units, targets, strict=True)]
        return cls(units, axis, flux, np.array(factors), stated)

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
