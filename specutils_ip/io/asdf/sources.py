"""Sources as plain trees, and back."""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ...sources.interface import Source, or_unknown_comb, source_class
from .trees import Tree, table_from, table_tree


def source_tree(source: Source | None) -> Tree:
    """Return everything that defines a source. None is a comb whose frequencies are not known."""
    source = or_unknown_comb(source)
    return {"kind": source.kind} | _bare(source.stored())


def source_from(tree: Tree) -> Source | None:
    """Undo `source_tree`."""
    values = _with_units(tree)
    return source_class(values.pop("kind")).restored(values)


def _bare(value: Any) -> Any:
    """A quantity becomes its value and its unit: asdf-astropy's tag for it takes a second to load."""
    if isinstance(value, u.Quantity):
        return {
            "value": float(value.value) if value.isscalar else value.value,
            "unit": value.unit.to_string(),
        }
    if isinstance(value, QTable):
        return table_tree(value)
    if isinstance(value, Mapping):
        return {name: _bare(each) for name, each in value.items() if each is not None}
    return value


def _with_units(node: Any) -> Any:
    if not isinstance(node, dict):
        return node
    if {"names", "columns"} <= set(node):
        return table_from(node)
    if set(node) == {"value", "unit"}:
        return np.asarray(node["value"]) * u.Unit(node["unit"])
    return {name: _with_units(each) for name, each in node.items()}
