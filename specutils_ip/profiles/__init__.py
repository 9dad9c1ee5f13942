"""Profile shapes as plain, immutable values: one alone, and those along an order."""

from .grid import ProfileGrid
from .profile import Profile
from .table import ProfileTable

__all__ = ["Profile", "ProfileGrid", "ProfileTable"]
