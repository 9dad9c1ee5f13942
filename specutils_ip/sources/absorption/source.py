"""Known absorption spectra, which multiply a smooth continuum."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ...air import air_to_vacuum, check_medium
from ...core.arrays import Array, frozen
from ...core.errors import InputError
from ...core.wording import counted, number
from ..interface import FittedExposure, Source
from .template import Template

if TYPE_CHECKING:
    from astropy.table import QTable

__all__ = ["Absorption"]

_FEWEST_SAMPLES = 16
#: Samples this many times further apart than those around them have a gap between them.
_GAP = 10.0
#: Zeros are a gap, and no saturated line, if the sample beside them has this fraction of the local top.
_ABRUPT = 0.3
#: The error of the profile's mean width from which the templates have too few lines.
_TOO_FEW_LINES = 0.01


class Absorption(Source):
    """A known spectrum that multiplies a smooth continuum. A product, ``cell * star``, is a source too.

    Its depth is fitted, as a power of the transmission. Templates at rest set the wavelength scale.

    Parameters
    ----------
    wavelength : `~astropy.units.Quantity`
        In any spectral unit, rising or falling.
    transmission : array
        On any scale. NaN marks a gap, and so do zeros that begin abruptly.
    medium : {"vacuum", "air"}
        What the wavelengths are measured in.
    resolution : float, optional
        The resolving power that the template already has. Without it, its lines' widths are taken as true.
    moving : bool
        Whether its velocity is fitted, as for a star. It is sought within 200 km/s.
    name : str, optional
        Its name in `Calibration.absorbers`.
    """

    kind = "absorption"
    has_lines = False
    # Its chunks' wavelengths are fitted, so two calibrations never give quite the same.
    wavelength_tolerance = 1e-6

    def __init__(
        self,
        wavelength: u.Quantity,
        transmission: ArrayLike,
        *,
        medium: str = "vacuum",
        resolution: float | None = None,
        moving: bool = False,
        name: str | None = None,
    ) -> None:
        if resolution is not None and not (
            isinstance(resolution, int | float | np.number) and resolution > 10
        ):
            raise InputError(f"resolution must be a resolving power such as 115000, not {resolution!r}.")
        log_wavelength, values = _checked(wavelength, transmission, check_medium(medium))
        name = str(name or ("moving" if moving else "at rest"))
        #: The factors.
        self.templates: tuple[Template, ...] = (
            Template(name, log_wavelength, values, resolution and float(resolution), bool(moving)),
        )

    @classmethod
    def read(cls, path: str | PathLike[str], **overrides: Any) -> "Absorption":
        """Read a template from a FITS image or table, a text or numpy file, or a specutils spectrum.

        ``overrides`` are the arguments of the class, and ``unit`` for wavelengths whose unit the file does
        not state. The default name is the file's.
        """
        from ...io.templates import read_template

        return cls(**read_template(path, **overrides))

    @classmethod
    def _of(cls, templates: Sequence[Template]) -> "Absorption":
        made = cls.__new__(cls)
        made.templates = tuple(templates)
        return made

    def __mul__(self, other: "Absorption") -> "Absorption":
        if not isinstance(other, Absorption):
            return NotImplemented
        templates = list(self.templates)
        for each in other.templates:
            names, name = [one.name for one in templates], each.name
            while name in names:
                name = f"{each.name} {len(names) + 1}" if name == each.name else f"{name}'"
            templates.append(replace(each, name=name))
        return self._of(templates)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the templates. In a product, one that repeats gets a number."""
        return tuple(each.name for each in self.templates)

    def stored(self) -> dict[str, Any]:
        return {"templates": {f"{k:03}": asdict(each) for k, each in enumerate(self.templates)}}

    @classmethod
    def restored(cls, values: Mapping[str, Any]) -> "Absorption | None":
        stored = values.get("templates", {})
        templates = [Template(**{"resolution": None} | stored[key]) for key in sorted(stored)]
        return cls._of(templates) if templates else None

    def provenance(self, exposure: FittedExposure) -> dict[str, Any]:
        return {"absorbers": dict(exposure.survey.measured)}

    def concerns(self, exposure: FittedExposure) -> Iterator[str]:
        """Say if the templates have too few lines to show the profile."""
        information = np.nansum(np.asarray(exposure.lines["stretch_err"]) ** -2.0)
        if exposure.fits and information < _TOO_FEW_LINES**-2:
            yield (
                "The templates have too few lines, or too weak ones, to show the profile: even its mean "
                f"width is uncertain by {max(information, 1) ** -0.5:.0%}."
            )

    def summary(self, lines: "QTable", record: Mapping[str, Any]) -> str:
        parts = []
        for name, found in record.get("absorbers", {}).items():
            text = f"{name}: depth {found['depth']:.3f} ± {number(found['depth_err'], 2)}"
            if found["velocity_err"]:
                text += f", velocity {found['velocity']:+,.1f} ± {number(found['velocity_err'], 2)} m/s"
            parts.append(f"{text}, in {counted(len(found['orders']), 'order')}.")
        return " ".join(parts)

    @property
    def _identity(self) -> tuple[Any, ...]:
        return tuple((each.name, each.resolution, each.moving, each.checksum) for each in self.templates)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Absorption) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        ranges = (
            f"{each.name}, {low:.0f} to {high:.0f} Angstrom"
            for each in self.templates
            for low, high in [np.exp(each.log_wavelength[[0, -1]])]
        )
        return f"<Absorption {' * '.join(ranges)}>"


def _checked(wavelength: Any, transmission: Any, medium: str) -> tuple[Array, Array]:
    """Return the ascending log of the vacuum wavelength, and the transmission with NaN in its gaps."""
    if not (isinstance(wavelength, u.Quantity) and wavelength.unit.is_equivalent(u.AA, u.spectral())):
        raise InputError("A template's wavelength needs a spectral unit, as in wavelength * u.AA.")
    values: Array = np.ma.filled(
        np.ma.asarray(getattr(transmission, "value", transmission), dtype=float), np.nan
    )
    if wavelength.ndim != 1 or values.shape != wavelength.shape:
        raise InputError(
            f"A template needs one value for each wavelength, not {values.shape} for {wavelength.shape}."
        )
    known = np.isfinite(wavelength.value) & (wavelength.value > 0)
    vacuum = u.Quantity(wavelength[known], dtype=float).to(u.AA, u.spectral())
    if np.sum(values[known] > 0) < _FEWEST_SAMPLES:
        raise InputError(f"A template needs at least {_FEWEST_SAMPLES} samples with a positive transmission.")
    at, first = np.unique(np.log((air_to_vacuum(vacuum) if medium == "air" else vacuum).value), True)
    values = np.where(np.isfinite(values), values, np.nan)[known][first]
    if np.nanmax(values) < 0.05:
        values /= np.nanmax(values)
    for start, stop in np.flatnonzero(np.diff(values == 0, prepend=False, append=False)).reshape(-1, 2):
        sides = np.nan_to_num(np.r_[values[max(start - 1, 0) : start], values[stop : stop + 1]])
        around = np.nan_to_num(values[max(start - 200, 0) : stop + 200])
        if stop - start > 3 and sides.max() > _ABRUPT * around.max():
            values[start:stop] = np.nan
    step = np.diff(at)
    beside = np.maximum(np.r_[step[1], step[:-1]], np.r_[step[1:], step[-2]])
    values[:-1][step > _GAP * beside] = np.nan
    return frozen(at), frozen(values)
