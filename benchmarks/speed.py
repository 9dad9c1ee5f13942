"""Measure speed and memory, each as a ratio to a baseline from the same run.

    python benchmarks/speed.py DATA

writes docs/speed_results.rst. It needs Linux, an otherwise idle machine with two cores, the repository's
history, and about fifteen minutes. PyReduce's and PypeIt's rows need the ``benchmark`` extra: see also
from_nothing.py.
"""

import json
import os
import pickle
import platform
import re
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path

import astropy.units as u
import numpy as np
from against_release import against_release
from astropy.modeling.models import Const1D, Gaussian1D
from astropy.nddata import StdDevUncertainty
from common import HRS_COMB, data_folder, heading, publish, table
from fitting import convolved_ratio, empirical_ratio
from from_nothing import against_pypeit
from real_absorption import tls_frame, tls_source
from segments import segment_times
from specutils import Spectrum
from specutils.fitting import fit_lines
from timing import PYREDUCE, TURNS, timed

import specutils_ip as sip
from specutils_ip.simulate import Instrument

TIMING, COMMAND = Path(__file__).with_name("timing.py"), ("-m", "specutils_ip")
CALIBRATE = """
import pickle, sys
import specutils_ip as sip
calibration = sip.calibrate(*pickle.load(open(sys.argv[1], "rb")), method=sys.argv[2], workers=2)
assert not calibration.skipped, calibration.skipped
"""
OPEN = """
import sys, time
import specutils_ip as sip
start = time.perf_counter()
calibration = sip.Calibration.read(sys.argv[1])
calibration.wcs(105), calibration.ip(105, pixel=2000)
print([time.perf_counter() - start, int("jax" in sys.modules)])
"""
#: The Gaussian loop is timed on every so many lines.
SAMPLE = 5
POLL = 0.2  # seconds


def python(*arguments):
    return subprocess.check_output([sys.executable, *map(str, arguments)])


def in_turns(*commands):
    """Return the median seconds of whole processes. A change in the machine's speed affects all alike."""
    return np.median([[timed(python, *command)[0] for command in commands] for _ in range(TURNS)], axis=0)


def watched(*arguments):
    """Return what a process prints, and the most GB that it and its workers hold together."""
    peak = 0
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE) as process:
        while process.poll() is None:
            # Any of them may end while it is being looked at.
            with suppress(OSError, IndexError):
                workers = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
                together = sum(kilobytes(each, "smaps_rollup", "Pss") for each in [process.pid, *workers])
                peak = max(peak, together, kilobytes(process.pid, "status", "VmHWM"))
            with suppress(subprocess.TimeoutExpired):
                process.wait(POLL)
        if process.returncode or not peak:
            raise RuntimeError(f"{arguments} failed, or its memory could not be read.")
        return process.stdout.read(), peak * 1024 / 1e9


def kilobytes(process, file, name):
    return int(re.findall(rf"^{name}:\s*(\d+)", Path(f"/proc/{process}/{file}").read_text(), re.MULTILINE)[0])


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


def sources(instrument, expose):
    """Return the frames and the sources of each kind of calibration."""
    makers = instrument.comb_frame, instrument.lamp_frame, instrument.etalon_frame
    (comb, lamp, etalon), listed = map(expose, makers), instrument.lamp()
    through_cell = expose(instrument.absorption_frame), instrument.cell() * instrument.star()
    return {
        "comb": (comb, instrument.comb),
        "lamp": (lamp, listed),
        "etalon with a lamp": ([etalon, lamp], [sip.Etalon(), listed]),
        "lamp from nothing": (lamp.replace(wavelength=None), listed),
        "absorption": through_cell,
    }


def in_two_slices(make):
    light = make(noise=False)
    rows, random = np.repeat(np.arange(light.shape[0]), 2), np.random.default_rng(0)
    return sip.Frame(
        random.normal(random.poisson(light.flux[rows]), light.read_noise),
        wavelength=light.wavelength[rows],
        blaze=light.blaze[rows],
        read_noise=light.read_noise,
        slices=np.arange(rows.size) % 2,
    )


def saved(value, folder):
    (folder / "exposures").write_bytes(pickle.dumps(value))
    return folder / "exposures"


def calibrating(seconds):
    comb = seconds["comb"]
    yield "``calibrate``, imports aside", f"{comb:.2f} s", ""
    if theirs := seconds.get("PyReduce"):
        name = f"PyReduce {version('pyreduce-astro')}'s comb step, on its one core"
        yield name, f"{theirs:.2f} s", f"``calibrate`` is {theirs / comb:.1f} times faster"
    one = seconds["one worker"]
    yield "``calibrate`` with one worker", f"{one:.2f} s", f"two are {one / comb:.2f} times faster"
    for name in ("lamp", "lamp from nothing", "etalon with a lamp", "absorption"):
        yield name.capitalize(), f"{seconds[name]:.2f} s", f"{seconds[name] / comb:.1f} times a comb's time"


def adapting(data, theirs):
    first, later = sip.calibrate(tls_frame(data, 1), tls_source(data)), tls_frame(data, 9)
    seconds = np.median([timed(partial(first.adapt, workers=1), later)[0] for _ in range(TURNS)])
    ratio = f"{seconds / theirs:.2f} of PyReduce's comb step" if theirs else ""
    yield "``adapt`` to one exposure through iodine, one worker", f"{seconds:.2f} s", ratio


