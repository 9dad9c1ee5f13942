"""The scatter of real combs' lines, by each method."""

from dataclasses import replace

import numpy as np
from common import HPF_COMB, HRS_ORDERS, heading, hpf_frames, hrs_calibration, hrs_frame, table

import specutils_ip as sip
from specutils_ip.diagnostics.statistics import polynomial_scatter

#: The standard error of a scatter from the median absolute deviation of n normal values, times the root of n.
SCATTER_NOISE = 1.17
ROWS = (
    "Lines",
    "Polynomial scatter (m/s)",
    "Pair scatter (m/s)",
    "Median reduced chi-squared, middle 80% of the pixels",
    "Correlation with neighbour imbalance",
    "Modes used",
)


def with_noise(scatter, count):
    return f"{scatter.value:.1f} ± {SCATTER_NOISE * scatter.value / np.sqrt(count):.1f}" if count else "n/a"


def column(calibration, orders):
    found = polynomial_scatter(calibration, orders)
    return [
        f"{found['lines']:,}",
        with_noise(found["scatter"], found["lines"]),
        with_noise(found["pair_scatter"], found["pairs"]),
        f"{found['chi2_red']:.2f}",
        f"{found['imbalance_correlation']:.3f} ± {found['lines'] ** -0.5:.3f}",
        f"{used_fraction(calibration, orders):.1%}",
    ]


def with_fringes_left(calibration):
    lines = calibration.lines.copy()
    lines["pixel"] = lines["pixel"] + lines["fringe_shift"]
    return replace(calibration, lines=lines)


def used_fraction(calibration, orders):
    used = calibration.lines["used"][np.isin(calibration.lines["order"], orders)]
    return used.sum() / (used.size + np.isin(calibration.missing_lines["order"], orders).sum())


def section(title, joint, frame, orders, others):
    calibrations = [joint, *(sip.calibrate(frame, joint.comb, method=method) for method in others)]
    fractions = [joint.pedestal_share[order] for order in orders]
    seams = ", ".join(f"{seam:.0f}" for seam in joint.seams) or "none"
    return [
        heading(title),
        table(["Figure", "joint", *others], ROWS, *(column(each, orders) for each in calibrations)),
        f"If no fringes are taken out, the joint method's polynomial scatter is "
        f"{polynomial_scatter(with_fringes_left(joint), orders)['scatter'].value:.1f} m/s. "
        f"The pedestal holds {min(fractions):.0%} to {max(fractions):.0%} of a line's light. "
        f"Seams found, in pixels: {seams}.",
    ]


def hrs(data, others):
    joint = hrs_calibration(data, "comb")
    return section("The comb of HRS, orders 84 to 122", joint, hrs_frame(data), HRS_ORDERS, others)


def hpf(data, others):
    first, second = hpf_frames(data)
    joint = sip.calibrate(first, HPF_COMB)
    return [
        *section("The comb of HPF", joint, first, joint.orders, others),
        f"Between two exposures, the lines' differences scatter by "
        f"{sip.measure_drift(joint, second).scatter:.2f} times their errors.",
    ]
