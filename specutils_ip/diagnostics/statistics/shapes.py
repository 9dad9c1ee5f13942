"""The profile's width and asymmetry over the detector."""

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ...calibration import Calibration
from ...core.arrays import SPEED_OF_LIGHT, Array
from ...profiles.grid import SplineRows
from ...sources.interface import KINDS
from .columns import covered, labelled

#: What the methods measure at each node: its unit and its description. The rest is their bookkeeping.
PROPERTIES = {
    "centre_err": (u.pix, "Error of the profile's centre"),
    "pedestal_share": (u.one, "Pedestal's share of the light"),
    **{
        f"{kind}_departure": (u.one, f"{kind.capitalize()}'s departure from the profile, over the peak")
        for kind in KINDS
    },
    "mean_area": (u.one, "Mean function's area"),
    "mean_centre": (u.pix, "Mean function's centre"),
    "mean_width": (u.pix, "Mean function's width"),
    "mean_floor": (u.pix**-1, "Mean function's floor"),
    "amplitude": (u.pix**-1, "Kernel's amplitude"),
    "length_scale": (u.pix, "Kernel's length scale"),
    "jitter": (u.pix**-1, "Jitter"),
    "excess_level": (u.one, "Excess variance's level"),
    "excess_amplitude": (u.one, "Excess variance's amplitude"),
    "excess_length_scale": (u.pix, "Excess variance's length scale"),
}
_SAMPLES = 401


def profile_shapes(calibration: Calibration) -> QTable:
    """Return the profile's measures at each of its nodes that the lines cover.

    Returns
    -------
    `~astropy.table.QTable`
        ``order``, ``pixel``, ``fwhm``, and ``asymmetry``: the profile's midpoint at 20% of its height minus
        that at 80%, positive for a tail towards higher pixels. With wavelengths also ``wavelength``,
        ``fwhm_velocity`` and ``resolving_power``. ``profile_error`` is the profile's greatest stated error
        over its peak, if it has one. Then what the method measured at the node, such as the
        hyperparameters of ``"stack"`` under the names that `~specutils_ip.fit_profile` gives them.
    """
    parts = [_order_shapes(calibration, order) for order in calibration.orders]
    labels = {
        "pixel": (None, "Pixel"),
        "fwhm": (u.pix, "FWHM"),
        "asymmetry": (u.pix, "Asymmetry"),
        "profile_error": (None, "Error of the profile, over its peak"),
        "wavelength": (u.AA, "Wavelength"),
        "fwhm_velocity": (u.m / u.s, "FWHM"),
        "resolving_power": (None, "Resolving power"),
    }
    columns = {"order": (np.repeat(calibration.orders, [part["pixel"].size for part in parts]), "Order")}
    for name, (unit, text) in (labels | PROPERTIES).items():
        if any(name in part for part in parts):
            values = np.concatenate([part.get(name, np.nan * part["pixel"]) for part in parts])
            columns[name] = (values if unit in (None, u.one) else values * unit, text)
    return labelled(columns)


def _order_shapes(calibration: Calibration, order: int) -> dict[str, Array]:
    grid, (first, last) = calibration.profiles[order], covered(calibration, order)
    pixel = grid.pixel[(grid.pixel >= first) & (grid.pixel <= last)]
    if not pixel.size:
        pixel = np.array([(first + last) / 2])
    splines = SplineRows.through(grid.offset, grid.mix(grid.value, pixel))
    # A table that includes the pedestal is mostly wings, which would leave the core too few samples.
    core = grid.offset[np.any(grid.value > 0.1 * grid.value.max(axis=1, keepdims=True), axis=0)]
    half, low, high = _flanks(splines, np.linspace(core[0] - splines.step, core[-1] + splines.step, _SAMPLES))
    shapes = {"pixel": pixel, "fwhm": half[1] - half[0], "asymmetry": low.mean(axis=0) - high.mean(axis=0)}
    if grid.error is not None:
        shapes["profile_error"] = grid.mix(grid.error.max(axis=1) / grid.value.max(axis=1), pixel)
    if order in calibration.solutions:
        solution = calibration.solutions[order]
        wavelength = solution.wavelength(pixel)
        power = wavelength / np.abs(shapes["fwhm"] * solution.dispersion(pixel))
        shapes |= {
            "wavelength": wavelength,
            "fwhm_velocity": SPEED_OF_LIGHT / power,
            "resolving_power": power,
        }
    return shapes | {
        name: grid.mix(grid.properties[name], pixel) for name in PROPERTIES if name in grid.properties
    }


def _flanks(splines: SplineRows, offset: Array) -> list[Array]:
    """Return the outermost offsets, of shape (2, profiles), at 50%, 20% and 80% of each profile's height."""
    value, _ = splines(np.broadcast_to(offset, (len(splines.coefficients), offset.size)))
    value = value / value.max(axis=1, keepdims=True)
    rows = np.arange(len(value))

    def rising(x: Array, y: Array, level: float) -> Array:
        k = np.argmax(y >= level, axis=1)
        rise = np.where(k > 0, y[rows, k] - y[rows, k - 1], np.nan)
        return x[k] - (y[rows, k] - level) / rise * (x[1] - x[0])

    return [
        np.array([rising(offset, value, level), rising(offset[::-1], value[:, ::-1], level)])
        for level in (0.5, 0.2, 0.8)
    ]
