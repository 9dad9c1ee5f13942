"""The model as the chunks of one window see it.

The model is evaluated once, on quadrature nodes that all the chunks share. Each chunk is then a sparse
matrix, so a further exposure costs one more product and no more evaluations.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import astropy.units as u
import numpy as np
from scipy.sparse import csr_array, vstack

from ...core.arrays import Array, Booleans
from ...modeling.axis import convert_axis
from ...modeling.formula import Formula, difference, with_one_changed
from ...modeling.panels import NODES, Panels, coarsened, refine
from .chunks import Chunk

#: Only a step in the model is refined to panels below this share of the lattice's.
_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Layout:
    """Panels in barycentric ångströms, and the matrix from their nodes to the pixels of all chunks."""

    panels: Panels
    matrix: csr_array

    @classmethod
    def of(cls, chunks: Sequence[Chunk], widths: Sequence[float]) -> "Layout":
        """Return the layout for chunks whose profiles are widened by these factors."""
        kernels = [chunk.kernel.widened(width) for chunk, width in zip(chunks, widths, strict=True)]
        steps, ends = [], []
        for chunk, kernel in zip(chunks, kernels, strict=True):
            edge = chunk.wavelength[[0, -1]]
            per_angstrom = (chunk.place(edge * (1 + 1e-6)) - chunk.place(edge)) / (1e-6 * edge)
            steps.append(kernel.step / per_angstrom.max())
            ends.append(edge - kernel.reach[::-1] / per_angstrom)
        panels = Panels.covering(np.array([np.min(ends)]), float(np.ptp(ends)), min(steps))
        edges = np.append(panels.left, panels.left[-1] + panels.width[-1])
        blocks = []
        for chunk, kernel in zip(chunks, kernels, strict=True):
            placed = chunk.place(edges)
            blocks.append(kernel.matrix(chunk.place(chunk.wavelength), Panels(placed[:-1], np.diff(placed))))
        matrix = vstack(blocks, format="csr")
        # Dividing by the sum of the weights keeps a constant exactly constant.
        matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
        return cls(panels, matrix)


class Intrinsic:
    """The model on a layout's nodes. Where it is too narrow, they get values that integrate alike."""

    def __init__(self, formula: Formula, axis: u.UnitBase, base: Panels, parameters: Array) -> None:
        self.formula, self.axis, self.base, self.parameters = formula, axis, base, parameters
        nodes = self._on_axis(base.nodes.ravel())
        values = formula.value(nodes, parameters)
        landmarks = convert_axis(formula.landmarks(nodes, parameters), axis, u.AA)
        self.replaced, self.fine, refined = refine(self._at, base, values.reshape(-1, NODES.size), landmarks)
        self.values = coarsened(base, values, self.replaced, self.fine, refined.ravel())

    def slopes(self, chain: Array, wanted: Booleans) -> Array:
        """Return the derivatives, with a column for each row of ``chain``, which mixes the parameters."""
        if np.any(self.fine.width < _STEP * self.base.width[0]):
            # A step that moves has no derivative at any node, so the nodes must move with it.
            moved = {k: partial(self._with, k) for k in np.flatnonzero(wanted).tolist()}
            rows = {k: difference(values, self.parameters[k], 0.0)[0] for k, values in moved.items()}
            return _mixed(rows, chain, self.values.size)
        nodes = np.concatenate([self.base.nodes.ravel(), self.fine.nodes.ravel()])
        rows = self.formula.gradient(self._on_axis(nodes), self.parameters, wanted)[1]
        columns = _mixed(rows, chain, nodes.size)
        coarse, fine = np.split(columns, [self.values.size])
        return coarsened(self.base, coarse, self.replaced, self.fine, fine)

    def _with(self, k: int, value: float) -> Array:
        return Intrinsic(
            self.formula, self.axis, self.base, with_one_changed(self.parameters, k, value)
        ).values

    def _at(self, wavelength: Array) -> Array:
        return self.formula.value(self._on_axis(wavelength), self.parameters)

    def _on_axis(self, wavelength: Array) -> Array:
        return convert_axis(wavelength, u.AA, self.axis)


def _mixed(rows: dict[int, Array], chain: Array, size: int) -> Array:
    return (chain[:, list(rows)] @ np.reshape(list(rows.values()), (len(rows), size))).T
