"""Each subcommand's arguments. The docstrings are what ``--help`` shows."""

from argparse import ArgumentParser, BooleanOptionalAction
from pathlib import Path

from . import groups, values
from .settings import add_settings

_TABLES = ".ecsv, .fits, .csv or .txt"
_LATER_COMB = "the calibration's, or each header's if the calibration's came from one"


def demo(parser: ArgumentParser) -> None:
    """Solve a simulated arc from nothing, then calibrate from a comb and an etalon, beside the truth."""
    default, add = Path("specutils-ip-demo"), parser.add_argument
    add("-o", "--output", type=Path, default=default, metavar="FOLDER", help=f"default: {default}")
    add("--overwrite", action="store_true", help="replace the first run's files, not add others")
    add("--small", action="store_true", help="a much smaller detector")
    add("--seed", type=values.seed, default=0, metavar="N", help="of the noise (default: 0)")


def calibrate(parser: ArgumentParser) -> None:
    """Measure profiles and wavelength solutions from a comb, a lamp, an etalon or absorption."""
    add = parser.add_argument
    groups.add_output(parser, "PATH", "the ASDF file (default: named after the first frame)")
    add(
        "--separately", action="store_true", help="calibrate each frame alone, as a batch, into the folder -o"
    )
    add("--orders", type=values.orders, metavar="LIST", help="such as 90,100-110 (default: all)")
    either = groups.add_exposures(parser, "the one in each frame's header").add_mutually_exclusive_group()
    either.add_argument(
        "--estimate-comb",
        action="store_true",
        help="estimate f0 and fr; the absolute scale then comes from the approximate solution",
    )
    either.add_argument(
        "--profiles-only", action="store_true", help="measure only profiles in pixels, without wavelengths"
    )
    groups.add_reading(parser)
    add_settings(parser)
    groups.add_parallel(parser)


def info(parser: ArgumentParser) -> None:
    """Say what calibrations hold, and how good they are."""
    parser.add_argument("calibrations", nargs="+", type=Path, metavar="CALIBRATION", help="ASDF files")


def report(parser: ArgumentParser) -> None:
    """Write a calibration's verdict and plots as one HTML file."""
    groups.add_calibration(parser)
    groups.add_output(parser, "FILE", "the HTML file (default: named after the calibration)")
    parser.add_argument("--frame", metavar="FRAME", help="one of its exposures, for plots of the spectrum")
    groups.add_reading(parser)


def check(parser: ArgumentParser) -> None:
    """Say how well a calibration predicts exposures that it has not seen."""
    groups.add_calibration(parser)
    groups.add_exposures(parser, _LATER_COMB)
    groups.add_reading(parser)
    groups.add_workers(parser)


def apply(parser: ArgumentParser) -> None:
    """Write a science frame with its wavelengths, errors, mask and profiles, for specutils."""
    groups.add_science_frame(parser)
    groups.add_output(parser, "FILE", ".fits or .asdf (default: the frame's name with _calibrated.fits)")
    parser.add_argument(
        "--divide", nargs="+", metavar="NAME", help="the calibration's templates to divide out"
    )
    for flag, text in (("deblaze", "divide by the frame's blaze"), ("ascending", "reverse falling orders")):
        parser.add_argument(
            f"--{flag}", action=BooleanOptionalAction, default=True, help=f"{text} (default: yes)"
        )


def fit(parser: ArgumentParser) -> None:
    """Fit a list of lines in a science frame, each through its local profile."""
    groups.add_science_frame(parser)
    groups.add_output(parser, "FILE", f"the table: {_TABLES} (default: only print it)")
    group = parser.add_argument_group("the lines")
    groups.add_line_lists(group, required=True)
    kinds = ("absorption", "emission", "unresolved")
    group.add_argument("--kind", choices=kinds, default=kinds[0], help="default: %(default)s")
    for flag, text in (
        ("velocity", "the source's, roughly, which says where to look, such as -110km/s (default: 0)"),
        ("barycentric", "the correction that is added to the observed velocities (default: 0)"),
        ("sigma", "a guess of the lines' intrinsic standard deviation (default: twice the profile's)"),
        ("window", "how far to either side is fitted (default: six times the observed width)"),
    ):
        group.add_argument(f"--{flag}", type=values.velocity, metavar="VELOCITY", help=text)
    group.add_argument(
        "--degree", type=values.seed, default=1, metavar="N", help="of the continuum (default: 1)"
    )


