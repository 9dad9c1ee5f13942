"""A calibration's quality in plain words."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
from astropy.table import QTable

from ..calibration import Calibration
from ..calibration.choice import sources_by_kind
from ..core.arrays import SPEED_OF_LIGHT, Array
from ..core.wording import amount, counted, listed, number, order_list, percent, printable
from . import source_facts
from .concerns import FEWEST_LINES, concerns, crowded_orders
from .statistics import line_quantities, mode_pairs, order_statistics, profile_shapes
from .statistics.columns import M_S, bare, covered, lines_of, main_source, median, noun, scatter, used_lines
from .statistics.units import pixel_velocity, suited, suits_velocity

__all__ = ["Verdict", "verdict"]


class _Facts(dict[str, str]):
    """Headings that have nothing to say are not listed, but a program may still look these up."""

    def __missing__(self, heading: str) -> str:
        return {"Seams": "None found.", "Skipped": "Nothing.", "Overlaps": "None."}[heading]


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
    shapes = profile_shapes(calibration)
    error = median(bare(shapes, "profile_error")) if "profile_error" in shapes.colnames else np.nan
    source, summaries = main_source(calibration), source_facts.summaries(calibration)
    facts = {
        "Calibrated": _extent(calibration),
        # Depths and velocities are what absorption is measured for, so they lead.
        **({} if source.has_lines else summaries),
        "Adapted": _adapted(calibration),
        "Drift": _drift(calibration),
        "Accuracy": _accuracy(calibration, lines, held_out),
        f"{noun(source).capitalize()}s": _lines(calibration),
        "Profile": _profile(shapes, error),
        **summaries,
        "Fits": _fits(calibration),
        "Noise": source_facts.noise(calibration) if len(lines) >= FEWEST_LINES else "",
        "Offset": source_facts.offset(calibration, lines),
        "Overlaps": "" if pairs is None else _overlaps(suited(calibration, pairs)),
        "Agreement": " ".join(source_facts.agreement(calibration)),
        "Pedestal": source_facts.pedestal(calibration),
        "Advice": source_facts.advice(calibration, error, bool(crowded_orders(calibration, orders))),
        "Seams": _seams(calibration),
        "Skipped": _skipped(calibration),
    }
    found = [*calibration.notes, *concerns(calibration, lines, orders, pairs, held_out)]
    return Verdict(
        printable(f"Calibration of {name}{more} ({calibration.method} method)"),
        _Facts({heading: printable(text) for heading, text in facts.items() if text}),
        tuple(map(printable, found)),
    )


def _extent(calibration: Calibration) -> str:
    text = f"{len(calibration.orders)} of {len(calibration.rows)} rows" if calibration.rows[1:] else "One row"
    source = " fibre ".join(
        calibration.meta[key] for key in ("instrument", "fibre") if key in calibration.meta
    )
    named = [source] * ("instrument" in calibration.meta) + [order_list(calibration.orders)] * (
        len(calibration.rows) > 1
    )
    text += f" ({', '.join(named)})" if named else ""
    if not calibration.solutions:
        unlisted = all(one and not one.has_wavelengths for one in calibration.sources or [None])
        cause = "The lamp has no line list" if unlisted else "No wavelength solution was found"
        return f"{text}. {cause}, so there are only profiles in pixels."
    places = [(calibration.solutions[k], pixel) for k, pixel in _places(calibration).items()]
    wavelength = np.hstack([solution.wavelength(pixel) for solution, pixel in places])
    dispersion = np.abs(np.hstack([solution.dispersion(pixel) for solution, pixel in places]))
    return (
        f"{text}, from {np.nanmin(wavelength):.0f} to {np.nanmax(wavelength):.0f} Å in vacuum, at "
        f"{_span(dispersion)} Å per pixel."
    )


def _places(calibration: Calibration) -> dict[int, Array]:
    """Return pixels that sample the part of each order that its solution covers."""
    return {
        k: np.linspace(*covered(calibration, k), 15) for k in calibration.orders if k in calibration.solutions
    }


def _span(values: Array) -> str:
    return " to ".join(dict.fromkeys(map(number, np.nanpercentile(values, [0, 100]))))


def _lines(calibration: Calibration) -> str:
    present, sentences = sources_by_kind(calibration), []
    for kind in present:
        lines = lines_of(calibration, kind)
        flags = Counter(lines["flag"][~lines["used"]].tolist()).most_common()
        reasons = f"; not used: {', '.join(f'{flag} {n:,}' for flag, n in flags)}" if flags else ""
        name = f"{kind.capitalize()}: " if len(present) > 1 else ""
        measured = "measured" if present[kind].has_lines else "parts of the rows, each with a measured shift"
        sentences.append(f"{name}{lines['used'].sum():,} used of {len(lines):,} {measured}{reasons}.")
    if missing := len(calibration.missing_lines):
        sentences.append(f"In addition, {counted(missing, 'line')} could not be measured.")
    return " ".join(sentences)


def _profile(shapes: QTable, error: float) -> str:
    text = f"FWHM {number(median(bare(shapes, 'fwhm')))} px"
    if "resolving_power" in shapes.colnames:
        power = bare(shapes, "resolving_power")
        width = number(median(bare(shapes, "wavelength") / power))
        text = f"Resolving power {number(median(power))} (from {_span(power)}), {text} ({width} Å)"
    if not error > 0:
        return f"{text}. It is assumed to be a Gaussian, so it has no stated error."
    return f"{text}. The error of the profile's shape is typically {percent(error)} of its peak."


def _fits(calibration: Calibration) -> str:
    present, sentences = sources_by_kind(calibration), []

    def figures(name: str, has_lines: bool) -> str:
        each = {
            kind: number(median(bare(used_lines(calibration, kind), name)))
            for kind, source in present.items()
            if source.has_lines == has_lines
        }
        return " and ".join(
            text + (f" for the {kind}" if len(each) > 1 else "") for kind, text in each.items()
        )

    if own := figures("chi2_red", True):
        sentences.append(
            f"A line's median reduced chi-squared, with the stated noise, is {own}. "
            f"A Gaussian on a sloping background gives {figures('gaussian_chi2_red', True)}."
        )
    if own := figures("chi2_red", False):
        sentences.append(
            f"A chunk's median reduced chi-squared, with the noise that the residuals show, is {own}. "
            f"The best Gaussian profile gives {figures('gaussian_chi2_red', False)}."
        )
    return " ".join(sentences)


def _accuracy(calibration: Calibration, lines: QTable, held_out: QTable | None) -> str:
    shown = suited(calibration, lines)
    unit = shown["photon_err"].unit
    limit = amount(median(bare(shown, "photon_err")) * unit)
    if not calibration.solutions:
        return f"Photon noise limits a typical line's centre to {limit}."
    if len(lines) < FEWEST_LINES:
        return _solution_error(calibration)
    source = main_source(calibration)
    whose = f"The {source.kind}'s" if len(sources_by_kind(calibration)) > 1 else "The"
    text = f"{whose} {noun(source)}s have an rms of {_rms(calibration, lines)} about the solution"
    if "residual_err" in lines.colnames:
        text += (
            f", or {_rms(calibration, lines, bare(lines, 'residual_err') ** -2)} if weighted by their errors"
        )
    text += "."
    if unit == M_S:
        text += f" Typical {noun(source)}s scatter by {amount(scatter(bare(lines, 'residual')) * M_S)}"
        if held_out is not None:
            text += f", and by {amount(scatter(bare(held_out, 'held_out')) * M_S)} when held out"
        text += f"; their photon limit is {limit}."
    if "residual_without_fringes" in lines.colnames:
        plain = amount(scatter(bare(shown, "residual_without_fringes")) * unit)
        text += f" Fringes in the comb's background were modelled; without them the scatter is {plain}."
    elif any(grid.fringes.size for grid in calibration.profiles.values()):
        text += " Fringes in the comb's background were modelled; the scatter without them was not recorded."
    return f"{text} {_solution_error(calibration)}"


def _rms(calibration: Calibration, lines: QTable, weights: Array | None = None) -> str:
    speed = bare(lines, "residual")
    sizes = [
        speed * bare(lines, "wavelength") / SPEED_OF_LIGHT,
        speed / pixel_velocity(calibration, lines),
        speed,
    ]
    rms = np.sqrt(np.ma.average(np.ma.masked_invalid(sizes) ** 2, axis=1, weights=weights))
    length, pixels, velocity = (number(each, 2) for each in rms.filled(np.nan))
    return f"{length} Å ({pixels} px" + (f", {velocity} m/s)" if suits_velocity(calibration) else ")")


def _solution_error(calibration: Calibration) -> str:
    places = _places(calibration)

    def error(centre: bool) -> Array:
        return np.hstack([calibration.wavelength_error(*at, centre=centre).value for at in places.items()])

    if not suits_velocity(calibration):
        solutions = [(calibration.solutions[k], pixel) for k, pixel in places.items()]
        length = error(True) / SPEED_OF_LIGHT * np.hstack([one.wavelength(at) for one, at in solutions])
        pixels = np.abs(length / np.hstack([one.dispersion(at) for one, at in solutions]))
        return (
            f"The solution's median error is {number(median(length), 2)} Å ({number(median(pixels), 2)} px)."
        )
    alone, centred = (amount(median(error(centre)) * M_S, 2) for centre in (False, True))
    text = f"The solution's median error is {alone}"
    if centred != alone:
        text += f" for a line fitted through the profile, or {centred} with the error of the profile's centre"
    return f"{text}."


def _overlaps(pairs: QTable) -> str:
    if not len(pairs):
        return ""
    difference = pairs["difference"]
    return (
        f"For {counted(len(pairs), 'line')} seen in two orders, the median difference is "
        f"{amount(np.median(difference), 2)}, and half of them agree within "
        f"{amount(np.median(np.abs(difference)), 2)}."
    )


def _seams(calibration: Calibration) -> str:
    if not calibration.seams:
        return ""
    origin = "found" if calibration.settings.seams is None else "given"
    places = ", ".join(f"{pixel:g}" for pixel in calibration.seams)
    text = f"{len(calibration.seams)} {origin}, at pixel {places}"
    if calibration.solutions:
        steps = np.median([solution.steps for solution in calibration.solutions.values()], axis=0)
        text += f", with steps of up to {number(np.abs(steps).max(), 2)} px"
    return f"{text}."


def _adapted(calibration: Calibration) -> str:
    if not (change := calibration.meta.get("adapted")):
        return ""
    what = noun(main_source(calibration))
    text = f"From the calibration of {next(filter(None, change['from']), 'an unnamed frame')}."
    if "shift" in change:
        text += (
            f" The spectrum has moved by {number(change['shift'])} ± {number(change['shift_err'], 2)} px "
            f"(median), measured from {counted(change['n_lines'], what)}."
        )
    if not change["profiles"]:
        return f"{text} The {what}s show no significant change of the profile, so it was kept."
    return f"{text} The profile was fitted again, and its FWHM changed by {change['width_change']:+.1%}."


def _drift(calibration: Calibration) -> str:
    shifts = [
        f"{np.median(list(calibration.meta[name].values())):+.3f} {unit}"
        for name, unit in (("drift", "m/s"), ("shift", "px"))
        if calibration.meta.get(name)
    ]
    return f"Shifted by {listed(shifts)}. The other figures describe the original exposure." if shifts else ""


def _skipped(calibration: Calibration) -> str:
    orders = defaultdict(list)
    for order, reason in calibration.skipped.items():
        orders["", reason].append(order)
    for count, exposure in enumerate(calibration.meta.get("exposures", [])[1:], 1):
        for order, reason in exposure.get("skipped", {}).items():
            if int(order) in calibration.profiles:
                orders[f" of exposure {count}", reason].append(int(order))
    sentences = [f"{order_list(own).capitalize()}{where}: {why}." for (where, why), own in orders.items()]
    return " ".join(sentences)
