"""Dividing a line's light between the profile and the pedestal.

The comb measures only their sum, so the division is a convention. The pedestal is the symmetric, broad
light: the sum of positive Gaussians that best matches the fainter of the two wings. A tail on one side
therefore stays in the profile.
"""

import numpy as np
from scipy.optimize import nnls

from ...arrays import Array, unit_gaussians
from .basis import Basis

# In units of the lines' FWHM.
_NARROWEST = 1.1
_WING = (1.3, 2.0)


def divide(basis: Basis, weights: Array, further: float = 0.0) -> tuple[Array, Array, Array]:
    """Find the pedestal of the lines that have these weights of the basis's shapes.

    ``further`` moves the start of the wings outwards, in FWHM.

    Returns
    -------
    shoulder : array, shape (lines, offsets)
        What the pedestal has beyond the basis's own Gaussians, and so takes from the tabulated part.
    response : array, shape (lines, offsets, shapes)
        Its derivatives by the weights.
    area : array, shape (lines,)
        The whole pedestal's.
    """
    narrowest, widest = _NARROWEST * basis.fwhm, basis.pedestal_width[-1]
    widths = np.geomspace(narrowest, widest, int(np.ceil(np.log(widest / narrowest) / 0.25)) + 1)
    start, full = (np.array(_WING) + further) * basis.fwhm
    wing = np.arange(start, 3 * widest, basis.fwhm / 6)
    emphasis = np.interp(wing, [start, full], [0, 1]) ** 2 * full / np.maximum(wing, full)
    # The last column may take light away, because an even level is hardly told from the background.
    signs = np.append(np.ones(widths.size), -1)
    widths = np.append(widths, widest)
    design = (signs[:, None] * unit_gaussians(wing, widths) * emphasis).T

    sides = [basis.light(side * wing) for side in (-1, 1)]
    left, right = (np.column_stack([np.ones(len(weights)), weights]) @ shapes for shapes in sides)
    areas = np.zeros((len(weights), widths.size))
    change = np.zeros((*areas.shape, basis.n_shapes))
    for line, left_is_fainter in enumerate(left < right):
        areas[line] = nnls(design, np.minimum(left[line], right[line]) * emphasis)[0]
        if (active := areas[line] > 0).any():
            shapes = np.where(left_is_fainter, *sides)[1:] * emphasis
            columns = design[:, active]
            change[line, active] = np.linalg.solve(columns.T @ columns, columns.T @ shapes.T)

    new = signs[:, None] * unit_gaussians(basis.offset, widths) * basis.window
    old = np.pad(
        unit_gaussians(basis.offset, basis.pedestal_width) * basis.window, ((basis.n_core, 0), (0, 0))
    )
    return areas @ new - weights @ old, new.T @ change - old.T, areas @ signs
