"""An emission-line lamp."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from ...air import check_medium
from ...core.arrays import FWHM_PER_SIGMA
from ...core.checks import is_one
from ...core.errors import InputError
from ...core.wording import counted, odds, percent
from ..interface import FittedExposure, Source
from ..records import Flag
from .conventions import stated_convention
from .listing import listing_of, spectral_unit
from .named import named_lines
from .species import element_of, intrinsic_widths, is_known, species_name

__all__ = ["Lamp"]

#: The least fraction of a lamp's brighter lines that should fit the profile.
_FITTING_LINES = 0.25
#: The fraction of the FWHM from which an unknown intrinsic width deserves a warning.
_WIDTH_AT_STAKE = 0.01


class Lamp(Source):
    """Emission lines, of a lamp or of the sky.

    Parameters
    ----------
    lines : `~astropy.units.Quantity` or table, optional
        Wavelengths, or a table with ``wavelength`` and perhaps ``uncertainty``, ``intensity`` and
        ``species``. The tables of specreduce and of astroquery's NIST module work as they come. With no
        list, a lamp gives profiles, and no solution of its own.
    medium : {"vacuum", "air"}
        What the wavelengths are measured in. A table that says it is in air is taken at its word.
    width : `~astropy.units.Quantity` or dict, optional
        The lines' intrinsic FWHM as a velocity, or one for each species, such as ``"Ar"`` or ``"Ar II"``.
        The default is the Doppler width in a hollow cathode.
    unit : unit, optional
        For wavelengths that come without one.
    species : str or list of str, optional
        The species of all the lines, such as ``"Ne I"``, or of each. It replaces what a table says.
    """

    kind = "lamp"
    shows_wings = solves = True

    def __init__(
        self,
        lines: Any = None,
        *,
        medium: str = "vacuum",
        width: u.Quantity | Mapping[str, u.Quantity] | None = None,
        unit: Any = None,
        species: str | Sequence[str] | None = None,
    ) -> None:
        medium = check_medium(medium)
        if lines is None and species is not None:
            raise InputError("species describes a lamp's lines, so it needs their wavelengths.")
        self._lines = None if lines is None else _standard_table(lines, medium, unit, species)
        self._width = _checked_width(width, self._lines)

    @classmethod
    def read(cls, *paths: str | PathLike[str], **overrides: Any) -> "Lamp":
        """Read one or more line lists: NIST's tables, plain columns, CSV, ECSV or FITS.

        Parameters
        ----------
        *paths : path
        **overrides
            ``unit``, ``medium`` and ``species`` replace what the files say; if some files say nothing, they
            apply to those only. ``width`` is as for the class. ``decimal`` and ``encoding`` are for text.

        Raises
        ------
        InputError
            If the unit or the medium is neither stated nor plain from the numbers.
        """
        from ...io.line_lists import read_line_lists

        width = overrides.pop("width", None)
        return cls(read_line_lists(paths, **overrides), width=width)

    @classmethod
    def named(cls, *names: str, width: u.Quantity | Mapping[str, u.Quantity] | None = None) -> "Lamp":
        """Return the lamp of one or more of specreduce's lists, which are downloaded once and then cached.

        Parameters
        ----------
        *names : str
            Such as ``"NeI"``, ``"ArI"``, ``"HgI"``, ``"ThAr"`` or ``"OH_NIRES"``.
        width : `~astropy.units.Quantity` or dict, optional
            As for the class.

        Raises
        ------
        InputError
            If specreduce is not installed, a name is unknown, or a list is not cached and cannot be fetched.
        """
        listed = names[0] if len(names) == 1 and isinstance(names[0], list | tuple) else names
        return cls(named_lines(listed), width=width)

    @property
    def lines(self) -> QTable | None:
        """A copy of the list, ascending, with NaN or an empty name for what is not known.

        Its columns are ``wavelength`` and ``uncertainty`` in vacuum Å, ``intensity`` and ``species``.
        If rows were left out, ``meta["dropped"]`` names them.
        """
        return None if self._lines is None else self._lines.copy()

    @property
    def width(self) -> u.Quantity | dict[str, u.Quantity] | None:
        """The intrinsic FWHM, if it was given."""
        return None if self._width is None else self._width.copy()

    @property
    def has_wavelengths(self) -> bool:
        return self._lines is not None

    def stored(self) -> dict[str, Any]:
        return {"lines": self.lines, "width": self.width}

    def resolved(self, own: "Lamp") -> "Lamp":
        """Without a list, stand for the calibration's own lamp."""
        if self.has_wavelengths:
            return self
        return own if self._width is None else Lamp(own.lines, width=self._width)

    def provenance(self, exposure: FittedExposure) -> dict[str, Any]:
        return dict(exposure.survey.odds)

    def concerns(self, exposure: FittedExposure) -> Iterator[str]:
        """Say if even the lamp's brighter lines do not have the profile, or if their width is a guess."""
        if not exposure.fits:
            return
        if self._lines is not None and self._width is None and not any(map(is_known, self._lines["species"])):
            orders = [each.order for each in exposure.survey.detections.values()]
            assumed = [FWHM_PER_SIGMA * o.width.min() / o.fwhm for o in orders if o.width is not None]
            neon, thorium = intrinsic_widths(np.array(["Ne", "Th"]), None)
            # Widths add in quadrature.
            at_stake = np.median(assumed or [0]) ** 2 * ((neon / thorium) ** 2 - 1) / 2
            if at_stake > _WIDTH_AT_STAKE:
                yield (
                    "The list names no known species, so its lines are taken to be as narrow as thorium's. "
                    f"If they are neon's, the FWHM is about {percent(at_stake)} too large: "
                    "give the lamp its species, such as 'Ne I', or its width."
                )
        flag, flux = np.hstack([(fit.flag, fit.flux) for fit in exposure.fits.values()])
        judged = ~np.isin(flag, [Flag.MISSING, Flag.EDGE, Flag.SATURATED])
        bright = flag[judged & (flux >= np.percentile(flux[judged], 50))] if judged.any() else flag[:0]
        fitting = np.isin(bright, [Flag.OK, Flag.OUTLIER, Flag.UNIDENTIFIED]).sum()
        if bright.size and fitting <= _FITTING_LINES * bright.size:
            yield (
                f"Only {fitting} of the lamp's {bright.size} brighter lines fit the profile, so it may be "
                "wrong. They may be saturated, blended or cosmic rays, or taken with another slit or focus."
            )

    def summary(self, lines: QTable, record: Mapping[str, Any]) -> str:
        if self._lines is None:
            return "No line list was given, so the lamp gives profiles only."
        lines = lines[np.isfinite(lines["wavelength"])]
        names, counts = np.unique(np.asarray(lines["species"]), return_counts=True)
        species = ", ".join(f"{names[k]} {counts[k]:,}" for k in np.argsort(-counts) if names[k])
        text = f"The list has {counted(len(self._lines), 'line')}." + (
            f" Used: {species}." if species else ""
        )
        if "log_odds_over_chance" in record:
            chance, rival = (odds(record[f"log_odds_over_{name}"]) for name in ("chance", "rival"))
            text += f" The odds are {chance} against chance, and at least {rival} against any other solution."
        return text

    def _identity(self) -> tuple[Any, ...]:
        widths = self._width if isinstance(self._width, dict) else {None: self._width}
        speeds = frozenset((name, None if w is None else float(w.si.value)) for name, w in widths.items())
        if self._lines is None:
            return (speeds,)
        numbers = np.nan_to_num([self._lines[name].value for name in self._lines.colnames[:3]], nan=-1.0)
        return speeds, numbers.tobytes(), tuple(self._lines["species"].tolist())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lamp) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        if self._lines is None:
            return "<Lamp with no list>"
        low, high = self._lines["wavelength"].value[[0, -1]]
        return f"<Lamp {len(self._lines)} lines, {low:.0f} to {high:.0f} Angstrom>"


