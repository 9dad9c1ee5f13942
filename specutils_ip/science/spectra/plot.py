"""The picture of a fit to many chunks."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

if TYPE_CHECKING:
    from .result import SpectraFit

_COLUMNS = 3
#: More exposures than this would repeat the colours, so they get no legend.
_COLOURS = 10


def plot_fit(fit: "SpectraFit", figure: Figure | None) -> Figure:
    """Draw a panel for each window. See `SpectraFit.plot`."""
    columns = min(len(fit.windows), _COLUMNS)
    rows = -(-len(fit.windows) // columns)
    if figure is None:
        figure = Figure(figsize=(max(4 * columns, 8), 3.4 * rows + 0.4), layout="constrained")
    cells, handles = figure.add_gridspec(rows, columns), {}
    for window in range(len(fit.windows)):
        cell = cells[divmod(window, columns)].subgridspec(2, 1, height_ratios=(3, 1), hspace=0)
        above = figure.add_subplot(cell[0])
        below = figure.add_subplot(cell[1], sharex=above)
        above.tick_params(labelbottom=False)
        for chunk in (chunk for chunk in fit.pieces if chunk.window == window):
            x, continuum, out = chunk.wavelength.value, chunk.continuum.value, chunk.clipped
            flux, model = (
                each.value / continuum if fit.multiplied else each.value - continuum
                for each in (chunk.flux, chunk.model)
            )
            colour = f"C{chunk.exposure % _COLOURS}"
            handles[chunk.exposure] = above.plot(x[~out], flux[~out], ".", color=colour, markersize=3)[0]
            above.plot(x, model, "k", linewidth=0.6)
            # A cosmic ray would set the scale, so a clipped pixel is marked on the model.
            above.plot(x[out], model[out], "x", color=colour)
            below.plot(x, np.where(out, np.nan, chunk.residual), ".", color=colour, markersize=3)
            above.set_ylabel(
                "flux / continuum" if fit.multiplied else f"flux minus continuum ({chunk.flux.unit})"
            )
        below.axhline(0, color="k", linewidth=0.6)
        below.set(xlabel="barycentric vacuum wavelength (Å)", ylabel="residual / error")
        below.ticklabel_format(axis="x", useOffset=False)
        below.locator_params(axis="x", nbins=4)
    if 1 < len(handles) <= _COLOURS:
        labels = [f"exposure {exposure}" for exposure in handles]
        figure.axes[0].legend(handles.values(), labels, fontsize="small")
    return figure
