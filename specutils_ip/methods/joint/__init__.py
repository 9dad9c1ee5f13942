"""The joint method: one forward model of profile, lines and background over the whole detector."""

from ...dispersion.adaptive import adaptive_solutions as solve
from .learning import learn
from .lines import measure

__all__ = ["learn", "measure", "revisit", "solve"]

revisit = None
