"""The checks behind a verdict's list of what looks wrong."""

from collections.abc import Iterator

import numpy as np
from astropy.table import QTable

from ..calibration import Calibration
from ..core.arrays import SPEED_OF_LIGHT, Array
from .statistics import trend_statistics
from .statistics.columns import bare, kinds, lines_of, main_source, median, scatter
from .wording import number, order_list

#: An effect is reported if it is this many standard deviations from chance, and large enough to matter.
_SIGNIFICANT = 5.0
_LEAST_CORRELATION = 0.1
_POOR_CHI2 = 3.0
_LEAST_USED = 0.9
_LEAST_COVERAGE = 0.8
_CROWDED = 2.2
#: A lamp's noise is seldom known, so its fits are judged by the share of the flux that they miss.
_POOR_SHARE = 0.03
_POOR_SCATTER = 0.05  # FWHM
_CAUSES = {
    "phase": "pixel phase, a sign of a wrong profile",
    "flux": "the line's flux, a sign of a wrong background or a non-linear detector",
    "imbalance": "the difference between the two neighbours' fluxes, a sign of blending",
}


def concerns(
    calibration: Calibration, lines: QTable, orders: QTable, pairs: QTable | None, held_out: QTable | None
) -> Iterator[str]:
    """Yield a sentence for each failed check, given the statistics' tables of the calibration."""
    source = main_source(calibration)
    if source != "lamp":
        yield from _train_fits(calibration, lines, orders)
    if "lamp" in kinds(calibration):
        yield from _lamp_fits(calibration)
    if pairs is not None:
        yield from _residuals(calibration, lines, orders, held_out)
        yield from _trends(calibration)
        yield from _overlaps(bare(pairs, "difference"))


def _train_fits(calibration: Calibration, lines: QTable, orders: QTable) -> Iterator[str]:
    chi2 = median(bare(lines, "chi2_red"))
    if chi2 > _POOR_CHI2:
        cause = "the profile or the background misses something, or the uncertainties are understated"
        if not calibration.traits.empirical:
            cause = (
                "if the profile is not Gaussian, the scale is biased in a way that the scatter does not show"
            )
        yield f"The lines are not fitted to their noise (median reduced chi-squared {number(chi2)}): {cause}."
    source, measured = main_source(calibration), lines_of(calibration)
    missing = np.isin(calibration.missing_lines["exposure"], measured["exposure"]).sum()
    if (share := len(lines) / (len(measured) + missing)) < _LEAST_USED:
        yield f"Only {share:.0%} of the {source}'s lines within the lit range could be used."
    partial = orders["order"][orders["coverage"] < _LEAST_COVERAGE]
    if len(partial):
        yield (
            f"The {source} covers under {_LEAST_COVERAGE:.0%} of {order_list(partial)}. "
            "Beyond its lines everything is extrapolated."
        )
    if "lamp" not in kinds(calibration) and (crowded := crowded_orders(calibration, orders)):
        yield (
            f"The lines are under {_CROWDED:g} FWHM apart in {order_list(crowded)}, so they hide each "
            "other's wings there."
        )


def crowded_orders(calibration: Calibration, orders: QTable) -> list[int]:
    """Return the orders in which a comb's or an etalon's lines overlap much."""
    lines = lines_of(calibration)
    lines = lines[lines["exposure"] == lines["exposure"].min()]
    pixel, owner = bare(lines, "pixel"), np.asarray(lines["order"])
    spacing = np.array([median(np.diff(np.sort(pixel[owner == order]))) for order in orders["order"]])
    return orders["order"][spacing < _CROWDED * bare(orders, "fwhm")].tolist()


def _lamp_fits(calibration: Calibration) -> Iterator[str]:
    exposures = calibration.meta.get("exposures", [])
    shares = [one["noise"]["share"] for one in exposures if one.get("source") == "lamp" and one.get("noise")]
    if max(shares, default=0) > _POOR_SHARE:
        yield (
            f"The model misses the lamp's pixels by {max(shares):.0%} of their flux: the lines are blended "
            "or saturated, or their shape changes quickly."
        )
    pixel = bare(lines_of(calibration, "lamp"), "pixel")
    if main_source(calibration) == "lamp" and np.ptp(pixel) < _LEAST_COVERAGE * calibration.n_pixels:
        yield (
            f"The lamp's lines cover only pixels {pixel.min():.0f} to {pixel.max():.0f}. Beyond them "
            "everything is extrapolated."
        )


def _residuals(
    calibration: Calibration, lines: QTable, orders: QTable, held_out: QTable | None
) -> Iterator[str]:
    excess = scatter(bare(lines, "residual") / bare(lines, "photon_err"))
    if main_source(calibration) == "lamp":
        # A lamp's scatter is set by its list and its blends, and an order has too few lines to have its own.
        width = SPEED_OF_LIGHT / median(bare(orders, "resolving_power"))
        if (share := scatter(bare(lines, "residual")) / width) > _POOR_SCATTER:
            yield f"The lines scatter by {share:.0%} of their FWHM: many are blended or wrongly identified."
        return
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
        yield f"Overlapping orders disagree about a line's wavelength, by a median of {offset:+.1f} m/s."
