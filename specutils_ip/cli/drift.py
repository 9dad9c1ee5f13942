"""Measure how far comb exposures have drifted from a calibration."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from astropy.table import QTable

from ..batch import Outcome, drift_batch
from ..calibration import Calibration
from ..core.errors import InputError
from ..drift import Drift, drift_table
from ..frame import Frame
from ..io.atomic import atomic_write
from .batches import Tally, add_parallel, open_executor
from .console import Status, say
from .outputs import add_output, check_folder, check_outputs
from .reading import add_comb, add_reading, companion_files, given_combs, reading_options

_TABLES = {".ecsv": "ascii.ecsv", ".fits": "fits", ".csv": "ascii.csv", ".txt": "ascii.basic"}
_PLOTS = (".png", ".pdf", ".svg")


def add_arguments(parser: ArgumentParser) -> None:
    """Add this subcommand's arguments."""
    parser.add_argument("calibration", type=Path, metavar="CALIBRATION", help="the reference, an ASDF file")
    parser.add_argument("frames", nargs="+", metavar="FRAME", help="comb exposures")
    add_output(parser, "FILE", f"the table: {', '.join(_TABLES)}")
    parser.add_argument("--plot", type=Path, metavar="FILE", help=f"its plot: {', '.join(_PLOTS)}")
    parser.add_argument("--per-order", action="store_true", help="give each order, not each exposure, a row")
    parser.add_argument(
        "--shifted", type=Path, metavar="FILE", help="for one frame: the calibration, shifted by its drift"
    )
    either = parser.add_mutually_exclusive_group()
    either.add_argument(
        "--cache", type=Path, metavar="FOLDER", help="keeps results for a rerun (default: -o plus .cache)"
    )
    either.add_argument("--no-cache", action="store_true", help="neither keep nor reuse results")
    add_comb(parser, "the one in each frame's header, or else the calibration's")
    add_reading(parser)
    add_parallel(parser)


def run(args: Namespace) -> Status:
    """Measure the frames as a batch, and write what the user asked for."""
    reading = reading_options(args)
    cache = args.cache or (None if args.no_cache or not args.output else Path(f"{args.output}.cache"))
    _check(args, cache, companion_files(reading))
    calibration = Calibration.read(args.calibration)
    combs = given_combs(args, len(args.frames), calibration.comb)
    if combs and "comb" in reading:
        raise InputError("Give either --f0 or --comb-file, not both.")

    tally, shifted = Tally(len(args.frames), args.progress), None
    with open_executor(args) as executor:
        outcomes = drift_batch(
            calibration if executor is None else args.calibration,
            args.frames,
            combs,
            cache=cache,
            reader=partial(Frame.read, **reading),
            executor=executor,
            workers=args.workers,
        )
        drifts: Iterable[Drift] = _shown(tally.successes(outcomes), args.per_order)
        if args.shifted:
            drifts = list(drifts)
            shifted = calibration.shifted(drifts[0].velocity)
        table = drift_table(drifts, per_order=args.per_order)

    # No file takes its name until all have been written.
    with ExitStack() as stack:
        if args.output:
            _write_table(
                table, stack.enter_context(atomic_write(args.output, args.overwrite)), args.output.suffix
            )
        if args.plot:
            _write_plot(table, stack.enter_context(atomic_write(args.plot, args.overwrite)), args.plot.suffix)
        if shifted is not None:
            shifted.write(stack.enter_context(atomic_write(args.shifted, args.overwrite)))
    for path in filter(None, (args.output, args.plot, args.shifted)):
        say(f"Wrote {path}")
    return tally.finish()


def _check(args: Namespace, cache: Path | None, companions: list[str]) -> None:
    for path, suffixes in ((args.output, _TABLES), (args.plot, _PLOTS)):
        if path and path.suffix.lower() not in suffixes:
            raise InputError(f"The suffix of {path} names no format: choose from {', '.join(suffixes)}.")
    if args.shifted and len(args.frames) > 1:
        raise InputError("--shifted writes one calibration, so it takes one frame.")
    outputs = [args.output, args.plot, args.shifted]
    check_outputs(outputs, args.overwrite, [args.calibration, *args.frames, *companions])
    if cache:
        check_folder(cache)


def _shown(outcomes: Iterable[Outcome], per_order: bool) -> Iterator[Drift]:
    for outcome in outcomes:
        if per_order:
            for row in outcome.result.orders:
                say(f"  order {row['order']}: {row['drift'].value:+.3f} ± {row['drift_err'].value:.3f} m/s")
            for order, reason in outcome.result.skipped.items():
                say(f"  order {order}: {reason}")
        # Files in different folders may share a name.
        yield replace(outcome.result, name=outcome.path)


def _write_table(table: QTable, path: Path, suffix: str) -> None:
    format = _TABLES[suffix.lower()]
    if format == "fits":
        # FITS holds only ASCII.
        table = table.copy()
        table["name"] = [name.encode("ascii", "backslashreplace") for name in table["name"]]
    table.write(path, format=format)


def _write_plot(table: QTable, path: Path, suffix: str) -> None:
    from matplotlib.figure import Figure

    from ..diagnostics.drift_plot import plot_drift

    figure = Figure((8, 6), dpi=120, layout="constrained")
    upper, lower = figure.subplots(2, sharex=True)
    plot_drift(table, upper).set_xlabel("")
    plot_drift(table, lower, quantity="width_change")
    figure.savefig(path, format=suffix[1:].lower())
