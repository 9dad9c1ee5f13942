"""One line on a local continuum: its model, a first guess, and what is measured from the fit."""

from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.modeling.models import Const1D, Gaussian1D

from ..arrays import FWHM_PER_SIGMA, Array
from ..profile import Profile
from .continuum import LocalContinuum1D
from .convolved import Convolved1D
from .empirical import EmpiricalIP1D
from .solver import Fit, solve

KINDS = ("absorption", "emission", "unresolved")

# Narrower than this share of the profile's width, a line's height and width trade off without limit.
_NARROWEST = 0.03


@dataclass(frozen=True, eq=False)
class LineFit:
    """The fit of one line. Each measurement is a value and its error, with lengths in ångströms."""

    fit: Fit
    centre: tuple[float, float]
    sigma: tuple[float, float]
    #: Before the profile blurs it. For absorption, the depth as a share of the continuum.
    height: tuple[float, float]
    #: The integral. For absorption, the equivalent width.
    area: tuple[float, float]
    continuum: float
    unresolved: bool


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
        fit = solve(continuum + line, x, flux, 1 / error)
        height = _measured(fit.model.amplitude_1)
        area = height[0] * profile.area.value / profile.peak, height[1] * profile.area.value / profile.peak
        return LineFit(fit, _measured(fit.model.x_0_1), (0.0, 0.0), height, area, fit.model.c0_0.value, False)

    bounds = {"stddev": (_NARROWEST * blur, None)}
    if kind == "absorption":
        # A product, because on a sloping continuum a sum would move the centre.
        dip = Gaussian1D(-excess / (level or 1.0) * seen / sigma, start, sigma * u.AA, bounds=bounds)
        guess: Model = continuum * Convolved1D(Const1D(1, fixed={"amplitude": True}) - dip, profile)
    else:
        peak = Gaussian1D(excess * seen / sigma * flux.unit, start, sigma * u.AA, bounds=bounds)
        guess = continuum + Convolved1D(peak, profile)
    fit = solve(guess, x, flux, 1 / error)
    height, place, width = (_measured(getattr(fit.model, name)) for name in fit.free[-3:])
    gradient = np.sqrt(2 * np.pi) * np.array([width[0], 0, height[0]])
    with np.errstate(invalid="ignore"):
        area = gradient[0] * height[0], float(np.sqrt(gradient @ fit.covariance[-3:, -3:] @ gradient))
    unresolved = fit.free[-1] in fit.at_bound or width[1] > width[0] / 2
    return LineFit(fit, place, width, height, area, fit.model.c0_0.value, unresolved)


def _measured(parameter: Model) -> tuple[float, float]:
    return float(parameter.value), float(parameter.std)
