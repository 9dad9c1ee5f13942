"""Any 1D model, seen through a profile."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model

from ..core import private_api
from ..core.arrays import Array
from ..core.errors import InputError
from ..profiles.profile import Profile
from . import estimators, inner
from .axis import AxisMap, axis_map
from .base import AxisModel, FitUnits, OpenModel, Units, bare
from .empirical import EmpiricalIP1D
from .quadrature import Kernel, convolve


class Convolved1D(OpenModel):
    """A model convolved with an instrumental profile of unit area.

    The value at a point does not depend on the other points that are evaluated, and stays right for
    lines far narrower than a pixel. The profile already includes the pixel response, so evaluate the
    model at pixel centres.

    Parameters
    ----------
    model : `~astropy.modeling.Model`
        With one input and one output; it may be compound. It is copied, and its parameters become this
        model's under the same names. Its ties keep referring to those names inside a larger compound.
    ip : `~specutils_ip.EmpiricalIP1D` or `~specutils_ip.Profile`
        The profile, of which only the shape and the ``stretch`` matter. It is not fitted.
    **kwargs
        ``name``, ``meta``, ``fixed``, ``bounds`` and ``tied``, as for any astropy model.

    Notes
    -----
    The model's units may differ from the profile's, as described for `~specutils_ip.EmpiricalIP1D`.
    Positions and widths without a unit are in the unit of ``ip``, and fluxes in that of the data. In a
    fit, parameters keep their units.

    The quadrature finds any feature wider than a hundredth of the profile. A narrower one is found if
    its position is a parameter, also behind a shift or a redshift in a pipe.
    """

    _bare_axis: u.UnitBase | None = None
    _bare_flux: u.UnitBase | None = None

    def __init__(self, model: Model, ip: "EmpiricalIP1D | Profile", **kwargs: Any) -> None:
        if not isinstance(model, Model) or (model.n_inputs, model.n_outputs) != (1, 1):
            raise InputError("model must be an astropy model with one input and one output.")
        if not isinstance(ip, (EmpiricalIP1D, Profile)):
            raise InputError(f"ip must be an EmpiricalIP1D or a Profile, not {type(ip).__name__}.")
        if any(isinstance(leaf, Convolved1D) for leaf in inner.leaves(model)):
            raise InputError("model is already convolved: give its intrinsic form, which is its .model.")
        self._model = model.copy()
        self._ip = EmpiricalIP1D(ip) if isinstance(ip, Profile) else ip.copy()
        parameters = {name: getattr(self._model, name) for name in model.param_names}
        if len(model) != 1 or any(p.size != 1 for p in (*parameters.values(), self._ip.stretch)):
            raise InputError("Convolved1D needs scalar parameters, not arrays or a set of models.")
        super().__init__(name=kwargs.pop("name", None), meta=kwargs.pop("meta", None))

        for name, parameter in parameters.items():
            if parameter.tied and not isinstance(parameter.tied, _InnerTie):
                parameter.tied = _InnerTie(parameter.tied, self._model)
            if name in estimators.BY_NAME and not hasattr(parameter, "estimator"):
                parameter.estimator = estimators.BY_NAME[name]
        # The same Parameter objects, as in a compound model, so the two models cannot disagree.
        self.adopt(parameters, kwargs)
        self._system: inner.UnitSystem | None = None
        axis_map(self.axis_unit(), self._ip.offset_unit)
        if self.axis_unit() is None and self._unit_system().factors is None:
            raise InputError(
                "The model has units but does not say which its input has: give ip an x_0 with one."
            )

    @property
    def model(self) -> Model:
        """The intrinsic model, with the present values of the parameters."""
        return self._model

    @property
    def ip(self) -> EmpiricalIP1D:
        """The profile."""
        return self._ip

    @property
    def bare_units(self) -> tuple[u.UnitBase | None, u.UnitBase | None]:
        """The units of the axis and the flux that a model without any took on in a fit."""
        return self._bare_axis, self._bare_flux

    @bare_units.setter
    def bare_units(self, units: tuple[u.UnitBase | None, u.UnitBase | None]) -> None:
        self._bare_axis, self._bare_flux = units

    @property
    def input_units(self) -> Units | None:
        """The unit of the model's positions, once it has units."""
        axis = self.axis_unit()
        return {self.inputs[0]: axis} if axis and (private_api.has_units(self) or self._bare_axis) else None

    def evaluate(self, x, *parameters):  # type: ignore[no-untyped-def]
        """Evaluate the model."""
        result = self._convolve(x, parameters, derivatives=False).reshape(np.shape(x))
        flux = self._unit_system().flux or self._bare_flux
        if flux is not None and any(isinstance(given, u.Quantity) for given in (x, *parameters)):
            return result << flux
        return result * self._to_data_flux()

    @property
    def fit_deriv(self) -> Any:
        """The analytic derivatives, or `None` if the model has none that astropy would use rightly."""
        sound = not self.has_tied and inner.has_sound_derivatives(self._model)
        return self._derivatives if sound and self._unit_system().factors is not None else None

    def _derivatives(self, x: Any, *parameters: Any) -> list[Array]:
        columns = self._convolve(x, parameters, derivatives=True) * self._to_data_flux()
        return [column.reshape(np.shape(x)) for column in columns.T]

    def _convolve(self, x: Any, parameters: tuple[Any, ...], derivatives: bool) -> Array:
        system, model = self._unit_system(), self._model
        axis = self.axis_unit() or getattr(x, "unit", None)
        mapping = axis_map(axis, self._ip.offset_unit)
        values = np.array([np.asarray(bare(value)).item() for value in parameters], dtype=float)
        if system.factors is not None:
            values *= system.factors

        def function(t: Array) -> Array:
            at = mapping.from_uniform(t)
            result = (
                system.evaluate(model, at, values) if system.factors is None else model.evaluate(at, *values)
            )
            return np.broadcast_to(result, t.shape).astype(float)

        def slopes(t: Array) -> Array:
            return inner.derivatives(model, mapping.from_uniform(t), values) * system.factors

        def landmarks(t: Array) -> Array:
            at = mapping.from_uniform(t)
            places = values if system.factors is None else inner.landmarks(model, values, at)
            return mapping.to_uniform(places[(places - at[0]) * (places - at[-1]) < 0])

        points = mapping.to_uniform(self.on_axis(x, axis).ravel())
        known = np.isfinite(points)
        result = np.full((points.size, values.size) if derivatives else points.size, np.nan)
        if known.any():
            kernel = _kernel(self._ip.profile, float(self._ip.stretch.value), mapping)
            result[known] = convolve(
                kernel, points[known], function, landmarks, slopes if derivatives else None
            )
        return result

    def _unit_system(self) -> inner.UnitSystem:
        units = tuple(getattr(self, name).unit for name in self.param_names)
        if self._system is None or (units != self._system.units and not self.stripped()):
            default_axis = self._ip.x_0.unit or self._ip.offset_unit or self._bare_axis
            self._system = inner.UnitSystem.of(self._model, default_axis)
            self._ip.settle_offset_unit(self._system.axis)
        return self._system

    def axis_unit(self) -> u.UnitBase | None:
        return self._unit_system().axis or self._bare_axis

    def flux_unit(self) -> u.UnitBase | None:
        return self._unit_system().flux

    def _to_data_flux(self) -> float:
        stripped, flux = self.stripped(), self._unit_system().flux
        return flux.to(stripped.y) if stripped and flux else 1.0

    def units_for_data(self, x: u.UnitBase | None, y: u.UnitBase) -> Units:
        axis, flux, units = self.axis_unit() or x, self._unit_system().flux or y, self.parameter_units()
        if not flux.is_equivalent(y):
            raise InputError(f"The model's flux is in '{flux}', which does not convert to the data's '{y}'.")
        axis_map(axis, self._ip.offset_unit)
        # In a product or a pipe, astropy's hooks would give every factor the unit of the whole.
        parts = inner.leaves(self._model)
        if not (axis and inner.is_sum(self._model) and all(map(private_api.supports_unit_fitting, parts))):
            return units
        natural = []
        for part in parts:
            if isinstance(part, AxisModel):
                found = part.units_for_data(axis, flux)
            else:
                found = private_api.units_for_data(part, axis, flux)
            natural += [found.get(name) for name in part.param_names]
        return {name: units[name] or unit for name, unit in zip(self.param_names, natural, strict=True)}

    def take_units(self, units: FitUnits) -> None:
        self._bare_axis = self.axis_unit() or units.x
        self._bare_flux = None if self._unit_system().flux else units.y
        self._ip.settle_offset_unit(self._bare_axis)
        super().take_units(units)

    def __getattr__(self, name: str) -> Any:
        # specutils centres a scalar window on ``mean``.
        if name == "mean" and "_ip" in self.__dict__:
            return self.__dict__.get("x_0", self._ip.x_0)
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def __repr__(self) -> str:
        return f"<Convolved1D({self._model!r}, {self._ip!r})>"


class _InnerTie:
    """A tie that is given the model for which it was written, not the whole compound being fitted."""

    def __init__(self, tie: Callable[[Model], Any], model: Model) -> None:
        self.tie, self.model = tie, model

    def __call__(self, outer: Model) -> Any:
        return self.tie(self.model)


@lru_cache(maxsize=64)
def _kernel(profile: Profile, stretch: float, mapping: AxisMap) -> Kernel:
    offset = profile.grid / stretch
    if mapping.doppler:
        offset = mapping.factor * np.log1p(offset / mapping.factor)
    return Kernel(Profile(offset, profile.value))
