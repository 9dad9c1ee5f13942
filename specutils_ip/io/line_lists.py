"""Line lists from files, in the layouts that people have."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from astropy.table import QTable

from ..air import check_medium
from ..core.arrays import Array
from ..core.errors import InputError
from ..sources.lamp.conventions import (
    convention_from_landmarks,
    convention_from_wavenumbers,
    stated_convention,
)
from ..sources.lamp.listing import Listing, listing_of, merged, role_of, spectral_unit
from ..sources.lamp.species import is_known, is_species, species_name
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
#: A comment that only states a unit or a medium names no columns.
_CAPTION = re.compile(
    r"(?i)(\W*\b(wavelengths?|units?|in|air|vac|vacuum|ang\w*|a|aa|å|nm|um|microns?)\b)+\W*"
)
#: One row of a spectrograph spans less than this factor in wavelength, and its pixels usually more.
_WIDEST_RANGE = 4.0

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
    listings = [each for path in paths for each in _read(path, decimal, encoding)]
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


def _read(path: str | PathLike[str], decimal: str | None, encoding: str | None) -> list[Listing]:
    """Return a listing for each header in the file."""
    with Source(path) as source:
        name = source.name
        if source.kind == "fits":
            sections = [_fits_section(source)]
        # An ECSV table that was edited may still be plain text.
        elif (table := ecsv_table(lines := read_lines(source, encoding), name)) is None:
            sections = _text_sections(lines, decimal, name)
        else:
            notes = [*table.meta.values(), *(column.info.description for column in table.itercols())]
            sections = [(listing_of(table.columns, name), " ".join(map(str, notes)))]
    # A list of one species may name it only in the file's name.
    named = species_name(re.split(r"[_.\- ]", name)[0])
    named = named if is_known(named) else "OH" if re.search(r"\bOH\b", sections[0][1]) else ""
    listings: list[Listing] = []
    for listing, words in sections:
        if listings:
            listing = replace(listing, usual=(listings[-1].unit, listings[-1].medium))
        if not any(listing.species):
            listing = replace(listing, species=np.full(listing.value.size, named))
        listings.append(listing.completed(words))
    return listings


def _fits_section(source: Source) -> tuple[Listing, str]:
    index = next((k for k, hdu in enumerate(source.hdus) if hasattr(hdu, "columns")), 1)
    columns, hdu = source.columns(index), source.hdus[index]
    labels = [f"{label} [{each.unit or ''}]" for label, each in zip(columns, hdu.columns, strict=True)]
    labelled = dict(zip(labels, columns.values(), strict=True))
    return listing_of(labelled, source.name), str(hdu.header.get("MEDIUM", ""))


def _text_sections(lines: list[str], decimal: str | None, name: str) -> list[tuple[Listing, str]]:
    """Return the rows below each header, and the words above them. NIST starts anew where air begins."""
    plain = {n: line for n, line in enumerate(lines) if re.search(r"\w", line) and not COMMENT.match(line)}
    later = [line for line in plain.values() if re.search(r"\d", line)]
    later = later[len(later) // 3 :]
    sample = [re.sub(r'"=""|"""', "", line) for line in later[:: len(later) // 50 + 1]]
    delimiter = "|" if all(line.count("|") > 1 for line in sample) else find_delimiter(sample)
    if delimiter not in (None, "|"):
        sample = [_GROUPING.sub("", line) for line in sample]
        plain = {n: _GROUPING.sub("", line) for n, line in plain.items()}
    rows = {n: _cells(line, delimiter) for n, line in plain.items()}
    data = [n for n, cells in rows.items() if _is_data(cells)]
    if not data:
        raise InputError(f"{name} holds no rows of numbers.")
    mark = decimal or find_decimal(
        [cell for line in sample for cell in split(line, delimiter)[:8]], delimiter, name
    )
    if delimiter is None:
        rows = {n: _with_stages_joined(cells) for n, cells in rows.items()}
    width = Counter(len(rows[n]) for n in data).most_common(1)[0][0]

    # A damaged first row is no title.
    while len(above := rows.get(data[0] - 1, [])) == width and any(map(is_number, above)):
        if above[0].isalpha() and not (is_value(above[0]) or is_species(above[0])):
            break
        if any(role_of(cell) in _PLACES for cell in above):
            break
        data.insert(0, data[0] - 1)

    parts: list[tuple[list[str], Rows]] = [(lines[: data[0]], {})]
    for n, end in zip(data, [*data[1:], len(lines)], strict=True):
        header, body = parts[-1]
        body[n] = rows[n]
        new = [k for k in range(n + 1, end) if lines[k] not in header]
        between = lines[n + 1 : end]
        if new and end < len(lines) and _is_new_header(between, header, delimiter, width):
            parts.append((between, {}))
        else:
            # Words with no digits stand for a row without a wavelength.
            body |= {k: rows[k] if re.search(r"\d", lines[k]) else [] for k in new if k in rows}

    sections = []
    for header, body in parts:
        if labels := _labels(header, delimiter, width):
            columns = _named_columns(body, labels, mark, name)
        else:
            columns = _unnamed_columns(body, mark, name)
        sections.append((listing_of(columns, name, [f"line {n + 1}" for n in body]), "\n".join(header)))
    return sections