def export(parser: ArgumentParser) -> None:
    """Write a calibration's profiles, lines, wavelengths or cavity as a table."""
    groups.add_calibration(parser)
    groups.add_output(parser, "FILE", "the table", required=True)
    parts = ("profiles", "lines", "wavelengths", "cavity")
    parser.add_argument("--what", choices=parts, default=parts[0], help="default: %(default)s")
    parser.add_argument("--format", choices=("fits", "ecsv", "text", "csv"), help="default: from the suffix")


def drift(parser: ArgumentParser) -> None:
    """Measure how far exposures have drifted from a calibration."""
    add = parser.add_argument
    groups.add_calibration(parser)
    groups.add_output(parser, "FILE", f"the table: {_TABLES}")
    add("--plot", type=Path, metavar="FILE", help="its plot: .png, .pdf or .svg")
    add("--per-order", action="store_true", help="give each order, not each exposure, a row")
    add("--shifted", type=Path, metavar="FILE", help="for one frame: the calibration, shifted by its drift")
    either = parser.add_mutually_exclusive_group()
    either.add_argument(
        "--cache", type=Path, metavar="FOLDER", help="keeps results for a rerun (default: -o plus .cache)"
    )
    either.add_argument("--no-cache", action="store_true", help="neither keep nor reuse results")
    groups.add_exposures(parser, _LATER_COMB)
    groups.add_reading(parser)
    groups.add_parallel(parser)


def adapt(parser: ArgumentParser) -> None:
    """Follow the flexure and the focus of other exposures, and the velocities of moving templates."""
    groups.add_calibration(parser)
    text = f"for one frame, its calibration (.asdf, the default); for any number, a table: {_TABLES}"
    groups.add_output(parser, "FILE", text)
    parser.add_argument("--folder", type=Path, help="where to write each frame's calibration")
    groups.add_exposures(parser, _LATER_COMB)
    groups.add_reading(parser)
    groups.add_parallel(parser)


def simulate(parser: ArgumentParser) -> None:
    """Write simulated exposures of a comb, a lamp, an etalon and a star, with the truth about them."""
    add = parser.add_argument
    groups.add_output(parser, "FOLDER", "default: %(default)s", default=Path("specutils-ip-simulation"))
    add("--seed", type=values.seed, default=0, metavar="N", help="of the noise (default: 0)")
    add("--noise", action=BooleanOptionalAction, default=True, help="whether to add noise")
    add("--lamp", action="store_true", help="also write a lamp's exposures, and its line list")
    add("--etalon", action="store_true", help="also write an etalon's exposures")
    add("--absorption", action="store_true", help="also write a star seen through a cell, and both templates")
    add(
        "--drifts",
        type=values.several(values.velocity),
        default=[],
        metavar="LIST",
        help="a further exposure of each source for each of these, such as 0.5m/s,2m/s",
    )
    add = parser.add_argument_group("the instrument", "The default is like HARPS.").add_argument
    add("--orders", type=values.orders, metavar="LIST", help="the rows' echelle orders, such as 112-108")
    add("--pixels", dest="n_pixels", type=values.count, metavar="N", help="the length of a row")
    add("--f0", type=values.frequency, metavar="FREQUENCY", help="the comb's offset, such as 4.58GHz")
    add("--fr", type=values.frequency, metavar="FREQUENCY", help="the comb's spacing, such as 18GHz")
    add("--gap", type=values.length, metavar="LENGTH", help="the etalon's, such as 7.3mm")
    add("--finesse", dest="etalon_finesse", type=values.positive, metavar="NUMBER", help="the etalon's")
    add("--fwhm", type=values.positive, metavar="PIXELS", help="the profile's width")
    add("--family", choices=("flat-topped", "skewed", "rounded"), help="the profile's shape")
    add("--wings", type=float, metavar="SHARE", help="of the profile's area")
    add("--seams", type=values.steps, metavar="LIST", help="pixel:step pairs, such as 511.5:0.03; or none")
    add("--descending", action="store_true", help="wavelength falls with pixel")
    add("--peak-flux", type=values.positive, metavar="ELECTRONS", help="a typical line's brightest pixel")
    add("--unevenness", type=float, metavar="SCATTER", help="of the lines' logarithmic brightness")
    add("--background", type=float, metavar="SHARE", help="of the comb's light")
    add("--pedestal-width", type=values.positive, metavar="PIXELS", help="of the light that follows lines")
    add("--read-noise", type=float, metavar="ELECTRONS", help="per pixel")


#: The module that runs each, with a function such as ``run_demo``.
SUBCOMMANDS = {
    demo: "demo",
    calibrate: "calibrate",
    info: "show",
    report: "show",
    check: "show",
    apply: "science",
    fit: "science",
    export: "show",
    drift: "drift",
    adapt: "adapt",
    simulate: "simulate",
}
