"""The timings of speed.py that need a process of their own, free of JAX and of other threads.

    python benchmarks/timing.py WORK FILE

does one of the functions below with the pickled exposures, and prints its result as JSON.
"""

import json
import logging
import pickle
import sys
import time
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import specutils_ip as sip
from specutils_ip.core.arrays import SPEED_OF_LIGHT
from specutils_ip.simulate import Instrument

TURNS = 3
#: PyReduce is timed with the first settings. With either, a higher degree gains little.
PYREDUCE = {"polynomial": {"degree": 13}, "polynomial with 7 steps": {"degree": 5, "nstep": 7}}


def timed(work, *arguments):
    start = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - start, result


def calibrate(exposures, **options):
    calibration = sip.calibrate(*exposures, **options)
    if len(calibration.skipped) > 0.05 * len(calibration.rows):
        raise RuntimeError(f"Too many orders were skipped for a fair time: {calibration.skipped}")
    return calibration


def warm_up():
    """Have every import done before the clock starts."""
    small = Instrument(orders=(111, 110, 109), n_pixels=2048)
    with warnings.catch_warnings(action="ignore", category=sip.CalibrationWarning):
        sip.calibrate([small.comb_frame(), small.lamp_frame()], [small.comb, small.lamp()])


def pyreduce(frame, **settings):
    """Return the wavelength of every pixel from PyReduce's comb step, with a solution for each order."""
    from pyreduce.wavelength_calibration import WavelengthCalibrationComb

    logging.getLogger("pyreduce").setLevel(logging.ERROR)
    step = WavelengthCalibrationComb(dimensionality="1D", plot=False, **settings)
    with warnings.catch_warnings(action="ignore"):
        return step.execute(np.array(frame.flux), frame.vacuum_wavelength.value)


def errors(wavelength, calibration):
    """Return the mean and the standard deviation of the error in m/s, between the outermost lines."""
    velocity = []
    for order, row in zip(calibration.rows, wavelength, strict=True):
        pixel = np.arange(*np.ceil(calibration.coverage(order)).astype(int))
        velocity.extend((row[pixel] / Instrument().wavelength(order, pixel).value - 1) * SPEED_OF_LIGHT)
    return np.mean(velocity), np.std(velocity)


def compare(sources):
    """Time every source, one worker and PyReduce in turns, so that all see the same load on the machine."""
    frame = sources["comb"][0]
    work = {name: partial(calibrate, exposures, workers=2) for name, exposures in sources.items()}
    work["one worker"] = partial(calibrate, sources["comb"], workers=1)
    calibration = work["comb"]()
    pixel = np.arange(frame.shape[1])
    solutions = {"ours": [calibration.solutions[order].wavelength(pixel) for order in calibration.rows]}
    if find_spec("pyreduce"):
        solutions |= {name: pyreduce(frame, **settings) for name, settings in PYREDUCE.items()}
        work["PyReduce"] = partial(pyreduce, frame, **PYREDUCE["polynomial"])
    warm_up()
    seconds = np.median([[timed(each)[0] for each in work.values()] for _ in range(TURNS)], axis=0)
    return {
        "seconds": dict(zip(work, seconds, strict=True)),
        "errors": {name: errors(wavelength, calibration) for name, wavelength in solutions.items()},
    }


def once(exposures):
    """Time one calibration."""
    warm_up()
    return timed(partial(calibrate, exposures, workers=2))[0]


if __name__ == "__main__":
    chosen = {"compare": compare, "once": once}[sys.argv[1]]
    print(json.dumps(chosen(pickle.loads(Path(sys.argv[2]).read_bytes()))))
