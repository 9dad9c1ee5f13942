"""A Fabry-Pérot etalon."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from ...core.arrays import SPEED_OF_LIGHT
from ...core.errors import InputError
from ...core.wording import number
from ..interface import LARGE_DRIFT, Source
from .cavity import Cavity

if TYPE_CHECKING:
    from astropy.table import QTable

__all__ = ["Etalon"]


@dataclass(frozen=True)
class Etalon(Source):
    """An etalon whose peak ``m`` lies at the vacuum wavelength ``2 * gap / m``. What is not given is fitted.

    Parameters
    ----------
    gap : `~astropy.units.Quantity`, optional
        The optical distance between the mirrors.
    finesse : float, optional
        The distance between the peaks over their intrinsic FWHM.
    cavity : `Cavity`, optional
        Both, as a calibration has measured them. See `Calibration.etalon`.
    """

    kind = "etalon"
    periodic = photon_limited = True
    # Its wavelengths are fitted, so two calibrations never give quite the same.
    wavelength_tolerance = 1e-6

    gap: u.Quantity | None = None
    finesse: float | None = None
    cavity: Cavity | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.cavity, Cavity | None):
            raise InputError("An etalon's cavity comes from a calibration: see Calibration.etalon.")
        for name, unit, wanted in (("gap", u.mm, "length, such as 7.3 mm"), ("finesse", u.one, "number")):
            if (given := getattr(self, name)) is None:
                continue
            try:
                value = u.Quantity(given, dtype=np.float64).to(unit)
            except (TypeError, ValueError):
                value = np.nan * unit
            if not (value.isscalar and 0 < value.value < np.inf):
                raise InputError(f"The etalon's {name} must be one positive {wanted}, not {given!r}.")
            object.__setattr__(self, name, float(value) if unit == u.one else value)

    def stored(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def restored(cls, values: Mapping[str, Any]) -> "Etalon":
        cavity = Cavity(**values["cavity"]) if "cavity" in values else None
        return cls(values.get("gap"), values.get("finesse"), cavity)

    def check_beside(self, other: "Etalon") -> None:
        if self != other:
            raise InputError(
                "The exposures of one calibration must be of the same etalon: give one Etalon for all."
            )

    def resolved(self, own: "Etalon") -> "Etalon":
        """Without a cavity, stand for the calibration's own etalon, unless the gap or the finesse differs."""
        same_gap = self.gap is None or (own.gap is not None and self.gap == own.gap)
        return own if self.cavity is None and same_gap and self.finesse in (None, own.finesse) else self

    def drift_concerns(self, velocity: float, error: float, pixels: float, restated: float) -> Iterator[str]:
        if pixels > LARGE_DRIFT:
            yield (
                f"The peaks have moved by {pixels:.2f} pixels. Unless the spectrograph drifts that far, the "
                "etalon has changed, or is another one."
            )

    def summary(self, lines: "QTable", record: Mapping[str, Any]) -> str:
        if (cavity := self.cavity) is None:
            return "Its gap was not measured, because the frame had no wavelengths."
        gap, error = cavity.gap.to_value(u.mm), cavity.gap_err.to_value(u.mm)
        speed = SPEED_OF_LIGHT / np.nanmedian(gap)
        text = (
            f"The gap is {number(np.nanmedian(gap), 7)} mm. It varies with wavelength by "
            f"{number(np.ptp(gap) * speed)} m/s, with a median error of "
            f"{number(np.nanmedian(error) * speed, 2)} m/s."
        )
        resolved = cavity.finesse > 2 * cavity.finesse_err
        if self.finesse is not None:
            text += f" The finesse was given as {self.finesse:g}."
        elif resolved.mean() < 0.5:
            text += " The finesse could not be measured: its error is over half its value."
        else:
            finesse, error = cavity.finesse[resolved], cavity.finesse_err[resolved]
            text += (
                f" The finesse runs from {number(finesse.min())} to {number(finesse.max())}, "
                f"with a median error of {number(float(np.median(error)), 2)}."
            )
        if not cavity.anchored:
            text += " No lamp or comb anchors it, so the absolute scale is the approximate solution's."
        return text

    def advice(self, limits: Sequence[str], can_combine: bool) -> str:
        if self.finesse is not None:
            return ""
        return (
            "A lamp or a comb would help: an etalon alone cannot tell its finesse from the profile's width."
        )
