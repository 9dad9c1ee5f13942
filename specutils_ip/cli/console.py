"""What the command shows: results on standard output, and all else on standard error."""

import io
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

from tqdm import tqdm

from ..core.errors import CalibrationWarning, log
from ..diagnostics.wording import printable


class Status(IntEnum):
    """The command's exit status."""

    DONE = 0
    FAILED = 1
    USAGE = 2
    SOME_FILES_FAILED = 3
    INTERRUPTED = 130


def say(text: str) -> None:
    """Show a result, unless the command is quiet."""
    if log.isEnabledFor(logging.INFO):
        tqdm.write("\n".join(map(printable, text.split("\n"))), sys.stdout)


def complain(kind: str, text: object) -> None:
    """Show a note, a warning or an error as one line, clear of any progress bar."""
    tqdm.write(f"{kind}: {printable(' '.join(str(text).splitlines()))}", sys.stderr)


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