def against_the_loop(exposures, calibration, folder):
    lines = calibration.lines
    loop = timed(gaussian_loop, exposures[0], lines[::SAMPLE])[0] * len(lines) / len(lines[::SAMPLE])
    name = f"The Gaussian loop over {len(lines):,} lines, from one in {SAMPLE}"
    yield name, f"{loop:.0f} s", "the baseline"
    (joint,) = in_turns(("-c", CALIBRATE, saved(exposures, folder), "joint"))
    yield "``calibrate``, whole process", f"{joint:.1f} s", f"{loop / joint:.1f} times faster"
    stack, (_, memory) = timed(watched, "-c", CALIBRATE, saved(exposures, folder), "stack")
    name = 'The same with ``method="stack"``'
    yield name, f"{stack:.1f} s, {memory:.2f} GB", f"{loop / stack:.1f} times faster"
    further = np.median([timed(calibration.measure, Instrument().comb_frame(seed))[0] for seed in (1, 2, 3)])
    yield "``measure`` of a further exposure", f"{further:.2f} s", f"{loop / further:.0f} times faster"


def starting(calibration, folder):
    helping, ours, theirs = in_turns(
        (*COMMAND, "--help"), ("-c", "import specutils_ip"), ("-c", "import specutils")
    )
    for name, seconds in (("``specutils-ip --help``", helping), ("``import specutils_ip``", ours)):
        yield name, f"{seconds:.2f} s", f"{seconds / theirs:.2f} times ``import specutils``"
    calibration.write(folder / "simulated.asdf")
    opening, jax = json.loads(python("-c", OPEN, folder / "simulated.asdf"))
    yield "Imports, a file, one WCS and one profile", f"{opening:.2f} s", f"JAX {'' if jax else 'not '}loaded"


def commands_on_hrs(data, folder):
    frame, made = data / "hrs/comb.fits", folder / "hrs.asdf"
    both = ["--wavelength", data / "hrs/wavelength.fits", "--first-order=77", "--read-noise=19.4"]
    both += ["--overwrite", "--quiet"]
    comb = [f"--f0={HRS_COMB.f0}", f"--fr={HRS_COMB.fr}"]
    calibrate, report = in_turns(
        (*COMMAND, "calibrate", frame, "-o", made, "--workers=2", *comb, *both),
        (*COMMAND, "report", made, "-o", folder / "hrs.html", "--frame", frame, *both),
    )
    yield "HRS: ``specutils-ip calibrate``", f"{calibrate:.1f} s", ""
    yield (
        "HRS: ``report``, with the frame",
        f"{report:.1f} s",
        f"{report / calibrate:.2f} times ``calibrate``",
    )
    yield "HRS: the ASDF file", f"{made.stat().st_size / 1e6:.1f} MB", ""


def small_fits():
    batched, exact = segment_times()
    yield (
        "One stack segment, batched",
        f"{1e3 * batched:.1f} ms",
        f"{exact / batched:.0f} times faster than exact",
    )
    yield "A one-line fit with ``EmpiricalIP1D``", "", f"{empirical_ratio():.1f} times ``Gaussian1D``"
    yield "A one-line fit with ``Convolved1D``", "", f"{convolved_ratio():.1f} times ``Gaussian1D``"


def growth(small, folder):
    large = sources(Instrument(orders=tuple(range(161, 76, -1)), n_pixels=9211), in_two_slices)
    pixels = large["comb"][0].flux.size / small["comb"][0].flux.size
    for name in small:
        (short, little), (long, much) = (
            watched(TIMING, "once", saved(each[name], folder)) for each in (small, large)
        )
        ratio = float(long) / float(short) / pixels
        yield name.capitalize(), f"{little:.2f} GB", f"{much:.2f} GB", f"{float(long):.0f} s", f"{ratio:.2f}"


def accuracy(errors):
    names = {"ours": "``calibrate``"}
    names |= {name: f"PyReduce, {name} (degree {each['degree']})" for name, each in PYREDUCE.items()}
    for name, (mean, spread) in errors.items():
        yield names[name], f"{mean:.1f}", f"{spread:.1f}"


def rows(header, *parts):
    return table(header, *zip(*(row for part in parts for row in part), strict=True))


def measure(data, folder):
    small = sources(Instrument(), lambda make: make())
    compared = json.loads(python(TIMING, "compare", saved(small, folder)))
    calibration = sip.calibrate(*small["comb"])
    yield rows(
        ["Work", "Cost", "Ratio"],
        calibrating(compared["seconds"]),
        adapting(data, compared["seconds"].get("PyReduce")),
        against_the_loop(small["comb"], calibration, folder),
        starting(calibration, folder),
        commands_on_hrs(data, folder),
        against_pypeit(data, folder),
        small_fits(),
    )
    yield heading("Against release 0.2.0")
    yield rows(["Source", "0.2.0", "Now", "Times faster"], against_release(data))
    yield heading("Memory, and larger frames")
    yield (
        f"The memory is the peak of all processes together, read every {POLL} s. The last column is the time "
        "per pixel at 170 x 9211, divided by that at 33 x 4096."
    )
    yield rows(["Source", "33 x 4096", "170 x 9211", "Its time", "Time per pixel"], growth(small, folder))
    yield heading("The wavelengths that the time buys")
    yield (
        "Each solution minus the simulator's truth, in m/s, at every pixel between the outermost lines. "
        "PyReduce takes its zero point from the approximate solution, and a line's centre from a Gaussian. "
        "Its mean is therefore no fault of its fit: compare the standard deviations. Its steps are for the "
        "seams, and it is timed without them."
    )
    yield rows(["Solution", "Mean", "Standard deviation"], accuracy(compared["errors"]))


def main():
    data = data_folder(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        parts = list(measure(data, Path(folder)))
    names = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    machine = f"{len(os.sched_getaffinity(0))} cores of {names[0] if names else platform.machine()}"
    versions = f"Python {platform.python_version()}, numpy {np.__version__}"
    publish("speed", [f"Measured on {machine}, with {versions}. Calibrations use two workers.", *parts])


if __name__ == "__main__":
    main()
