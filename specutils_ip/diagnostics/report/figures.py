"""The report's pictures, each with a caption that says what to look for."""

from base64 import b64encode
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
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
    """What a plot draws in an empty figure, or nothing if the caption says why not.

    The ``height`` is in inches, and the ``gap`` between panels a fraction of their size. A ``wide`` picture
    takes a row of its own.
    """

    title: str
    caption: str
    draw: Callable[[Any], object] | None = None
    height: float = 3.3
    wide: bool = True
    gap: float = 0.1

    def png(self) -> str:
        """Return it as a base64 PNG."""
        if self.draw is None:
            return ""
        width, height, buffer = _HALF * (1 + self.wide), self.height, BytesIO()
        margins = _LEFT / width, _BELOW / height, 1 - _RIGHT / width, 1 - _ABOVE / height
        # A figure that pyplot does not know needs no display, and leaves the user's own figures alone.
        figure = Figure((width, height))
        figure.set_layout_engine("none")
        figure.subplots_adjust(*margins, wspace=self.gap, hspace=self.gap)
        self.draw(figure)
        figure.savefig(buffer, format="png", dpi=110, pil_kwargs={"compress_level": 3})
        return b64encode(buffer.getvalue()).decode("ascii")


def sections(calibration: Calibration, frames: Sequence[Frame]) -> dict[str, list[tuple[Picture, str]]]:
    """Return the pictures under each heading, each with its PNG."""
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
    pngs = iter(side_by_side([each.png for pictures in found.values() for each in pictures]))
    return {heading: [(each, next(pngs)) for each in own] for heading, own in found.items() if own}


def _maps(table: QTable, columns: list[str], curves: bool = False) -> list[Picture]:
    """Map each column that holds something, or draw it as curves. One row always gets curves."""

    def picture(name: str) -> Picture:
        texts = table[name].info.description, _CAPTIONS.get(name, "")
        if curves or np.unique(table["order"]).size < 2:
            draw = partial(plots.plot_curves, table, name, joined="mode" not in table.colnames)
            return Picture(*texts, draw, 3, wide=False)
        draw_map = partial(plots.plot_detector, table, name, signed=name in _SIGNED)
        return Picture(*texts, draw_map, 4.9, wide=False, gap=0.33)

    return [
        picture(name) for name in columns if name in table.colnames and np.nan_to_num(bare(table, name)).any()
    ]


