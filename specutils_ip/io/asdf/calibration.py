"""The converter between a calibration and its ASDF tree."""

import hashlib
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any, ClassVar

import astropy.units as u
import numpy as np
from asdf.extension import Converter
from asdf.tags.core import NDArrayType
from astropy.table import QTable

from ...calibration import Calibration
from ...core.arrays import frozen
from ...core.errors import InputError
from ...dispersion.solution import Solution
from ...profiles.grid import ProfileGrid
from ...settings import Settings
from ...sources.comb.source import Comb

Tree = dict[str, Any]
_GRID_ARRAYS = ("offset", "pixel", "value", "error", "pedestal_width", "pedestal", "fringes", "shoulder")


class CalibrationConverter(Converter):
    """Stacks the orders' arrays, since asdf spends far more on each node than on each byte."""

    tags: ClassVar = ["asdf://specutils-ip/tags/calibration-1.0.0"]
    types: ClassVar = [Calibration]

    def to_yaml_tree(self, obj: Calibration, tag: str, ctx: Any) -> Tree:
        tree = {
            "orders": obj.orders,
            "rows": obj.rows,
            "n_pixels": obj.n_pixels,
            "skipped": obj.skipped,
            "seams": obj.seams,
            "seam_widths": obj.seam_widths,
            "settings": {name: value for name, value in asdict(obj.settings).items() if value is not None},
            "notes": obj.notes,
            "meta": obj.meta,
            "lines": _table_tree(obj.lines),
            "missing_lines": _table_tree(obj.missing_lines),
            "profiles": _grids_tree(obj.profiles),
            "velocity_profiles": _grids_tree(obj.velocity_profiles),
        }
        if obj.comb is not None:
            tree["comb"] = {
                "f0_GHz": obj.comb.f0.value,
                "fr_GHz": obj.comb.fr.value,
                "estimated": obj.comb.estimated,
            }
        if obj.solutions:
            solutions = [obj.solutions[order] for order in obj.orders]
            tree["solutions"] = _stacked(solutions, [field.name for field in fields(Solution)])
        tree = _plain(tree)
        return tree | {"sha256": _digest(tree)}

    def from_yaml_tree(self, node: Any, tag: str, ctx: Any) -> Calibration:
        tree = _plain(node)
        if tree.pop("sha256") != _digest(tree):
            raise InputError("its contents do not match their checksum")
        comb = tree.get("comb")
        return Calibration(
            lines=_table(tree["lines"]),
            missing_lines=_table(tree["missing_lines"]),
            profiles=_grids(tree["profiles"], tree["orders"]),
            velocity_profiles=_grids(tree["velocity_profiles"], tree["orders"]),
            solutions=_solutions(tree["solutions"], tree["orders"]) if "solutions" in tree else {},
            skipped=tree["skipped"],
            seams=tuple(tree["seams"]),
            seam_widths=tuple(tree["seam_widths"]),
            comb=comb and Comb(comb["f0_GHz"] * u.GHz, comb["fr_GHz"] * u.GHz, comb["estimated"]),
            settings=Settings(**tree["settings"]),
            rows=tuple(tree["rows"]),
            n_pixels=tree["n_pixels"],
            notes=tuple(tree["notes"]),
            meta=tree["meta"],
        )


def _plain(node: Any) -> Any:
    """Return built-in values and arrays that outlive the file."""
    if isinstance(node, NDArrayType):
        return np.array(node)
    if isinstance(node, np.ndarray):
        return node
    if isinstance(node, Mapping):
        return {_plain(key): _plain(value) for key, value in node.items()}
    if isinstance(node, str):
        return str(node)
    if hasattr(node, "__len__"):
        return [_plain(value) for value in node]
    return node.item() if isinstance(node, np.generic) else node


def _digest(tree: Tree) -> str:
    digest = hashlib.sha256()

    def feed(node: Any) -> None:
        if isinstance(node, np.ndarray):
            digest.update(np.ascontiguousarray(node, node.dtype.newbyteorder("<")).tobytes())
        elif isinstance(node, dict):
            feed([[key, node[key]] for key in sorted(node, key=str)])
        elif isinstance(node, list):
            for value in node:
                feed(value)
        else:
            digest.update(f"{node};".encode())

    feed(tree)
    return digest.hexdigest()


def _stacked(items: list[Any], names: Any) -> Tree:
    present = [
        name for name in names if getattr(items[0], name) is not None and np.size(getattr(items[0], name))
    ]
    return {name: np.array([getattr(item, name) for item in items]) for name in present}


def _table_tree(table: QTable) -> Tree:
    return {
        "names": table.colnames,
        "units": {name: column.unit.to_string() for name, column in table.columns.items() if column.unit},
        "meta": dict(table.meta),
        "rows": np.asarray(table.as_array()),
    }


def _table(tree: Tree) -> QTable:
    return QTable(
        {name: tree["rows"][name] for name in tree["names"]}, units=tree["units"], meta=tree["meta"]
    )


def _grids_tree(grids: Mapping[int, ProfileGrid]) -> list[Tree]:
    alike: dict[Any, list[int]] = {}
    for order, grid in grids.items():
        shapes = tuple(np.shape(getattr(grid, name)) for name in _GRID_ARRAYS)
        alike.setdefault((shapes, tuple(grid.properties)), []).append(order)
    return [
        {
            "orders": orders,
            **_stacked([grids[order] for order in orders], _GRID_ARRAYS),
            "properties": {
                name: np.array([grids[order].properties[name] for order in orders]) for name in names
            },
        }
        for (_, names), orders in alike.items()
    ]


def _grids(tree: list[Tree], orders: list[int]) -> dict[int, ProfileGrid]:
    grids = {
        order: ProfileGrid(
            **{name: entry[name][k] for name in _GRID_ARRAYS if name in entry},
            properties={name: values[k] for name, values in entry["properties"].items()},
        )
        for entry in tree
        for k, order in enumerate(entry["orders"])
    }
    return {order: grids[order] for order in orders if order in grids}


def _solutions(tree: Tree, orders: list[int]) -> dict[int, Solution]:
    return {
        order: Solution(
            table=frozen(tree["table"][k]),
            error=tree["error"][k],
            coverage=tuple(tree["coverage"][k].tolist()),
            steps=tree["steps"][k] if "steps" in tree else np.zeros(0),
            excess=float(tree["excess"][k]),
            freedom=float(tree["freedom"][k]),
        )
        for k, order in enumerate(orders)
    }
