"""Any 1D model, seen through a profile."""

import copy
import warnings
from functools import lru_cache
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model, Parameter

from ..core import private_api
from ..core.arrays import Array
from ..core.errors import CalibrationWarning, InputError
from ..profiles.profile import Profile
from ..profiles.table import ProfileTable
from . import estimators, inner
from .axis import AxisMap, axis_map
from .base import FitUnits, OpenModel, Units, bare, flux_factor
from .empirical import EmpiricalIP1D
from .formula import Formula
from .guessed_unit import lies_elsewhere
from .kernel import Kernel, check_table, kernel_of
from .quadrature import convolve
from .ties import SharedParameter

#: The name and the bounds of the factor by which a profile of free width is widened.
WIDTH, WIDTH_BOUNDS = "ip_width", (1e-3, None)
#: The relative change of that factor from which its derivative is taken.
WIDTH_STEP = 1e-4
#: So many positions are a spectrum, and not a few points that someone is looking at.
_FEWEST_PIXELS = 20

_widened = lru_cache(maxsize=16)(Kernel.widened)


class Convolved1D(OpenModel):
    """A model convolved with an instrumental profile of unit area.

    The value at a point does not depend on the other points that are evaluated, and stays right for
    lines far narrower than a pixel. The profile already includes the pixel response, so evaluate the
    model at pixel centres.

    Parameters
    ----------
    model : `~astropy.modeling.Model`
        With one input and one output; it may be compound. It is copied, and its parameters become this
        model's under the same names. Its ties keep referring to those names inside a larger compound, and
        so do ties that are set later, unless they are set on that compound.
    ip : `~specutils_ip.EmpiricalIP1D`, `~specutils_ip.Profile` or `~specutils_ip.ProfileTable`
        The profile, of which only the shape and the ``stretch`` matter. With a table, such as
        ``Calibration.ip(order)``, the light of each wavelength is spread with that wavelength's profile.
    free_width : bool
        Whether to add the parameter ``ip_width``, a factor by which the profile is widened.
    **kwargs
        ``name``, ``meta``, ``fixed``, ``bounds`` and ``tied``, as for any astropy model.

    Notes
    -----
    The model's units may differ from the profile's, as described for `~specutils_ip.EmpiricalIP1D`.
    Positions and widths without a unit are in the unit of ``ip``, and fluxes in that of the data. If
    data in another unit show that this cannot be meant, they are refused. In a fit, parameters keep
    their units.

    The quadrature finds any feature wider than a hundredth of the profile. A narrower one is found if
    its position is a parameter, also behind a shift or a redshift in a pipe.
    """

    _bare_flux: u.UnitBase | None = None

    def __init__(
        self,
        model: Model,
        ip: "EmpiricalIP1D | Profile | ProfileTable",
        *,
        free_width: bool = False,
        **kwargs: Any,
    ) -> None:
        check_intrinsic(model)
        if not isinstance(ip, (EmpiricalIP1D, Profile, ProfileTable)):
            raise InputError(
                f"ip must be an EmpiricalIP1D or a Profile, or a ProfileTable, not {type(ip).__name__}."
            )
        self._model = model.copy()
        self._ip: Any = EmpiricalIP1D(ip) if isinstance(ip, Profile) else copy.deepcopy(ip)
        if len(model) != 1 or (isinstance(ip, EmpiricalIP1D) and ip.stretch.size != 1):
            raise InputError("Convolved1D takes one model and one profile, not a set: wrap each by itself.")
        super().__init__(name=kwargs.pop("name", None), meta=kwargs.pop("meta", None))

        parameters: dict[str, Parameter] = {}
        for name, parameter in zip(model.param_names, inner.parameters_of(self._model), strict=True):
            if name in estimators.BY_NAME and not hasattr(parameter, "estimator"):
                parameter.estimator = estimators.BY_NAME[name]
            parameters[name] = SharedParameter.of(parameter, self._model)
        if free_width:
            if WIDTH in parameters:
                raise InputError(
                    f"The model has a parameter {WIDTH} of its own, so the width cannot be free."
                )
            parameters[WIDTH] = Parameter(WIDTH, default=1.0, bounds=WIDTH_BOUNDS)
            parameters[WIDTH].estimator = estimators.stretch
        self.adopt(parameters, kwargs)
        self._system: inner.UnitSystem | None = None
        if isinstance(ip, ProfileTable):
            check_table(ip, self.axis_unit())
        axis_map(self.axis_unit(), self._offset_unit())
        if self.axis_unit() is None and self._unit_system().factors is None:
            raise InputError(
                "The model has units but does not say which its input has: give ip an x_0 with one."
            )

    @property
    def model(self) -> Model:
        """The intrinsic model, with the present values of the parameters."""
        return self._model

    @property
    def ip(self) -> Any:
        """The profile as an `~specutils_ip.EmpiricalIP1D`, or the `~specutils_ip.ProfileTable`."""
        return self._ip

    @property
    def free_width(self) -> bool:
        """Whether there is the parameter ``ip_width``."""
        return len(self.param_names) > len(self._model.param_names)

    @property
    def standard_broadcasting(self) -> bool:
        """False if the model uses an array of parameters whole, as its coefficients or its lines."""
        arrays = any(parameter.size > 1 for parameter in inner.parameters_of(self._model))
        return not arrays or inner.is_several(self._model)

    @property
    def bare_units(self) -> tuple[u.UnitBase | None, u.UnitBase | None]:
        """The units of the axis and the flux that a model without any took on in a fit."""
        return self._unit, self._bare_flux

    @bare_units.setter
    def bare_units(self, units: tuple[u.UnitBase | None, u.UnitBase | None]) -> None:
        self._unit, self._bare_flux = units

    @property
    def input_units(self) -> Units | None:
        """The unit of the model's positions, once it has units."""
        axis = self.axis_unit()
        return {self.inputs[0]: axis} if axis and (private_api.has_units(self) or self._unit) else None

    def evaluate(self, x, *parameters):  # type: ignore[no-untyped-def]
        """Evaluate the model."""
        stripped = self.stripped()
        if unit := getattr(x, "unit", None) or (stripped and stripped.x):
            self.check_axis(bare(x), unit)
        else:
            self._check_bare_axis(x)
        values = [np.asarray(bare(value), dtype=float) for value in parameters]
        if all(value.size == 1 for value in values) or not self.standard_broadcasting:
            result = self._convolve(x, np.concatenate([[], *map(np.ravel, values)])).reshape(np.shape(x))
        else:
            result = self._convolve_each(x, np.broadcast_arrays(*values))
        flux = self._unit_system().flux or self._bare_flux
        if flux is not None and any(isinstance(given, u.Quantity) for given in (x, *parameters)):
            return result << flux
        return result * self._to_data_flux()

    @property
    def fit_deriv(self) -> Any:
        """The analytic derivatives, or `None` if the model has none that astropy would use rightly."""
        scalar = all(parameter.size == 1 for parameter in inner.parameters_of(self))
        sound = scalar and not self.has_tied and inner.has_sound_derivatives(self._model)
        return self._derivatives if sound and self._unit_system().factors is not None else None

    def _derivatives(self, x: Any, *parameters: Any) -> list[Array]:
        values = np.array([np.asarray(bare(value)).item() for value in parameters], dtype=float)
        columns = list(self._convolve(x, values, derivatives=True).T)
        if self.free_width:
            step = np.eye(values.size)[-1] * values[-1] * WIDTH_STEP
            columns.append(
                (self._convolve(x, values + step) - self._convolve(x, values - step)) / (2 * step[-1])
            )
        return [column.reshape(np.shape(x)) * self._to_data_flux() for column in columns]

    def _convolve_each(self, x: Any, values: Any) -> Array:
        """Convolve once for each combination of parameters that broadcast against the positions."""
        x, which = np.broadcast_arrays(x, np.arange(values[0].size).reshape(values[0].shape), subok=True)
        result = np.empty(x.shape)
        for k in range(values[0].size):
            result[which == k] = self._convolve(x[which == k], np.array([value.flat[k] for value in values]))
        return result

    def _convolve(self, x: Any, values: Array, derivatives: bool = False) -> Array:
        axis = self.axis_unit() or getattr(x, "unit", None)
        mapping = axis_map(axis, self._offset_unit())
        if isinstance(self._ip, ProfileTable):
            kernel = kernel_of(self._ip, mapping, axis)
        else:
            kernel = kernel_of(self._ip.profile, mapping, None, float(self._ip.stretch.value))
        if self.free_width:
            if not values[-1] > 0:
                raise InputError(f"{WIDTH} must be positive, not {values[-1]}.")
            values, kernel = values[:-1], _widened(kernel, float(values[-1]))

        points = mapping.to_uniform(self.on_axis(x, axis).ravel())
        known = np.isfinite(points)
        result = np.full((points.size, values.size) if derivatives else points.size, np.nan)
        if known.any():
            formula = self._current_formula(mapping)
            result[known] = convolve(kernel, points[known], formula, values, derivatives)
        return result

    def _current_formula(self, mapping: AxisMap) -> Formula:
        system = self._unit_system()
        if mapping not in self._formulas:
            model = self._model if not inner.is_several(self._model) else inner.first_of(self._model)
            self._formulas[mapping] = Formula(model, system, mapping)
        return self._formulas[mapping]

    def _unit_system(self) -> inner.UnitSystem:
        units = tuple(getattr(self, name).unit for name in self._model.param_names)
        if self._system is None or (units != self._system.units and not self.stripped()):
            self._formulas: dict[AxisMap, Formula] = {}
            if isinstance(self._ip, ProfileTable):
                self._system = inner.UnitSystem.of(self._model, self._ip.wavelength.unit)
            else:
                default_axis = self._ip.x_0.unit or self._ip.offset_unit or self._unit
                self._system = inner.UnitSystem.of(self._model, default_axis)
                self._ip.settle_offset_unit(self._system.axis)
        return self._system

    def _offset_unit(self) -> u.UnitBase | None:
        return self._ip.unit if isinstance(self._ip, ProfileTable) else self._ip.offset_unit

    def check_axis(self, x: Any, unit: u.UnitBase) -> None:
        axis = self.axis_unit()
        if axis in (None, unit) or self._unit_system().stated or inner.is_several(self._model):
            return
        if lies_elsewhere(self._current_formula(AxisMap()), inner.flat_values(self._model), x, unit, axis):
            raise InputError(
                f"The model has no units, so its positions are read in '{axis}' like the profile's, but they "
                f"only fit the data in '{unit}': give them their unit."
            )

    def _check_bare_axis(self, x: Any) -> None:
        """With no unit anywhere else, the profile's offsets give theirs to the positions, perhaps wrongly."""
        axis, ip = self.axis_unit(), self._ip
        if axis in (None, u.pix, self._unit) or self._unit_system().stated or np.size(x) < _FEWEST_PIXELS:
            return
        if isinstance(ip, EmpiricalIP1D) and ip.x_0.unit is None:
            breadth = bare(ip.profile.area) / ip.profile.peak / ip.stretch.value
            if np.ptp(x) < breadth < np.abs(x).min():
                message = (
                    f"The model and its positions have no unit, so they are read in '{axis}' like the "
                    "profile, and then all lie within its width: give them their unit."
                )
                warnings.warn(message, CalibrationWarning, stacklevel=2)

    def axis_unit(self) -> u.UnitBase | None:
        return self._unit_system().axis or self._unit

    def flux_unit(self) -> u.UnitBase | None:
        return self._unit_system().flux

    def _to_data_flux(self) -> float:
        stripped = self.stripped()
        return flux_factor(self.flux_unit(), stripped.y) if stripped else 1.0

    def units_for_data(self, x: u.UnitBase | None, y: u.UnitBase) -> Units:
        axis, flux, units = self.axis_unit() or x, self._unit_system().flux or y, self.parameter_units()
        flux_factor(flux, y)
        axis_map(axis, self._offset_unit())
        # In a product or a pipe, astropy's hooks would give every factor the unit of the whole.
        parts = inner.leaves(self._model)
        if not (axis and inner.is_sum(self._model) and all(map(private_api.supports_unit_fitting, parts))):
            return units
        natural = [inner.units_for_data(part, axis, flux).get(k) for part in parts for k in part.param_names]
        pairs = zip(self._model.param_names, natural, strict=True)
        return units | {name: units[name] or unit for name, unit in pairs}

    def take_units(self, units: FitUnits) -> None:
        self._unit = self.axis_unit() or units.x
        self._bare_flux = None if self._unit_system().flux else units.y
        if isinstance(self._ip, EmpiricalIP1D):
            self._ip.settle_offset_unit(self._unit)
        super().take_units(units)

    def _param_sets(self, raw: bool = False, units: bool = False) -> Any:
        # A call would pass what a parameter's setter made of its value, whereas fitters pass the value.
        return super()._param_sets(raw=False, units=units)

    def __getattr__(self, name: str) -> Any:
        # specutils centres a scalar window on ``mean``.
        if name == "mean" and "x_0" in self.__dict__:
            return self.x_0
        if name == "mean" and isinstance(self.__dict__.get("_ip"), EmpiricalIP1D):
            return self._ip.x_0
        # astropy asks this of a model when it joins a compound, and gives no other sign.
        if name == "isleaf":
            for parameter in self.__dict__.values():
                if isinstance(parameter, SharedParameter):
                    parameter.in_compound = True
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def __repr__(self) -> str:
        return f"<Convolved1D({self._model!r}, {self._ip!r})>"


def check_intrinsic(model: Any) -> None:
    """Refuse what is not a spectrum as it is before a spectrograph blurs it."""
    if not isinstance(model, Model) or (model.n_inputs, model.n_outputs) != (1, 1):
        raise InputError("model must be an astropy model with one input and one output.")
    if any(isinstance(leaf, Convolved1D) for leaf in inner.leaves(model)):
        raise InputError("model is already convolved: give its intrinsic form, which is its .model.")
