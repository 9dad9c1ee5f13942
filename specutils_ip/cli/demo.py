"""Calibrate a simulated spectrograph from a comb, a lamp and an etalon, beside the truth."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from pathlib import Path

import astropy.units as u
import numpy as np
from tqdm import tqdm

from ..calibration import Calibration
from ..calibration.pipeline import calibrate
from ..core.wording import number
from ..diagnostics.report import write_report
from ..diagnostics.star import star_errors
from ..diagnostics.truth import against_truth
from ..drift import measure_drift
from ..frame import Frame
from ..io.atomic import atomic_write
from ..simulate import Instrument
from ..sources.etalon.source import Etalon
from ..sources.interface import Source
from .console import say
from .files import check_folder, check_outputs

#: About how many of the star's lines are fitted with each calibration. All of them would take minutes.
_STAR_LINES = 50
#: The lamp and the etalon light only so many orders, which keeps the demo short.
_LAMP_ORDERS = 6
_DRIFT = 3 * u.m / u.s

#: For each heading and label, what a calibration reached and what a perfect one would.
Figures = dict[str, dict[str, tuple[str, str]]]


def run_demo(args: Namespace) -> None:
    """Simulate, calibrate, compare, and write the empirical calibration with its report."""
    check_folder(args.output)
    asdf, html = _free_names(args.output, args.overwrite)
    if args.output.exists():
        check_outputs(args, asdf, html)
    instrument = Instrument(orders=(111, 110, 109), n_pixels=1024) if args.small else Instrument()
    say(f"Simulating a HARPS-like comb exposure of {len(instrument.orders)} x {instrument.n_pixels} pixels.")
    with tqdm(desc="Demo", total=8, unit="step", leave=False, disable=not args.progress) as bar:
        frame, columns = instrument.comb_frame(args.seed), []
        bar.update()
        for method in ("gaussian", "joint"):
            calibration = calibrate(frame, method=method, progress=args.progress)
            bar.update()
            columns.append(_figures(calibration, instrument))
            bar.update()
        say(f"\n{_comparison(dict(zip(('Gaussian', 'Empirical'), columns, strict=True)))}\n")
        part = replace(instrument, orders=instrument.orders[:_LAMP_ORDERS])
        say(f"Without a comb, on {len(part.orders)} of its orders, from a line list that is good to 5 m/s:")
        say(f"\n{_without_comb(part, args.seed, bar)}\n")
        args.output.mkdir(parents=True, exist_ok=True)
        with atomic_write(asdf, args.overwrite) as temporary:
            calibration.write(temporary)
            write_report(calibration, html, frame=frame, overwrite=args.overwrite)
    say(f"Wrote {asdf}, the comb's empirical calibration, and {html}, its report.")


def _free_names(folder: Path, overwrite: bool) -> list[Path]:
    stems = ("demo" if run == 1 else f"demo-{run}" for run in count(1))
    pairs = ([folder / f"{stem}{suffix}" for suffix in (".asdf", ".html")] for stem in stems)
    return next(pair for pair in pairs if overwrite or not any(path.exists() for path in pair))


def _figures(calibration: Calibration, instrument: Instrument) -> Figures:
    comb = against_truth(calibration, instrument)
    star = star_errors(calibration, instrument, every=max(len(instrument.star_lines()) // _STAR_LINES, 1))
    velocity, width = star["velocity_error"].to_value("m/s"), np.asarray(star["width_ratio"])
    return {
        "Comb lines": {
            "median reduced chi-squared": (number(comb["chi2_red"]), "1"),
            "centre error over the photon limit, rms": (number(comb["photon_ratio"]), "1"),
            "wavelength solution's error, rms (m/s)": (number(comb["wavelength_rms"].to_value("m/s")), "0"),
            "profile's error (% of its peak)": (number(100 * comb["profile_error"]), "0"),
        },
        "Resolved lines of a noiseless star, through specutils' fit_lines": {
            "wavelength bias, mean (m/s)": (f"{velocity.mean():+.2f}", "0"),
            "wavelength bias, rms (m/s)": (number(np.sqrt(np.mean(velocity**2))), "0"),
            "fitted over true width, median": (f"{np.median(width):.4f}", "1"),
        },
    }


def _without_comb(instrument: Instrument, seed: int, bar: tqdm) -> str:
    lamp, arc, columns = instrument.lamp(), instrument.lamp_frame(seed + 1), {}
    etalon = instrument.etalon_frame(seed + 2)
    trials: dict[str, tuple[list[Frame], list[Source], Callable[..., Frame]]] = {
        "Lamp": ([arc], [lamp], instrument.lamp_frame),
        "+ etalon": ([etalon, arc], [Etalon(), lamp], instrument.etalon_frame),
    }
    for name, (frames, sources, expose) in trials.items():
        # A lamp has too few lines to find the seams, whose places a detector's makers know anyway.
        calibration = calibrate(
            frames, sources, seams=tuple(seam for seam in instrument.seams if seam < instrument.n_pixels)
        )
        errors, drift = (
            against_truth(calibration, instrument),
            measure_drift(calibration, expose(seed + 3, drift=_DRIFT)),
        )
        columns[name] = {
            "A thorium-argon lamp, alone and with an etalon": {
                "wavelength solution's error, rms (m/s)": (number(errors["wavelength_rms"].value), "0"),
                "profile's error (% of its peak)": (number(100 * errors["profile_error"]), "0"),
                "drift of a later exposure (m/s)": (f"{drift.velocity.value:.2f}", f"{_DRIFT.value:g}"),
                "its stated error (m/s)": (f"{drift.velocity_err.value:.2f}", ""),
            }
        }
        bar.update()
    return _comparison(columns)


def _comparison(columns: dict[str, Figures]) -> str:
    lines = [f"{'':44}{''.join(f'{name:>11}' for name in columns)}{'Truth':>8}"]
    for heading, rows in next(iter(columns.values())).items():
        lines.append(heading)
        for label, (_, truth) in rows.items():
            values = "".join(f"{each[heading][label][0]:>11}" for each in columns.values())
            lines.append(f"  {label:42}{values}{truth:>8}".rstrip())
    return "\n".join(lines)
