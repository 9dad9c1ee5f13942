"""Any quantity over the detector."""

from typing import Any, cast

import numpy as np
from astropy.table import QTable
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import median_filter

from ...core.arrays import Array
from ...core.wording import number
from ..statistics.columns import bare, description
from .axes import DATA, OTHER, Panel, Panels, label, limits, one_panel, panels, plain_log_ticks, say

_MOST_BINS = 60


def plot_detector(table: QTable, column: str, axes: Panels = None, *, signed: bool = False) -> list[Axes]:
    """Map a column over the detector, under its histogram, whose colours are the map's key.

    The colours span the central 95% of the values, logarithmically if those are positive and span more
    than a factor of ten. The histogram marks the median and the central 68%.

    Parameters
    ----------
    table : `~astropy.table.QTable`
        With ``order`` and ``pixel`` columns, as from ``line_quantities``, ``profile_shapes``,
        ``compare_lines`` or ``compare_scales``, or ``Calibration.lines`` itself.
    column : str
        What to show.
    axes : two `~matplotlib.axes.Axes`, optional
        For the histogram and the map.
    signed : bool
        Whether to colour zero white, negative values blue and positive ones red.
    """
    values, order, pixel = (bare(table, name) for name in (column, "order", "pixel"))
    top, main = panels(axes, (1.3, 3.7), sharex=False)
    top.set(xlabel=label(table, column), ylabel="Count")
    main.set(xlabel="Position (px)", ylabel="Order")
    known = np.isfinite(values + pixel)
    if not known.any():
        say(main, f"{description(table, column)}: no values")
        return [top, main]
    values, order, pixel = values[known], order[known], pixel[known]

    low, high = limits(values, 2.5)
    logarithmic = not signed and 0 < 10 * low < high
    if signed:
        norm = Normalize(-max(-low, high), max(-low, high))
    else:
        norm = LogNorm(low, high) if logarithmic else Normalize(low, high)
    colours = colormaps["RdBu_r" if signed else "viridis"]
    corners = _tiles(order, pixel)
    tiles = PolyCollection(cast(Any, corners), array=values, cmap=colours, norm=norm, antialiased=False, lw=0)
    main.add_collection(tiles, autolim=False)
    main.set(xlim=(0, corners[..., 0].max()), ylim=(order.min() - 0.5, order.max() + 0.5), facecolor="0.8")
    main.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    bins = int(np.clip(2 * np.sqrt(values.size), 5, _MOST_BINS))
    edges = (np.geomspace if logarithmic else np.linspace)(low, high, bins + 1)
    colour = colours(norm((edges[1:] + edges[:-1]) / 2))
    counts, _ = np.histogram(values, edges)
    bars = np.stack([[edges[:-1], edges[1:], edges[1:], edges[:-1]], np.outer([0, 0, 1, 1], counts)]).T
    top.add_collection(PolyCollection(list(bars), facecolors=colour, lw=0))
    top.stairs(counts, edges, color=DATA, lw=0.5)
    marks = np.percentile(values, [16, 50, 84])
    for mark, style in zip(marks, (":", "--", ":"), strict=True):
        top.axvline(mark, color=DATA, ls=style, lw=0.9)
    top.set(xscale="log" if logarithmic else "linear", xlim=(low, high))
    if logarithmic:
        plain_log_ticks(top.xaxis)
    else:
        top.xaxis.set_major_locator(MaxNLocator(5))
        top.ticklabel_format(axis="x", useOffset=False)
    top.set_title("median {1}, central 68% from {0} to {2}".format(*map(number, marks)), fontsize="small")
    return [top, main]


def plot_curves(table: QTable, column: str, ax: Panel = None, *, joined: bool = True) -> Axes:
    """Draw a column against wavelength, or against pixel if there are none, with a curve for each order.

    The table is as for `plot_detector`. If not ``joined``, the values are drawn as points.
    """
    along = (
        "wavelength" if "wavelength" in table.colnames and np.isfinite(table["wavelength"]).any() else "pixel"
    )
    x, values, order, ax = *(bare(table, name) for name in (along, column, "order")), one_panel(ax)
    for own in (order == row for row in np.unique(order)):
        ax.plot(x[own], values[own], "-" if joined and own.sum() > 1 else ".", color=OTHER)
    ax.set(xlabel="Position (px)" if along == "pixel" else label(table, along), ylabel=label(table, column))
    ax.yaxis.label.set_wrap(True)
    ax.locator_params(axis="x", nbins=6)
    return ax


def _tiles(order: Array, pixel: Array) -> Array:
    """Return a rectangle for each value, as wide as the local spacing: a missing line leaves a gap."""
    half = np.full(pixel.size, max(float(np.ptp(pixel)) / 100, 1.0))
    for own in (order == row for row in np.unique(order)):
        # Several exposures put their lines almost on top of each other.
        places = np.unique(np.round(pixel[own]))
        places = places[np.diff(places, prepend=-np.inf) > 2]
        if places.size > 1:
            spacing = median_filter(np.diff(places), 5, mode="mirror")
            half[own] = 0.56 * np.interp(pixel[own], places[1:], spacing)
    x = pixel[:, None] + half[:, None] * np.array([-1, 1, 1, -1])
    return np.stack([x, order[:, None] + np.array([-0.5, -0.5, 0.5, 0.5])], axis=-1)
