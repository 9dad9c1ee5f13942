"""Which pixels of a spectrum enter a fit, and with what weights."""

import warnings
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.nddata import InverseVariance, StdDevUncertainty, VarianceUncertainty
from specutils import SpectralRegion, Spectrum

from ..core.arrays import SPEED_OF_LIGHT, Array, Booleans
from ..core.errors import CalibrationWarning, InputError
from .axis import SPECTRAL
from .base import AxisModel
from .inner import leaves


def positions(spectrum: Spectrum, unit: u.UnitBase) -> Array:
    """Return the spectral axis in any unit that it converts to, velocities included."""
    axis = spectrum.spectral_axis
    values = np.asarray(axis.value, dtype=np.float64)
    if axis.unit.is_equivalent(unit, SPECTRAL):
        return axis.unit.to(unit, values, SPECTRAL)
    try:
        return np.asarray(axis.to_value(unit), dtype=np.float64)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The spectrum's axis is in '{axis.unit}', and does not convert to '{unit}'."
        ) from error


def model_positions(spectrum: Spectrum, model: Model) -> u.Quantity:
    """Return the spectral axis, in its own unit unless the model needs a conversion to or from velocity."""
    unit = spectrum.spectral_axis.unit
    wanted = [leaf.axis_unit() for leaf in leaves(model) if isinstance(leaf, AxisModel)]
    wanted += [centre.unit for centre in _centres(model, unit)]
    first = next((found for found in wanted if found is not None), unit)
    unit = unit if first.is_equivalent(unit, SPECTRAL) else first
    return positions(spectrum, unit) << unit


def check_precision(spectrum: Spectrum) -> None:
    """Refuse an axis whose rounding would move a line, or warn if it was only cast to float64 afterwards."""
    values = spectrum.spectral_axis.value
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    # Round numbers fit in float32 too, but do not need its last bit.
    if values.size < 3 or np.any(single != values) or not np.any(single.view(np.int32) & 1):
        return
    step = np.abs(np.diff(values))
    rounding = np.spacing(np.abs(single).max()) / 2 / np.median(step)
    if np.ptp(step) == 0 or rounding < 5e-6:
        return
    problem = f"The spectral axis was rounded to float32, which moves lines by up to {rounding:.1g} pixels"
    if values.dtype.itemsize < 8:
        raise InputError(f"{problem}: compute it in float64, or cast it to float64 to accept that.")
    warnings.warn(f"{problem}.", CalibrationWarning, stacklevel=3)


def usable_pixels(spectrum: Spectrum, weights: Any) -> tuple[u.Quantity, Array | None, Booleans]:
    """Return the flux, the `pixel_weights`, and which pixels are unmasked and have both."""
    flux = np.asarray(spectrum.flux.value, dtype=np.float64) << spectrum.flux.unit
    weights, usable = pixel_weights(spectrum, weights), np.isfinite(flux)
    if spectrum.mask is not None:
        usable &= np.asarray(spectrum.mask) == 0
    if weights is not None:
        usable &= ~np.isnan(weights) & (weights != 0)
    return flux, weights, usable


