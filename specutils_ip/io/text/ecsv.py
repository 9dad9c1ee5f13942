"""ECSV tables, which astropy reads."""

import re

from astropy.table import Table

from ...core.errors import InputError
from ...core.quiet import quiet
from ..columns import Columns, array_columns
from ..limits import check_shape
from .header import with_units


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


def ecsv_columns(table: Table, name: str) -> Columns:
    """Return the columns, with NaN for missing values."""
    units = [str(getattr(column, "unit", None) or "") for column in table.itercols()]
    labels = with_units(table.colnames, units)
    return array_columns(name, labels, list(table.columns.items()))


def ecsv_labels(above: list[str], labels: list[str] | None, name: str) -> list[str]:
    """Add the header's units to the labels of a table that was edited, and so is read as plain text."""
    from astropy.table.meta import YamlParseError, get_header_from_yaml

    try:
        header = get_header_from_yaml(line[2:] for line in above[1:] if line[:2] == "# ")
        return with_units(labels or [], [str(column.get("unit", "")) for column in header["datatype"]])
    except (YamlParseError, KeyError, TypeError, AttributeError, ValueError) as error:
        raise InputError(f"The ECSV header of {name} is damaged, or does not fit the columns.") from error
