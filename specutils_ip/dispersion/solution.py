"""One order's wavelength solution, and its form as a gwcs."""

from dataclasses import dataclass, fields, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from numpy.polynomial import Legendre
from numpy.typing import ArrayLike

from ..core.arrays import Array, frozen
from ..core.errors import OrderSkipped

if TYPE_CHECKING:
    import gwcs

#: With three nodes to a pixel, every pixel centre is a node, no pixel boundary is, and linear
#: interpolation errs by about 1e-6 pixels.
NODES_PER_PIXEL = 3
#: The degree of the polynomial that stands for the dispersion of the optics.
_SMOOTH_DEGREE = 6


@cache
def table_nodes(n_pixels: int) -> Array:
    """Return the pixels at which solutions are tabulated: from -1 to ``n_pixels``."""
    return frozen(np.arange(-NODES_PER_PIXEL, NODES_PER_PIXEL * n_pixels + 1) / NODES_PER_PIXEL)


def error_nodes(n_pixels: int) -> Array:
    """Return the pixels at which a solution's error is tabulated."""
    return np.linspace(-1, n_pixels, 257)


@dataclass(frozen=True, eq=False)
class Solution:
    """Vacuum wavelength in ångströms against pixel, as a table that inverts exactly.

    Attributes
    ----------
    table : array
        The wavelengths at `table_nodes`. A seam's step lies between the two nodes around it.
    error : array
        The standard deviation at `error_nodes`, in pixels.
    coverage : (float, float)
        The first and the last line that the solution rests on.
    steps : array
        The step at each of the calibration's seams, in pixels.
    excess : float
        The lines' scatter beyond their own errors, in pixels.
    freedom : float
        The effective number of fitted parameters.
    """

    table: Array
    error: Array
    coverage: tuple[float, float]
    steps: Array
    excess: float
    freedom: float

    def __post_init__(self) -> None:
        for name in ("table", "error", "steps"):
            object.__setattr__(self, name, frozen(getattr(self, name)))
        object.__setattr__(self, "coverage", tuple(map(float, self.coverage)))
        change = np.diff(self.table)
        if not (np.all(change > 0) or np.all(change < 0)):
            raise OrderSkipped("the fitted wavelengths do not rise or fall steadily")

    def __reduce__(self) -> tuple[Any, ...]:
        # Copied arrays come back writeable, unless they pass through the constructor.
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @property
    def n_pixels(self) -> int:
        """The length of the order."""
        return (self.table.size - 1) // NODES_PER_PIXEL - 1

    def wavelength(self, pixel: ArrayLike) -> Array:
        """Return the wavelength at each pixel, or NaN off the detector."""
        return np.interp(np.asarray(pixel, float), table_nodes(self.n_pixels), self.table, np.nan, np.nan)

    def pixel(self, wavelength: ArrayLike) -> Array:
        """Return the pixel of each wavelength, or NaN off the detector."""
        rising = slice(None, None, 1 if self.table[-1] > self.table[0] else -1)
        nodes = table_nodes(self.n_pixels)
        return np.interp(np.asarray(wavelength, float), self.table[rising], nodes[rising], np.nan, np.nan)

    def dispersion(self, pixel: ArrayLike) -> Array:
        """Return the signed ångströms per pixel, leaving out the steps at seams."""
        node = np.round((np.asarray(pixel, float) + 1) * NODES_PER_PIXEL).astype(int)
        around = np.clip(node, 3, self.table.size - 4)[..., None] + np.arange(-3, 4)
        return np.median(np.diff(self.table[around]), axis=-1) * NODES_PER_PIXEL

    def offsets(self, pixel: float, offset: Array) -> Array:
        """Return offsets from ``pixel`` as wavelength differences."""
        either_side = np.clip([pixel - 16, pixel + 16], 0, self.n_pixels - 1)
        curvature = np.diff(self.dispersion(either_side))[0] / np.ptp(either_side)
        return offset * (self.dispersion(pixel) + curvature * offset / 2)

    def uncertainty(self, pixel: ArrayLike) -> Array:
        """Return the standard deviation at each pixel, in pixels."""
        return np.interp(np.asarray(pixel, float), error_nodes(self.n_pixels), self.error)

    def scaled(self, factor: float) -> "Solution":
        """Return the solution with every wavelength multiplied by ``factor``."""
        return replace(self, table=self.table * factor)

    def moved(self, shift: ArrayLike, error: ArrayLike = 0.0) -> "Solution":
        """Return the solution for a spectrum that lies so many pixels higher, given at `error_nodes`.

        The seams and the pixels' own displacements belong to the detector, and stay where they are.
        """
        coarse, nodes = error_nodes(self.n_pixels), table_nodes(self.n_pixels)
        smooth = Legendre.fit(coarse, self.dispersion(coarse), _SMOOTH_DEGREE).integ()
        fine = np.interp(nodes, coarse, np.broadcast_to(shift, coarse.shape))
        low, high = np.clip(self.coverage + np.interp(self.coverage, nodes, fine), 0, self.n_pixels - 1)
        return replace(
            self,
            table=self.table + (smooth(nodes - fine) - smooth(nodes)),
            error=np.hypot(self.uncertainty(coarse - np.asarray(shift)), error),
            coverage=(low, high),
        )

    def to_gwcs(self) -> "gwcs.WCS":
        """Return a new WCS made of stock transforms."""
        import gwcs
        from astropy.modeling.models import Shift, Tabular1D

        table = Tabular1D(table_nodes(self.n_pixels), self.table, bounds_error=False, fill_value=np.nan)
        detector = gwcs.CoordinateFrame(
            1, ("PIXEL",), (0,), unit=(u.pix,), axes_names=("x",), name="detector"
        )
        spectral = gwcs.SpectralFrame(
            unit=(u.AA,), axes_names=("wavelength",), name="vacuum", axis_physical_types=("em.wl",)
        )
        # gwcs takes a transform that has no parameters to need Quantities.
        return gwcs.WCS([(detector, Shift(0) | table), (spectral, None)])
