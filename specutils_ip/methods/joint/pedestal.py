"""Dividing a line's light between the profile and the pedestal.

The comb measures only their sum, so the division is a convention. The pedestal is the symmetric, broad
light: the sum of positive Gaussians that best matches the fainter of the two wings. A tail on one side
therefore stays in the profile.
"""

import numpy as np
from scipy.optimize import nnls

from ...core.arrays import Array, unit_gaussians
from .basis import Basis

#: The least standard deviation of the pedestal's Gaussians, as a share of the profile's support.
_NARROWEST = 0.31
#: In FWHM: where the pedestal is first held below the line, and where the wings begin and count in full.
_INNERMOST, _WING = 0.9, (1.4, 2.2)


def divide(basis: Basis, weights: Array, centre: Array, further: float = 0.0) -> tuple[Array, Array, Array]:
    """Find the pedestal of the lines that have these weights of the basis's shapes.

    It is symmetric about each line's ``centre``, which therefore does not depend on the division.
    ``further`` widens the narrowest Gaussian by that share, and moves the wings out by as many FWHM.

    Returns
    -------
    pedestal : array, shape (lines, offsets)
        At the basis's offsets from the centre.
    response : array, shape (lines, offsets, shapes)
        Its derivatives by the weights.
    area : array, shape (lines,)
        The whole pedestal's.
    """
    narrowest, widest = _NARROWEST * basis.offset[-1] * (1 + further), basis.pedestal_width[-1]
    widths = np.geomspace(narrowest, widest, int(np.ceil(np.log(widest / narrowest) / 0.25)) + 1)
    start, full = (np.array(_WING) + further) * basis.fwhm
    wing = np.arange(_INNERMOST * basis.fwhm, 3 * widest, basis.fwhm / 6)
    emphasis = np.interp(wing, [start, full], [0, 1]) ** 2 * full / np.maximum(wing, full)
    design = unit_gaussians(wing, widths).T

    sides = [basis.light(side * wing) for side in (-1, 1)]
    left, right = (basis.whole(weights, centre[:, None] + side * wing)[0] for side in (-1, 1))
    areas = np.zeros((len(weights), widths.size))
    change = np.zeros((*areas.shape, basis.n_shapes))
    for line, left_is_fainter in enumerate(left < right):
        fainter, weight = np.minimum(left[line], right[line]), emphasis
        areas[line] = nnls(design * weight[:, None], fainter * weight)[0]
        # Nearer in, the profile's own light hides the pedestal, but still sets a ceiling on it.
        if (above := (design @ areas[line] > fainter) & (wing < full)).any():
            weight = np.where(above, 1.0, weight)
            areas[line] = nnls(design * weight[:, None], fainter * weight)[0]
        if (active := areas[line] > 0).any():
            shapes = np.where(left_is_fainter, *sides)[1:] * weight
            columns = design[:, active] * weight[:, None]
            change[line, active] = np.linalg.solve(columns.T @ columns, columns.T @ shapes.T)

    gaussians = unit_gaussians(basis.offset, widths)
    return areas @ gaussians, gaussians.T @ change, areas.sum(axis=1)
