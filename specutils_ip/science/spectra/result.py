"""The result of fitting one model to many chunks."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.table import QTable

from ...core.arrays import Array, Booleans, Integers
from .likelihood import HoldsModel, LogLikelihood

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class FittedPiece:
    """The good pixels of one order of one exposure within one window, by rising wavelength."""

    #: The index among the exposures.
    exposure: int
    #: None for a spectrum that does not say.
    order: int | None
    #: The index among `SpectraFit.windows`.
    window: int
    #: The indices in the frame's row, or in the spectrum.
    pixel: Integers
    #: Barycentric, in vacuum.
    wavelength: u.Quantity
    #: Divided by the frame's blaze, if it has one.
    flux: u.Quantity
    #: The standard deviation. For spectra without one, it is the scatter about the fit.
    error: u.Quantity
    #: What the fit expects in each pixel, with the continuum.
    model: u.Quantity
    #: The polynomial, or zero if there is none.
    continuum: u.Quantity
    #: The pixels that were left out as outliers.
    clipped: Booleans

    @property
    def residual(self) -> Array:
        """The flux minus the model, in standard deviations."""
        return ((self.flux - self.model) / self.error).to_value(u.one)

    @property
    def chi2(self) -> float:
        """The sum of the squared residuals of the pixels that were not clipped."""
        return float(np.sum(self.residual[~self.clipped] ** 2))


@dataclass(frozen=True, eq=False, repr=False)
class SpectraFit(HoldsModel):
    """What `~specutils_ip.fit_spectra` returns."""

    #: The fitted copy of the model. Each parameter that varied, a tied one too, has its error as ``std``.
    model: Model
    #: The free parameters, to which the arrays refer: the model's, then the widths of the profile.
    names: list[str]
    #: Their best values, each in its parameter's unit.
    values: Array
    #: Their covariance, which includes `calibration_covariance` if that was asked for.
    covariance: Array
    #: The part that comes from the errors of the calibration, or None if it was not asked for.
    calibration_covariance: Array | None
    #: The chunks, by window, then by exposure and order.
    pieces: list[FittedPiece]
    #: Their limits, with the shape (windows, 2). Those that overlapped are joined.
    windows: u.Quantity
    #: The pixels, minus the free parameters and the coefficients of the continua.
    dof: int
    #: Whether a further step would move every parameter by less than a hundredth of its error.
    converged: bool
    #: The parameters that ended on a bound.
    at_bound: list[str]
    #: A parameter that was fixed at its first guess, because it only did what the continua do.
    held: list[str]
    #: A function of `values`, for samplers.
    log_likelihood: LogLikelihood
    #: Whether the continua multiply the model, rather than add to it.
    multiplied: bool

    @property
    def errors(self) -> Array:
        """The standard deviations of `values`."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def chi2(self) -> float:
        """The sum over the chunks."""
        return sum(chunk.chi2 for chunk in self.pieces)

    @property
    def chi2_red(self) -> float:
        """Chi-squared over `dof`."""
        return self.chi2 / self.dof

    def table(self) -> QTable:
        """Return a row for each chunk, with its numbers of fitted and of clipped pixels, and ``chi2``."""
        rows = [
            (
                p.window,
                p.exposure,
                -1 if p.order is None else p.order,
                np.sum(~p.clipped),
                p.clipped.sum(),
                p.chi2,
            )
            for p in self.pieces
        ]
        table = QTable(rows=rows, names=("window", "exposure", "order", "pixels", "clipped", "chi2"))
        table["chi2"].info.format = ".1f"
        return table

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw each window's chunks, with their continua taken out, above their residuals.

        The default is a new figure that pyplot does not know of: save it, or give ``plt.figure()``.
        """
        from .plot import plot_fit

        return plot_fit(self, figure)

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        rows = zip(self.names, self.values, self.errors, strict=True)
        lines = [f"  {name} = {value:.10g} +- {error:.2g}" for name, value, error in rows]
        return "\n".join(
            [f"<SpectraFit: {len(self.pieces)} pieces, chi2_red {self.chi2_red:.2f}{state}>", *lines]
        )
