"""From an order's fitted coefficients to unit-area, centred profiles with their errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...core.arrays import Array, unit_gaussians
from ...profiles.grid import ProfileGrid
from ...sources.records import SourceModel, SourceOrder
from .basis import Basis, fading
from .centres import CENTRES, half_maximum
from .order import PEDESTAL_REACH
from .pedestal import CAUTIOUS, Division
from .pooling import Posterior
from .wings import physical

_NODES = 65
#: Errors and the pedestal vary slowly enough to be worked out at every so many nodes.
_STRIDE = 8
#: Each pass leaves about a tenth of the half-maximum centre's error: the pedestal's part of a flank's slope.
_PEDESTAL_PASSES = 3
#: In FWHM: how near to the next periodic line a lobe may be a trade against that line's flux.
_GHOST_REACH = 1.0
#: Over the peak: the error of a wing that the model does not state, and which a lobe must also exceed.
_LEAST_LOBE_ERROR = 0.001
#: In FWHM: the length over which the error from an alternative profile is smoothed.
_GAP = 0.25
#: The intrinsic standard deviation, in FWHM, of the resolved line whose error is stated.
_RESOLVED = 0.6
#: The fraction of each variance that is added, so that shapes which are tied or switched off factorise.
_JITTER = 1e-8


def tabulate(
    basis: Basis,
    posterior: Posterior,
    exposures: Sequence[SourceOrder],
    centre: str,
    whole_line: bool,
    pull: Array | None = None,
) -> ProfileGrid:
    """Return the profiles, with the kind of ``centre`` that is named at zero.

    With ``whole_line``, a comb that has no lamp beside it gives all its light to the profile. ``pull`` says
    how the centres of the lines that set the scale move with each coefficient, if their overlap ties the two.
    """
    pixel, few = np.linspace(0, basis.n_pixels - 1, _NODES), slice(None, None, _STRIDE)
    spread = np.array([np.interp(pixel, pixel[few], unit) for unit in np.eye(pixel[few].size)]).T
    every, seen = basis.weights(posterior.mean, pixel), basis.seen_by(basis.defining)
    weights, whole_line = every * seen, whole_line and basis.defining.pedestal
    shift, by_shape = CENTRES[centre](basis, weights)
    if centre == "half-maximum" and basis.defining.pedestal and not whole_line:
        # The half height is that of the profile without the pedestal, which in turn moves with the centre.
        for _ in range(_PEDESTAL_PASSES):
            pedestal = spread @ Division(basis, weights[few], shift[few]).pedestal()
            shift, by_shape = half_maximum(basis, weights, shift, pedestal)
    by_shape = by_shape[few]
    # Each column is an independent change of the weights by one standard deviation.
    covariance = basis.weight_covariance(posterior.covariance, pixel[few])
    root, inner = np.zeros((*covariance.shape[:2], seen.sum())), covariance[:, seen][:, :, seen]
    root[:, seen] = np.linalg.cholesky(inner + _JITTER * np.eye(seen.sum()) * (inner + _JITTER))

    offset = basis.offset
    if whole_line:
        half = round(PEDESTAL_REACH * basis.pedestal_width[-1] / basis.step)
        offset = basis.step * np.arange(-half, half + 1)
    window, at = fading(offset), offset + shift[:, None]
    value, slope = basis.whole(weights, at)
    changes, alternatives, properties = basis.light(offset)[1:].T @ root, [], {}
    if basis.defining.pedestal:
        division = Division(basis, weights[few], shift[few])
        pedestal = division.pedestal()
        share = 1 - basis.step * ((division.light - pedestal) @ basis.window) / basis.area(weights[few])
        properties["pedestal_share"] = spread @ np.clip(share, 0, 1)
        if not whole_line:
            value, changes = value - spread @ pedestal, changes - division.response(by_shape) @ root
            alternatives.append(division.pedestal(CAUTIOUS) - pedestal)

    # A change of shape also changes the centre and the area, which are then put right again.
    moves = by_shape[:, None, :] @ root
    changes += slope[few, :, None] * moves
    by_coefficient = by_shape[:, basis.shape] * seen[basis.shape]
    by_coefficient *= basis.along(pixel[few])[:, basis.degree]
    if pull is not None:
        by_coefficient += basis.along(pixel[few]) @ pull
    centre_err = np.sqrt(np.sum(by_coefficient @ posterior.covariance * by_coefficient, axis=1))
    raw = value * window
    changes = np.dstack([changes, *alternatives])
    noise = np.hypot(spread @ np.linalg.norm(changes, axis=2), _LEAST_LOBE_ERROR * raw.max())
    if basis.defining.periodic:
        spacing = min(each.spacing.min() for each in exposures if each.source_model.periodic)
        noise[:, np.abs(offset) > spacing - _GHOST_REACH * basis.fwhm] = np.inf
    value = physical(raw, offset / basis.fwhm, noise, halo=whole_line)
    changes = np.dstack([changes, (raw - value)[few]])
    area = basis.step * value.sum(axis=1, keepdims=True)
    value, changes = _rounded(value / area, 28), changes * window[:, None] / area[few, None]
    changes -= value[few, :, None] * basis.step * changes.sum(axis=1, keepdims=True)

    properties |= {
        "shift": shift,
        "centre_err": spread @ centre_err,
        "resolved_err": spread @ _resolved_error(offset, value[few], changes, basis.fwhm),
    }
    # An alternative crosses the profile, but just where is not known, so the error has no gaps.
    variance = np.sum(changes[:, :, : root.shape[2]] ** 2, axis=2)
    variance += gaussian_filter1d(
        np.sum(changes[:, :, root.shape[2] :] ** 2, axis=2), _GAP * basis.fwhm / basis.step
    )
    error = _rounded(spread @ np.sqrt(variance), 20).astype(np.float32)
    grid = ProfileGrid(offset, pixel, value, error, properties=properties)
    for order in {each.source_model.kind: each for each in reversed(exposures)}.values():
        source_model = order.source_model
        own = every * basis.seen_by(source_model)
        values, shapes = basis.parameters(order, posterior.mean, pixel), basis.parameter_shapes(source_model)
        errors = spread @ np.sqrt(np.abs(covariance.diagonal(axis1=1, axis2=2)[:, shapes]))
        for k, parameter in enumerate(source_model.parameters):
            properties[parameter.name], properties[f"{parameter.name}_err"] = values[:, k], errors[:, k]
        tabulated = basis.whole(own, at)[0] * window if whole_line else basis.splines(own)(at)[0]
        rest = _rounded(tabulated / area - value, 24).astype(np.float32)
        if source_model.pedestal:
            grid = replace(grid, shoulder=rest)
            if not whole_line:
                grid = replace(
                    grid, pedestal_width=basis.pedestal_width, pedestal=own[:, basis.pedestal] / area
                )
        elif source_model.kind != basis.defining.kind:
            grid.departures[source_model.kind] = rest
        if source_model.kind != basis.defining.kind:
            properties |= _comparison(basis, source_model, own, at, value * area)
    return grid


def with_blur_error(profiles: ProfileGrid, variance_err: float) -> ProfileGrid:
    """Add the error that follows from one in the variance of the source's own lines, in square pixels."""
    step = profiles.offset[1] - profiles.offset[0]
    bend = gaussian_filter1d(profiles.value, 2.0, axis=1, order=2) / step**2
    # The true change crosses zero, but just where is not known.
    added = np.sqrt(gaussian_filter1d((bend * variance_err / 2) ** 2, 3.0, axis=1))
    return replace(profiles, error=np.hypot(np.asarray(profiles.error), added).astype(np.float32))