def pixel_weights(spectrum: Spectrum, weights: Any) -> Array | None:
    """Return the inverse standard deviations, in the inverse of the flux's unit."""
    if isinstance(weights, str):
        if weights != "unc":
            raise InputError(f"weights must be 'unc' or an array, not {weights!r}.")
        if spectrum.uncertainty is None:
            raise InputError("weights is 'unc', but the spectrum has no uncertainty.")
    elif weights is not None:
        if np.shape(weights) != spectrum.flux.shape:
            raise InputError(
                f"weights has the shape {np.shape(weights)}, but the flux {spectrum.flux.shape}."
            )
        if isinstance(weights, u.Quantity) and weights.unit != u.one:
            return _converted(weights.value, weights.unit, spectrum.flux.unit**-1, "weights are")
        return np.asarray(weights, dtype=np.float64)
    if spectrum.uncertainty is None:
        return None
    if not isinstance(spectrum.uncertainty, StdDevUncertainty | VarianceUncertainty | InverseVariance):
        raise InputError(
            f"The spectrum's uncertainty is of the type '{spectrum.uncertainty.uncertainty_type}': "
            "give a StdDevUncertainty, or weights."
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        deviation = spectrum.uncertainty.represent_as(StdDevUncertainty)
        unit = deviation.unit or spectrum.flux.unit
        inverse = 1 / _converted(deviation.array, unit, spectrum.flux.unit, "uncertainty is")
    # The conversion loses a minus sign, with which some pipelines mark bad pixels.
    return np.where(spectrum.uncertainty.array < 0, -1.0, inverse)


def in_window(spectrum: Spectrum, model: Model, window: Any) -> Booleans:
    """Return which pixels lie in a window, in any of specutils' forms."""
    if window is None:
        return np.ones(spectrum.flux.shape, dtype=bool)
    if isinstance(window, SpectralRegion):
        return in_regions(spectrum, window, inclusive=True)
    if isinstance(window, u.Quantity) and window.isscalar:
        return _around_centres(spectrum, model, window)
    paired = isinstance(window, tuple | u.Quantity) and len(window) == 2
    if not (paired and all(isinstance(end, u.Quantity) for end in window)):
        raise InputError(
            f"window must be a width, two limits or a SpectralRegion, with units, not {window!r}."
        )
    return _between(spectrum, window[0], window[1], inclusive=True)


def in_regions(spectrum: Spectrum, regions: Any, inclusive: bool) -> Booleans:
    """Return which pixels lie in a `~specutils.SpectralRegion`, or in any of several."""
    inside = np.zeros(spectrum.flux.shape, dtype=bool)
    for region in [regions] if isinstance(regions, SpectralRegion) else regions:
        if not isinstance(region, SpectralRegion):
            raise InputError(f"exclude_regions must hold SpectralRegions, not {region!r}.")
        for one, other in region.subregions:
            inside |= _between(spectrum, one, other, inclusive=inclusive)
    return inside


def _between(spectrum: Spectrum, one: u.Quantity, other: u.Quantity, inclusive: bool) -> Booleans:
    x = positions(spectrum, one.unit)
    low, high = sorted([one.value, other.unit.to(one.unit, other.value, SPECTRAL)])
    return (x >= low) & (x <= high if inclusive else x < high)


def _around_centres(spectrum: Spectrum, model: Model, width: u.Quantity) -> Booleans:
    centres = _centres(model, spectrum.spectral_axis.unit)
    if not centres:
        raise InputError("A window that is one width needs a model with a mean or an x_0: give two limits.")
    inside = np.zeros(spectrum.flux.shape, dtype=bool)
    for centre in centres:
        spectral, reach = centre.unit.is_equivalent(u.m, SPECTRAL), width
        if spectral and width.unit.is_equivalent(u.m / u.s):
            reach = centre * width.to_value(u.m / u.s) / SPEED_OF_LIGHT
        if not centre.unit.is_equivalent(reach.unit, SPECTRAL):
            raise InputError(f"The window is in '{width.unit}', but the line's centre in '{centre.unit}'.")
        centre = centre.to(reach.unit, SPECTRAL)
        if spectral and reach > centre / 2:
            raise InputError(f"The window {width} is a position, not a width: give two limits as a tuple.")
        inside |= _between(spectrum, centre - reach, centre + reach, inclusive=False)
    return inside


def _centres(model: Model, default: u.UnitBase) -> list[u.Quantity]:
    found = []
    for leaf in leaves(model):
        unit = (leaf.axis_unit() if isinstance(leaf, AxisModel) else None) or default
        for name in leaf.param_names:
            if name.rstrip("_0123456789") == "mean" or name.startswith("x_0"):
                parameter = getattr(leaf, name)
                found += list(np.ravel(parameter.value) * (parameter.unit or unit))
    return found


def _converted(values: Any, unit: u.UnitBase, wanted: u.UnitBase, what: str) -> Array:
    if not unit.is_equivalent(wanted):
        raise InputError(f"The {what} in '{unit}', which does not convert to '{wanted}'.")
    return unit.to(wanted, np.asarray(values, dtype=np.float64))
