"""Each order's WCS as a tree of stock tags, for readers that lack this package.

The trees are written out here, because loading gwcs and converting its objects would take several times as
long as the rest of the file.

Large tables are thinned. The orders of an echelle bend almost alike, so one full table, which all orders
share, takes a pixel to a coordinate in which each order's wavelengths are nearly linear. A short table for
each order then goes from that coordinate to the wavelength.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from asdf.tagged import TaggedDict, tag_object

from ...core.arrays import SPEED_OF_LIGHT, Array, Integers
from ...dispersion.solution import NODES_PER_PIXEL, Solution, table_nodes

#: The most, in m/s, by which a thinned WCS may differ from the solution anywhere.
TOLERANCE = 0.005
#: Tables that are smaller than this in all are not worth thinning.
_FEWEST_BYTES = 2**20
#: In pixels: the distances between the nodes of a short table, of which the longest that will do is taken.
_STRIDES = (256, 64, 32, 16, 12, 8, 6, 4, 3, 2, 1)


def wcs_trees(solutions: Mapping[int, Solution], seams: Sequence[float]) -> dict[int, TaggedDict]:
    """Return what asdf, asdf-astropy and gwcs read as each order's WCS."""
    if not solutions:
        return {}
    nodes = table_nodes(next(iter(solutions.values())).n_pixels)
    # gwcs takes a transform that has no parameters to need Quantities.
    first, tables = _transform("shift", offset=0.0), [solution.table for solution in solutions.values()]
    if sum(table.nbytes for table in tables) < _FEWEST_BYTES:
        lasts = [_tabular(nodes, table) for table in tables]
    else:
        shared = np.mean([(table - table[0]) / (table[-1] - table[0]) for table in tables], axis=0)
        first = _transform("compose", forward=[first, _tabular(nodes, shared)])
        choices = [(kept, shared[kept]) for kept in _thinnings(nodes, seams)]
        lasts = [_shortest(table, shared, choices) for table in tables]
    detector = _gwcs(
        "frame-1.2.0",
        name="detector",
        naxes=1,
        axes_names=["x"],
        axes_order=[0],
        axes_type=["PIXEL"],
        axis_physical_types=["custom:PIXEL"],
        unit=[_unit("pixel")],
    )
    vacuum = _gwcs(
        "spectral_frame-1.2.0",
        name="vacuum",
        axes_names=["wavelength"],
        axes_order=[0],
        axis_physical_types=["em.wl"],
        unit=[_unit("Angstrom")],
    )
    end = _gwcs("step-1.3.0", frame=vacuum, transform=None)
    return {
        order: _gwcs(
            "wcs-1.4.0",
            name="",
            pixel_shape=None,
            steps=[
                _gwcs("step-1.3.0", frame=detector, transform=_transform("compose", forward=[first, last])),
                end,
            ],
        )
        for order, last in zip(solutions, lasts, strict=True)
    }


def _thinnings(nodes: Array, seams: Sequence[float]) -> list[Integers]:
    """Return ever denser sets of nodes. Each has the ends and the seams, and the last has every node."""
    around = np.searchsorted(nodes, seams)[:, None] + np.arange(-1, 2)
    always = np.r_[0, np.clip(around.ravel(), 0, nodes.size - 1), nodes.size - 1].astype(int)
    steps = [NODES_PER_PIXEL * stride for stride in _STRIDES] + [1]
    return [np.union1d(always, np.arange(0, nodes.size, step)) for step in steps]


def _shortest(table: Array, shared: Array, choices: list[tuple[Integers, Array]]) -> TaggedDict:
    """Both forms are linear between the solution's nodes, so their difference is greatest at one of them."""
    kept, points = next(
        (kept, points)
        for kept, points in choices
        if np.abs(np.interp(shared, points, table[kept]) / table - 1).max() * SPEED_OF_LIGHT <= TOLERANCE
    )
    return _tabular(points, table[kept])


def _tabular(points: Array, values: Array) -> TaggedDict:
    return _transform(
        "tabular",
        points=[points],
        lookup_table=values,
        method="linear",
        bounds_error=False,
        fill_value=np.nan,
    )


def _transform(name: str, **content: Any) -> TaggedDict:
    return TaggedDict(
        {"inputs": ["x"], "outputs": ["y"], **content}, f"tag:stsci.edu:asdf/transform/{name}-1.4.0"
    )


def _gwcs(tag: str, /, **content: Any) -> TaggedDict:
    return TaggedDict(content, f"tag:stsci.edu:gwcs/{tag}")


def _unit(name: str) -> Any:
    return tag_object("tag:stsci.edu:asdf/unit/unit-1.0.0", name)
