"""The options that several subcommands share."""

from argparse import SUPPRESS, Action, ArgumentParser, BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any

from . import values

#: A reading option lands under this prefix and its name in `Frame.read`, and only if the user gave it.
READING = "read:"
#: The flag, and then its argument of `Frame.read`, what the file holds, and whether --no-... removes it.
FILES = {
    "wavelength": ("wavelength", "an approximate wavelength solution", False),
    "blaze": ("blaze", "the blaze function", True),
    "uncertainty": ("uncertainty", "the flux's standard deviation", True),
    "mask": ("mask", "non-zero values at bad pixels", True),
    "flux": ("flux", "a flux to replace the frame's own", False),
    "order-labels": ("orders", "each row's order", False),
    "slices": ("slices", "each row's image slice or chip", True),
    "comb-file": ("comb", "a pipeline's header with the comb's frequencies", False),
}
_MEDIA = ("vacuum", "air")
_VALUES: dict[str, dict[str, Any]] = {
    "format": {"metavar": "NAME", "help": "such as harps, eprv or fits (default: detected)"},
    "first-order": {"type": int, "metavar": "N", "help": "the echelle order of row 0"},
    "order-step": {"type": int, "choices": (1, -1), "help": "whether the orders rise or fall from it"},
    "read-noise": {"type": float, "metavar": "ELECTRONS", "help": "per pixel, if there is no uncertainty"},
    "medium": {"choices": _MEDIA, "help": "what the approximate wavelengths are in"},
    "wavelength-unit": {"metavar": "UNIT", "help": "of a plain file (default: the file's, or Angstrom)"},
    "extension": {"type": values.extension, "metavar": "NAME", "help": "the FITS extension with the flux"},
    "columns": {"type": values.columns, "metavar": "LIST", "help": "order,wavelength,-,flux or flux=F_CAL"},
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": "a text file's decimal mark, . or ,"},
    "encoding": {"metavar": "NAME", "help": "a text file's encoding, if it is not Unicode"},
    "pixels": {"type": values.pixels, "metavar": "START:STOP", "help": "mask all others, as in 380:1700"},
}


class _Exposures(Action):
    """Also lists each frame in ``exposures``, with its kind, in the sequence of the command line."""

    def __call__(self, parser: ArgumentParser, args: Namespace, paths: Any, flag: str | None = None) -> None:
        setattr(args, self.dest, [*(getattr(args, self.dest) or []), *paths])
        args.exposures = [*args.exposures, *((self.const, path) for path in paths)]


def add_calibration(parser: ArgumentParser) -> None:
    """Add the calibration that a subcommand uses."""
    parser.add_argument("calibration", type=Path, metavar="CALIBRATION", help="an ASDF file from calibrate")


def add_output(parser: ArgumentParser, metavar: str, text: str, **details: Any) -> None:
    """Add ``-o`` and ``--overwrite``."""
    parser.add_argument("-o", "--output", type=Path, metavar=metavar, help=text, **details)
    parser.add_argument("--overwrite", action="store_true", help="replace output files that exist")


