"""Splitting a line into cells, and reading a cell as a number."""

import csv
import re
from collections.abc import Sequence

from ...core.errors import InputError

_NUMBER = re.compile(r"[+-]?([.,]?\d[\d.,]*([ed][+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_WORDS = dict.fromkeys(("", "-", "--", "na", "n/a", "#n/a", "null", "none", "indef"), float("nan"))
_WORDS |= {"true": 1.0, "false": 0.0}
_BETWEEN_SPACES = re.compile(r'"[^"]*"|\S+')
#: None stands for any run of white space.
DELIMITERS = (";", "\t", "|", ",", None)


def split(line: str, delimiter: str | None) -> list[str]:
    """Return the cells of a line, without their quotes and padding."""
    if delimiter is None:
        return [cell.strip('"') for cell in _BETWEEN_SPACES.findall(line)] if '"' in line else line.split()
    try:
        quoted = '"' in line and next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        quoted = False
    return [cell.strip() for cell in quoted or line.split(delimiter)]


def is_number(cell: str) -> bool:
    """Return whether a cell is a number with either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Return whether a cell is a number, a truth value or a mark for a missing value."""
    return is_number(cell) or cell.lower() in _WORDS


def find_delimiter(lines: Sequence[str]) -> str | None:
    """Return the delimiter that turns the greatest share of these lines' cells into numbers."""

    def share(delimiter: str | None) -> float:
        cells = [cell for line in lines for cell in split(line, delimiter) if cell]
        return sum(map(is_value, cells)) / max(len(cells), 1)

    present = [
        mark for mark in DELIMITERS if not mark or sum(mark in line for line in lines) > len(lines) / 2
    ]
    return ";" if ";" in present else max(present, key=share)


def find_decimal(cells: Sequence[str], delimiter: str | None, name: str) -> str:
    """Return the decimal mark of a table's numbers, refusing if it could separate thousands."""
    commas = [cell for cell in cells if "," in cell and is_number(cell)]
    if not commas and delimiter != ";":
        return "."
    points = [cell for cell in cells if "." in cell and is_number(cell)]
    # In a number that has both marks, the last is the decimal one.
    if both := next((cell for cell in commas if "." in cell), None):
        return max(".,", key=both.rfind)
    marked = commas or points
    if (commas and points) or (marked and all(_grouped(cell, "," if commas else ".") for cell in marked)):
        raise InputError(
            f"In {name}, the mark in {marked[0]!r} could be decimal or could separate thousands: "
            "give decimal='.' or decimal=','."
        )
    return "," if commas else "."


def to_number(cell: str, decimal: str) -> float:
    """Return the value of a cell, NaN if it is missing. Raise ValueError if it is neither."""
    if not is_number(cell):
        if cell.lower() in _WORDS:
            return _WORDS[cell.lower()]
        raise ValueError(cell)
    thousands = "," if decimal == "." else "."
    if thousands in cell:
        whole, mark, fraction = cell.partition(decimal)
        if not _grouped(whole, thousands) or thousands in fraction:
            raise ValueError(cell)
        cell = whole.replace(thousands, "") + mark + fraction
    return float(cell.replace(",", ".").replace("D", "e").replace("d", "e"))


def _grouped(digits: str, mark: str) -> bool:
    return re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+", digits) is not None
