"""From the columns that line lists have to one standard table."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable, vstack
from numpy.typing import NDArray

from ...air import air_to_vacuum, check_medium
from ...core.arrays import SPEED_OF_LIGHT, Array
from ...core.errors import InputError, log
from ...core.wording import counted
from .conventions import (
    Convention,
    convention_from_landmarks,
    convention_from_wavenumbers,
    element_from_landmarks,
    stated_convention,
)
from .species import element_of, species_name

#: The first pattern that is found in a column's label gives its role.
_ROLES = {
    "": r"^(a|f|g)_?(ki|ik)\b|^acc|pix|ref\b|^(term|conf|type|source|j) ?",
    "uncertainty": r"^(unc|err|sig|std|e |d ?(wave|lam|wl))|\b(unc\w*|err\w*|sigma)\b",
    "intensity": r"int(ens\w*)?\b|^rel\b|^amp|flux|strength|height|^s/?nr?\b",
    "wavenumber": r"wave ?number|^wn\b|^transition",
    "ritz": r"^ritz",
    "wavelength": r"^obs|wave|^wl|^wvl|^lam(?!p)|^λ|^(air|vac)",
    "species": r"^(species|spectrum|ion|elem\w*|atom|ident\w*|id|name|lamp)\b",
    "stage": r"^sp num",
}
#: NIST adds flags to its numbers, and brackets or a spreadsheet's quotes around them.
_FLAGGED = re.compile(r'[\s="(\[]*([+-]?(?:\d+\.?(\d*)|\.(\d+))(?:[eE][+-]?\d+)?)')
#: NIST rounds a wavelength so that its uncertainty is 2.5 to 25 in the last digit.
_LAST_DIGIT = 7.0
#: Two lists that agree to this share of the wavelength, plus their errors, mean the same line.
_SAME_LINE = 7e-7
#: The columns of PypeIt's lists, which its manual says are in vacuum ångströms.
_PYPEIT = {"ion", "wave", "NIST", "Instr", "amplitude"}


@dataclass(frozen=True, eq=False)
class Listing:
    """One list as it was written. ``unit`` and ``medium`` are None as long as they are not known."""

    name: str
    value: Array
    uncertainty: Array
    intensity: Array
    species: NDArray[np.str_]
    unit: u.UnitBase | None
    medium: str | None
    #: What each row is called in a message.
    rows: Sequence[str]
    #: The unit and the medium that lists with these columns have.
    usual: Convention
    #: NIST leaves the species out of a table that has only one.
    one_species: bool

    def completed(self, words: str = "") -> "Listing":
        """Fill in the unit and the medium from comments, well-known lines, the name or the layout."""
        unit, medium = stated_convention(words)
        unit, medium = self.unit or unit, self.medium or medium
        if unit is None or medium is None:
            seen_unit, seen_medium = convention_from_landmarks(
                self.value if unit is None else (self.value * unit).to_value(u.AA, u.spectral())
            )
            unit = unit or seen_unit or self.usual[0]
            medium = medium or seen_medium or stated_convention(self.name)[1] or self.usual[1]
        return replace(self, unit=unit, medium=medium)

    def table(self) -> QTable:
        """Return the lines in vacuum ångströms, ascending, or ask for what is not known.

        ``meta["dropped"]`` names the rows that are left out.
        """
        asks = {"unit": "unit='Angstrom' or unit='nm'", "medium": "medium='vacuum' or medium='air'"}
        if lacking := [what for what in asks if getattr(self, what) is None]:
            raise InputError(
                f"Nothing says which {' and '.join(lacking)} the wavelengths of {self.name} are in: "
                f"give {', and '.join(asks[what] for what in lacking)}."
            )
        kept = np.flatnonzero(np.isfinite(self.value))
        if not kept.size or np.any(self.value[kept] <= 0) or np.any(self.uncertainty < 0):
            raise InputError(
                f"There must be wavelengths in {self.name}, all positive, and no negative uncertainty."
            )
        wavelength = u.Quantity(self.value[kept], self.unit).to(u.AA, u.spectral())
        uncertainty = self.uncertainty[kept] * (wavelength.value / self.value[kept])
        if check_medium(str(self.medium)) == "air":
            in_air = wavelength > 2000 * u.AA
            wavelength[in_air] = air_to_vacuum(wavelength[in_air])
        species = self.species[kept]
        if self.one_species and not any(species):
            species = np.full(kept.size, element_from_landmarks(wavelength.value))
        dropped = [row for row, value in zip(self.rows, self.value, strict=True) if not np.isfinite(value)]
        if dropped:
            named = ", ".join(dropped[:5]) + ", ..." * (len(dropped) > 5)
            count = counted(len(dropped), "row")
            log.warning(
                "Left out %s of %s, with no wavelength or a repeated one: %s", count, self.name, named
            )
        table = QTable(
            [wavelength, uncertainty * u.AA, self.intensity[kept], species],
            names=("wavelength", "uncertainty", "intensity", "species"),
            meta={"dropped": [f"{row} of {self.name}" for row in dropped]} if dropped else {},
        )
        return table[np.argsort(wavelength.value, kind="stable")]


def role_of(label: str) -> str:
    """Return what a column holds, or an empty string if that is of no use here."""
    words = label.lower().replace("_", " ").strip()
    return next((role for role, pattern in _ROLES.items() if re.search(pattern, words)), "")


def spectral_unit(given: Any) -> u.UnitBase:
    """Return a unit of wavelength, frequency or wavenumber, or refuse."""
    words = stated_convention(f"({given})")[0] if isinstance(given, str) else None
    try:
        if (unit := words or u.Unit(given)).is_equivalent(u.AA, u.spectral()):
            return unit
    except (TypeError, ValueError):
        pass
    raise InputError(f"A line list's unit must be one such as Angstrom or nm, not {given!r}.")


def listing_of(columns: Mapping[str, Any], name: str, rows: Sequence[str] = ()) -> Listing:
    """Pick out the columns by their labels. They may hold numbers, quantities, or numbers as text."""
    roles: dict[str, str] = {}
    last = "wavelength"
    for label in columns:
        role = role_of(label)
        last = role if role in ("wavelength", "ritz", "wavenumber") else last
        # An uncertainty belongs to the column before it, and that of a flux is of no use.
        if role == "uncertainty":
            role = "" if re.search(r"(?i)flux|(?<![a-z])int|amp", label) else f"{last} error"
        if role not in roles or (role == "wavelength" and stated_convention(label)[1] == "vacuum"):
            roles[role] = label
    main = next((role for role in ("wavelength", "ritz", "wavenumber") if role in roles), None)
    if main is None:
        raise InputError(f"No column of {name} is named wavelength: it has {', '.join(map(repr, columns))}.")
    label, size = roles[main], len(columns[roles[main]])
    unit, medium = _unit_of(label, columns[label]), stated_convention(label)[1]
    unit = unit and spectral_unit(unit)
    if main == "wavenumber" or (unit and not unit.is_equivalent(u.AA)):
        unit, medium = unit or u.cm**-1, "vacuum"

    def numbers(role: str) -> Array:
        return _numbers(columns[roles[role]]) if role in roles else np.full(size, np.nan)

    def errors(role: str) -> Array:
        if (error := roles.get(f"{role} error")) is None:
            return np.full(size, np.nan)
        own = _unit_of(error, columns[error])
        if own and own.is_equivalent(u.m / u.s):
            return numbers(f"{role} error") * own.to(u.m / u.s) / SPEED_OF_LIGHT * numbers(role)
        if own and not (unit and own.is_equivalent(unit)):
            raise InputError(
                f"The uncertainties of {name} are in {own}, but its wavelengths are in {unit or 'no unit'}."
            )
        return numbers(f"{role} error") * (own.to(unit) if own else 1.0)

    value, uncertainty = numbers(main), errors(main)
    if main == "wavelength" and "ritz" in roles:
        value, uncertainty = _better(columns[label], uncertainty, columns[roles["ritz"]], errors("ritz"))
    if main != "wavenumber" and "wavenumber" in roles:
        seen_unit, seen_medium = convention_from_wavenumbers(value, numbers("wavenumber"))
        unit, medium = unit or seen_unit, medium or seen_medium
    intensity = numbers("intensity")
    if "log" in roles.get("intensity", "").lower():
        intensity = 10**intensity
    parts = [_texts(columns[roles[role]]) for role in ("species", "stage") if role in roles]
    written = [" ".join(words) for words in zip(*parts, strict=True)] or [""] * size
    # Symbols and the names of lines begin with a capital, and remarks seldom do.
    names = {
        each: "" if each[:1].islower() and each.isascii() else species_name(each) for each in set(written)
    }
    return Listing(
        name,
        value,
        uncertainty,
        intensity,
        np.array([names[each] for each in written]),
        unit,
        medium,
        rows=rows or [f"row {k}" for k in range(size)],
        usual=(u.AA, "vacuum") if {label.strip() for label in columns} >= _PYPEIT else (None, None),
        one_species="ritz" in roles and not parts,
    )


def merged(tables: Sequence[QTable]) -> QTable:
    """Join standard tables. Of a line that is in two of them, the more precise entry stays."""
    lines = tables[0]
    for new in tables[1:]:
        here, there = lines["wavelength"].value, new["wavelength"].value
        near = np.rint(np.interp(there, here, np.arange(here.size))).astype(int)
        old_error, new_error = lines["uncertainty"].value[near], new["uncertainty"].value
        reach = _SAME_LINE * there + 3 * np.nan_to_num(np.fmax(old_error, new_error))
        pairs = zip(lines["species"][near], new["species"], strict=True)
        alike = np.array([element_of(a) == element_of(b) or not (a and b) for a, b in pairs])
        same = alike & (np.abs(here[near] - there) < np.minimum(reach, 10 * _SAME_LINE * there))
        new = new.copy()
        # Each list has its own scale of intensity.
        if (both := same & (lines["intensity"][near] > 0) & (new["intensity"] > 0)).any():
            new["intensity"] *= np.median(lines["intensity"][near[both]] / new["intensity"][both])
        better = same & (new_error < np.nan_to_num(old_error, nan=np.inf))
        lines = vstack([lines[np.setdiff1d(np.arange(here.size), near[better])], new[better | ~same]])
        lines.sort("wavelength")
        if twice := [f"{each:.4f} Angstrom, which is listed twice" for each in there[same]]:
            lines.meta["dropped"] = [*lines.meta.get("dropped", []), *twice]
    return lines


def _unit_of(label: str, column: Any) -> u.UnitBase | None:
    """Return a column's own unit, or the one in its label."""
    if unit := getattr(column, "unit", None) or stated_convention(label)[0]:
        return unit
    for words in re.findall(r"[(\[]([^)\]]+)[)\]]|\b([ck]?m/s)", label.replace("_", " ")):
        with suppress(ValueError):
            return u.Unit("".join(words))
    return None


