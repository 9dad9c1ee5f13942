"""Giving detected lines their mode numbers, and refusing where that would be a guess."""

from collections.abc import Mapping
from dataclasses import replace

import astropy.units as u
import numpy as np

from ...air import air_to_vacuum, vacuum_to_air
from ...core.arrays import SPEED_OF_LIGHT, Array
from ...core.errors import InputError
from ..peaks import MIN_LINES
from ..records import Flag, SourceOrder
from .frequencies import Train, best_comb, frequency_of, line_separation
from .source import Comb

#: How far, in modes, the approximate solution may put an order's lines from the comb's.
TOLERANCE = 0.25
_UNITS = {10.0: "nm", 1e4: "micrometres", 1e10: "metres"}


def number_modes(
    orders: Mapping[int, SourceOrder], approximate: Mapping[int, Array], comb: Comb, skipped: dict[int, str]
) -> tuple[dict[int, SourceOrder], float]:
    """Number the lines from each order's approximate vacuum wavelengths, in ångströms per pixel.

    Returns the numbered orders, and the median m/s by which the approximate solution is redder than the comb.
    The reasons why other orders were not numbered are added to ``skipped``.
    """
    trains = _trains(orders, approximate)
    matches = {label: train.match(comb) for label, train in trains.items()}
    misses = {label: miss for label, (_, miss) in matches.items()}
    accepted = _accepted(misses)
    if len(accepted) < 0.6 * len(trains):
        raise InputError(_diagnosis(trains, comb))
    if problem := _better_explanation(trains, misses, accepted, comb):
        raise InputError(problem)

    numbered = {}
    skipped.update({label: "no approximate wavelengths" for label in orders if label not in trains})
    for label, train in trains.items():
        if label in accepted:
            mode = matches[label][0] + train.direction * orders[label].mode
            numbered[label] = replace(orders[label], mode=mode, wavelength=comb.wavelength(mode).value)
        else:
            skipped[label] = "the approximate solution is too far off to number the modes"
    miss = np.concatenate([misses[label] for label in accepted])
    frequency = np.concatenate([frequency_of(trains[label].wavelength) for label in accepted])
    velocity = -np.median(miss * comb.fr.value / frequency) * SPEED_OF_LIGHT
    return numbered, float(velocity)


def estimate_frequencies(orders: Mapping[int, SourceOrder], approximate: Mapping[int, Array]) -> Comb:
    """Return the comb that the approximate solution sees."""
    comb = best_comb(_trains(orders, approximate).values())
    if comb is None:
        raise InputError(
            "The lines are not evenly spaced in frequency, so no comb fits them: the source is not a comb, "
            "or the approximate solution is too poor."
        )
    return comb


def _trains(orders: Mapping[int, SourceOrder], approximate: Mapping[int, Array]) -> dict[int, Train]:
    trains = {}
    for label, order in orders.items():
        wavelength = np.interp(order.centre, np.arange(order.flux.size), approximate[label])
        known = (order.flag != Flag.MISSING) & np.isfinite(wavelength)
        if known.sum() >= MIN_LINES and np.ptp(wavelength[known]) > 0:
            trains[label] = Train(order.mode[known], wavelength[known], order.spacing[known])
    if not trains:
        raise InputError("The frame has no usable approximate wavelengths where the comb's lines are.")
    return trains


