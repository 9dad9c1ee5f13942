"""Writing the parts of a calibration as tables that need no special software."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table

from ..calibration import Calibration
from ..core.checks import check_choice
from ..core.errors import InputError
from .atomic import atomic_write
from .table_files import without_formulas

SUFFIXES = {".fits": "fits", ".fit": "fits", ".ecsv": "ecsv", ".txt": "text", ".dat": "text", ".csv": "csv"}


def export(
    calibration: Calibration,
    path: str | os.PathLike[str],
    what: str = "profiles",
    format: str | None = None,
    overwrite: bool = False,
) -> Table:
    """Write one table from a calibration, at full precision, whole or not at all, and return it.

    Parameters
    ----------
    calibration : `~specutils_ip.Calibration`
        The calibration.
    path : path
        The file to write.
    what : {"profiles", "lines", "wavelengths", "cavity"}
        The profiles, one row per sample, which `read_profile` reads back; the table of lines; the vacuum
        wavelength of every pixel; or an etalon's gap and finesse against wavelength.
    format : {"fits", "ecsv", "text", "csv"}, optional
        By default the suffix decides.
    overwrite : bool
        Whether to replace a file that exists.
    """
    makers = {"profiles": profile_samples, "lines": _lines, "wavelengths": _wavelengths, "cavity": _cavity}
    check_choice("what", what, makers)
    chosen = SUFFIXES.get(Path(path).suffix.lower(), "") if format is None else str(format).lower()
    if chosen not in SUFFIXES.values():
        problem = (
            f"The suffix of {Path(path).name} names no format"
            if format is None
            else f"There is no format {format!r}"
        )
        raise InputError(f"{problem}: choose from fits, ecsv, text and csv.")
    with atomic_write(path, overwrite) as temporary:
        table = makers[what](calibration)
        table.meta = _facts(calibration, what)
        _write(table.copy(copy_data=False), temporary, chosen, what)
    return table


def profile_samples(calibration: Calibration) -> Table:
    """Return the profiles, with one row for each sample."""
    blocks = []
    with_errors = any(grid.error is not None for grid in calibration.profiles.values())
    for order, grid in calibration.profiles.items():
        node = grid.pixel[:, None]
        block = {
            "order": order,
            "segment": np.arange(grid.pixel.size)[:, None],
            "pixel": node,
            "offset": grid.offset,
            "value": grid.value,
        }
        if with_errors:
            block["error"] = np.nan if grid.error is None else grid.error
        if calibration.solutions:
            block["wavelength"] = calibration.solutions[order].wavelength(node)
            block["dispersion"] = calibration.solutions[order].dispersion(node)
        blocks.append(block)
    return _table(blocks, {"pixel": u.pix, "offset": u.pix, "wavelength": u.AA, "dispersion": u.AA / u.pix})


def _lines(calibration: Calibration) -> Table:
    return Table(calibration.lines)


def _wavelengths(calibration: Calibration) -> Table:
    if not calibration.solutions:
        raise InputError("This calibration has no wavelengths to export, only profiles.")
    pixel = np.arange(calibration.n_pixels)
    blocks = []
    for order in calibration.orders:
        first, last = calibration.coverage(order)
        blocks.append(
            {
                "order": order,
                "pixel": pixel,
                "wavelength": calibration.solutions[order].wavelength(pixel),
                "wavelength_err": calibration.wavelength_error(order, pixel).to_value(u.m / u.s),
                "covered": (pixel >= first) & (pixel <= last),
            }
        )
    return _table(blocks, {"wavelength": u.AA, "wavelength_err": u.m / u.s})


def _cavity(calibration: Calibration) -> Table:
    cavity = calibration.etalon.cavity if calibration.etalon else None
    if cavity is None:
        raise InputError("This calibration has no cavity to export: that takes an etalon with wavelengths.")
    columns = {each.name: getattr(cavity, each.name) for each in fields(cavity)}
    shape = cavity.wavelength.shape
    return Table({name: column for name, column in columns.items() if np.shape(column) == shape})


def _table(blocks: list[dict[str, Any]], units: dict[str, u.UnitBase]) -> Table:
    """Broadcast each block's columns against each other, and put the blocks one after another."""
    spread = [[array.ravel() for array in np.broadcast_arrays(*block.values())] for block in blocks]
    columns = dict(zip(blocks[0], map(np.concatenate, zip(*spread, strict=True)), strict=True))
    return Table(columns, units={name: unit for name, unit in units.items() if name in columns})


def _facts(calibration: Calibration, what: str) -> dict[str, list[str]]:
    """Say what a reader of the bare table could otherwise get wrong."""
    facts = [
        f"specutils_ip {what}, by the method {calibration.method}",
        "Pixels count from 0. Wavelengths are in vacuum, at rest with the spectrograph.",
        *(f"{key}: {calibration.meta[key]}" for key in ("instrument", "fibre") if calibration.meta.get(key)),
    ]
    if what == "lines" and calibration.lines.meta.get("flux_unit"):
        facts.append(f"flux unit: {calibration.lines.meta['flux_unit']}")
    if calibration.comb is not None:
        facts.append(f"comb: {calibration.comb}")
    if kinds := dict.fromkeys(source.kind for source in calibration.sources if source is not None):
        facts.append(f"sources: {', '.join(kinds)}")
    if (etalon := calibration.etalon) and etalon.cavity and not etalon.cavity.anchored:
        facts.append("The etalon had no anchor, so the absolute scale is the approximate solution's.")
    # A FITS header holds only printable ASCII.
    return {"comments": [fact.encode("unicode_escape").decode() for fact in facts]}


def _write(table: Table, path: Path, format: str, what: str) -> None:
    if format == "fits":
        table.meta["EXTNAME"] = what.upper()
        table.write(path, format="fits")
    elif format == "ecsv":
        table.write(path, format="ascii.ecsv")
    else:
        for column in list(table.itercols()):
            # A display format would round. Numbers alone also suit numpy.loadtxt.
            column.format = None
            name = column.name
            if column.dtype.kind == "b":
                table[name] = column.astype(int)
            if column.unit is not None and column.unit != u.one:
                table.rename_column(
                    name, f"{name}[{column.unit.to_string().replace(' / ', '/').replace(' ', '*')}]"
                )
        if format == "csv":
            without_formulas(table).write(path, format="ascii.csv")
        else:
            # The names go last among the comments, next to their columns.
            table.meta["comments"].append(" ".join(table.colnames))
            table.write(path, format="ascii.no_header", comment="# ")