def _arc(calibration: Calibration, lines: QTable, frames: Sequence[Frame]) -> Picture:
    orders, counts = np.unique(np.asarray(lines["order"]), return_counts=True)
    order = int(orders[np.argsort(counts)[counts.size // 2]])
    # The labels are at the pixels of the calibration's own exposures.
    frame = next((each for each in frames if exposure_of(calibration, each) is not None), None)
    caption = "Lines that were used are named in blue. Other measured lines have a cross, and the reason."
    if frame is None:
        caption += " Each bar is a fitted line. Give the calibration's own frame to see the spectrum itself."
    draw = partial(plots.plot_arc, calibration, order, frame=frame)
    return Picture(
        "The arc" + f", order {order}" * (len(calibration.orders) > 1), caption, draw, 7.5, gap=0.17
    )


def _velocities(calibration: Calibration) -> Iterator[Picture]:
    caption = (
        "In the spectrograph's frame, with each order's own error. The band is the mean's error, which "
        "includes any scatter beyond those."
    )
    for name in calibration.absorbers["name"][calibration.absorbers["velocity_err"] > 0].tolist():
        draw = partial(plots.plot_velocities, calibration, name)
        yield Picture(f"The velocity of {printable(name)} in each order", caption, draw)


def _wavelengths(calibration: Calibration, lines: QTable, frames: Sequence[Frame]) -> Iterator[Picture]:
    source = main_source(calibration)
    if source.has_lines and not source.periodic:
        yield _arc(calibration, lines, frames)
    yield Picture(
        "Errors against wavelength",
        f"Each used {noun(source)}'s measured wavelength minus its true one. The solution was fitted to "
        "these, so a bias that they share does not show here.",
        partial(plots.plot_errors, lines, "wavelength_error"),
    )
    if "solution_offset" in lines.colnames and np.isfinite(lines["solution_offset"]).any():
        yield Picture(
            "Offset from the approximate solution",
            "It includes that solution's errors and any drift since it was made."
            + (" Many hundreds of m/s may mean a wrong f0." if calibration.comb else ""),
            partial(
                plots.plot_errors, lines[lines["exposure"] == lines["exposure"].min()], "solution_offset"
            ),
        )
    pairs = suited(calibration, mode_pairs(calibration))
    if np.unique(lines["order"]).size > 1:
        yield from _maps(lines, ["wavelength_error"])
    if len(pairs):

        def draw_pairs(figure: Figure) -> None:
            histogram, ax = figure.subplots(2)
            plots.plot_pairs(calibration, histogram)
            plots.plot_errors(pairs, "difference", ax)
            ax.set_ylabel(with_unit("Difference", pairs["difference"].unit))
            if ax.get_legend():
                ax.legend(loc="upper center", ncols=2, fontsize="x-small")

        caption = "One line, two places on the detector. The differences should centre on zero."
        yield Picture("Lines seen in two orders", caption, draw_pairs, 4.9, wide=False, gap=0.33)

    if len(lines) < _ENOUGH_FOR_TRENDS or not source.has_lines:
        return
    # A lamp's neighbours are mostly far away.
    trends = [name for name in TRENDS if name != "imbalance" or source.periodic]

    def draw_trends(figure: Figure) -> None:
        for against, ax in zip(trends, figure.subplots(1, len(trends), sharey=True), strict=True):
            plots.plot_trend(calibration, against, ax).label_outer()

    yield Picture(
        "What the residuals depend on",
        "All should be flat. A wrong profile shows against the line's place within a pixel, a wrong "
        "background against flux, and blending against the imbalance: the next line's flux minus the last's.",
        draw_trends,
        height=3,
    )


def _other_source(calibration: Calibration, kind: str) -> Iterator[Picture]:
    lines = suited(calibration, line_quantities(calibration, kind))
    if "wavelength_error" in lines.colnames:
        what = noun(main_source(calibration, kind))
        caption = f"Each {what}'s measured wavelength minus its known one, without the drift of its exposure."
        draw = partial(plots.plot_errors, lines, "wavelength_error")
        yield Picture(f"The {kind}'s {what}s on this scale", caption, draw)
    yield from _maps(lines, ["chi2_red", "gaussian_chi2_red"])


def _cavity(calibration: Calibration) -> Iterator[Picture]:
    if calibration.etalon and calibration.etalon.cavity:
        caption = "Both should be smooth. The bands are one standard deviation, and may be too thin to see."
        yield Picture("Gap and finesse", caption, partial(plots.plot_cavity, calibration), 5.5)


def _wings(calibration: Calibration) -> Picture:
    caption = (
        "The lowest 5% of the profile, near the start (dash-dotted), the middle (solid) and the end "
        "(dotted) of each order. It should fall smoothly, and stay above zero."
    )
    return Picture("The wings, magnified", caption, partial(plots.plot_wings, calibration), 3.8)


def _profiles(calibration: Calibration) -> Picture:
    rows, columns = profile_grid_shape(calibration)
    height = 0.8 + 1.25 * rows if columns > 3 else 3.6
    caption = "At 16 places along each order, drawn from blue at the lowest pixel to red at the highest."
    return Picture(
        "The profiles", caption, partial(plots.plot_profile_atlas, calibration), height, columns > 2
    )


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
        yield Picture(f"Order {order}", f"The middle of {part} model.{note}", draw, 3.8)

    order = shown[len(shown) // 2]
    if not source.has_lines:
        caption = "The model over the model without that template. Divide the flux by it to remove its lines."
        curves = partial(plots.plot_transmission, calibration, frame, order)
        yield Picture(f"The templates' transmission in order {order}", caption, curves, 3.8)
        return
    own = lines[lines["order"] == order]
    own = own[own["photon_err"] <= np.percentile(own["photon_err"], 20)]
    typical = own["pixel"][np.argsort(own["chi2_red"])[len(own) // 2]]
    draw = partial(plots.plot_line, calibration, frame, order, pixel=typical)
    alone = ", with its neighbours' light and its own width taken away" if calibration.traits.forward else ""
    yield Picture("One line", f"A typical bright one{alone}.", draw, 6.4, wide=False)
    stack = stack_samples(calibration, frame, order)
    try:
        fit = fit_profile(stack["offset"], stack["value"], stack["error"])
    except InputError as error:
        yield Picture(
            "One stack", f"No Gaussian process could be fitted to order {order}: {error}", wide=False
        )
        return
    caption = "Lines of order {order} from pixel {start:.0f} to {stop:.0f}, laid on top of each other."
    yield Picture("One stack", caption.format(**stack.meta), partial(plots.plot_stack, fit), 6.4, wide=False)
