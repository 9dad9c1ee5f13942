"""The report's pictures, each with a caption that says what to look for."""

from base64 import b64encode
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np
from astropy.table import QTable
from matplotlib.figure import Figure

from ...calibration import Calibration
from ...core.errors import InputError
from ...frame import Frame
from ...gp.fit import fit_profile
from .. import plots
from ..plots.profiles import profile_grid_shape
from ..statistics import line_quantities, mode_pairs, profile_shapes, stack_samples
from ..statistics.exposures import exposure_of
from ..statistics.shapes import PROPERTIES
from ..statistics.trends import TRENDS

#: The width, in inches, of a picture that fills half of the page.
_HALF = 5.4
#: Fixed margins align the many maps with each other, and halve the time to draw them.
_MAP_MARGINS = {"left": 0.13, "right": 0.96, "bottom": 0.1, "top": 0.95, "hspace": 0.33}
_CAPTIONS = {
    "wavelength_error": "Should be even speckle. A stripe or a patch is an error of the solution.",
    "chi2_red": "Near 1 where the profile and the background describe a line to its noise.",
    "gaussian_chi2_red": "The same for the first guess, a Gaussian on a sloping background.",
    "centre_err": "One standard deviation, as the fit states it.",
    "photon_err": "The least error that a line's photons allow.",
    "photon_ratio": "1 for a fit that loses nothing to blending, weights or the background.",
    "centroid_offset": "Zero for a symmetric line. It needs no empirical profile.",
    "gaussian_offset": "How far a Gaussian would have put each line from the centre used here.",
    "fwhm": "Should change smoothly, along the orders and across them.",
    "resolving_power": "Wavelength over FWHM.",
    "asymmetry": "The midpoint at 20% of the height less that at 80%. Positive for a tail to higher pixels.",
    "pedestal_share": "Broad light that follows each line's brightness.",
}
_SIGNED = ("wavelength_error", "centroid_offset", "gaussian_offset", "asymmetry", "mean_centre", "mean_floor")


@dataclass(frozen=True)
class Picture:
    """A base64 PNG, or none if the caption says why not. A ``wide`` one takes a row of its own."""

    title: str
    caption: str
    png: str = ""
    wide: bool = False


def sections(calibration: Calibration, frame: Frame | None) -> dict[str, list[Picture]]:
    """Return the pictures under each heading."""
    lines, shapes = line_quantities(calibration), profile_shapes(calibration)
    # A frame that does not fit is refused before the time goes into the other pictures.
    spectrum = [] if frame is None else list(_spectrum(calibration, frame, lines))
    fits = [
        "chi2_red",
        "gaussian_chi2_red",
        "centre_err",
        "photon_ratio",
        "centroid_offset",
        "gaussian_offset",
    ]
    if not calibration.traits.empirical:
        fits = [name for name in fits if not name.startswith("gaussian")]
    found = {
        "Wavelengths": list(_wavelengths(calibration, lines)) if calibration.solutions else [],
        "Line fits": _maps(lines, fits),
        "Spectrum": spectrum,
        "Profiles": [
            *_maps(shapes, ["fwhm", "resolving_power", "asymmetry", "centre_err", "pedestal_share"]),
            _profiles(calibration),
        ],
        "Hyperparameters": _maps(shapes, [name for name in PROPERTIES if name not in _CAPTIONS]),
    }
    return {heading: pictures for heading, pictures in found.items() if pictures}


def _png(draw: Callable[[Any], object], width: float, height: float, *shape: int, **layout: Any) -> str:
    # A figure that pyplot does not know needs no display, and leaves the user's own figures alone.
    figure, buffer = Figure(figsize=(width, height)), BytesIO()
    figure.set_layout_engine("none" if "gridspec_kw" in layout else "constrained")
    draw(figure.subplots(*shape, **layout))
    figure.savefig(buffer, format="png", dpi=120)
    return b64encode(buffer.getvalue()).decode("ascii")


