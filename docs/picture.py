"""Draw the picture of the README and the front page: HRS's profile against held-out thorium lines.

    python docs/picture.py DATA

writes docs/picture.png. DATA is the folder of real spectra.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import curve_fit
from scipy.stats import binned_statistic
from tutorials import save_small

import specutils_ip as sip
from specutils_ip.diagnostics.plots import plot_check
from specutils_ip.diagnostics.plots.axes import DATA, FAINT, MODEL, OTHER

ORDERS = range(84, 123)
#: The profile changes along the orders, so only the lines between these pixels are laid on top of each other.
PIXELS = (1500, 2500)
REACH = 14  # pixels


def gaussian(offset, height, centre, sigma):
    return height * np.exp(-0.5 * ((offset - centre) / sigma) ** 2)


def stacked(calibration, frame, lines, fine):
    """Return the lines' offsets and fluxes, in per cent of the peak, and their mean profile at ``fine``."""
    offsets, values, profiles = [], [], []
    for order, centre in lines.iterrows("order", "pixel"):
        profile = calibration.ip(order, pixel=centre)
        pixel = round(centre) + np.arange(-REACH, REACH + 1)
        flux = frame.flux[frame.row(order), pixel]
        height, background = np.polyfit(profile(pixel), flux, 1, w=(np.abs(flux) + 400) ** -0.5)
        offsets.append(pixel - centre)
        values.append(100 * (flux - background) / height)
        profiles.append(100 * profile(centre + fine))
    return np.ravel(offsets), np.ravel(values), np.mean(profiles, axis=0)


def main(data):
    fitted, held_out = (
        sip.Frame.read(data / name, wavelength=data / "hrs/wavelength.fits", first_order=77, read_noise=19.4)
        for name in ("hrs/thar_1.fits", "hrs/thar_2.fits")
    )
    lamp = sip.Lamp.read(data / "line_lists/NIST_ThAr_vacuum.ascii")
    calibration = sip.calibrate(fitted, lamp, orders=ORDERS)
    check, measured = calibration.check(held_out, lamp), calibration.measure(held_out, lamp)
    thorium = measured[np.char.startswith(measured["species"], "Th")]
    lines = check.lines[
        [
            PIXELS[0] < pixel < PIXELS[1] and np.any(abs(thorium["pixel"][thorium["order"] == k] - pixel) < 1)
            for k, pixel in check.lines.iterrows("order", "pixel")
        ]
    ]
    fine = np.linspace(-REACH, REACH, 400)
    offset, value, profile = stacked(calibration, held_out, lines, fine)
    best = gaussian(fine, *curve_fit(gaussian, offset, value, (100, 0, 2))[0])
    medians = binned_statistic(offset, [offset, value], "median", 4 * REACH, (-REACH, REACH)).statistic

    figure, (whole, wings, residuals) = plt.subplots(1, 3, figsize=(11, 3.5), layout="constrained")
    for ax in (whole, wings):
        ax.plot(offset, value, ".", ms=3, mew=0, color=FAINT, label="Pixels")
        ax.plot(*medians, "o", ms=3, color=DATA, zorder=3, label="Medians")
        ax.plot(fine, best, "--", color=OTHER, label="Gaussian")
        ax.plot(fine, profile, color=MODEL, label="Profile")
        ax.set(xlabel="Offset from the centre (px)", ylabel="Flux (% of the peak)")
    whole.set(xlim=(-9, 9))
    whole.set_title(f"{len(lines)} held-out lines, pixels {PIXELS[0]} to {PIXELS[1]}", fontsize="medium")
    whole.legend(fontsize="small", loc="upper left")
    wings.set(xlim=(-REACH, REACH), ylim=(-2, 8))
    wings.set_title("Their wings, magnified", fontsize="medium")
    plot_check(check, residuals).set_title("All lines, by quarter of the detector", fontsize="medium")
    save_small(figure, Path(__file__).with_suffix(".png"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path, help="the folder of real spectra")
    main(parser.parse_args().data)
