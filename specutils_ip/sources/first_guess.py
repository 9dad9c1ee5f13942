"""A Gaussian on a sloping background for every line at once: the first guess of all methods."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import FWHM_PER_SIGMA, Array
from ..core.gauss_newton import gauss_newton, linear_fits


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
    reach = np.clip(np.gradient(centre) / 2 if centre.size > 1 else [np.inf], 3.0, max(2.5 * fwhm, 3.0))[
        :, None
    ]
    steps = np.arange(-int(reach.max() + 1), int(reach.max() + 1) + 1)
    pixel = np.round(centre).astype(int)[:, None] + steps
    offset = pixel - centre[:, None]
    seen = (np.abs(offset) <= reach) & (pixel >= 0) & (pixel < flux.size)
    pixel = np.clip(pixel, 0, flux.size - 1)
    weight = seen / np.sqrt(variance[pixel])
    data = flux[pixel] * weight

    def linearise(shift: Array, sigma: Array) -> tuple[Array, Array]:
        z = (offset - shift[:, None]) / sigma[:, None]
        bell = weight * np.exp(-0.5 * z**2)
        return np.stack([weight, weight * offset, bell, bell * z, bell * z * z], axis=1), data

    def move(shift: Array, sigma: Array, step: Array) -> tuple[Array, Array, bool]:
        shift = np.clip(shift + sigma * step[0], -fwhm / 2, fwhm / 2)
        return shift, np.clip(sigma * (1 + step[1]), fwhm / 6, fwhm), True

    start = np.zeros(centre.size), np.full(centre.size, fwhm / FWHM_PER_SIGMA)
    # Held in place, so that noise where a mode is missing cannot pass for a line.
    held, error = linear_fits(linearise(*start)[0][:, :3], data)
    shift, sigma, solution, _, design, _ = gauss_newton(linearise, move, start, np.array([[0.5], [0.3]]), 5)
    residual = data - np.einsum("kl,lkp->lp", solution, design)
    freedom = np.maximum(np.count_nonzero(weight, axis=1) - 5, 1)
    # Pixels count in part at the window's edge, or the centroid would jump with the pixel phase.
    window = np.clip(reach - 0.5 - np.abs(offset - shift[:, None]), 0, 1)
    light = (flux[pixel] - solution[0, :, None] - solution[1, :, None] * offset) * window
    total = light.sum(axis=1)
    return GaussianGuess(
        centre=centre + shift,
        fwhm=sigma * FWHM_PER_SIGMA,
        significance=held[2] / error[2],
        chi2_red=np.sum(residual**2, axis=1) / freedom,
        centroid=centre + np.sum(light * offset, axis=1) / np.where(total > 0, total, np.nan),
    )
