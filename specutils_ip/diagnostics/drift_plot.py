"""The plot of many exposures' drifts."""

from pathlib import PurePath

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..core.arrays import Array
from ..core.checks import check_choice
from ..core.errors import InputError
from .plots.axes import Panel, one_panel
from .statistics.columns import bare

__all__ = ["plot_drift"]

_QUANTITIES = {"drift": ("Drift (m/s)", u.m / u.s), "width_change": ("Change in width (%)", u.percent)}
_MOST_NAMES = 6


def plot_drift(table: Table, ax: Panel = None, *, quantity: str = "drift") -> Axes:
    """Plot drifts against time, or against the exposure's number if a time is unknown.

    Parameters
    ----------
    table : `~astropy.table.Table`
        From `~specutils_ip.drift_table`. One with a row for each order is plotted against the order.
    ax : `~matplotlib.axes.Axes`, optional
        Where to draw. The default is a new figure.
    quantity : {"drift", "width_change"}
        What to draw.
    """
    check_choice("quantity", quantity, _QUANTITIES)
    needed = {"exposure", "name", "mjd", quantity, f"{quantity}_err"}
    if not (isinstance(table, Table) and len(table) and needed <= set(table.colnames)):
        raise InputError("Expected a table of drifts: see drift_table.")
    ax = one_panel(ax)
    label, unit = _QUANTITIES[quantity]
    value, error = (u.Quantity(table[name]).to_value(unit) for name in (quantity, f"{quantity}_err"))
    (_against_order if "order" in table.colnames else _against_time)(ax, table, value, error)
    ax.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    ax.set_ylabel(label)
    return ax


def _against_time(ax: Axes, table: Table, value: Array, error: Array) -> None:
    mjd = bare(table, "mjd")
    if np.isfinite(mjd).all():
        unit, per_day = ("Days", 1) if np.ptp(mjd) > 2 else ("Hours", 24)
        place = (mjd - mjd.min()) * per_day
        ax.set_xlabel(f"{unit} since MJD {mjd.min():.5f}")
    else:
        place = np.asarray(table["exposure"])
        ax.set_xlabel("Exposure")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.errorbar(place, value, error, fmt="o", markersize=4)


def _against_order(ax: Axes, table: Table, value: Array, error: Array) -> None:
    _, first, exposure = np.unique(np.asarray(table["exposure"]), return_index=True, return_inverse=True)
    # Side by side, so that the error bars do not hide each other.
    place = np.asarray(table["order"]) + 0.5 * ((exposure + 0.5) / first.size - 0.5)
    if first.size > _MOST_NAMES:
        ax.errorbar(place, value, error, fmt="o", markersize=2, elinewidth=0.5)
    else:
        for number, row in enumerate(table[first]):
            own, name = exposure == number, PurePath(str(row["name"])).name
            # A dollar sign in a file's name would start mathematical text.
            label = f"{row['exposure']}: {name}".replace("$", r"\$")
            ax.errorbar(place[own], value[own], error[own], fmt="o", markersize=3, label=label)
        ax.legend(fontsize="x-small")
    ax.set_xlabel("Order")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
