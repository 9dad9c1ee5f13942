"""The profiles as a file gives them, and the choice of one among them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np

from ...core.arrays import Array, Integers
from ...core.checks import is_one
from ...core.errors import InputError
from ...profiles.profile import Profile


@dataclass(frozen=True)
class Samples:
    """A profile before its offsets have a centre and a unit."""

    offset: Array
    value: Array
    error: Array | None = None
    #: The unit of the offsets as the file spells it.
    unit: str = ""
    #: Whether the file says that the offsets are not pixels, even if it names no unit.
    needs_unit: bool = False


@dataclass(frozen=True)
class Places:
    """One entry for each profile in a file."""

    name: str
    #: The values of ``order``, ``row``, ``segment`` and ``column``, where the file has them.
    keys: dict[str, Array]
    samples: Callable[[int], Samples]
    #: The pixel that each profile belongs to.
    pixel: Array | None = None
    #: The wavelength there, and the signed step to the next pixel, where the file has them.
    wavelength: u.Quantity | None = None
    dispersion: u.Quantity | None = None

    def narrow(self, along: bool, **wanted: int | None) -> Integers:
        """Return the entries that the choices leave: one, or else all ``along`` one order."""
        left = np.arange(len(next(iter(self.keys.values()))))
        if not left.size:
            raise InputError(f"{self.name} holds no profiles.")
        for key, choice in wanted.items():
            if choice is None:
                continue
            if key not in self.keys:
                raise InputError(f"{self.name} has nothing to choose by {key}.")
            values = self.keys[key][left]
            if choice not in values:
                raise InputError(
                    f"{self.name} has no {key} {choice!r}: choose from {listing(np.unique(values))}."
                )
            left = left[values == choice]
        for key, values in self.keys.items():
            if (choices := np.unique(values[left])).size > 1 and (key in ("order", "row") or not along):
                raise InputError(f"{self.name} has several profiles: give {key}= one of {listing(choices)}.")
        if len({tuple(values[k] for values in self.keys.values()) for k in left}) < left.size:
            raise InputError(f"{self.name} holds more than one profile for the same order and segment.")
        return left

    def at_pixel(self, entries: Integers, given: Any) -> Samples:
        """Interpolate between these entries. Beyond the outer ones the nearest holds."""
        if self.pixel is None:
            raise InputError(f"{self.name} has nothing to choose by pixel.")
        try:
            pixel = float(u.Quantity(given, u.pix).value)
        except (TypeError, ValueError):
            pixel = np.nan
        if not np.isfinite(pixel):
            raise InputError(f"pixel must be one finite number, not {given!r}.")
        return self._between(entries, self.pixel[entries], pixel)

    def at_wavelength(self, entries: Integers, given: Any) -> Samples:
        """Interpolate between these entries, which must surround the wavelength."""
        if self.wavelength is None or not self.wavelength.unit.is_equivalent(u.AA):
            raise InputError(f"{self.name} has nothing to choose by wavelength.")
        if not is_one(given, u.AA):
            raise InputError(f"wavelength must be one Quantity, such as 1300 * u.AA, not {given!r}.")
        nodes, place = rounded(self.wavelength[entries]), rounded(given)
        if not min(nodes) <= place <= max(nodes):
            raise InputError(
                f"{self.name} covers {min(nodes):g} to {max(nodes):g} Angstrom, and not {given}."
            )
        return self._between(entries, nodes, place)

    def _between(self, entries: Integers, nodes: Array, place: float) -> Samples:
        ranked = np.argsort(nodes)
        before, share = divmod(float(np.interp(place, nodes[ranked], np.arange(nodes.size))), 1)
        left = self.samples(int(entries[ranked[int(before)]]))
        if share == 0:
            return left
        right = self.samples(int(entries[ranked[int(before) + 1]]))
        value, error = right.value, None
        if not np.array_equal(left.offset, right.offset):
            rising = np.argsort(right.offset)
            value = Profile(right.offset[rising], right.value[rising])(left.offset)
        elif left.error is not None and right.error is not None:
            error = (1 - share) * left.error + share * right.error
        return replace(left, value=(1 - share) * left.value + share * value, error=error)


def rounded(wavelength: u.Quantity) -> Any:
    """Return ångströms. Rounding keeps 113.4 nm from missing the column for 1134 Å."""
    return np.round(wavelength.to_value(u.AA), 8)


def listing(choices: object) -> str:
    """List some choices, with the middle of a long list left out."""
    words = [
        f"{choice:g}" if isinstance(choice, float) else str(choice) for choice in np.ravel(np.array(choices))
    ]
    return ", ".join(words if len(words) <= 10 else [*words[:4], "...", *words[-2:]])
