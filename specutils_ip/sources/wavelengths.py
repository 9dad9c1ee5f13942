"""A source's part in the wavelength solution: what is known of its wavelengths, and what is left to fit."""

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Array, Integers
from ..core.hierarchy import Terms
from ..profiles.grid import ProfileGrid
from .interface import Survey
from .records import LineFit, SourceOrder
from .rows import Detection
from .surface import Surface

#: From blocks and pixels to wavelengths.
Scale = Callable[[Integers, Array], Array]
#: From some of the fitted terms, at any rows, to their sum and its error.
Evaluate = Callable[[Sequence[Terms]], tuple[Array, Array]]


class Observed(Protocol):
    """One exposure of a source, with its lines found and fitted."""

    source: Any
    survey: Survey
    fits: dict[int, LineFit]

    @property
    def detections(self) -> dict[int, Detection]:
        """The orders that have not failed."""


class Wavelengths:
    """Stands for all exposures of one kind of source. This base is for wavelengths that are exact.

    Each source has a module ``wavelengths`` with such a class, named ``MODEL``.
    """

    #: Whether lines may miss their wavelengths, so that the fit's outliers and scatter belong in their rows.
    uncertain: ClassVar[bool] = False
    #: Whether it can set the absolute scale for other sources.
    anchors = True

    def __init__(self, exposures: Sequence[Observed]) -> None:
        self.exposures = exposures
        #: Whether the wavelengths are only a first guess, whose zero point and slope are among the `terms`.
        self.floating = False

    def prepare(self, surface: Surface, anchored: Callable[[], Scale] | None) -> None:
        """Give the lines wavelengths, if that takes the solution of the sources that anchor the scale."""

    def populations(self, order: SourceOrder, fit: LineFit) -> NDArray[np.str_]:
        """Return a name for each line, which is the same for lines that scatter alike."""
        return np.full(order.centre.size, "")

    def terms(self, wavelength: Array, species: NDArray[np.str_], scale: Array) -> list[Terms]:
        """Return what moves lines, in pixels, and is no part of the solution.

        ``scale`` is the change of the log of the wavelength per pixel, at each line.
        """
        return []

    def adopt(self, evaluate: Evaluate, profiles: Mapping[int, ProfileGrid]) -> None:
        """Take what the fit found of those terms."""

    def further_error(self, pixel: Array, wavelength: Array, dispersion: Array) -> Array:
        """Return, in pixels, an error that the fit cannot know of, for a solution from this source alone."""
        return np.zeros(pixel.size)

    def notes(self) -> list[str]:
        """Return what deserves a warning."""
        return []

    def remarks(self, *, solved: bool, alone: bool) -> list[str]:
        """Return what only deserves a note, given whether there are solutions and any other source."""
        return []


def wavelengths_of(kind: str, exposures: Sequence[Observed]) -> Wavelengths:
    """Return the model for the exposures of one kind of source."""
    return import_module(f".{kind}.wavelengths", __package__).MODEL(exposures)
