"""An etalon's cavity, and what a check found."""

import astropy.units as u
import numpy as np
from matplotlib.axes import Axes

from ...calibration import Calibration
from ...core.checks import check_type
from ...core.wording import number
from ..check import Check
from ..statistics import cavity_table
from ..statistics.columns import bare, median
from .axes import DATA, FAINT, MODEL, OTHER, Panel, Panels, label, one_panel, panels, say


def plot_cavity(calibration: Calibration, axes: Panels = None) -> list[Axes]:
    """Draw an etalon's gap, the gap's error and the finesse against wavelength, in three panels.

    The bands show one standard deviation.
    """
    table = cavity_table(calibration)
    gap, error, finesse = panels(axes, (2.4, 1.2, 2), 9)
    wavelength = table["wavelength"].to_value(u.nm)
    for ax, name in ((gap, "gap_change"), (finesse, "finesse")):
        value, spread = bare(table, name), bare(table, f"{name}_err")
        known = np.isfinite(value + spread) & ((name != "finesse") | (spread < value))
        value, spread = np.where(known, [value, spread], np.nan)
        ax.fill_between(wavelength, value - spread, value + spread, color=MODEL, alpha=0.3, lw=0)
        ax.plot(wavelength, value, color=MODEL, lw=1)
        ax.set_ylabel(label(table, name))
        if not known.any():
            say(ax, "The peaks are not resolved")
    gap.set_title(f"The median gap is {number(median(bare(table, 'gap')), 7)} mm", fontsize="small")
    error.plot(wavelength, bare(table, "gap_change_err"), color=DATA, lw=1)
    error.set(ylabel="Gap's error\n(m/s)", ylim=(0, None))
    finesse.set_xlabel("Wavelength (nm)")
    return [gap, error, finesse]


def plot_check(check: Check, ax: Panel = None) -> Axes:
    """Draw a check's median residuals across the line, with one curve for each part of the detector."""
    check_type(check, Check)
    ax = one_panel(ax)
    if not len(check.shapes):
        say(ax, "Absorption has no single lines to show")
        return ax
    for part in np.unique(check.shapes["part"]):
        own = check.shapes[check.shapes["part"] == part]
        x, gaussian, residual, error = (
            bare(own, k) for k in ("offset", "gaussian_residual", "residual", "error")
        )
        ax.plot(x, 100 * gaussian, "--", lw=0.9, color=OTHER, label=None if part else "Gaussian")
        ax.errorbar(x, 100 * residual, 100 * error, lw=1, color=MODEL, label=None if part else "Profile")
    ax.axhline(0, color=FAINT, lw=0.6, zorder=0)
    ax.set(xlabel="Offset from the centre (FWHM)", ylabel="Data minus fit (% of the peak)")
    ax.legend(fontsize="small")
    return ax
