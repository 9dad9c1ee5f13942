"""Where a batch runs, and how its outcomes are shown."""

import multiprocessing
import signal
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

from ..batch import Outcome
from ..calibration import Calibration
from ..core.errors import CalibrationWarning, InputError
from .console import complain, say, show_plainly
from .status import Status


@contextmanager
def _open_executor(args: Namespace) -> Iterator[Any]:
    """Yield the executor that the user asked for, or None to work in this process."""
    _leave_notes_to_outcomes()
    if args.scheduler is not None:
        with _connect(args.scheduler) as client:
            yield client
    elif args.processes is not None:
        # Forking a process that has started JAX or BLAS threads can deadlock.
        pool = ProcessPoolExecutor(
            args.processes, multiprocessing.get_context("spawn"), _prepare, (args.quiet,)
        )
        try:
            _start_deaf_to_interrupts(pool, args.processes)
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
    else:
        yield None


@dataclass
class Tally:
    """Shows each file's outcome as it arrives, and counts them."""

    outcomes: Iterable[Outcome]
    total: int
    progress: bool
    failed: int = 0
    reused: int = 0

    def successes(self) -> Iterator[Outcome]:
        """Yield the files that succeeded, and refuse a batch in which none did."""
        for outcome in tqdm(
            self.outcomes, "Files", self.total, leave=False, unit="file", disable=not self.progress
        ):
            if outcome.error:
                if self.total == 1:
                    raise InputError(outcome.error)
                self.failed += 1
                complain("error", f"{outcome.path}: {outcome.error}")
                continue
            self.reused += outcome.reused
            say(f"{outcome.path}: {outcome.summary}")
            for note in outcome.notes:
                complain("warning", f"{outcome.path}: {note}")
            yield outcome
        if self.failed == self.total:
            raise InputError(f"All {self.total} files failed.")

    def finish(self) -> Status:
        """Show the counts, and return the exit status."""
        done = self.total - self.failed - self.reused
        say(f"Files: {done} done, {self.reused} reused, {self.failed} failed.")
        return Status.SOME_FILES_FAILED if self.failed else Status.DONE


@contextmanager
def running(
    args: Namespace, batch: Callable[..., Iterable[Outcome]], calibration: Calibration | None, **options: Any
) -> Iterator[Tally]:
    """Run a batch over the frames of the command line, with the calibration that it needs, if any."""
    paths = [path for _, path in args.exposures]
    with _open_executor(args) as executor:
        if calibration is not None:
            # Each worker reads a path once, whereas an object would be sent with every file.
            options["calibration"] = calibration if executor is None else args.calibration
        outcomes = batch(paths=paths, executor=executor, workers=args.workers, **options)
        yield Tally(outcomes, len(paths), args.progress)


def _connect(address: str) -> Any:
    if not address.strip():
        raise InputError("--scheduler needs an address, such as tcp://host:8786.")
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask: install this package's dask extra.") from error
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}).") from error
    if not client.nthreads():
        complain("warning", f"The cluster at {address} has no workers yet: waiting for one.")
    return client


def _start_deaf_to_interrupts(pool: ProcessPoolExecutor, size: int) -> None:
    """Ctrl-C reaches every process. Workers inherit that it is ignored, so only this one answers it."""
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        for _ in range(size):
            pool.submit(int)
    finally:
        signal.signal(signal.SIGINT, previous)


def _prepare(quiet: bool) -> None:
    show_plainly(quiet)
    _leave_notes_to_outcomes()


def _leave_notes_to_outcomes() -> None:
    """An outcome repeats these warnings with the name of its file."""
    warnings.simplefilter("ignore", CalibrationWarning)
