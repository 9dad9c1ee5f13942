"""Assembling the report and writing it."""

from os import PathLike

from jinja2 import Environment, PackageLoader, StrictUndefined

from ...calibration import Calibration
from ...frame import Frame
from ...io.atomic import atomic_write, check_writable
from ..statistics import held_out_lines
from ..verdict import verdict
from .figures import sections
from .tables import provenance, tables


def write_report(
    calibration: Calibration,
    path: str | PathLike[str],
    *,
    frame: Frame | None = None,
    overwrite: bool = False,
) -> None:
    """Write a calibration's verdict, plots and statistics as one HTML file, whole or not at all.

    Parameters
    ----------
    calibration : `~specutils_ip.Calibration`
        What to report on.
    path : path
        Where to write. The file holds no scripts, and needs no other file and no network.
    frame : `~specutils_ip.Frame`, optional
        A comb exposure, usually the calibration's own, for plots of the spectrum, a line and a stack.
    overwrite : bool
        Whether to replace an existing file.
    """
    check_writable(path, overwrite)
    figures = sections(calibration, frame)
    held_out = held_out_lines(calibration) if calibration.solutions else None
    environment = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    page = environment.get_template("report.html").render(
        verdict=verdict(calibration, held_out),
        sections=figures,
        tables=tables(calibration, held_out),
        provenance=provenance(calibration),
    )
    with atomic_write(path, overwrite) as temporary:
        temporary.write_text(page, encoding="utf-8")
