"""Fitting one physical model to every order and exposure that holds a window."""

import copy
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model

from ...core.checks import check_choice, check_count
from ...core.errors import InputError
from ...modeling.convolved import check_intrinsic
from ...modeling.minimum import Minimum, minimise
from .chunks import cut_chunks
from .likelihood import LogLikelihood
from .problem import SpectraProblem
from .result import FittedPiece, SpectraFit
from .systematics import calibration_covariance
from .windows import merged_windows

_AT_REST = 0 * u.km / u.s
#: A chunk needs this many pixels beyond the coefficients of its continuum.
_SPARE_PIXELS = 3
#: The relative fall of chi-squared at which the fit stops. A last full step follows.
_TOLERANCE = 1e-9
#: Parameters that can rescale the model to within this share are degenerate with the continua.
_RESCALES = 1e-6


def fit_spectra(
    calibration: Any,
    frames: Any,
    model: Model,
    windows: Any,
    *,
    continuum: int | None = 1,
    barycentric: Any = _AT_REST,
    kind: str = "absorption",
    free_width: bool | str = False,
    clip: float | None = None,
    calibration_errors: bool = False,
    extrapolate: bool = False,
    maxiter: int = 400,
) -> SpectraFit:
    """Fit one model to the native pixels of every order and exposure that holds a window.

    Nothing is merged or resampled. Each *chunk*, which is one order of one exposure within one window,
    sees the model through the profile of its own pixels, and has its own continuum.

    Parameters
    ----------
    calibration : `Calibration`, or a list with one for each exposure
        For a spectrum, a `Profile` or a `ProfileTable` will do.
    frames : `Frame`, `~specutils.Spectrum`, `~specutils.SpectrumList` or a list of them
        The exposures. A spectrum is in vacuum unless its ``meta["medium"]`` is ``"air"``. With a
        `Calibration` it must be on the spectrograph's own axis, as `Calibration.apply` gives it.
    model : `~astropy.modeling.Model`
        The first guess of the spectrum before it is blurred, in the barycentric frame and in vacuum.
        Without units it is in ångströms. Its ties, bounds and fixed flags hold.
    windows : list of (low, high), or `~specutils.SpectralRegion`
        What to fit, on the model's axis. Limits without a unit are ångströms.
    continuum : int or None
        The degree of each chunk's polynomial. With None there is none, and the model is the flux itself.
    barycentric : `~astropy.units.Quantity`
        One correction, or one for each exposure: barycentric wavelengths are the observed ones times
        ``1 + barycentric / c``, as for `astropy.coordinates.SkyCoord.radial_velocity_correction`.
    kind : {"absorption", "emission"}
        Whether the model is a transmission that the continuum multiplies, or a flux that it is added to.
    free_width : bool or "exposure"
        Whether to fit a factor ``ip_width`` by which the profiles are widened, or one for each exposure.
    clip : float, optional
        Leave out the pixels that lie more than this many standard deviations from the fit. If the pixels
        scatter more than their uncertainties say, the scatter counts.
    calibration_errors : bool
        Whether the parameters' errors include those of the wavelength solutions and of the profiles.
    extrapolate : bool
        Whether to use pixels beyond an order's `~Calibration.coverage`, whose wavelengths are extrapolated.
    maxiter : int
        The most evaluations of the model.

    Returns
    -------
    `SpectraFit`

    Raises
    ------
    InputError
        If a window has no data, or the data or the model cannot give a trustworthy fit.

    Warns
    -----
    CalibrationWarning
        If the fit did not converge, the data do not determine some parameters, or many pixels were clipped.
    """
    check_intrinsic(model)
    check_choice("kind", kind, ("absorption", "emission"))
    check_choice("free_width", free_width, (False, True, "exposure"))
    check_count("maxiter", maxiter)
    if continuum is not None:
        check_count("continuum", continuum, 0)
    limits = merged_windows(windows)
    fewest = _SPARE_PIXELS + (0 if continuum is None else continuum + 1)
    chunks = cut_chunks(calibration, frames, barycentric, limits, fewest, extrapolate)

    problem = SpectraProblem(model.copy(), chunks, continuum, kind, free_width)
    held = _level_parameters(problem)
    for name in held:
        getattr(problem.model, name).fixed = True
        problem.constrain()
    found = minimise(problem, maxiter, clip, _TOLERANCE)
    found.warn()

    systematic = calibration_covariance(problem, found) if calibration_errors else None
    covariance = found.covariance + (0 if systematic is None else systematic)
    fitted, own = problem.model.copy(), slice(problem.n_model)
    problem.rules.record(fitted, found.best[own], found.scale[own], covariance[own, own], found.lost[own])
    covariance[found.lost, found.lost] = np.inf
    variance = 1.0 if problem.absolute else found.chi2_red
    return SpectraFit(
        model=fitted,
        names=problem.names,
        values=found.best,
        covariance=covariance,
        calibration_covariance=systematic,
        pieces=_fitted_chunks(problem, found, variance),
        windows=limits * u.AA,
        dof=found.freedom,
        converged=found.converged,
        at_bound=found.named(found.held),
        held=held,
        log_likelihood=LogLikelihood(copy.copy(problem), found.kept, variance),
        multiplied=problem.multiplies,
    )


def _level_parameters(problem: SpectraProblem) -> list[str]:
    """Return the parameter, if any, that sets a level which the continua set too. Refuse an empty model."""
    start = problem.start
    with np.errstate(all="ignore"):
        blurred = problem.blurred(start)
        slopes = problem.slopes(start, np.where(start == 0, 1.0, np.abs(start)))[:, : problem.n_model]
    if not (slopes.size and np.isfinite(slopes).all() and np.isfinite(blurred).all()):
        return []
    size = np.linalg.norm(slopes, axis=0)
    if np.ptp(blurred) <= 1e-12 * np.abs(blurred).max() and np.all(np.ptp(slopes, axis=0) <= 1e-12 * size):
        raise InputError(
            "The model has no feature in any window. It must be on the barycentric vacuum axis, and in "
            "ångströms unless it has units."
        )
    if not problem.n_linear:
        return []
    level, directions = (
        blurred if problem.multiplies else np.ones(blurred.size),
        slopes / np.where(size > 0, size, 1),
    )
    amounts = np.linalg.lstsq(directions, level, rcond=1e-9)[0]
    name = problem.names[int(np.argmax(np.abs(amounts)))]
    rescales = np.linalg.norm(directions @ amounts - level) < _RESCALES * np.linalg.norm(level)
    return [name] if rescales and name in problem.model.param_names else []


def _fitted_chunks(problem: SpectraProblem, found: Minimum, variance: float) -> list[FittedPiece]:
    continua = problem.continua(problem.blurred(found.best), found.kept)
    return [
        FittedPiece(
            exposure=chunk.exposure,
            order=chunk.order,
            window=chunk.window,
            pixel=chunk.pixel,
            wavelength=chunk.wavelength * u.AA,
            flux=chunk.flux * chunk.unit,
            error=np.sqrt(variance) / problem.weight[rows] * chunk.unit,
            model=continua.model[rows] * chunk.unit,
            continuum=continua.continuum[rows] * chunk.unit,
            clipped=~found.kept[rows],
        )
        for chunk, rows in zip(problem.chunks, problem.slices, strict=True)
    ]
