"""From the orders' depths and velocities to the exposure's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import SPEED_OF_LIGHT, Array
from ...core.robust import CLIP, excess_scatter
from ..interface import Calibrated
from ..records import SourceOrder
from .mismatch import check_moving_medium
from .template import Template


def mean_of(values: Array, error: Array) -> tuple[float, float]:
    """Return the mean of measurements that may scatter beyond their errors or be outliers, and its error."""
    mean, total = float(np.median(values[error <= 3 * error.min()])), error
    for _ in range(3):
        # Residuals about their own mean are a little too small.
        residual = (values - mean) * np.sqrt(values.size / max(values.size - 1, 1))
        total = np.hypot(error, excess_scatter(residual, error))
        weight = (np.abs(residual) <= CLIP * total) / total**2
        weight = weight if weight.any() else total**-2
        mean = float(weight @ values / weight.sum())
    return mean, float(weight.sum() ** -0.5)


def column(orders: Mapping[int, SourceOrder], template: Template, name: str) -> dict[int, Any]:
    """Return one of a template's values in each order that it covers."""
    return {
        k: getattr(order.absorbed, name)[j]
        for k, order in orders.items()
        if order.absorbed
        for j, each in enumerate(order.absorbed.templates)
        if each.name == template.name
    }


def combine(
    orders: Mapping[int, SourceOrder], template: Template, approximate: Mapping[int, Array]
) -> tuple[dict[str, Any], dict[int, SourceOrder]]:
    """Return a template's figures, and the orders whose scale it sets, now at its best velocity."""
    depth, depth_err, velocity, error, shared, held = (
        np.array(list(column(orders, template, name).values()))
        for name in ("depth", "depth_err", "velocity", "velocity_err", "velocity_shape_err", "held")
    )
    labels = np.array(list(column(orders, template, "depth")), dtype=int)
    found: dict[str, Any] = {"depth": np.nan, "depth_err": np.nan, "velocity": 0.0, "velocity_err": 0.0}
    if labels.size:
        found["depth"], found["depth_err"] = mean_of(depth, depth_err)
    found |= {"orders": labels.tolist(), "checksum": template.checksum}
    if not (template.moving and labels.size):
        return found, {}
    measured, spread, free = velocity.copy(), error.copy(), ~held
    if free.any():
        middle = np.array([np.median(np.asarray(orders[k].wavelength)) for k in labels[free]])
        check_moving_medium(template.name, middle, *SPEED_OF_LIGHT * np.array([velocity, error])[:, free])
    else:
        # With nothing at rest, the velocity is that against the approximate solution.
        offset, spread = np.transpose([_offset(orders[k], approximate[k]) for k in labels])
        measured, free = velocity + offset, held
    offsets = _known_offsets(template, approximate) if not held.all() else {}
    mean, mean_err = mean_of((measured - [offsets.get(k, 0.0) for k in labels])[free], spread[free])
    found |= {
        "velocity": float(SPEED_OF_LIGHT * np.expm1(mean)),
        "velocity_err": float(SPEED_OF_LIGHT * np.hypot(mean_err, np.median(shared[free]))),
        "order_velocity": np.where(free, SPEED_OF_LIGHT * np.expm1(measured), np.nan).tolist(),
        "order_velocity_err": np.where(free, SPEED_OF_LIGHT * spread, np.nan).tolist(),
    }
    return found, {
        int(k): moved(orders[k], mean - v) for k, v in zip(labels[held], velocity[held], strict=True)
    }


def _known_offsets(template: Template, approximate: Mapping[int, Array]) -> dict[int, float]:
    """Return how far each order's velocity lay from the mean in the calibration's own exposure.

    That is mostly the template's error, which repeats. Without it, the orders can have their proper weights.
    """
    record = approximate.record if isinstance(approximate, Calibrated) else {}
    first = record.get("absorbers", {}).get(template.name, {})
    if first.get("checksum") != template.checksum or "order_velocity" not in first:
        return {}
    offsets = np.nan_to_num(np.array(first["order_velocity"]) - first["velocity"]) / SPEED_OF_LIGHT
    return dict(zip(first["orders"], offsets, strict=True))


def moved(order: SourceOrder, change: float) -> SourceOrder:
    """Return an order with the log of all its wavelengths larger, and its moving templates following."""
    state = order.absorbed
    assert state is not None and order.wavelength is not None
    velocity = state.velocity + change * np.array([each.moving for each in state.templates])
    state = replace(state, velocity=velocity, log_wavelength=state.log_wavelength + change)
    return replace(order, absorbed=state, wavelength=order.wavelength * np.exp(change))


def _offset(order: SourceOrder, approximate: Array) -> tuple[float, float]:
    """Return how much redder the approximate solution is than the chunks, and the error of that."""
    assert order.centre_err is not None and order.absorbed is not None
    known = np.flatnonzero(np.isfinite(approximate))
    ratio = np.interp(order.centre, known, approximate[known]) / np.asarray(order.wavelength)
    return mean_of(
        np.log(ratio), order.centre_err * np.median(np.abs(np.diff(order.absorbed.log_wavelength)))
    )
