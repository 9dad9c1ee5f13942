"""Write a simulated comb exposure and a star, with the truth about them."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path

import astropy.units as u
from tqdm import tqdm

from ..core.errors import InputError
from ..io.atomic import atomic_write
from ..io.limits import check_shape
from ..simulate import Instrument
from ..sources.comb.source import Comb
from . import values
from .console import Status, say
from .outputs import add_output, check_folder, check_outputs
from .simulated_files import frame_hdus, truth_hdus

_FEWEST_PIXELS = 256


def add_arguments(parser: ArgumentParser) -> None:
    """Add this subcommand's arguments."""
    add_output(parser, "FOLDER", "default: %(default)s", default=Path("specutils-ip-simulation"))
    parser.add_argument("--seed", type=values.seed, default=0, metavar="N", help="of the noise (default: 0)")
    parser.add_argument("--noise", action=BooleanOptionalAction, default=True, help="whether to add noise")
    parser.add_argument(
        "--drifts",
        type=values.velocities,
        default=[],
        metavar="LIST",
        help="a further comb exposure for each of these, such as 0.5m/s,2m/s",
    )
    add = parser.add_argument_group("the instrument", "The default is like HARPS.").add_argument
    add("--orders", type=values.orders, metavar="LIST", help="the rows' echelle orders, such as 112-108")
    add("--pixels", dest="n_pixels", type=values.count, metavar="N", help="the length of a row")
    add("--f0", type=values.frequency, metavar="FREQUENCY", help="the comb's offset, such as 4.58GHz")
    add("--fr", type=values.frequency, metavar="FREQUENCY", help="the comb's spacing, such as 18GHz")
    add("--fwhm", type=values.positive, metavar="PIXELS", help="the profile's width")
    add("--family", choices=("flat-topped", "skewed"), help="the profile's shape")
    add("--seams", type=values.steps, metavar="LIST", help="pixel:step pairs, such as 511.5:0.03; or none")
    add("--descending", action="store_true", help="wavelength falls with pixel")
    add("--peak-flux", type=values.positive, metavar="ELECTRONS", help="a typical line's brightest pixel")
    add("--unevenness", type=float, metavar="SCATTER", help="of the lines' logarithmic brightness")
    add("--background", type=float, metavar="SHARE", help="of the comb's light")
    add(
        "--pedestal-width",
        type=values.positive,
        metavar="PIXELS",
        help="of the background that follows lines",
    )
    add("--read-noise", type=float, metavar="ELECTRONS", help="per pixel")


def run(args: Namespace) -> Status:
    """Write the exposures and the truth into a folder."""
    instrument = _instrument(args)
    drifts = {"comb.fits": 0 * u.m / u.s} | {f"comb_{k}.fits": v for k, v in enumerate(args.drifts, 1)}
    paths = [args.output / name for name in ("star.fits", *drifts, "truth.fits")]
    check_folder(args.output)
    if args.output.exists():
        check_outputs(paths, args.overwrite)

    # No file takes its name until all have been written.
    with ExitStack() as stack:
        for number, path in enumerate(tqdm(paths, "Simulating", leave=False, disable=not args.progress)):
            # No two exposures share their noise, even those of runs with neighbouring seeds.
            seed = (args.seed << 32) + number
            if path.name == "truth.fits":
                hdus = truth_hdus(instrument, drifts)
            elif path.name == "star.fits":
                hdus = frame_hdus(instrument.star_frame(seed, noise=args.noise))
            else:
                hdus = frame_hdus(instrument.comb_frame(seed, drift=drifts[path.name], noise=args.noise))
            args.output.mkdir(parents=True, exist_ok=True)
            hdus.writeto(stack.enter_context(atomic_write(path, args.overwrite)))
    say(
        f"Simulated {len(instrument.orders)} x {instrument.n_pixels} pixels, with the comb {instrument.comb}."
    )
    for path in paths:
        say(f"Wrote {path}")
    return Status.DONE


def _instrument(args: Namespace) -> Instrument:
    given = {field.name: getattr(args, field.name, None) for field in fields(Instrument)}
    usual = Instrument().comb
    given["comb"] = Comb(usual.f0 if args.f0 is None else args.f0, usual.fr if args.fr is None else args.fr)
    given["orders"] = args.orders and tuple(args.orders)
    instrument = Instrument(**{name: value for name, value in given.items() if value is not None})
    if instrument.n_pixels < _FEWEST_PIXELS or min(instrument.orders) < 1:
        raise InputError(
            f"A simulated detector needs at least {_FEWEST_PIXELS} pixels, and orders above zero."
        )
    if not 1 * u.GHz <= instrument.comb.fr <= 1 * u.THz:
        raise InputError(f"An astrocomb's fr lies between 1 GHz and 1 THz, not at {instrument.comb.fr:g}.")
    check_shape((len(instrument.orders), instrument.n_pixels), "The simulated frame")
    return instrument
