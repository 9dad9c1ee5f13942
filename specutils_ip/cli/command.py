"""Parsing the command line, running a subcommand, and turning every failure into one sentence."""

import argparse
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager
from importlib.metadata import version
from typing import NoReturn

from ..core.errors import InputError
from . import calibrate, demo, drift, export, info, report, simulate
from .console import Status, complain, plain_messages

_SUBCOMMANDS = {
    "demo": demo,
    "calibrate": calibrate,
    "info": info,
    "report": report,
    "export": export,
    "drift": drift,
    "simulate": simulate,
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        complain("error", f"{message.rstrip('.')} (see {self.prog} --help).")
        raise SystemExit(Status.USAGE)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, with the arguments of this process by default, and return its exit status."""
    try:
        args = build_parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if args.progress is None:
        args.progress = sys.stderr.isatty() and not args.quiet
    try:
        with plain_messages(args.quiet), _orderly_termination():
            status = _SUBCOMMANDS[args.command].run(args)
            sys.stdout.flush()
            return int(status)
    except BrokenPipeError:
        # The reader, such as head, has had enough. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return int(Status.FAILED)
    except (Exception, KeyboardInterrupt) as error:
        if args.traceback:
            raise
        complain("error", _sentence(error))
        return int(Status.INTERRUPTED if isinstance(error, KeyboardInterrupt) else Status.FAILED)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command."""
    # An abbreviation that works today would break on the day that a similar option is added.
    parser = _Parser(
        prog="specutils-ip",
        description="Instrumental profiles and wavelength solutions from laser frequency combs.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('specutils_ip')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in _SUBCOMMANDS.items():
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        group = command.add_argument_group("messages")
        group.add_argument("-q", "--quiet", action="store_true", help="show only warnings and errors")
        group.add_argument(
            "--progress", action=argparse.BooleanOptionalAction, help="progress bars (default: on a terminal)"
        )
        group.add_argument("--traceback", action="store_true", help="show where in the code an error arose")
    return parser


@contextmanager
def _orderly_termination() -> Iterator[None]:
    """Treat SIGTERM as an interrupt, so that temporary files and worker processes are cleared away."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _sentence(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted."
    if isinstance(error, BrokenExecutor | CancelledError):
        return "A worker process or the cluster was lost: run the command again to resume."
    if isinstance(error, MemoryError):
        return "There is not enough memory: use fewer --workers or --processes."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}." if error.filename else f"{error.strerror}."
    if isinstance(error, OSError) and " requested and " in str(error):
        # numpy reports a short write by its counts alone.
        return "The output could not be written in full: the disk may be full."
    if isinstance(error, InputError | OSError):
        return str(error)
    return f"Unexpected {type(error).__name__} ({error}): please report it, with the output of --traceback."
