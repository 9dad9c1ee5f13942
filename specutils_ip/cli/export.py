"""Write a calibration's profiles, lines, wavelengths or cavity as a table."""

from argparse import Namespace

from ..calibration import Calibration
from ..io.exports import SUFFIXES, export
from ..sources.wording import counted
from .console import say
from .outputs import check_outputs, check_suffix, warn_of_suffix
from .status import Status


def run(args: Namespace) -> Status:
    """Write the table, and say what it holds."""
    if args.format is None:
        check_suffix(args.output, SUFFIXES)
    check_outputs([args.output], args.overwrite, [args.calibration])
    promised = SUFFIXES.get(args.output.suffix.lower())
    format = args.format or promised
    name = "text" if format == "text" else str(format).upper()
    warn_of_suffix(args.output, name, promised and "Leave out --format to get that.")
    table = export(Calibration.read(args.calibration), args.output, args.what, format, args.overwrite)
    rows = f"{counted(len(table), 'row')} of {', '.join(table.colnames)}"
    say(f"Wrote {args.output}: the {args.what}, as {name}, in {rows}")
    return Status.DONE
