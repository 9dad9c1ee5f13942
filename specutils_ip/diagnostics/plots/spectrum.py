"""An exposure's pixels beside what was fitted to them."""

import numpy as np
from matplotlib.axes import Axes

from ...calibration import Calibration
from ...calibration.choice import source_of
from ...core.errors import InputError
from ...core.wording import number, unit_name
from ...frame import Frame
from ..statistics import line_fits
from ..statistics.columns import bare, covered
from .axes import DATA, MODEL, OTHER, THIRD, Panels, panels, residual_band, with_unit

_WIDTHS_SHOWN = 70
_KINDS = {
    "empirical": ("Profile", MODEL, "-"),
    "nearest": ("Nearest segment's", THIRD, ":"),
    "gaussian": ("Gaussian", OTHER, "--"),
}


def _flux_unit(frame: Frame) -> str:
    return unit_name(frame.unit) or "arbitrary units"


def plot_spectrum(
    calibration: Calibration,
    frame: Frame,
    order: int,
    axes: Panels = None,
    *,
    pixels: tuple[float, float] | None = None,
) -> list[Axes]:
    """Draw part of an exposure with its background and model, above the residuals.

    ``pixels`` gives the first and the last pixel. The default is 70 FWHM in the middle of the lines.
    In absorption, whose stated errors are seldom right, the residuals are over the continuum.
    """
    table = calibration.model(frame, order, source_of(calibration, frame))
    if pixels is None:
        middle = float(np.mean(covered(calibration, order)))
        half = _WIDTHS_SHOWN / 2 * calibration.profiles[order].at(middle).fwhm
        pixels = (middle - half, middle + half)
    table = table[(table["pixel"] >= min(pixels)) & (table["pixel"] <= max(pixels))]
    if len(table) < 2:
        raise InputError(f"pixels must span some of the row, 0 to {calibration.n_pixels - 1}, not {pixels}.")
    x, flux, error, model = (bare(table, name) for name in ("pixel", "flux", "error", "model"))
    flux = np.where(np.isfinite(error), flux, np.nan)

    main, residual = panels(axes, (3, 1.3), 9)
    main.plot(x, flux, ".", ms=3.5, color=DATA, zorder=3, label="Data")
    main.plot(x, model, color=MODEL, lw=0.9, label="Model")
    absorbed, background = any("transmission" in name for name in table.colnames), bare(table, "background")
    main.plot(x, background, color=OTHER, label="Continuum" if absorbed else "Background")
    top = main.dataLim.y1
    main.set(ylim=(min(0, main.dataLim.y0), 1.2 * top), xlim=(x[0], x[-1]))
    main.set_ylabel(with_unit("Flux" if frame.blaze is None else "Flux over blaze", _flux_unit(frame)))
    main.legend(loc="upper right", ncols=3, fontsize="small")
    residual.plot(x, (flux - model) / (background / 100 if absorbed else error), ".", ms=3.5, color=DATA)
    if absorbed:
        residual.axhline(0, color=MODEL, lw=0.6)
        residual.set_ylabel("Residual (% of\nthe continuum)")
    else:
        residual_band(residual)
    residual.set(xlabel=f"Position in order {order} (px)", xlim=(x[0], x[-1]))
    return [main, residual]


def plot_line(
    calibration: Calibration, frame: Frame, order: int, axes: Panels = None, *, pixel: float | None = None
) -> list[Axes]:
    """Draw one line with each fit of ``line_fits``, above the residuals.

    The line is the good one nearest to ``pixel``, or to the middle of the order.
    """
    table = line_fits(calibration, frame, order, pixel)
    x, flux, error = (bare(table, name) for name in ("pixel", "flux", "error"))
    main, residual = panels(axes, (3.2, 1.5))
    main.errorbar(x, flux, error, fmt="o", ms=4, color=DATA, zorder=3)
    fine = np.linspace(x[0], x[-1], 300)
    for kind, fit in table.meta["fits"].items():
        name, colour, style = _KINDS[kind]
        text = rf"{name}: centre {fit['centre']:.3f} px, $\chi^2_\nu$ = {number(fit['chi2_red'])}"
        main.plot(fine, fit["curve"](fine), style, color=colour, label=text)
        residual.plot(x, (flux - bare(table, kind)) / error, "o" + style, ms=4, lw=0.6, color=colour)
    main.set_ylabel(with_unit("Flux above background", _flux_unit(frame)))
    main.set_ylim(top=(1.08 + 0.13 * len(table.meta["fits"])) * main.dataLim.y1)
    main.legend(loc="upper left", fontsize="small")
    residual_band(residual)
    residual.set_xlabel(f"Position in order {order} (px)")
    return [main, residual]
