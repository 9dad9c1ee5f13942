"""Measure the accuracy of all three methods against the simulator's truth.

    python benchmarks/accuracy.py

writes docs/accuracy_results.rst. It takes about ten minutes.
"""

import astropy.units as u
import numpy as np
from common import METHODS, heading, publish, rms, table
from fitting import convolution_error

import specutils_ip as sip
from specutils_ip.diagnostics.star import star_errors
from specutils_ip.diagnostics.truth import against_truth
from specutils_ip.simulate import Instrument

SEEDS = range(4)
SIMULATED = {
    "chi2_red": ("Median reduced chi-squared", "{:.2f}"),
    "photon_ratio": ("Centre error over photon limit", "{:.2f}"),
    "centre_pull": ("Centre pull", "{:.2f}"),
    "profile_error": ("Profile error", "{:.2%}"),
    "profile_pull": ("Profile pull", "{:.2f}"),
    "wavelength_rms": ("Wavelength error (m/s)", "{.value:.2f}"),
    "wavelength_pull": ("Wavelength pull", "{:.2f}"),
}
STAR = {"bias": ("Star: wavelength bias (m/s)", "{.value:.2f}"), "width": ("Star: width error", "{:.2%}")}
VARIANTS = {
    "Skewed family": {"family": "skewed"},
    "Descending dispersion": {"descending": True},
    "No seams": {"seams": {}},
    "Background 30%": {"background": 0.3},
    "No background": {"background": 0.0},
    "Evenly bright lines": {"unevenness": 0.0},
}
SPACINGS = (3.0, 2.5, 2.0)  # in FWHM, in the middle of the bluest order


def cells(figures, rows):
    return [form.format(figures[key]).replace("nan", "n/a") for key, (_, form) in rows.items()]


def by_method(figures, rows):
    return table(
        ["Figure", *METHODS], [name for name, _ in rows.values()], *(cells(f, rows) for f in figures)
    )


def simulated(instrument, method="joint", star=False):
    """Return each figure's root mean square over the seeds."""
    runs = []
    for seed in SEEDS:
        calibration = sip.calibrate(instrument.comb_frame(seed), method=method)
        runs.append(against_truth(calibration, instrument) | {"seams": len(calibration.seams)})
        if star:
            lines = star_errors(calibration, instrument, every=7)
            runs[-1] |= {"bias": rms(lines["velocity_error"]), "width": rms(lines["width_ratio"] - 1)}
    figures = {key: rms(u.Quantity([run[key] for run in runs])) for key in runs[0]}
    return {key: value.value if value.unit == u.one else value for key, value in figures.items()}


def spaced(widths):
    default = Instrument()
    low, high = default.wavelength(default.orders[0], [2048, 2048 + widths * default.fwhm])
    fr = low.to(u.GHz, u.spectral()) - high.to(u.GHz, u.spectral())
    return {"comb": sip.Comb(default.comb.f0, fr.round(1))}


def simulated_sections():
    variants = VARIANTS | {f"Spacing {widths:g} FWHM": spaced(widths) for widths in SPACINGS}
    rows = {key: row for key, row in SIMULATED.items() if key != "chi2_red"} | {"seams": ("Seams", "{:.0f}")}
    variants = {name: Instrument(**changes) for name, changes in variants.items()}
    variants |= {"Like HRS": Instrument.hrs_like(), "Like HRS, without wings": Instrument.hrs_like(wings=0.0)}
    found = [cells(simulated(instrument), rows) for instrument in variants.values()]
    return [
        heading("The simulated frame"),
        by_method([simulated(Instrument(), method, star=True) for method in METHODS], SIMULATED | STAR),
        heading("The joint method on other simulated instruments"),
        table(["Change", *(name for name, _ in rows.values())], list(variants), *zip(*found, strict=True)),
    ]


def other_section():
    instrument = Instrument()
    calibration = sip.calibrate(instrument.comb_frame())
    drifts = [
        sip.measure_drift(calibration, instrument.comb_frame(seed, drift=0.5 * u.m / u.s))
        for seed in range(1, 9)
    ]
    found = u.Quantity([drift.velocity for drift in drifts]).value
    lines = calibration.lines[calibration.lines["used"]]
    limit = np.sqrt(2 / np.sum((lines["photon_err"] * lines["pixel_velocity"].value) ** -2))
    pixel = np.random.default_rng(0).uniform(0, 4095, 1000)
    wcs = [calibration.wcs(order) for order in calibration.orders]
    inverse = max(np.abs(one.world_to_pixel_values(one(pixel)) - pixel).max() for one in wcs)
    figures = {
        "An injected drift of 0.5 m/s: mean of 8 exposures (m/s)": f"{found.mean():.3f}",
        "Its rms error (m/s)": f"{rms(found - 0.5):.3f}",
        "Its stated error (m/s)": f"{drifts[0].velocity_err.value:.3f}",
        "The photon limit of two exposures (m/s)": f"{limit:.3f}",
        "WCS there and back: greatest error (px)": f"{inverse:.0e}",
        "``Convolved1D``: greatest error over the analytic peak": (f"{convolution_error():.0e}"),
    }
    return [
        heading("Drift, WCS and convolution"),
        table(["Figure", "Value"], list(figures), list(figures.values())),
    ]


if __name__ == "__main__":
    publish("accuracy", [*simulated_sections(), *other_section()])
