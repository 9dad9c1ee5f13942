"""The joint method: one forward model of profile, lines and background over the whole detector."""

from ...dispersion.adaptive import adaptive_solutions as solve
from ..interface import unchanged as revisit
from .learning import learn, measure

__all__ = ["learn", "measure", "revisit", "solve"]