def _texts(column: Any) -> list[str]:
    cells = np.asarray(column).astype(str).tolist()
    hidden = np.broadcast_to(getattr(column, "mask", False), len(cells))
    return ["" if gone else cell.strip('=" ') for cell, gone in zip(cells, hidden, strict=True)]


def _numbers(column: Any) -> Array:
    if np.asarray(column).dtype.kind in "iuf":
        return np.where(getattr(column, "mask", False), np.nan, np.asarray(column, dtype=float))
    return np.array(
        [float(found[1]) if (found := _FLAGGED.match(cell)) else np.nan for cell in _texts(column)]
    )


def _better(observed: Any, observed_err: Array, ritz: Any, ritz_err: Array) -> tuple[Array, Array]:
    """Choose between NIST's observed wavelength and its Ritz one, which follows from the energy levels."""

    def error(column: Any, stated: Array) -> Array:
        found = map(_FLAGGED.match, _texts(column))
        digits = np.array([len(each[2] or each[3] or "") if each else -np.inf for each in found])
        return np.where(stated > 0, stated, _LAST_DIGIT * 10.0**-digits)

    seen, derived = _numbers(observed), _numbers(ritz)
    observed_err, ritz_err = error(observed, observed_err), error(ritz, ritz_err)
    # A plus marks a value whose digits say nothing of its accuracy.
    plus = np.array(["+" in cell for cell in _texts(ritz)])
    # One observed line may have several classifications, and then no Ritz value is its own.
    repeated = np.r_[False, seen[1:] == seen[:-1]]
    use_ritz = np.isnan(seen) | ((ritz_err <= observed_err) & ~plus & ~np.roll(repeated, -1))
    value = np.where(repeated, np.nan, np.where(use_ritz, derived, seen))
    return value, np.where(use_ritz, ritz_err, observed_err)
