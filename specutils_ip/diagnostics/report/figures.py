"""The report's pictures, each with a caption that says what to look for."""

from base64 import b64encode
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np
from astropy.table import QTable
from matplotlib.figure import Figure

from ...calibration import Calibration
from ...calibration.choice import exposure_of, source_of, sources_by_kind
from ...core.errors import InputError
from ...core.runner import side_by_side
from ...core.wording import printable
from ...frame import Frame
from ...gp.fit import fit_profile
from ...sources.interface import KINDS
from .. import plots
from ..plots.axes import with_unit
from ..plots.profiles import profile_grid_shape
from ..statistics import line_quantities, mode_pairs, profile_shapes, stack_samples
from ..statistics.columns import bare, main_source, noun
from ..statistics.shapes import PROPERTIES
from ..statistics.trends import TRENDS
from ..statistics.units import suited

#: The width, in inches, of a picture that fills half of the page.
_HALF = 5.4
#: In inches. Fixed margins align the pictures, and fitting them to the labels would double the time.
_LEFT, _RIGHT, _BELOW, _ABOVE = 1.0, 0.15, 0.5, 0.25
_CAPTIONS = {
    "wavelength_error": "Should look like noise. A stripe or a patch is an error of the solution.",
    "chi2_red": "Near 1 where the model describes the pixels to their noise.",
    "gaussian_chi2_red": "The same with a Gaussian in place of the profile.",
    "centre_err": "One standard deviation, as the fit states it.",
    "gaussian_offset": "How far a Gaussian would have put each line from the centre used here.",
    "fwhm": "Should change smoothly, along the orders and across them.",
    "resolving_power": "Wavelength over FWHM.",
    "asymmetry": "The midpoint at 20% of the height minus that at 80%. Positive for a tail to higher pixels.",
    "profile_error": "The greatest stated error of each profile, as a share of its peak.",
    "pedestal_share": "The share, from 0 to 1, of broad light that follows each comb line's brightness.",
    **{
        f"{kind}_departure": f"Without their own width or pedestal, the {kind}'s lines against the profile."
        for kind in KINDS
    },
    "absorption_departure": "The profile that the absorption shows, against the one that is used.",
}
#: With fewer lines, the bins of a trend hold so few that they show only noise.
_ENOUGH_FOR_TRENDS = 100
_SIGNED = ("wavelength_error", "gaussian_offset", "asymmetry", "mean_centre", "mean_floor")


@dataclass(frozen=True)
class Picture:
    """A ``figure``, or none if the caption says why not. A ``wide`` one takes a row of its own.

    The figure is a function that returns a base64 PNG, and `sections` fills in ``png`` from it.
    """

    title: str
    caption: str
    figure: Callable[[], str] = str
    wide: bool = False
    png: str = ""


def sections(calibration: Calibration, frames: Sequence[Frame]) -> dict[str, list[Picture]]:
    """Return the pictures under each heading."""
    main, shapes = main_source(calibration), profile_shapes(calibration)
    # A frame that does not fit is refused before the time goes into the other pictures.
    spectra = [picture for frame in frames for picture in _spectrum(calibration, frame)]
    lines = suited(calibration, line_quantities(calibration))
    fits = ["chi2_red", "gaussian_chi2_red", "centre_err", "gaussian_offset"]
    if not calibration.traits.empirical:
        fits = [name for name in fits if not name.startswith("gaussian")]
    found = {
        "Velocities": list(_velocities(calibration)),
        # In absorption the spectrum is the first thing to look at.
        **({} if main.has_lines else {"Spectrum": spectra}),
        "Wavelengths": list(_wavelengths(calibration, lines, frames)) if calibration.solutions else [],
        "Profiles": [
            *_maps(shapes, ["resolving_power", "fwhm"], curves=True),
            _wings(calibration),
            *_maps(
                shapes, [name for name in _CAPTIONS if name not in ("centre_err", "resolving_power", "fwhm")]
            ),
            _profiles(calibration),
        ],
        "Etalon": list(_cavity(calibration)),
        f"{noun(main).capitalize()} fits": _maps(lines, fits),
        **{
            f"{kind.capitalize()} {noun(source)}s": list(_other_source(calibration, kind))
            for kind, source in sources_by_kind(calibration).items()
            if kind != main.kind
        },
        "Spectrum": spectra,
        "Hyperparameters": _maps(shapes, [name for name in PROPERTIES if name not in _CAPTIONS]),
    }
    pngs = iter(side_by_side([each.figure for pictures in found.values() for each in pictures]))
    return {
        heading: [replace(each, png=next(pngs)) for each in pictures]
        for heading, pictures in found.items()
        if pictures
    }


def _figure(*arguments: Any, **options: Any) -> Callable[[], str]:
    """Put off `_png`, so that all figures can be drawn side by side."""
    return partial(_png, *arguments, **options)


