"""Frames from tables with one row per pixel, or one per order."""

from collections.abc import Mapping

import numpy as np

from ...core.arrays import Array, Integers
from ...core.errors import InputError, log
from ..columns import Columns
from ..limits import check_shape
from ..names import split_label
from ..source import Source
from ..text.table import text_columns
from .named import Named, assign_roles, fields_from, known_role
from .options import Fields, Options

# More unnamed columns than any table of pixels has: an array saved row by row.
_ARRAY_WIDTH = 16


def read(source: Source, options: Options, role: str = "flux") -> Fields:
    """Read a text table. A lone column, or an array with a line for each order, is ``role``."""
    return fields_from_table(text_columns(source, options.decimal, options.encoding), options, role)


def fields_from_table(table: Columns, options: Options, role: str) -> Fields:
    """Find each column's role, and fold the columns into rows."""
    if table.labels is None and options.columns is None and table.width > _ARRAY_WIDTH:
        array = np.column_stack([table.values(index) for index in range(table.width)])
        return fields_from({role: Named("", array)}, options, table.name)
    places, labels = _roles(table, options, role)
    unused = [label for index, label in enumerate(labels) if label and index not in places.values()]
    if unused and role in places and options.columns is None:
        log.warning("Ignoring the columns %s of %s: see the option columns.", unused, table.name)
    columns = {kind: table.values(index) for kind, index in places.items()}
    for kind, column in columns.items():
        if kind != "mask" and np.isnan(column).all():
            raise InputError(f"The {kind} column of {table.name} is empty.")
    meta = {}
    if not options.template and all(column.ndim == 1 for column in columns.values()):
        if "pixel" in columns:
            meta["first_pixel"] = int(_whole(columns["pixel"], "pixel", table.name).min())
        columns = _fold(columns, table.name)
    named = {kind: Named(labels[places[kind]], column) for kind, column in columns.items()}
    return fields_from(named, options, table.name) | {
        "meta": meta,
        "unused": unused if isinstance(options.columns, Mapping) else [],
    }


def _roles(table: Columns, options: Options, role: str) -> tuple[dict[str, int], list[str]]:
    labels = table.labels or [""] * table.width
    if options.columns is not None and not isinstance(options.columns, Mapping):
        words = options.columns.split(",") if isinstance(options.columns, str) else list(options.columns)
        if len(words) != table.width:
            raise InputError(f"columns names {len(words)} columns, but {table.name} has {table.width}.")
        used = {index: word for index, word in enumerate(words) if word and word.strip() not in ("", "-")}
        places = {known_role(word): index for index, word in used.items()}
        if len(places) < len(used):
            raise InputError("columns gives two columns the same role.")
        labels = [used[i] if split_label(used.get(i, ""))[1] else label for i, label in enumerate(labels)]
    elif table.labels is not None or options.columns is not None:
        places = assign_roles(labels, options, table.name)
        if table.width == 1 and not places:
            places = {role: 0}
    else:
        places = _by_position(table, role)
    if role not in places and not (role == "uncertainty" and {"variance", "ivar"} & set(places)):
        raise InputError(
            f"None of the columns {', '.join(labels)} in {table.name} is known as the {role}: "
            "name them in order, as in columns='wavelength,flux'."
        )
    return places, labels


def _by_position(table: Columns, role: str) -> dict[str, int]:
    if table.width == 1:
        return {role: 0}
    first = table.values(0)
    steps = np.diff(first)
    counts = bool(np.all(np.abs(steps) == 1) and first.min() in (0, 1))
    if counts and table.width == 2:
        return {"pixel": 0, role: 1}
    steady = bool(np.all(steps > 0) or np.all(steps < 0)) and not np.all(first == np.round(first))
    if role == "flux" and steady and table.width <= 3:
        return dict(zip(("wavelength", "flux", "uncertainty"), range(table.width), strict=False))
    raise InputError(
        f"{table.name} has {table.width} columns and no header to say what they are: "
        "name them in order, as in columns='order,wavelength,flux'."
    )


def _fold(columns: dict[str, Array], name: str) -> dict[str, Array]:
    """Give each order, or each slice of one, a row. Pixels that the table lacks are NaN."""
    length = len(next(iter(columns.values())))
    if "pixel" in columns and np.sum(np.sign(np.diff(columns["pixel"]))) < 0:
        columns = {kind: column[::-1] for kind, column in columns.items()}
    keys = [_whole(columns[kind], kind, name) for kind in ("orders", "slices") if kind in columns]
    _, starts, group = np.unique(
        np.column_stack(keys or [np.zeros(length, int)]), axis=0, return_index=True, return_inverse=True
    )
    # Rows keep the order in which they first appear, which arrays from other files will share.
    row = np.argsort(np.argsort(starts))[group.ravel()]
    if "pixel" in columns:
        pixel = (columns["pixel"] - columns["pixel"].min()).astype(int)
    else:
        pixel = np.empty(length, dtype=int)
        by_row = np.argsort(row, kind="stable")
        pixel[by_row] = np.arange(length) - np.searchsorted(row[by_row], row[by_row])
    shape = len(starts), int(pixel.max()) + 1
    check_shape(shape, name)
    if np.unique(row * shape[1] + pixel).size < length:
        raise InputError(f"{name} lists a pixel more than once: remove the repeat, or add an order column.")
    folded = {}
    for kind, column in columns.items():
        if kind in ("orders", "slices"):
            folded[kind] = column[np.sort(starts)]
        else:
            folded[kind] = np.full(shape, np.nan)
            folded[kind][row, pixel] = column
    if "wavelength" in folded and "pixel" not in folded:
        _check_steps(folded["wavelength"], name)
    return folded


def _whole(column: Array, kind: str, name: str) -> Integers:
    if not column.size or not np.all((np.abs(column) < 2**31) & (column == np.round(column))):
        raise InputError(
            f"The {kind.removesuffix('s')} column of {name} must hold a whole number in every row."
        )
    return column.astype(int)


def _check_steps(wavelength: Array, name: str) -> None:
    """Without a pixel column, a missing or repeated row would move every pixel after it."""
    steps = np.diff(np.where(np.isfinite(wavelength) & (wavelength > 0), wavelength, np.nan))
    before, after = steps[:, :-1], steps[:, 1:]
    jumps = (before * after <= 0) | (np.abs(after - before) > 0.75 * np.minimum(abs(before), abs(after)))
    if jumps.any():
        row, pixel = np.argwhere(jumps)[0]
        raise InputError(
            f"The wavelengths in {name} do not step evenly near {wavelength[row, pixel + 1]:.10g}, so "
            "rows are missing, repeated, rounded or from several orders: add a pixel or an order column."
        )
