"""Wavelength errors against wavelength, between orders, and against what they should not depend on."""

from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.table import QTable
from matplotlib.axes import Axes

from ...calibration import Calibration
from ...core.wording import number, unit_name
from ..statistics import by_order, long_range_slope, mode_pairs, residual_trend
from ..statistics.columns import bare
from ..statistics.units import suited, suits_velocity
from .axes import DATA, FAINT, MODEL, OTHER, Panel, label, limits, one_panel, plain_log_ticks, say

if TYPE_CHECKING:
    from ...distortion import Distortion

_RESIDUALS = ("residual", "wavelength_error")


def plot_errors(
    table: QTable,
    column: str = "wavelength_error",
    ax: Panel = None,
    *,
    distortion: "Distortion | None" = None,
) -> Axes:
    """Draw a column against wavelength, with each order's mean and standard deviation and their slope.

    Parameters
    ----------
    table : `~astropy.table.QTable`
        With ``order`` and ``wavelength`` columns, as from ``line_quantities`` or ``mode_pairs``.
    column : str
        What to show. The axis leaves out the furthest 0.2% of the values at each end. The table's
        ``residual_err``, if it has one, gives a residual its error bars.
        A single order is drawn without its mean.
    ax : `~matplotlib.axes.Axes`, optional
        Where.
    distortion : `~specutils_ip.distortion.Distortion`, optional
        Quadratics to draw over the lines.
    """
    means, fit = by_order(table, column), long_range_slope(table, column)[0]
    values, wavelength, ax = bare(table, column), table["wavelength"].to_value(u.nm), one_panel(ax, 9)
    ax.set(xlabel="Wavelength (nm)", ylabel=label(table, column))
    known = np.isfinite(values + wavelength)
    if not known.any():
        say(ax, "No lines")
        return ax
    error = bare(table, "residual_err") if column in _RESIDUALS and "residual_err" in table.colnames else None
    if np.ptp(table["order"]) == 0 and distortion is None:
        ax.axhline(0, color=FAINT, lw=0.6)
        ax.errorbar(wavelength, values, error, fmt="o", ms=3, lw=0.6, color=DATA)
        return ax
    size = np.clip(150 / np.sqrt(known.sum()), 1.5, 5)
    if error is not None:
        ax.errorbar(wavelength, values, error, fmt="none", lw=0.4, color="0.85", zorder=1)
    ax.plot(wavelength, values, ".", ms=size, mew=0, color=FAINT, rasterized=True)
    at = means["wavelength"].to_value(u.nm)
    ax.errorbar(
        at,
        bare(means, "mean"),
        bare(means, "std"),
        fmt="o",
        ms=3,
        lw=0.9,
        color=DATA,
        label="Mean and std of each order",
    )
    if np.isfinite(fit["slope"]):
        slope, spread, unit = fit["slope"].value, fit["slope_err"].value, unit_name(table[column].unit)
        line = fit["offset"].value + slope * (at - fit["pivot"].value) / 100
        ax.plot(
            at, line, color=MODEL, label=f"Slope {number(slope, 2)} ± {number(spread, 2)} {unit} per 100 nm"
        )
    if distortion is not None:
        for count, (order, low, high) in enumerate(distortion.table.iterrows("order", "low", "high")):
            span = u.Quantity(np.linspace(low, high, 30))
            curve = distortion.error(span, order).value
            ax.plot(span.to_value(u.nm), curve, color=OTHER, lw=1, label=None if count else "Quadratics")
    low, high = limits(values[known], 0.2)
    ax.set_ylim(low - 0.05 * (high - low), high + 0.18 * (high - low))
    ax.legend(loc="upper center", ncols=3, fontsize="small")
    return ax


def plot_pairs(calibration: Calibration, ax: Panel = None, *, name: str | None = None) -> Axes:
    """Draw the histogram of the differences between a line's wavelengths in two orders.

    Call it again with the same axes to add another calibration. ``name`` replaces the method's in the legend.
    """
    pairs, ax = suited(calibration, mode_pairs(calibration)), one_panel(ax)
    unit = unit_name(pairs["difference"].unit)
    ax.set(xlabel=label(pairs, "difference"), ylabel=f"Pairs per {unit}")
    if not len(pairs):
        say(ax, "No line is seen in two orders")
        return ax
    difference = bare(pairs, "difference")
    _, reach = limits(np.abs(difference), 2.5)
    counts, edges = np.histogram(
        difference, int(np.clip(np.sqrt(len(pairs)), 9, 60)), (-1.2 * reach, 1.2 * reach)
    )
    text = f"{name or calibration.method}: median {number(float(np.median(difference)), 2)} {unit}"
    ax.stairs(counts / np.diff(edges), edges, lw=1.5, label=text)
    ax.axvline(0, color=FAINT, lw=0.6, zorder=0)
    ax.set_ylim(0, 1.25 * ax.dataLim.y1)
    ax.legend(loc="upper right", fontsize="small")
    return ax


def plot_trend(calibration: Calibration, against: str, ax: Panel = None) -> Axes:
    """Draw the mean residual against ``"phase"``, ``"flux"`` or ``"imbalance"``, in bins."""
    trend, ax = residual_trend(calibration, against), one_panel(ax)
    if not suits_velocity(calibration):
        trend["shift"] <<= u.km / u.s
        trend["error"] <<= u.km / u.s
    ax.axhline(0, color=FAINT, lw=0.6)
    x, shift, error = (bare(trend, name) for name in (against, "shift", "error"))
    ax.errorbar(x, shift, error, fmt="o", ms=3, lw=0.9, color=DATA)
    plain = {"imbalance": " (over the line's flux)", "flux": " (arbitrary units)"}
    unit = "" if unit_name(trend[against].unit) else plain[against]
    ax.set(xlabel=label(trend, against) + unit, ylabel=label(trend, "shift"))
    if against == "flux" and 0 < 10 * x[0] < x[-1]:
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis)
    else:
        ax.locator_params(axis="x", nbins=4)
    return ax
