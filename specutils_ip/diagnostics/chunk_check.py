"""How well fixed profiles describe an exposure in absorption."""

from typing import Any

import numpy as np
from astropy.table import QTable

from ..calibration.measurement import Measurement
from ..core.arrays import Array
from ..core.robust import CLIP
from ..sources.absorption.combining import mean_of
from ..sources.records import LineFit, SourceOrder
from .statistics.columns import bare, scatter

_COLUMNS = ["order", "pixel", "chi2_red", "gaussian_chi2_red", "pixel_velocity"]


def chunk_figures(measurement: Measurement) -> tuple[QTable, dict[str, Any]]:
    """Return the chunks, and the fields of `~specutils_ip.diagnostics.check.Check` that judge the shape."""
    orders, table = {k: each.order for k, each in measurement.detections.items()}, measurement.table()
    # Where a moving template sets the scale, a drift cannot be told from its velocity.
    floating = [k for k, order in orders.items() if order.absorbed and order.absorbed.rests_on_a_star]
    chunks = QTable({name: table[name] for name in _COLUMNS})
    chunks["residual"] = np.where(np.isin(table["order"], floating), np.nan, bare(table, "residual"))
    chunks["residual_err"], chunks["gaussian_offset"] = bare(table, "residual_err"), np.nan
    chunks["width_change"] = 1 - bare(table, "stretch")
    width, width_err = mean_of(bare(chunks, "width_change"), bare(table, "stretch_err"))
    residuals = np.hstack([_residuals(orders[k], fit) for k, fit in measurement.fits.items()])
    rms = np.sqrt(np.nanmean(residuals**2, axis=1)).tolist()
    return chunks, {
        **dict(zip(("rms", "gaussian_rms", "noise"), rms, strict=True)),
        **dict.fromkeys(("shape_error", "gaussian_shape_error", "shape_error_err"), np.nan),
        "shapes": QTable(),
        "width_change": width,
        "width_change_err": width_err,
    }


def _residuals(order: SourceOrder, fit: LineFit) -> Array:
    """Return the profile's and the Gaussian's residuals over the continuum, and a sample of the noise."""
    assert order.absorbed is not None
    both = (order.flux - np.array([fit.model, order.absorbed.gaussian_model])) / fit.background
    both[:, ~np.isfinite(order.variance + both.sum(axis=0))] = np.nan
    # What neither fits is a cosmic ray, or a line that the templates lack.
    both[:, np.abs(both).min(axis=0) > CLIP * min(map(scatter, both))] = np.nan
    # Fourth differences hardly see a misfit, which is as smooth as the profile.
    return np.vstack([both, np.pad(np.diff(both[0], 4) / np.sqrt(70), 2, constant_values=np.nan)])
