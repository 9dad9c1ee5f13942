"""What the models share: they keep track of units while a fitter works on bare numbers."""

import copy
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import astropy.units as u
from astropy.modeling import Fittable1DModel, Parameter

from ..core import private_api
from ..core.errors import InputError
from .axis import SPECTRAL, convert_axis

Units = dict[str, u.UnitBase | None]

# By thread and original. See AxisModel._parameter_units_for_data_units.
_NEWEST_COPY: "WeakValueDictionary[tuple[int, int], AxisModel]" = WeakValueDictionary()


@dataclass(frozen=True)
class FitUnits:
    """The units of the data and of the parameters, before a fitter removed them."""

    x: u.UnitBase | None
    y: u.UnitBase
    parameters: Units


class AxisModel(Fittable1DModel):
    """A model that holds more than its parameters, and so has to know the unit of a bare ``x``."""

    #: The parameters whose bare numbers are in a unit of their own, whatever the data's.
    own_units: ClassVar[Units] = {}
    _fit_units: FitUnits | None = None
    #: The unit of the positions that the model holds. If they came without one, a fit gives them the data's.
    _unit: u.UnitBase | None = None

    @property
    def input_units(self) -> Units | None:
        """The unit of the model's positions."""
        return None if self._unit is None else {self.inputs[0]: self._unit}

    @property
    def input_units_equivalencies(self) -> dict[str, Any]:
        """Wavelengths, frequencies, wavenumbers and energies are all accepted."""
        return {self.inputs[0]: SPECTRAL}

    @property
    def input_units_allow_dimensionless(self) -> dict[str, bool]:
        """Bare positions are accepted from a fitter that has removed the units and then calls the model."""
        return {self.inputs[0]: self.stripped() is not None}

    @property
    def fit_deriv(self) -> Any:
        """The analytic derivatives, or `None` if there is a tie, which astropy would leave out of them."""
        return None if self.has_tied else self._derivatives

    def _derivatives(self, *args: Any, **kwargs: Any) -> list[Any]:
        raise NotImplementedError

    def units_for_data(self, x: u.UnitBase | None, y: u.UnitBase) -> Units:
        """The unit that each parameter has in a fit to such data."""
        raise NotImplementedError

    def axis_unit(self) -> u.UnitBase | None:
        """The unit in which the model measures positions."""
        return self._unit

    def check_axis(self, x: Any, unit: u.UnitBase) -> None:
        """Refuse data at these positions, if the model only guessed its unit and they prove it wrong."""

    def flux_unit(self) -> u.UnitBase | None:
        """The unit that the parameters give to the result."""
        return getattr(self, self.param_names[0]).unit

    def stripped(self) -> FitUnits | None:
        """What a fitter removed, while the parameters are bare."""
        return None if self._fit_units is None or private_api.has_units(self) else self._fit_units

    def parameter_units(self) -> Units:
        """The unit of each parameter, also while a fitter has removed it."""
        if stripped := self.stripped():
            return stripped.parameters
        return {name: getattr(self, name).unit for name in self.param_names}

    def on_axis(self, x: Any, axis: u.UnitBase | None) -> Any:
        """Return positions as bare numbers in the unit ``axis``."""
        stripped = self.stripped()
        return convert_axis(x, stripped.x if stripped else None, axis)

    def _parameter_units_for_data_units(self, inputs_unit: Units, outputs_unit: Units) -> Units:
        x: Any = inputs_unit[self.inputs[0]]
        y: Any = outputs_unit[self.outputs[0]]
        if x == u.one:
            x = None
            if self.input_units is not None:
                raise InputError(
                    f"The model lies on an axis in '{self.axis_unit()}', but the data's has no unit."
                )
        convert_axis(1.0, x, self.axis_unit())
        units = self.units_for_data(x, y)
        # In a sum, only the first term chooses the unit of x: Const1D() + a model in nm gets bare
        # ångströms. This hook is the one place that learns of it, and astropy calls it on the original
        # just after making the copy that it will fit, so the copy is told from here.
        fitted = _NEWEST_COPY.pop((threading.get_ident(), id(self)), None)
        if fitted is not None:
            fitted.take_units(FitUnits(x, y, units))
        elif x != self.axis_unit():
            raise InputError(f"The model's axis is not in '{x}' like the data's: convert one to the other.")
        return {name: unit for name, unit in units.items() if unit is not None}

    def take_units(self, units: FitUnits) -> None:
        """Remember the units of a fit that is about to work on bare numbers."""
        self._fit_units, self._unit = units, self._unit or units.x

    def __deepcopy__(self, memo: dict[int, Any]) -> "AxisModel":
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__dict__.update(copy.deepcopy(self.__dict__, memo))
        _NEWEST_COPY[threading.get_ident(), id(self)] = twin
        return twin


class OpenModel(AxisModel):
    """A model whose parameters differ from one instance to the next."""

    _param_names: tuple[str, ...] = ()

    @property
    def param_names(self) -> tuple[str, ...]:
        """The names of the parameters."""
        return self._param_names

    def adopt(self, parameters: Mapping[str, Parameter], constraints: dict[str, Any]) -> None:
        """Make these the model's parameters."""
        if unknown := set(constraints) - {*self.parameter_constraints, *self.model_constraints}:
            raise TypeError(f"{type(self).__name__} has no argument {min(unknown)!r}.")
        self.__dict__.update(parameters)
        self._param_names = tuple(parameters)
        private_api.register_parameters(self, constraints)


def flux_factor(unit: u.UnitBase | None, data: u.UnitBase) -> float:
    """Return what converts a model's flux to the data's unit, or refuse. A flux without a unit is in it."""
    if unit is not None and not unit.is_equivalent(data):
        raise InputError(f"The model's flux is in '{unit}', which does not convert to the data's '{data}'.")
    return 1.0 if unit is None else unit.to(data)


def bare(value: Any) -> Any:
    """Return a parameter's value without its unit."""
    return value.value if isinstance(value, u.Quantity | Parameter) else value
