"""Plain values, tables and sets of alike records as ASDF trees, and back."""

import hashlib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from asdf.tags.core import NDArrayType
from astropy.table import QTable

from ...core.arrays import frozen
from .packing import is_packed, packed, unpacked

Tree = dict[str, Any]


def plain(node: Any, pack: bool = False) -> Any:
    """Return built-in values, and arrays that outlive the file. Large ones are packed if so asked."""
    if isinstance(node, NDArrayType):
        return np.array(node)
    if isinstance(node, np.ndarray):
        return packed(node) if pack else node
    if isinstance(node, Mapping):
        tree = {plain(key): plain(value, pack) for key, value in node.items()}
        return unpacked(tree) if is_packed(tree) else tree
    if isinstance(node, str):
        return str(node)
    if hasattr(node, "__len__"):
        return [plain(value, pack) for value in node]
    return node.item() if isinstance(node, np.generic) else node


def digest(tree: Tree) -> str:
    """Return the SHA-256 checksum of a plain tree."""
    checksum = hashlib.sha256()

    def feed(node: Any) -> None:
        if isinstance(node, np.ndarray):
            checksum.update(np.ascontiguousarray(node, node.dtype.newbyteorder("<")).tobytes())
        elif isinstance(node, dict):
            feed([[key, node[key]] for key in sorted(node, key=str)])
        elif isinstance(node, list):
            for value in node:
                feed(value)
        else:
            checksum.update(f"{node};".encode())

    feed(tree)
    return checksum.hexdigest()


def table_tree(table: QTable) -> Tree:
    """Return a table as its columns."""
    return {
        "names": table.colnames,
        "units": {name: column.unit.to_string() for name, column in table.columns.items() if column.unit},
        "meta": dict(table.meta),
        "columns": {name: np.asarray(column) for name, column in table.columns.items()},
    }


def table_from(tree: Tree) -> QTable:
    """Undo `table_tree`."""
    return QTable(
        {name: tree["columns"][name] for name in tree["names"]}, units=tree["units"], meta=tree["meta"]
    )


def records_tree(records: Mapping[int, Any]) -> list[Tree]:
    """Stack the fields of each order's dataclass, since asdf spends far more on a node than on a byte.

    Orders whose fields differ at most in length share an entry. A field is an array, a number, a tuple of
    numbers, a mapping of those, or None, which is left out.
    """
    alike: dict[str, list[int]] = {}
    values = {
        order: {field.name: getattr(record, field.name) for field in fields(record)}
        for order, record in records.items()
    }
    for order, record in values.items():
        alike.setdefault(repr(_layout(record)), []).append(order)
    return [{"orders": orders, **_stacked([values[order] for order in orders])} for orders in alike.values()]


def records_from(kind: type, tree: list[Tree], orders: list[int]) -> dict[int, Any]:
    """Undo `records_tree`, and return the records in the sequence of ``orders``."""
    tuples = {field.name for field in fields(kind) if str(field.type).startswith("tuple")}
    records = {}
    for entry in tree:
        for k, order in enumerate(entry["orders"]):
            values = {name: _row(stack, k) for name, stack in entry.items() if name != "orders"}
            records[order] = kind(
                **{name: tuple(value.tolist()) if name in tuples else value for name, value in values.items()}
            )
    return {order: records[order] for order in orders if order in records}


def _layout(value: Any) -> Any:
    if isinstance(value, Mapping):
        return [(name, _layout(each)) for name, each in value.items()]
    return None if value is None else (np.ndim(value), np.shape(value)[1:], np.asarray(value).dtype)


def _stacked(values: list[Any]) -> Any:
    if isinstance(values[0], Mapping):
        names = [name for name, first in values[0].items() if first is not None]
        return {name: _stacked([value[name] for value in values]) for name in names}
    if len({np.shape(value) for value in values}) == 1:
        return np.array(values)
    return {"joined": np.concatenate(values), "limits": np.cumsum([0, *map(len, values)]).tolist()}


def _row(stack: Any, k: int) -> Any:
    if not isinstance(stack, dict):
        return frozen(stack[k], None) if stack.ndim > 1 else stack[k].item()
    if set(stack) == {"joined", "limits"}:
        return frozen(stack["joined"][slice(*stack["limits"][k : k + 2])], None)
    return {name: _row(each, k) for name, each in stack.items()}
