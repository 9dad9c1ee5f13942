"""Use a calibration on a science frame: write it calibrated, or fit its lines through their profiles."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..batch.calibrations import output_name
from ..calibration import Calibration
from ..calibration.compatibility import disagreement
from ..core.errors import InputError, log
from ..core.wording import counted
from ..frame import Frame
from ..io.atomic import atomic_write
from ..io.calibrated.writing import SUFFIXES, write_calibrated
from ..io.table_files import FORMATS, write_table
from ..science.line_list import fit_line_list
from .console import say
from .files import check_outputs, check_suffix, reading_options
from .sources import listed_lamp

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


def run_apply(args: Namespace) -> None:
    """Write the calibrated frame."""
    output = args.output or Path(f"{Path(output_name(args.frame)).stem}_calibrated.fits")
    check_suffix(output, SUFFIXES)
    calibration, frame, own = _inputs(args, output)
    if args.divide:
        frame = _divided(calibration, frame, args.divide)
    options = {"deblaze": args.deblaze, "ascending": args.ascending, "overwrite": args.overwrite}
    orders = write_calibrated(calibration, frame, output, own_wavelengths=own, **options)
    blaze = ", divided by the blaze" if args.deblaze and frame.blaze is not None else ""
    say(
        f"Wrote {output}: {counted(len(orders), 'order')} in vacuum wavelengths{blaze}, for SpectrumList.read"
    )


def _divided(calibration: Calibration, frame: Frame, names: list[str]) -> Frame:
    """Divide by the templates as they fit this frame, and mask the pixels where they were not fitted."""
    known = list(calibration.absorbers["name"])
    if unknown := sorted(set(names) - set(known)):
        raise InputError(
            f"--divide {unknown[0]}: the calibration's templates are {', '.join(known) or 'none'}."
        )
    fitted = calibration.transmission(frame)
    divisor = np.prod([fitted[name] for name in set(names)], axis=0)
    divisor[divisor <= 0] = np.nan
    return frame.replace(flux=frame.flux / divisor, uncertainty=frame.uncertainty / divisor)


def run_fit(args: Namespace) -> None:
    """Fit the lines, show them, and write the table."""
    check_suffix(args.output, FORMATS)
    calibration, frame, own = _inputs(args, args.output)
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
            write_table(table, temporary)
    if not args.output or len(table) <= _MOST_ROWS:
        say(_text(table))
    measured = np.unique(table["line"][np.isfinite(table["velocity"])]).size
    listed = counted(np.unique(table["line"]).size, "line")
    rest = "the spectrograph's frame" if args.barycentric is None else "the barycentric frame"
    say(f"Measured {measured:,} of {listed}, in {medium} and in {rest}.")
    if args.output:
        say(f"Wrote {args.output}")


def _text(table: QTable) -> str:
    shown = table[[name for name in _SHOWN if name in table.colnames]]
    shown["rest_wavelength"] = shown["rest_wavelength"].to(u.AA)
    for name in shown.colnames:
        shown[name].info.format = _SHOWN[name]
    return "\n".join(line.rstrip() for line in shown.pformat(max_lines=-1, max_width=-1))


def _inputs(args: Namespace, output: Path | None) -> tuple[Calibration, Frame, bool]:
    """Check the output. Return the calibration, the frame, and whether it keeps its own wavelengths."""
    reading = reading_options(args)
    check_outputs(args, output)
    calibration, frame = Calibration.read(args.calibration), Frame.read(args.frame, **reading)
    if "fibre" not in reading and frame.meta.get("fibre") not in (None, "sci"):
        # A reader prefers the fibre with the comb. A file with only that fibre refuses the other.
        with suppress(InputError):
            frame = Frame.read(args.frame, fibre="sci", **reading)
    if args.own_wavelengths is not None:
        return calibration, frame, args.own_wavelengths
    fibres = None if frame.wavelength is None else disagreement("fibre", frame, calibration.meta)
    if fibres:
        log.warning(
            "The frame is from fibre %s, but the calibration is for fibre %s. So the frame keeps its own "
            "wavelengths, with their errors, and borrows profiles that differ a little from its own.",
            *fibres,
        )
    elif not calibration.solutions and frame.wavelength is not None:
        raise InputError("This calibration has only profiles: give --own-wavelengths to keep the frame's.")
    return calibration, frame, bool(fibres)
