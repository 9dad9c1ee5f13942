"""Assembling the report and writing it."""

from collections.abc import Sequence
from os import PathLike

from jinja2 import Environment, PackageLoader, StrictUndefined

from ...calibration import Calibration
from ...frame import Frame
from ...io.atomic import atomic_write, check_writable
from ..statistics import held_out_lines
from ..statistics.columns import main_source
from ..verdict import verdict
from .figures import sections
from .tables import provenance, tables

#: So many lines give their scatter to 4%.
_HELD_OUT = 1000


def write_report(
    calibration: Calibration,
    path: str | PathLike[str],
    *,
    frame: Frame | Sequence[Frame] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a calibration's verdict, plots and statistics as one HTML file, whole or not at all.

    Parameters
    ----------
    calibration : `~specutils_ip.Calibration`
        What to report on.
    path : path
        Where to write. The file holds no scripts, and needs no other file and no network.
    frame : `~specutils_ip.Frame` or list of them, optional
        Exposures, usually the calibration's own, for plots of the spectrum, a line and a stack, or in
        absorption the templates' transmission.
    overwrite : bool
        Whether to replace an existing file.
    """
    check_writable(path, overwrite)
    frames = [] if frame is None else list(frame) if isinstance(frame, Sequence) else [frame]
    figures = sections(calibration, frames)
    held_out = (
        held_out_lines(calibration, enough=_HELD_OUT)
        if calibration.solutions and main_source(calibration).exact
        else None
    )
    environment = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    page = environment.get_template("report.html").render(
        verdict=verdict(calibration, held_out),
        sections=figures,
        tables=tables(calibration, held_out),
        provenance=provenance(calibration),
        zip=zip,
    )
    with atomic_write(path, overwrite) as temporary:
        temporary.write_text(page, encoding="utf-8")
