"""A model as a function of its parameters alone, with a Jacobian that can be trusted."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model
from astropy.modeling.models import Polynomial1D

from ..core import private_api
from ..core.arrays import Array, Booleans
from ..core.errors import InputError
from .axis import convert_axis
from .base import AxisModel, FitUnits, flux_factor
from .formula import OPERATORS, Arithmetic, Formula, Rows
from .inner import UnitSystem, has_sound_derivatives, leaves


def bind(
    model: Model, x: u.Quantity, flux: u.UnitBase, analytic: bool = True, first: int = 0
) -> "Term | Arithmetic":
    """Fix a model to some positions and a flux unit, and give its bare parameters the units of those data.

    Parameters that have a unit keep it, so their bounds keep their meaning. They begin at index ``first``.
    """
    if not (isinstance(model, CompoundModel) and model.op in OPERATORS):
        return Term(model, x, flux, analytic, first)
    left, right = flux, flux
    if model.op in "*/":
        left, right = _flux_unit(model.left, x.unit), _flux_unit(model.right, x.unit) or u.one
        left = left or (flux / right if model.op == "*" else flux * right)
        right = flux / left if model.op == "*" else left / flux
    before = bind(model.left, x, left, analytic, first)
    return Arithmetic(model.op, before, bind(model.right, x, right, analytic, before.stop))


class Term:
    """A simple model, or a pipe of stock models."""

    def __init__(self, model: Model, x: u.Quantity, flux: u.UnitBase, analytic: bool, first: int) -> None:
        system = None
        if isinstance(model, AxisModel):
            axis, self.flux = model.axis_unit() or x.unit, model.flux_unit() or flux
            units = model.units_for_data(axis, self.flux)
            model.take_units(FitUnits(axis, self.flux, units))
        else:
            if any(isinstance(leaf, AxisModel) for leaf in leaves(model)):
                raise InputError(f"A profile cannot stand beside '{model.op}': put that inside Convolved1D.")
            system = UnitSystem.of(model, x.unit)
            axis, self.flux, units = system.axis, system.flux or flux, {}
            if not isinstance(model, CompoundModel) and private_api.supports_unit_fitting(model):
                units = private_api.units_for_data(model, axis, self.flux)
        self.scale = flux_factor(self.flux, flux)
        private_api.set_units(model, {k: unit for k, unit in units.items() if getattr(model, k).unit is None})

        self.x = convert_axis(x, None, axis)
        self.formula = Formula(model, system, analytic)
        self.first, self.stop = first, first + self.formula.factors.size
        if isinstance(model, Polynomial1D) and has_sound_derivatives(model):
            lost = (np.abs(self.x).max() / (np.ptp(self.x) / 2)) ** model.degree
            if lost > 1e10:
                raise InputError(
                    f"Polynomial1D({model.degree}) is lost to rounding here: use LocalContinuum1D."
                )

    def value(self, _: Any, p: Array) -> Array:
        """Return the model at the positions that it was bound to."""
        return self.scale * self.formula.value(self.x, p[self.first : self.stop])

    def gradient(self, _: Any, p: Array, wanted: Booleans) -> tuple[Array, Rows]:
        """Return the model and its derivatives there."""
        own = slice(self.first, self.stop)
        value, rows = self.formula.gradient(self.x, p[own], wanted[own])
        return self.scale * value, {self.first + k: self.scale * row for k, row in rows.items()}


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
