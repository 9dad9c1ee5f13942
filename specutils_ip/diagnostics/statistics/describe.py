"""Summaries of any table of lines: distributions, means by order, and their slope."""

from collections.abc import Iterable

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from ...core.arrays import Array
from ...core.errors import InputError
from .columns import bare, description, labelled

_PLACES = ("order", "mode", "exposure", "pixel", "wavelength")
_PERCENTILES = (16, 84, 95, 98)


def distribution(values: Array) -> dict[str, float]:
    """Return the mean, std, median, MAD (unscaled) and percentiles of the finite values."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        finite = np.array([np.nan])
    middle = np.median(finite)
    return {
        "mean": float(finite.mean()),
        "std": float(finite.std(ddof=1)) if finite.size > 1 else np.nan,
        "median": float(middle),
        "mad": float(np.median(np.abs(finite - middle))),
    } | {f"p{share}": float(np.percentile(finite, share)) for share in _PERCENTILES}


def describe(table: Table, columns: Iterable[str] | None = None) -> Table:
    """Return the distribution of each column's finite values.

    Parameters
    ----------
    table : `~astropy.table.Table`
        Any table, such as those of this package's statistics.
    columns : list of str, optional
        The default is every column of floats that does not just say where a line is.

    Returns
    -------
    `~astropy.table.Table`
        One row for each column, found by ``.loc[name]``: its ``unit``, ``count``, ``mean``, ``std``,
        ``median``, ``mad`` (unscaled), the percentiles ``p16``, ``p84``, ``p95`` and ``p98``, and its
        ``description``.
    """
    if columns is None:
        columns = [name for name in table.colnames if name not in _PLACES and table[name].dtype.kind == "f"]
    rows = []
    for name in [columns] if isinstance(columns, str) else columns:
        values = bare(table, name)
        head = {"quantity": name, "unit": str(table[name].unit or ""), "count": np.isfinite(values).sum()}
        rows.append(head | distribution(values) | {"description": description(table, name)})
    if not rows:
        raise InputError("There are no columns to describe.")
    summary = Table(rows)
    for column in summary.itercols():
        if column.dtype.kind == "f":
            column.format = ".4g"
    summary.add_index("quantity")
    return summary


def by_order(table: QTable, column: str) -> QTable:
    """Return a column's ``mean``, ``std`` and the mean's ``error`` in each order that has two values.

    ``table`` needs ``order`` and ``wavelength`` columns. The result's ``wavelength`` is the lines' mean.
    """
    values, orders, wavelength = (bare(table, name) for name in (column, "order", "wavelength"))
    known = np.isfinite(values + wavelength)
    labels, counts = np.unique(orders[known], return_counts=True)
    labels, counts = labels[counts > 1], counts[counts > 1]
    groups = [known & (orders == label) for label in labels]
    unit = table[column].unit or u.one
    std = np.array([values[own].std(ddof=1) for own in groups]) * unit
    return labelled(
        {
            "order": (labels.astype(int), "Order"),
            "wavelength": (
                [wavelength[own].mean() for own in groups] * table["wavelength"].unit,
                "Wavelength",
            ),
            "count": (counts, "Lines"),
            "mean": ([values[own].mean() for own in groups] * unit, description(table, column)),
            "std": (std, "Standard deviation"),
            "error": (std / np.sqrt(counts), "Error of the mean"),
        }
    )


def long_range_slope(table: QTable, column: str, pivot: u.Quantity | None = None) -> QTable:
    """Fit a straight line, against wavelength, to a column's means `by_order`.

    Parameters
    ----------
    table : `~astropy.table.QTable`
        With ``order`` and ``wavelength`` columns.
    column : str
        What to fit.
    pivot : `~astropy.units.Quantity`, optional
        The wavelength at which the offset is given. The default is the middle of the orders.

    Returns
    -------
    `~astropy.table.QTable`
        One row: ``slope`` per 100 nm, ``offset``, their errors, and ``pivot``. The errors grow with the
        means' scatter about the line, but never shrink with it. With fewer than three orders all is NaN.
    """
    if pivot is not None and not (isinstance(pivot, u.Quantity) and pivot.unit.is_equivalent(u.nm)):
        raise InputError(f"pivot must be a wavelength with a unit, not {pivot!r}.")
    means = by_order(table, column)
    means = means[means["error"] > 0]
    wavelength, unit, step = means["wavelength"].to_value(u.nm), means["mean"].unit, u.Unit("100 nm")
    fitted, errors, middle = np.full(2, np.nan), np.full(2, np.nan), np.nan
    if len(means) >= 3:
        middle = (wavelength.min() + wavelength.max()) / 2 if pivot is None else pivot.to_value(u.nm)
        x, y, weight = (wavelength - middle) / 100, means["mean"].value, 1 / means["error"].value
        fitted, covariance = np.polyfit(x, y, 1, w=weight, cov="unscaled")
        chi2_red = np.sum(((y - np.polyval(fitted, x)) * weight) ** 2) / (len(means) - 2)
        errors = np.sqrt(np.diag(covariance) * max(chi2_red, 1))
    return QTable(
        {
            "slope": fitted[:1] * unit / step,
            "slope_err": errors[:1] * unit / step,
            "offset": fitted[1:] * unit,
            "offset_err": errors[1:] * unit,
            "pivot": [middle] * u.nm,
        }
    )
