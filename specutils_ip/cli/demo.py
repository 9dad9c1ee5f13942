"""Calibrate a simulated spectrograph in two ways, and set both beside the truth."""

from argparse import ArgumentParser, Namespace
from itertools import count
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ..calibration import Calibration
from ..calibration.pipeline import calibrate
from ..diagnostics.wording import number
from ..io.atomic import atomic_write
from ..simulate import Instrument
from . import values
from .console import Status, say
from .outputs import check_folder, check_outputs

#: About how many of the star's lines are fitted with each calibration. All of them would take minutes.
_STAR_LINES = 100


def add_arguments(parser: ArgumentParser) -> None:
    """Add this subcommand's arguments."""
    default = Path("specutils-ip-demo")
    parser.add_argument(
        "-o", "--output", type=Path, default=default, metavar="FOLDER", help=f"default: {default}"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace the first run's files, not add others"
    )
    parser.add_argument("--small", action="store_true", help="3 orders of 1024 pixels, not 33 of 4096")
    parser.add_argument("--seed", type=values.seed, default=0, metavar="N", help="of the noise (default: 0)")


def run(args: Namespace) -> Status:
    """Simulate, calibrate, compare, and write the empirical calibration with its report."""
    # It brings in matplotlib, which the other subcommands can do without.
    from ..diagnostics.report import write_report

    check_folder(args.output)
    asdf, html = _free_names(args.output, args.overwrite)
    if args.output.exists():
        check_outputs([asdf, html], args.overwrite)
    instrument = Instrument(orders=(111, 110, 109), n_pixels=1024) if args.small else Instrument()
    say(f"Simulating a HARPS-like comb exposure of {len(instrument.orders)} x {instrument.n_pixels} pixels.")
    with tqdm(desc="Demo", total=6, unit="step", leave=False, disable=not args.progress) as bar:
        frame, columns = instrument.comb_frame(args.seed), []
        bar.update()
        for method in ("gaussian", "joint"):
            calibration = calibrate(frame, method=method, progress=args.progress)
            bar.update()
            columns.append(_figures(calibration, instrument))
            bar.update()
        say(f"\n{_comparison(*columns)}\n")
        args.output.mkdir(parents=True, exist_ok=True)
        with atomic_write(asdf, args.overwrite) as temporary:
            calibration.write(temporary)
            write_report(calibration, html, frame=frame, overwrite=args.overwrite)
    say(f"Wrote {asdf}, the empirical calibration, and {html}, its report.")
    return Status.DONE


def _free_names(folder: Path, overwrite: bool) -> list[Path]:
    stems = ("demo" if run == 1 else f"demo-{run}" for run in count(1))
    pairs = ([folder / f"{stem}{suffix}" for suffix in (".asdf", ".html")] for stem in stems)
    return next(pair for pair in pairs if overwrite or not any(path.exists() for path in pair))


def _figures(calibration: Calibration, instrument: Instrument) -> dict[str, dict[str, tuple[str, str]]]:
    """For each heading and label, what this calibration reached and what a perfect one would."""
    from ..diagnostics.star import star_errors
    from ..diagnostics.truth import against_truth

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


def _comparison(*columns: dict[str, dict[str, tuple[str, str]]]) -> str:
    gaussian, empirical = columns
    lines = [f"{'':44}{'Gaussian':>11}{'Empirical':>11}{'Truth':>8}"]
    for heading, rows in gaussian.items():
        lines.append(heading)
        for label, (value, truth) in rows.items():
            lines.append(f"  {label:42}{value:>11}{empirical[heading][label][0]:>11}{truth:>8}")
    return "\n".join(lines)
