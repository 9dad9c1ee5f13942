"""Measuring the gaps between chips from a lamp's lines.

All rows share the gaps, so the richest row serves. Its search is repeated with free steps, and the odds say
whether those are needed.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...core.arrays import Array
from ..gaps import Gaps
from ..records import SourceOrder
from .solving import FrameSolver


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
