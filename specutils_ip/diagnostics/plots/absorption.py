"""What the templates of an exposure in absorption were found to do."""

import numpy as np
from matplotlib.axes import Axes

from ...calibration import Calibration
from ...calibration.choice import source_of
from ...core.errors import InputError
from ...core.wording import number
from ...frame import Frame
from ..statistics.columns import bare, main_source
from .axes import DATA, MODEL, Panel, one_panel


def plot_transmission(calibration: Calibration, frame: Frame, order: int, ax: Panel = None) -> Axes:
    """Draw the fitted transmission of each template along an order, each one above the last."""
    table = calibration.model(frame, order, source_of(calibration, frame))
    names = [name for name in table.colnames if name.startswith("transmission_")]
    if not names:
        raise InputError("Only an exposure in absorption has a transmission.")
    ax = one_panel(ax, 9)
    for raised, name in enumerate(names):
        label = name.removeprefix("transmission_").replace("$", r"\$") + f" + {raised}" * bool(raised)
        ax.plot(table["pixel"], bare(table, name) + raised, lw=0.6, label=label)
    ax.set(xlabel=f"Position in order {order} (px)", ylabel="Transmission", ylim=(0, 1.25 * len(names)))
    ax.margins(x=0)
    ax.legend(handles=list(ax.lines), loc="upper right", ncols=len(names), fontsize="small")
    return ax


def plot_velocities(calibration: Calibration, name: str, ax: Panel = None) -> Axes:
    """Draw a moving template's velocity in each order, about its value in `Calibration.absorbers`."""
    main_source(calibration, "absorption")
    found = next(each["absorbers"] for each in calibration.meta["exposures"] if "absorbers" in each)
    if "order_velocity" not in (own := found.get(name, {})):
        raise InputError(f"No moving template is named {name!r}: the templates are {', '.join(found)}.")
    ax, mean, error = one_panel(ax), own["velocity"], own["velocity_err"]
    ax.axhspan(-error, error, color=MODEL, alpha=0.3, lw=0)
    velocity = np.subtract(own["order_velocity"], mean)
    ax.errorbar(own["orders"], velocity, own["order_velocity_err"], fmt="o", ms=4, color=DATA)
    ax.set(xlabel="Order", ylabel="Velocity minus the mean (m/s)")
    ax.set_title(f"The mean is {mean:+,.1f} ± {number(error, 2)} m/s", fontsize="small")
    ax.locator_params(axis="x", integer=True)
    return ax