def _accepted(misses: Mapping[int, Array]) -> list[int]:
    """Return the orders whose lines lie close to the comb's, and not close to the wrong ones."""
    labels = list(misses)
    typical = np.array([np.median(miss) for miss in misses.values()])
    close = (np.abs(typical) < TOLERANCE) & [np.mean(np.abs(miss) < 0.4) > 0.8 for miss in misses.values()]
    if not close.any():
        return []
    # An extrapolated solution drifts from order to order, until it fits again a whole mode away.
    start = int(np.flatnonzero(close)[close.sum() // 2])
    for path in (range(start, len(labels)), range(start, -1, -1)):
        followed = typical[start]
        for place in path:
            step = (typical[place] - followed + 0.5) % 1 - 0.5
            followed = followed + step if abs(step) < 0.35 else typical[place]
            close[place] &= abs(followed) < TOLERANCE
    return [label for label, fits in zip(labels, close, strict=True) if fits]


def _better_explanation(
    trains: Mapping[int, Train], misses: Mapping[int, Array], accepted: list[int], comb: Comb
) -> str:
    """Catch inputs that are wrong by close to a whole number of modes, and so seem to match."""
    chosen = {label: trains[label] for label in accepted}
    miss = np.concatenate([misses[label] for label in accepted])
    typical = float(np.median(np.abs(miss)))
    if typical > 0.02 and (medium := _other_medium(chosen, comb, typical / 3)):
        return medium
    frequency = np.concatenate([frequency_of(train.wavelength) for train in chosen.values()])
    density = np.concatenate([1 / train.spacing for train in chosen.values()])
    # A shift in velocity or in pixels is a different number of modes from place to place.
    for pattern in (frequency, density):
        if np.std(pattern) < 0.015 * np.mean(pattern):
            continue
        design = np.column_stack([pattern / np.mean(pattern), np.ones(miss.size)])
        whole = round(-np.linalg.lstsq(design, miss)[0][1])
        as_given, shifted = (np.sqrt(np.linalg.lstsq(design[:, :1], miss + k)[1][0]) for k in (0, whole))
        if shifted < as_given / 3:
            velocity = -np.median((miss + whole) * comb.fr.value / frequency) * SPEED_OF_LIGHT
            return (
                f"The approximate solution is too far off to number the modes of the comb with {comb}: the "
                f"lines would fit if it were about {velocity / 1000:+.1f} km/s ({abs(whole)} modes) wrong, "
                f"or if fr were {comb.fr.value * (1 - velocity / SPEED_OF_LIGHT):.8g} GHz."
            )
    return ""


def _other_medium(trains: Mapping[int, Train], comb: Comb, limit: float) -> str:
    for convert, actual, taken in ((air_to_vacuum, "air", "vacuum"), (vacuum_to_air, "vacuum", "air")):
        if min(train.wavelength.min() for train in trains.values()) < 2000:
            break
        changed = [replace(t, wavelength=convert(t.wavelength << u.AA).value) for t in trains.values()]
        if np.median(np.abs(np.concatenate([train.match(comb)[1] for train in changed]))) < limit:
            return (
                f"The approximate wavelengths were taken to be in {taken}, but the lines match the comb only "
                f"if they are in {actual}: give the medium as '{actual}'."
            )
    return ""


def _diagnosis(trains: Mapping[int, Train], comb: Comb) -> str:
    separation = line_separation(trains.values())
    ratio = separation / comb.fr.value
    for factor, unit in _UNITS.items():
        for scale, actual, taken in ((factor, unit, "ångströms"), (1 / factor, "Angstrom", unit)):
            if abs(ratio / scale - 1) < 0.01:
                return (
                    f"The lines are {separation:.4g} GHz apart, not fr = {comb.fr.value:.6g} GHz: they would "
                    f"match if the wavelengths' unit were {actual}, which was taken for {taken}."
                )
    if abs(ratio - 1) < 0.002 and (medium := _other_medium(trains, comb, 0.06)):
        return medium
    fitting = best_comb(trains.values())
    if fitting is None:
        return (
            f"The lines, about {separation:.5g} GHz apart, match neither the comb with {comb} nor any other: "
            "the approximate solution is too far off to number the modes, or the source is not a comb."
        )
    return (
        f"The lines do not match the comb with {comb}: the approximate solution puts them at "
        f"f0 = {fitting.f0.value:.2f} GHz, fr = {fitting.fr.value:.8g} GHz, so either those are the comb's "
        "frequencies or that solution is too far off to number the modes."
    )