def _rounded(table: Array, bits: int) -> Array:
    """Drop the binary places that lie far below any error, which makes files much smaller."""
    return np.round(table * 2.0**bits) / 2.0**bits + 0.0


def _comparison(
    basis: Basis, source_model: SourceModel, weights: Array, at: Array, profile: Array
) -> dict[str, Array]:
    """Say how far a source's lines are from the profile, once a pedestal of any breadth is taken out."""
    light = basis.whole(weights, at)[0]
    widths = basis.pedestal_width if source_model.pedestal else np.zeros(0)
    broad = unit_gaussians(basis.offset, widths)
    # With the broad shapes fitted out of both, one amount is left to find for each line.
    broad = np.linalg.qr(broad.T)[0]
    own, rest = (each - each @ broad @ broad.T for each in (profile, light))
    amount = np.sum(own * rest, axis=1, keepdims=True) / np.sum(own**2, axis=1, keepdims=True)
    narrow = amount * profile
    found = {f"{source_model.kind}_departure": np.abs(rest - amount * own).max(axis=1) / narrow.max(axis=1)}
    if source_model.pedestal:
        found["pedestal_share"] = np.clip(1 - basis.step * narrow.sum(axis=1) / basis.area(weights), 0, 1)
    return found


def _resolved_error(offset: Array, value: Array, changes: Array, fwhm: float) -> Array:
    """Return the error, in pixels, that the profile's shape adds to a resolved line [13].

    A narrow line has the same error as the lines that the solution rests on, so for it the two cancel.
    """
    blur = np.exp(-0.5 * ((offset[:, None] - offset) / (_RESOLVED * fwhm)) ** 2)
    slope = np.gradient(value, offset, axis=1)
    narrow, resolved = (w / np.sum(w * slope, axis=1, keepdims=True) for w in (slope, slope @ blur @ blur))
    return np.linalg.norm(np.einsum("no,nok->nk", resolved - narrow, changes), axis=1)
