"""Absorption in real starlight: velocities against an orbit, masked pixels, alternate orders, and a comb."""

import astropy.units as u
import numpy as np
from astropy.io import fits
from common import HPF_COMB, heading, hpf_frames, table

import specutils_ip as sip
from specutils_ip.core.runner import Runner

#: HD 189733 b: a transit's BJD, and the period in days.
TRANSIT, PERIOD = 2454279.436714, 2.21857567
C = 299792458.0


def cut(frame, rows, start=0, stop=None):
    mask = np.ones(frame.shape, dtype=bool)
    mask[:, start:stop] = frame.mask[:, start:stop]
    error = None if frame.poisson_noise else frame.uncertainty[rows]
    return sip.Frame(
        frame.flux[rows],
        wavelength=frame.wavelength[rows],
        medium=frame.medium,
        mask=mask[rows],
        uncertainty=error,
    )


def tls_source(data):
    star = sip.Absorption.read(data / "tls/star_harps.fits", moving=True, name="star")
    return sip.Absorption.read(data / "tls/cell.fits") * star


def tls_frame(data, number):
    return cut(sip.Frame.read(data / f"tls/TV{number:05}.fits", medium="air"), slice(18, 30), 380, 1700)


def velocities(data):
    source, (_, time, correction) = tls_source(data), np.loadtxt(data / "tls/barycentric.txt").T
    first = sip.calibrate(tls_frame(data, 1), source)
    rows = [first.adapt(tls_frame(data, n), source).absorbers.loc["star"] for n in range(1, time.size + 1)]
    velocity, error = (np.array([row[name].value for row in rows]) for name in ("velocity", "velocity_err"))
    velocity += correction * (1 + velocity / C)
    orbit = np.column_stack([np.ones(time.size), -np.sin(2 * np.pi * (time - TRANSIT) / PERIOD)])
    fitted = np.linalg.lstsq(orbit, velocity)[0]
    left, night = velocity - orbit @ fitted, np.unique(np.floor(time), return_inverse=True)[1]
    within = left - (np.bincount(night, left) / np.bincount(night))[night]
    return [
        heading("A planet's orbit through iodine"),
        f"Fourteen exposures of HD 189733 from Tautenburg (rows 18 to 29, pixels 380 to 1700) give K = "
        f"{fitted[1]:.0f} m/s, where about 201 is known. The velocities scatter by "
        f"{np.sqrt(left @ left / (time.size - 2)):.1f} m/s about the orbit, and by "
        f"{np.sqrt(within @ within / (time.size - night.max() - 1)):.1f} m/s within the nights, both per "
        f"degree of freedom. Their median stated error is {np.median(error):.1f} m/s.",
    ]


def ganymede(data):
    flux, error, wavelength = (fits.getdata(data / "hires/ganymede.fits", k).astype(float) for k in range(3))
    return sip.Frame(flux, wavelength=wavelength * u.AA, medium="air", uncertainty=error * flux), sun(data)


def moon(data):
    frame = sip.Frame.read(data / "apf/moon.fits", wavelength=data / "apf/wavelength.fits", medium="air")
    return cut(frame, slice(24, 40), 0, -1), sun(data)


def sun(data):
    return sip.Absorption.read(data / "sun/kurucz_3a.fits", medium="air", resolution=500_000, moving=True)


def vega(data):
    flux, _, good = fits.getdata(data / "ishell/vega.fits")[14:23, 0, ::-1].transpose(2, 0, 1)
    points = np.loadtxt(data / "ishell/rough_wavelengths.txt")[14:23, 1:]
    wavelength = [np.polyval(np.polyfit([199, 1023.5, 1847], row, 2), np.arange(2048)) for row in points]
    cell, sky = np.load(data / "ishell/cell.npz"), np.load(data / "tellurics/k_band.npy")
    source = sip.Absorption(cell["wave"] * u.AA, cell["flux"], name="cell") * sip.Absorption(
        sky[:, 0] * u.nm, sky[:, 1], medium="air", name="tellurics"
    )
    return cut(sip.Frame(flux, wavelength=wavelength * u.AA, mask=good != 1), slice(None), 200, 1850), source


