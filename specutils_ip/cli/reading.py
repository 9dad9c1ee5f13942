"""The options that say how to read a frame, and what its comb is."""

import os
from argparse import SUPPRESS, ArgumentParser, Namespace
from typing import Any

from ..core.errors import InputError
from ..io import frame_formats
from ..sources.comb.source import Comb
from . import values

#: An option lands under this prefix and its name in `Frame.read`, and only if the user gave it.
_PREFIX = "read:"

# The flag, and then its argument of Frame.read, what the file holds, and whether --no-... removes it.
_FILES = {
    "wavelength": ("wavelength", "an approximate wavelength solution", False),
    "blaze": ("blaze", "the blaze function", True),
    "uncertainty": ("uncertainty", "the flux's standard deviation", True),
    "mask": ("mask", "non-zero values at bad pixels", True),
    "flux": ("flux", "a flux to replace the frame's own", False),
    "order-labels": ("orders", "each row's order", False),
    "slices": ("slices", "each row's image slice or chip", True),
    "comb-file": ("comb", "a pipeline's header with the comb's frequencies", False),
}
_VALUES: dict[str, dict[str, Any]] = {
    "format": {"metavar": "NAME", "help": f"{', '.join(frame_formats())} (default: detected)"},
    "fibre": {"metavar": "NAME", "help": "sci or A, cal or B, or sky (default: the one with the comb)"},
    "first-order": {"type": int, "metavar": "N", "help": "the echelle order of row 0"},
    "order-step": {"type": int, "choices": (1, -1), "help": "whether the orders rise or fall from it"},
    "read-noise": {"type": float, "metavar": "ELECTRONS", "help": "per pixel, if there is no uncertainty"},
    "medium": {"choices": ("vacuum", "air"), "help": "what the approximate wavelengths are in"},
    "wavelength-unit": {"metavar": "UNIT", "help": "of a plain file (default: the file's, or Angstrom)"},
    "extension": {"type": values.extension, "metavar": "NAME", "help": "the FITS extension with the flux"},
    "columns": {"type": values.columns, "metavar": "LIST", "help": "order,wavelength,-,flux or flux=F_CAL"},
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": "a text file's decimal mark, . or ,"},
    "encoding": {"metavar": "NAME", "help": "a text file's encoding, if it is not Unicode"},
}


def add_reading(parser: ArgumentParser) -> None:
    """Add every option of `Frame.read`."""
    group = parser.add_argument_group("reading frames")
    for flag, details in _VALUES.items():
        group.add_argument(f"--{flag}", dest=_PREFIX + flag.replace("-", "_"), default=SUPPRESS, **details)
    for flag, (name, content, removable) in _FILES.items():
        either = group.add_mutually_exclusive_group()
        where: dict[str, Any] = {"dest": _PREFIX + name, "default": SUPPRESS}
        either.add_argument(f"--{flag}", metavar="FILE", help=f"a file with {content}", **where)
        if removable:
            either.add_argument(
                f"--no-{flag}", action="store_const", const=None, help=f"ignore the frame's {flag}", **where
            )


def add_comb(parser: ArgumentParser, default: str) -> Any:
    """Add ``--f0`` and ``--fr``, and return their group."""
    group = parser.add_argument_group(
        "the comb", f"Mode n has the frequency f0 + n fr. The default is {default}."
    )
    for name, example in (("f0", "9.52GHz"), ("fr", "25GHz")):
        group.add_argument(
            f"--{name}",
            type=values.frequencies,
            action="extend",
            metavar="FREQUENCY",
            help=f"such as {example}; or one for each frame, with commas between them",
        )
    return group


def reading_options(args: Namespace) -> dict[str, Any]:
    """Return the arguments for `Frame.read` that the user gave, with paths that hold on any worker."""
    options = {
        key.removeprefix(_PREFIX): value for key, value in vars(args).items() if key.startswith(_PREFIX)
    }
    for name, _, _ in _FILES.values():
        if options.get(name) is not None and "://" not in options[name]:
            options[name] = os.path.abspath(os.path.expanduser(options[name]))
            if not os.path.exists(options[name]):
                raise InputError(f"The {name} file {options[name]} does not exist.")
    return options


def companion_files(options: dict[str, Any]) -> list[str]:
    """Return the paths among those arguments."""
    return [options[name] for name, _, _ in _FILES.values() if options.get(name)]


def given_combs(args: Namespace, n_frames: int, known: Comb | None = None) -> list[Comb] | None:
    """Return each frame's comb, or None if the user gave none. ``known`` supplies a missing ``--fr``."""
    if not args.f0 and not args.fr:
        return None
    given = {"f0": args.f0, "fr": args.fr or (known and [known.fr])}
    for name, frequencies in given.items():
        if not frequencies:
            raise InputError(f"The comb's {name} is missing: give both --f0 and --fr.")
        if len(frequencies) not in (1, n_frames):
            raise InputError(
                f"--{name} has {len(frequencies)} values: give one, or one for each frame ({n_frames})."
            )
    f0, fr = (frequencies * (n_frames // len(frequencies)) for frequencies in given.values())
    return [Comb(*pair) for pair in zip(f0, fr, strict=True)]
