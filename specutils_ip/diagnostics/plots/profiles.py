"""The profiles themselves, and the stack that one is fitted to."""

import astropy.units as u
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy.interpolate import CubicSpline

from ...calibration import Calibration
from ...calibration.result import require_wavelengths
from ...core.arrays import SPEED_OF_LIGHT, Array
from ...core.errors import InputError
from ...core.wording import unit_name
from ...gp.fit import ProfileFit
from ..statistics.columns import covered
from .axes import (
    DATA,
    FAINT,
    MODEL,
    OTHER,
    THIRD,
    Panel,
    Panels,
    new_figure,
    one_panel,
    panels,
    plain_log_ticks,
    residual_band,
    with_unit,
)

_CURVES = 16
_COLUMNS = 6


def plot_profiles(calibration: Calibration, order: int, ax: Panel = None, *, velocity: bool = False) -> Axes:
    """Draw an order's profile at 16 places along the order, from blue at low pixels to red at high ones.

    With ``velocity`` the offsets are in km/s, and the profiles are those learnt in velocity if there are any.
    """
    places = np.linspace(*covered(calibration, order), _CURVES)
    if velocity:
        require_wavelengths(calibration, "profiles in velocity")
    learnt = calibration.velocity_profiles.get(order) if velocity else None
    grid, ax, reach = learnt or calibration.profiles[order], one_panel(ax), 0.0
    for place, value, colour in zip(places, grid.mix(grid.value, places), _colours(), strict=True):
        offset = grid.offset
        if velocity and learnt is None:
            solution = calibration.solutions[order]
            offset = solution.offsets(place, offset) / solution.wavelength(place) * SPEED_OF_LIGHT / 1e3
            value = value / abs(np.trapezoid(value, offset))
        ax.plot(offset, value, color=colour, lw=0.9)
        reach = max(reach, 3.4 * np.abs(offset[value > value.max() / 2]).max())
    unit = "km/s" if velocity else "px"
    ax.axhline(0, color="0.8", lw=0.6, zorder=0)
    ax.set(
        xlim=(-reach, reach),
        xlabel=f"Offset ({unit})",
        ylabel=f"Profile (per {unit})",
        title=f"Order {order}",
    )
    return ax


