"""Adapt a calibration to other exposures."""

from argparse import Namespace
from functools import partial
from pathlib import Path

from ..batch.adaptations import adapt_batch, adapt_table, adapted_name
from ..batch.running import Reader
from ..calibration import Calibration
from ..core.errors import InputError
from ..drift.figures import describe
from ..frame import Frame
from ..io.atomic import atomic_write
from ..io.table_files import FORMATS, write_table
from .batches import running
from .console import complain, say
from .files import check_folder, check_outputs, check_suffix, reading_options
from .sources import choices
from .status import Status


def run_adapt(args: Namespace) -> Status:
    """Write one adapted calibration, or a table of many and perhaps their files."""
    reader: Reader = partial(Frame.read, **reading_options(args))
    paths = [path for _, path in args.exposures]
    if len(paths) == 1 and not (args.output or args.folder):
        args.output = Path(adapted_name(paths[0]))
    check_suffix(args.output, (".asdf", *FORMATS))
    single = args.output is not None and args.output.suffix.lower() == ".asdf"
    if single and (len(paths) > 1 or args.folder):
        raise InputError("An .asdf file holds one calibration. For many, give --folder, or a table as -o.")
    check_outputs(args, args.output)
    if args.folder:
        check_folder(args.folder)
    calibration = Calibration.read(args.calibration)
    sources = choices(args, calibration.comb)
    if single:
        frame = reader(paths[0])
        adapted = calibration.adapt(frame, sources[0](frame), workers=args.workers)
        adapted.write(args.output, overwrite=args.overwrite)
        say(f"{paths[0]}: {describe(adapted)}\nWrote {args.output}")
        return Status.DONE

    options = {"source": sources, "reader": reader, "folder": args.folder, "overwrite": args.overwrite}
    with running(args, adapt_batch, calibration, **options) as tally:
        table = adapt_table(tally.successes())
    for origin in table.meta.get("barycentric", []):
        if origin.startswith("Unknown"):
            complain("warning", f"The barycentric correction is NaN where{origin.removeprefix('Unknown:')}")
    if args.output:
        with atomic_write(args.output, args.overwrite) as temporary:
            write_table(table, temporary)
    for path in filter(None, (args.output, args.folder)):
        say(f"Wrote {path}")
    return tally.finish()