def masked_pixels(frame, source):
    """Return the rms over the continuum at pixels that the fit did not see: ours, a Gaussian's, the noise.

    The last value is the median order's ratio of the first two.
    """
    hidden = np.broadcast_to(np.arange(frame.shape[1]) % 37 < 3, frame.shape) & ~frame.mask
    seen = frame.replace(mask=frame.mask | hidden)
    calibration = sip.calibrate(seen, source)
    measurement, parts = calibration.measurement(seen, source, calibration.orders, Runner()), []
    for order, fit in measurement.fits.items():
        flux, gaussian = (
            frame.flux[frame.row(order)],
            measurement.detections[order].order.absorbed.gaussian_model,
        )
        noise = np.pad(np.diff(flux - fit.model, 2), 1) / np.sqrt(6)
        parts.append(
            (np.array([flux - fit.model, flux - gaussian, noise]) / fit.background)[:, hidden[order]]
        )
    parts = [part[:, np.isfinite(part).all(axis=0)] for part in parts]
    # The same pixels count for all: those that one of the fits meets within five standard deviations.
    limit = 7.4 * np.median(np.abs(np.hstack(parts)[0]))
    squares = np.array(
        [np.mean(part[:, np.abs(part[:2]).min(axis=0) < limit] ** 2, axis=1) for part in parts]
    )
    return *np.sqrt(squares.mean(axis=0)), np.sqrt(np.median(squares[:, 0] / squares[:, 1]))


def alternate_orders(frame, source):
    """Return the rms difference, in stated errors, between odd orders and their even neighbours' mean."""
    even, odd = (sip.calibrate(frame, source, orders=frame.orders[start::2]) for start in (0, 1))
    pulls = []
    for order in (k for k in odd.orders if {k - 1, k + 1} <= set(even.orders)):
        for pixel in np.linspace(*odd.coverage(order), 7)[1:-1]:
            own, *others = (
                odd.profiles[order].at(pixel),
                *(even.profiles[order + k].at(pixel) for k in (-1, 1)),
            )
            near = np.abs(own.grid) < 2 * own.fwhm
            value = np.mean([each(own.grid) for each in others], axis=0)
            error = np.mean([np.interp(own.grid, each.grid, each.error) for each in others], axis=0)
            pulls.append(((own.value - value) / np.hypot(own.error, error))[near])
    return np.sqrt(np.mean(np.concatenate(pulls) ** 2))


def starlight(data):
    cases = {"Ganymede (HIRES)": ganymede(data), "The Moon (APF)": moon(data), "Vega (iSHELL)": vega(data)}
    ours, gaussian, noise, typical = np.transpose([masked_pixels(*case) for case in cases.values()])
    return [
        heading("Masked pixels in starlight"),
        table(
            [
                "Spectrum",
                "Residual",
                "Over a Gaussian's",
                "In the median order",
                "Pixel noise",
                "Alternate orders, in errors",
            ],
            list(cases),
            [f"{each:.2%}" for each in ours],
            [f"{each:.3f}" for each in ours / gaussian],
            [f"{each:.3f}" for each in typical],
            [f"{each:.2%}" for each in noise],
            [f"{alternate_orders(*case):.1f}" for case in cases.values()],
        ),
        "Three pixels in 37 were masked while fitting. The last column is the rms difference between "
        "profiles from the odd and from the even orders, within two FWHM.",
    ]


def hot_star(data):
    water = fits.getdata(data / "tellurics/H2O.fits")
    source = sip.Absorption(water["wave"] * u.AA, water["flux"], resolution=100_000, name="water")
    star = sip.calibrate(sip.Frame.read(data / "tellurics/hpf_hr4829.fits", fibre="sci"), source, orders=[1])
    comb = sip.calibrate(hpf_frames(data)[0], HPF_COMB, orders=[1])
    ours, theirs = (
        np.mean([each.profiles[1].at(x).fwhm for x in (600, 1000, 1400)]) for each in (star, comb)
    )
    return [
        heading("Tellurics against a comb"),
        f"In row 1 of HPF, a hot star with a smoothed model of water gives a FWHM of {ours:.2f} pixels, and "
        f"the comb {theirs:.2f}.",
    ]
