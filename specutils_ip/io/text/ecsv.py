"""ECSV tables, which astropy reads."""

import re
import warnings

from astropy.table import Table

from ...core.errors import InputError
from ..columns import Columns, array_columns
from ..limits import check_shape
from .header import with_units


def ecsv_columns(lines: list[str], name: str) -> Columns:
    """Return the columns of an ECSV table, with NaN for missing values."""
    # astropy makes an array of the declared shape even for an empty cell.
    for shape in re.findall(r"subtype:\W*\w+\[([\d, ]+)", "".join(x[1:] for x in lines if x[:1] == "#")):
        check_shape([len(lines), *map(int, re.findall(r"\d+", shape))], name)
    try:
        with warnings.catch_warnings(action="ignore"):
            table = Table.read(lines, format="ascii.ecsv", guess=False)
    except Exception as error:  # A damaged header raises many kinds, from KeyError to YAML's own.
        cause = str(error).partition("\n")[0].rstrip(".")
        raise InputError(f"The ECSV table in {name} is damaged or truncated: {cause}.") from error
    if not len(table):
        raise InputError(f"{name} holds no rows of numbers.")
    check_shape((len(table), len(table.columns)), name)
    units = [str(getattr(column, "unit", None) or "") for column in table.itercols()]
    return array_columns(name, with_units(table.colnames, units), list(table.columns.items()))
