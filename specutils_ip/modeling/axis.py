"""How positions on a model's axis become offsets in a profile."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import astropy.units as u
import numpy as np

from ..core.arrays import SPEED_OF_LIGHT
from ..core.errors import InputError

SPECTRAL = u.spectral()


@dataclass(frozen=True)
class AxisMap:
    """The relation between an axis and a profile's offsets, on bare numbers.

    The offsets are proportional to ``x**power``, or for a velocity profile on a spectral axis
    (``doppler``) to the relative change of the wavelength ``x**power``.
    """

    factor: float = 1.0
    power: int = 1
    doppler: bool = False

    def offset(self, x: Any, centre: Any) -> Any:
        """Return the offset of ``x`` from a line at ``centre``."""
        if self.power == 1:
            return self.factor * (x - centre) / (centre if self.doppler else 1.0)
        return self.factor * (centre - x) / (x if self.doppler else x * centre)

    def slope(self, x: Any, centre: Any) -> Any:
        """Return the derivative of `offset` with respect to ``centre``."""
        if self.power == 1:
            return -self.factor * (x / centre**2 if self.doppler else 1.0)
        return self.factor / (x if self.doppler else centre**2)

    def to_uniform(self, x: Any) -> Any:
        """Return the coordinate along which the profile is the same everywhere."""
        if self.doppler:
            return self.factor * self.power * np.log(x)
        return self.factor * x if self.power == 1 else self.factor / x

    def from_uniform(self, t: Any) -> Any:
        """Invert `to_uniform`."""
        if self.doppler:
            return np.exp(t / (self.factor * self.power))
        return t / self.factor if self.power == 1 else self.factor / t


@lru_cache(maxsize=256)
def axis_map(axis: u.UnitBase | None, offsets: u.UnitBase | None) -> AxisMap:
    """Relate an axis to a profile's offsets, or refuse. A missing unit is taken to be the other one."""
    if axis is None or offsets is None:
        return AxisMap()
    if axis.is_equivalent(offsets):
        return AxisMap(axis.to(offsets))
    if axis.is_equivalent(u.m, SPECTRAL):
        doppler = offsets.is_equivalent(u.m / u.s)
        if doppler or offsets.is_equivalent(u.m, SPECTRAL):
            one, two = axis.to(u.m if doppler else offsets, [1.0, 2.0], SPECTRAL)
            factor = (u.m / u.s).to(offsets, SPEED_OF_LIGHT) if doppler else one
            return AxisMap(float(factor), 1 if two > one else -1, doppler)
    hint = ": use to_velocity() on the profile's model" if axis.is_equivalent(u.m / u.s) else ""
    hint = ": convert it with Profile.with_dispersion" if offsets == u.pix else hint
    raise InputError(
        f"A profile whose offsets are in '{offsets}' cannot be placed on an axis in '{axis}'{hint}."
    )


def convert_axis(x: Any, given: u.UnitBase | None, wanted: u.UnitBase | None) -> Any:
    """Return positions as bare numbers in ``wanted``. Bare ones are in ``given``."""
    if isinstance(x, u.Quantity):
        x, given = x.value, x.unit
    x = np.asarray(x, dtype=np.float64)
    if given is None or wanted is None or given == wanted:
        return x
    if not given.is_equivalent(wanted, SPECTRAL):
        raise InputError(
            f"The model lies on an axis in '{wanted}', to which positions in '{given}' do not convert."
        )
    return given.to(wanted, x, SPECTRAL)
