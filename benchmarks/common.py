"""The real frames, and the writing of a page of results."""

import argparse
from functools import cache
from pathlib import Path

import astropy.units as u
import numpy as np

import specutils_ip as sip
from specutils_ip.io.atomic import atomic_write

METHODS = ("joint", "stack", "gaussian")
HRS_COMB, HPF_COMB = sip.Comb(9.52 * u.GHz, 25 * u.GHz), sip.Comb(12.03 * u.GHz, 30 * u.GHz)
#: The orders of HRS that are well lit.
HRS_ORDERS = range(84, 123)


def data_folder(description):
    parser = argparse.ArgumentParser(description=description.partition("\n")[0])
    parser.add_argument("data", type=Path, help="the folder of real spectra")
    return parser.parse_args().data


def hrs_frame(data, name="comb"):
    return sip.Frame.read(
        data / f"hrs/{name}.fits", wavelength=data / "hrs/wavelength.fits", first_order=77, read_noise=19.4
    )


def hpf_frames(data):
    """Return the two consecutive exposures."""
    return [sip.Frame.read(path) for path in sorted(data.glob("hpf/Goldilocks_*"))]


def thorium_lamp(data):
    return sip.Lamp.read(data / "line_lists/NIST_ThAr_vacuum.ascii")


@cache
def hrs_calibration(data, *names):
    """Return the calibration from these exposures of HRS, which several scores share."""
    sources = [HRS_COMB if name == "comb" else thorium_lamp(data) for name in names]
    return sip.calibrate([hrs_frame(data, name) for name in names], sources)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def table(header, *columns):
    """Return a reStructuredText table."""
    rows = [header, *zip(*columns, strict=True)]
    widths = [max(len(row[k]) for row in rows) for k in range(len(header))]
    rule = "  ".join("=" * width for width in widths)
    lines = ["  ".join(cell.ljust(w) for cell, w in zip(row, widths, strict=True)).rstrip() for row in rows]
    return "\n".join([rule, lines[0], rule, *lines[1:], rule])


def heading(title):
    return f"{title}\n{'~' * len(title)}"


def publish(name, parts):
    """Print the parts, and write them where the manual includes them."""
    text = "\n\n".join([f".. Written by benchmarks/{name}.py.", *parts]) + "\n"
    print(text)
    with atomic_write(Path(__file__).parents[1] / "docs" / f"{name}_results.rst", overwrite=True) as path:
        path.write_text(text, encoding="utf-8")