def _png(
    draw: Callable[[Any], object], width: float, height: float, *shape: int, gap: float = 0.1, **layout: Any
) -> str:
    # A figure that pyplot does not know needs no display, and leaves the user's own figures alone.
    figure, buffer = Figure(figsize=(width, height)), BytesIO()
    figure.set_layout_engine("none")
    margins = {"left": _LEFT / width, "right": 1 - _RIGHT / width, "bottom": _BELOW / height}
    margins |= {"top": 1 - _ABOVE / height, "hspace": gap, "wspace": gap}
    draw(figure.subplots(*shape, gridspec_kw=margins, **layout))
    figure.savefig(buffer, format="png", dpi=110, pil_kwargs={"compress_level": 3})
    return b64encode(buffer.getvalue()).decode("ascii")


def _maps(table: QTable, columns: list[str], curves: bool = False) -> list[Picture]:
    """Map each column that holds something, or draw it as curves. One row always gets curves."""

    def picture(name: str) -> Picture:
        if curves or np.unique(table["order"]).size < 2:
            curve = partial(plots.plot_curves, table, name, joined="mode" not in table.colnames)
            figure = _figure(curve, _HALF, 3)
        else:
            draw = partial(plots.plot_detector, table, name, signed=name in _SIGNED)
            figure = _figure(draw, _HALF, 4.9, 2, gap=0.33, height_ratios=(1, 4))
        return Picture(table[name].info.description, _CAPTIONS.get(name, ""), figure)

    return [
        picture(name) for name in columns if name in table.colnames and np.nan_to_num(bare(table, name)).any()
    ]


def _against_wavelength(title: str, caption: str, lines: QTable, column: str) -> Picture:
    return Picture(
        title, caption, _figure(partial(plots.plot_errors, lines, column), 2 * _HALF, 3.3), wide=True
    )


