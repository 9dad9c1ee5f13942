"""A model as a function of its parameters alone, with a Jacobian that can be trusted."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model
from astropy.modeling.models import Polynomial1D

from ..core import private_api
from ..core.arrays import Array
from ..core.errors import InputError
from .axis import convert_axis
from .base import AxisModel, FitUnits
from .formula import OPERATORS, Formula
from .inner import UnitSystem, flat_values, has_sound_derivatives, leaves


def bind(model: Model, x: u.Quantity, flux: u.UnitBase, analytic: bool = True) -> "Term | Combination":
    """Fix a model to some positions and a flux unit, and give its bare parameters the units of those data.

    Parameters that have a unit keep it, so their bounds keep their meaning.
    """
    if not (isinstance(model, CompoundModel) and model.op in OPERATORS):
        return Term(model, x, flux, analytic)
    left, right = flux, flux
    if model.op in "*/":
        left, right = _flux_unit(model.left, x.unit), _flux_unit(model.right, x.unit) or u.one
        left = left or (flux / right if model.op == "*" else flux * right)
        right = flux / left if model.op == "*" else left / flux
    parts = bind(model.left, x, left, analytic), bind(model.right, x, right, analytic)
    return Combination(model.op, *parts, flat_values(model.left).size)


class Combination:
    """Two terms and an arithmetic operator."""

    def __init__(self, op: str, left: Any, right: Any, n_left: int) -> None:
        self.op, self.left, self.right, self.n_left = op, left, right, n_left

    def value(self, p: Array) -> Array:
        """Return the model at the positions."""
        return OPERATORS[self.op](self.left.value(p[: self.n_left]), self.right.value(p[self.n_left :]))

    def jacobian(self, p: Array, wanted: np.ndarray) -> Array:
        """Return a row for each parameter. Those that are not wanted may be zero."""
        n = self.n_left
        left, right = self.left.jacobian(p[:n], wanted[:n]), self.right.jacobian(p[n:], wanted[n:])
        if self.op in "+-":
            return np.vstack([left, right if self.op == "+" else -right])
        a, b = self.left.value(p[:n]), self.right.value(p[n:])
        return np.vstack([left * b, right * a] if self.op == "*" else [left / b, -right * (a / b) / b])


class Term:
    """A simple model, or a pipe of stock models."""

    def __init__(self, model: Model, x: u.Quantity, flux: u.UnitBase, analytic: bool) -> None:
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
        if not self.flux.is_equivalent(flux):
            raise InputError(
                f"The model's flux is in '{self.flux}', which does not convert to the data's '{flux}'."
            )
        private_api.set_units(model, {k: unit for k, unit in units.items() if getattr(model, k).unit is None})

        self.x, self.scale = convert_axis(x, None, axis), self.flux.to(flux)
        self.formula = Formula(model, system, analytic)
        if isinstance(model, Polynomial1D) and has_sound_derivatives(model):
            lost = (np.abs(self.x).max() / (np.ptp(self.x) / 2)) ** model.degree
            if lost > 1e10:
                raise InputError(
                    f"Polynomial1D({model.degree}) is lost to rounding here: use LocalContinuum1D."
                )

    def value(self, p: Array) -> Array:
        """Return the model at the positions."""
        return self.scale * self.formula.value(self.x, p)

    def jacobian(self, p: Array, wanted: np.ndarray) -> Array:
        """Return a row for each parameter. Those that are not wanted may be zero."""
        return self.scale * self.formula.jacobian(self.x, p, wanted)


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
