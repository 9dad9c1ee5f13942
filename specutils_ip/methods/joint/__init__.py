"""The joint method: one forward model of profile, lines and background over the whole detector."""

from ...dispersion.shared import SharedFit
from ...dispersion.solution import Solution
from ...settings import Settings
from .learning import learn
from .lines import measure

__all__ = ["learn", "measure", "revisit", "solve"]

revisit = None


def solve(fit: SharedFit, block: int, settings: Settings) -> Solution:
    """Return one order's part of the solution that all share."""
    return fit.solution(block)
