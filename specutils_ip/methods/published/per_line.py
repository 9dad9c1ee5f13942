"""What the two methods that fit each line alone share: all but the way that they learn a profile."""

from collections.abc import Callable, Sequence

import numpy as np

from ...core.arrays import Array
from ...profiles.grid import ProfileGrid
from ...settings import Settings
from ...sources.records import LineFit, SourceOrder
from ..interface import OrderFit
from .background import estimate_background
from .cells import Cells
from .isolated import CellFit, fit_cells, gaussian_shape

#: Learns an order's profiles from the cells of each exposure.
Learner = Callable[[Sequence[Cells], Settings], ProfileGrid]


def cut(order: SourceOrder, settings: Settings) -> Cells:
    """Subtract an order's background and cut it into cells."""
    return Cells.cut(order, *estimate_background(order, settings.background_window))


def fit_gaussians(cells: Cells, settings: Settings) -> CellFit:
    """Fit a Gaussian to each line."""
    fwhm = cells.order.fwhm * cells.pixel_size
    return fit_cells(cells, gaussian_shape(fwhm), fwhm, _taper(cells, settings))


def fit_profiles(
    cells: Cells, profiles: ProfileGrid, settings: Settings, start: CellFit | None = None
) -> CellFit:
    """Fit each line with the profile at its place."""
    place = cells.order.centre
    # The weights follow the profiles' width and not the exposure's, so that they are the same in each.
    fwhm = profiles.mix(_widths(profiles), place)
    return fit_cells(cells, profiles.for_lines(place), fwhm, _taper(cells, settings), start)


def learn_order(learner: Learner, orders: Sequence[SourceOrder], settings: Settings) -> OrderFit:
    """Learn one order's profiles in pixels, and fit the lines of each exposure with them."""
    cells = [cut(order, settings) for order in orders]
    profiles = learner(cells, settings)
    return OrderFit(profiles, [_lines(each, profiles, settings) for each in cells])


def measure(order: SourceOrder, profiles: ProfileGrid, settings: Settings) -> LineFit:
    """Fit the lines of one order with profiles that stay fixed."""
    return _lines(cut(order, settings), profiles, settings)


def _lines(cells: Cells, profiles: ProfileGrid, settings: Settings) -> LineFit:
    fit = fit_profiles(cells, profiles, settings)

    def known(values: Array) -> Array:
        return np.where(fit.measured, values, np.nan)

    columns = {}
    if "centre_err" in profiles.properties:
        columns["profile_err"] = known(profiles.mix(profiles.properties["centre_err"], cells.order.centre))
    background = cells.paste(cells.background[cells.pixel])
    return LineFit(
        centre=known(cells.order.centre + fit.shift),
        centre_err=known(fit.shift_err),
        photon_err=known(fit.photon_err),
        flux=known(fit.area),
        stretch=known(fit.stretch),
        stretch_err=known(fit.stretch_err),
        chi2_red=known(fit.chi2_red),
        flag=fit.flag,
        background=background,
        model=background + cells.paste(fit.model),
        columns=columns,
    )


def _taper(cells: Cells, settings: Settings) -> tuple[float, float] | None:
    if cells.wavelength is None:
        return settings.taper
    if settings.velocity_taper is not None or settings.taper is None:
        return settings.velocity_taper
    size = float(np.median(cells.pixel_size))
    return settings.taper[0] * size, settings.taper[1] * size


def _widths(profiles: ProfileGrid) -> Array:
    """The length over which each node's profile is above half its peak."""
    above = profiles.value - profiles.value.max(axis=1, keepdims=True) / 2
    high, low = np.maximum(above[:, 1:], above[:, :-1]), np.minimum(above[:, 1:], above[:, :-1])
    share = np.divide(high, high - low, out=(low > 0) * 1.0, where=(high > 0) & (low <= 0))
    return share.sum(axis=1) * (profiles.offset[1] - profiles.offset[0])
