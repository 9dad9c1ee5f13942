"""Writing a table of results in the format that a suffix names."""

from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table

#: astropy's format for each suffix.
FORMATS = {".ecsv": "ascii.ecsv", ".fits": "fits", ".csv": "ascii.csv", ".txt": "ascii.basic"}
_FORMULA_SIGNS = ("=", "+", "-", "@")


def write_table(table: Table, path: Path) -> None:
    """Write a table to a new file, in the format of its suffix, which is among `FORMATS`."""
    format = FORMATS[path.suffix.lower()]
    if format != "fits":
        (without_formulas(table) if format == "ascii.csv" else table).write(path, format=format)
        return
    hdu = table_hdu(table)
    for key, value in table.meta.items():
        hdu.header.add_comment(f"{key}: {value}")
    hdu.writeto(path)


def table_hdu(table: Table) -> fits.BinTableHDU:
    """Return a table's columns as FITS, with every unit, and with text that is not ASCII spelled out."""
    bare = Table({name: np.asarray(table[name]) for name in table.colnames})
    for name in _text_columns(bare):
        bare[name] = np.strings.encode(np.asarray(bare[name]), "ascii", "backslashreplace")
    hdu = fits.table_to_hdu(bare)
    for column in hdu.columns:
        if unit := table[column.name].unit:
            try:
                column.unit = unit.to_string("fits")
            except ValueError:
                # FITS has no name for the electron, and astropy would leave such a unit out.
                column.unit = unit.to_string()
    return hdu


def without_formulas(table: Table) -> Table:
    """Return the table with an apostrophe before any text that a spreadsheet would run as a formula."""
    safe = table.copy(copy_data=False)
    for name in _text_columns(table):
        # The writer strips spaces from a cell, and so does a spreadsheet.
        cells = np.asarray(table[name]).tolist()
        safe[name] = [f"'{cell}" if cell.lstrip().startswith(_FORMULA_SIGNS) else cell for cell in cells]
    return safe


def _text_columns(table: Table) -> list[str]:
    return [name for name in table.colnames if table[name].dtype.kind == "U"]
