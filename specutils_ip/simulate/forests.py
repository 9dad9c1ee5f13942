"""Forests of absorption lines, on an axis of c times the log of the wavelength in ångströms, in m/s."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array

#: Lines are drawn in blocks of this many m/s, so that a wavelength has the same ones in every instrument.
_BLOCK = 1e6


@dataclass(frozen=True)
class Forest:
    """Lines at random places, which are Gaussians in optical depth.

    Attributes
    ----------
    seed : int
        Of the lines' places, widths and depths.
    spacing, sigma : float
        The mean distance between lines, and the least standard deviation of one, in m/s.
    depth : float
        The mean optical depth at a line's centre.
    """

    seed: int
    spacing: float
    sigma: float
    depth: float

    def transmission(self, at: Array) -> Array:
        """Return the transmission at places that rise or fall."""
        if at[0] > at[-1]:
            return self.transmission(at[::-1])[::-1]
        blocks = range(int(at[0] // _BLOCK) - 1, int(at[-1] // _BLOCK) + 2)
        centre, sigma, depth = np.hstack([self._lines(block) for block in blocks])
        first, last = np.searchsorted(at, [centre - 6 * sigma, centre + 6 * sigma])
        line = np.repeat(np.arange(centre.size), last - first)
        sample = np.arange(line.size) + (last - np.cumsum(last - first))[line]
        absorbed = depth[line] * np.exp(-0.5 * ((at[sample] - centre[line]) / sigma[line]) ** 2)
        return np.exp(-np.bincount(sample, absorbed, at.size))

    def _lines(self, block: int) -> Array:
        random, count = np.random.default_rng([self.seed, block]), int(_BLOCK / self.spacing)
        centre, sigma = _BLOCK * (block + random.random(count)), self.sigma * random.uniform(1, 1.5, count)
        return np.array([centre, sigma, random.exponential(self.depth, count)])


#: Like iodine's lines near 5400 Å, and like those of a slowly rotating dwarf.
CELL, STAR = Forest(1, 6e3, 350.0, 0.6), Forest(2, 40e3, 2000.0, 0.4)
