"""Two calibrations of one detector, such as a Gaussian and an empirical one, side by side."""

import astropy.units as u
import numpy as np
from astropy.table import QTable, join

from ...calibration import Calibration
from ...calibration.result import require_wavelengths
from ...core.arrays import SPEED_OF_LIGHT, Array
from ...core.errors import InputError
from .columns import M_S, labelled, main_source, used_lines

_PLACES = 256


def shared_pixels(first: Calibration, second: Calibration, purpose: str, places: int) -> dict[int, Array]:
    """Return evenly spaced pixels over the part of each order that both calibrations cover."""
    for calibration in (first, second):
        require_wavelengths(calibration, purpose)
    if (first.rows, first.n_pixels) != (second.rows, second.n_pixels):
        raise InputError("The two calibrations are not of one detector: their rows or their lengths differ.")
    pixels: dict[int, Array] = {}
    for order in first.orders:
        if order in second.profiles:
            starts, stops = zip(first.coverage(order), second.coverage(order), strict=True)
            if max(starts) < min(stops):
                pixels[order] = np.linspace(max(starts), min(stops), places)
    if not pixels:
        raise InputError("The two calibrations have no order in common.")
    return pixels


def along_orders(pixels: dict[int, Array], wavelength: Array, **columns: tuple[u.Quantity, str]) -> QTable:
    """Return a table with a row for each of the `shared_pixels`."""
    places = {
        "order": (np.repeat(list(pixels), [at.size for at in pixels.values()]), "Order"),
        "pixel": (np.concatenate(list(pixels.values())), "Pixel"),
        "wavelength": (wavelength * u.AA, "Wavelength"),
    }
    return labelled(places | columns)


def compare_lines(first: Calibration, second: Calibration) -> QTable:
    """Return the first calibration's measurements minus the second's, for each line that both use.

    Both must have wavelengths, and the same source: equal comb frequencies, or one line list.

    Returns
    -------
    `~astropy.table.QTable`
        ``order``, ``mode``, ``exposure``, ``pixel``, ``wavelength``; ``centre_difference`` in pixels and
        ``centre_velocity``, the same as a velocity; and ``wavelength_difference``, between the wavelengths
        that each measures on its own scale.
    """
    one, other = (lines[np.isfinite(lines["wavelength"])] for lines in map(used_lines, (first, second)))
    shared_pixels(first, second, "matching lines between calibrations", _PLACES)
    keys = ["order", "mode", "exposure"]
    wanted = [*keys, "pixel", "wavelength", "measured_wavelength", "pixel_velocity"]
    both = join(one[wanted], other[wanted], keys, metadata_conflicts="silent")
    tolerance = min(main_source(each).wavelength_tolerance for each in (first, second))
    if not len(both) or not u.allclose(both["wavelength_1"], both["wavelength_2"], rtol=tolerance):
        raise InputError("The two calibrations have no lines in common: see compare_scales.")
    shift = np.asarray(both["pixel_1"] - both["pixel_2"])
    ratio = (both["measured_wavelength_1"] / both["measured_wavelength_2"]).to_value(u.one)
    return labelled(
        {name: (both[name], name.capitalize()) for name in keys}
        | {
            "pixel": (both["pixel_2"], "Pixel"),
            "wavelength": (both["wavelength_2"], "Wavelength"),
            "centre_difference": (shift * u.pix, "Difference of centres"),
            "centre_velocity": (shift * both["pixel_velocity_2"], "Difference of centres"),
            "wavelength_difference": (
                (ratio - 1) * SPEED_OF_LIGHT * M_S,
                "Difference of measured wavelengths",
            ),
        }
    )


def compare_scales(first: Calibration, second: Calibration) -> QTable:
    """Return the first wavelength scale minus the second, at 256 places in each order that both cover.

    The columns are ``order``, ``pixel``, the second's ``wavelength``, and ``scale_difference``, a velocity.
    """
    pixels = shared_pixels(first, second, "comparing scales", _PLACES)
    one, other = (
        np.concatenate([calibration.solutions[order].wavelength(at) for order, at in pixels.items()])
        for calibration in (first, second)
    )
    difference = (one / other - 1) * SPEED_OF_LIGHT * M_S
    return along_orders(pixels, other, scale_difference=(difference, "Difference of wavelength scales"))
