"""A verdict's sentences about what shone: each source, its noise, and how far the sources agree."""

from collections.abc import Iterator

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..calibration import Calibration
from ..calibration.choice import sources_by_kind
from ..core.wording import amount, number, percent
from ..sources.interface import KINDS
from .concerns import wings_seen
from .statistics.columns import main_source, used_lines
from .statistics.sources import compare_sources
from .statistics.units import suited

#: Beyond this fraction of light in the pedestal, or this error of the profile, a comb alone is not enough.
_MUCH_PEDESTAL, _LARGE_ERROR = 0.1, 0.02


def summaries(calibration: Calibration) -> dict[str, str]:
    """Return what each source says of itself, under its name."""
    present = sources_by_kind(calibration)
    first = {one.get("source", KINDS[0]): one for one in reversed(calibration.meta.get("exposures", []))}
    return {
        kind.capitalize(): present[kind].summary(used_lines(calibration, kind), first.get(kind, {}))
        for kind in sorted(present, key=KINDS.index)
    }


def noise(calibration: Calibration) -> str:
    """Give the noise that was learned from the residuals, for the first exposure of each source."""
    exposures = [one for one in calibration.meta.get("exposures", []) if one.get("noise")]
    first = {one["source"]: one["noise"] for one in reversed(exposures)}
    parts = []
    for kind, found in reversed(first.items()):
        terms = [f"photon noise at a gain of {number(found['gain'], 2)}"]
        terms += [f"a constant {number(found['floor'], 2)}"] * bool(found["floor"] > 1e-3 * found["gain"])
        terms += [f"{percent(found['share'])} of the flux"] * bool(found["share"] > 1e-4)
        parts.append(", plus ".join(terms) + f" for the {kind}" * (len(first) > 1))
    return f"The residuals show {'; '.join(parts)}." if parts else ""


def offset(calibration: Calibration, lines: QTable) -> str:
    """Say how far the approximate solution is from the calibration's."""
    if not calibration.solutions:
        return ""
    if "solution_offset" not in lines.colnames:
        return "The offset from the approximate solution was not recorded when this calibration was made."
    offsets = suited(calibration, lines)["solution_offset"][lines["exposure"] == lines["exposure"].min()]
    if np.isfinite(offsets).sum() < 2:
        return ""
    low, middle, high = np.nanpercentile(offsets, [5, 50, 95])
    return (
        f"The frame's own wavelengths minus the new ones: the median is {amount(middle)}, and 90% lie from "
        f"{number(low.value, 2)} to {amount(high, 2)}."
    )


def agreement(calibration: Calibration) -> Iterator[str]:
    """Say how far the sources disagree, in shape and in wavelength."""
    for source, reference, shape, shift, spread, expected, count in compare_sources(calibration).iterrows():
        if np.isfinite(shape):
            seen = "line shape" if main_source(calibration, source).has_lines else "profile"
            yield f"The {source}'s {seen} differs from the {reference}'s by {percent(shape)} of the peak."
        if np.isfinite(spread):
            yield (
                f"The {reference}'s lines lie {shift.to_value(u.m / u.s):+.1f} m/s from the {source}'s "
                f"solution, which may be a drift between the exposures. After a plane is removed, local "
                f"means of {count:,} lines differ from that solution by {amount(spread, 2)} rms, "
                f"where noise alone would give {amount(expected, 2)}."
            )
        else:
            yield f"Too few of the {reference}'s lines have wavelengths to compare the two solutions."


def pedestal(calibration: Calibration) -> str:
    """Say how much of a comb line's light is broad."""
    shares = list(calibration.pedestal_share.values())
    if not shares:
        return ""
    spread = f" ({min(shares):.1%} to {max(shares):.1%} by order)" if np.ptp(shares) > 1e-3 else ""
    text = f"{np.median(shares):.1%} of a comb line's light{spread} lies in a broad pedestal"
    if wings_seen(calibration):
        return f"{text} that the lamp's lines do not have, so it is left out of the profile."
    return f"{text}, which is counted as {calibration.settings.pedestal}."


def advice(calibration: Calibration, error: float, crowded: bool) -> str:
    """Say whether another source would help, given the profile's error over its peak."""
    if wings_seen(calibration) or not calibration.traits.empirical:
        return ""
    reasons = {
        "the pedestal is strong": np.median([*calibration.pedestal_share.values()] or 0) > _MUCH_PEDESTAL,
        "the lines overlap": crowded,
        "the profile's error is large": error > _LARGE_ERROR,
    }
    limits = [reason for reason, holds in reasons.items() if holds]
    return main_source(calibration).advice(limits, calibration.traits.forward)
