"""The ranges of wavelength that are fitted, in the forms that people give them."""

from typing import Any

import astropy.units as u
import numpy as np

from ...core.errors import InputError


def merged_windows(given: Any) -> list[tuple[float, float]]:
    """Return the windows in ångströms. Those that overlap are joined, so that no pixel counts twice."""
    windows: list[tuple[float, float]] = []
    for low, high in _pairs(given):
        touched = [k for k, (start, stop) in enumerate(windows) if start < high and low < stop]
        ends = [low, high, *(end for k in touched for end in windows[k])]
        windows = [window for k, window in enumerate(windows) if k not in touched]
        windows.insert(min(touched, default=len(windows)), (min(ends), max(ends)))
    if not windows:
        raise InputError("windows must hold at least one pair of limits.")
    return windows


def _pairs(given: Any) -> list[list[float]]:
    given = getattr(given, "subregions", given)
    if not np.iterable(given) or isinstance(given, str):
        raise InputError(f"windows must be a list of (low, high) wavelengths, not {given!r}.")
    items = list(given)
    if len(items) != 2 or any(np.iterable(item) or hasattr(item, "subregions") for item in items):
        return [pair for item in items for pair in _pairs(item)]
    if isinstance(items[0], u.Quantity) != isinstance(items[1], u.Quantity):
        raise InputError(f"Only one limit of the window {given!r} has a unit.")
    try:
        pair = sorted(
            u.Quantity(end, getattr(end, "unit", u.AA), float).to_value(u.AA, u.spectral()) for end in items
        )
    except (TypeError, ValueError):
        raise InputError(f"The limits of a window must be wavelengths, not {given!r}.") from None
    if not 0 < pair[0] < pair[1] < np.inf:
        raise InputError(f"The limits of a window must be two different positive wavelengths, not {given!r}.")
    return [[float(end) for end in pair]]
