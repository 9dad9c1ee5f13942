"""What goes into a line fit, and what comes out."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Array, Booleans, Integers
from ..core.robust import median

if TYPE_CHECKING:
    from .absorption.state import Absorbed
    from .rows import Detection

#: A line is detected if its height is this many times its error.
DETECTION_THRESHOLD = 5.0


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
    BLEND = 8
    UNIDENTIFIED = 9
    EXCLUDED = 10

    @property
    def label(self) -> str:
        """The text in a table's ``flag`` column: empty for a line that is used."""
        return "" if self is Flag.OK else self.name.lower().replace("_", " ")


@dataclass(frozen=True, eq=False)
class Intrinsic:
    """The spectra of an order's lines before the spectrograph blurs them, each a mixture of a few.

    Attributes
    ----------
    mix : array, shape (lines, spectra)
    pixel : array, shape (spectra,)
        Where along the order each spectrum takes the source's parameters.
    reach : float
        How far they extend, in pixels.
    transforms : callable
        Takes frequencies in cycles per pixel, and the parameters with the shape (spectra, parameters).
        Returns the Fourier transforms of the unit-area spectra, and below them their derivatives by each
        parameter, with the shape (1 + parameters, spectra, frequencies).
    """

    mix: Array
    pixel: Array
    reach: float
    transforms: Callable[[Array, Array], Array]

    def extended(self, lines: int) -> "Intrinsic":
        """Return the spectra with so many more lines at each end, like the outermost."""
        return replace(self, mix=np.pad(self.mix, ((lines, lines), (0, 0)), mode="edge"))


@dataclass(frozen=True)
class Parameter:
    """A number in a source's intrinsic spectrum that varies smoothly, with its prior. No spread fixes it."""

    name: str
    start: float
    spread: float


def _no_width(order: "SourceOrder") -> None:
    return None


@dataclass(frozen=True)
class SourceModel:
    """What the forward model needs to know about a kind of source.

    Attributes
    ----------
    kind : str
    periodic : bool
        Whether its lines are evenly spaced, so that their centres can be tied to a smooth curve.
    pedestal : bool
        Whether it has a pedestal and fringes.
    directness : int
        Of several sources, the one that ranks highest here says what the profile is.
    parameters : tuple of Parameter
    intrinsic : callable
        Returns an order's `Intrinsic`, or None for lines that have no width.
    hidden_lines : bool
        Whether it has faint and blended lines that only a fit's residuals show.
    """

    kind: str
    periodic: bool
    pedestal: bool
    directness: int
    parameters: tuple[Parameter, ...] = ()
    intrinsic: Callable[["SourceOrder"], Intrinsic | None] = _no_width
    hidden_lines: bool = False


COMB = SourceModel("comb", periodic=True, pedestal=True, directness=1)


@dataclass(frozen=True, eq=False)
class SourceOrder:
    """One row of one exposure, with a first guess for each of the source's lines in it.

    Attributes
    ----------
    flux, variance, blaze : array, shape (pixels,)
        The flux is divided by the blaze, and interpolated across bad pixels. There the variance, which is
        the stated one, is infinite.
    centre : array, shape (lines,)
        Ascending, and good to a few tenths of a pixel. Periodic ones lie on a smooth curve, and none is left
        out: one that was not detected has its place here too.
    mode : array of int, shape (lines,)
        Which line it is. Periodic ones go in steps of +1 or -1, and only their differences matter where
        ``wavelength`` is None. A lamp's are rows of its list, or -1.
    wavelength, wavelength_err : array, shape (lines,), optional
        In vacuum ångströms, and NaN for a line that has not been identified.
    flag : array of int, shape (lines,)
        What is known against each line before any fit, as `Flag` values.
    fwhm, added_fwhm : float
        The typical width of the lines, in pixels, and about how much of it is not the profile's.
    position : float
        The row's index in the frame.
    group : int
        The row's slice. Only rows of one group have related profiles.
    source_model : SourceModel
    noise_scale : float
        A first guess of the true over the stated noise.
    fringes : array, optional
        The frequencies of the source's fringes, in cycles per line, if they are known.
    species : array of str, shape (lines,), optional
    odds : array, shape (lines,), optional
        How much better than chance the list and the other lines predict each line.
    area, centre_err : array, shape (lines,), optional
        A line's flux, and the error of its centre, as far as they are known.
    width, width_variance_err : array, shape (lines,), optional
        The standard deviation of a line's intrinsic spectrum in pixels, and the error of its square.
    solution : array, shape (pixels,), optional
        The wavelengths that a lamp's search found, from which its revised lines are identified.
    parameters : dict of arrays, each of shape (pixels,)
        Values that replace the ``start`` of some of the source model's parameters.
    absorbed : Absorbed, optional
        The templates, if the source is absorption. Its lines are then chunks of the row.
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
    source_model: SourceModel = COMB
    blaze: Array | None = None
    noise_scale: float = 1.0
    added_fwhm: float = 0.0
    fringes: Array | None = None
    wavelength_err: Array | None = None
    species: NDArray[np.str_] | None = None
    odds: Array | None = None
    area: Array | None = None
    centre_err: Array | None = None
    width: Array | None = None
    width_variance_err: Array | None = None
    solution: Array | None = None
    parameters: dict[str, Array] = field(default_factory=dict)
    absorbed: "Absorbed | None" = None

    @property
    def spacing(self) -> Array:
        """The distance between lines, in pixels, at each line."""
        return np.diff(self.edges)

    @property
    def edges(self) -> Array:
        """The limits of the lines' cells: the midpoints, and then half a spacing or the ends of the row."""
        if not self.source_model.periodic:
            return np.r_[-0.5, (self.centre[1:] + self.centre[:-1]) / 2, self.flux.size - 0.5]
        centre = np.pad(self.centre, 1, mode="reflect", reflect_type="odd")
        return (centre[1:] + centre[:-1]) / 2

    def parameter_starts(self, pixel: Array) -> Array:
        """Return the prior mean of the source's parameters, with the shape (places, parameters)."""
        every = np.arange(self.flux.size)
        starts = [
            np.interp(pixel, every, self.parameters.get(each.name, np.full(every.size, each.start)))
            for each in self.source_model.parameters
        ]
        return np.reshape(starts, (len(starts), pixel.size)).T

    def with_lines(self, index: Integers, centre: Array) -> "SourceOrder":
        """Return the order with these of its lines, at new centres. An index of -1 is a new, unknown line."""
        unknown: dict[str, Any] = {"mode": -1, "flag": Flag.OK, "species": "", "odds": 0.0}
        unknown |= dict.fromkeys(("wavelength", "wavelength_err", "area", "centre_err"), np.nan)
        if self.width is not None:
            unknown["width"] = median(self.width)
        if self.width_variance_err is not None:
            unknown["width_variance_err"] = self.width_variance_err.max()
        columns: dict[str, Any] = {
            name: np.where(index < 0, fill, getattr(self, name)[index])
            for name, fill in unknown.items()
            if getattr(self, name) is not None
        }
        return replace(self, centre=centre, **columns)


@dataclass(frozen=True, eq=False)
class LineFit:
    """The lines of a `SourceOrder`, each fitted freely. Arrays run over its lines unless noted.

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
    revised : Detection, optional
        The lines that these arrays run over, as measured, if the fit changed the list.
    noise : dict
        The ``floor``, ``gain`` and ``share`` of the noise, if the method learns them.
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
    revised: "Detection | None" = None
    noise: dict[str, float] = field(default_factory=dict)

    @property
    def good(self) -> Booleans:
        """Whether nothing speaks against each line."""
        return self.flag == Flag.OK
