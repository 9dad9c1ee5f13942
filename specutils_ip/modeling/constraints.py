"""From a model's free parameters to all of them."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model, Parameter
from astropy.modeling.fitting import Covariance, StandardDeviations

from ..core import private_api
from ..core.arrays import Array, Booleans
from ..core.errors import InputError
from .inner import assign, flat_values, is_several, parameters_of, split


class Constraints:
    """A model's fixed flags, bounds and ties. A bare number in them is in its parameter's own unit.

    Every element of an array counts as a parameter, with a name such as ``depths[2]``.
    """

    def __init__(self, model: Model) -> None:
        if is_several(model):
            raise InputError(
                "The model is several at once, a set or arrays that broadcast, but a fit needs one value at "
                "each pixel: add the models up, or fit each by itself."
            )
        parameters = parameters_of(model)
        self._shapes = [parameter.shape for parameter in parameters]
        #: For each element, the index of its parameter.
        self._owner = np.repeat(np.arange(len(parameters)), [parameter.size for parameter in parameters])
        self.values = flat_values(model)
        self.tied = np.array([bool(parameter.tied) for parameter in parameters], dtype=bool)[self._owner]
        self.free = ~self.tied & np.array([not p.fixed for p in parameters], dtype=bool)[self._owner]
        names = [
            name if parameter.size == 1 else f"{name}[{k}]"
            for name, parameter in zip(model.param_names, parameters, strict=True)
            for k in range(parameter.size)
        ]
        #: Of the free parameters, to which the limits and the start refer too.
        self.names = [name for name, free in zip(names, self.free, strict=True) if free]
        limits = np.array([parameter.bounds for parameter in parameters], dtype=float).reshape(-1, 2)
        limits = limits[self._owner][self.free]
        self.lower, self.upper = np.where(np.isnan(limits), [-np.inf, np.inf], limits).T
        if np.any(self.lower >= self.upper):
            raise InputError("A free parameter's lower bound must be below its upper bound.")
        self.start = np.clip(self.values[self.free], self.lower, self.upper)

        # A tie may be written for quantities, or for the bare numbers that astropy's fitters give it.
        self._models = [model.copy(), model.copy()] if self.tied.any() else []
        for stripped in self._models[1:]:
            private_api.set_units(stripped, dict.fromkeys(model.param_names))
        self._parameters = [parameters_of(each) for each in self._models]
        self._shown = self.values.copy()

    def expand(self, free: Array) -> Array:
        """Return every parameter's value."""
        values = self.values.copy()
        values[self.free] = free
        tied = np.unique(self._owner[self.tied]).tolist()
        # One tie may rest on another.
        for _ in tied:
            self._show(values)
            values[self.tied] = np.concatenate([self._tie(k) for k in tied])
            if np.array_equal(values, self._shown):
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

    def record(self, model: Model, best: Array, scale: Array, covariance: Array, lost: Booleans) -> None:
        """Give a model the fitted values and their errors, which are infinite where ``lost``."""
        chain = self.chain(best, scale)
        deviation = np.sqrt(np.abs(np.einsum("ik,ij,jk->k", chain, covariance, chain)))
        deviation[np.any(chain[lost] != 0, axis=0)] = np.inf
        covariance = covariance.copy()
        covariance[lost, lost] = np.inf
        assign(model, self.expand(best))
        model.cov_matrix = Covariance(covariance, self.names)
        model.stds = StandardDeviations(covariance, self.names)
        varies = split(self.free | self.tied, self._shapes)
        for parameter, error, each in zip(
            parameters_of(model), split(deviation, self._shapes), varies, strict=True
        ):
            parameter.std = None if not each.any() else float(error.item()) if error.size == 1 else error

    def _show(self, values: Array) -> None:
        """Put the values into the models that the ties read. Setting a parameter is slow, and few change."""
        for k in np.unique(self._owner[values != self._shown]).tolist():
            for parameters in self._parameters:
                parameters[k].value = values[self._owner == k].reshape(self._shapes[k])
        self._shown = values.copy()

    def _tie(self, k: int) -> Array:
        parameter, stripped = self._parameters[0][k], self._parameters[1][k]
        try:
            value: Any = parameter.tied(self._models[0])
        except (u.UnitsError, TypeError):
            value = stripped.tied(self._models[1])
        if isinstance(value, Parameter):
            value = value.value if value.unit is None else value.quantity
        if isinstance(value, u.Quantity):
            value = value.value if value.unit == u.one else value.to_value(parameter.unit or u.one)
        return np.full(parameter.size, np.ravel(value), dtype=float)