def _maps(table: QTable, columns: list[str]) -> list[Picture]:
    def picture(name: str) -> Picture:
        draw = partial(plots.plot_detector, table, name, signed=name in _SIGNED)
        png = _png(draw, _HALF, 4.9, 2, height_ratios=(1, 4), gridspec_kw=_MAP_MARGINS)
        return Picture(table[name].info.description, _CAPTIONS.get(name, ""), png)

    return [picture(name) for name in columns if name in table.colnames]


def _wavelengths(calibration: Calibration, lines: QTable) -> Iterator[Picture]:
    yield Picture(
        "Errors against wavelength",
        "Each used line's measured less its true wavelength. The solution was fitted to these lines, so a "
        "bias that they share does not show here.",
        _png(partial(plots.plot_errors, lines, "wavelength_error"), 2 * _HALF, 3.6),
        wide=True,
    )
    pairs = mode_pairs(calibration)
    yield from _maps(lines, ["wavelength_error"] if len(pairs) else ["wavelength_error", "photon_err"])
    if len(pairs):

        def draw_pairs(axes: Any) -> None:
            plots.plot_pairs(calibration, axes[0])
            plots.plot_errors(pairs, "difference", axes[1]).set_ylabel("Difference (m/s)")

        caption = "One mode, two places on the detector. The differences should centre on zero."
        yield Picture("Modes seen in two orders", caption, _png(draw_pairs, _HALF, 4.9, 2))

    def draw_trends(axes: Any) -> None:
        for against, ax in zip(TRENDS, axes, strict=True):
            plots.plot_trend(calibration, against, ax).label_outer()

    yield Picture(
        "What the residuals depend on",
        "All three should be flat. A wrong profile shows against phase, a wrong background against flux, and "
        "blending against the imbalance of the two neighbours.",
        _png(draw_trends, 2 * _HALF, 3, 1, len(TRENDS), sharey=True),
        wide=True,
    )


def _profiles(calibration: Calibration) -> Picture:
    rows, columns = profile_grid_shape(calibration)
    wide = columns > 2
    height = 0.5 + 1.4 * rows if columns > 3 else 3.6
    png = _png(partial(plots.plot_all_profiles, calibration), _HALF * (1 + wide), height, rows, columns)
    caption = "At 16 places across the comb, from blue at the lowest pixel to red at the highest."
    return Picture("Every order's profiles", caption, png, wide)


def _spectrum(calibration: Calibration, frame: Frame, lines: QTable) -> Iterator[Picture]:
    other = " This frame is not one that the calibration was made from."
    note = other if exposure_of(calibration, frame) is None else ""
    orders = calibration.orders
    counts = np.array([np.sum(lines["order"] == order) for order in orders])
    ample = np.array(orders)[counts >= np.median(counts) / 2]
    shown = [
        int(ample[k]) for k in np.unique(np.round(np.array([0.1, 0.5, 0.9]) * (ample.size - 1)).astype(int))
    ]
    for order in shown:
        draw = partial(plots.plot_spectrum, calibration, frame, order)
        png = _png(draw, 2 * _HALF, 3.8, 2, sharex=True, height_ratios=(5, 2))
        yield Picture(
            f"Order {order}", f"The middle of the comb, with its background and model.{note}", png, True
        )

    order = shown[len(shown) // 2]
    own = lines[lines["order"] == order]
    own = own[own["photon_err"] <= np.median(own["photon_err"])]
    typical = own["pixel"][np.argsort(own["chi2_red"])[len(own) // 2]]
    draw = partial(plots.plot_line, calibration, frame, order, pixel=typical)
    png = _png(draw, _HALF, 6.4, 2, sharex=True, height_ratios=(5, 2))
    yield Picture("One line", "A typical bright one, fitted alone with each kind of profile.", png)
    stack = stack_samples(calibration, frame, order)
    try:
        fit = fit_profile(stack["offset"], stack["value"], stack["error"])
    except InputError as error:
        yield Picture("One stack", f"No Gaussian process could be fitted to order {order}: {error}")
        return
    png = _png(partial(plots.plot_stack, fit), _HALF, 6.4, 4, sharex=True, height_ratios=(4, 2, 2, 2))
    caption = "Order {order}, pixels {start:.0f} to {stop:.0f}, fitted for this report.".format(**stack.meta)
    yield Picture("One stack", caption, png)
