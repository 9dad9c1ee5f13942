"""Measure how far exposures have drifted from a calibration."""

from argparse import Namespace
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
from ..io.table_files import FORMATS, write_table
from .batches import running
from .console import say
from .files import check_folder, check_outputs, check_suffix, reading_options, warn_of_suffix
from .sources import choices
from .status import Status

_PLOTS = (".png", ".pdf", ".svg")


def run_drift(args: Namespace) -> Status:
    """Measure the frames as a batch, and write what the user asked for."""
    reader = partial(Frame.read, **reading_options(args))
    cache = args.cache or (None if args.no_cache or not args.output else Path(f"{args.output}.cache"))
    _check(args, cache)
    calibration = Calibration.read(args.calibration)
    sources = choices(args, calibration.comb)

    with running(args, drift_batch, calibration, source=sources, reader=reader, cache=cache) as tally:
        drifts: Iterable[Drift] = _shown(tally.successes(), args.per_order)
        if args.shifted:
            drifts = list(drifts)
            shifted = calibration.shifted(drifts[0].velocity)
        table = drift_table(drifts, per_order=args.per_order)

    # No file takes its name until all have been written.
    with ExitStack() as stack:
        if args.output:
            write_table(table, stack.enter_context(atomic_write(args.output, args.overwrite)))
        if args.plot:
            _write_plot(table, stack.enter_context(atomic_write(args.plot, args.overwrite)))
        if args.shifted:
            shifted.write(stack.enter_context(atomic_write(args.shifted, args.overwrite)))
    for path in filter(None, (args.output, args.plot, args.shifted)):
        say(f"Wrote {path}")
    return tally.finish()


def _check(args: Namespace, cache: Path | None) -> None:
    check_suffix(args.output, FORMATS)
    check_suffix(args.plot, _PLOTS)
    if args.shifted and len(args.exposures) > 1:
        raise InputError("--shifted writes one calibration, so it takes one frame.")
    check_outputs(args, args.output, args.plot, args.shifted)
    if args.shifted:
        warn_of_suffix(args.shifted, "ASDF")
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


def _write_plot(table: QTable, path: Path) -> None:
    from matplotlib.figure import Figure

    from ..diagnostics.drift_plot import plot_drift

    figure = Figure((8, 6), dpi=120, layout="constrained")
    upper, lower = figure.subplots(2, sharex=True)
    plot_drift(table, upper).set_xlabel("")
    plot_drift(table, lower, quantity="width_change")
    figure.savefig(path)
