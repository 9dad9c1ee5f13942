"""The joint method: one forward model of profile, lines and background over the whole detector."""

from .learning import learn, measure

__all__ = ["learn", "measure"]
