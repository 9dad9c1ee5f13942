"""A lamp's spectrum with its lines named."""

import numpy as np
from matplotlib.axes import Axes

from ...calibration import Calibration
from ...frame import Frame
from ..statistics.columns import bare, lines_of
from .axes import DATA, MODEL, OTHER, Panels, panels

#: So many labels fit side by side in a panel.
_LABELS = 75


def plot_arc(
    calibration: Calibration, order: int, axes: Panels = None, *, frame: Frame | None = None
) -> list[Axes]:
    """Draw an order of a lamp in three panels, with used lines named and the others marked with the reason.

    Where labels would overlap, the brighter line keeps its own. Without a ``frame``, each line is a bar as
    high as its peak.
    """
    solution, lines = calibration.solution(order), lines_of(calibration, "lamp")
    lines = lines[(lines["order"] == order) & (lines["flux"] > 0)]
    place = solution.wavelength(lines["pixel"])
    height = bare(lines, "flux") * calibration.profiles[order].at(calibration.n_pixels / 2).peak
    wavelength, drawn = (
        solution.wavelength(np.arange(calibration.n_pixels)),
        panels(axes, (2.4,) * 3, 10, False),
    )
    high = height.max(initial=0) or 1.0
    low = height.min(initial=high / 100) / 3
    if frame is not None:
        flux = frame.flux[calibration.rows_of(frame)[order]]
        height = np.maximum(height, flux[np.clip(np.rint(lines["pixel"]).astype(int), 0, flux.size - 1)])
    edges, used = np.linspace(wavelength.min(), wavelength.max(), len(drawn) + 1), np.asarray(lines["used"])
    for ax, start, stop in zip(drawn, edges, edges[1:], strict=False):
        if frame is None:
            ax.vlines(place, low, height, color=DATA, lw=0.9)
        else:
            ax.plot(wavelength, flux, color=DATA, lw=0.6)
        ax.plot(place[~used], 1.3 * height[~used], "x", ms=4, color=MODEL)
        # The top third is left for the labels.
        ax.set(yscale="log", xlim=(start, stop), ylim=(low, high * (high / low) ** 0.75), ylabel="Flux")
        taken = [np.inf]
        for k in np.argsort(-height):
            if start < place[k] < stop and np.abs(place[k] - taken).min() > (stop - start) / _LABELS:
                taken.append(place[k])
                name = f"{lines['species'][k]} {lines['wavelength'][k].value:.2f}"
                text, colour = (name, OTHER) if used[k] else (lines["flag"][k], MODEL)
                ax.text(place[k], 2.5 * height[k], text, color=colour, rotation=90, ha="center", size=7.5)
    drawn[-1].set_xlabel("Vacuum wavelength (Å)")
    return drawn
