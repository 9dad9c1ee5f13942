"""Time the calibration of one row without wavelengths, against PypeIt's general matcher.

    python benchmarks/from_nothing.py DATA

prints these rows of speed.py alone. It needs the ``benchmark`` extra, or a Python that has PypeIt in the
environment variable PYPEIT_PYTHON.
"""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from astropy.io import fits
from common import data_folder
from timing import timed, warm_up

import specutils_ip as sip

#: One in so many of the single-row arcs is timed, in the sequence of their names.
SAMPLE = 7


def single_rows(folder):
    for name, *lists in sorted(map(str.split, (folder / "arcs.txt").read_text().splitlines())):
        flux = np.atleast_2d(np.array(fits.getdata(folder / f"{name}.fits")["flux"], float))
        if len(flux) == 1:
            yield flux[0], lists


def calibrate(flux, lamp):
    with warnings.catch_warnings(action="ignore", category=sip.CalibrationWarning):
        return sip.calibrate(sip.Frame(flux, read_noise=5), lamp, workers=1)


def against_pypeit(data, folder):
    """Yield rows of the table. PypeIt is told the lines' FWHM, and uses its own copies of the lists."""
    ours, solved, arcs = [], 0, []
    warm_up()
    for flux, lists in list(single_rows(data / "arcs"))[::SAMPLE]:
        paths = [data / f"arcs/{name}_lines.dat" for name in lists]
        seconds, calibration = timed(calibrate, flux, sip.Lamp.read(*paths, unit="AA", medium="vacuum"))
        ours.append(seconds)
        solved += bool(calibration.solutions)
        fwhm = calibration.ip(calibration.orders[0], pixel=flux.size / 2).fwhm
        arcs.append((flux.tolist(), lists, float(fwhm)))
    yield (
        "One row from nothing, one worker",
        f"{np.mean(ours):.2f} s",
        f"mean of {len(ours)} arcs, {solved} solved",
    )
    if python := os.environ.get("PYPEIT_PYTHON") or (find_spec("pypeit") and sys.executable):
        (folder / "arcs").write_bytes(pickle.dumps(arcs))
        printed = subprocess.check_output(
            [python, Path(__file__).with_name("holy_grail.py"), folder / "arcs"]
        )
        version, theirs = json.loads(printed.splitlines()[-1])
        ratios = np.divide(ours, theirs)
        yield (
            f"PypeIt {version}'s ``HolyGrail`` on those arcs",
            f"{np.mean(theirs):.2f} s",
            f"ours is {sum(ours) / sum(theirs):.2f} ({ratios.min():.2f} to {ratios.max():.2f}) of it",
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        for row in against_pypeit(data_folder(__doc__), Path(temporary)):
            print(*row, sep=" | ", flush=True)
