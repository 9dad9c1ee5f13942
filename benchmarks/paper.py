"""Set the headline results of Milaković & Jethwa (2024) beside this package's.

    python benchmarks/paper.py DATA

writes docs/paper_results.rst. DATA is the folder of real spectra, with hrs/, hpf/ and harps/ in it.
It takes about ten minutes, and needs the ``mcmc`` extra.
"""

import astropy.units as u
import numpy as np
from astropy.stats import sigma_clipped_stats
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

import specutils_ip as sip
from specutils_ip.core.wording import number
from specutils_ip.diagnostics import statistics as stats
from specutils_ip.distortion import Distortion
from specutils_ip.gp.fit import fit_profile
from specutils_ip.gp.sampling import sample_profile
from specutils_ip.simulate import Instrument

NONE = "n/a"

#: The paper's figures with the empirical profile and with a Gaussian. `figures` makes the same rows.
PUBLISHED = {
    "Lines": ("10,576", "10,576"),
    "Reduced chi-squared, median": ("1.41", "155.9"),
    "Reduced chi-squared, 95th percentile": ("4.19", "270.3"),
    "Error of a centre, median (m/s)": ("1.79", NONE),
    "Photon limit, median (m/s)": ("2.00", NONE),
    "Centroid minus Gaussian centre, median (px)": (NONE, "0.020"),
    "Scatter about the solution, 3-sigma clipped (m/s)": ("3.72", "3.82"),
    "The same for held-out lines (m/s)": (NONE, NONE),
    "Wavelength error, median (m/s)": ("-0.21", "-3.59"),
    "Wavelength error, central 68% (m/s)": ("-3.47 to 3.18", "-14.1 to 0.93"),
    "Long-range slope (m/s per 100 nm)": ("-0.04 ± 0.02", "-2.8 ± 0.3"),
    "Greatest distortion within an order (m/s)": ("none seen", "60"),
    "Modes seen in two orders": ("1,472", "1,472"),
    "Their median difference (m/s)": ("-0.05", "-13.5"),
    "Their MAD (m/s)": ("3.59", "4.34"),
    "Within 20, 10 and 5 m/s (%)": ("99.9, 92.0, 64.1", "84.3, 28.8, 8.4"),
}
#: The paper's Gaussian minus its empirical results. `differences` makes the same rows.
PUBLISHED_DIFFERENCES = {
    "Centres, median (px)": "0.039",
    "Centres, central 68% (px)": "0.020 to 0.083",
    "Scales, median (m/s)": "-27.7",
    "Scales, central 68% (m/s)": "-76.0 to -16.1",
    "Comb lines' wavelengths, median (m/s)": "2.47",
    "Comb lines' wavelengths, central 68% (m/s)": "-0.02 to 13.3",
    "Resolved lines' wavelengths, central 68% (m/s)": NONE,
    "Their greatest distortion within an order (m/s)": NONE,
}
#: What the authors' published code finds on their stack.
PUBLISHED_STACK = {
    "mean_area": "4.043",
    "mean_centre": "-0.012",
    "mean_width": "1.70",
    "mean_floor": "0.003",
    "length_scale": "1.56",
}
PUBLISHED_RANKS = {"anderson-king": "1", "median": "2", "mean": "3", "mode": "4"}


def central(row):
    return f"{number(row['p16'])} to {number(row['p84'])}"


def greatest_distortion(table):
    """The greatest range of any order's quadratic."""
    distortion = Distortion.fit(table)
    rows = distortion.table.iterrows("order", "low", "high")
    return number(
        max(np.ptp(distortion.error(np.linspace(*ends, 99), order).value) for order, *ends in rows), 2
    )


def figures(calibration):
    lines, pairs = stats.line_quantities(calibration), stats.pair_statistics(calibration)[0]
    summary = stats.describe(lines).loc
    slope = stats.long_range_slope(lines, "wavelength_error")[0]
    held_out = stats.held_out_lines(calibration)["held_out"].value
    values = [
        f"{len(calibration.lines):,}",
        number(summary["chi2_red"]["median"]),
        number(summary["chi2_red"]["p95"]),
        number(summary["centre_err"]["median"]),
        number(summary["photon_err"]["median"]),
        number(summary["centroid_offset"]["median"], 2),
        number(sigma_clipped_stats(lines["residual"].value, maxiters=1)[2]),
        number(sigma_clipped_stats(held_out[np.isfinite(held_out)], maxiters=1)[2]),
        f"{summary['wavelength_error']['median']:.2f}",
        central(summary["wavelength_error"]),
        f"{slope['slope'].value:.2f} ± {slope['slope_err'].value:.2f}",
        greatest_distortion(lines),
        f"{pairs['pairs']:,}",
    ]
    of_pairs = [
        f"{pairs['median'].value:.2f}",
        number(pairs["mad"].value),
        ", ".join(f"{100 * pairs[f'within_{limit}']:.1f}" for limit in (20, 10, 5)),
    ]
    return values + (of_pairs if pairs["pairs"] else [NONE] * len(of_pairs))


