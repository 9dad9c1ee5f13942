"""Measure speed and memory, each as a ratio to a baseline from the same run.

    python benchmarks/speed.py

writes docs/speed_results.rst. It needs Linux, an otherwise idle machine, and about five minutes.
"""

import os
import pickle
import platform
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.modeling.models import Const1D, Gaussian1D
from astropy.nddata import StdDevUncertainty
from common import publish, table
from fitting import convolved_ratio, empirical_ratio
from segments import segment_times
from specutils import Spectrum
from specutils.fitting import fit_lines

import specutils_ip as sip
from specutils_ip.simulate import Instrument

CALIBRATE = """
import pickle, sys, time
import specutils_ip as sip
frame = pickle.load(open(sys.argv[1], "rb"))
start = time.perf_counter()
calibration = sip.calibrate(frame, method=sys.argv[2])
assert not calibration.skipped, calibration.skipped
print(time.perf_counter() - start)
print(*(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))
"""
OPEN = """
import sys, time
import specutils_ip as sip
start = time.perf_counter()
calibration = sip.Calibration.read(sys.argv[1])
calibration.wcs(105), calibration.ip(105, pixel=2000)
print(time.perf_counter() - start, int("jax" in sys.modules))
"""


def timed(work, *arguments):
    start = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - start, result


def fresh(program, *arguments, repeats=3):
    """Return the medians of a new process's seconds and of the numbers that it prints."""
    command = [sys.executable, "-c", program, *arguments]
    runs = [timed(subprocess.check_output, command) for _ in range(repeats)]
    return np.median([[seconds, *map(float, printed.split())] for seconds, printed in runs], axis=0)


def gaussian_loop(frame, lines):
    """Fit every line with a Gaussian and a constant, one specutils call at a time."""
    for order, centre in zip(lines["order"], np.rint(lines["pixel"]).astype(int), strict=True):
        pixel = np.arange(max(centre - 6, 0), min(centre + 7, frame.shape[1]))
        flux, error = (values[frame.row(order), pixel] for values in (frame.flux, frame.uncertainty))
        spectrum = Spectrum(
            flux * u.electron, spectral_axis=pixel * u.pix, uncertainty=StdDevUncertainty(error)
        )
        guess = Gaussian1D(np.ptp(flux) * u.electron, centre * u.pix, 1.5 * u.pix) + Const1D(
            flux.min() * u.electron
        )
        fit_lines(spectrum, guess, weights="unc")


def espresso_sized():
    """Return 170 rows of 9211 pixels: 85 orders in two slices."""
    light = Instrument(orders=tuple(range(161, 76, -1)), n_pixels=9211).comb_frame(noise=False)
    rows, random = np.repeat(np.arange(85), 2), np.random.default_rng(0)
    return sip.Frame(
        random.normal(random.poisson(light.flux[rows]), light.read_noise),
        wavelength=light.wavelength[rows],
        blaze=light.blaze[rows],
        read_noise=light.read_noise,
        comb=light.comb,
        slices=np.arange(170) % 2,
    )


def measure(folder):
    instrument = Instrument()
    frames = {"harps": instrument.comb_frame(), "espresso": espresso_sized()}
    for name, frame in frames.items():
        (folder / name).write_bytes(pickle.dumps(frame))
    calibration = sip.calibrate(frames["harps"])
    calibration.write(folder / "harps.asdf")

    loop, _ = timed(gaussian_loop, frames["harps"], calibration.lines)
    joint, joint_alone, joint_memory = fresh(CALIBRATE, folder / "harps", "joint")
    stack, _, stack_memory = fresh(CALIBRATE, folder / "harps", "stack", repeats=1)
    _, large_alone, large_memory = fresh(CALIBRATE, folder / "espresso", "joint", repeats=1)
    growth = large_alone / frames["espresso"].flux.size / (joint_alone / frames["harps"].flux.size)
    further = np.median([timed(calibration.measure, instrument.comb_frame(seed))[0] for seed in range(1, 6)])
    # In turns, so that a change in the machine's speed affects both alike.
    imports = ["import specutils_ip", "import specutils.fitting"]
    ours, theirs = np.median([[fresh(one, repeats=1)[0] for one in imports] for _ in range(7)], axis=0)
    _, opening, jax_loaded = fresh(OPEN, folder / "harps.asdf")
    batched, exact = segment_times()
    return [
        (f"The Gaussian loop over {len(calibration.lines):,} lines", f"{loop:.0f} s", "the baseline"),
        ("``calibrate``, whole process", f"{joint:.1f} s", f"{loop / joint:.1f} times faster"),
        ('The same with ``method="stack"``', f"{stack:.1f} s", f"{loop / stack:.1f} times faster"),
        ("``measure`` of a further exposure", f"{further:.2f} s", f"{loop / further:.0f} times faster"),
        (
            "One stack segment, batched",
            f"{1e3 * batched:.1f} ms",
            f"{exact / batched:.0f} times faster than exact",
        ),
        ("``calibrate`` of 170 x 9211", f"{large_alone:.0f} s", f"{growth:.2f} times the time per pixel"),
        (
            "Peak memory, 33 x 4096",
            f"{joint_memory / 2**20:.2f} GiB",
            f"stack: {stack_memory / 2**20:.2f} GiB",
        ),
        ("Peak memory, 170 x 9211", f"{large_memory / 2**20:.2f} GiB", ""),
        ("``import specutils_ip``", f"{ours:.2f} s", f"{ours / theirs:.2f} times ``specutils.fitting``"),
        (
            "Opening a file, one WCS and one profile",
            f"{opening:.2f} s",
            f"JAX {'' if jax_loaded else 'not '}loaded",
        ),
        ("A one-line fit with ``EmpiricalIP1D``", "", f"{empirical_ratio():.1f} times ``Gaussian1D``"),
        ("A one-line fit with ``Convolved1D``", "", f"{convolved_ratio():.1f} times ``Gaussian1D``"),
    ]


def main():
    with tempfile.TemporaryDirectory() as folder:
        rows = measure(Path(folder))
    names = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    machine = f"{len(os.sched_getaffinity(0))} cores of {names[0] if names else platform.machine()}"
    versions = f"Python {platform.python_version()}, numpy {np.__version__}"
    publish(
        "speed",
        [
            f"Measured on {machine}, with {versions}.",
            table(["Work", "Cost", "Ratio"], *zip(*rows, strict=True)),
        ],
    )


if __name__ == "__main__":
    main()
