"""The checks behind a verdict's list of what looks wrong."""

from collections.abc import Iterator

import numpy as np
from astropy.table import QTable

from ..calibration import Calibration
from ..calibration.choice import sources_by_kind
from ..core.arrays import SPEED_OF_LIGHT, Array
from ..core.wording import number, order_list
from ..sources.interface import Source
from .statistics import trend_statistics
from .statistics.columns import bare, covered, lines_of, main_source, median, noun, scatter

#: Fewer lines have no scatter or noise worth judging: a solution adapted to them passes through them.
FEWEST_LINES = 5
#: An effect is reported if it is this many standard deviations from chance, and large enough to matter.
_SIGNIFICANT = 5.0
_LEAST_CORRELATION = 0.1
_POOR_CHI2 = 3.0
_LEAST_USED = 0.9
_LEAST_COVERAGE = 0.8
_CROWDED = 2.2
#: A lamp's noise is seldom known, so its fits are judged by their residuals as a fraction of the flux.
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
    if source.photon_limited:
        yield from _fits_to_noise(calibration, lines)
    yield from _coverage(calibration, source, orders)
    if len(lines) < FEWEST_LINES:
        return
    yield from _fits_to_flux(calibration)
    if pairs is not None and source.has_lines:
        yield from _residuals(calibration, lines, orders, held_out)
        yield from _trends(calibration)
        yield from _overlaps(bare(pairs, "difference"))


def _fits_to_noise(calibration: Calibration, lines: QTable) -> Iterator[str]:
    chi2 = median(bare(lines, "chi2_red"))
    if chi2 > _POOR_CHI2:
        cause = "the profile or the background is wrong, or the uncertainties are understated"
        if not calibration.traits.empirical:
            cause = "a non-Gaussian profile biases the wavelengths, and the scatter does not show that"
        yield f"The lines' residuals exceed their noise (median reduced chi-squared {number(chi2)}): {cause}."
    source, measured = main_source(calibration).kind, lines_of(calibration)
    missing = np.isin(calibration.missing_lines["exposure"], measured["exposure"]).sum()
    if (share := len(lines) / (len(measured) + missing)) < _LEAST_USED:
        yield f"Only {share:.0%} of the {source}'s lines in the illuminated range could be used."


def _coverage(calibration: Calibration, source: Source, orders: QTable) -> Iterator[str]:
    if not source.periodic:
        # One order may well have few lines, and then follows the others.
        pixel = np.array([covered(calibration, order) for order in calibration.orders])
        if np.ptp(pixel) < _LEAST_COVERAGE * calibration.n_pixels:
            yield (
                f"The {noun(source)}s cover only pixels {pixel.min():.0f} to {pixel.max():.0f}. Beyond "
                "them the calibration is extrapolated."
            )
        return
    partial = orders["order"][orders["coverage"] < _LEAST_COVERAGE]
    if len(partial):
        yield (
            f"The {source.kind} covers under {_LEAST_COVERAGE:.0%} of {order_list(partial)}. "
            "Beyond its lines the calibration is extrapolated."
        )
    if not wings_seen(calibration) and (crowded := crowded_orders(calibration, orders)):
        yield (
            f"The lines are under {_CROWDED:g} FWHM apart in {order_list(crowded)}, so the profile's "
            "wings are poorly measured there."
        )


def wings_seen(calibration: Calibration) -> bool:
    """Return whether any of the sources shows the profile's wings."""
    return any(source.shows_wings for source in sources_by_kind(calibration).values())


def crowded_orders(calibration: Calibration, orders: QTable) -> list[int]:
    """Return the orders in which a comb's or an etalon's lines overlap much."""
    lines = lines_of(calibration)
    lines = lines[lines["exposure"] == lines["exposure"].min()]
    pixel, owner = bare(lines, "pixel"), np.asarray(lines["order"])
    spacing = np.array([median(np.diff(np.sort(pixel[owner == order]))) for order in orders["order"]])
    return orders["order"][spacing < _CROWDED * bare(orders, "fwhm")].tolist()


def _fits_to_flux(calibration: Calibration) -> Iterator[str]:
    noisy = [one for one in calibration.meta.get("exposures", []) if one.get("noise")]
    for kind, source in sources_by_kind(calibration).items():
        missed = max((one["noise"]["share"] for one in noisy if one.get("source") == kind), default=0)
        if missed > _POOR_SHARE and not source.photon_limited:
            yield (
                f"The {kind}'s residuals are {missed:.0%} of the flux: the lines are blended "
                "or saturated, or their shape changes quickly."
            )


def _residuals(
    calibration: Calibration, lines: QTable, orders: QTable, held_out: QTable | None
) -> Iterator[str]:
    excess = scatter(bare(lines, "residual") / bare(lines, "photon_err"))
    if not main_source(calibration).photon_limited:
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
            yield f"The solution is overfitted: held-out lines scatter {ratio:.1f} times as much."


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