def differences(gaussian, empirical):
    lines = stats.describe(stats.compare_lines(gaussian, empirical)).loc
    scales = stats.describe(stats.compare_scales(gaussian, empirical)).loc
    resolved = stats.gaussian_errors(gaussian, empirical, sigma=2.5 * u.km / u.s)
    rows = (lines["centre_difference"], scales["scale_difference"], lines["wavelength_difference"])
    return [
        *(cell for row in rows for cell in (number(row["median"]), central(row))),
        central(stats.describe(resolved).loc["wavelength_error"]),
        greatest_distortion(resolved),
    ]


def frame_section(title, introduction, calibrations):
    published = zip(*PUBLISHED.values(), strict=True)
    gaussian, empirical = calibrations["gaussian"], METHODS[:2]
    return [
        heading(title),
        introduction,
        table(
            ["Quantity", "Paper, empirical", "Paper, Gaussian", *(f"``{method}``" for method in METHODS)],
            PUBLISHED,
            *published,
            *(figures(calibrations[method]) for method in METHODS),
        ),
        table(
            ["Gaussian minus empirical", "Paper", *(f"``{method}``" for method in empirical)],
            PUBLISHED_DIFFERENCES,
            PUBLISHED_DIFFERENCES.values(),
            *(differences(gaussian, calibrations[method]) for method in empirical),
        ),
    ]


def stack_section(path):
    samples = np.loadtxt(path, unpack=True)
    fit, posterior = fit_profile(*samples), sample_profile(*samples)
    apart = np.abs(posterior.profile(fit.offset) - fit.profile(fit.offset)) / fit.total_error
    centres = posterior.compare_centres()
    return [
        heading("One real HARPS stack"),
        f"Real: {fit.value.size} samples that the authors published with their code.",
        table(
            ["Hyperparameter", "Authors' code", "``fit_profile``", "``sample_profile``, median"],
            [f"``{name}``" for name in PUBLISHED_STACK],
            PUBLISHED_STACK.values(),
            [f"{fit.hyperparameters[name]:.3f}" for name in PUBLISHED_STACK],
            [f"{np.median(posterior.hyperparameters[name]):.3f}" for name in PUBLISHED_STACK],
        ),
        table(
            ["Sampling", "Paper", "``sample_profile``"],
            ["Greatest R-hat", "Least effective sample size", "Median minus most likely profile, at most"],
            ["1.091", "55", "within the noise"],
            [
                f"{posterior.diagnostics['r_hat'].max():.3f}",
                f"{posterior.diagnostics['n_eff'].min():,.0f}",
                f"{number(apart.max(), 2)} of a sample's error",
            ],
        ),
        table(
            ["Centre estimator", "Paper's rank", "Scatter (px)", "From the hyperparameters alone (px)"],
            list(centres["estimator"]),
            [PUBLISHED_RANKS[name] for name in centres["estimator"]],
            [number(value, 2) for value in centres["scatter"]],
            [number(value, 2) for value in centres["hyperparameter_scatter"]],
        ),
    ]


def calibrated(frame, comb=None, preset=None, **options):
    """Calibrate by every method. The preset holds the published constants, which ``joint`` has no use for."""
    return {
        method: sip.calibrate(
            frame, comb, method=method, preset=None if method == "joint" else preset, **options
        )
        for method in METHODS
    }


def main():
    data = data_folder(__doc__)
    # First, so that a missing extra shows before the long calibrations.
    last = stack_section(data / "harps/stack_pixel.txt")
    blocks = [
        *frame_section(
            "Simulated HARPS",
            "Simulated: the default `~specutils_ip.simulate.Instrument`. ``stack`` and ``gaussian`` use "
            '``preset="harps"``.',
            calibrated(Instrument().comb_frame(), preset="harps"),
        ),
        *frame_section(
            "HRS",
            "Real: the comb on the Xinglong 2.16 m telescope's HRS (Hao et al. 2020), orders 84 to 122.",
            calibrated(hrs_frame(data), HRS_COMB, orders=HRS_ORDERS),
        ),
        *frame_section(
            "HPF",
            "Real: the calibration fibre of the Habitable-zone Planet Finder, exposure 0039 of 2021-08-24.",
            calibrated(hpf_frames(data)[0], HPF_COMB),
        ),
        *last,
    ]
    publish("paper", blocks)


if __name__ == "__main__":
    main()
