"""Checking, before the work, that the command's inputs exist and that its results can be written."""

import os
from argparse import Namespace
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ..core.errors import InputError, log
from ..io.atomic import check_writable
from .options.groups import FILES, READING

#: The format that each well-known suffix promises.
_PROMISES = {
    suffix: name
    for name, suffixes in {
        "ASDF": ".asdf",
        "FITS": ".fits .fit .fts",
        "ECSV": ".ecsv",
        "CSV": ".csv",
        "text": ".txt .dat .tsv .md",
        "HTML": ".html .htm",
        "PDF": ".pdf",
        "a picture": ".png .jpg .jpeg .svg",
        "a compressed file": ".gz .zip .bz2 .xz",
        "that format": ".json .yaml .xml .h5 .hdf5 .npy .npz .pkl .xls .xlsx .docx .parquet",
    }.items()
    for suffix in suffixes.split()
}
_FOR_TABLES = "For a table, use specutils-ip export; for a calibrated spectrum, specutils-ip apply."
_FOR_PICTURES = "For plots, use specutils-ip report, and print or save them from a browser."
_ADVICE = dict.fromkeys(("FITS", "ECSV", "CSV", "text"), _FOR_TABLES) | {
    "ASDF": "For a calibration, use specutils-ip calibrate.",
    "HTML": "For a report, use specutils-ip report.",
    "PDF": _FOR_PICTURES,
    "a picture": _FOR_PICTURES,
}


def reading_options(args: Namespace) -> dict[str, Any]:
    """Return the arguments for `Frame.read` that the user gave, with paths that hold on any worker."""
    options = {
        key.removeprefix(READING): value for key, value in vars(args).items() if key.startswith(READING)
    }
    for name, _, _ in FILES.values():
        if options.get(name) is not None and "://" not in options[name]:
            options[name] = os.path.abspath(os.path.expanduser(options[name]))
            if not os.path.exists(options[name]):
                raise InputError(f"The {name} file {options[name]} does not exist.")
    return options


def check_suffix(path: Path | None, suffixes: Collection[str]) -> None:
    """Refuse an output whose suffix is to choose its format, but is not among these."""
    if path and path.suffix.lower() not in suffixes:
        advice = _ADVICE.get(_PROMISES.get(path.suffix.lower(), ""), "")
        raise InputError(
            f"The suffix of {path} names no format: choose from {', '.join(suffixes)}. {advice}".rstrip()
        )


def warn_of_suffix(path: Path, content: str, advice: str | None = None) -> None:
    """Warn if the suffix promises another format than ``content``, and say how to get that one."""
    promised = _PROMISES.get(path.suffix.lower(), content)
    if promised.lower() != content.lower():
        advice = _ADVICE.get(promised, "") if advice is None else advice
        log.warning(f"{path} will hold {content}, not {promised} as its suffix says. {advice}".rstrip())


def check_outputs(args: Namespace, *outputs: Path | None) -> None:
    """Refuse files that exist, cannot be made, are named twice, or are among the command's inputs."""
    sources = [source for source in _inputs(args) if source and os.path.exists(source)]
    taken = set()
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path} is named for two different outputs.")
        taken.add(path.resolve())
        if path.is_file() and any(path.samefile(source) for source in sources):
            raise InputError(f"{path} is also an input, so it cannot be the output.")
        if path.is_file() and not args.overwrite:
            raise InputError(f"{path} already exists: give --overwrite, or choose another name.")
        check_writable(path, args.overwrite)
        check_folder(path.resolve().parent)


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to. It is not made yet, since the work may fail."""
    existing = next(place for place in (folder.absolute(), *folder.absolute().parents) if place.exists())
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, not a folder.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"There is no permission to write in the folder {existing}.")


def _inputs(args: Namespace) -> list[str | Path | None]:
    """Return every file that the command line names for reading."""
    given, reading = vars(args), reading_options(args)
    return [
        *(given.get(name) for name in ("calibration", "frame", "cavity")),
        *(path for _, path in given.get("exposures", [])),
        *(given.get("lines") or []),
        *(path for path, _ in (args.absorption + args.moving if "exposures" in given else [])),
        *(reading.get(name) for name, _, _ in FILES.values()),
    ]
