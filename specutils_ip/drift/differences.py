"""One order's lines in one exposure, minus those in the reference exposure."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import SPEED_OF_LIGHT, Array, Booleans, Integers
from ..core.errors import OrderSkipped
from ..core.robust import CLIP, robust_std

#: Rows of a table of lines, as a structured array without units.
Lines = NDArray[np.void]

#: Modes this close, in pixels, fall on the same pixels and so share their repeatable errors.
_SAME_PLACE = 0.1
MIN_LINES = 6


@dataclass(frozen=True)
class _Mean:
    """A clipped weighted mean. ``reference_err`` is the part of ``error`` that the reference contributes."""

    value: float
    error: float
    reference_err: float
    scatter: float
    kept: Booleans


def compare_order(new: Lines, reference: Lines) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return an order's drift and change in width, and the columns that describe each of its lines."""
    _require_lines(new, reference)
    if pairs := _paired(new, reference):
        new, reference = pairs
        _require_lines(new)
        difference, own, shared = _differences(new, reference)
        drift, error = _mean(difference, own, shared), np.hypot(own, shared)
        change = new["stretch"] - reference["stretch"]
        stretch = _mean(change, new["stretch_err"], reference["stretch_err"])
    else:
        # Beyond the reference's lines the solution is extrapolated, and beyond these it is not tested.
        new, reference = _within(new, reference), _within(reference, new)
        _require_lines(new, reference)
        drift, stretch = (_difference_of_means(new, reference, name) for name in ("residual", "stretch"))
        difference, error = new["residual"], new["residual_err"]
    # A stretch above 1 is a narrower line.
    before = float(np.median(reference["stretch"]))
    after = before + stretch.value
    row = {
        "drift": drift.value,
        "drift_err": drift.error,
        "reference_err": drift.reference_err,
        "width_change": before / after - 1,
        "width_change_err": stretch.error * before / after**2,
        "scatter": drift.scatter,
        "n_lines": int(drift.kept.sum()),
        "paired": bool(pairs),
    }
    columns = {name: new[name] for name in ("order", "mode", "wavelength", "pixel")}
    return row, columns | {"drift": difference, "drift_err": error, "used": drift.kept}


def line_shifts(new: Lines, reference: Lines) -> tuple[Integers, Array, Array, Array]:
    """Return the lines' orders and pixels, and how many pixels each has moved, with its error."""
    parts = []
    for order in np.unique(new["order"]):
        lines, before = (each[each["order"] == order] for each in (new, reference))
        difference, error = lines["residual"], lines["residual_err"]
        if before.size and (pairs := _paired(lines, before)):
            lines, (difference, *errors) = pairs[0], _differences(*pairs)
            error = np.hypot(*errors)
        speed = lines["pixel_velocity"]
        parts.append((lines["order"], lines["pixel"], difference / speed, error / np.abs(speed)))
    order, pixel, shift, error = map(np.concatenate, zip(*parts, strict=True))
    return order, pixel, shift, error


def _paired(new: Lines, reference: Lines) -> tuple[Lines, Lines] | None:
    """Return the lines that both exposures show, if most are such."""
    partner = reference[nearest(new["wavelength"], reference["wavelength"])]
    apart = (new["wavelength"] / partner["wavelength"] - 1) * SPEED_OF_LIGHT / new["pixel_velocity"]
    same = np.abs(apart) < _SAME_PLACE
    return (new[same], partner[same]) if same.sum() > min(new.size, reference.size) / 2 else None


def _differences(new: Lines, reference: Lines) -> tuple[Array, Array, Array]:
    """Return the drifts of paired lines, and the errors that each exposure adds, in m/s."""
    own, shared = (each["stated_err"] * np.abs(each["pixel_velocity"]) for each in (new, reference))
    return new["residual"] - reference["residual"], own, shared


def nearest(values: Array, among: Array) -> Integers:
    """Return the index of the closest element of ``among`` for each value."""
    order = np.argsort(among)
    return order[np.searchsorted((among[order][1:] + among[order][:-1]) / 2, values)]


def _require_lines(*sets: Lines) -> None:
    if min(lines.size for lines in sets) < MIN_LINES:
        raise OrderSkipped("too few good lines to compare with the calibration's")


def _within(lines: Lines, others: Lines) -> Lines:
    return lines[(lines["pixel"] >= others["pixel"].min()) & (lines["pixel"] <= others["pixel"].max())]


def _difference_of_means(new: Lines, reference: Lines, name: str) -> _Mean:
    after, before = (_mean(each[name], each[f"{name}_err"], np.zeros(each.size)) for each in (new, reference))
    error = float(np.hypot(after.error, before.error))
    return _Mean(after.value - before.value, error, before.error, after.scatter, after.kept)


def _mean(value: Array, own: Array, shared: Array) -> _Mean:
    error = np.hypot(own, shared)
    pull = (value - np.median(value)) / error
    kept = np.abs(pull) <= CLIP * max(1.0, robust_std(pull))
    weight = kept / error**2
    mean = float(weight @ value / weight.sum())
    scatter = float(np.sqrt(weight @ (value - mean) ** 2 / (kept.sum() - 1)))
    # Lines that scatter more than their errors say make the mean less certain. Less scatter is only luck.
    scale = max(1.0, scatter) / weight.sum()
    total, part = (float(scale * np.linalg.norm(weight * each)) for each in (error, shared))
    return _Mean(mean, total, part, scatter, kept)