def _arc(calibration: Calibration, lines: QTable, frames: Sequence[Frame]) -> Picture:
    orders, counts = np.unique(np.asarray(lines["order"]), return_counts=True)
    order = int(orders[np.argsort(counts)[counts.size // 2]])
    # The labels are at the pixels of the calibration's own exposures.
    frame = next((each for each in frames if exposure_of(calibration, each) is not None), None)
    caption = "Lines that were used are named in blue. Other measured lines have a cross, and the reason."
    if frame is None:
        caption += " Each bar is a fitted line. Give the calibration's own frame to see the spectrum itself."
    figure = _figure(partial(plots.plot_arc, calibration, order, frame=frame), 2 * _HALF, 7.5, 3, gap=0.17)
    return Picture("The arc" + f", order {order}" * (len(calibration.orders) > 1), caption, figure, True)


def _velocities(calibration: Calibration) -> Iterator[Picture]:
    caption = (
        "In the spectrograph's frame, with each order's own error. The band is the mean's error, which "
        "includes any scatter beyond those."
    )
    for name in calibration.absorbers["name"][calibration.absorbers["velocity_err"] > 0].tolist():
        figure = _figure(partial(plots.plot_velocities, calibration, name), 2 * _HALF, 3.3)
        yield Picture(f"The velocity of {printable(name)} in each order", caption, figure, True)


def _wavelengths(calibration: Calibration, lines: QTable, frames: Sequence[Frame]) -> Iterator[Picture]:
    source = main_source(calibration)
    if source.has_lines and not source.periodic:
        yield _arc(calibration, lines, frames)
    yield _against_wavelength(
        "Errors against wavelength",
        f"Each used {noun(source)}'s measured wavelength minus its true one. The solution was fitted to "
        "these, so a bias that they share does not show here.",
        lines,
        "wavelength_error",
    )
    if "solution_offset" in lines.colnames and np.isfinite(lines["solution_offset"]).any():
        yield _against_wavelength(
            "Offset from the approximate solution",
            "It includes that solution's errors and any drift since it was made."
            + (" Many hundreds of m/s may mean a wrong f0." if calibration.comb else ""),
            lines[lines["exposure"] == lines["exposure"].min()],
            "solution_offset",
        )
    pairs = suited(calibration, mode_pairs(calibration))
    if np.unique(lines["order"]).size > 1:
        yield from _maps(lines, ["wavelength_error"])
    if len(pairs):

        def draw_pairs(axes: Any) -> None:
            plots.plot_pairs(calibration, axes[0])
            plots.plot_errors(pairs, "difference", axes[1]).set_ylabel(
                with_unit("Difference", pairs["difference"].unit)
            )
            if axes[1].get_legend():
                axes[1].legend(loc="upper center", ncols=2, fontsize="x-small")

        caption = "One line, two places on the detector. The differences should centre on zero."
        yield Picture("Lines seen in two orders", caption, _figure(draw_pairs, _HALF, 4.9, 2, gap=0.33))

    if len(lines) < _ENOUGH_FOR_TRENDS or not source.has_lines:
        return
    # A lamp's neighbours are mostly far away.
    trends = [name for name in TRENDS if name != "imbalance" or source.periodic]

    def draw_trends(axes: Any) -> None:
        for against, ax in zip(trends, axes, strict=True):
            plots.plot_trend(calibration, against, ax).label_outer()

    yield Picture(
        "What the residuals depend on",
        "All should be flat. A wrong profile shows against the line's place within a pixel, a wrong "
        "background against flux, and blending against the imbalance: the next line's flux minus the last's.",
        _figure(draw_trends, 2 * _HALF, 3, 1, len(trends), sharey=True),
        wide=True,
    )


def _other_source(calibration: Calibration, kind: str) -> Iterator[Picture]:
    lines = suited(calibration, line_quantities(calibration, kind))
    if "wavelength_error" in lines.colnames:
        what = noun(main_source(calibration, kind))
        caption = f"Each {what}'s measured wavelength minus its known one, without the drift of its exposure."
        yield _against_wavelength(f"The {kind}'s {what}s on this scale", caption, lines, "wavelength_error")
    yield from _maps(lines, ["chi2_red", "gaussian_chi2_red"])


def _cavity(calibration: Calibration) -> Iterator[Picture]:
    if calibration.etalon and calibration.etalon.cavity:
        caption = "Both should be smooth. The bands are one standard deviation, and may be too thin to see."
        draw = partial(plots.plot_cavity, calibration)
        figure = _figure(draw, 2 * _HALF, 5.5, 3, sharex=True, height_ratios=(2, 1.2, 2))
        yield Picture("Gap and finesse", caption, figure, wide=True)


def _wings(calibration: Calibration) -> Picture:
    caption = (
        "The lowest 5% of the profile, near the start (dash-dotted), the middle (solid) and the end "
        "(dotted) of each order. It should fall smoothly, and stay above zero."
    )
    return Picture(
        "The wings, magnified", caption, _figure(partial(plots.plot_wings, calibration), 2 * _HALF, 3.8), True
    )


def _profiles(calibration: Calibration) -> Picture:
    rows, columns = profile_grid_shape(calibration)
    wide = columns > 2
    height = 0.8 + 1.25 * rows if columns > 3 else 3.6
    figure = _figure(partial(plots.plot_profile_atlas, calibration), _HALF * (1 + wide), height)
    caption = "At 16 places along each order, drawn from blue at the lowest pixel to red at the highest."
    return Picture("The profiles", caption, figure, wide)


def _spectrum(calibration: Calibration, frame: Frame) -> Iterator[Picture]:
    number, source = exposure_of(calibration, frame), source_of(calibration, frame)
    note = " This frame is not one that the calibration was made from." if number is None else ""
    source = source or main_source(calibration)
    kind, part = (
        source.kind,
        f"the {source.kind}'s lines, and their" if source.has_lines else "the order, and its",
    )
    lines = line_quantities(calibration, kind if kind in sources_by_kind(calibration) else None)
    if number is not None:
        lines = lines[lines["exposure"] == number]
    orders, counts = np.unique(np.asarray(lines["order"]), return_counts=True)
    ample = orders[counts >= np.median(counts) / 2]
    shown = list(dict.fromkeys(int(ample[round(share * (ample.size - 1))]) for share in (0.1, 0.5, 0.9)))
    for order in shown:
        draw = partial(plots.plot_spectrum, calibration, frame, order)
        figure = _figure(draw, 2 * _HALF, 3.8, 2, sharex=True, height_ratios=(5, 2))
        yield Picture(f"Order {order}", f"The middle of {part} model.{note}", figure, True)

    order = shown[len(shown) // 2]
    if not source.has_lines:
        caption = "The model over the model without that template. Divide the flux by it to remove its lines."
        figure = _figure(partial(plots.plot_transmission, calibration, frame, order), 2 * _HALF, 3.8)
        yield Picture(f"The templates' transmission in order {order}", caption, figure, True)
        return
    own = lines[lines["order"] == order]
    own = own[own["photon_err"] <= np.percentile(own["photon_err"], 20)]
    typical = own["pixel"][np.argsort(own["chi2_red"])[len(own) // 2]]
    draw = partial(plots.plot_line, calibration, frame, order, pixel=typical)
    figure = _figure(draw, _HALF, 6.4, 2, sharex=True, height_ratios=(5, 2))
    caption = "A typical bright one, with its neighbours' light and its own width taken away."
    yield Picture("One line", caption if calibration.traits.forward else "A typical bright one.", figure)
    stack = stack_samples(calibration, frame, order)
    try:
        fit = fit_profile(stack["offset"], stack["value"], stack["error"])
    except InputError as error:
        yield Picture("One stack", f"No Gaussian process could be fitted to order {order}: {error}")
        return
    figure = _figure(partial(plots.plot_stack, fit), _HALF, 6.4, 4, sharex=True, height_ratios=(4, 2, 2, 2))
    caption = "Lines of order {order} from pixel {start:.0f} to {stop:.0f}, laid on top of each other."
    yield Picture("One stack", caption.format(**stack.meta), figure)
