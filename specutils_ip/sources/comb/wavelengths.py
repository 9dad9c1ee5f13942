"""A comb's wavelengths are exact, so they add nothing to the solution's fit."""

from ..wavelengths import Wavelengths

MODEL = Wavelengths
