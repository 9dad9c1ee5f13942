"""A detector's seams: where the line positions of every order take a step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..core.arrays import Array
from ..profiles.grid import ProfileGrid

#: The uncertainty of the fraction of a step that a line takes, over ``fraction * (1 - fraction)``.
#: The fraction depends on the line's weights, which are known only roughly here.
_STRADDLING = 0.3


@dataclass(frozen=True)
class Seams:
    """Where the line positions of every order take a step.

    Attributes
    ----------
    pixel : tuple of float
        Ascending. A step at 511.5, or at 512, lies between pixels 511 and 512.
    width : tuple of float
        Zero for a sharp step, and otherwise the standard deviation over which it is spread.
    """

    pixel: tuple[float, ...]
    width: tuple[float, ...]

    def __post_init__(self) -> None:
        for name in ("pixel", "width"):
            object.__setattr__(self, name, tuple(map(float, getattr(self, name))))

    @classmethod
    def sharp(cls, pixel: Sequence[float]) -> "Seams":
        """Return sharp steps at these pixels."""
        return cls(tuple(pixel), (0.0,) * len(pixel))

    def __len__(self) -> int:
        return len(self.pixel)

    def design(self, pixel: Array) -> Array:
        """Return one column per seam, which rises from 0 to 1 across it."""
        beyond, width = pixel[:, None] - np.array(self.pixel), np.array(self.width)
        columns = (beyond >= 0).astype(float)
        columns[:, width > 0] = ndtr(beyond[:, width > 0] / width[width > 0])
        return columns

    def seen_by(self, pixel: Array, profiles: ProfileGrid) -> Array:
        """Return `design` for fitted line centres: a line across a sharp seam takes only part of its step."""
        columns, seams = self.design(pixel), np.array(self.pixel)
        line, seam = np.nonzero(
            (np.abs(pixel[:, None] - seams) < profiles.offset[-1]) & np.equal(self.width, 0)
        )
        if line.size:
            columns[line, seam] = profiles.share_beyond(pixel[line], np.ceil(seams[seam]) - 0.5)
        return columns

    def straddling_error(self, seen: Array, steps: Array) -> Array:
        """Return the extra error of such lines, given what `seen_by` returned and the steps in pixels."""
        return _STRADDLING * (seen * (1 - seen)) @ (np.abs(steps) * np.equal(self.width, 0))
