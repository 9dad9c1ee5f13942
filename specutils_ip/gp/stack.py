"""A user's stack of profile samples: its checks and its units, on the way to the processes and back."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from ..core.arrays import FWHM_PER_SIGMA, Array, frozen
from ..core.errors import InputError
from ..core.runner import single_threaded_blas
from .problem import Samples
from .regression import MIN_SAMPLES, SAMPLES_PER_FWHM, Regression, regress

_IN_OFFSET_UNIT = ("mean_area", "mean_centre", "mean_width", "length_scale", "excess_length_scale")
_NO_PEAK = "The samples show no whole peak: it must stand above the noise and fall to half on both sides."


@dataclass(frozen=True, eq=False)
class Stack:
    """Samples as bare numbers, with ``offset`` and ``pixel_size`` in ``unit``."""

    offset: Array
    value: Array
    error: Array
    pixel_size: float
    unit: u.UnitBase | None

    @classmethod
    def checked(cls, offset: Any, value: Any, error: Any, pixel_size: Any) -> "Stack":
        """Take the arguments of `~specutils_ip.fit_profile`, or say what is wrong with them."""
        unit = getattr(offset, "unit", None)
        x, y = _numbers("offset", offset, unit), _numbers("value", value, getattr(value, "unit", None))
        sigma = _numbers("error", error, getattr(value, "unit", None) or u.one)
        if x.ndim != 1 or y.shape != x.shape or sigma.shape not in (x.shape, ()):
            raise InputError(
                f"offset, value and error must be 1D arrays of one length, not {x.shape}, {y.shape} "
                f"and {sigma.shape}."
            )
        if np.any(sigma <= 0):
            raise InputError("Every error must be positive.")
        if (distinct := np.unique(x).size) < MIN_SAMPLES:
            raise InputError(f"A profile needs samples at {MIN_SAMPLES} or more offsets, not {distinct}.")
        if pixel_size is None and unit not in (None, u.pix):
            raise InputError(f"Offsets in {unit} need pixel_size, which defines the profile's centre.")
        size = _numbers("pixel_size", 1.0 if pixel_size is None else pixel_size, unit or u.pix)
        if size.ndim or size <= 0:
            raise InputError(f"pixel_size must be one positive number, not {pixel_size!r}.")
        return cls(x, y, frozen(np.broadcast_to(sigma, x.shape)), float(size), unit)

    def regress(self, engine: str) -> Regression:
        """Fit both processes, as a batch of one, and refuse a result that is no profile."""
        samples = Samples(self.offset[None], self.value[None], self.error[None] ** 2)
        try:
            with single_threaded_blas(), np.errstate(divide="raise", invalid="raise", over="raise"):
                found = regress(samples, self.pixel_size, engine=engine)
        except (FloatingPointError, np.linalg.LinAlgError):
            raise InputError(_NO_PEAK) from None
        # A profile includes the pixel's own width.
        if (fwhm := _fwhm(found)) < 0.5 * self.pixel_size:
            raise InputError(
                f"The peak is {fwhm:.3g} wide, far less than a pixel of {self.pixel_size:g}: "
                "either it is noise, or the offsets are not pixels and need pixel_size."
            )
        if not found.has_peak[0]:
            raise InputError(_NO_PEAK)
        return found

    def grid(self, found: Regression) -> Array:
        """Return offsets from the centre that span the samples finely enough for a spline."""
        size = int(SAMPLES_PER_FWHM * np.ptp(self.offset) / _fwhm(found)) + 2
        return np.linspace(self.offset.min(), self.offset.max(), size) - found.centre[0]

    def with_unit(self, bare: Any) -> Any:
        """Give a length the offsets' unit."""
        return bare if self.unit is None else bare << self.unit

    def named(self, hyperparameters: dict[str, Any]) -> dict[str, Any]:
        """Give hyperparameters their units."""
        return {k: self.with_unit(v) if k in _IN_OFFSET_UNIT else v for k, v in hyperparameters.items()}


def _fwhm(found: Regression) -> float:
    return float(found.final.parameters[0, 2] * found.scale[0, 0] * FWHM_PER_SIGMA)


def _numbers(name: str, given: Any, unit: u.UnitBase | None) -> Array:
    if np.any(getattr(given, "mask", False)):
        raise InputError(f"{name} has masked entries: leave those samples out.")
    try:
        has_unit = getattr(given, "unit", None) is not None
        numbers = frozen(u.Quantity(given).to_value(unit) if has_unit else given)
    except u.UnitsError:
        raise InputError(f"{name} is in {given.unit}, which does not convert to '{unit}'.") from None
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers.") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} has entries that are not finite: leave those samples out.")
    return numbers
