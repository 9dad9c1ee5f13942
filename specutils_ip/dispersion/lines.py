"""The measured lines that a wavelength solution is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from ..core.arrays import Array


@dataclass(frozen=True, eq=False)
class Lines:
    """Lines of any orders and exposures. A column that is given as one value holds for all.

    Attributes
    ----------
    pixel, error : array
    wavelength, wavelength_err : array
        In vacuum ångströms.
    block, exposure, index : array of int
        The order's place in the `Surface`, the exposure, and the line's place in its order or -1.
    species : array of str
    population : array of str
        Lines of one population and of like precision scatter alike.
    identity : array of str
        Equal for measurements that have the same error of wavelength. Empty for a line that is seen once.
    periodic : array of bool
        Whether it is one of an evenly spaced set, such as a comb's.
    """

    pixel: Array
    error: Any
    wavelength: Array
    block: Any
    exposure: Any = 0
    index: Any = -1
    wavelength_err: Any = 0.0
    species: Any = ""
    population: Any = ""
    identity: Any = ""
    periodic: Any = False

    def __post_init__(self) -> None:
        for column in fields(self):
            object.__setattr__(
                self, column.name, np.broadcast_to(getattr(self, column.name), self.pixel.shape)
            )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Join sets of lines."""
        return cls(
            *(np.concatenate([getattr(each, column.name) for each in parts]) for column in fields(cls))
        )
