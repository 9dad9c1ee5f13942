"""What goes into a line fit, and what comes out."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from ..core.arrays import Array, Booleans, Integers


class Flag(IntEnum):
    """Why a line is not used. Tables show the name, in lower case and with spaces."""

    OK = 0
    MISSING = 1
    EDGE = 2
    BAD_PIXEL = 3
    SATURATED = 4
    COSMIC_RAY = 5
    POOR_FIT = 6
    OUTLIER = 7

    @property
    def label(self) -> str:
        """The text in a table's ``flag`` column: empty for a line that is used."""
        return "" if self is Flag.OK else self.name.lower().replace("_", " ")


@dataclass(frozen=True, eq=False)
class CombOrder:
    """One row of one exposure, with a first guess for every mode in its lit range.

    Attributes
    ----------
    flux : array, shape (pixels,)
        Divided by the blaze, and interpolated across bad pixels.
    variance : array, shape (pixels,)
        Of ``flux``. Infinite at bad pixels.
    centre : array, shape (lines,)
        Ascending, from a smooth curve through the detected lines, so good to a few tenths of a pixel.
        No mode is left out: one that was not detected has its place here too.
    mode : array of int, shape (lines,)
        In steps of +1 or -1. Only differences mean anything where ``wavelength`` is None.
    wavelength : array, shape (lines,), optional
        The comb's, in vacuum ångströms.
    flag : array of int, shape (lines,)
        What is known against each line before any fit, as `Flag` values.
    fwhm : float
        The median width of the lines, in pixels.
    position : float
        The row's index in the frame.
    group : int
        The row's slice. Only rows of one group have related profiles.
    """

    flux: Array
    variance: Array
    centre: Array
    mode: Integers
    wavelength: Array | None
    flag: Integers
    fwhm: float
    position: float = 0.0
    group: int = 0

    @property
    def spacing(self) -> Array:
        """The distance between lines, in pixels, at each line."""
        return np.gradient(self.centre)

    @property
    def edges(self) -> Array:
        """The limits of the lines' cells: the midpoints, and half a spacing beyond the outermost lines."""
        centre = np.pad(self.centre, 1, mode="reflect", reflect_type="odd")
        return (centre[1:] + centre[:-1]) / 2


@dataclass(frozen=True, eq=False)
class LineFit:
    """The lines of a `CombOrder`, each fitted freely. Arrays run over its lines unless noted.

    A line that could not be measured has a NaN ``centre`` and a flag that says why.

    Attributes
    ----------
    centre, centre_err : array
        In pixels.
    photon_err : array
        The photon limit on the centre, in pixels.
    flux : array
        The line's area in the blaze-corrected flux.
    stretch, stretch_err : array
        The paper's ω: above 1 for a line that is narrower than the profile.
    chi2_red : array
        Over the pixels nearest to the line, with the frame's uncertainties and no weights.
    flag : array of int
        `Flag` values.
    background, model : array, shape (pixels,)
        Blaze-corrected, and NaN outside the lit range. The model includes the background.
    columns : dict of arrays
        Whatever else the method measures for each line.
    """

    centre: Array
    centre_err: Array
    photon_err: Array
    flux: Array
    stretch: Array
    stretch_err: Array
    chi2_red: Array
    flag: Integers
    background: Array
    model: Array
    columns: dict[str, Array] = field(default_factory=dict)

    @property
    def good(self) -> Booleans:
        """Whether nothing speaks against each line."""
        return self.flag == Flag.OK
