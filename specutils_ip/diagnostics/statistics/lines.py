"""What each used line says about a calibration, and its summaries."""

from collections.abc import Callable

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from ...calibration import Calibration
from ...core.arrays import SPEED_OF_LIGHT, Array
from .columns import M_S, bare, covered, labelled, lines_of, main_source, median, noun, scatter, used_lines
from .describe import describe
from .shapes import profile_shapes


def line_quantities(calibration: Calibration, source: str | None = None) -> QTable:
    """Return each used line's place and the quantities that judge it.

    Parameters
    ----------
    calibration : `~specutils_ip.Calibration`
    source : {"comb", "etalon", "lamp", "absorption"}, optional
        Whose lines. The default is the first of these that the calibration has. Absorption has chunks
        of the row in their place, which lack ``centroid_offset`` and ``gaussian_offset``.

    Returns
    -------
    `~astropy.table.QTable`
        ``order``, ``mode``, ``exposure``, ``pixel`` and ``wavelength``, and then:

        ``chi2_red``, ``gaussian_chi2_red``
            Of the method's fit, and of a Gaussian with its own width on a sloping background.
        ``centre_err``, ``photon_err``, ``photon_ratio``
            The centre's stated error, its photon limit, and their ratio. The first two are velocities,
            or pixels if the calibration has no wavelengths.
        ``centroid_offset``, ``gaussian_offset``
            The centroid minus that Gaussian's centre, and its centre minus the method's, in pixels.
        ``residual``, ``wavelength_error``
            The solution at the line's centre, and the line's measured wavelength, minus the true one. They
            differ only where ``"stack"`` measured the line again in velocity. Both need wavelengths.
        ``residual_err``
            For a lamp, the residual's error, which includes that of the line list.
        ``solution_offset``, ``residual_without_fringes``
            The approximate solution minus the calibration's, and the residual that a comb's line has if
            no fringes are modelled. Files of version 0.1.0 lack both.
    """
    lines = used_lines(calibration, source)
    # A lamp without a list has no wavelengths, even beside a comb.
    solved = np.isfinite(lines["residual"]).any()
    size = np.abs(lines["pixel_velocity"]) if solved else u.pix
    columns = {name: (lines[name], name.capitalize()) for name in ("order", "mode", "exposure", "pixel")}
    columns |= {
        "wavelength": (lines["wavelength"], "Wavelength"),
        "chi2_red": (lines["chi2_red"], "Reduced chi-squared"),
        "gaussian_chi2_red": (lines["gaussian_chi2_red"], "Reduced chi-squared of a Gaussian on a slope"),
        "centre_err": (bare(lines, "pixel_err") * size, "Error of the centre"),
        "photon_err": (bare(lines, "photon_err") * size, "Photon limit"),
        "photon_ratio": (lines["pixel_err"] / lines["photon_err"], "Error of the centre over photon limit"),
        "centroid_offset": (
            (lines["centroid"] - lines["gaussian_pixel"]) * u.pix,
            "Centroid minus Gaussian centre",
        ),
        "gaussian_offset": (
            (lines["gaussian_pixel"] - lines["pixel"]) * u.pix,
            "Gaussian minus fitted centre",
        ),
    }
    if not main_source(calibration, source).has_lines:
        del columns["centroid_offset"], columns["gaussian_offset"]
        columns["gaussian_chi2_red"] = (lines["gaussian_chi2_red"], "Reduced chi-squared with a Gaussian")
    if solved:
        ratio = (lines["measured_wavelength"] / lines["wavelength"]).to_value(u.one)
        columns["residual"] = (lines["residual"], "Residual about the solution")
        columns["wavelength_error"] = ((ratio - 1) * SPEED_OF_LIGHT * M_S, "Measured minus true wavelength")
        if not main_source(calibration, source).periodic:
            columns["residual_err"] = (lines["residual_err"], "Error of the residual")
        if "approximate_offset" in lines.colnames:
            offset = lines["approximate_offset"] - lines["residual"]
            columns["solution_offset"] = (offset, "Approximate minus this solution")
        if "fringe_shift" in lines.colnames and np.any(lines["fringe_shift"]):
            plain = lines["residual"] + bare(lines, "fringe_shift") * lines["pixel_velocity"]
            columns["residual_without_fringes"] = (plain, "Residual if no fringes are modelled")
    return labelled(columns)


def line_statistics(calibration: Calibration, source: str | None = None) -> Table:
    """Return the distribution of each of the `line_quantities`, as `describe` gives it."""
    return describe(line_quantities(calibration, source))


def order_statistics(calibration: Calibration, source: str | None = None) -> QTable:
    """Return one row for each calibrated order, from the lines of one source as in `line_quantities`.

    Returns
    -------
    `~astropy.table.QTable`
        ``order``; the numbers of ``lines`` measured and ``used``; ``coverage``, the share of the row between
        the first and the last used line; the medians of ``chi2_red``, ``photon_err`` and ``fwhm``; and, with
        wavelengths, the median ``wavelength`` and ``resolving_power`` and the residuals' ``scatter``.
    """
    lines, shapes = line_quantities(calibration, source), profile_shapes(calibration)
    orders, measured = calibration.orders, np.asarray(lines_of(calibration, source)["order"])
    counted = noun(main_source(calibration, source))

    def each(table: QTable, name: str, statistic: Callable[[Array], float] = median) -> u.Quantity:
        values, owner = bare(table, name), np.asarray(table["order"])
        return [statistic(values[owner == order]) for order in orders] * (table[name].unit or u.one)

    columns = {
        "order": (orders, "Order"),
        "lines": ([np.sum(measured == order) for order in orders], f"{counted.capitalize()}s"),
        "used": ([np.sum(lines["order"] == order) for order in orders], "Used"),
        "coverage": ([np.ptp(covered(calibration, k)) / calibration.n_pixels for k in orders], "Coverage"),
        "chi2_red": (each(lines, "chi2_red").value, "Reduced chi-squared"),
        "photon_err": (each(lines, "photon_err"), "Photon limit"),
        "fwhm": (each(shapes, "fwhm"), "FWHM"),
    }
    if "residual" in lines.colnames:
        columns |= {
            "wavelength": (each(lines, "wavelength"), "Wavelength"),
            "resolving_power": (each(shapes, "resolving_power").value, "Resolving power"),
            "scatter": (each(lines, "residual", scatter), "Scatter"),
        }
    return labelled(columns)