def _standard_table(lines: Any, medium: str, unit: Any, species: Any) -> QTable:
    if isinstance(lines, str | PathLike):
        raise InputError("Lamp takes wavelengths or a table: for a file, use Lamp.read.")
    try:
        if not hasattr(lines, "keys") and not getattr(getattr(lines, "dtype", None), "names", None):
            values = u.Quantity(lines, dtype=np.float64)
            lines = {"wavelength": np.ravel(values if values.unit != u.one else values.value)}
        table = (
            lines if isinstance(lines, Table) else QTable(dict(lines) if hasattr(lines, "keys") else lines)
        )
    except (TypeError, ValueError) as error:
        raise InputError("A lamp's lines must be an array of wavelengths, or a table of them.") from error
    listing = listing_of(table.columns, "the line list")
    stated = listing.medium or stated_convention(str(table.meta.get("medium", "")))[1]
    listing = replace(
        listing,
        unit=listing.unit if unit is None else spectral_unit(unit),
        medium=medium if medium == "air" else stated,
    )
    if species is not None:
        listing = replace(listing, species=_checked_species(species, listing.value.size))
    listing = listing.completed() if listing.unit is None else listing
    standard = replace(listing, medium=listing.medium or medium).table()
    if dropped := table.meta.get("dropped"):
        standard.meta["dropped"] = [*dropped, *standard.meta.get("dropped", [])]
    return standard


def _checked_species(species: Any, size: int) -> Any:
    names = np.asarray(species)
    if names.dtype.kind != "U" or names.shape not in ((), (size,)):
        raise InputError(f"species must be one name such as 'Ne I', or one for each of the {size} lines.")
    return np.array([species_name(str(name)) for name in np.broadcast_to(names, size)], str)


def _checked_width(width: Any, lines: QTable | None) -> Any:
    def checked(one: Any) -> u.Quantity:
        if not (is_one(one, u.m / u.s) and 0 <= one.value < np.inf):
            raise InputError(
                f"A lamp's width must be a velocity such as 490 m/s, or one for each species, not {one!r}."
            )
        return one.copy()

    if not isinstance(width, Mapping):
        return None if width is None else checked(width)
    widths = {species_name(str(name)): checked(one) for name, one in width.items()}
    names = set() if lines is None else set(lines["species"].tolist())
    if widths and not widths.keys() & (names | set(map(element_of, names))):
        raise InputError(
            "The list has none of the species for which a width is given: "
            f"it has {sorted(names - {''}) or 'no names'}."
        )
    return widths
