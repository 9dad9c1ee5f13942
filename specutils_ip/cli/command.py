"""Parsing the command line, running a subcommand, and turning every failure into one sentence.

A subcommand's module, and with it numpy and astropy, is imported only once the command line has been parsed.
"""

import argparse
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any, NoReturn

from .options.groups import add_messages
from .options.subcommands import SUBCOMMANDS
from .options.values import with_units_joined
from .status import Status

_INTERRUPTED = "error: Interrupted.\n"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        from .console import complain

        complain("error", f"{message.rstrip('.')} (see {self.prog} --help).")
        raise SystemExit(Status.USAGE)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        found, rest = super().parse_known_args(
            with_units_joined(sys.argv[1:] if args is None else args), namespace
        )
        if self.get_default("exposures") is not None and not found.exposures and not rest:
            self.error("give at least one FRAME, or --lamp FRAME, or --etalon FRAME")
        return found, rest


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(parser.prog, version("specutils_ip"))
        parser.exit()


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, with the arguments of this process by default, and return its exit status."""
    try:
        # Only the process's own command may end the process.
        with _handling(signal.SIGINT, _leave_at_once if argv is None else None):
            args = build_parser().parse_args(argv)
            run = getattr(import_module(f".{args.module}", __package__), f"run_{args.command}")
            from .console import plain_messages, report_failure
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        sys.stderr.write(_INTERRUPTED)
        return int(Status.INTERRUPTED)
    if args.progress is None:
        args.progress = sys.stderr.isatty() and not args.quiet
    try:
        # SIGTERM counts as an interrupt, so that temporary files and worker processes are cleared away.
        with plain_messages(args.quiet), _handling(signal.SIGTERM, signal.default_int_handler):
            status = run(args)
            sys.stdout.flush()
            return int(status or Status.DONE)
    except BrokenPipeError:
        # The reader, such as head, has had enough. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return int(Status.FAILED)
    except (Exception, KeyboardInterrupt) as error:
        if args.traceback:
            raise
        return int(report_failure(error))


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command."""
    # An abbreviation that works today would break on the day that a similar option is added.
    parser = _Parser(
        prog="specutils-ip",
        description="Instrumental profiles and wavelengths from lamps, combs, etalons and starlight.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add_arguments, module in SUBCOMMANDS.items():
        text = add_arguments.__doc__
        command = commands.add_parser(add_arguments.__name__, help=text, description=text, allow_abbrev=False)
        add_arguments(command)
        add_messages(command)
        command.set_defaults(module=module)
    return parser


def _leave_at_once(*_: Any) -> NoReturn:
    """Nothing has been written yet, and an import may swallow an interrupt, or turn it into another error."""
    os.write(2, _INTERRUPTED.encode())
    os._exit(Status.INTERRUPTED)


@contextmanager
def _handling(number: signal.Signals, handler: Callable[..., Any] | None) -> Iterator[None]:
    """Answer a signal for the length of a block, unless whoever started the process has it ignored."""
    in_main = threading.current_thread() is threading.main_thread()
    if handler is None or not in_main or signal.getsignal(number) in (signal.SIG_IGN, None):
        yield
        return
    previous = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, previous)
