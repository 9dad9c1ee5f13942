"""The frequencies of a laser frequency comb."""

from dataclasses import dataclass
from typing import Any, ClassVar

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.errors import InputError


@dataclass(frozen=True)
class Comb:
    """A comb whose mode ``n`` has the frequency ``f0 + n * fr``.

    Parameters
    ----------
    f0 : `~astropy.units.Quantity`
        The offset frequency, or the frequency of any one mode.
    fr : `~astropy.units.Quantity`
        The spacing of the modes that reach the spectrograph.
    estimated : bool
        Whether the frequencies were inferred from a frame's approximate solution, which then sets
        the absolute wavelength scale.
    """

    kind: ClassVar[str] = "comb"
    f0: u.Quantity
    fr: u.Quantity
    estimated: bool = False

    def __post_init__(self) -> None:
        for name in ("f0", "fr"):
            object.__setattr__(self, name, _frequency(name, getattr(self, name)))
        if self.fr <= 0:
            raise InputError(f"The comb's fr must be positive, not {self.fr}.")

    def __hash__(self) -> int:
        return hash((self.f0.value, self.fr.value, self.estimated))

    def __reduce__(self) -> tuple[Any, ...]:
        # Copied arrays come back writeable, unless they pass through the constructor.
        return type(self), (self.f0, self.fr, self.estimated)

    def frequency(self, mode: ArrayLike) -> u.Quantity:
        """Return the frequency of each mode."""
        return self.f0 + np.asarray(mode) * self.fr

    def wavelength(self, mode: ArrayLike) -> u.Quantity:
        """Return the vacuum wavelength of each mode."""
        return self.frequency(mode).to(u.AA, u.spectral())

    def mode(self, wavelength: u.Quantity) -> Array:
        """Return the mode number, not rounded, at each vacuum wavelength."""
        return ((wavelength.to(u.GHz, u.spectral()) - self.f0) / self.fr).to_value(u.one)

    def __str__(self) -> str:
        origin = " (estimated from the approximate solution)" if self.estimated else ""
        return f"f0 = {self.f0.value:.10g} GHz, fr = {self.fr.value:.12g} GHz{origin}"


def _frequency(name: str, given: object) -> u.Quantity:
    try:
        frequency = u.Quantity(given, dtype=np.float64).to(u.GHz)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The comb's {name} must be a frequency with a unit, such as 18 GHz, not {given!r}."
        ) from error
    if not frequency.isscalar or not np.isfinite(frequency):
        raise InputError(f"The comb's {name} must be one finite frequency, not {given!r}.")
    frequency.flags.writeable = False
    return frequency
