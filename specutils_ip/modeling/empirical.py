"""An unresolved line: the profile itself as an astropy model."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Parameter

from ..core import private_api
from ..core.arrays import SPEED_OF_LIGHT
from ..core.errors import InputError
from ..profiles.profile import Profile
from . import estimators
from .axis import SPECTRAL, AxisMap, axis_map
from .base import AxisModel, FitUnits, Units, bare


class EmpiricalIP1D(AxisModel):
    """An unresolved line: ``amplitude * psi(stretch * (x - x_0))``, with psi scaled to a peak of one.

    The profile already includes the pixel response, so evaluate the model at pixel centres.

    Parameters
    ----------
    profile : `~specutils_ip.Profile`
        The shape, which copies of the model share.
    amplitude : float or `~astropy.units.Quantity`
        The height of the peak.
    x_0 : float or `~astropy.units.Quantity`
        Where the profile's offset is zero. ``mean`` is an alias.
    stretch : float
        Values above one make the line narrower.
    offset_unit : `~astropy.units.Unit`, optional
        The unit of a profile's bare offsets.
    **kwargs
        ``name``, ``meta``, ``fixed``, ``bounds`` and ``tied``, as for any astropy model.

    Notes
    -----
    The profile's offsets and ``x_0`` may be in different spectral units, and a profile in velocity
    (positive to the red) may lie on any spectral axis. The conversion is exact, so a tail to the red
    points to lower frequencies. Other mixtures, such as pixels with wavelengths, are refused.

    Without ``offset_unit``, bare offsets are in the first unit that ``x_0`` has. An ``x_0`` without a unit
    is in the unit of the data.
    """

    amplitude = Parameter(default=1.0, description="The height of the peak")
    x_0 = Parameter(default=0.0, description="Where the profile's offset is zero")
    # A negative stretch would mirror the profile.
    stretch = Parameter(default=1.0, bounds=(1e-6, None), description="The inverse of the relative width")

    amplitude.estimator = estimators.amplitude
    x_0.estimator = estimators.centre
    stretch.estimator = estimators.stretch

    def __init__(
        self,
        profile: Profile,
        amplitude: Any = 1.0,
        x_0: Any = 0.0,
        stretch: Any = 1.0,
        *,
        offset_unit: u.UnitBase | str | None = None,
        **kwargs: Any,
    ) -> None:
        if not isinstance(profile, Profile):
            raise InputError(f"profile must be a Profile(offset, value), not {type(profile).__name__}.")
        if getattr(stretch, "unit", None) not in (None, u.one) or not np.all(np.asarray(bare(stretch)) > 0):
            raise InputError(f"stretch must be a positive number without a unit, not {stretch}.")
        stated = None if offset_unit is None else u.Unit(offset_unit)
        known = u.pix if profile.in_pixels else profile.unit
        if None not in (stated, known) and stated != known:
            raise InputError(f"offset_unit is '{stated}', but the profile's offsets are in '{known}'.")
        self._profile = profile
        super().__init__(amplitude, x_0, bare(stretch), **kwargs)
        self._offset_unit = known or stated or self.x_0.unit
        self._map()

    @property
    def profile(self) -> Profile:
        """The shape."""
        return self._profile

    @property
    def offset_unit(self) -> u.UnitBase | None:
        """The unit in which the profile's offsets are read."""
        return self._offset_unit or self.axis_unit()

    @property
    def mean(self) -> Parameter:
        """An alias of ``x_0``, about which specutils centres a scalar ``window``."""
        return self.x_0

    @mean.setter
    def mean(self, value: Any) -> None:
        self.x_0 = value

    @property
    def fwhm(self) -> Any:
        """The full width at half maximum, in the unit of ``x_0``."""
        return self._along_axis(self._profile.fwhm)

    @property
    def flux(self) -> Any:
        """The integral over the axis of ``x_0``."""
        height = self.amplitude.value if self.amplitude.unit is None else self.amplitude.quantity
        return height * self._along_axis(self._profile.area) / self._profile.peak

    @property
    def input_units(self) -> Units | None:
        """The unit of ``x_0``."""
        return None if self.x_0.unit is None else {self.inputs[0]: self.x_0.unit}

    def to_velocity(self, rest: u.Quantity | None = None) -> "EmpiricalIP1D":
        """Return the same line on an axis of optical velocity, in km/s.

        Parameters
        ----------
        rest : `~astropy.units.Quantity`, optional
            The wavelength or frequency of zero velocity. The default is ``x_0``.
        """
        axis, offsets = self.x_0.unit, self.offset_unit
        if axis is None or offsets is None or not axis.is_equivalent(u.m, SPECTRAL):
            raise InputError("Only a line whose x_0 is a wavelength or a frequency converts to velocity.")
        centre = self.x_0.quantity.to_value(u.m, SPECTRAL)
        zero = centre if rest is None else rest.to_value(u.m, SPECTRAL)
        mapping = axis_map(u.m, offsets)
        if mapping.doppler:
            distance = centre * self._profile.grid / mapping.factor
        else:
            distance = mapping.from_uniform(mapping.to_uniform(centre) + self._profile.grid) - centre
        per_metre = SPEED_OF_LIGHT / 1e3 / zero * u.km / u.s
        profile = Profile(distance * per_metre, self._profile.value, self._profile.error)
        x_0 = (centre - zero) * per_metre
        return EmpiricalIP1D(
            profile, self.amplitude, x_0, self.stretch.value, name=self.name, fixed=self.fixed
        )

    def evaluate(self, x, amplitude, x_0, stretch):  # type: ignore[no-untyped-def]
        """Evaluate the model."""
        axis = getattr(x_0, "unit", None) or self.axis_unit() or getattr(x, "unit", None)
        offset = axis_map(axis, self._offset_unit).offset(self.on_axis(x, axis), bare(x_0))
        return amplitude * (self._profile(bare(stretch) * offset) / self._profile.peak)

    def _derivatives(self, x: Any, amplitude: Any, x_0: Any, stretch: Any) -> list[Any]:
        mapping, x = self._map(), self.on_axis(x, self.axis_unit())
        offset = mapping.offset(x, x_0)
        slope = amplitude * self._profile(stretch * offset, 1) / self._profile.peak
        shape = self._profile(stretch * offset) / self._profile.peak
        return [shape, slope * stretch * mapping.slope(x, x_0), slope * offset]

    def axis_unit(self) -> u.UnitBase | None:
        return self.x_0.unit or self.parameter_units()["x_0"]

    def _map(self) -> AxisMap:
        return axis_map(self.axis_unit(), self._offset_unit)

    def _along_axis(self, length: Any) -> Any:
        scale = np.abs(self._map().slope(self.x_0.value, self.x_0.value)) * self.stretch.value
        unit = self.axis_unit()
        return bare(length) / scale if unit is None else bare(length) / scale * unit

    def units_for_data(self, x: u.UnitBase | None, y: u.UnitBase) -> Units:
        axis = self.axis_unit() or x
        axis_map(axis, self._offset_unit)
        return {"amplitude": y, "x_0": axis, "stretch": None}

    def take_units(self, units: FitUnits) -> None:
        super().take_units(units)
        self._offset_unit = self._offset_unit or units.parameters["x_0"]

    def settle_offset_unit(self, default: u.UnitBase | None = None) -> None:
        """Fix the unit of bare offsets: the one that they have now, or else ``default``."""
        self._offset_unit = self.offset_unit or default

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name == "x_0":
            self.settle_offset_unit()

    def __repr__(self) -> str:
        return private_api.format_repr(self, self._profile)
