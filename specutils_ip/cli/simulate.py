"""Write simulated exposures of a comb, a lamp, an etalon and a star, with the truth about them."""

from argparse import Namespace
from contextlib import ExitStack
from dataclasses import fields
from functools import partial
from typing import Any

import astropy.units as u
from tqdm import tqdm

from ..core.errors import InputError
from ..io.atomic import atomic_write
from ..io.limits import check_shape
from ..simulate import Instrument
from ..sources.comb.source import Comb
from .console import say
from .outputs import check_folder, check_outputs
from .simulated_files import frame_hdus, line_list, truth_hdus
from .status import Status

_FEWEST_PIXELS = 256
_LIST, _TRUTH = "lines.ecsv", "truth.fits"


def run(args: Namespace) -> Status:
    """Write the exposures and the truth into a folder."""
    instrument = _instrument(args)
    kinds = ["comb", *(kind for kind in ("lamp", "etalon") if getattr(args, kind))]
    exposures = {
        f"{kind}_{k}.fits" if k else f"{kind}.fits": (kind, drift)
        for kind in kinds
        for k, drift in enumerate([0 * u.m / u.s, *args.drifts])
    }
    paths = [args.output / name for name in ("star.fits", *exposures, *[_LIST] * args.lamp, _TRUTH)]
    check_folder(args.output)
    if args.output.exists():
        check_outputs(paths, args.overwrite)

    def writer(name: str, seed: int) -> Any:
        if name == _LIST:
            return partial(line_list(instrument).write, format="ascii.ecsv")
        if name == _TRUTH:
            return truth_hdus(
                instrument, {file: drift for file, (_, drift) in exposures.items()}, kinds
            ).writeto
        if name not in exposures:
            return frame_hdus(instrument.star_frame(seed, noise=args.noise)).writeto
        kind, drift = exposures[name]
        return frame_hdus(getattr(instrument, f"{kind}_frame")(seed, drift=drift, noise=args.noise)).writeto

    # No file takes its name until all have been written.
    with ExitStack() as stack:
        for number, path in enumerate(tqdm(paths, "Simulating", leave=False, disable=not args.progress)):
            # No two exposures share their noise, even those of runs with neighbouring seeds.
            write = writer(path.name, (args.seed << 32) + number)
            args.output.mkdir(parents=True, exist_ok=True)
            write(stack.enter_context(atomic_write(path, args.overwrite)))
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
    given["etalon_gap"] = None if args.gap is None else float(args.gap.to_value(u.mm))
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
