"""Fit lines of Barnard's star (GJ 699) through profiles measured from a simultaneous comb.

    python examples/gj699.py Slope-20181003T013939_R01.optimal.fits --plot gj699.png

The exposure is from HPF, and is distributed with the hpfspec package. The comb is in one fibre and the
star in another, which has its own wavelengths and a slightly different profile. So the star keeps the
wavelengths that HPF's pipeline gave it, and only borrows the comb fibre's profile at the same pixel.
So the velocities have the errors of those wavelengths, and the widths those of the borrowed profile.
"""

import argparse

import astropy.units as u
import numpy as np
from astropy.constants import c
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.io import fits
from astropy.time import Time
from astropy.utils import iers

import specutils_ip as sip

COMB = sip.Comb(f0=11.99 * u.GHz, fr=30 * u.GHz)
# Strong lines of neutral titanium and iron, in air. Their rounding is worth about 0.2 km/s.
LINES = [8426.51, 8682.98, 8688.62, 10396.80, 10496.11] * u.AA
ORDERS = [3, 5, 16, 17]
# Only the cores: the wings are not Gaussian, and molecular lines crowd them.
WINDOW = 12 * u.km / u.s
TELESCOPE = EarthLocation.from_geodetic(-104.0147 * u.deg, 30.6814 * u.deg, 2026 * u.m)


def barycentric_correction(path):
    """Return the correction for the flux-weighted middle of the exposure."""
    header = fits.getheader(path)
    target = SkyCoord(header["QRA"], header["QDEC"], unit=(u.hourangle, u.deg))
    # The tables that come with astropy cover 2018.
    with iers.conf.set_temp("auto_download", False):
        middle = Time(header["JD_FW18"], format="jd")
        return target.radial_velocity_correction(obstime=middle, location=TELESCOPE)


def measure(path):
    """Return the star's frame and the table of its fitted lines."""
    calibration = sip.calibrate(sip.Frame.read(path, fibre="cal"), COMB, orders=ORDERS)
    star = sip.Frame.read(path, fibre="sci")
    table = sip.fit_line_list(
        calibration,
        star,
        LINES,
        medium="air",
        velocity=-110 * u.km / u.s,
        barycentric=barycentric_correction(path),
        window=WINDOW,
        own_wavelengths=True,
        models=True,
    )
    return star, table


def plot(star, table, path):
    """Draw each line with its fit, and with the fit before the profile blurs it."""
    from matplotlib.figure import Figure

    fitted = table[np.isfinite(table["velocity"])]
    figure = Figure(figsize=(3 * len(fitted), 3.2), layout="constrained")
    for axes, line in zip(figure.subplots(1, len(fitted), squeeze=False)[0], fitted, strict=True):
        row = star.row(line["order"])
        near = np.abs(star.wavelength[row] / line["model"][0].centre - 1) <= WINDOW / c
        wavelength = star.wavelength[row, near]
        fine = np.linspace(wavelength[0], wavelength[-1], 200)
        continuum, blurred = line["model"]
        speed, fine_speed = (((at / continuum.centre - 1) * c).to("km/s") for at in (wavelength, fine))
        axes.plot(speed, star.flux[row, near], "k.", label="data")
        axes.plot(fine_speed, line["model"](fine), label="fit")
        axes.plot(fine_speed, continuum(fine) * blurred.model(fine), ":", label="intrinsic")
        axes.set(title=f"{line['rest_wavelength']:.2f}", xlabel="Offset from the expected place (km/s)")
    figure.axes[0].set_ylabel(f"Flux ({star.unit})")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(path)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("exposure", help="the HPF file")
    parser.add_argument("--plot", help="an image file to write")
    options = parser.parse_args(arguments)

    star, table = measure(options.exposure)
    shown = table[
        "rest_wavelength", "order", "velocity", "velocity_err", "sigma", "depth", "chi2_red", "flag"
    ]
    for name in ("velocity", "velocity_err"):
        shown[name] = shown[name].to(u.km / u.s)
    for name in ("rest_wavelength", "velocity", "velocity_err", "sigma", "depth", "chi2_red"):
        shown[name].info.format = ".2f"
    shown.pprint_all()
    print("The errors are photon noise only; chi2_red shows that these lines are not quite Gaussians.")
    print("The star's fibre has its own wavelengths, which are kept, and a slightly different profile")
    print("from the comb's fibre, whose profile is used.")
    if options.plot:
        plot(star, table, options.plot)


if __name__ == "__main__":
    main()
