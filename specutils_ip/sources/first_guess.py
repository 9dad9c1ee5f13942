"""A Gaussian on a sloping background for every line at once: the first guess of all methods."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import FWHM_PER_SIGMA, Array


@dataclass(frozen=True, eq=False)
class GaussianGuess:
    """Each line's Gaussian, in pixels. ``significance`` is its height over that height's error."""

    centre: Array
    fwhm: Array
    significance: Array
    chi2_red: Array
    centroid: Array

    def __getitem__(self, lines: slice) -> "GaussianGuess":
        return GaussianGuess(**{name: column[lines] for name, column in vars(self).items()})


def fit_gaussians(flux: Array, variance: Array, centre: Array, fwhm: float) -> GaussianGuess:
    """Fit the pixels that are nearer to each line than to its neighbours."""
    reach = np.clip(np.gradient(centre) / 2, 3.0, max(2.5 * fwhm, 3.0))[:, None]
    steps = np.arange(-int(reach.max() + 1), int(reach.max() + 1) + 1)
    pixel = np.round(centre).astype(int)[:, None] + steps
    offset = pixel - centre[:, None]
    seen = (np.abs(offset) <= reach) & (pixel >= 0) & (pixel < flux.size)
    pixel = np.clip(pixel, 0, flux.size - 1)
    weight = seen / np.sqrt(variance[pixel])
    data = flux[pixel] * weight

    shift, sigma = np.zeros((centre.size, 1)), np.full((centre.size, 1), fwhm / FWHM_PER_SIGMA)
    design = np.empty((centre.size, 5, steps.size))
    design[:, 0], design[:, 1] = weight, weight * offset
    for iteration in range(5):
        z = (offset - shift) / sigma
        design[:, 2] = weight * np.exp(-0.5 * z**2)
        if iteration == 0:
            # Held in place, so that noise where a mode is missing cannot pass for a line.
            solution, inverse = _solve(design[:, :3], data, invert=True)
            significance = solution[:, 2] / np.sqrt(inverse[:, 2, 2])
        design[:, 3] = design[:, 2] * z
        design[:, 4] = design[:, 3] * z
        # The last two columns are the derivatives over the height, so no first height is needed.
        solution, _ = _solve(design, data)
        height = np.where(solution[:, 2:3] > 0, solution[:, 2:3], np.inf)
        shift = np.clip(shift + sigma * np.clip(solution[:, 3:4] / height, -0.5, 0.5), -fwhm / 2, fwhm / 2)
        sigma = np.clip(sigma * (1 + np.clip(solution[:, 4:5] / height, -0.3, 0.3)), fwhm / 6, fwhm)

    residual = data - np.einsum("lk,lkp->lp", solution, design)
    freedom = np.maximum(np.count_nonzero(weight, axis=1) - 5, 1)
    # Pixels count in part at the window's edge, or the centroid would jump with the pixel phase.
    window = np.clip(reach - 0.5 - np.abs(offset - shift), 0, 1)
    light = (flux[pixel] - solution[:, :1] - solution[:, 1:2] * offset) * window
    total = light.sum(axis=1)
    return GaussianGuess(
        centre=centre + shift[:, 0],
        fwhm=sigma[:, 0] * FWHM_PER_SIGMA,
        significance=significance,
        chi2_red=np.sum(residual**2, axis=1) / freedom,
        centroid=centre + np.sum(light * offset, axis=1) / np.where(total > 0, total, np.nan),
    )


def _solve(design: Array, data: Array, invert: bool = False) -> tuple[Array, Array]:
    normal = design @ design.transpose(0, 2, 1)
    diagonal = np.einsum("lkk->lk", normal)
    # A line with no good pixels must not make the batch singular.
    diagonal += 1e-10 * diagonal + 1e-14 * diagonal.max()
    solution = np.linalg.solve(normal, design @ data[:, :, None])[:, :, 0]
    return solution, np.linalg.inv(normal) if invert else normal
