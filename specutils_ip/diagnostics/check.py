"""How well a calibration predicts an exposure that it has not seen."""

import warnings
from dataclasses import dataclass
from html import escape
from textwrap import fill
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..calibration import Calibration
from ..calibration.choice import exposure_of, source_for, source_of
from ..calibration.measurement import Measurement, for_any_source
from ..core.arrays import FWHM_PER_SIGMA, Array, Booleans
from ..core.errors import CalibrationWarning, InputError
from ..core.gauss_newton import linear_fits
from ..core.runner import Runner
from ..core.wording import TEXT_WIDTH, amount, counted, number, order_list, percent, printable
from ..frame import Frame
from ..sources.interface import Source, or_unknown_comb
from .chunk_check import chunk_figures
from .line_shapes import LineShapes, component, line_shapes
from .statistics.columns import M_S, bare, labelled, median, scatter
from .statistics.shapes import profile_shapes
from .statistics.surfaces import surface
from .statistics.units import suits_velocity

__all__ = ["Check"]

#: A line counts if its height is this many times its noise, and no neighbour has this fraction of it.
_BRIGHT, _ISOLATED = 30.0, 0.04
#: If fewer lines than this pass either test, the best so many do.
_WANTED = 30
#: A neighbour this high spoils a line, however few others there are.
_BLENDED = 0.25
#: The fewest lines for a check, and for a part of the detector to be judged on its own.
_FEWEST, _FEWEST_IN_PART = 5, 15
_BINS_PER_FWHM, _SAMPLES_IN_BIN = 5.5, 30
#: A Gaussian pipeline's own solution would absorb a bias of its centres that is as smooth as this degree.
_GAUSSIAN_SCALE = 5
#: A change counts if it is this many times its error.
_SIGNIFICANT = 3.0
#: The same for the shape error, which is the largest of some dozens of medians.
_SIGNIFICANT_WORST = 4.0
#: A smaller change of width does not count: it makes a shape error of under 1% of the peak.
_LEAST_WIDENING = 0.02
#: The residuals may be this many times a Gaussian's, whose width is fitted to the exposure itself.
_AS_GOOD = 1.02


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What `~specutils_ip.Calibration.check` found. Print it for a short table.

    Each figure is also given for a Gaussian, which is fitted to every line with its own height, centre and
    width on a sloping background. In absorption the lines are chunks, the Gaussian's width is a parabola
    along each order, ``shapes`` is empty, and the shape errors and the Gaussian's scatter are NaN.

    Attributes
    ----------
    name, source : str
        The exposure, and the kind of its source.
    shape_error, gaussian_shape_error : float
        The largest median residual, over the line's peak, in the worst quarter of the detector. With few
        lines the detector is halved, or taken whole.
    shape_error_err : float
        Its standard error. The largest of many medians is about twice this from noise alone.
    chi2_red, gaussian_chi2_red : float
        The lines' median, with the frame's stated uncertainties. In absorption, with the learned noise.
    scatter, gaussian_scatter : `~astropy.units.Quantity`
        Of the lines' wavelengths about the solution, after the drift is removed. NaN if they are not known.
    drift, drift_along, drift_across : `~astropy.units.Quantity`
        That drift, a plane: its value in the middle, and its rise from the lowest to the highest pixel and
        order. Positive is a redshift.
    lines : `~astropy.table.QTable`
        The lines that were used: ``order``, ``pixel``, ``chi2_red``, ``residual`` (with the drift removed),
        the last two for the Gaussian, ``width_change`` and ``pixel_velocity``.
    shapes : `~astropy.table.QTable`
        The median ``residual``, its ``error``, and ``gaussian_residual``, by ``part`` of the detector and
        ``offset`` in FWHM.
    seen : bool
        Whether the calibration was made from this exposure, which makes every figure optimistic.
    notes : tuple of str
        What limits the check.
    profile_error : float
        The profile's own stated error, over its peak, or zero if it has none.
    width_change, width_change_err : float
        The median fraction by which the lines are wider than the profile, and its standard error.
    shift, largest_shift, shift_err : `~astropy.units.Quantity`
        The drift towards higher pixels, in the middle and where it is largest, and what the solution's stated
        error and the lines' noise allow (one standard deviation). NaN if wavelengths were not checked.
    in_velocity : bool
        Whether the resolving power is high enough for the text to use m/s.
    rms, gaussian_rms, noise : float
        In absorption, the rms residual over the continuum, and the white noise, from its fourth differences.
    """

    name: str
    source: str
    shape_error: float
    gaussian_shape_error: float
    shape_error_err: float
    chi2_red: float
    gaussian_chi2_red: float
    scatter: u.Quantity
    gaussian_scatter: u.Quantity
    drift: u.Quantity
    drift_along: u.Quantity
    drift_across: u.Quantity
    lines: QTable
    shapes: QTable
    seen: bool
    notes: tuple[str, ...]
    profile_error: float = 0.0
    width_change: float = np.nan
    width_change_err: float = np.nan
    shift: u.Quantity = np.nan * u.pix
    largest_shift: u.Quantity = np.nan * u.pix
    shift_err: u.Quantity = np.nan * u.pix
    in_velocity: bool = True
    rms: float = np.nan
    gaussian_rms: float = np.nan
    noise: float = np.nan

    @property
    def shape_holds(self) -> bool:
        """Whether the profile still describes the lines, in shape and in width."""
        widened = abs(self.width_change) > max(_SIGNIFICANT * self.width_change_err, _LEAST_WIDENING)
        misfit = self.shape_error > self._allowed_shape_error or self.rms > _AS_GOOD * self.gaussian_rms
        return not (misfit or widened)

    @property
    def solution_holds(self) -> bool | None:
        """Whether the drift is within three times `shift_err` everywhere. None if it was not measured."""
        return (
            None if np.isnan(self.shift) else bool(abs(self.largest_shift) <= _SIGNIFICANT * self.shift_err)
        )

    @property
    def holds(self) -> bool:
        """Whether nothing that was checked has changed."""
        return self.shape_holds and self.solution_holds is not False

    @property
    def conclusion(self) -> str:
        """Whether the calibration still holds, why, and what to do if it does not."""
        better = self.shape_error < self.gaussian_shape_error or self.rms < self.gaussian_rms
        misfit = (
            f"its residuals are {self.rms / self.noise:.2f} times the noise"
            if self._absorbed
            else f"its shape error is {percent(self.shape_error)}, against a limit of "
            f"{percent(self._allowed_shape_error)}"
        )
        wider = "wider" if self.width_change > 0 else "narrower"
        text = (
            f"The profile {'still holds' if self.shape_holds else 'does not hold'}: {misfit}, and it fits "
            f"{'better' if better else 'worse'} than a Gaussian. The lines are {abs(self.width_change):.2%} "
            f"± {self.width_change_err:.2%} {wider} than the profile."
        )
        if self.solution_holds is not None:
            text += (
                f" The wavelength solution {'still holds' if self.solution_holds else 'does not hold'}: the "
                f"lines have moved by {self.shift.value:+.4f} px in the middle and by up to "
                f"{abs(self.largest_shift.value):.4f} px, against a limit of "
                f"{_SIGNIFICANT * self.shift_err.value:.4f} px."
            )
        return text + " To follow the change, use Calibration.adapt or specutils-ip adapt." * (not self.holds)

    @property
    def _absorbed(self) -> bool:
        return bool(np.isfinite(self.rms))

    @property
    def _allowed_shape_error(self) -> float:
        return float(np.hypot(_SIGNIFICANT_WORST * self.shape_error_err, self.profile_error))

    @property
    def orders(self) -> list[int]:
        """The orders that the figures cover."""
        return np.unique(self.lines["order"]).tolist()

    @property
    def pixels(self) -> tuple[float, float]:
        """The pixels between which they do."""
        return float(self.lines["pixel"].min()), float(self.lines["pixel"].max())

    def __repr__(self) -> str:
        rows = [("", "Profile", "Gaussian")]
        if self._absorbed:
            rows.append(("Residual, over the continuum", percent(self.rms, 3), percent(self.gaussian_rms, 3)))
            rows.append(("Noise, over the continuum", percent(self.noise, 3), percent(self.noise, 3)))
        else:
            shape = f"{percent(self.shape_error)} ± {percent(self.shape_error_err, 1)}"
            rows.append(("Shape error, over the peak", shape, percent(self.gaussian_shape_error)))
        rows.append(("Median reduced chi-squared", number(self.chi2_red), number(self.gaussian_chi2_red)))
        first, last = self.pixels
        sentences = [
            f"These cover {counted(len(self.lines), 'chunk' if self._absorbed else 'line')} in "
            f"{order_list(self.orders)}, from pixel {first:.0f} to {last:.0f}."
        ]
        if np.isfinite(self.gaussian_scatter) and not self.in_velocity:
            size = bare(self.lines, "pixel_velocity")
            pixels = (scatter(bare(self.lines, k) / size) for k in ("residual", "gaussian_residual"))
            rows.append(("Wavelength scatter", amount(next(pixels) * u.pix), amount(next(pixels) * u.pix)))
        elif np.isfinite(self.gaussian_scatter):
            rows.append(("Wavelength scatter", amount(self.scatter), amount(self.gaussian_scatter)))
            sentences.append(
                f"The scatter is of {counted(np.isfinite(self.lines['residual']).sum(), 'identified line')}, "
                f"after removing a drift of {self.drift.value:+.2f} m/s that changes by "
                f"{self.drift_along.value:+.2f} m/s along the orders and {self.drift_across.value:+.2f} m/s "
                "across them."
            )
        sentences.append(self.conclusion)
        table = [f"  {heading:<28}{own:>16}{gaussian:>12}" for heading, own, gaussian in rows]
        text = [fill(each, TEXT_WIDTH, initial_indent="  ", subsequent_indent="  ") for each in sentences]
        notes = [
            fill(note, TEXT_WIDTH, initial_indent="  Note: ", subsequent_indent="  ") for note in self.notes
        ]
        return "\n".join([printable(f"Check on {self.name} ({self.source})"), *table, *text, *notes])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def check(calibration: Calibration, frame: Frame, source: Source | None, workers: int | None) -> Check:
    """Do the work of `~specutils_ip.Calibration.check`."""
    seen, notes = exposure_of(calibration, frame) is not None, []
    source = source_for(calibration, frame, source or source_of(calibration, frame))
    if not (calibration.traits.forward or source is None or source.exact):
        calibration = for_any_source(calibration)
    measurement = calibration.measurement(frame, source, calibration.orders, Runner(workers))
    shone = or_unknown_comb(source)
    lines, figures = (_line_figures if shone.has_lines else chunk_figures)(measurement)

    order, pixel = bare(lines, "order"), bare(lines, "pixel")
    residual, plane = surface(order, pixel, bare(lines, "residual"), error=bare(lines, "residual_err"))
    shift, largest, shift_err = _shift(calibration, lines) * u.pix
    gaussian = residual + surface(order, pixel, bare(lines, "gaussian_offset"), _GAUSSIAN_SCALE)[0]
    lines["residual"], lines["gaussian_residual"] = residual * M_S, gaussian * M_S
    del lines["gaussian_offset", "residual_err"]
    enough = np.isfinite(residual).sum() >= _FEWEST

    stated = profile_shapes(calibration)
    if seen:
        notes.append("The calibration was made from this exposure, so these figures are optimistic.")
        warnings.warn(notes[0], CalibrationWarning, stacklevel=3)
    if shone.has_lines and not shone.shows_wings:
        notes.append(
            f"The {shone.kind}'s background is fitted together with its lines, so an error in the profile's "
            "wings hardly shows here. A lamp would show it."
        )
    if not enough:
        cause = "too few of these lines have a known wavelength; a lamp needs its line list"
        cause = cause if shone.has_lines else "only a template at rest can tell a drift from a velocity"
        notes.append(
            f"Wavelengths were not checked: {cause if calibration.solutions else 'there is no solution'}."
        )
    return Check(
        name=str(frame.meta.get("name", "an unnamed frame")),
        source=shone.kind,
        chi2_red=median(bare(lines, "chi2_red")),
        gaussian_chi2_red=median(bare(lines, "gaussian_chi2_red")),
        scatter=(scatter(residual) if enough else np.nan) * M_S,
        gaussian_scatter=(scatter(gaussian) if enough else np.nan) * M_S,
        drift=plane[0] * M_S,
        drift_along=plane[1] * M_S,
        drift_across=plane[2] * M_S,
        lines=lines,
        seen=seen,
        notes=tuple(notes),
        profile_error=median(bare(stated, "profile_error")) if "profile_error" in stated.colnames else 0.0,
        shift=shift,
        largest_shift=largest,
        shift_err=shift_err,
        in_velocity=suits_velocity(calibration),
        **figures,
    )


def _line_figures(measurement: Measurement) -> tuple[QTable, dict[str, Any]]:
    """Return the clearest emission lines, and the fields of `Check` that judge their shape."""
    orders, profiles = measurement.detections, measurement.calibration.profiles
    found = {k: line_shapes(orders[k].order, fit, profiles[k]) for k, fit in measurement.fits.items()}
    lines, samples = _clearest({k: each for k, each in found.items() if each is not None}, measurement)
    shapes, widths = _shapes(lines, samples), bare(lines, "width_change")
    worst = shapes[np.argmax(np.abs(shapes["residual"]))]
    return lines, {
        "shapes": shapes,
        "shape_error": float(abs(worst["residual"])),
        "gaussian_shape_error": float(np.abs(shapes["gaussian_residual"]).max()),
        "shape_error_err": float(worst["error"]),
        "width_change": median(widths),
        "width_change_err": 1.25 * scatter(widths) / np.sqrt(widths.size),
    }


def _shift(calibration: Calibration, lines: QTable) -> Array:
    """Return the drift in pixels, in the middle and where it is largest, and its error."""
    lines = lines[np.isfinite(lines["residual"])]
    if len(lines) < _FEWEST:
        return np.full(3, np.nan)
    order, pixel, size = (bare(lines, name) for name in ("order", "pixel", "pixel_velocity"))
    moved = bare(lines, "residual") / size
    left, plane = surface(order, pixel, moved, error=bare(lines, "residual_err") / np.abs(size))
    stated = np.zeros(len(lines))
    for label in np.unique(order):
        # The lines were fitted through the profile, so the error of its centre cancels.
        own = order == label
        stated[own] = calibration.wavelength_error(int(label), pixel[own], centre=False).value
    # At a corner, a plane's variance is seven times that of the mean.
    noise = scatter(left) * np.sqrt(7 / left.size)
    return np.array([plane[0], max(moved - left, key=abs), np.hypot(median(stated / np.abs(size)), noise)])


def _clearest(found: dict[int, LineShapes], measurement: Measurement) -> tuple[QTable, Array]:
    """Return the bright, isolated lines, and for each of their pixels the line, offset and both residuals."""
    contrast, neighbour = np.hstack([np.empty((2, 0)), *((e.contrast, e.neighbour) for e in found.values())])
    apart = neighbour <= _BLENDED
    if apart.sum() < _FEWEST:
        raise InputError(f"A check needs {_FEWEST} bright, isolated lines, and this frame has {apart.sum()}.")
    faintest = min(_BRIGHT, np.sort(contrast[apart])[-_WANTED:][0])
    highest = max(_ISOLATED, np.sort(neighbour[apart & (contrast >= faintest)])[:_WANTED][-1])

    table, columns, samples, count = measurement.table(), [], [], 0
    for order, each in found.items():
        kept = (each.contrast >= faintest) & (each.neighbour <= highest)
        columns.append(_columns(order, each, kept, table[table["order"] == order]))
        line = count + np.arange(kept.sum())[:, None] + 0 * each.pixel[kept]
        offset = (each.pixel - each.profile.centre[:, None])[kept] / each.fwhm
        samples.append(
            np.reshape([line, offset, each.profile.residual[kept], each.gaussian.residual[kept]], (4, -1))
        )
        count += kept.sum()
    pixels = np.hstack(samples)
    lines = QTable({name: np.concatenate([own[name] for own in columns]) for name in columns[0]})
    return lines, pixels[:, np.isfinite(pixels).all(axis=0)]


def _columns(order: int, shapes: LineShapes, kept: Booleans, measured: QTable) -> dict[str, Any]:
    centre = shapes.profile.centre[kept]
    residual, error, velocity = np.full((3, centre.size), np.nan)
    if len(measured):
        own = measured[component(bare(measured, "pixel"), bare(measured, "flux"), centre, shapes.fwhm)]
        same = np.abs(bare(own, "pixel") - centre) < shapes.fwhm / 4
        residual, velocity = np.where(same, bare(own, "residual"), np.nan), bare(own, "pixel_velocity")
        error = bare(own, "residual_err")
    return {
        "order": np.full(centre.size, order),
        "pixel": centre,
        "chi2_red": shapes.profile.chi2_red[kept],
        "gaussian_chi2_red": shapes.gaussian.chi2_red[kept],
        "residual": residual,
        "residual_err": error,
        "gaussian_offset": (shapes.gaussian.centre[kept] - centre) * velocity,
        "pixel_velocity": velocity * M_S,
        "width_change": _width_changes(shapes)[kept],
    }


def _width_changes(shapes: LineShapes) -> Array:
    """Fit each line's residuals with a Gaussian's derivatives. That by the log of the width is the last."""
    z = (shapes.pixel - shapes.profile.centre[:, None]) * FWHM_PER_SIGMA / shapes.fwhm
    bell, known = np.exp(-0.5 * z**2), np.isfinite(shapes.profile.residual)
    terms = np.stack([np.ones(z.shape), bell, bell * z, bell * z**2], axis=1)
    return linear_fits(terms * known[:, None], np.nan_to_num(shapes.profile.residual))[0][-1]


def _parts(lines: QTable) -> Array:
    """Number each line's quarter of the detector, or its half, as far as there are lines enough."""
    right, upper = (
        each > (each.min() + each.max()) / 2 for each in (bare(lines, "pixel"), bare(lines, "order"))
    )
    for part, count in ((right + 2 * upper, 4), (right + 0, 2)):
        if np.bincount(part, minlength=count).min() >= _FEWEST_IN_PART:
            return part
    return np.zeros(len(lines), dtype=int)


