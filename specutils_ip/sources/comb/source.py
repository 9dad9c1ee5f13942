"""The frequencies of a laser frequency comb."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.wording import listed
from ..interface import LARGE_DRIFT, FittedExposure, Source

if TYPE_CHECKING:
    from astropy.table import QTable


class AnyComb(Source):
    """What holds for a comb even if its frequencies are not known."""

    kind = "comb"
    periodic = exact = photon_limited = True

    def shares_fringes(self, own: Any) -> bool:
        return True

    def advice(self, limits: Sequence[str], can_combine: bool) -> str:
        limit = "A comb alone cannot tell its own pedestal from the profile's wings"
        if not limits:
            weak = "Here the pedestal is weak and the lines stand well apart"
            return f"{limit}. {weak}, so a lamp would add little."
        method = "" if can_combine else ", with the default method"
        return f"A lamp would help, because {listed(limits)}. {limit}. Calibrate from both together{method}."


@dataclass(frozen=True)
class Comb(AnyComb):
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

    def stored(self) -> dict[str, Any]:
        return {"f0_GHz": self.f0.value, "fr_GHz": self.fr.value, "estimated": self.estimated}

    @classmethod
    def restored(cls, values: Mapping[str, Any]) -> "Comb | None":
        if "f0_GHz" not in values:
            return None
        return cls(values["f0_GHz"] * u.GHz, values["fr_GHz"] * u.GHz, values["estimated"])

    def shares_fringes(self, own: Any) -> bool:
        return isinstance(own, Comb) and self.fr == own.fr

    def provenance(self, exposure: FittedExposure) -> dict[str, Any]:
        from .notes import provenance

        return provenance(self, exposure)

    def concerns(self, exposure: FittedExposure) -> Iterator[str]:
        from .notes import concerns

        return concerns(self, exposure)

    def drift_concerns(self, velocity: float, error: float, pixels: float, restated: float) -> Iterator[str]:
        if abs(restated) > 5 * error and abs(velocity - restated) < abs(restated) / 2:
            yield (
                f"The stated comb ({self}) is not the calibration's, which alone makes {restated:+.2f} m/s "
                f"of the drift of {velocity:+.2f} m/s: check that it was really retuned."
            )
        elif pixels > LARGE_DRIFT:
            yield (
                f"The lines have moved by {pixels:.2f} pixels. Unless the spectrograph drifts that far, the "
                f"comb is not the one assumed ({self})."
            )

    def summary(self, lines: "QTable", record: Mapping[str, Any]) -> str:
        if origin := record.get("f0_origin", "estimated from the approximate solution" * self.estimated):
            return f"{self}. f0 was {origin}."
        return f"{self}. The origin of f0 was not recorded when this calibration was made."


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
