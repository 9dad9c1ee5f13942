"""Fit a list of lines in a science frame, each through its local profile."""

from argparse import Namespace

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..core.errors import InputError
from ..io.atomic import atomic_write
from ..io.table_files import FORMATS, write_table
from ..science.line_list import fit_line_list
from ..sources.wording import counted
from .console import say
from .outputs import check_suffix
from .science import science_inputs
from .sources import listed_lamp
from .status import Status

_SHOWN = {
    "rest_wavelength": ".4f",
    "order": "d",
    "velocity": ".1f",
    "velocity_err": ".1f",
    "calibration_err": ".1f",
    "sigma": ".3f",
    "depth": ".3f",
    "flux": ".4g",
    "chi2_red": ".2f",
    "flag": "s",
}
#: The most rows that are printed when the table also goes to a file.
_MOST_ROWS = 30


def run(args: Namespace) -> Status:
    """Fit the lines, show them, and write the table."""
    check_suffix(args.output, FORMATS)
    calibration, frame, own = science_inputs(args, args.output, *args.lines)
    # Whoever says that the list is in air wants to see those wavelengths again.
    lines, medium = listed_lamp(args), args.lines_medium or "vacuum"
    given = {
        name: getattr(args, name) for name in ("velocity", "barycentric", "sigma", "window", "kind", "degree")
    }
    options = {name: value for name, value in given.items() if value is not None}
    table = fit_line_list(calibration, frame, lines, medium=medium, own_wavelengths=own, **options)
    if np.all(table["flag"] == "outside"):
        raise InputError("No listed line lies in a calibrated order: check the list's unit, and --velocity.")
    if args.output:
        with atomic_write(args.output, args.overwrite) as temporary:
            write_table(table, temporary, args.output.suffix)
    if not args.output or len(table) <= _MOST_ROWS:
        say(_text(table))
    measured = np.unique(table["line"][np.isfinite(table["velocity"])]).size
    listed = counted(np.unique(table["line"]).size, "line")
    rest = "the spectrograph's frame" if args.barycentric is None else "the barycentric frame"
    say(f"Measured {measured:,} of {listed}, in {medium} and in {rest}.")
    if args.output:
        say(f"Wrote {args.output}")
    return Status.DONE


def _text(table: QTable) -> str:
    shown = table[[name for name in _SHOWN if name in table.colnames]]
    shown["rest_wavelength"] = shown["rest_wavelength"].to(u.AA)
    for name in shown.colnames:
        shown[name].info.format = _SHOWN[name]
    return "\n".join(line.rstrip() for line in shown.pformat(max_lines=-1, max_width=-1))