def _shapes(lines: QTable, samples: Array) -> QTable:
    part = _parts(lines)[samples[0].astype(int)]
    # Where pixels are wide and lines few, narrow bins would each hold too few samples.
    per_fwhm = np.clip(
        np.sum(np.abs(samples[1]) < 0.5) / (part.max() + 1) / _SAMPLES_IN_BIN, 2, _BINS_PER_FWHM
    )
    place, rows = np.rint(samples[1] * per_fwhm), []
    for one in np.unique(part):
        bins, counts = np.unique(place[part == one], return_counts=True)
        for full in bins[counts >= 0.6 * np.median(counts)]:
            own, gaussian = samples[2:, (part == one) & (place == full)]
            # A median's standard error is 1.25 times a mean's.
            error = 1.25 * scatter(own) / np.sqrt(own.size)
            rows.append((one, full / per_fwhm, median(own), error, median(gaussian)))
    texts = {
        "part": "Part of the detector",
        "offset": "Offset (FWHM)",
        "residual": "Median residual over the peak",
        "error": "Its error",
        "gaussian_residual": "A Gaussian's median residual over the peak",
    }
    columns = zip(texts.items(), zip(*rows, strict=True), strict=True)
    return labelled({name: (np.array(values), text) for (name, text), values in columns})
