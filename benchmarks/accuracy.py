"""Measure the accuracy of all three methods, on real frames and against the simulator's truth.

    python benchmarks/accuracy.py DATA

writes docs/accuracy_results.rst. DATA is the folder of real spectra. It takes about fifteen minutes.
"""

from dataclasses import replace

import astropy.units as u
import numpy as np
from common import (
    HPF_COMB,
    HRS_COMB,
    HRS_ORDERS,
    METHODS,
    data_folder,
    heading,
    hpf_frames,
    hrs_frame,
    publish,
    table,
)
from fitting import convolution_error
from held_out import hrs_section, mage_section

import specutils_ip as sip
from specutils_ip.diagnostics.star import star_errors
from specutils_ip.diagnostics.statistics import polynomial_scatter
from specutils_ip.diagnostics.truth import against_truth
from specutils_ip.simulate import Instrument

SEEDS = range(4)
REAL = {
    "lines": ("Lines", "{:,}"),
    "scatter": ("Polynomial scatter (m/s)", "{.value:.1f}"),
    "pair_scatter": ("Pair scatter (m/s)", "{.value:.1f}"),
    "chi2_red": ("Median reduced chi-squared, middle 80% of the pixels", "{:.2f}"),
    "imbalance_correlation": ("Correlation with neighbour imbalance", "{:.3f}"),
}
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


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def cells(figures, rows):
    return [form.format(figures[key]).replace("nan", "n/a") for key, (_, form) in rows.items()]


def by_method(figures, rows):
    return table(
        ["Figure", *METHODS], [name for name, _ in rows.values()], *(cells(f, rows) for f in figures)
    )


def real_section(title, frame, comb, orders=None):
    calibrations = [sip.calibrate(frame, comb, method=method) for method in METHODS]
    joint = calibrations[0]
    orders = orders or joint.orders
    shares = [joint.pedestal_share[order] for order in orders]
    seams = ", ".join(f"{seam:.0f}" for seam in joint.seams) or "none"
    return joint, [
        heading(title),
        by_method([polynomial_scatter(calibration, orders) for calibration in calibrations], REAL),
        f"If no fringes are taken out, the joint method's polynomial scatter is "
        f"{polynomial_scatter(with_fringes_left(joint), orders)['scatter'].value:.1f} m/s. "
        f"It uses {used_share(joint, orders):.1%} of the modes, and the stack "
        f"{used_share(calibrations[1], orders):.1%}. The pedestal holds {min(shares):.0%} to "
        f"{max(shares):.0%} of a line's light. Seams found, in pixels: {seams}.",
    ]


def with_fringes_left(calibration):
    lines = calibration.lines.copy()
    lines["pixel"] = lines["pixel"] + lines["fringe_shift"]
    return replace(calibration, lines=lines)


def used_share(calibration, orders):
    used = calibration.lines["used"][np.isin(calibration.lines["order"], orders)]
    return used.sum() / (used.size + np.isin(calibration.missing_lines["order"], orders).sum())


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


def other_section(hpf, second_exposure):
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
        "Two HPF exposures: scatter of line differences over their errors": (
            f"{sip.measure_drift(hpf, second_exposure).scatter:.2f}"
        ),
        "WCS there and back: greatest error (px)": f"{inverse:.0e}",
        "``Convolved1D``: greatest error over the analytic peak": (f"{convolution_error():.0e}"),
    }
    return [
        heading("Drift, WCS and convolution"),
        table(["Figure", "Value"], list(figures), list(figures.values())),
    ]


def main():
    data = data_folder(__doc__)
    from_comb, hrs = real_section("The comb of HRS, orders 84 to 122", hrs_frame(data), HRS_COMB, HRS_ORDERS)
    first, second = hpf_frames(data)
    calibration, hpf = real_section("The comb of HPF", first, HPF_COMB)
    held_out = [*hrs_section(data, from_comb), *mage_section(data)]
    publish("accuracy", [*held_out, *hrs, *hpf, *simulated_sections(), *other_section(calibration, second)])


if __name__ == "__main__":
    main()
