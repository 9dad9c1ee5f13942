"""Gaps between a detector's chips: places where a row leaves out whole pixels."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.ndimage import median_filter

from ..core.arrays import Array, Integers

#: In pixels: the smallest step that counts as a gap, and how well a hint or a search gives a gap's size.
SMALLEST_GAP, GAP_ERROR = 0.5, 3.0
#: A mosaic has few chips, each of many pixels. More jumps, or closer ones, are rounding or bad values.
_MOST, _APART = 16, 9
#: All rows share the gaps, so at most so many are looked at.
_ROWS = 8


@dataclass(frozen=True, eq=False)
class Gaps:
    """The boundaries between two pixels at which all rows have a gap, and how many pixels each leaves out."""

    pixel: Array = field(default_factory=lambda: np.zeros(0))
    size: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def shown_by(cls, wavelengths: Iterable[Array]) -> Self:
        """Return the jumps that most of these rows of wavelengths have."""
        rows, jumps = list(wavelengths), []
        for row in rows[:: len(rows) // _ROWS + 1]:
            step = np.nan_to_num(np.diff(row))
            usual = median_filter(step, _APART, mode="mirror")
            jumps.append(np.divide(step, usual, out=np.ones(step.size), where=step * usual != 0) - 1)
        if not jumps:
            return cls()
        size = np.median(jumps, axis=0)
        at = np.flatnonzero(np.abs(size) > SMALLEST_GAP)
        alone = np.sum(np.abs(at[:, None] - at[: _MOST + 1]) < _APART, axis=1) == 1
        at = at[alone & (at.size <= _MOST)]
        return cls(at + 0.5, size[at])

    def widened(self, pixel: Array, size: Array) -> Self:
        """Return the gaps with these sizes added, without those that are then too small to count."""
        at, same = np.unique(np.r_[self.pixel, pixel], return_inverse=True)
        total = np.bincount(same, np.r_[self.size, size]).astype(float)
        return type(self)(at[np.abs(total) > SMALLEST_GAP], total[np.abs(total) > SMALLEST_GAP])

    def design(self, pixel: Array | Integers) -> Array:
        """Return 1 beyond each gap and 0 before it, on a new last axis."""
        return 1.0 * (np.asarray(pixel)[..., None] >= self.pixel)

    def length(self, n_pixels: int) -> float:
        """Return the distance from a row's first pixel to its last."""
        return float(n_pixels - 1 + self.size.sum())

    def along(self, pixel: Array | Integers, n_pixels: int) -> Array:
        """Return the place in the focal plane, from -1 to 1. The optics are smooth in it."""
        return 2 * (pixel + self.design(pixel) @ self.size) / self.length(n_pixels) - 1
