"""Measure fits of one model to many spectra, and write docs/spectra_results.rst.

python benchmarks/spectra.py DATA_FOLDER
"""

import time

import absorber
import astropy.units as u
import numpy as np
from astropy.io import fits
from common import data_folder, heading, publish, table
from specutils import Spectrum

import specutils_ip as sip

INSTRUMENT = absorber.INSTRUMENT
COMB_EXPOSURES, NOISE_DRAWS, TIMINGS = 12, 100, 3
SOLAR_WINDOW = (6160.0, 6180.0)


def fit(calibration, frames, barycentric=absorber.BARYCENTRIC, **options):
    return sip.fit_spectra(
        calibration, frames, absorber.model(), absorber.WINDOWS, barycentric=barycentric, **options
    )


def noisy(lights, draw):
    return [absorber.exposure(INSTRUMENT, seen, [draw, k]) for k, seen in enumerate(lights)]


def rms(values, axis=0):
    return np.sqrt(np.mean(np.square(values), axis=axis))


def accuracy_section(calibrations, lights):
    clean = [absorber.exposure(INSTRUMENT, seen) for seen in lights]
    results = [fit(calibration, clean, calibration_errors=True) for calibration in calibrations]
    misses, stated = np.transpose(
        [absorber.velocities(r, r.calibration_covariance) for r in results], (1, 0, 2)
    )
    gaussians = [sip.calibrate(INSTRUMENT.comb_frame(seed), method="gaussian") for seed in range(3)]
    gaussian_misses = [absorber.velocities(fit(calibration, clean))[0] for calibration in gaussians]

    draws = [fit(calibrations[k % COMB_EXPOSURES], noisy(lights, k)) for k in range(NOISE_DRAWS)]
    found, errors = np.transpose([absorber.velocities(draw) for draw in draws], (1, 0, 2))
    gaussian_chi2 = fit(gaussians[0], noisy(lights, 0)).chi2_red

    def bias(values):
        spread = np.std(values, axis=0, ddof=1) / np.sqrt(len(values))
        return [
            f"{mean:+.2f} ± {error:.2f}" for mean, error in zip(np.mean(values, axis=0), spread, strict=True)
        ]

    def cells(values, digits=2):
        return [f"{value:.{digits}f}" for value in values]

    names = list(absorber.TRANSITIONS)
    return [
        heading("Velocities"),
        f"""The bias is the fitted minus the true velocity, in m/s, for exposures without noise.
It is the mean over calibrations from {COMB_EXPOSURES} noisy comb exposures,
or {len(gaussians)} for the Gaussian.
The pull is the rms of the miss over its stated error, in {NOISE_DRAWS} sets of noisy exposures.
Chance alone moves it by {(2 * NOISE_DRAWS) ** -0.5:.2f}.
The targets are a bias below 1 m/s, and pulls from 0.85 to 1.2.""",
        table(
            ("Transition", "Bias", 'Bias with ``method="gaussian"``', "Error from noise", "Pull"),
            names,
            bias(misses),
            bias(gaussian_misses),
            cells(errors.mean(axis=0), 1),
            cells(rms(found / errors)),
        ),
        f"""The reduced chi-squared is {np.mean([draw.chi2_red for draw in draws]):.2f},
and {gaussian_chi2:.1f} with the Gaussian calibration.""",
        """Any one calibration has noise of its own. Here is the rms miss that it causes, in m/s,
beside the error that ``calibration_errors=True`` states for it.""",
        table(("Transition", "Miss", "Stated"), names, cells(rms(misses)), cells(stated.mean(axis=0))),
    ]


def seconds(work):
    times = []
    for _ in range(TIMINGS):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def separate_fits(calibration, pieces):
    """Return a function that fits each piece by itself, through the profile at its middle."""
    guesses, calls = absorber.first_guesses(), []
    for piece in pieces:
        middle = piece.wavelength.mean()
        ip = sip.shifted_ip(calibration, piece.order, middle, shift=absorber.BARYCENTRIC[piece.exposure])
        level = sip.LocalContinuum1D(middle, np.ptp(piece.wavelength) / 2, c0=piece.flux.max())
        lines = sip.Convolved1D(absorber.absorbed_by(guesses[3 * piece.window :][:3]), ip)
        calls.append((Spectrum(piece.flux, spectral_axis=piece.wavelength), level * lines, 1 / piece.error))
    return lambda: [sip.fit_lines(spectrum, model, weights=weights) for spectrum, model, weights in calls]


