"""Measure the wavelength solutions from lamps and etalons on the simulator.

    python benchmarks/scale.py

writes docs/scale_results.rst.
"""

import warnings

import astropy.units as u
import numpy as np
from common import heading, publish, table

import specutils_ip as sip
from specutils_ip.core.arrays import SPEED_OF_LIGHT
from specutils_ip.diagnostics.truth import against_truth, true_centre
from specutils_ip.simulate import Instrument


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def fitted_place(cal, order, pixel, true_profile):
    """Return where a narrow line on ``pixel`` is found when it is fitted with the profile of ``cal``."""
    grid = cal.profiles[order]
    line = true_profile(grid.pixel[:, None], grid.offset)
    slope = np.gradient(grid.value, grid.offset, axis=1)
    weight = slope / (np.abs(line) + 0.05 * line.max())
    return pixel + grid.mix(
        np.sum((grid.value - line) * weight, axis=1) / np.sum(slope * weight, axis=1), pixel
    )


def differences(cal, order, pixel, wavelength, true_profile):
    """Return, in m/s, the error of the solution, that of a fitted line, and the solution's stated one."""
    solution, fitted = cal.solutions[order], fitted_place(cal, order, pixel, true_profile)
    errors = [(solution.wavelength(at) / wavelength - 1) * SPEED_OF_LIGHT for at in (pixel, fitted)]
    return [
        *errors,
        np.abs(solution.uncertainty(pixel) * solution.dispersion(pixel) / wavelength) * SPEED_OF_LIGHT,
    ]


def line_pulls(cal):
    lines = cal.lines[cal.lines["used"] & (cal.lines["exposure"] == 0)]
    return rms((lines["residual"] / lines["residual_err"]).value)


SEEDS = range(4)
FIGURES = {
    "Solution, rms": "{:.1f} m/s",
    "... over its stated error": "{:.2f}",
    "A fitted line, rms": "{:.1f} m/s",
    "... over the solution's own error": "{:.2f}",
    "Lines' residuals over their errors": "{:.2f}",
    "Profile error over its peak": "{:.2%}",
}


def simulated_figures(cal, harps):
    truth, rows = against_truth(cal, harps), []
    for k in cal.orders:
        x = np.arange(*cal.coverage(k), 3.1)
        centre = true_centre(cal, harps, k)

        def profile(pixel, offset, k=k, centre=centre):
            return harps.profile(k, pixel, offset + centre(pixel))

        rows.append(differences(cal, k, x, harps.wavelength(k, x - centre(x)).value, profile))
    _, fitted, stated = np.hstack(rows)
    solution = truth["wavelength_rms"].value, truth["wavelength_pull"]
    return *solution, rms(fitted), rms(fitted / stated), line_pulls(cal), truth["profile_error"]


def simulated_column(calibrations, harps):
    """Return each figure's root mean square over the draws of the noise."""
    draws = np.transpose([simulated_figures(cal, harps) for cal in calibrations])
    return [form.format(rms(values)) for form, values in zip(FIGURES.values(), draws, strict=True)]


def simulated():
    harps, lamps, etalons = Instrument(), [], []
    for seed in SEEDS:
        lamp = harps.lamp_frame(seed, solution_error=2)
        lamps.append(sip.calibrate(lamp, harps.lamp(), seams=tuple(harps.seams)))
        frames = [harps.etalon_frame(10 + seed, solution_error=2), harps.lamp_frame(20 + seed)]
        etalons.append(sip.calibrate(frames, [sip.Etalon(), harps.lamp()]))
    both = etalons[0]
    truth, columns = against_truth(both, harps), [simulated_column(each, harps) for each in (lamps, etalons)]
    later = [harps.etalon_frame(seed, drift=10 * u.m / u.s) for seed in range(3, 8)]
    drifts = [sip.measure_drift(both, frame, both.etalon) for frame in later]
    peaks = both.lines[both.lines["used"] & (both.lines["exposure"] == 0)]
    weight = (peaks["photon_err"] * peaks["pixel_velocity"].value) ** -2
    limit = np.array([weight[peaks["order"] == k].sum() for k in both.orders]) ** -0.5
    miss = np.array([each.orders["drift"].value - 10 for each in drifts]) / limit
    return [
        heading("Simulated HARPS"),
        table(["", "Lamp, seams given", "Etalon and lamp"], list(FIGURES), *columns),
        f"Each figure is the root mean square over {len(SEEDS)} draws of the noise, "
        "on the half-maximum centre.\n"
        f"In the first with the etalon, {len(both.seams)} seams are found, and there are {len(harps.seams)}. "
        f"The gap is right to {truth['gap_rms'].value:.1f} m/s rms\n"
        f"({truth['gap_pull']:.1f} times its stated error), and the finesse to {truth['finesse_error']:.1%}.",
        f"In {len(later)} later exposures a drift of 10 m/s is measured as "
        f"{np.mean([each.velocity.value for each in drifts]):.2f} m/s on average. "
        "The orders' drifts are off by\n"
        f"{rms(miss) / np.sqrt(2):.2f} times the photon limit of a pair of exposures. "
        "From one later exposure to the next, they scatter by\n"
        f"{rms(miss.std(axis=0, ddof=1)):.2f} times the limit of one.",
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", sip.CalibrationWarning)
    publish("scale", simulated())