def add_exposures(parser: ArgumentParser, default_comb: str) -> Any:
    """Add the frames and the options of their sources, and return the comb's group."""
    frames: dict[str, Any] = {"nargs": "+", "action": _Exposures, "metavar": "FRAME", "default": []}
    text = "exposures of a comb or through the templates, or any whose header says what shone"
    # With nargs="*", frames that follow an option would not be recognised.
    parser.add_argument("frames", help=text, **frames).required = False
    parser.set_defaults(exposures=[])

    comb = parser.add_argument_group(
        "a comb", f"Mode n has the frequency f0 + n fr. The default is {default_comb}."
    )
    for name, example in (("f0", "9.52GHz"), ("fr", "25GHz")):
        comb.add_argument(
            f"--{name}",
            type=values.several(values.frequency),
            action="extend",
            metavar="FREQUENCY",
            help=f"such as {example}; or one for each frame, with commas between them",
        )
    lamp = parser.add_argument_group("a lamp")
    lamp.add_argument("--lamp", const="lamp", help="exposures of a lamp, or of the sky's lines", **frames)
    add_line_lists(lamp)
    lamp.add_argument("--lines-species", metavar="NAME", help="for lists that do not say, such as Th")
    lamp.add_argument(
        "--lines-width",
        type=values.widths,
        metavar="FWHM",
        help="intrinsic, such as 490m/s or Th=490m/s,Ar=1.1km/s (default: as in a hollow cathode)",
    )
    add = parser.add_argument_group("an etalon", "What is not given is fitted.").add_argument
    add("--etalon", const="etalon", help="exposures of a Fabry-Perot etalon", **frames)
    add("--gap", type=values.length, metavar="LENGTH", help="between the mirrors, such as 7.3mm")
    add("--finesse", type=values.positive, metavar="NUMBER", help="the peaks' distance over their FWHM")
    add("--cavity", type=Path, metavar="CALIBRATION", help="an earlier calibration, which has measured both")
    text = (
        "What a file does not state follows its name: star.fits,medium=air,resolution=115000,unit=nm,name=A"
    )
    add = parser.add_argument_group("known absorption spectra", text).add_argument
    for flag, text in (
        ("--absorption", "templates at rest, such as a gas cell or tellurics"),
        ("--moving", "templates whose velocity is fitted, such as a star"),
    ):
        add(flag, nargs="+", action="extend", type=values.template, default=[], metavar="FILE", help=text)
    return comb


def add_line_lists(group: Any, **details: Any) -> None:
    """Add ``--lines``, and what a list may leave unsaid."""
    text = "line lists: files, or names such as NeI ArI HgI"
    group.add_argument("--lines", nargs="+", action="extend", metavar="LIST", help=text, **details)
    group.add_argument("--lines-unit", metavar="UNIT", help="of their wavelengths, such as Angstrom or nm")
    group.add_argument("--lines-medium", choices=_MEDIA, help="what their wavelengths are in")


def add_reading(parser: ArgumentParser, fibre: str = "the one with the comb") -> None:
    """Add every option of `Frame.read`."""
    group = parser.add_argument_group("reading frames")
    text = f"sci or A, cal or B, or sky (default: {fibre})"
    group.add_argument(
        "--fibre", "--fiber", dest=f"{READING}fibre", default=SUPPRESS, metavar="NAME", help=text
    )
    for flag, details in _VALUES.items():
        group.add_argument(f"--{flag}", dest=READING + flag.replace("-", "_"), default=SUPPRESS, **details)
    for flag, (name, content, removable) in FILES.items():
        either = group.add_mutually_exclusive_group()
        where: dict[str, Any] = {"dest": READING + name, "default": SUPPRESS}
        either.add_argument(f"--{flag}", metavar="FILE", help=f"a file with {content}", **where)
        if removable:
            either.add_argument(
                f"--no-{flag}", action="store_const", const=None, help=f"ignore the frame's {flag}", **where
            )


def add_science_frame(parser: ArgumentParser) -> None:
    """Add a calibration, and the frame that it is to be used on."""
    add_calibration(parser)
    parser.add_argument("frame", metavar="FRAME", help="a science exposure")
    parser.add_argument(
        "--own-wavelengths",
        action=BooleanOptionalAction,
        help="keep the frame's wavelengths, and use only the profiles (default: if it is from another fibre)",
    )
    add_reading(parser, "sci")


def add_workers(group: Any) -> None:
    """Add ``--workers``."""
    group.add_argument("--workers", type=values.count, metavar="N", help="how many orders to work on at once")


def add_parallel(parser: ArgumentParser) -> None:
    """Add the options that say where the work is done."""
    group = parser.add_argument_group("parallel work")
    add_workers(group)
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--processes", type=values.count, metavar="N", help="run a batch on N local processes"
    )
    either.add_argument("--scheduler", metavar="ADDRESS", help="run a batch on this Dask cluster")


def add_messages(parser: ArgumentParser) -> None:
    """Add the options that every subcommand has."""
    group = parser.add_argument_group("messages")
    group.add_argument("-q", "--quiet", action="store_true", help="show only warnings and errors")
    group.add_argument(
        "--progress", action=BooleanOptionalAction, help="progress bars (default: on a terminal)"
    )
    group.add_argument("--traceback", action="store_true", help="show where in the code an error arose")
