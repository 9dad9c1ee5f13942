"""A model in the units of some data. Each term of a compound keeps units of its own."""

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model
from astropy.modeling.models import Polynomial1D

from ..core import private_api
from ..core.errors import InputError
from .axis import axis_map, convert_axis
from .base import AxisModel, FitUnits, flux_factor
from .formula import OPERATORS, Arithmetic, Formula
from .inner import UnitSystem, has_sound_derivatives, leaves, units_for_data


def bind(
    model: Model, x: u.Quantity, flux: u.UnitBase, analytic: bool = True, first: int = 0
) -> Formula | Arithmetic:
    """Return a model as a function in the units of some data, and give its bare parameters those units.

    Parameters that have a unit keep it, so their bounds keep their meaning. They begin at index ``first``.
    """
    if not (isinstance(model, CompoundModel) and model.op in OPERATORS):
        return _term(model, x, flux, analytic, first)
    left, right = flux, flux
    if model.op in "*/":
        left, right = _flux_unit(model.left, x.unit), _flux_unit(model.right, x.unit) or u.one
        left = left or (flux / right if model.op == "*" else flux * right)
        right = flux / left if model.op == "*" else left / flux
    before = bind(model.left, x, left, analytic, first)
    return Arithmetic(model.op, before, bind(model.right, x, right, analytic, before.stop))


def _term(model: Model, x: u.Quantity, flux: u.UnitBase, analytic: bool, first: int) -> Formula:
    """A simple model, or a pipe of stock models."""
    system = None
    if isinstance(model, AxisModel):
        axis, own_flux = model.axis_unit() or x.unit, model.flux_unit() or flux
    elif any(isinstance(leaf, AxisModel) for leaf in leaves(model)):
        raise InputError(f"A profile cannot stand beside '{model.op}': put that inside Convolved1D.")
    else:
        system = UnitSystem.of(model, x.unit)
        axis, own_flux = system.axis, system.flux or flux
    units = units_for_data(model, axis, own_flux)
    if isinstance(model, AxisModel):
        model.take_units(FitUnits(axis, own_flux, units))
    scale = flux_factor(own_flux, flux)
    private_api.set_units(model, {k: unit for k, unit in units.items() if getattr(model, k).unit is None})

    at = convert_axis(x, None, axis)
    if isinstance(model, Polynomial1D) and has_sound_derivatives(model):
        lost = (np.abs(at).max() / (np.ptp(at) / 2)) ** model.degree
        if lost > 1e10:
            raise InputError(f"Polynomial1D({model.degree}) is lost to rounding here: use LocalContinuum1D.")
    return Formula(model, system, axis_map(axis, x.unit), scale=scale, first=first, analytic=analytic)


def _flux_unit(model: Model, axis: u.UnitBase) -> u.UnitBase | None:
    if isinstance(model, AxisModel):
        unit = model.flux_unit()
    elif isinstance(model, CompoundModel) and model.op in OPERATORS:
        left, right = _flux_unit(model.left, axis), _flux_unit(model.right, axis)
        unit = left or right
        if unit and model.op in "*/":
            unit = (left or u.one) * (right or u.one) ** (1 if model.op == "*" else -1)
    else:
        unit = UnitSystem.of(model, axis).flux
    return None if unit == u.one else unit
