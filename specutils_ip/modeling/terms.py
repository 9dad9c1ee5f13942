"""A model as a function of its parameters alone, with a Jacobian that can be trusted."""

from collections.abc import Callable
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
from .inner import UnitSystem, derivatives, has_sound_derivatives, leaves

_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}


def bind(model: Model, x: u.Quantity, flux: u.UnitBase, analytic: bool = True) -> "Term | Combination":
    """Fix a model to some positions and a flux unit, and give its bare parameters the units of those data.

    Parameters that have a unit keep it, so their bounds keep their meaning.
    """
    if not (isinstance(model, CompoundModel) and model.op in _OPERATORS):
        return Term(model, x, flux, analytic)
    left, right = flux, flux
    if model.op in "*/":
        left, right = _flux_unit(model.left, x.unit), _flux_unit(model.right, x.unit) or u.one
        left = left or (flux / right if model.op == "*" else flux * right)
        right = flux / left if model.op == "*" else left / flux
    parts = bind(model.left, x, left, analytic), bind(model.right, x, right, analytic)
    return Combination(model.op, *parts, len(model.left.param_names))


class Combination:
    """Two terms and an arithmetic operator."""

    def __init__(self, op: str, left: Any, right: Any, n_left: int) -> None:
        self.op, self.left, self.right, self.n_left = op, left, right, n_left

    def value(self, p: Array) -> Array:
        """Return the model at the positions."""
        return _OPERATORS[self.op](self.left.value(p[: self.n_left]), self.right.value(p[self.n_left :]))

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
        self.model, self.steps = model, np.zeros(len(model.param_names))
        self.system = None
        if isinstance(model, AxisModel):
            axis, self.flux = model.axis_unit() or x.unit, model.flux_unit() or flux
            units = model.units_for_data(axis, self.flux)
            model.take_units(FitUnits(axis, self.flux, units))
        else:
            if any(isinstance(leaf, AxisModel) for leaf in leaves(model)):
                raise InputError(f"A profile cannot stand beside '{model.op}': put that inside Convolved1D.")
            self.system = UnitSystem.of(model, x.unit)
            axis, self.flux, units = self.system.axis, self.system.flux or flux, {}
            if not isinstance(model, CompoundModel) and private_api.supports_unit_fitting(model):
                units = private_api.units_for_data(model, axis, self.flux)
        if not self.flux.is_equivalent(flux):
            raise InputError(
                f"The model's flux is in '{self.flux}', which does not convert to the data's '{flux}'."
            )
        private_api.set_units(model, {k: unit for k, unit in units.items() if getattr(model, k).unit is None})

        self.x, self.scale = convert_axis(x, None, axis), self.flux.to(flux)
        self.factors: Any = 1.0 if self.system is None else self.system.factors
        self.analytic = analytic and self.factors is not None and has_sound_derivatives(model)
        if isinstance(model, Polynomial1D) and has_sound_derivatives(model):
            lost = (np.abs(self.x).max() / (np.ptp(self.x) / 2)) ** model.degree
            if lost > 1e10:
                raise InputError(
                    f"Polynomial1D({model.degree}) is lost to rounding here: use LocalContinuum1D."
                )

    def value(self, p: Array) -> Array:
        """Return the model at the positions."""
        if self.system is None or self.factors is not None:
            result = self.model.evaluate(self.x, *(p * self.factors))
        else:
            result = self.system.evaluate(self.model, self.x, p)
        return self.scale * np.broadcast_to(result, self.x.shape)

    def jacobian(self, p: Array, wanted: np.ndarray) -> Array:
        """Return a row for each parameter. Those that are not wanted may be zero."""
        if self.analytic and wanted.any():
            return (derivatives(self.model, self.x, p * self.factors) * self.factors).T * self.scale
        rows = np.zeros((p.size, self.x.size))
        for k in np.flatnonzero(wanted).tolist():
            rows[k], self.steps[k] = _difference(self.value, p, k, self.steps[k] or 1e-7 * (abs(p[k]) or 1))
        return rows


def _difference(function: Callable[[Array], Array], p: Array, k: int, step: float) -> tuple[Array, float]:
    """A central difference with a step set by its effect: a centre's size says nothing of the width."""
    for _ in range(6):
        up, down = p.copy(), p.copy()
        up[k], down[k] = p[k] + step, p[k] - step
        above, below = function(up), function(down)
        change = np.abs(above - below).max()
        middle = (above + below) / 2
        aim = 1e-4 * max(np.ptp(middle), 1e-3 * np.abs(middle).max())
        if not np.isfinite(change):
            step /= 100
        elif aim == 0 or 0.1 * aim < change < 10 * aim:
            break
        else:
            step = max(step * aim / max(change, aim / 1000), 16 * np.spacing(abs(p[k])))
    return (above - below) / (up[k] - down[k]), step if change > 0 else 0.0


def _flux_unit(model: Model, axis: u.UnitBase) -> u.UnitBase | None:
    if isinstance(model, AxisModel):
        unit = model.flux_unit()
    elif isinstance(model, CompoundModel) and model.op in _OPERATORS:
        left, right = _flux_unit(model.left, axis), _flux_unit(model.right, axis)
        unit = left or right
        if unit and model.op in "*/":
            unit = (left or u.one) * (right or u.one) ** (1 if model.op == "*" else -1)
    else:
        unit = UnitSystem.of(model, axis).flux
    return None if unit == u.one else unit
