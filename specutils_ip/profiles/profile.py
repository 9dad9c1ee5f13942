"""One sampled profile shape."""

import warnings
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly
from scipy.optimize import brentq

from ..core.arrays import Array
from ..core.checks import check_choice, is_one
from ..core.errors import CalibrationWarning, InputError
from .interpolation import checked_samples, interpolant

#: The estimators that the paper compares.
CENTRE_ESTIMATORS = ("anderson-king", "median", "mean", "mode")
#: A jump in the spacing makes a spline ring in a few intervals. Noise makes it ring in more.
_MOST_RINGS = 4
#: The share of the light that may lie in gaps wider than the profile, where nothing gives the curve's shape.
_MOST_GUESSED = 0.01


class Profile:
    """An immutable profile shape: a cubic spline through samples, and zero beyond them.

    Widths and centres carry the unit of ``offset``, if it has one. Where unevenly spaced samples would
    make the spline ring, the curve is kept between them.

    Parameters
    ----------
    offset : array or `~astropy.units.Quantity`
        The distance from the line's centre (the paper's Δx), ascending or descending.
    value : array
        The profile (the paper's ψ), on any scale.
    error : array, optional
        The standard deviation of ``value``.
    in_pixels : bool
        Says that offsets without a unit are pixels. Widths and centres stay bare numbers, but the profile
        is refused on a spectral axis: see `with_dispersion`.

    Warns
    -----
    CalibrationWarning
        If uneven samples are too noisy, or too far apart, to give the shape between them.
    """

    #: The offsets as bare numbers in `unit`, ascending.
    grid: Array
    value: Array
    error: Array | None
    unit: u.UnitBase | None
    #: Whether the offsets are known to be pixels.
    in_pixels: bool

    def __init__(
        self, offset: ArrayLike, value: ArrayLike, error: ArrayLike | None = None, in_pixels: bool = False
    ) -> None:
        unit = getattr(offset, "unit", None)
        if in_pixels and unit not in (None, u.pix):
            raise InputError(f"The profile's offsets are in '{unit}', not in pixels.")
        if error is None:
            grid, values = checked_samples("profile", "offsets", offset, value)
        else:
            grid, values, error = checked_samples(
                "profile", "offsets", offset, value, _on_scale_of(value, error)
            )
        if np.trapezoid(values, grid) <= 0:
            raise InputError("A profile must have a positive area.")
        self.__dict__.update(
            grid=grid, value=values, error=error, unit=unit, in_pixels=bool(in_pixels or unit == u.pix)
        )
        if np.ptp(step := np.diff(grid)) > step.min() / 2:
            self._check_samples()

    @property
    def offset(self) -> Any:
        """The offsets of the samples, ascending."""
        return self._with_unit(self.grid)

    @property
    def spline(self) -> PPoly:
        """The interpolating curve, on bare numbers."""
        return self._interpolant[0]

    def __call__(self, offset: ArrayLike, derivative: int = 0) -> Array:
        """Evaluate the profile or a derivative. Bare numbers are taken to be in `unit`."""
        at = np.asarray(self._bare(offset), dtype=np.float64)
        return np.where((at < self.grid[0]) | (at > self.grid[-1]), 0.0, self.spline(at, derivative))

    @cached_property
    def peak(self) -> float:
        """The greatest value."""
        return float(self.spline(self._mode))

    @property
    def area(self) -> Any:
        """The integral."""
        return self._with_unit(self._area)

    @property
    def fwhm(self) -> Any:
        """The distance between the outermost points at half the peak."""
        left, right = self._half_height_points()
        return self._with_unit(right - left)

    @property
    def mean(self) -> Any:
        """The first moment."""
        return self._with_unit(self._moment(1, 0.0))

    @property
    def std(self) -> Any:
        """The square root of the second central moment."""
        return self._with_unit(float(np.sqrt(self._moment(2, self._moment(1, 0.0)))))

    @property
    def skewness(self) -> float:
        """The standardised third moment, positive for a tail towards larger offsets."""
        mean = self._moment(1, 0.0)
        return self._moment(3, mean) / self._moment(2, mean) ** 1.5

    @property
    def median(self) -> Any:
        """The offset that halves the area."""
        integral = self._integral()
        return self._with_unit(
            brentq(lambda x: integral(x) - self._area / 2, self.grid[0], self.grid[-1], xtol=self._tolerance)
        )

    @property
    def mode(self) -> Any:
        """The offset of the peak."""
        return self._with_unit(self._mode)

    def moment(self, order: int) -> Any:
        """Return a central moment."""
        moment = self._moment(order, self._moment(1, 0.0))
        return moment if self.unit is None else moment * self.unit**order

    def anderson_king(self, pixel_size: Any = None) -> Any:
        """Return the offset about which two adjacent pixels get the same flux.

        Parameters
        ----------
        pixel_size : float or `~astropy.units.Quantity`, optional
            The width of a pixel. It must be given unless the offsets are bare numbers or pixels.
        """
        if pixel_size is None and self.unit not in (None, u.pix):
            raise InputError(f"The Anderson-King centre of a profile in {self.unit} needs pixel_size.")
        half = 0.5 * abs(float(self._bare(1.0 if pixel_size is None else pixel_size)))

        def rise(x: float) -> Array:
            return self(x + half) - self(x - half)

        # A pixel on either side of the highest point brackets the root unless the top is rippled.
        reach = half
        while rise(self._mode - reach) < 0 or rise(self._mode + reach) > 0:
            reach *= 1.5
        return self._with_unit(brentq(rise, self._mode - reach, self._mode + reach, xtol=self._tolerance))

    def centre(self, estimator: str = "anderson-king", *, pixel_size: Any = None) -> Any:
        """Return the ``"anderson-king"``, ``"half-maximum"``, ``"median"``, ``"mean"`` or ``"mode"`` centre.

        The second is midway between the outermost points at half the peak.
        """
        check_choice("The estimator", estimator, (*CENTRE_ESTIMATORS, "half-maximum"))
        if estimator == "half-maximum":
            return self._with_unit(sum(self._half_height_points()) / 2)
        return self.anderson_king(pixel_size) if estimator == "anderson-king" else getattr(self, estimator)

    def normalized(self) -> "Profile":
        """Return the profile scaled to unit area."""
        error = None if self.error is None else self.error / self._area
        return Profile(self.offset, self.value / self._area, error, self.in_pixels)

    def shifted(self, shift: Any) -> "Profile":
        """Return the profile moved towards larger offsets by ``shift``."""
        return Profile(self._with_unit(self.grid + self._bare(shift)), self.value, self.error, self.in_pixels)

    def with_dispersion(self, dispersion: u.Quantity) -> "Profile":
        """Return a profile in pixels with its offsets as wavelengths or velocities.

        ``dispersion`` is the step from one pixel to the next. It is negative if the wavelengths fall.
        """
        if self.unit not in (None, u.pix):
            raise InputError(f"The profile's offsets are already in '{self.unit}', not in pixels.")
        step = dispersion * u.pix if is_one(dispersion, u.m / u.pix, u.m / u.s / u.pix) else dispersion
        if not (is_one(step, u.m, u.m / u.s) and np.isfinite(step) and step != 0):
            raise InputError(f"dispersion must be a wavelength or a velocity per pixel, not {dispersion!r}.")
        return Profile(self.grid * step, self.value, self.error)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Profile):
            return NotImplemented
        return self.unit == other.unit and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in ("grid", "value", "error")
        )

    def __hash__(self) -> int:
        return hash((self.grid.size, self.grid[0], self.value.max()))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Profile is immutable.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("A Profile is immutable.")

    def __deepcopy__(self, memo: dict[int, Any]) -> "Profile":
        # Fitters copy a model many times; the copies can share the table.
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Profile, (self.offset, self.value, self.error, self.in_pixels)

    def __repr__(self) -> str:
        unit = " pix" if self.in_pixels else "" if self.unit is None else f" {self.unit}"
        return f"<Profile: {self.grid.size} samples from {self.grid[0]:.4g} to {self.grid[-1]:.4g}{unit}>"

    @cached_property
    def _interpolant(self) -> tuple[PPoly, int]:
        curve, rings = interpolant(self.grid, self.value)
        curve.c.flags.writeable = curve.x.flags.writeable = False
        return curve, rings

    def _check_samples(self) -> None:
        light = np.abs(np.diff(self._integral()(self.grid))) / self._area
        bright = self.grid[self.value >= self.value.max() / 2]
        guessed = light[np.diff(self.grid) > 2 * max(np.ptp(bright), np.diff(self.grid).min())].sum()
        if self._interpolant[1] > _MOST_RINGS:
            problem = (
                "are noisy and unevenly spaced, and it follows their noise: smooth them with fit_profile"
            )
        elif guessed > _MOST_GUESSED:
            problem = f"leave wide gaps, in which {guessed:.0%} of its light is a guess: add samples there"
        else:
            return
        warnings.warn(f"The profile's samples {problem}.", CalibrationWarning, stacklevel=3)

    @cached_property
    def _area(self) -> float:
        return float(self.spline.integrate(self.grid[0], self.grid[-1]))

    @cached_property
    def _mode(self) -> float:
        turning = self.spline.derivative().roots()
        candidates = np.append(turning[np.isfinite(turning)], self.grid[[0, -1]])
        return float(candidates[np.argmax(self.spline(candidates))])

    @property
    def _tolerance(self) -> float:
        return 1e-14 * float(np.ptp(self.grid))

    def _integral(self) -> PPoly:
        # SciPy 1.14 cannot integrate a spline whose arrays are read-only.
        return PPoly(self.spline.c.copy(), self.spline.x.copy()).antiderivative()

    def _half_height_points(self) -> tuple[float, float]:
        crossings = self.spline.solve(self.peak / 2)
        if not (np.any(crossings < self._mode) and np.any(crossings > self._mode)):
            raise InputError("The profile has no FWHM: it does not fall to half its peak on both sides.")
        return float(np.nanmin(crossings)), float(np.nanmax(crossings))

    def _moment(self, order: int, about: float) -> float:
        nodes, weights = np.polynomial.legendre.leggauss(order // 2 + 3)
        half_step = np.diff(self.grid)[:, None] / 2
        at = self.grid[:-1, None] + half_step * (nodes + 1)
        return float(np.sum(half_step * weights * self.spline(at) * (at - about) ** order) / self._area)

    def _with_unit(self, bare: Any) -> Any:
        return bare if self.unit is None else bare << self.unit

    def _bare(self, given: Any) -> Any:
        return given.to_value(self.unit or u.pix) if isinstance(given, u.Quantity) else given


def _on_scale_of(value: Any, error: Any) -> Any:
    unit, own = getattr(value, "unit", None), getattr(error, "unit", None)
    if unit is None or own is None:
        return error
    if not own.is_equivalent(unit):
        raise InputError(
            f"A profile's errors are in '{own}', which does not convert to its values' '{unit}'."
        )
    return u.Quantity(error).to_value(unit)
