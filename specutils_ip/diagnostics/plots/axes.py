"""What the plots share: their axes, labels, limits and colours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.wording import unit_name
from ..statistics.columns import description

DATA, MODEL, OTHER, THIRD, FAINT = "0.15", "#d55e00", "#0072b2", "#009e73", "0.65"
#: Where a plot of one panel draws. None stands for a new figure.
Panel = Axes | Figure | None
#: One matplotlib axes for each panel, in a list or an array, or an empty figure to make them in.
Panels = Any


def new_figure(width: float, height: float) -> Figure:
    """Return a pyplot figure. Only a plot that is given no axes loads pyplot, and with it a backend."""
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained")


def one_panel(ax: Panel, width: float = 7.0) -> Axes:
    """Return the given axes, or new ones."""
    if not isinstance(ax, Panel):
        raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    return panels(ax, (4,), width)[0]


def panels(axes: Panels, heights: Sequence[float], width: float = 7.0, sharex: bool = True) -> list[Axes]:
    """Return the given axes, or a new column of them with these heights in inches."""
    if axes is None:
        axes = new_figure(width, sum(heights))
    if isinstance(axes, Figure) and not axes.axes:
        axes = axes.subplots(len(heights), sharex=sharex, height_ratios=heights)
    given = list(np.ravel(axes))
    if len(given) != len(heights) or not all(isinstance(ax, Axes) for ax in given):
        raise InputError(f"This plot has {len(heights)} panels, so axes must hold {len(heights)} Axes.")
    return given


def with_unit(text: str, unit: Any) -> str:
    """Return an axis label."""
    return f"{text} ({unit_name(unit)})" if unit_name(unit) else text


def label(table: Table, name: str) -> str:
    """Return the axis label of a column."""
    return with_unit(description(table, name), table[name].unit)


def limits(values: Array, percent: float) -> tuple[float, float]:
    """Return a range, never empty, that leaves out ``percent`` of the values at each end."""
    low, high = np.percentile(values, [percent, 100 - percent])
    margin = 0.0 if high - low > 1e-9 * abs(high) else 0.05 * abs(high) or 1.0
    return float(low - margin), float(high + margin)


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis with a few plain numbers, which do not collide in a small panel."""
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1, 3) if high < 300 * low else (1,), numticks=6))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def say(ax: Axes, text: str) -> None:
    """Explain why there is nothing to draw."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center")


def residual_band(ax: Axes) -> None:
    """Mark one standard deviation in a panel of normalised residuals."""
    ax.axhspan(-1, 1, color="0.88", zorder=0)
    ax.set_ylabel("Residual\n/ error")
