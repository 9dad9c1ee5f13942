"""Astropy models of lines seen through a profile, and a safe way to fit them."""

from .continuum import LocalContinuum1D
from .empirical import EmpiricalIP1D

__all__ = ["EmpiricalIP1D", "LocalContinuum1D"]
