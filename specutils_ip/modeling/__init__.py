"""Astropy models of lines seen through a profile, and a safe way to fit them."""

from .continuum import LocalContinuum1D
from .convolved import Convolved1D
from .empirical import EmpiricalIP1D
from .fitting import fit_lines
from .template import Template1D

__all__ = ["Convolved1D", "EmpiricalIP1D", "LocalContinuum1D", "Template1D", "fit_lines"]