def _named_columns(rows: Rows, labels: list[str], mark: str, name: str) -> dict[str, Any]:
    """Return the columns by their labels. Cells beyond the last label are remarks."""
    last = max(k for k, label in enumerate(labels) if role_of(label) in _PLACES)
    remarked = {n for n, cells in rows.items() if any(cells[len(labels) :])}
    for n, cells in rows.items():
        # A whole number and one number too many suggest a decimal comma, or cells that have moved.
        moved = n in remarked and cells[last].isdigit() and is_number(cells[len(labels)])
        if moved or 0 < len(cells) <= last:
            raise InputError(
                f"Line {n + 1} of {name} does not fit the {len(labels)} names of the columns: "
                "correct it, or put # before it."
            )
    columns = {}
    for k, label in enumerate(labels):
        role, column = role_of(label), {n: row[k] if k < len(row) else "" for n, row in rows.items()}
        if role == "species":
            column |= {n: "" for n in remarked if not is_species(column[n])}
        # Labels may repeat, as NIST's "Unc." does.
        columns[label + " " * k] = (
            list(column.values()) if role in ("", "species", "stage") else _plain(column, role, mark, name)
        )
    return columns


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
    # Whatever remark follows, a row that begins with a wavelength, or a species and a wavelength, is data.
    if any(re.fullmatch(r"\d{3,}[.,]\d*", cell) for cell in filled[: 1 + any(map(is_species, filled[:1]))]):
        return True
    named = any(role_of(cell) in _PLACES for cell in filled)
    return (
        bool(numbers)
        and not named
        and (len(numbers) == len(filled) or any(re.search(r"\d[.,]\d", c) for c in numbers))
    )


def _is_caption(line: str) -> bool:
    return bool(COMMENT.match(line) and _CAPTION.fullmatch(line) and stated_convention(line)[1])


def _is_new_header(between: list[str], header: list[str], delimiter: str | None, width: int) -> bool:
    """Tell a header between two rows from a comment that happens to have a word such as "air"."""
    new, old = ([*map(role_of, _labels(each, delimiter, width) or [])] for each in (between, header))
    commented = all(COMMENT.match(line) for line in between if line.strip())
    named = bool(new) and (not commented or new == old or len(set(new) - {""}) > 1)
    return named or any(map(_is_caption, between))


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
        and not _is_caption(above[k])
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
                    f"Line {n + 1} of {name} has {cell[:40]!r} where a number should be: "
                    "correct it, or put # before it."
                ) from None
        plain.append(cell)
    return plain


