"""What the command shows: results on standard output, and all else on standard error."""

import io
import logging
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from ..core.errors import CalibrationWarning, InputError, WorkerLost, log
from ..core.wording import printable
from .status import Status


def say(text: str) -> None:
    """Show a result, unless the command is quiet."""
    if log.isEnabledFor(logging.INFO):
        tqdm.write("\n".join(map(printable, text.split("\n"))), sys.stdout)


def complain(kind: str, text: object) -> None:
    """Show a note, a warning or an error as one line, clear of any progress bar."""
    tqdm.write(f"{kind}: {printable(' '.join(str(text).splitlines()))}", sys.stderr)


def report_failure(error: BaseException) -> Status:
    """Show an error as one sentence, and return the exit status."""
    # A module that is being imported may turn an interrupt into another error.
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, KeyboardInterrupt):
        cause = cause.__cause__ or cause.__context__
    complain("error", _sentence(error) if cause is None else "Interrupted.")
    return Status.FAILED if cause is None else Status.INTERRUPTED


def _sentence(error: BaseException) -> str:
    if isinstance(error, BrokenExecutor | CancelledError):
        return "A worker process or the cluster was lost: run the command again to resume."
    if isinstance(error, MemoryError):
        return "There is not enough memory: use fewer --workers or --processes."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}." if error.filename else f"{error.strerror}."
    if isinstance(error, OSError) and " requested and " in str(error):
        # numpy reports a short write by its counts alone.
        return "The output could not be written in full: the disk may be full."
    if isinstance(error, InputError | OSError | WorkerLost):
        return str(error)
    return f"Unexpected {type(error).__name__} ({error}): please report it, with the output of --traceback."


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        complain("note" if record.levelno < logging.WARNING else "warning", record.getMessage())


def show_plainly(quiet: bool) -> None:
    """From now on, show this process's warnings and the package's log as plain lines."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        complain("warning", message)

    warnings.showwarning = show
    warnings.simplefilter("always", CalibrationWarning)
    log.handlers, log.propagate = [_Lines()], False
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal that lacks Å or ± must not turn a finished calibration into a failure.
        sys.stdout.reconfigure(errors="replace")


@contextmanager
def plain_messages(quiet: bool) -> Iterator[None]:
    """Do as `show_plainly` for the length of a block."""
    handlers, propagate, level = log.handlers, log.propagate, log.level
    try:
        with warnings.catch_warnings():
            show_plainly(quiet)
            yield
    finally:
        log.handlers, log.propagate = handlers, propagate
        log.setLevel(level)
