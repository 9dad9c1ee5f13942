"""The checks behind a verdict's list of what looks wrong."""

from collections.abc import Iterator

import numpy as np
from astropy.table import QTable

from ..calibration import Calibration
from ..core.arrays import Array
from .statistics import trend_statistics
from .statistics.columns import bare, median, scatter
from .wording import number, order_list

#: An effect is reported if it is this many standard deviations from chance, and large enough to matter.
_SIGNIFICANT = 5.0
_LEAST_CORRELATION = 0.1
_POOR_CHI2 = 3.0
_LEAST_USED = 0.9
_LEAST_COVERAGE = 0.8
_CROWDED = 2.2
_CAUSES = {
    "phase": "pixel phase, a sign of a wrong profile",
    "flux": "the line's flux, a sign of a wrong background or a non-linear detector",
    "imbalance": "the difference between the two neighbours' fluxes, a sign of blending",
}


def concerns(
    calibration: Calibration, lines: QTable, orders: QTable, pairs: QTable | None, held_out: QTable | None
) -> Iterator[str]:
    """Yield a sentence for each failed check, given the statistics' tables of the calibration."""
    yield from _fits(calibration, lines, orders)
    if pairs is not None:
        yield from _residuals(lines, orders, held_out)
        yield from _trends(calibration)
        yield from _overlaps(bare(pairs, "difference"))


def _fits(calibration: Calibration, lines: QTable, orders: QTable) -> Iterator[str]:
    chi2 = median(bare(lines, "chi2_red"))
    if chi2 > _POOR_CHI2:
        cause = "the profile or the background misses something, or the uncertainties are understated"
        if not calibration.traits.empirical:
            cause = (
                "if the profile is not Gaussian, the scale is biased in a way that the scatter does not show"
            )
        yield f"The lines are not fitted to their noise (median reduced chi-squared {number(chi2)}): {cause}."
    share = len(lines) / (len(calibration.lines) + len(calibration.missing_lines))
    if share < _LEAST_USED:
        yield f"Only {share:.0%} of the modes within the lit range could be used."
    partial = orders["order"][orders["coverage"] < _LEAST_COVERAGE]
    if len(partial):
        yield (
            f"The comb covers under {_LEAST_COVERAGE:.0%} of {order_list(partial)}. "
            "Beyond its lines everything is extrapolated."
        )
    spacing = bare(orders, "coverage") * calibration.n_pixels / bare(orders, "lines")
    if len(crowded := orders["order"][spacing < _CROWDED * bare(orders, "fwhm")]):
        yield (
            f"The lines are under {_CROWDED:g} FWHM apart in {order_list(crowded)}. The profile's wings and "
            "centre are less certain there than their errors say."
        )


def _residuals(lines: QTable, orders: QTable, held_out: QTable | None) -> Iterator[str]:
    excess = scatter(bare(lines, "residual") / bare(lines, "photon_err"))
    if excess > 2:
        yield f"The lines scatter {excess:.1f} times as much as photon noise allows."
    own = bare(orders, "scatter")
    noisy = own > 3 * median(own)
    if noisy.any():
        yield (
            f"The scatter is over three times the typical order's in {order_list(orders['order'][noisy])}, "
            f"reaching {number(own[noisy].max())} m/s."
        )
    if held_out is not None:
        ratio = scatter(bare(held_out, "held_out")) / scatter(bare(held_out, "residual"))
        if ratio > 1.5:
            yield f"The solution follows noise: held-out lines scatter {ratio:.1f} times as much."


def _trends(calibration: Calibration) -> Iterator[str]:
    for against, correlation, significance, effect in trend_statistics(calibration).iterrows():
        if significance > _SIGNIFICANT and abs(correlation) > _LEAST_CORRELATION:
            yield (
                f"Residuals of {number(effect.value, 2)} m/s rms (correlation {correlation:+.2f}) follow "
                f"{_CAUSES[against]}."
            )


def _overlaps(difference: Array) -> Iterator[str]:
    # A median's standard error is 1.25 times a mean's.
    offset, spread = median(difference), scatter(difference)
    if difference.size > 10 and abs(offset) > spread * max(
        1.25 * _SIGNIFICANT / np.sqrt(difference.size), 0.2
    ):
        yield f"Overlapping orders disagree about a mode's wavelength, by a median of {offset:+.1f} m/s."
