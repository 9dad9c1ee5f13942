"""A tabulated spectrum with a free velocity."""

from typing import Any, ClassVar

import astropy.units as u
import numpy as np
from astropy.modeling import Parameter

from ..core.arrays import SPEED_OF_LIGHT, Array
from ..core.errors import InputError
from ..profiles.interpolation import checked_samples, interpolant
from .axis import SPECTRAL
from .base import AxisModel, Units, bare

_KM_S = u.km / u.s
_LIGHT = SPEED_OF_LIGHT / 1e3


class Template1D(AxisModel):
    """A tabulated spectrum, redshifted: ``amplitude * flux(x / (1 + velocity / c))``.

    The table is interpolated by a cubic spline, and the model is NaN beyond its ends.

    Parameters
    ----------
    wavelength : array or `~astropy.units.Quantity`
        The rest wavelengths, rising or falling, evenly spaced or not. Without a unit they are in the data's.
    flux : array or `~astropy.units.Quantity`
        The spectrum. Its unit passes to ``amplitude``.
    velocity : float or `~astropy.units.Quantity`
        ``c * z``, positive to the red. It is kept in km/s.
    amplitude : float or `~astropy.units.Quantity`
        A factor. It is fixed at first, because a continuum usually sets the level.
    **kwargs
        ``name``, ``meta``, ``fixed``, ``bounds`` and ``tied``, as for any astropy model.
    """

    amplitude = Parameter(default=1.0, fixed=True, description="A factor")
    velocity = Parameter(default=0.0, description="The redshift times the speed of light, in km/s")

    own_units: ClassVar[Units] = {"velocity": _KM_S}

    def __init__(
        self, wavelength: Any, flux: Any, velocity: Any = 0.0, amplitude: Any = 1.0, **kwargs: Any
    ) -> None:
        self._unit = getattr(wavelength, "unit", None)
        if self._unit is not None:
            if not self._unit.is_equivalent(u.AA, SPECTRAL):
                raise InputError(f"wavelength must have a spectral unit, not '{self._unit}'.")
            given, self._unit = self._unit, self._unit if self._unit.is_equivalent(u.AA) else u.AA
            wavelength = given.to(self._unit, np.asarray(wavelength, dtype=float), SPECTRAL)
            velocity = velocity if isinstance(velocity, u.Quantity) else velocity * _KM_S
        self._table = _Table(wavelength, flux)
        if (unit := getattr(flux, "unit", None)) not in (None, u.one):
            amplitude = amplitude * unit
        super().__init__(amplitude, _in_km_s(velocity), **kwargs)

    @property
    def wavelength(self) -> Any:
        """The rest wavelengths, ascending."""
        return self._table.x if self._unit is None else self._table.x << self._unit

    @property
    def flux(self) -> Array:
        """The spectrum at those wavelengths, which ``amplitude`` multiplies."""
        return self._table.y

    def evaluate(self, x, amplitude, velocity):  # type: ignore[no-untyped-def]
        """Evaluate the model."""
        factor = 1 + bare(_in_km_s(velocity)) / _LIGHT
        return amplitude * self._table.curve(self.on_axis(x, self._unit) / factor)

    def _derivatives(self, x: Any, amplitude: Any, velocity: Any) -> list[Any]:
        rest = self.on_axis(x, self._unit) / (1 + velocity / _LIGHT)
        return [self._table.curve(rest), -amplitude * self._table.curve(rest, 1) * rest / (_LIGHT + velocity)]

    def units_for_data(self, x: u.UnitBase | None, y: u.UnitBase) -> Units:
        if self._unit is None and x is not None and not x.is_equivalent(u.AA):
            raise InputError(f"A template's wavelengths cannot be in '{x}' like the data's: give their unit.")
        return {"amplitude": y, "velocity": _KM_S}

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, _in_km_s(value) if name == "velocity" else value)

    def __repr__(self) -> str:
        return f"<Template1D({self.flux.size} samples, velocity={self.velocity.value} km / s)>"


class _Table:
    def __init__(self, wavelength: Any, flux: Any) -> None:
        self.x, self.y = checked_samples("template", "wavelengths", wavelength, flux)
        self.curve = interpolant(self.x, self.y)[0]

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Table":
        # Fitters copy a model many times; the copies can share the table.
        return self


def _in_km_s(velocity: Any) -> Any:
    if not isinstance(velocity, u.Quantity):
        return velocity
    if not velocity.unit.is_equivalent(_KM_S):
        raise InputError(f"velocity must be a velocity, not {velocity}.")
    return velocity.to(_KM_S)