def speed_section(calibration, lights):
    frames, shifts = noisy(lights, 0), np.linspace(-28, 28, 30) * u.km / u.s
    pieces = fit(calibration, frames).pieces
    # A piece at the very end of an order holds too little of the absorber to be fitted by itself.
    whole = [
        piece
        for piece in pieces
        if np.ptp(piece.wavelength.value) > 0.9 * np.ptp(absorber.WINDOWS[piece.window])
    ]
    few, apart = seconds(lambda: fit(calibration, frames)), seconds(separate_fits(calibration, whole))
    more = noisy([absorber.light(INSTRUMENT, shift) for shift in shifts], 0)
    many = seconds(lambda: fit(calibration, more, shifts))
    return [
        heading("Speed"),
        f"Ratios of processor time, each the best of {TIMINGS}. ``fit_lines`` is ours, with fixed profiles.",
        table(
            ("Ratio", "Measured", "Target"),
            [
                f"One fit of {len(pieces)} pieces, over ``fit_lines`` on each of the {len(whole)} whole ones",
                "30 exposures, over 3",
            ],
            [f"{few / apart:.2f}", f"{many / few:.1f}"],
            ["3 or less", "10 or less"],
        ),
    ]


def air_spectrum(path, unit, margin):
    """Return the wavelengths in ångströms and the flux of a FITS image, around the solar window."""
    flux, header = fits.getdata(path, header=True)
    wavelength = unit.to(
        u.AA, header["CRVAL1"] + header["CDELT1"] * (np.arange(flux.size) + 1 - header["CRPIX1"])
    )
    near = (wavelength > SOLAR_WINDOW[0] - margin) & (wavelength < SOLAR_WINDOW[1] + margin)
    return wavelength[near] * u.AA, flux[near].astype(float)


def solar_fit(data, profile, continuum):
    """Fit the atlas to Ganymede. Both are in air, and stay so."""
    wavelength, flux = air_spectrum(data / "sun/sun_harps_ganymede.fits", u.AA, 0)
    atlas = sip.Template1D(*air_spectrum(data / "sun/kurucz_3a.fits", u.m, 3))
    spectrum = Spectrum(flux * u.one, spectral_axis=wavelength)
    result = sip.fit_spectra(profile, spectrum, atlas, [SOLAR_WINDOW], continuum=continuum, free_width=True)
    piece = result.pieces[0]
    return result, float(rms((piece.flux - piece.model) / piece.continuum))


def gaussian_profile(fwhm=2.6):
    offset = np.linspace(-10, 10, 201)
    return sip.Profile(offset * u.km / u.s, 0.5 ** (2 * offset / fwhm) ** 2)


def solar_section(data):
    offset, value, error = np.loadtxt(data / "harps/stack_velocity.txt").T
    stack = sip.fit_profile(offset * u.km / u.s, value, error, pixel_size=0.82 * u.km / u.s).profile
    rows = []
    for name, profile in (("Gaussian", gaussian_profile()), ("a stack of HARPS's comb lines", stack)):
        for degree in (1, 3):
            result, scatter = solar_fit(data, profile, degree)
            velocity, width = result.values
            rows.append(
                (name, str(degree), f"{velocity:+.3f}", f"{width * profile.fwhm.value:.2f}", f"{scatter:.2%}")
            )
    return [
        heading("Sunlight"),
        f"""The Kitt Peak solar flux atlas (Kurucz et al. 1984, NSO), as a template with a free velocity and
through a profile of free width, is fitted to HARPS's spectrum of Ganymede from {SOLAR_WINDOW[0]:.0f} to
{SOLAR_WINDOW[1]:.0f} Å. The residual is the rms over the continuum, and its target is 0.4%.""",
        table(
            ("Profile", "Continuum's degree", "Velocity (km/s)", "FWHM (km/s)", "Residual"),
            *zip(*rows, strict=True),
        ),
    ]


def main():
    data = data_folder(__doc__)
    calibrations = [sip.calibrate(INSTRUMENT.comb_frame(seed), workers=1) for seed in range(COMB_EXPOSURES)]
    lights = [absorber.light(INSTRUMENT, shift) for shift in absorber.BARYCENTRIC]
    sections = (
        accuracy_section(calibrations, lights),
        speed_section(calibrations[0], lights),
        solar_section(data),
    )
    publish("spectra", [part for section in sections for part in section])


if __name__ == "__main__":
    main()
