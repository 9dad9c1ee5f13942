"""MAROON-X's HDF5 files: the pandas store of both arms, or the groups of one arm."""

import re
from contextlib import suppress
from typing import Any

import astropy.units as u
import numpy as np

from ...core.arrays import Array, deviation
from ...core.errors import InputError
from ..columns import pad
from ..hdf5_file import dataset, open_hdf5, pandas_cells, pandas_series, text
from ..source import Source
from .fibres import choose_fibre
from .options import Fields, Options
from .rows import join_traces

_FIBRES = {"sci": (2, 3, 4), "cal": (5,), "sky": (1,)}
# In the order of preference.
_WAVELENGTHS = ("wavelengths", "wavelength_solution", "wavelengths_static")
_CONTENTS = ("box_extraction", "optimal_extraction", "optimal_var", "blaze", *_WAVELENGTHS)
# A file's name has one of these letters for each of the five fibres.
_LETTERS = {"E": "Etalon", "L": "LFC", "T": "ThAr", "S": "Sky", "D": "Dark", "F": "Flat", "O": "Target"}

#: An arm's arrays, by their content, fibre and echelle order.
Arm = dict[tuple[str, int, int], Any]


def read(source: Source, options: Options) -> Fields:
    """Read every arm of one fibre. ``"sci"`` is the three science fibres, and ``"3"`` the middle one."""
    with open_hdf5(source) as root:
        is_store = any(key.endswith(("_blue", "_red")) for key in root)
        arms, header = (_stored if is_store else _grouped)(root, source.name)
        names = {*root, *(key[0] for arm in arms for key in arm)} - {*_CONTENTS, "blaze_blue", "blaze_red"}
    # Missing arrays are stored as NaN, or are empty.
    arms = [{key: cell for key, cell in arm.items() if _is_filled(cell)} for arm in arms]
    held = {fibre for arm in arms for content, fibre, _ in arm if content.endswith("extraction")}
    if not held:
        raise InputError(f"{source.name} is an HDF5 file, but holds no extracted spectra of MAROON-X.")
    groups = {name: sorted(held & set(members)) for name, members in _FIBRES.items() if held & set(members)}
    if options.fibre is not None or not groups:
        groups |= {str(number): [number] for number in sorted(held)}
    lit = {name: _light(header, source.name, members[0]) for name, members in groups.items()}
    fibre = choose_fibre(options.fibre, lit, source.name)
    traces = [(arm, number) for number in groups[fibre] for arm in arms]
    # The etalon's fibre, and calibration exposures, have only the box extraction, with no variance.
    optimal = all(
        _orders(arm, "optimal_extraction", n) or not _orders(arm, "box_extraction", n) for arm, n in traces
    )
    extraction = "optimal_extraction" if optimal else "box_extraction"
    parts = [_trace(arm, n, extraction, source.name) for arm, n in traces if _orders(arm, extraction, n)]
    meta: Fields = {"instrument": "MAROON-X", "fibre": fibre, "source": lit[fibre]}
    with suppress(KeyError, TypeError, ValueError):
        meta["berv"] = float(header["BERV_FLUXWEIGHTED_FRD"])
    return join_traces(parts, meta, source.name) | {"unused": sorted(names)}


def _stored(root: Any, name: str) -> tuple[list[Arm], dict[str, Any]]:
    arms: list[Arm] = []
    header: dict[str, Any] = {}
    for colour in ("blue", "red"):
        arm: Arm = {}
        # A science file's table of the blaze is an empty placeholder.
        for key in (f"spec_{colour}", f"blaze_{colour}"):
            arm |= pandas_cells(root[key], name) if f"{key}/axis1_level0" in root else {}
        # A flat's file may hold only the blaze, which is then its flux too.
        if {key[0] for key in arm} == {"blaze"}:
            arm |= {("box_extraction", *key[1:]): cell for key, cell in arm.items()}
        arms.append(arm)
        if f"header_{colour}/values" in root:
            header |= pandas_series(root[f"header_{colour}"], name)
    return arms, header


def _grouped(root: Any, name: str) -> tuple[list[Arm], dict[str, Any]]:
    arm = {
        (content, int(fibre.split("_")[-1]), int(order.split("_")[-1])): dataset(node, name)
        for content in _CONTENTS
        for fibre, orders in root.get(content, {}).items()
        for order, node in orders.items()
    }
    return [arm], dict(root["header"].attrs) if "header" in root else {}


def _is_filled(cell: Any) -> bool:
    return (
        isinstance(cell, np.ndarray)
        and cell.dtype.kind in "iuf"
        and cell.ndim == 1
        and cell.size > 1
        and bool(np.isfinite(cell).any())
    )


def _light(header: dict[str, Any], name: str, number: int) -> str:
    # Fibre 6 is the resampled sum of the science fibres.
    number = number if 1 <= number <= 5 else 3
    letters = re.search(rf"_([{''.join(_LETTERS)}]{{5}})_", name)
    return text(header.get(f"FIBER{number}") or (_LETTERS[letters[1][number - 1]] if letters else ""))


def _orders(arm: Arm, content: str, fibre: int) -> list[int]:
    return sorted((key[2] for key in arm if key[:2] == (content, fibre)), reverse=True)


def _trace(arm: Arm, fibre: int, extraction: str, name: str) -> Fields:
    orders = _orders(arm, extraction, fibre)

    def rows(*contents: str) -> Array | None:
        content = next((content for content in contents if _orders(arm, content, fibre)), None)
        missing = {order: np.full(arm[extraction, fibre, order].size, np.nan) for order in orders}
        return (
            None if content is None else pad([arm.get((content, fibre, m), missing[m]) for m in orders], name)
        )

    variance = rows("optimal_var") if extraction == "optimal_extraction" else None
    wavelength = rows(*_WAVELENGTHS)
    return {
        "flux": rows(extraction),
        "uncertainty": None if variance is None else deviation(variance),
        "wavelength": None if wavelength is None else wavelength << u.nm,
        "blaze": rows("blaze"),
        "orders": np.array(orders),
    }