def _unnamed_columns(rows: Rows, mark: str, name: str) -> dict[str, Any]:
    """Tell the columns apart by their values. The numbers stand together, beside a species or a remark."""
    numbers = {}
    for n, cells in rows.items():
        start = next((k for k, cell in enumerate(cells) if cell), 0)
        start = (
            start + 1 if cells[start:] and cells[start][:1].isalpha() and not is_value(cells[start]) else 0
        )
        # A first cell that is no number stays, so that it is refused by name.
        end = next((k for k in range(start + 1, len(cells)) if not is_value(cells[k])), None)
        numbers[n] = cells[start:end]
    counts = np.array([len(cells) for cells in numbers.values()])
    width = int(np.ceil(np.median(counts[counts > 0])))
    texts = [{n: "".join(cells[k : k + 1]) or "nan" for n, cells in numbers.items()} for k in range(width)]
    values = np.array([_plain(column, "wavelength", mark, name) for column in texts], float)
    values = values[np.isfinite(values).any(axis=1)]
    # Rows may be numbered.
    values = values[1:] if len(values) > 1 and np.all(np.diff(values[0]) == 1) else values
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
    main, taken = (agree[0][1], set(agree[0])) if agree else _wavelength_column(values, name)
    # What a short row lacks may be its wavelength, so its number must be like those of the full rows.
    full = values[main, counts >= width]
    values[
        main, (counts < width) & ((values[main] < np.nanmin(full) / 2) | (values[main] > np.nanmax(full) * 2))
    ] = np.nan
    small = [
        k
        for k in range(1, len(values))
        if np.nanmax(np.abs(values[k] / values[k - 1].clip(1e-30))) < _LARGEST_ERROR
    ]
    columns: dict[str, Any] = {
        "wavenumber" if agree else "wavelength": values[main],
        "species": _species(rows),
    }
    if main + 1 in small:
        columns["uncertainty"] = values[main + 1]
    if rest := [k for k in range(len(values)) if k not in taken and k not in small]:
        columns["log intensity" if np.any(values[rest[-1]] < 0) else "intensity"] = values[rest[-1]]
    return columns


def _wavelength_column(values: Array, name: str) -> tuple[int, set[int]]:
    """Return the column of wavelengths, and all that hold places, such as pixels, and so no intensities."""
    known = [k for k, column in enumerate(values) if convention_from_landmarks(column)[0] is not None]
    main = known[0] if known else 0
    pair = values[:2, np.isfinite(values[:2]).all(axis=0)]
    # Pixels follow the wavelengths closely, which five intensities hardly ever do.
    if (
        len(pair) < 2
        or pair.shape[1] < 5
        or not np.ptp(pair, axis=1).all()
        or abs(np.min(np.corrcoef(pair))) < 0.99
    ):
        return main, set(range(main + 1))
    # Uncertainties may follow them too, and so does the wavelength in the other medium.
    if not (known or np.all(pair[1] < _LARGEST_ERROR * pair[0]) or np.allclose(pair[0], pair[1], rtol=1e-3)):
        narrow = np.flatnonzero(pair.max(axis=1) < _WIDEST_RANGE * pair.min(axis=1))
        if narrow.size != 1:
            raise InputError(
                f"Either of the first two columns of {name} may hold pixels: "
                "name the columns in a line above them, such as 'pixel wavelength'."
            )
        main = int(narrow[0])
    return main, {0, 1, main}


def _species(rows: Rows) -> list[str]:
    """Return each row's species, which is its first word or stands in the species' column."""
    found = [{k: cell for k, cell in enumerate(cells) if not is_value(cell)} for cells in rows.values()]
    places = Counter(k for words in found for k, word in words.items() if is_species(word))
    column = next((k for k, count in places.most_common(1) if 2 * count > len(rows)), -1)
    species = []
    for words in found:
        first = next(iter(words.values()), "")
        # Outside such a column, a single letter is a flag.
        choices = [words.get(column, ""), first if len(first) > 1 else ""]
        species.append(next(filter(is_species, choices), ""))
    return species
