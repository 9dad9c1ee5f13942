"""Write simulated exposures of a comb, a lamp, an etalon and a star, with the truth about them."""

from argparse import Namespace
from contextlib import ExitStack
from dataclasses import fields
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import QTable, vstack
from tqdm import tqdm

from ..core.errors import InputError
from ..frame import Frame
from ..io.atomic import atomic_write
from ..io.limits import check_shape
from ..io.readers.headers import COMB_CARDS
from ..simulate import Instrument
from ..sources.comb.source import Comb
from .console import say
from .files import check_folder, check_outputs

_FEWEST_PIXELS = 256
_LIST, _TRUTH = "lines.ecsv", "truth.fits"
_TEMPLATES = {"cell_template.fits": Instrument.cell, "star_template.fits": Instrument.star}
_STAR_VELOCITY = 12_345.0 * u.m / u.s
_PROFILES_PER_ORDER = 9
_PROFILE_REACH = 4.0  # in FWHM
_PROFILE_SAMPLES = 281


def run_simulate(args: Namespace) -> None:
    """Write the exposures and the truth into a folder."""
    instrument = _instrument(args)
    kinds = ["comb", *(kind for kind in ("lamp", "etalon", "absorption") if getattr(args, kind))]
    exposures = {
        f"{kind}_{k}.fits" if k else f"{kind}.fits": (kind, drift)
        for kind in kinds
        for k, drift in enumerate([0 * u.m / u.s, *args.drifts])
    }
    known = [_LIST] * args.lamp + [*_TEMPLATES] * args.absorption
    paths = [args.output / name for name in ("star.fits", *exposures, *known, _TRUTH)]
    check_folder(args.output)
    if args.output.exists():
        check_outputs(args, *paths)

    def writer(name: str, seed: int) -> Any:
        if name == _LIST:
            return partial(_line_list(instrument).write, format="ascii.ecsv")
        if name in _TEMPLATES:
            [one] = _TEMPLATES[name](instrument).templates
            table = QTable({"wavelength": np.exp(one.log_wavelength) << u.AA, "flux": one.transmission})
            return partial(table.write, format="fits")
        if name == _TRUTH:
            return _truth_hdus(
                instrument, {file: drift for file, (_, drift) in exposures.items()}, kinds
            ).writeto
        if name not in exposures:
            return _frame_hdus(instrument.star_frame(seed, noise=args.noise)).writeto
        kind, drift = exposures[name]
        star = {"velocity": _STAR_VELOCITY} if kind == "absorption" else {}
        frame = getattr(instrument, f"{kind}_frame")(seed, drift=drift, noise=args.noise, **star)
        return _frame_hdus(frame).writeto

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


def _frame_hdus(frame: Frame) -> fits.HDUList:
    """Return a plain FITS file that the command reads back as this frame."""
    header = fits.Header({"INSTRUME": frame.meta["instrument"], "OBJECT": frame.meta["name"]})
    if kind := frame.meta.get("source_kind"):
        # Headers also call a flat field a lamp.
        header["IMAGETYP"] = "arc" if kind == "lamp" else kind
    if frame.comb is not None:
        # Readers take an f0 of zero for unknown, and the next mode describes the same comb.
        f0 = frame.comb.f0 if abs(frame.comb.f0) >= 1 * u.MHz else frame.comb.f0 + frame.comb.fr
        for card, value, name in zip(COMB_CARDS, (f0, frame.comb.fr), ("offset", "spacing"), strict=True):
            header[card] = (value.value, f"[GHz] the {name} of the comb's modes")
    images = [
        _image("FLUX", frame.flux << frame.unit),
        _image("UNCERTAINTY", frame.uncertainty << frame.unit),
        _image("WAVELENGTH", frame.vacuum_wavelength),
        fits.ImageHDU(frame.blaze, name="BLAZE"),
        fits.ImageHDU(frame.orders, name="ORDER"),
    ]
    return fits.HDUList([fits.PrimaryHDU(header=header), *images])


def _line_list(instrument: Instrument) -> QTable:
    """Return the lamp's list as a user would have it, with its gaps and errors."""
    return QTable(instrument.lamp().lines, meta={"comments": ["Vacuum wavelengths of a simulated lamp"]})


def _truth_hdus(instrument: Instrument, drifts: dict[str, u.Quantity], kinds: list[str]) -> fits.HDUList:
    """Return the true wavelengths and profiles, the lines of these sources, and each exposure's drift."""
    pixel = np.arange(instrument.n_pixels)
    wavelength = u.Quantity([instrument.wavelength(order, pixel) for order in instrument.orders])
    tables = {
        "COMB_LINES": vstack(
            [_comb_lines(instrument, *row) for row in zip(instrument.orders, wavelength, strict=True)]
        ),
        "STAR_LINES": instrument.star_lines(),
        "PROFILES": vstack([_profiles(instrument, order) for order in instrument.orders]),
        "DRIFTS": QTable({"name": list(drifts), "drift": u.Quantity(list(drifts.values()))}),
    }
    if "lamp" in kinds:
        tables["LAMP_LINES"] = instrument.lamp_lines()
    if "absorption" in kinds:
        tables["ABSORBERS"] = QTable({"name": ["cell", "star"], "velocity": [0, 1] * _STAR_VELOCITY})
    if "etalon" in kinds:
        tables["ETALON_PEAKS"] = peaks = instrument.etalon_peaks()
        peaks["gap"], peaks["finesse"] = (
            instrument.gap(peaks["wavelength"]),
            instrument.finesse(peaks["wavelength"]),
        )
    return fits.HDUList(
        [
            fits.PrimaryHDU(),
            _image("WAVELENGTH", wavelength),
            fits.ImageHDU(np.array(instrument.orders), name="ORDER"),
            *(fits.BinTableHDU(table, name=name) for name, table in tables.items()),
        ]
    )


def _image(name: str, values: u.Quantity) -> fits.ImageHDU:
    return fits.ImageHDU(values.value, fits.Header({"BUNIT": values.unit.to_string()}), name)


def _comb_lines(instrument: Instrument, order: int, wavelength: u.Quantity) -> QTable:
    ends = instrument.comb.mode(wavelength[[0, -1]])
    mode = np.arange(int(np.ceil(ends.min())), int(ends.max()) + 1)
    line = instrument.comb.wavelength(mode)
    return QTable(
        {
            "order": np.full(mode.size, order),
            "mode": mode,
            "wavelength": line,
            "pixel": instrument.pixel(order, line),
        }
    )


def _profiles(instrument: Instrument, order: int) -> QTable:
    segment = np.arange(_PROFILES_PER_ORDER)[:, None]
    pixel = segment * (instrument.n_pixels - 1) / (_PROFILES_PER_ORDER - 1)
    offset = np.linspace(-1, 1, _PROFILE_SAMPLES) * _PROFILE_REACH * instrument.fwhm
    columns = np.broadcast_arrays(order, segment, pixel, offset, instrument.profile(order, pixel, offset))
    return QTable(
        [column.ravel() for column in columns], names=("order", "segment", "pixel", "offset", "value")
    )
