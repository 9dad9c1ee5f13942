"""One line on a local continuum: its model, a first guess, and what is measured from the fit."""

from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.modeling import Model, Parameter
from astropy.modeling.models import Const1D, Gaussian1D

from ..core.arrays import FWHM_PER_SIGMA, Array
from ..profiles.profile import Profile
from .continuum import LocalContinuum1D
from .convolved import Convolved1D
from .empirical import EmpiricalIP1D
from .minimum import Minimum
from .solver import solve

KINDS = ("absorption", "emission", "unresolved")

# Narrower than this share of the profile's width, a line's height and width trade off without limit.
_NARROWEST = 0.03
# A real line needs about ten; a fit to bare noise would drift for ever.
_MOST_STEPS = 80


@dataclass(frozen=True, eq=False)
class LineFit:
    """The fit of one line. Each measurement is a value and its error, with lengths in ångströms."""

    model: Model
    minimum: Minimum
    centre: tuple[float, float]
    #: NaN, like the height, if the line is too narrow to tell.
    sigma: tuple[float, float]
    #: Before the profile blurs it. For absorption, the depth as a share of the continuum.
    height: tuple[float, float]
    #: The integral. For absorption, the equivalent width.
    area: tuple[float, float]


def fit_line(
    x: u.Quantity,
    flux: u.Quantity,
    error: Array,
    profile: Profile,
    centre: float,
    sigma: float,
    kind: str,
    degree: int,
) -> LineFit:
    """Fit a line near ``centre``, of an intrinsic standard deviation near ``sigma``, to good pixels."""
    at, data = x.value, flux.value
    blur = profile.fwhm.value / FWHM_PER_SIGMA
    seen = np.hypot(blur, sigma)
    distance = np.abs(at - centre)
    level = float(np.median(data[distance >= np.median(distance)]))
    core = np.flatnonzero(distance <= max(1.5 * seen, distance.min()))
    extreme = core[np.argmax(-data[core] if kind == "absorption" else np.abs(data[core] - level))]
    excess, start = data[extreme] - level, at[extreme] * u.AA

    continuum = LocalContinuum1D(centre * u.AA, distance.max() * u.AA, degree, c0=level * flux.unit)
    if kind == "unresolved":
        line = EmpiricalIP1D(profile, excess * flux.unit, start, fixed={"stretch": True})
        model, found = solve(continuum + line, x, flux, 1 / error, _MOST_STEPS)
        height = _measured(model.amplitude_1)
        area = height[0] * profile.area.value / profile.peak, height[1] * profile.area.value / profile.peak
        return LineFit(model, found, _measured(model.x_0_1), (0.0, 0.0), height, area)

    bounds = {"stddev": (_NARROWEST * blur, None)}
    if kind == "absorption":
        # A product, because on a sloping continuum a sum would move the centre.
        dip = Gaussian1D(-excess / (level or 1.0) * seen / sigma, start, sigma * u.AA, bounds=bounds)
        guess: Model = continuum * Convolved1D(Const1D(1, fixed={"amplitude": True}) - dip, profile)
    else:
        peak = Gaussian1D(excess * seen / sigma * flux.unit, start, sigma * u.AA, bounds=bounds)
        guess = continuum + Convolved1D(peak, profile)
    model, found = solve(guess, x, flux, 1 / error, _MOST_STEPS)
    height, place, width = (getattr(model, name) for name in found.names[-3:])
    if width.value > blur / 2 or (found.converged and not found.held.any() and width.std < width.value / 2):
        gradient = np.sqrt(2 * np.pi) * np.array([width.value, 0, height.value])
        covariance = model.cov_matrix.cov_matrix[-3:, -3:]
        with np.errstate(invalid="ignore"):
            area = gradient[0] * height.value, float(np.sqrt(gradient @ covariance @ gradient))
        return LineFit(model, found, _measured(place), _measured(width), _measured(height), area)

    # The data fix only the product of height and width, so hold the width where the fit left it.
    width.fixed, per_height = True, np.sqrt(2 * np.pi) * width.value
    model, found = solve(model, x, flux, 1 / error, _MOST_STEPS)
    height, place = (getattr(model, name) for name in found.names[-2:])
    area, unknown = (per_height * height.value, per_height * height.std), (np.nan, np.nan)
    return LineFit(model, found, _measured(place), unknown, unknown, area)


def _measured(parameter: Parameter) -> tuple[float, float]:
    return float(parameter.value), float(parameter.std)
