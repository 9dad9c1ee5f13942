"""One model fitted to many orders and exposures, on their own pixels."""

from .fit import fit_spectra
from .likelihood import LogLikelihood
from .result import FittedPiece, SpectraFit

__all__ = ["FittedPiece", "LogLikelihood", "SpectraFit", "fit_spectra"]
