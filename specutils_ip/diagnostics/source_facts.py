"""A verdict's sentences about what shone: each source, its noise, and how far the sources agree."""

from collections.abc import Iterator

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..calibration import Calibration
from ..sources.lamp.source import Lamp
from .statistics.columns import bare, kinds, median, used_lines
from .statistics.sources import cavity_table, compare_sources
from .wording import amount, counted, listed, number, percent

_NOT_RECORDED = "was not recorded when this calibration was made"
#: Beyond this share of light in the pedestal, or this error of the profile, a comb alone is not enough.
_MUCH_PEDESTAL, _LARGE_ERROR = 0.1, 0.02


def comb(calibration: Calibration) -> str:
    """Give the frequencies, and say where f0 came from."""
    if calibration.comb is None:
        return ""
    origin = next(
        (one["f0_origin"] for one in calibration.meta.get("exposures", []) if "f0_origin" in one), ""
    )
    origin = origin or ("estimated from the approximate solution" if calibration.comb.estimated else "")
    return f"{calibration.comb}. " + (f"f0 was {origin}." if origin else f"The origin of f0 {_NOT_RECORDED}.")


def lamp(calibration: Calibration) -> str:
    """Say how much of the line list was of use."""
    source = next((one for one in calibration.sources if isinstance(one, Lamp)), None)
    if source is None:
        return ""
    if (known := source.lines) is None:
        return "No line list was given, so the lamp gives profiles only."
    lines = used_lines(calibration, "lamp")
    lines = lines[np.isfinite(lines["wavelength"])]
    names, counts = np.unique(np.asarray(lines["species"]), return_counts=True)
    species = ", ".join(f"{names[k]} {counts[k]:,}" for k in np.argsort(-counts) if names[k])
    text = f"{counted(len(lines), 'line')} identified and used" + (f" ({species})" if species else "")
    return f"{text}, from a list of {len(known):,}."


def etalon(calibration: Calibration) -> str:
    """Give the gap and the finesse."""
    if calibration.etalon is None:
        return ""
    if calibration.etalon.cavity is None:
        return "Its gap was not measured, because the frame had no wavelengths."
    table = cavity_table(calibration)
    text = (
        f"The gap is {number(median(bare(table, 'gap')), 7)} mm. It varies with wavelength by "
        f"{amount(np.ptp(table['gap_change']))}, with a median error of "
        f"{number(median(bare(table, 'gap_change_err')), 2)} m/s."
    )
    finesse = bare(table, "finesse")
    resolved = finesse > 2 * bare(table, "finesse_err")
    if calibration.etalon.finesse is not None:
        text += f" The finesse was given as {calibration.etalon.finesse:g}."
    elif resolved.mean() < 0.5:
        text += " The finesse could not be measured: its error is over half its value."
    else:
        text += (
            f" The finesse runs from {number(finesse[resolved].min())} to {number(finesse[resolved].max())}, "
            f"with a median error of {number(median(bare(table, 'finesse_err')[resolved]), 2)}."
        )
    if not calibration.etalon.cavity.anchored:
        text += " No lamp or comb anchors it, so the absolute scale is the approximate solution's."
    return text


def noise(calibration: Calibration) -> str:
    """Give the noise that was learned from the residuals, for the first exposure of each source."""
    exposures = [one for one in calibration.meta.get("exposures", []) if one.get("noise")]
    first = {one["source"]: one["noise"] for one in reversed(exposures)}
    parts = [
        (f"for the {kind}, " if len(first) > 1 else "")
        + f"a floor of {number(found['floor'] * (found['floor'] > 1e-3 * found['gain']), 2)}, a gain of "
        f"{number(found['gain'], 2)} and a share of {found['share']:.2%}"
        for kind, found in reversed(first.items())
    ]
    meaning = "A pixel's variance is floor^2 + gain x flux + (share x flux)^2, in the frame's flux unit."
    return f"Learned from the residuals: {'; '.join(parts)}. {meaning}" if parts else ""


def offset(calibration: Calibration, lines: QTable) -> str:
    """Say how far the approximate solution is from the calibration's."""
    if not calibration.solutions:
        return ""
    if "solution_offset" not in lines.colnames:
        return f"The offset from the approximate solution {_NOT_RECORDED}."
    velocity = bare(lines, "solution_offset")[lines["exposure"] == lines["exposure"].min()]
    low, middle, high = (
        np.nanpercentile(velocity, [5, 50, 95]) if np.isfinite(velocity).any() else [np.nan] * 3
    )
    return (
        f"The approximate solution minus this one is {middle:+.1f} m/s (median), and from "
        f"{low:+.0f} to {high:+.0f} m/s at 90% of the lines."
    )


def agreement(calibration: Calibration) -> str:
    """Say how far the sources disagree, in shape and in scale."""
    return " ".join(_agreement(calibration))


def _agreement(calibration: Calibration) -> Iterator[str]:
    for source, reference, shape, shift, spread, expected, count in compare_sources(calibration).iterrows():
        if np.isfinite(shape):
            yield f"The {source}'s line shape differs from the {reference}'s by {percent(shape)} of the peak."
        if np.isfinite(spread):
            yield (
                f"The {reference}'s lines lie {shift.to_value(u.m / u.s):+.1f} m/s from the {source}'s "
                f"scale, which may be a drift between the exposures. With a plane removed, and averaged "
                f"over parts of the detector, {count:,} of them differ from it by {amount(spread, 2)} rms, "
                f"where noise alone would give {amount(expected, 2)}."
            )
        else:
            yield f"Their scales cannot be compared: too few of the {reference}'s lines have wavelengths."


def pedestal(calibration: Calibration) -> str:
    """Say how much of a comb line's light is broad."""
    shares = list(calibration.pedestal_share.values())
    if not shares:
        return ""
    spread = f" ({min(shares):.1%} to {max(shares):.1%} by order)" if len(shares) > 1 else ""
    text = f"{np.median(shares):.1%} of a comb line's light{spread} lies in a broad pedestal"
    if "lamp" in kinds(calibration):
        return f"{text} that the lamp's lines do not have, so it is left out of the profile."
    return f"{text}, which is counted as {calibration.settings.pedestal}."


def advice(calibration: Calibration, error: float, crowded: bool) -> str:
    """Say whether a lamp would help, given the profile's error over its peak."""
    present = kinds(calibration)
    if "lamp" in present or not calibration.traits.empirical:
        return ""
    if "comb" not in present:
        if calibration.etalon is None or calibration.etalon.finesse is not None:
            return ""
        return (
            "A lamp or a comb would help: an etalon alone cannot tell its finesse from the profile's width."
        )
    reasons = {
        "the pedestal is strong": np.median([*calibration.pedestal_share.values()] or 0) > _MUCH_PEDESTAL,
        "the lines overlap": crowded,
        "the profile's error is large": error > _LARGE_ERROR,
    }
    limit = "A comb alone cannot tell its own pedestal from the profile's wings"
    if not (found := [reason for reason, holds in reasons.items() if holds]):
        return (
            f"{limit}. Here the pedestal is weak and the lines stand well apart, so a lamp would add little."
        )
    method = "" if calibration.traits.forward else ", with the default method"
    return f"A lamp would help, because {listed(found)}. {limit}. Calibrate from both together{method}."
