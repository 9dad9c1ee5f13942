"""The choices that a calibration is made with."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np

from .core.checks import check_choice
from .core.errors import InputError

#: Named sets of settings. ``"harps"`` holds the constants of Milaković & Jethwa (2024).
PRESETS: dict[str, dict[str, Any]] = {
    "harps": {
        "segment_length": 256,
        "support": 8.0,
        "taper": (2.5, 5.0),
        "velocity_taper": (2.0, 4.0),
        "background_window": 51,
        "profile_scale": 1.0,
        "seams": tuple(512 * block - 0.5 for block in range(1, 8)),
    }
}

CHOICES = {
    "method": ("joint", "stack", "gaussian"),
    "pedestal": ("background", "profile"),
    "engine": ("reduced", "exact"),
    "centre": ("anderson-king", "half-maximum"),
}


def _wavelengths(given: Any) -> tuple[float, ...]:
    """Return one or more wavelengths in ångströms, ascending, or raise."""
    each = given if isinstance(given, list | tuple) else np.atleast_1d(given)
    values = [u.Quantity(one, dtype=float) for one in each]
    found = [float(one if one.unit == u.one else one.to_value(u.AA, u.spectral())) for one in values]
    if not all(0 < one < np.inf for one in found):
        raise ValueError
    return tuple(sorted(found))


def _range(given: Any) -> tuple[float, float]:
    low, high = sorted(set(_wavelengths(given)))
    return low, high


def _known_lines(given: Any) -> tuple[tuple[int, float, float], ...]:
    found = []
    for order, pixel, wavelength in given:
        (value,), place = _wavelengths(wavelength), float(u.Quantity(pixel, u.pix).value)
        if int(order) != order or not np.isfinite(place):
            raise ValueError
        found.append((int(order), place, value))
    return tuple(found)


def _positive(kind: type, given: Any) -> Any:
    if not (isinstance(given, int | float | np.number) and 0 < given < np.inf and kind(given) == given):
        raise ValueError
    return kind(given)


def _pixels(given: Any, count: int | None = None) -> tuple[float, ...]:
    values = tuple(sorted({float(value) for value in np.atleast_1d(given)}))
    if not all(0 <= value < np.inf for value in values) or count not in (None, len(values)):
        raise ValueError
    return values


_FLOAT, _INT = (partial(_positive, float), "a positive float"), (partial(_positive, int), "a positive int")
_TAPER = (partial(_pixels, count=2), "two different offsets")
#: The function that converts a setting or raises, and what the setting must be.
_CONVERSIONS: dict[str, tuple[Callable[[Any], Any], str]] = {
    **dict.fromkeys(("saturation", "support", "profile_scale"), _FLOAT),
    **dict.fromkeys(("segment_length", "background_window", "degree", "iterations"), _INT),
    **dict.fromkeys(("taper", "velocity_taper"), _TAPER),
    "seams": (_pixels, "pixel positions"),
    "wavelength_range": (_range, "two different wavelengths"),
    "known_lines": (_known_lines, "a list of (order, pixel, wavelength)"),
    "exclude": (_wavelengths, "a list of wavelengths"),
}


@dataclass(frozen=True)
class Settings:
    """The keyword arguments of `calibrate` that affect its result.

    A scale left as None follows from the measured width and spacing of the lines.

    Attributes
    ----------
    method : {"joint", "stack", "gaussian"}
        How profiles and line centres are measured.
    seams : tuple of float, optional
        The pixels at which the wavelength solution may jump: 511.5 lies between pixels 511 and 512.
        By default they are found from the data. An empty tuple allows none.
    saturation : float, optional
        The flux, as recorded, from which a pixel counts as saturated.
    support : float, optional
        How far the profile reaches to either side, in pixels.
    pedestal : {"background", "profile"}
        For ``"joint"``: what to count the broad light that follows each line's brightness as.
    segment_length : int, optional
        For ``"stack"`` and ``"gaussian"``: the pixels that share one profile.
    taper, velocity_taper : (float, float), optional
        For those two: the offsets, in pixels and in km/s, between which a pixel's weight falls from 1 to 0.
    background_window : int, optional
        For those two: the pixels over which the background is smoothed.
    degree : int
        For those two: the highest degree of a piece of the wavelength solution.
    iterations : int
        For ``"stack"``: the rounds of stacking and line fitting.
    velocity : bool
        For ``"stack"``: whether to repeat them in velocity.
    engine : {"reduced", "exact"}
        For ``"stack"``: the form of the Gaussian process.
    profile_scale : float, optional
        For ``"stack"``: the unit, in pixels, of the published bounds on length scales.
    centre : {"anderson-king", "half-maximum"}, optional
        The profile's zero point, to which the wavelengths refer. The second is midway between the points
        of half height, and ``"stack"`` does not offer it. The default is the first if there is a comb, as
        published, and otherwise the second. A calibration's own settings say which it has.
    wavelength_range : (float, float), optional
        For a lamp: the rough range of a frame that has no wavelengths.
    known_lines : list of (int, float, float), optional
        For a lamp: the order, the pixel and the wavelength of lines that the solution must have. With several
        lamps they are in the first one's exposure.
    exclude : list of float, optional
        For a lamp: the wavelengths of listed lines that are not to be used. Here and above, a wavelength is a
        `~astropy.units.Quantity` or a number of ångströms, in vacuum.
    """

    method: str = "joint"
    seams: tuple[float, ...] | None = None
    saturation: float | None = None
    support: float | None = None
    pedestal: str = "background"
    segment_length: int | None = None
    taper: tuple[float, float] | None = None
    velocity_taper: tuple[float, float] | None = None
    background_window: int | None = None
    degree: int = 7
    iterations: int = 10
    velocity: bool = True
    engine: str = "reduced"
    profile_scale: float | None = None
    centre: str | None = None
    wavelength_range: tuple[float, ...] | None = None
    known_lines: tuple[tuple[int, float, float], ...] | None = None
    exclude: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if name != "centre" or self.centre is not None:
                check_choice(name, getattr(self, name), choices)
        if self.method == "stack" and self.centre == "half-maximum":
            raise InputError(
                'The method "stack" has only the Anderson-King centre, as published: for the half-maximum '
                'centre, use the method "joint".'
            )
        if self.method != "joint" and self.centre is None:
            # These methods need a comb, so their default is already known.
            object.__setattr__(self, "centre", "anderson-king")
        for name, (convert, wanted) in _CONVERSIONS.items():
            try:
                given = getattr(self, name)
                object.__setattr__(self, name, None if given is None else convert(given))
            except (TypeError, ValueError):
                raise InputError(f"{name} must be {wanted}, not {given!r}.") from None

    @classmethod
    def from_preset(cls, preset: str | None = None, **options: Any) -> "Settings":
        """Return a preset's settings, or the defaults, with ``options`` laid over them."""
        if preset is not None:
            check_choice("preset", preset, PRESETS)
        known = [field.name for field in fields(cls)]
        if unknown := sorted(set(options) - set(known)):
            raise InputError(f"There is no setting {unknown[0]!r}; the settings are {', '.join(known)}.")
        given = {name: value for name, value in options.items() if value is not None}
        return cls(**(PRESETS.get(preset or "", {}) | given))

    def with_default_centre(self, has_comb: bool) -> "Settings":
        """Return the settings with the centre that suits the sources, unless one was chosen."""
        return replace(self, centre=self.centre or ("anderson-king" if has_comb else "half-maximum"))
