"""Checking, before the work, that its results can be written."""

import os
from argparse import ArgumentParser
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..io.atomic import check_writable


def add_output(parser: ArgumentParser, metavar: str, text: str, **details: Any) -> None:
    """Add ``-o`` and ``--overwrite``."""
    parser.add_argument("-o", "--output", type=Path, metavar=metavar, help=text, **details)
    parser.add_argument("--overwrite", action="store_true", help="replace output files that exist")


def check_outputs(outputs: Iterable[Path | None], overwrite: bool, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse files that exist, cannot be made, are named twice, or are among the inputs."""
    sources = [source for source in inputs if os.path.exists(source)]
    taken = set()
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path} is named for two different outputs.")
        taken.add(path.resolve())
        if path.is_file() and any(path.samefile(source) for source in sources):
            raise InputError(f"{path} is also an input, so it cannot be the output.")
        if path.is_file() and not overwrite:
            raise InputError(f"{path} already exists: give --overwrite, or choose another name.")
        check_writable(path, overwrite)
        check_folder(path.resolve().parent)


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to. It is not made yet, since the work may fail."""
    existing = next(place for place in (folder.absolute(), *folder.absolute().parents) if place.exists())
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, not a folder.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"There is no permission to write in the folder {existing}.")
