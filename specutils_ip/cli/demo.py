"""Solve a simulated arc from nothing, then add an etalon and a comb, and compare with the truth."""

from argparse import Namespace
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
from .console import say
from .files import check_folder, check_outputs

#: About how many of the star's lines are fitted with each calibration. All of them would take minutes.
_STAR_LINES = 50
#: The comb lights these orders of HARPS, and the lamp and the etalon the first few. More would be slow.
_ORDERS, _LAMP_ORDERS = tuple(range(111, 99, -1)), 6
_DRIFT = 3 * u.m / u.s

#: For each heading and label, what a calibration reached and what a perfect one would.
Figures = dict[str, dict[str, tuple[str, str]]]


def run_demo(args: Namespace) -> None:
    """Simulate, calibrate, compare, and write the empirical calibration with its report."""
    check_folder(args.output)
    asdf, html = _free_names(args.output, args.overwrite)
    if args.output.exists():
        check_outputs(args, asdf, html)
    instrument = Instrument(_ORDERS[:3], n_pixels=1024) if args.small else Instrument(_ORDERS)
    with tqdm(desc="Demo", total=8, unit="step", leave=False, disable=not args.progress) as bar:
        _without_comb(replace(instrument, orders=instrument.orders[:_LAMP_ORDERS]), args.seed, bar)
        say(f"3. A laser comb on {len(instrument.orders)} orders: a Gaussian against the measured profile.")
        frame, columns = instrument.comb_frame(args.seed), []
        bar.update()
        for method in ("gaussian", "joint"):
            calibration = calibrate(frame, method=method, progress=args.progress)
            bar.update()
            columns.append(_figures(calibration, instrument))
            bar.update()
        say(f"\n{_comparison(dict(zip(('Gaussian', 'Empirical'), columns, strict=True)))}\n")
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


def _without_comb(instrument: Instrument, seed: int, bar: tqdm) -> None:
    lamp, arc = instrument.lamp(), instrument.lamp_frame(seed + 1).replace(wavelength=None)
    # A lamp has too few lines to find the seams, whose places a detector's makers know anyway.
    seams = tuple(seam for seam in instrument.seams if seam < instrument.n_pixels)
    say(f"1. An arc solved from nothing: {len(arc.orders)} orders of a simulated thorium-argon lamp.")
    say("   The only inputs are the counts, the detector's seams, and a line list that is good to 5 m/s.")
    alone = calibrate(arc, lamp, seams=seams)
    used, miss = alone.lines["used"].sum(), number(against_truth(alone, instrument)["wavelength_rms"].value)
    say(f"   It identified {used} lines, and the wavelengths are right to {miss} m/s (rms).\n")
    columns = {"Lamp": _drift_figures(alone, instrument, instrument.lamp_frame(seed + 3, drift=_DRIFT))}
    bar.update()
    both = calibrate([instrument.etalon_frame(seed + 2), arc], [Etalon(), lamp], seams=seams)
    columns["+ etalon"] = _drift_figures(both, instrument, instrument.etalon_frame(seed + 3, drift=_DRIFT))
    bar.update()
    say(
        f"2. The same arc with an etalon, whose many lines follow a drift better.\n\n{_comparison(columns)}\n"
    )


def _drift_figures(calibration: Calibration, instrument: Instrument, later: Frame) -> Figures:
    errors, drift = against_truth(calibration, instrument), measure_drift(calibration, later)
    rows = {
        "wavelength solution's error, rms (m/s)": (number(errors["wavelength_rms"].value), "0"),
        "profile's error (% of its peak)": (number(100 * errors["profile_error"]), "0"),
        "drift of a later exposure (m/s)": (f"{drift.velocity.value:.2f}", f"{_DRIFT.value:g}"),
        "its stated error (m/s)": (f"{drift.velocity_err.value:.2f}", ""),
    }
    return {"A thorium-argon lamp, alone and with an etalon": rows}


def _comparison(columns: dict[str, Figures]) -> str:
    lines = [f"{'':44}{''.join(f'{name:>11}' for name in columns)}{'Truth':>8}"]
    for heading, rows in next(iter(columns.values())).items():
        lines.append(heading)
        for label, (_, truth) in rows.items():
            values = "".join(f"{each[heading][label][0]:>11}" for each in columns.values())
            lines.append(f"  {label:42}{values}{truth:>8}".rstrip())
    return "\n".join(lines)