def profile_grid_shape(calibration: Calibration) -> tuple[int, int]:
    """Return the rows and columns of panels that suit `plot_all_profiles`."""
    count = len(calibration.orders)
    return -(-count // _COLUMNS), min(count, _COLUMNS)


def plot_all_profiles(calibration: Calibration, axes: Panels = None, *, velocity: bool = False) -> list[Axes]:
    """Draw `plot_profiles` for every order, on one scale.

    ``axes`` is a grid with at least one panel for each order. Those left over are hidden.
    """
    if axes is None:
        rows, columns = profile_grid_shape(calibration)
        axes = new_figure(1 + 1.8 * columns, 0.6 + 1.5 * rows).subplots(rows, columns)
    grid, count = np.atleast_2d(axes), len(calibration.orders)
    if grid.size < count:
        raise InputError(f"There are {count} orders, but axes holds only {grid.size} panels.")
    drawn = [
        plot_profiles(calibration, order, ax, velocity=velocity)
        for order, ax in zip(calibration.orders, grid.flat, strict=False)
    ]
    # One ruined order must not flatten the others.
    reach, top = np.percentile([(ax.get_xlim()[1], ax.get_ylim()[1]) for ax in drawn], 90, axis=0)
    for index, ax in enumerate(drawn):
        ax.set(xlim=(-reach, reach), ylim=(-0.06 * top, 1.1 * top))
        ax.set_title(ax.get_title(), fontsize="small", pad=2)
        if index % grid.shape[1]:
            ax.set_ylabel("")
            ax.tick_params(labelleft=False)
        if index + grid.shape[1] < count:
            ax.set_xlabel("")
            ax.tick_params(labelbottom=False)
    for ax in grid.flat[count:]:
        ax.set_visible(False)
    return drawn


def plot_profile_atlas(calibration: Calibration, ax: Panel = None) -> Axes:
    """Draw what `plot_all_profiles` does in one panel, which is many times quicker."""
    (rows, columns), ax = profile_grid_shape(calibration), one_panel(ax)
    grids = calibration.profiles
    # One ruined order must not flatten the others.
    top = np.percentile([grid.value.max() for grid in grids.values()], 90)
    reach, curves = 2.2 * _typical_fwhm(calibration), []
    for index, (order, grid) in enumerate(grids.items()):
        row, column = divmod(index, columns)
        near = np.abs(grid.offset) <= reach
        x = column + 0.5 + 0.47 * grid.offset[near] / reach
        values = grid.mix(grid.value[:, near], np.linspace(*covered(calibration, order), _CURVES))
        curves += [np.column_stack([x, y]) for y in 0.85 * np.clip(values / top, -0.1, 1.15) - row]
        ax.text(column + 0.04, 0.75 - row, f"Order {order}", fontsize="small")
    ax.add_collection(LineCollection(curves, colors=_colours(), linewidths=0.7), autolim=False)
    ax.hlines(-np.arange(rows), 0, columns, color="0.8", lw=0.6, zorder=0)
    step = max(round(reach / 2), 1)
    offset = np.array([-step, 0, step])
    ticks = np.arange(columns)[:, None] + 0.5 + 0.47 * offset / reach
    ax.set_xticks(ticks.ravel(), np.tile(offset, columns))
    ax.set_yticks([0, 0.85], ["0", f"{top:.2f}"])
    ax.set(xlim=(0, columns), ylim=(0.88 - rows, 1), xlabel="Offset (px)", ylabel="Profile (per px)")
    return ax


def plot_wings(calibration: Calibration, ax: Panel = None, *, top: float = 0.05) -> Axes:
    """Draw the profile at nine places on the detector, magnified: the axis ends at ``top`` of the peak.

    The band is one standard deviation about the middle one, and the dashed curve a Gaussian of its FWHM.
    """
    ax, orders = one_panel(ax), calibration.orders
    shown = dict.fromkeys(orders[round(share * (len(orders) - 1))] for share in (0.1, 0.5, 0.9))
    for order, colour in zip(shown, (OTHER, MODEL, THIRD), strict=False):
        places = np.interp([0.1, 0.5, 0.9], [0, 1], covered(calibration, order))
        for place, style in zip(places, ("-.", "-", ":"), strict=True):
            profile = calibration.profiles[order].at(place)
            name = f"Order {order}" if style == "-" else None
            ax.plot(profile.grid, 100 * profile.value / profile.peak, style, color=colour, lw=1, label=name)
    middle = list(shown)[len(shown) // 2]
    profile = calibration.profiles[middle].at(float(np.mean(covered(calibration, middle))))
    x, value = profile.grid, 100 * profile.value / profile.peak
    if profile.error is not None:
        spread = 100 * profile.error / profile.peak
        ax.fill_between(
            x, value - spread, value + spread, color="0.85", lw=0, label=f"Error in order {middle}"
        )
    ax.plot(x, 100 * 0.5 ** ((2 * x / profile.fwhm) ** 2), "--", color=DATA, lw=0.8, label="Gaussian")
    ax.axhline(0, color=FAINT, lw=0.6)
    reach = min(x[-1], 5 * profile.fwhm)
    ax.set(xlim=(-reach, reach), ylim=(-40 * top, 100 * top))
    ax.set(xlabel="Offset (px)", ylabel="Profile (% of the peak)")
    ax.legend(loc="lower center", ncols=3, fontsize="small")
    return ax


def _colours() -> Array:
    return colormaps["turbo"](np.linspace(0.05, 0.95, _CURVES))


def _typical_fwhm(calibration: Calibration) -> float:
    return float(
        np.median([grid.at(calibration.n_pixels / 2).fwhm for grid in calibration.profiles.values()])
    )


def plot_stack(fit: ProfileFit, axes: Panels = None) -> list[Axes]:
    """Draw what `~specutils_ip.fit_profile` made of a stack, in four panels.

    They show the samples with the process and its mean function; the departure from that Gaussian; the
    excess variance; and the residuals over the raised errors.
    """
    if not isinstance(fit, ProfileFit):
        raise InputError(f"Expected the result of fit_profile, not a {type(fit).__name__}.")
    main, departure, excess, residual = panels(axes, (3, 1.7, 1.4, 1.4))
    profile, x = fit.profile, np.asarray(fit.offset)
    grid, spread = profile.grid, 0 if profile.error is None else profile.error
    gaussian = CubicSpline(grid, fit.mean_function)(x)
    for ax, base, samples in ((main, 0, fit.value), (departure, fit.mean_function, fit.value - gaussian)):
        curve = profile.value - base
        ax.errorbar(x, samples, fit.total_error, fmt=".", ms=3, lw=0.6, color=DATA, label="Samples")
        ax.fill_between(grid, curve - spread, curve + spread, color=MODEL, alpha=0.3, lw=0)
        ax.plot(grid, curve, color=MODEL, zorder=3, label="Gaussian process")
    main.plot(grid, fit.mean_function, "--", color=OTHER, label="Mean function")
    main.set_ylim(top=1.3 * profile.peak)
    main.legend(loc="upper center", ncols=3, fontsize="x-small", columnspacing=1)
    unit = unit_name(profile.unit or u.pix)
    main.set_ylabel(f"Profile (per {unit})")
    departure.axhline(0, ls="--", color=OTHER)
    departure.set_ylabel(f"Minus the mean\nfunction (per {unit})")

    bounds = fit.bin_variance * np.abs(np.exp(np.outer([-1, 1], fit.bin_log_error)) - 1)
    excess.errorbar(np.asarray(fit.bin_offset), fit.bin_variance, bounds, fmt="s", ms=3, lw=0.6, color=DATA)
    excess.plot(grid, fit.excess_variance, color=MODEL)
    excess.set(yscale="log", ylabel="Variance /\nstated variance")
    plain_log_ticks(excess.yaxis)
    residual.plot(x, fit.residual, ".", ms=3, color=DATA)
    residual_band(residual)
    residual.set_xlabel(with_unit("Offset", profile.unit or u.pix))
    return [main, departure, excess, residual]
