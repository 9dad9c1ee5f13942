"""Finding the column names among the lines above a table."""

import re
from collections.abc import Sequence

from ...core.errors import InputError
from ..names import is_known, parse_unit, split_label
from .cells import DELIMITERS, split

#: A spreadsheet's error values begin with # too, but they are cells.
COMMENT = re.compile(r"\s*(#+(?!N/A|DIV/0|VALUE!|NUM!|REF!|NAME\?|#)|%+|!+|//+)")
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^(\[]*[)\]])")
_NAME_WITH_UNIT = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]')


def find_labels(above: Sequence[str], width: int, delimiter: str | None, name: str) -> list[str] | None:
    """Return one label for each column, with its unit in brackets, or None if there is no header."""
    lines = [line for line in above if re.search(r"\w", line)]
    rows = [_names(line, width, delimiter) for line in lines]
    scores = [sum(map(is_known, row or [])) for row in rows]
    plain = [index for index, line in enumerate(lines) if not COMMENT.match(line)]
    # The lowest line with the most familiar names. Failing that, any line that is not a comment and fits.
    best = max(reversed(range(len(lines))), key=scores.__getitem__, default=None)
    if plain and rows[plain[-1]] and (best is None or not scores[best] or best not in plain):
        last = plain[-1]
        if best is None or not scores[best] or scores[last]:
            best = last
    elif best is None or not scores[best]:
        _refuse_misfit(lines, width, name)
        return None
    labels = rows[best] or []
    below = rows[best + 1] if best + 1 < len(rows) else None
    if not (labels and below and _is_unit_row(below, commented=best + 1 not in plain)):
        return labels
    return with_units(labels, [cell.strip("()[]-") and cell.strip("()[]") for cell in below])


def with_units(labels: Sequence[str], units: Sequence[str]) -> list[str]:
    """Add each unit, in brackets, to its label unless that states one."""
    return [
        f"{label} [{unit}]" if unit and not split_label(label)[1] else label
        for label, unit in zip(labels, units, strict=True)
    ]


def _names(line: str, width: int, delimiter: str | None) -> list[str] | None:
    """Split a line into as many names as there are columns. Headers often have a delimiter of their own."""
    if comment := COMMENT.match(line):
        line = re.sub(r"(?i)^\s*columns?\s*[:=]", "", line[comment.end() :])
    ways = [split(line, mark) for mark in (delimiter, *DELIMITERS) if mark and mark in line]
    ways += [
        _COMMA_OUTSIDE_BRACKETS.split(line),
        re.split(r"\s{2,}", line.strip()),
        _NAME_WITH_UNIT.findall(line),
    ]
    for cells in ways:
        while len(cells) > width and not cells[-1]:
            cells.pop()
        if len(cells) == width:
            return [cell.strip("\"' ") for cell in cells]
    return None


def _is_unit_row(cells: Sequence[str], *, commented: bool) -> bool:
    units = [
        cell[0] in "([" or (not cell[0].isdigit() and parse_unit(cell) is not None)
        for cell in cells
        if cell.strip("-")
    ]
    # Many short words are also units, so a remark could pass for them.
    return any(units) and (all(units) or not commented)


def _refuse_misfit(lines: Sequence[str], width: int, name: str) -> None:
    """Refuse names that cannot be matched to the columns, rather than guess the columns' order."""
    for line in lines[-2:]:
        words = re.findall(r"\w+", re.sub(r"[(\[].*?[)\]]", "", line))
        known = sum(map(is_known, words))
        if known >= 2 and known >= len(words) / 2:
            raise InputError(
                f"The header {line.strip()!r} in {name} does not fit the {width} columns below it."
            )
