"""A table of numbers from a text file, however it was typed or saved. astropy reads those that are ECSV."""

import re
from collections import Counter

import numpy as np
from astropy.table import Table

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.quiet import quiet
from ..columns import Columns, array_columns
from ..limits import check_shape
from ..names import is_known
from ..source import Source
from .cells import find_decimal, find_delimiter, is_number, is_value, split, to_number
from .decoding import read_lines
from .header import COMMENT, find_labels, with_units

_TRAILING_COMMENT = re.compile(r"\s+(#(?![A-Z/]{3})|!|//).*")
_BLANK = re.compile(r"[\s,;|\"]*|[\s|+]*[-=_]{3}[-=_\s|+:]*")


def text_columns(source: Source, decimal: str | None, encoding: str | None) -> Columns:
    """Read the one table in a text file, skipping titles, comments and empty rows."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    lines = read_lines(source, encoding)
    if table := ecsv_table(lines, source.name):
        units = [str(getattr(column, "unit", None) or "") for column in table.itercols()]
        return array_columns(source.name, with_units(table.colnames, units), list(table.columns.items()))
    rows = {
        number: _TRAILING_COMMENT.sub("", line) if "#" in line or "!" in line or "/" in line else line
        for number, line in enumerate(lines, 1)
        # A lone pair of quotes is how a missing value is written in a table of one column.
        if line == '""' or not (COMMENT.match(line) or _BLANK.fullmatch(line))
    }
    delimiter, width, wordy = _layout(list(rows.values()), source.name)
    check_shape((len(rows), width), source.name)
    body = _body(rows, delimiter, width, wordy, source.name)
    first = next(iter(body))
    if delimiter is not None:
        # A last column that is mostly empty is still a column.
        marks = body[first].count(delimiter)
        width = max(
            [width, *(len(_cells(row, delimiter)) for row in rows.values() if row.count(delimiter) == marks)]
        )
    cells: list[str] = []
    for number, line in body.items():
        row = split(line, delimiter)
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"Line {number} of {source.name} has {len(row)} values where other lines have {width}: "
                "the file is truncated, or the row is damaged."
            )
        cells += row[:width]
    labels = find_labels(lines[: first - 1], width, delimiter, source.name)
    if lines[0].startswith("# %ECSV"):
        labels = _ecsv_labels(lines[: first - 1], labels, source.name)
    mark = decimal or find_decimal(cells, delimiter, source.name)

    # Cells become numbers only when their column is asked for, so that other columns may hold words.
    def column(index: int) -> Array:
        values = np.empty(len(body))
        for row, (number, cell) in enumerate(zip(body, cells[index::width], strict=True)):
            try:
                values[row] = to_number(cell, mark)
            except ValueError:
                where = f"Line {number} of {source.name}"
                raise InputError(
                    f"{where} has {cell[:40]!r} in column {index + 1}, where a number should be."
                ) from None
        return values

    return Columns(source.name, labels, width, column)


def _layout(lines: list[str], name: str) -> tuple[str | None, int, set[int]]:
    """Return the delimiter, the number of columns and the columns that hold words."""
    # The later lines are the likeliest to be data.
    later = lines[len(lines) // 3 :]
    sample = [line for line in later[:: len(later) // 50 + 1] if re.search(r"(?i)\d|nan", line)]
    if not sample:
        raise InputError(f"{name} holds no rows of numbers.")
    delimiter = find_delimiter(sample)
    rows = [_cells(line, delimiter) for line in sample]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    return (
        delimiter,
        width,
        {i for i in range(width) if sum(not is_value(row[i]) for row in rows) > len(rows) / 2},
    )


def _cells(line: str, delimiter: str | None) -> list[str]:
    cells = split(line, delimiter)
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _body(
    rows: dict[int, str], delimiter: str | None, width: int, wordy: set[int], name: str
) -> dict[int, str]:
    """Drop the titles and headers above the data, and any words below it."""
    start: list[tuple[str, list[str]]] = []
    for line in rows.values():
        cells = split(line, delimiter)
        if _is_data(cells, width, wordy) and all(is_value(c) for i, c in enumerate(cells) if i not in wordy):
            break
        start.append((line, cells))
    # Above a header of familiar names all is title, and below it any number is data.
    header = next((i for i, (_, cells) in enumerate(start) if 1 < width == sum(map(is_known, cells))), -1)
    above = {line for line, _ in start[: header + 1]}
    for line, cells in start[header + 1 :]:
        if _is_data(cells, width, wordy) or (header >= 0 and any(map(is_number, cells))):
            break
        above.add(line)
    # This also drops the repeated headers of files that were joined end to end.
    body = {number: line for number, line in rows.items() if line not in above}
    while body:
        last = next(reversed(body))
        if re.search(r"\d|#", body[last]) or any(map(is_value, _cells(body[last], delimiter))):
            return body
        del body[last]
    raise InputError(f"{name} holds no rows of numbers.")


def _is_data(cells: list[str], width: int, wordy: set[int]) -> bool:
    """Tell data from titles. A damaged first row is data too: skipping it would shift every pixel."""
    cells = [cell for index, cell in enumerate(cells) if index not in wordy and (cell or index < width)]
    numbers = [cell for cell in cells if is_number(cell)]
    words = [cell for cell in cells if not is_value(cell)]
    if any(re.fullmatch(r"#[A-Z/0]+[!?]", word) for word in words):
        return True
    if not numbers:
        # Dashes under the names say that the columns have no units.
        return bool(cells) and not words and (width == 1 or any(cell.strip("-") for cell in cells))
    if not any(re.match(r"[^\W\d]", word) for word in words):
        return True
    if any(map(is_known, words)) or len(cells) < width - len(wordy):
        return False
    # Titles have whole numbers in them, such as dates and orders. Measurements seldom do.
    measured = not all(number.isdigit() for number in numbers)
    fits = len(cells) == width - len(wordy)
    return (fits and is_number(cells[0])) or (measured and len(numbers) >= width - len(wordy) - fits)


def ecsv_table(lines: list[str], name: str) -> Table | None:
    """Return the table, or None if the text is not ECSV or breaks the format's rules."""
    if not lines[0].startswith("# %ECSV"):
        return None
    # astropy makes an array of the declared shape even for an empty cell.
    for shape in re.findall(r"subtype:\W*\w+\[([\d, ]+)", "".join(x[1:] for x in lines if x[:1] == "#")):
        check_shape([len(lines), *map(int, re.findall(r"\d+", shape))], name)
    try:
        with quiet(Warning):
            table = Table.read(lines, format="ascii.ecsv", guess=False)
    except Exception:  # astropy raises many kinds, from KeyError to YAML's own.
        return None
    check_shape((len(table), len(table.columns)), name)
    return table


def _ecsv_labels(above: list[str], labels: list[str] | None, name: str) -> list[str]:
    """Add the header's units to the labels of a table that was edited, and so is read as plain text."""
    from astropy.table.meta import YamlParseError, get_header_from_yaml

    try:
        header = get_header_from_yaml(line[2:] for line in above[1:] if line[:2] == "# ")
        return with_units(labels or [], [str(column.get("unit", "")) for column in header["datatype"]])
    except (YamlParseError, KeyError, TypeError, AttributeError, ValueError) as error:
        raise InputError(f"The ECSV header of {name} is damaged, or does not fit the columns.") from error
