"""From a model's free parameters to all of them."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model, Parameter

from ..core import private_api
from ..core.arrays import Array
from ..core.errors import InputError


class Constraints:
    """A model's fixed flags, bounds and ties. A bare number in them is in its parameter's own unit."""

    def __init__(self, model: Model) -> None:
        parameters = [getattr(model, name) for name in model.param_names]
        if any(parameter.size != 1 for parameter in parameters):
            raise InputError("fit_lines needs scalar parameters, not arrays or a set of models.")
        self.values = np.array([parameter.value for parameter in parameters], dtype=float)
        self.tied = np.array([bool(parameter.tied) for parameter in parameters], dtype=bool)
        self.free = ~self.tied & np.array([not parameter.fixed for parameter in parameters], dtype=bool)
        if not self.free.any():
            raise InputError("The model has no free parameter to fit.")
        limits = np.array([parameter.bounds for parameter in parameters], dtype=float)[self.free]
        self.lower, self.upper = np.where(np.isnan(limits), [-np.inf, np.inf], limits).T
        if np.any(self.lower >= self.upper):
            raise InputError("A free parameter's lower bound must be below its upper bound.")
        self.start = np.clip(self.values[self.free], self.lower, self.upper)

        # A tie may be written for quantities, or for the bare numbers that astropy's fitters give it.
        self._models = [model.copy(), model.copy()] if self.tied.any() else []
        for stripped in self._models[1:]:
            private_api.set_units(stripped, dict.fromkeys(model.param_names))

    def expand(self, free: Array) -> Array:
        """Return every parameter's value."""
        values = self.values.copy()
        values[self.free] = free
        # One tie may rest on another.
        for _ in range(self.tied.sum()):
            for model in self._models:
                model.parameters = values
            before = values.copy()
            values[self.tied] = [self._tie(k) for k in np.flatnonzero(self.tied).tolist()]
            if np.array_equal(values, before):
                break
        return values

    def chain(self, free: Array, scale: Array) -> Array:
        """Return the derivatives of every parameter, with a row for each free one."""
        rows = np.eye(self.values.size)[self.free]
        if self.tied.any():
            for row, step in zip(rows, np.diag(1e-6 * np.maximum(np.abs(free), scale)), strict=True):
                up, down = free + step, free - step
                row[:] = (self.expand(up) - self.expand(down)) / (up - down).sum()
        return rows

    def _tie(self, k: int) -> float:
        model, stripped = self._models
        parameter = getattr(model, model.param_names[k])
        try:
            value: Any = parameter.tied(model)
        except (u.UnitsError, TypeError):
            value = getattr(stripped, model.param_names[k]).tied(stripped)
        if isinstance(value, Parameter):
            value = value.value if value.unit is None else value.quantity
        if isinstance(value, u.Quantity):
            value = value.value if value.unit == u.one else value.to_value(parameter.unit or u.one)
        return float(np.asarray(value).item())
