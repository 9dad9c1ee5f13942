"""The published Gaussian process, fitted to one stack of samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, frozen
from ..profiles.profile import Profile
from .stack import Stack


@dataclass(frozen=True, eq=False, repr=False)
class ProfileFit:
    """What `fit_profile` found. Offsets and widths carry the unit of the given offsets, if they had one.

    Attributes
    ----------
    profile : `Profile`
        The process's mean and standard deviation over the samples' range, on their scale, with its
        Anderson-King centre at zero. ``profile.normalized()`` has unit area.
    centre, centre_err : float or `~astropy.units.Quantity`
        Where that centre lies among the given offsets, and its standard deviation.
    chi2_red : float
        With `total_error`, which was fitted to the scatter: it tests the noise model, not the given errors.
    log_likelihood : float
        Of the samples, with `total_error`.
    converged : bool
        Whether every search for hyperparameters converged.
    hyperparameters : dict
        ``mean_area``, ``mean_centre``, ``mean_width``, ``mean_floor``, ``amplitude``, ``length_scale``,
        ``jitter``, ``excess_level``, ``excess_amplitude`` and ``excess_length_scale``: the paper's
        A, μ, τ, y₀, a, l, σ₀, C_g, a_g and l_g. ``mean_centre`` is an offset from `centre`.
    mean_function, excess_variance : array
        At ``profile.offset``: the Gaussian that the process departs from, and the factor on the variances.
    offset, value, error : array
        The samples, in the given order, with `centre` subtracted from the offsets.
    total_error : array
        The samples' errors with the excess variance and the jitter.
    residual : array
        The samples minus the profile, over `total_error`.
    bin_offset, bin_variance, bin_log_error : array
        What the excess variance was trained on: the variance of the residuals over the given errors, in
        bins of offset, and the standard deviation of its natural logarithm.
    """

    profile: Profile
    centre: Any
    centre_err: Any
    chi2_red: float
    log_likelihood: float
    converged: bool
    hyperparameters: dict[str, Any]
    mean_function: Array
    excess_variance: Array
    offset: Any
    value: Array
    error: Array
    total_error: Array
    residual: Array
    bin_offset: Any
    bin_variance: Array
    bin_log_error: Array

    def __repr__(self) -> str:
        return (
            f"<ProfileFit: {self.value.size} samples, centre {self.centre:.4g} ± {self.centre_err:.2g}, "
            f"reduced chi-squared {self.chi2_red:.2f}{'' if self.converged else ', not converged'}>"
        )


def fit_profile(
    offset: ArrayLike, value: ArrayLike, error: ArrayLike, *, exact: bool = False, pixel_size: Any = None
) -> ProfileFit:
    """Fit a profile to a stack of samples with the two Gaussian processes of Milaković & Jethwa (2024).

    Parameters
    ----------
    offset : array or `~astropy.units.Quantity`
        Each sample's distance from the centre of its line (the paper's Δx), in any order.
    value, error : array or `~astropy.units.Quantity`
        The samples of one peak, on any scale, and their standard deviations.
    exact : bool
        Whether to use the dense process in tinygp in place of its reduced-rank form. This loads JAX.
    pixel_size : float or `~astropy.units.Quantity`, optional
        The width of a pixel, which defines the centre. It must be given unless the offsets are in pixels,
        as bare numbers are taken to be.

    Raises
    ------
    InputError
        If a sample is masked or not finite, if there are fewer than 30, or if they show no whole peak.
    """
    stack = Stack.checked(offset, value, error, pixel_size)
    found = stack.regress("exact" if exact else "reduced")
    centre, grid = found.centre[0], stack.grid(found)
    return ProfileFit(
        profile=Profile(stack.with_unit(grid), found.value(grid)[0], found.error(grid)[0]),
        centre=stack.with_unit(float(centre)),
        centre_err=stack.with_unit(float(found.centre_err[0])),
        chi2_red=float(found.chi2_red[0]),
        log_likelihood=float(found.log_likelihood[0]),
        converged=bool(found.converged[0]),
        hyperparameters=stack.named({name: float(row[0]) for name, row in found.hyperparameters.items()}),
        mean_function=frozen(found.mean_function(grid)[0]),
        excess_variance=frozen(found.excess_variance(grid)[0]),
        offset=stack.with_unit(frozen(stack.offset - centre)),
        value=stack.value,
        error=stack.error,
        total_error=frozen((np.sqrt(found.noise) * found.height)[0]),
        residual=frozen(found.residual[0]),
        bin_offset=stack.with_unit(frozen((found.bins.x * found.scale)[0] - centre)),
        bin_variance=frozen(np.exp(found.bins.y[0])),
        bin_log_error=frozen(np.sqrt(found.bins.variance[0])),
    )
