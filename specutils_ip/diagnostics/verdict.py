"""A calibration's quality in plain words."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..calibration import Calibration
from .concerns import concerns
from .statistics import line_quantities, mode_pairs, order_statistics
from .statistics.columns import M_S, bare, median, scatter
from .wording import amount, counted, number, order_list, printable

__all__ = ["Verdict", "verdict"]


@dataclass(frozen=True)
class Verdict:
    """What `verdict` found. All of it is plain text.

    Attributes
    ----------
    title : str
        What was calibrated, and by which method.
    facts : dict
        A sentence under each heading: what was calibrated, how accurately, and what was skipped and why.
    concerns : tuple of str
        What looks wrong, starting with the calibration's own notes.
    """

    title: str
    facts: dict[str, str]
    concerns: tuple[str, ...]


def verdict(calibration: Calibration, held_out: QTable | None = None) -> Verdict:
    """Judge a calibration from its own lines.

    Parameters
    ----------
    calibration : `~specutils_ip.Calibration`
        What to judge.
    held_out : `~astropy.table.QTable`, optional
        The result of `~specutils_ip.diagnostics.statistics.held_out_lines`, which takes seconds to make.
    """
    lines, orders = line_quantities(calibration), order_statistics(calibration)
    pairs = mode_pairs(calibration) if calibration.solutions else None
    exposures = calibration.meta.get("exposures", [])
    name = exposures[0].get("name", "an unnamed frame") if exposures else "an unnamed frame"
    more = f" and {counted(len(exposures) - 1, 'more exposure')}" if len(exposures) > 1 else ""
    facts = {
        "Calibrated": _extent(calibration, lines),
        "Comb": "" if calibration.comb is None else f"{calibration.comb}.",
        "Lines": _lines(calibration),
        "Profile": _profile(lines, orders),
        "Accuracy": _accuracy(calibration, lines, held_out),
        "Overlaps": "" if pairs is None else _overlaps(pairs),
        "Pedestal": _pedestal(calibration),
        "Seams": _seams(calibration),
        "Drift": _drift(calibration),
        "Skipped": _skipped(calibration),
    }
    found = [*calibration.notes, *concerns(calibration, lines, orders, pairs, held_out)]
    return Verdict(
        printable(f"Calibration of {name}{more} ({calibration.method} method)"),
        {heading: printable(text) for heading, text in facts.items() if text},
        tuple(map(printable, found)),
    )


def _extent(calibration: Calibration, lines: QTable) -> str:
    text = f"{len(calibration.orders)} of {counted(len(calibration.rows), 'row')}"
    source = " fibre ".join(
        calibration.meta[key] for key in ("instrument", "fibre") if key in calibration.meta
    )
    text += f" ({source + ', ' if 'instrument' in calibration.meta else ''}{order_list(calibration.orders)})"
    if not calibration.solutions:
        return f"{text}. The frame had no wavelengths, so there are only profiles in pixels."
    wavelength = lines["wavelength"].to_value(u.nm)
    return f"{text}, from {wavelength.min():.1f} to {wavelength.max():.1f} nm in vacuum."


def _lines(calibration: Calibration) -> str:
    lines = calibration.lines
    flags = Counter(lines["flag"][~lines["used"]].tolist())
    reasons = f"; not used: {', '.join(f'{flag} {n:,}' for flag, n in flags.most_common())}" if flags else ""
    missing = len(calibration.missing_lines)
    lost = f" {counted(missing, 'more mode')} could not be measured." if missing else ""
    return f"{lines['used'].sum():,} used of {len(lines):,} measured{reasons}.{lost}"


def _profile(lines: QTable, orders: QTable) -> str:
    text = f"FWHM {number(median(bare(orders, 'fwhm')))} px"
    if "resolving_power" in orders.colnames:
        text += f", resolving power {number(median(bare(orders, 'resolving_power')))}"
    own, gaussian = (number(median(bare(lines, name))) for name in ("chi2_red", "gaussian_chi2_red"))
    return f"{text}. A line's median reduced chi-squared is {own}, against {gaussian} for a first Gaussian."


def _accuracy(calibration: Calibration, lines: QTable, held_out: QTable | None) -> str:
    limit = amount(median(bare(lines, "photon_err")) * lines["photon_err"].unit)
    if not calibration.solutions:
        return f"A line's centre has a median photon limit of {limit}."
    text = f"Lines scatter by {amount(scatter(bare(lines, 'residual')) * M_S)} about the solution"
    if held_out is not None:
        text += f", and by {amount(scatter(bare(held_out, 'held_out')) * M_S)} when held out of it"
    places = {order: np.linspace(*calibration.coverage(order), 15) for order in calibration.orders}
    alone, centred = (
        amount(
            np.median(np.hstack([calibration.wavelength_error(*at, centre=centre) for at in places.items()])),
            2,
        )
        for centre in (False, True)
    )
    text += f"; their photon limit is {limit}. The solution's median error is {alone}"
    if centred != alone:
        text += (
            f" for a line fitted through the profile, and {centred} with the error of the profile's centre"
        )
    return f"{text}."


def _overlaps(pairs: QTable) -> str:
    if not len(pairs):
        return "No mode is seen in two orders, so the orders cannot be checked against each other."
    difference = bare(pairs, "difference")
    return (
        f"For {counted(len(pairs), 'mode')} seen in two orders, the median difference is "
        f"{np.median(difference):+.2f} m/s, and {np.mean(np.abs(difference) < 10):.0%} agree within 10 m/s."
    )


def _pedestal(calibration: Calibration) -> str:
    shares = list(calibration.pedestal_share.values())
    if not shares:
        return ""
    spread = f" ({min(shares):.1%} to {max(shares):.1%} by order)" if len(shares) > 1 else ""
    return (
        f"{np.median(shares):.1%} of a line's light{spread} lies in a broad pedestal, which is counted as "
        f"{calibration.settings.pedestal}. The comb cannot tell whether starlight shares it."
    )


def _seams(calibration: Calibration) -> str:
    origin = "found" if calibration.settings.seams is None else "given"
    if not calibration.seams:
        return f"None {origin}."
    places = ", ".join(f"{pixel:g}" for pixel in calibration.seams)
    text = f"{len(calibration.seams)} {origin}, at pixel {places}"
    if calibration.solutions:
        steps = np.median([solution.steps for solution in calibration.solutions.values()], axis=0)
        text += f", with steps of up to {number(np.abs(steps).max(), 2)} px"
    return f"{text}."


def _drift(calibration: Calibration) -> str:
    drifts = list(calibration.meta.get("drift", {}).values())
    if not drifts:
        return ""
    return f"Shifted by {np.median(drifts):+.3f} m/s. The other figures describe the original exposure."


def _skipped(calibration: Calibration) -> str:
    orders = defaultdict(list)
    for order, reason in calibration.skipped.items():
        orders[reason].append(order)
    return (
        " ".join(f"{order_list(own).capitalize()}: {reason}." for reason, own in orders.items()) or "Nothing."
    )
