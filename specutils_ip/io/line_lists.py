"""Line lists from files, in the layouts that people have."""

import re
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from astropy.table import QTable, Table

from ..air import check_medium
from ..core.errors import InputError
from ..sources.lamp.conventions import (
    convention_from_landmarks,
    convention_from_wavenumbers,
    stated_convention,
)
from ..sources.lamp.listing import Listing, listing_of, merged, role_of, spectral_unit
from ..sources.lamp.species import is_known, species_name
from .source import Source
from .text.cells import find_decimal, find_delimiter, is_number, is_value, split, to_number
from .text.decoding import read_lines
from .text.header import COMMENT
from .text.table import ecsv_table

_PLACES = ("wavelength", "ritz", "wavenumber")
_LABEL = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?')
_GROUPING = re.compile(r"(?<=\d) (?=\d{3})")
_STAGE = re.compile(r"I{1,3}|IV")
#: A column without a name holds uncertainties if none is more than this share of its wavelength.
_LARGEST_ERROR = 1e-4
_LEAST_WAVENUMBER = 1800.0  # 1/cm, or 5.5 micrometres

Rows = dict[int, list[str]]


def read_line_lists(
    paths: Sequence[str | PathLike[str]],
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    **given: Any,
) -> QTable:
    """Return the lines of all files as one standard table. See `Lamp.read`."""
    if unknown := given.keys() - {"unit", "medium", "species"}:
        raise InputError(
            f"Lamp.read has no option {min(unknown)!r}: "
            "it takes unit, medium, species, width, decimal and encoding."
        )
    if len(paths) == 1 and isinstance(paths[0], list | tuple):
        paths = paths[0]
    if not paths:
        raise InputError("Lamp.read needs at least one file. For a lamp with no list, use Lamp().")
    listings = [_read(path, decimal, encoding) for path in paths]
    for what, check in (("unit", spectral_unit), ("medium", check_medium), ("species", species_name)):
        if given.get(what) is None:
            continue
        silent = [
            not any(each.species) if what == "species" else getattr(each, what) is None for each in listings
        ]
        for k, each in enumerate(listings):
            # Wavenumbers are what they are, whatever was said of the wavelengths beside them.
            fixed = what != "species" and each.unit is not None and each.unit.physical_type != "length"
            if (silent[k] or not any(silent)) and not fixed:
                value = check(given[what])
                change: dict[str, Any] = {
                    what: np.full(each.value.size, value) if what == "species" else value
                }
                listings[k] = replace(each, **change)
    return merged([each.table() for each in listings])


def _read(path: str | PathLike[str], decimal: str | None, encoding: str | None) -> Listing:
    with Source(path) as source:
        name = source.name
        if source.kind == "fits":
            columns, words = _fits_columns(source)
        else:
            lines = read_lines(source, encoding)
            # An ECSV table that was edited may still be plain text.
            table = ecsv_table(lines, name)
            columns, words = _text_columns(lines, decimal, name) if table is None else _ecsv_columns(table)
    listing = listing_of(columns, name).completed(words)
    listing = replace(listing, medium=listing.medium or stated_convention(name)[1])
    if not any(listing.species):
        # NIST leaves the species out of a list that has only one.
        named = species_name(re.split(r"[_.\- ]", name)[0])
        named = named if is_known(named) else "OH" if re.search(r"\bOH\b", words) else ""
        listing = replace(listing, species=np.full(listing.value.size, named))
    return listing


def _fits_columns(source: Source) -> tuple[dict[str, Any], str]:
    index = next((k for k, hdu in enumerate(source.hdus) if hasattr(hdu, "columns")), 1)
    columns, hdu = source.columns(index), source.hdus[index]
    labels = [f"{label} [{each.unit or ''}]" for label, each in zip(columns, hdu.columns, strict=True)]
    return dict(zip(labels, columns.values(), strict=True)), str(hdu.header.get("MEDIUM", ""))


def _ecsv_columns(table: Table) -> tuple[dict[str, Any], str]:
    notes = [str(column.info.description) for column in table.itercols()]
    return dict(table.columns), " ".join([*map(str, table.meta.values()), *notes])


