"""Combs, lamps and etalons as plain trees, and back."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import astropy.units as u
import numpy as np

from ...sources.comb.source import Comb
from ...sources.etalon.cavity import Cavity
from ...sources.etalon.source import Etalon
from ...sources.interface import Source
from ...sources.lamp.source import Lamp
from .trees import Tree, table_from, table_tree


def source_tree(source: Source | None) -> Tree:
    """Return everything that defines a source. None is a comb whose frequencies are not known."""
    tree: Tree = {}
    if isinstance(source, Comb):
        tree = {"f0_GHz": source.f0.value, "fr_GHz": source.fr.value, "estimated": source.estimated}
    elif isinstance(source, Lamp):
        lines = source.lines
        tree = {"lines": None if lines is None else table_tree(lines), "width": _bare(source.width)}
    elif isinstance(source, Etalon):
        cavity = source.cavity and {
            field.name: getattr(source.cavity, field.name) for field in fields(Cavity)
        }
        tree = _bare({"gap": source.gap, "finesse": source.finesse, "cavity": cavity})
    kind = Comb.kind if source is None else source.kind
    return {"kind": kind} | {name: value for name, value in tree.items() if value is not None}


def source_from(tree: Tree) -> Source | None:
    """Undo `source_tree`."""
    if tree["kind"] == Lamp.kind:
        lines = table_from(tree["lines"]) if "lines" in tree else None
        return Lamp(lines, width=_with_units(tree.get("width")))
    if tree["kind"] == Etalon.kind:
        given = _with_units(tree)
        return Etalon(
            given.get("gap"), given.get("finesse"), given.get("cavity") and Cavity(**given["cavity"])
        )
    if "f0_GHz" not in tree:
        return None
    return Comb(tree["f0_GHz"] * u.GHz, tree["fr_GHz"] * u.GHz, tree["estimated"])


def _bare(value: Any) -> Any:
    """A quantity becomes its value and its unit: asdf-astropy's tag for it takes a second to load."""
    if isinstance(value, u.Quantity):
        return {
            "value": float(value.value) if value.isscalar else value.value,
            "unit": value.unit.to_string(),
        }
    if isinstance(value, Mapping):
        return {name: _bare(each) for name, each in value.items() if each is not None}
    return value


def _with_units(node: Any) -> Any:
    if not isinstance(node, dict):
        return node
    if set(node) == {"value", "unit"}:
        return np.asarray(node["value"]) * u.Unit(node["unit"])
    return {name: _with_units(each) for name, each in node.items()}
