"""Fitting a list of lines in a calibrated exposure."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..air import check_medium
from ..calibration import Calibration
from ..core.arrays import FWHM_PER_SIGMA, SPEED_OF_LIGHT, Array
from ..core.checks import check_choice, check_count
from ..core.errors import InputError
from ..frame import Frame
from ..modeling.single_line import KINDS, LineFit, fit_line
from ..profiles.profile import Profile
from .listed import listed_lines
from .rows import Row, calibrated_rows
from .shifts import ShiftedAxis, angstroms, doppler_factor, metres_per_second

_AT_REST = 0 * u.km / u.s


def fit_line_list(
    calibration: Calibration,
    frame: Frame,
    wavelengths: Any,
    *,
    medium: str = "vacuum",
    velocity: u.Quantity = _AT_REST,
    barycentric: u.Quantity = _AT_REST,
    kind: str = "absorption",
    sigma: u.Quantity | None = None,
    window: u.Quantity | None = None,
    degree: int = 1,
    own_wavelengths: bool = False,
    models: bool = False,
) -> QTable:
    """Fit each listed line through its local profile, in every order that holds it.

    A line is fitted by itself, on the spectrograph's own axis. Only the results are shifted.

    Parameters
    ----------
    calibration : `Calibration`
        The profiles and the wavelength solutions.
    frame : `Frame`
        The exposure.
    wavelengths : `~astropy.units.Quantity`, table or path
        The lines' rest wavelengths, a table with a column of them, or a file in any layout that
        `Lamp.read` knows. A table or a file that states no unit is in ångströms. The lines of a file are
        put in order of wavelength.
    medium : {"vacuum", "air"}
        What the results are measured in, and the list too unless it states otherwise.
    velocity : `~astropy.units.Quantity`
        The source's approximate barycentric velocity, ``c * z``. It only says where to look.
    barycentric : `~astropy.units.Quantity`
        The correction from `astropy.coordinates.SkyCoord.radial_velocity_correction`: barycentric
        wavelengths are the observed ones times ``1 + barycentric / c``.
    kind : {"absorption", "emission", "unresolved"}
        A Gaussian dip that multiplies the continuum, a Gaussian added to it, or the bare profile added to it.
    sigma : `~astropy.units.Quantity`, optional
        A guess of the lines' intrinsic standard deviation, as a velocity. The default is twice the profile's.
    window : `~astropy.units.Quantity`, optional
        The velocity to either side that is fitted. The default is six times the expected observed width.
    degree : int
        Of the local continuum.
    own_wavelengths : bool
        Keep the frame's wavelengths, and take only the profile at the same pixel from the calibration.
        This is for another fibre than the calibrated one. The centres then have those wavelengths' errors.
    models : bool
        Whether to add the column ``model``: the fitted models, on the spectrograph's vacuum axis.

    Returns
    -------
    `~astropy.table.QTable`
        A row for each line and order: ``line`` (its index in the list), ``rest_wavelength``, ``order``,
        ``pixel``, the barycentric ``wavelength`` and ``velocity``, the intrinsic ``sigma``, then ``depth``
        and ``equivalent_width`` for absorption or else ``amplitude`` and ``flux``, each with its ``_err``
        from the frame's noise alone; and ``continuum``, ``chi2_red`` and ``flag``.
        ``calibration_err`` is what the errors of the solution and of the profile's shape add to the
        velocity, in quadrature; lines close together share it. It is NaN with ``own_wavelengths``.
        ``species`` holds the lines' names, if the list has any. ``meta["dropped"]`` names the rows of
        the list that were left out, and ``meta["n_dropped"]`` counts them. ``line`` skips no number for them.

        ``flag`` is empty for a good fit. The measurements are NaN for ``"outside"`` (in no order, and
        ``order`` is -1), ``"edge"``, ``"masked"``, ``"failed"``, ``"not detected"`` and ``"wandered"`` (the
        line found does not lie within the window). They are given, but doubtful, for ``"extrapolated"``
        (past coverage) and ``"blended"`` (with another listed line). An ``"unresolved"`` line is too narrow
        to have a width or a height, but has a centre and an integral.
    """
    check_choice("kind", kind, KINDS)
    check_count("degree", degree, 0)
    axis = ShiftedAxis(doppler_factor("barycentric", barycentric), check_medium(medium))
    wavelengths, species, dropped = listed_lines(wavelengths, axis.medium)
    rest = angstroms("wavelengths", wavelengths)
    # Where each line would be seen if the source were at rest in the barycentre.
    still = axis.to_spectrograph(rest)
    expected = still * doppler_factor("velocity", velocity)
    recipe = _Recipe(kind, degree, _fraction("sigma", sigma), _fraction("window", window))

    calibrated = calibrated_rows(calibration, frame, own_wavelengths=own_wavelengths)
    rows = []
    for line, centre in enumerate(expected):
        holding = [row for row in calibrated if row.wavelength.min() <= centre <= row.wavelength.max()]
        for row in holding:
            order = _Order(calibration, row, own_wavelengths)
            fitted, flag = _fit(order, centre, np.delete(expected, line), recipe)
            pixel = order.pixel(centre if fitted is None else fitted.centre[0])
            rows.append((line, row.order, pixel, flag, fitted))
        if not holding:
            rows.append((line, -1, np.nan, "outside", None))

    table = _table(rows, rest, still, axis, kind, frame.unit)
    for name in ("rest_wavelength", "wavelength", "wavelength_err"):
        table[name] = table[name].to(wavelengths.unit)
    scale_err = np.full(len(table), np.nan)
    for k in [] if own_wavelengths else np.flatnonzero(np.isfinite(table["velocity"])):
        scale_err[k] = calibration.wavelength_error(table["order"][k], table["pixel"][k], centre=False).value
    table.add_column(scale_err * u.m / u.s, table.colnames.index("velocity_err") + 1, "calibration_err")
    if species is not None:
        table["species"] = species[table["line"]]
    if models:
        table["model"] = np.fromiter((row[-1] and row[-1].model for row in rows), dtype=object)
    table.meta.update(medium=axis.medium, barycentric=barycentric, kind=kind, own_wavelengths=own_wavelengths)
    # A FITS header takes only ASCII.
    dropped = [row.encode("ascii", "backslashreplace").decode() for row in dropped]
    table.meta.update(n_dropped=len(dropped), dropped=dropped)
    return table


@dataclass(frozen=True)
class _Recipe:
    kind: str
    degree: int
    #: As fractions of the wavelength.
    sigma: float | None
    window: float | None


@dataclass(frozen=True, eq=False)
class _Order:
    calibration: Calibration
    row: Row
    own_wavelengths: bool

    def pixel(self, wavelength: float) -> float:
        row = self.row
        if not self.own_wavelengths:
            return float(self.calibration.solutions[row.order].pixel(wavelength))
        rising = slice(None, None, 1 if row.wavelength[-1] > row.wavelength[0] else -1)
        return float(np.interp(wavelength, row.wavelength[rising], row.pixel[rising]))

    def profile(self, wavelength: float) -> Profile:
        if not self.own_wavelengths:
            return self.calibration.ip(self.row.order, wavelength=wavelength * u.AA).profile
        pixel = self.pixel(wavelength)
        profile = self.calibration.profiles[self.row.order].at(pixel)
        return Profile(profile.grid * self.row.dispersion(pixel) * u.AA, profile.value)


def _fit(order: _Order, centre: float, others: Array, recipe: _Recipe) -> tuple[LineFit | None, str]:
    row, profile = order.row, order.profile(centre)
    blur = profile.fwhm.value / FWHM_PER_SIGMA
    sigma = 0.0 if recipe.kind == "unresolved" else centre * recipe.sigma if recipe.sigma else 2 * blur
    seen = np.hypot(blur, sigma)
    reach = centre * recipe.window if recipe.window else 6 * seen
    if centre - reach < row.wavelength.min() or centre + reach > row.wavelength.max():
        return None, "edge"
    distance = np.abs(row.wavelength - centre)
    used = row.good & (distance <= reach)
    if used.sum() < 0.5 * np.sum(distance <= reach) or not row.good[distance <= seen].any():
        return None, "masked"

    data = row.wavelength[used] << u.AA, row.flux[used], row.error[used]
    try:
        line = fit_line(*data, profile, centre, sigma, recipe.kind, recipe.degree)
    except (InputError, np.linalg.LinAlgError):
        return None, "failed"
    if not (abs(line.area[0]) if recipe.kind == "unresolved" else line.area[0]) > 3 * line.area[1]:
        return None, "not detected"
    if not line.minimum.converged or line.minimum.lost.any():
        return None, "failed"
    width = np.hypot(blur, np.nan_to_num(line.sigma[0]))
    if abs(line.centre[0] - centre) + 2 * width > reach:
        return None, "wandered"
    low, high = order.calibration.coverage(row.order)
    if not low <= order.pixel(line.centre[0]) <= high:
        return line, "extrapolated"
    if np.any(np.abs(others - centre) < reach + 3 * width):
        return line, "blended"
    return line, "unresolved" if np.isnan(line.sigma[0]) else ""


def _table(
    rows: list[Any], rest: Array, still: Array, axis: ShiftedAxis, kind: str, flux: u.UnitBase
) -> QTable:
    line, order, pixel, flag, fits = (list(column) for column in zip(*rows, strict=True))
    centre, sigma, height, area = (
        np.array([(np.nan, np.nan) if fit is None else getattr(fit, name) for fit in fits]).T
        for name in ("centre", "sigma", "height", "area")
    )
    light = SPEED_OF_LIGHT * u.m / u.s
    stretch = axis.from_spectrograph(centre[0]) / centre[0] * u.AA
    measured = {
        "wavelength": centre * stretch,
        "velocity": np.array([centre[0] - still[line], centre[1]]) / still[line] * light,
        "sigma": (sigma / centre[0] * light).to(u.km / u.s),
    }
    if kind == "absorption":
        measured |= {"depth": height, "equivalent_width": area * stretch}
    else:
        measured |= {"amplitude": height * flux, "flux": area * stretch * flux}

    table = QTable({"line": line, "rest_wavelength": rest[line] * u.AA, "order": order, "pixel": pixel})
    for name, (value, error) in measured.items():
        table[name], table[f"{name}_err"] = value, error
    table["continuum"] = [np.nan if fit is None else fit.model.c0_0.value for fit in fits] * flux
    table["chi2_red"] = [np.nan if fit is None else fit.minimum.chi2_red for fit in fits]
    table["flag"] = flag
    return table


def _fraction(name: str, velocity: u.Quantity | None) -> float | None:
    if velocity is None:
        return None
    if metres_per_second(name, velocity) <= 0:
        raise InputError(f"{name} must be positive, not {velocity}.")
    return metres_per_second(name, velocity) / SPEED_OF_LIGHT
