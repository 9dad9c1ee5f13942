"""Measuring the gaps between chips from a lamp's lines, and noticing gaps that nobody told of.

All rows share the gaps, so the richest row serves. Its search is repeated with free steps, and the odds say
whether those are needed.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from ...core.arrays import Array
from ..gaps import Gaps
from ..interface import Unsolved
from ..records import SourceOrder
from . import starts
from .growth import DEGREE, Trials, grow
from .solving import NARROW, UNRIVALLED, FrameSolver

#: Gaps that nobody told of are tried between so many equal stretches, which suits two, three or four chips.
_STRETCHES = 12
#: The trials that are kept to the end. The choices of steps score alike until they reach them.
_KEPT = 500


def measured_gaps(
    solver: Callable[..., FrameSolver],
    orders: Mapping[int, SourceOrder],
    hints: Mapping[int, Array],
    seams: Sequence[float],
) -> Gaps:
    """Return the gaps that the hints show, or else those that the lines show there and at the ``seams``."""
    shown = Gaps.shown_by(hints.values())
    if not (free := np.union1d(shown.pixel, np.ceil(seams) - 0.5)).size:
        return shown
    k = max(orders, key=lambda k: orders[k].centre.size)
    rigid, stepped = (solver({k: orders[k]}, gaps=shown, seams=at).solved.get(k) for at in (free[:0], free))
    if stepped is None or (rigid is not None and rigid.over_chance > stepped.over_chance):
        return shown
    return shown.widened(free, stepped.steps)


def check_for_gaps(solver: FrameSolver) -> None:
    """Refuse a solution if one that steps in one or two places explains the lines far better."""
    k = max(solver.solved, key=lambda k: solver.solved[k].pixel.size)
    found, row = solver.solved[k], solver.labels.index(k)
    places = np.linspace(0, solver.peaks.n_pixels, _STRETCHES + 1)[1:-1]
    # All trials grow from the brightest line that is sure, so that the choices of steps fit in the beam.
    plain, anchor = solver.peaks, np.argmax(np.isin(solver.peaks.pixel[row], found.pixel))
    known = np.full(plain.known.shape, -1)
    wavelength = np.interp(plain.pixel[row, anchor], found.pixel, found.wavelength)
    known[row, anchor] = np.argmin(np.abs(solver.listed.wavelength - wavelength))
    plain, peaks = replace(plain, known=known), replace(plain, known=known, seams=places)
    start, choices = starts.from_rough_hint(peaks, row, found.mean), []
    pairs = list(combinations_with_replacement(range(places.size), 2))
    for pair in pairs:
        free = np.r_[np.ones(DEGREE + 1), np.isin(np.arange(places.size), pair)]
        prior = 0.5 / (places.size if pair[0] == pair[1] else len(pairs) - places.size)
        choices.append(replace(start, covariance=start.covariance * free, score=start.score + np.log(prior)))
    stepped = grow(Trials.joined(choices), peaks, solver.listed, NARROW, _KEPT).get(row)
    if stepped is None or stepped.over_chance < found.over_chance + UNRIVALLED:
        return
    rigid = grow(starts.from_rough_hint(plain, row, found.mean), plain, solver.listed, NARROW)
    if row in rigid and stepped.over_chance < rigid[row].over_chance + UNRIVALLED:
        return
    where = " and ".join(
        f"by {size:.0f} pixels near pixel {at:.0f}"
        for at, size in zip(places, stepped.steps, strict=True)
        if size
    )
    raise Unsolved(
        f"The lamp's lines seem to jump {where}, as at a gap between chips. Give the pixels at which the "
        "chips meet as seams, or an empty list of seams if the detector has no gaps."
    )