def _text_columns(lines: list[str], decimal: str | None, name: str) -> tuple[dict[str, Any], str]:
    """Return the columns by their labels, and the words above them."""
    plain = {n: line for n, line in enumerate(lines) if re.search(r"\d", line) and not COMMENT.match(line)}
    later = list(plain.values())[len(plain) // 3 :]
    sample = [re.sub(r'"=""|"""', "", line) for line in later[:: len(later) // 50 + 1]]
    if not sample:
        raise InputError(f"{name} holds no rows of numbers.")
    delimiter = "|" if all(line.count("|") > 1 for line in sample) else find_delimiter(sample)
    if delimiter not in (None, "|"):
        sample, plain = (
            [_GROUPING.sub("", line) for line in sample],
            {n: _GROUPING.sub("", x) for n, x in plain.items()},
        )
    rows = {n: _cells(line, delimiter) for n, line in plain.items()}
    first = next((n for n, cells in rows.items() if _is_data(cells)), None)
    if first is None:
        raise InputError(f"{name} holds no rows of numbers.")
    labels = _labels(lines[:first], delimiter, len(_with_stages_joined(rows[first])))
    rows = {n: cells for n, cells in rows.items() if n >= first and _cells(lines[n], delimiter) != labels}
    mark = decimal or find_decimal(
        [cell for line in sample for cell in split(line, delimiter)[:8]], delimiter, name
    )
    words = "\n".join(lines[:first])
    if labels is None:
        return _unnamed_columns(rows, mark, name), words
    if delimiter is None:
        rows = {n: _with_stages_joined(cells) for n, cells in rows.items()}
    needed = max(k for k, label in enumerate(labels) if role_of(label) in _PLACES) + 1
    for n, cells in rows.items():
        if len(cells) < needed or (delimiter != "|" and any(cells[len(labels) :])):
            raise InputError(f"Line {n + 1} of {name} does not fit the {len(labels)} names of the columns.")
    columns = {}
    for k, label in enumerate(labels):
        if role := role_of(label):
            column = {n: row[k] if k < len(row) else "" for n, row in rows.items()}
            # Labels may repeat, as NIST's "Unc." does.
            columns[label + " " * k] = (
                list(column.values()) if role in ("species", "stage") else _plain(column, role, mark, name)
            )
    return columns, words


def _cells(line: str, delimiter: str | None) -> list[str]:
    if "#" in line:
        line = re.sub(r"\s+#\s.*", "", line)
    # NIST's long rows hold nothing of use beyond their first few cells.
    cells = (
        [cell.strip() for cell in line.split("|", 10)[:10]] if delimiter == "|" else split(line, delimiter)
    )
    return [cell.strip('="') for cell in cells] if "=" in line else cells


def _is_data(cells: list[str]) -> bool:
    """Titles hold numbers too, such as dates, but they have more words."""
    filled = [cell for cell in cells if cell][:4]
    numbers = [cell for cell in filled if is_number(cell.rstrip("+*?"))]
    named = any(role_of(cell) in _PLACES for cell in filled)
    return (
        bool(numbers)
        and not named
        and (len(numbers) == len(filled) or any(re.search(r"\d[.,]\d", c) for c in numbers))
    )


def _labels(above: list[str], delimiter: str | None, width: int) -> list[str] | None:
    """Return the columns' names with what the lines below add, such as NIST's "Vac (Å)", or None."""

    def names(line: str) -> list[str]:
        line = line[comment.end() :] if (comment := COMMENT.match(line)) else line
        mark = next((mark for mark in (delimiter, ",", ";", "\t") if mark and mark in line), None)
        return _cells(line, mark) if mark else [each.strip('"') for each in _LABEL.findall(line)]

    rows = [names(line) for line in above]
    roles = [[role_of(cell) for cell in cells if cell] for cells in rows]
    # A sentence about wavelengths is no header: in a header, many words are the names of columns.
    fitting = [
        k
        for k, found in enumerate(roles)
        if set(found) & set(_PLACES)
        and (3 * sum(map(bool, found)) > len(found) or (delimiter and delimiter in above[k]))
        and (len(rows[k]) == width or not COMMENT.match(above[k]))
    ]
    if not fitting:
        return None
    top = max(
        fitting,
        key=lambda k: (len(set(roles[k]) - {""}), not COMMENT.match(above[k]), k if delimiter != "|" else -k),
    )
    labels = rows[top]
    for below in rows[top + 1 :]:
        if len(below) == len(labels) or (delimiter == "|" and len(below) > 2):
            labels = [f"{a} {b}".strip() for a, b in zip(labels, below + [""] * len(labels), strict=False)]
    return labels


def _with_stages_joined(cells: list[str]) -> list[str]:
    """Where spaces divide the columns, "Th II" is still one cell."""
    joined: list[str] = []
    for cell in cells:
        if joined and joined[-1].isalpha() and _STAGE.fullmatch(cell):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _plain(cells: dict[int, str], role: str, mark: str, name: str) -> list[str]:
    """Return numbers as text with a decimal point, since their digits may be all that gives their error."""
    plain = []
    for n, cell in cells.items():
        if cell and not (mark == "." and cell.replace(".", "", 1).isdigit()):
            try:
                cell = repr(to_number(cell, mark)) if is_value(cell) else cell
                if role in _PLACES:
                    float(cell.strip("[]()+*?"))
            except ValueError:
                raise InputError(
                    f"Line {n + 1} of {name} has {cell[:40]!r} where a number should be."
                ) from None
        plain.append(cell)
    return plain


def _unnamed_columns(rows: Rows, mark: str, name: str) -> dict[str, Any]:
    """Tell the columns apart by their values. The numbers come first, and then perhaps a species."""
    numbers, species = {}, []
    for n, cells in rows.items():
        cells = _with_stages_joined([cell for cell in cells if cell])
        words = [k for k, cell in enumerate(cells) if not is_value(cell)]
        start = int(words[:1] == [0] and cells[0][0].isalpha())
        numbers[n] = cells[start : next((k for k in words if k >= start), None)]
        species.append(cells[words[0]] if words else "")
    width = int(np.percentile([len(cells) for cells in numbers.values()], 10))
    for n, cells in numbers.items():
        if len(cells) < max(width, 1):
            raise InputError(f"Line {n + 1} of {name} has {len(cells)} numbers, but the others have more.")
    values = np.array(
        [
            _plain({n: cells[k] for n, cells in numbers.items()}, "wavelength", mark, name)
            for k in range(width)
        ],
        float,
    )
    # Rows may be numbered.
    values = values[1:] if width > 1 and np.all(np.diff(values[0]) == 1) else values
    pairs = [(a, b) for a in range(len(values)) for b in range(len(values)) if a != b]
    agree = [(a, b) for a, b in pairs if convention_from_wavenumbers(values[a], values[b])[0] is not None]
    if len(agree) > 1:
        # Each of the two is a constant over the other, so either might be the wavenumber.
        agree = [(a, b) for a, b in agree if np.nanmedian(values[b]) > _LEAST_WAVENUMBER]
    if len(agree) > 1:
        agree = [(a, b) for a, b in agree if convention_from_landmarks(values[a])[0] is not None]
        if len(agree) != 1:
            raise InputError(
                f"Name the columns of {name}: which is the wavelength, and which the wavenumber?"
            )
    main, taken = (agree[0][1], set(agree[0])) if agree else (0, {0})
    small = [
        k
        for k in range(1, len(values))
        if np.nanmax(np.abs(values[k] / values[k - 1].clip(1e-30))) < _LARGEST_ERROR
    ]
    columns: dict[str, Any] = {"wavenumber" if agree else "wavelength": values[main], "species": species}
    if main + 1 in small:
        columns["uncertainty"] = values[main + 1]
    if rest := [k for k in range(len(values)) if k not in taken and k not in small]:
        columns["log intensity" if np.any(values[rest[-1]] < 0) else "intensity"] = values[rest[-1]]
    return columns
