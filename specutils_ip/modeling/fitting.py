"""specutils' ``fit_lines``, without the ways in which it can be silently wrong."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.modeling.fitting import Fitter, LinearLSQFitter
from astropy.utils.exceptions import AstropyUserWarning
from scipy.optimize import OptimizeResult
from specutils import Spectrum
from specutils.utils import QuantityModel

from ..core import private_api
from ..core.arrays import Integers
from ..core.errors import InputError
from ..core.quiet import quiet
from . import selection
from .base import AxisModel
from .inner import leaves, maps_domain
from .minimum import Minimum
from .solver import solve

_FITTER_OPTIONS = {"maxiter", "estimate_jacobian", "acc", "epsilon", "filter_non_finite"}


def fit_lines(
    spectrum: Spectrum,
    model: Any,
    fitter: Any = None,
    exclude_regions: Any = None,
    exclude_region_upper_bounds: bool = False,
    weights: Any = None,
    window: Any = None,
    get_fit_info: bool = False,
    *,
    clip: float | None = None,
    **kwargs: Any,
) -> Any:
    """Fit models to a spectrum by least squares, with the call of `specutils.fitting.fit_lines`.

    The result does not depend on the scale of the flux, and ties count in the derivatives. Pixels are
    left out where the mask is not zero, or the flux or the uncertainty is not finite.

    Parameters
    ----------
    spectrum : `~specutils.Spectrum`
        A 1D spectrum.
    model : `~astropy.modeling.Model` or list of them
        First guesses, each fitted by itself. Parameters keep their units, in which their bounds and any
        bare numbers in their ties are read. Parameters without units take the spectrum's.
    fitter : astropy least-squares fitter, optional
        Makes a first pass, from whose result the fit is taken to convergence.
    exclude_regions : `~specutils.SpectralRegion` or list of them, optional
        Parts to leave out.
    exclude_region_upper_bounds : bool
        Whether a pixel exactly on such a part's upper limit is left out too.
    weights : array or "unc", optional
        Inverse standard deviations. The default is the spectrum's uncertainty; if there is none, the
        scatter about the fit sets the errors.
    window : `~astropy.units.Quantity`, tuple, `~specutils.SpectralRegion` or list of them, optional
        Two limits, a region, or the distance (which may be a velocity) to either side of each line in the
        model. A list holds one window for each model.
    get_fit_info : bool
        Whether to put the weighted residuals (``fun``), ``jac``, ``param_cov``, ``chi2_red``, ``success``,
        the parameters ``at_bound`` and the indices of the ``clipped`` pixels in the result's
        ``meta["fit_info"]``.
    clip : float, optional
        Leave out the pixels that lie more than this many standard deviations from the fit. If the pixels
        scatter more than their uncertainties say, the scatter counts.
    **kwargs
        ``maxiter`` and ``estimate_jacobian``. The others only affect ``fitter``.

    Returns
    -------
    `~astropy.modeling.Model` or list of them
        Fitted copies, with ``stds`` and ``cov_matrix``. Each parameter that varied, a tied one too, has
        its error in its own unit as ``std``.

    Raises
    ------
    InputError
        If the data or the model cannot give a trustworthy fit.

    Warns
    -----
    CalibrationWarning
        If the fit did not converge, the data do not determine some parameters, many pixels were clipped,
        or the axis was once float32.
    """
    if not isinstance(spectrum, Spectrum) or spectrum.flux.ndim != 1:
        raise InputError("spectrum must be one specutils Spectrum with a 1D flux, such as a single order.")
    if fitter is not None and not isinstance(fitter, Fitter | LinearLSQFitter):
        raise InputError(
            f"fitter must be one of astropy's least-squares fitters, not {type(fitter).__name__}."
        )
    if fitter is None and (unknown := set(kwargs) - _FITTER_OPTIONS):
        raise TypeError(f"fit_lines has no argument {min(unknown)!r}.")
    guesses = model if isinstance(model, list) else [model]
    windows = window if isinstance(window, list) else [window] * len(guesses)
    if len(windows) != len(guesses):
        raise InputError("A list as window must hold one window for each model: give two limits as a tuple.")
    selection.check_precision(spectrum)

    flux, weights, usable = selection.usable_pixels(spectrum, weights)
    if exclude_regions is not None:
        usable &= ~selection.in_regions(spectrum, exclude_regions, exclude_region_upper_bounds)

    results = []
    for guess, limits in zip(guesses, windows, strict=True):
        if not isinstance(guess, Model) or (guess.n_inputs, guess.n_outputs) != (1, 1):
            raise InputError(
                "model must be an astropy model with one input and one output, or a list of them."
            )
        for leaf in leaves(guess):
            if isinstance(leaf, AxisModel):
                leaf.check_axis(spectrum.spectral_axis.value, spectrum.spectral_axis.unit)
        x = selection.model_positions(spectrum, guess)
        used = usable & np.isfinite(x) & selection.in_window(spectrum, guess, limits)
        weight = None if weights is None else weights[used]
        if weight is not None and not np.all(np.isfinite(weight) & (weight > 0)):
            raise InputError("Some pixels in the fit have an uncertainty of zero or less: mask them.")
        data = x[used], flux[used], weight
        start = guess if fitter is None else _first_pass(fitter, guess, *data, kwargs)
        analytic = not kwargs.get("estimate_jacobian")
        fitted, found = solve(start, *data, kwargs.get("maxiter", 400), analytic, clip)
        result = _callable_with_units(fitted, guess, x[used], flux.unit)
        found.warn()
        if get_fit_info:
            fitted.meta["fit_info"] = _information(fitted, found, np.flatnonzero(used))
        results.append(result)
    return results if isinstance(model, list) else results[0]


def _first_pass(
    fitter: Any, guess: Model, x: u.Quantity, flux: u.Quantity, weights: Any, options: Any
) -> Model:
    if _is_bare(guess):
        x, flux = x.value, flux.value
    # Convergence is judged afterwards.
    with quiet(AstropyUserWarning):
        rough = fitter(guess, x, flux, weights=weights, **options)
    start = guess.copy()
    for name in guess.param_names:
        ours, theirs = getattr(start, name), getattr(rough, name)
        ours.value = theirs.quantity.to_value(ours.unit) if ours.unit and theirs.unit else theirs.value
    return start


def _callable_with_units(fitted: Model, guess: Model, x: u.Quantity, flux: u.UnitBase) -> Any:
    """Like specutils, wrap a model that only works on bare numbers."""
    awkward = [leaf for leaf in leaves(fitted) if not _takes_units(leaf)]
    if _is_bare(guess) and (awkward or not all(private_api.has_units(leaf) for leaf in leaves(fitted))):
        private_api.set_units(fitted, dict.fromkeys(fitted.param_names))
        return QuantityModel(fitted, x.unit, flux)
    if awkward:
        raise InputError(
            f"This {type(awkward[0]).__name__} cannot take units, unlike the rest of the model: "
            "use LocalContinuum1D for a continuum, or put it inside Convolved1D."
        )
    return fitted


def _is_bare(model: Model) -> bool:
    return not private_api.has_units(model) and not any(isinstance(leaf, AxisModel) for leaf in leaves(model))


def _takes_units(leaf: Model) -> bool:
    knows_units = private_api.supports_unit_fitting(leaf) or private_api.has_units(leaf) or leaf.input_units
    return bool(knows_units) and not maps_domain(leaf)


def _information(fitted: Model, found: Minimum, pixels: Integers) -> OptimizeResult:
    return OptimizeResult(
        x=found.best,
        fun=found.residual[found.kept],
        jac=found.jacobian[found.kept],
        cost=found.chi2 / 2,
        param_cov=fitted.cov_matrix.cov_matrix,
        chi2_red=found.chi2_red,
        success=found.converged,
        at_bound=found.named(found.held),
        clipped=pixels[~found.kept],
        nfev=found.evaluations,
    )
