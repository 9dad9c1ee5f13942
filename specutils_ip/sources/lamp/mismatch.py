"""Saying why a list does not fit a frame, and what a solution shows to be wrong with a hint."""

from collections.abc import Mapping, Sequence

import astropy.units as u
import numpy as np

from ...air import vacuum_to_air
from ...core.arrays import SPEED_OF_LIGHT, Array
from ...core.errors import InputError
from ...core.robust import robust_std
from ...core.wording import counted, odds
from ..records import Flag
from .conventions import convention_from_landmarks
from .ends import Jump
from .features import Catalogue
from .solving import SURE, FrameSolver

#: Vacuum wavelengths are longer by this velocity, in m/s, to 3% from the blue to the infrared.
_AIR = 83e3
#: A hint that is off by more pixels than this is not just rough.
_FEW_PIXELS = 5.0
#: A hint that is off by more than this fraction of a row is not of this set-up. Headers are good to a few per
#: cent.
_ANOTHER_SET_UP = 0.2
#: From nothing, fewer lines than this are seldom sure: four fix a solution, and each further one tests it.
_FEW_LINES = 10

_LIST_IN_AIR = "the list is in air, but was taken for vacuum: give it medium='air'"
_LIST_IN_VACUUM = "the list is in vacuum, but was taken for air: give it medium='vacuum'"
_EITHER_MEDIUM = (
    f"either {_LIST_IN_VACUUM}; or the frame's wavelengths are in air, and it needs medium='air'",
    f"either {_LIST_IN_AIR}; or the frame's wavelengths are in vacuum, and it needs medium='vacuum'",
)


def check_list(listed: Catalogue) -> bool:
    """Refuse a list whose well-known lines are in the wrong place, and return whether they vouch for it."""
    unit, medium = convention_from_landmarks(listed.wavelength)
    if unit not in (None, u.AA):
        raise InputError(
            f"The line list's unit is wrong: its wavelengths come out {u.AA.to(unit):g} times the true ones."
        )
    if medium == "air":
        raise InputError(f"The medium is wrong: {_LIST_IN_AIR}.")
    clear = np.fmax(listed.wavelength, 2000.0) * u.AA
    if convention_from_landmarks(listed.wavelength * (vacuum_to_air(clear) / clear).value) == (
        u.AA,
        "vacuum",
    ):
        raise InputError(f"The medium is wrong: {_LIST_IN_VACUUM}.")
    return medium is not None


def medium_notes(velocity: float, roughness: float) -> tuple[str, ...]:
    """Question an approximate solution that is off by just what air does.

    Its ``roughness`` is its scatter, or one pixel if that is more. Both arguments are in m/s.
    """
    if abs(abs(velocity) / _AIR - 1) > 0.15:
        return ()
    text = (
        f"The approximate solution is {velocity / 1e3:+.0f} km/s from the lamp's lines, as air is from "
        f"vacuum. Unless it is that rough, {_EITHER_MEDIUM[velocity > 0]}."
    )
    if _FEW_PIXELS * roughness < _AIR:
        raise InputError(text)
    return (text,)


def hint_offset(
    hints: Mapping[int, Array], solver: FrameSolver, vouched: bool
) -> tuple[float, tuple[str, ...]]:
    """Return how much redder the hint is than the identified lines, in m/s, and what that shows.

    The solution takes its unit and its medium from the list. Unless well-known lines have ``vouched`` for
    those, a hint that contradicts them is refused, since either could be wrong.
    """
    rows = []
    for k in solver.solved.keys() & hints.keys():
        found, every = solver.solved[k], np.arange(hints[k].size)
        step = 2 * found.mean[1] / every.size
        slope = np.interp(found.pixel, every, np.gradient(hints[k])) / step
        rows.append(
            [np.interp(found.pixel, every, hints[k]) / found.wavelength, step / found.wavelength, slope]
        )
    columns = np.hstack([np.zeros((3, 0)), *rows])
    if not (known := np.isfinite(columns).all(axis=0)).any():
        return 0.0, ()
    ratio, step, slope = np.median(columns[:, known], axis=1)
    pixels = float(np.median(np.abs((columns[0] - 1) / columns[1])[known]))
    velocity, decades = float(ratio - 1) * SPEED_OF_LIGHT, np.log10(ratio)
    if round(decades) and abs(decades - round(decades)) < 0.05:
        text = (
            f"The line list's wavelengths are {10.0 ** -round(decades):g} times the frame's, so the unit of"
        )
        if not vouched:
            raise InputError(f"{text} one of them is wrong.")
        return velocity, (f"{text} the frame's is wrong. They were not used.",)
    if slope < 0:
        return velocity, ("The frame's approximate wavelengths run the wrong way. They were not used.",)
    if pixels > _ANOTHER_SET_UP * next(iter(hints.values())).size:
        return velocity, (
            f"The frame's approximate wavelengths are {pixels:.0f} pixels from the lamp's lines, so they are "
            "of another set-up, or the list's wavelengths are all wrong by one factor. They were not used.",
        )
    roughness = max(abs(step), robust_std(columns[0, known])) * SPEED_OF_LIGHT
    return velocity, () if vouched else medium_notes(velocity, roughness)


def refusal(solver: FrameSolver, hints: Mapping[int, Array], has_known: bool) -> str:
    """Say why no solution is sure, and what would help."""
    listed = solver.listed.wavelength
    if hints and not has_known:
        low, high = (float(pick(list(hints.values()))) for pick in (np.nanmin, np.nanmax))
        if not np.any((listed > low) & (listed < high)):
            return (
                f"The line list runs from {listed[0]:.6g} to {listed[-1]:.6g} Angstrom, and the frame from "
                f"{low:.6g} to {high:.6g}: it is the wrong list, or a unit is wrong."
            )
    best = max(solver.unsure.values(), key=lambda each: each.over_chance, default=None)
    most = max(int(np.sum(order.flag != Flag.MISSING)) for order in solver.orders.values())
    name = "Name two or three lines with known_lines"
    if has_known:
        cause = "no solution through the known lines fits the others. Check them, or name more"
    elif best is not None and best.over_chance > SURE:
        cause = f"two solutions fit nearly as well, with odds of {odds(best.over_rival)}. {name}"
    elif most < _FEW_LINES:
        cause = f"a row shows at most {counted(most, 'line')}. Add a lamp or a longer exposure. {name}"
    else:
        chance = "" if best is None else f" (the best has odds of {odds(best.over_chance)} against chance)"
        better = "better approximate wavelengths" if hints else "a wavelength_range"
        cause = (
            f"it may be the wrong list for this lamp{chance}. List every lamp that shone, with "
            f"intensities if you have them. {name}, or give {better}"
        )
    return f"The line list gives no sure solution for the lamp's lines: {cause}."


def jump_refusal(jumps: Sequence[Jump]) -> str:
    """Say where the lines show gaps that nobody told of."""
    where = " and ".join(
        f"by {each.size:.0f} pixels between pixels {each.low:.0f} and {each.high:.0f}" for each in jumps
    )
    return (
        f"The lamp's lines seem to jump {where}, as at a gap between chips. Give the pixels at which the "
        "chips meet as seams, or an empty list of seams if the detector has no gaps."
    )
