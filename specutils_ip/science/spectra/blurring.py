"""The model as the chunks of one window see it.

The model is evaluated once, on quadrature nodes that all the chunks share. Each chunk is then a sparse
matrix, so a further exposure costs one more product and no more evaluations.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from ...modeling.panels import Panels
from .chunks import Chunk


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
