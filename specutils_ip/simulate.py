"""A HARPS-like spectrograph with known truth.

The profile here is analytic, and shares no code with the profiles that the package measures.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike
from scipy.special import erfcx, expit, ndtr

from .core.arrays import SPEED_OF_LIGHT, Array
from .core.checks import check_choice
from .core.errors import InputError
from .frame import Frame
from .sources.comb.source import Comb

__all__ = ["Instrument"]

_HARPS_ORDERS = tuple(order for order in range(122, 88, -1) if order != 115)
_HARPS_SEAMS = {511.5: 0.031, 1023.5: -0.024, 1535.5: 0.018, 2047.5: 0.040}
_HARPS_SEAMS |= {2559.5: -0.033, 3071.5: 0.021, 3583.5: -0.027}
_GRATING_CONSTANT = 612_000.0  # order times central wavelength, in ångströms
_PIXEL_VELOCITY = 820.0  # m/s, at the centre of an order
_REACH = 5.0  # of a profile, in FWHM


@dataclass(frozen=True)
class Instrument:
    """A simulated spectrograph: it makes exposures, and tells the truth about them.

    Attributes
    ----------
    orders : tuple of int
        The echelle order of each row.
    n_pixels : int
        The length of a row. A shorter detector sees the middle of each order.
    comb : `~specutils_ip.Comb`
        The comb, whose ``fr`` sets the spacing of the lines.
    fwhm : float
        The nominal width of the profile, in pixels. The true one varies around it.
    family : {"flat-topped", "skewed"}
        A fibre's flat-topped image with a tail on one side, or a sharp peak with unequal flanks and a
        shoulder. Both are integrated over pixels and vary over the detector.
    seams : dict
        The step, in pixels, at each seam's position.
    descending : bool
        Whether wavelength falls with pixel.
    peak_flux : float
        The electrons in the brightest pixel of a typical line at the top of the blaze.
    unevenness : float
        The scatter of the lines' logarithmic brightness from one to the next.
    background : float
        The share of the comb's light that is background. Two thirds of it follow the lines' brightness.
    pedestal_width : float
        The standard deviation, in pixels, over which they do so.
    read_noise : float
        In electrons.
    """

    orders: tuple[int, ...] = _HARPS_ORDERS
    n_pixels: int = 4096
    comb: Comb = field(default_factory=lambda: Comb(4.58 * u.GHz, 18 * u.GHz))
    fwhm: float = 3.5
    family: str = "flat-topped"
    seams: dict[float, float] = field(default_factory=lambda: dict(_HARPS_SEAMS))
    descending: bool = False
    peak_flux: float = 1.5e5
    unevenness: float = 0.15
    background: float = 0.1
    pedestal_width: float = 9.0
    read_noise: float = 10.0

    def __post_init__(self) -> None:
        check_choice("family", self.family, ("flat-topped", "skewed"))
        if not 0 <= self.background < 1:
            raise InputError(f"background must be a share from 0 to below 1, not {self.background}.")

    def wavelength(self, order: int, pixel: ArrayLike) -> u.Quantity:
        """Return the true vacuum wavelength at the Anderson-King centre of a line on ``pixel``."""
        return self._wavelength(order, self._place(pixel)) << u.AA

    def pixel(self, order: int, wavelength: u.Quantity) -> Array:
        """Return the true position of a line."""
        place = self._place_of(order, wavelength.to_value(u.AA))
        return place - (self._place(place) - place)

    def profile(self, order: int, pixel: ArrayLike, offset: ArrayLike) -> Array:
        """Return the true unit-area profile of a line on ``pixel``, at offsets in pixels."""
        shape = self._shape(order, np.asarray(pixel, dtype=float))
        centre = np.zeros(np.shape(pixel))
        for _ in range(8):
            here, beside = (
                self._pixel_share(shape, centre + step + 0.5) - self._pixel_share(shape, centre + step - 0.5)
                for step in (0, 1e-5)
            )
            centre = centre - np.clip(here * 1e-5 / (beside - here), -0.1 * self.fwhm, 0.1 * self.fwhm)
        return self._pixel_share(shape, centre + np.asarray(offset))

    def blaze(self) -> Array:
        """Return the blaze function of every row."""
        across = self._along(np.arange(self.n_pixels))
        return np.array([np.sinc(0.58 * (across - 0.04) * order / 105) ** 2 for order in self.orders])

    def comb_frame(
        self,
        seed: int = 0,
        *,
        drift: u.Quantity = 0 * u.m / u.s,
        comb: Comb | None = None,
        noise: bool = True,
    ) -> Frame:
        """Return a comb exposure.

        Parameters
        ----------
        seed : int
            Of the photon noise. The brightness of a mode is the same in every exposure.
        drift : `~astropy.units.Quantity`
            A velocity by which every line appears redshifted.
        comb : `~specutils_ip.Comb`, optional
            Other frequencies, as a tunable comb gives.
        noise : bool
            Whether to add noise.
        """
        comb = comb or self.comb
        factor = 1 + drift.to_value(u.m / u.s) / SPEED_OF_LIGHT
        light = np.array([self._comb_light(order, comb, factor) for order in self.orders])
        return self._expose(light, seed if noise else None, "comb", comb)

    def star_lines(self, separation: float = 80.0) -> QTable:
        """Return the ``order``, ``pixel`` and ``wavelength`` of the star's lines, about evenly spaced."""
        slots = np.arange(separation, self.n_pixels - separation, separation)
        rows = []
        for order in self.orders:
            pixel = slots + np.random.default_rng(order).uniform(-0.1, 0.1, slots.size) * separation
            rows.append((np.full(slots.size, order), pixel, self.wavelength(order, pixel)))
        return QTable([np.concatenate(column) for column in zip(*rows, strict=True)], names=_STAR_COLUMNS)

    def star_frame(
        self,
        seed: int = 0,
        *,
        sigma: u.Quantity = 2.5 * u.km / u.s,
        depth: float = 0.6,
        continuum: float = 2e5,
        noise: bool = True,
    ) -> Frame:
        """Return an exposure of a star whose Gaussian absorption lines are `star_lines`.

        ``sigma`` and ``depth`` describe a line before the profile blurs it; ``continuum`` is in electrons.
        """
        lines = self.star_lines()
        width = sigma.to_value(u.m / u.s) / SPEED_OF_LIGHT
        # Each line is a row of slices at most 0.6 pixels apart, which is ample for so smooth an integrand.
        standard = np.linspace(-6, 6, 1 + 2 * max(12, int(10 * width * SPEED_OF_LIGHT / _PIXEL_VELOCITY)))
        light = np.ones((len(self.orders), self.n_pixels))
        for row, order in enumerate(self.orders):
            centre = lines["wavelength"][lines["order"] == order].to_value(u.AA)
            place = self._place_of(order, centre[:, None] * (1 + width * standard))
            absorbed = depth * np.exp(-0.5 * standard**2) * np.abs(np.gradient(place, axis=1))
            light[row] -= self._image(order, place.ravel(), absorbed.ravel())
        return self._expose(continuum * light, seed if noise else None, "star", None)

    def _comb_light(self, order: int, comb: Comb, factor: float) -> Array:
        ends = comb.mode(self._wavelength(order, np.array([-100.0, self.n_pixels + 100.0])) << u.AA)
        mode = np.arange(int(ends.min()), int(ends.max()))
        place = self._place_of(order, comb.wavelength(mode).value * factor)
        envelope = np.exp(0.15 * np.sin(mode / 9.0) + 0.2 * np.sin(mode / 173.0))
        scatter = np.exp(self.unevenness * self._mode_draws[mode % self._mode_draws.size])
        flux = self.peak_flux * self.fwhm * envelope * scatter

        pixels = self._place(np.arange(self.n_pixels))
        distance = (pixels[:, None] - place) / self.pedestal_width
        pedestal = (
            np.exp(-0.5 * np.minimum(distance**2, 100)) @ flux / (self.pedestal_width * np.sqrt(2 * np.pi))
        )
        mean_level = flux.sum() / np.ptp(place)
        smooth = mean_level * (1 + 0.3 * np.sin(2.0 * self._along(pixels) + order))
        ratio = self.background / (1 - self.background)
        return self._image(order, place, flux) + ratio * (2 * pedestal + smooth) / 3

    def _image(self, order: int, place: Array, flux: Array) -> Array:
        reach = int(_REACH * self.fwhm) + 1
        pixel = np.round(place).astype(int)[:, None] + np.arange(-reach, reach + 1)
        share = self.profile(order, place[:, None], self._place(pixel) - place[:, None])
        seen = (pixel >= 0) & (pixel < self.n_pixels)
        return np.bincount(pixel[seen], (flux[:, None] * share)[seen], self.n_pixels).astype(float)

    def _expose(self, light: Array, seed: int | None, name: str, comb: Comb | None) -> Frame:
        blaze = self.blaze()
        flux = light * blaze
        if seed is not None:
            random = np.random.default_rng(seed)
            flux = random.poisson(flux) + self.read_noise * random.standard_normal(flux.shape)
        # Like a lamp's solution, the approximate one knows no seams and is tens of m/s off.
        pixels = np.arange(self.n_pixels, dtype=float)
        wrong = 1 + (40 + 30 * self._along(pixels) ** 2) / SPEED_OF_LIGHT
        return Frame(
            flux,
            wavelength=np.array([self._wavelength(order, pixels) * wrong for order in self.orders]) << u.AA,
            blaze=blaze,
            orders=self.orders,
            read_noise=self.read_noise,
            comb=comb,
            meta={"name": f"simulated {name}", "instrument": "simulated"},
        )

    @cached_property
    def _mode_draws(self) -> Array:
        return np.random.default_rng(18).standard_normal(2**16)

    def _place(self, pixel: ArrayLike) -> Array:
        """Where a pixel really lies, in pixel widths: each seam displaces all the pixels after it."""
        nominal = np.asarray(pixel, dtype=float)
        return nominal + sum(step * (nominal > seam) for seam, step in self.seams.items())

    def _along(self, place: ArrayLike) -> Array:
        """From -1 at the blue end of a full-length order to 1 at the red end."""
        along = (np.asarray(place) - (self.n_pixels - 1) / 2) / (max(self.n_pixels, 4096) / 2)
        return -along if self.descending else along

    def _wavelength(self, order: int, place: Array) -> Array:
        t = self._along(place)
        half_range = max(self.n_pixels, 4096) / 2 * _PIXEL_VELOCITY / SPEED_OF_LIGHT
        curve = t - (0.075 + 1e-4 * (order - 105)) * t**2 - 0.006 * t**3 + 3e-4 * np.cos(2.2 * t + order / 30)
        return _GRATING_CONSTANT / order * (1 + half_range * curve)

    def _place_of(self, order: int, wavelength: Array) -> Array:
        place = np.full(np.shape(wavelength), self.n_pixels / 2)
        for _ in range(7):
            slope = self._wavelength(order, place + 0.5) - self._wavelength(order, place - 0.5)
            place = place - (self._wavelength(order, place) - wavelength) / slope
        return place

    def _shape(self, order: int, pixel: Array) -> tuple[Any, Any]:
        """The width and the strength of the asymmetry, which is greatest at the blue end of red orders."""
        t, red = self._along(pixel), (105 - order) / 17
        width = self.fwhm * (1 + 0.05 * t + 0.025 * t**2 + 0.02 * red - 0.01 * t * red)
        return width, 0.08 + 0.62 * expit(-2.2 * t - 1.2 + 0.6 * red)

    def _pixel_share(self, shape: tuple[Any, Any], offset: Array) -> Array:
        return self._cumulative(shape, offset + 0.5) - self._cumulative(shape, offset - 0.5)

    def _cumulative(self, shape: tuple[Any, Any], offset: Array) -> Array:
        width, asymmetry = shape
        x = offset / width
        if self.family == "skewed":
            shoulder = 0.15 + 0.45 * asymmetry
            return (
                (0.9 - shoulder) * ndtr(x / 0.34)
                + shoulder * ndtr((x + 0.3) / 0.42)
                + 0.1 * ndtr((x - 0.45) / 0.3)
            )
        # A blurred top hat, of which a share is drawn out into an exponential tail.
        blur, tail = 0.18, 0.32

        def integral(edge: Array) -> Array:
            z = edge / blur
            bell = np.exp(-0.5 * z**2)
            delayed = ndtr(z) - 0.5 * bell * erfcx(np.maximum(blur / tail - z, -30) / np.sqrt(2))
            return edge * ndtr(z) + blur * bell / np.sqrt(2 * np.pi) - asymmetry * tail * delayed

        return (integral(x + 0.48) - integral(x - 0.48)) / 0.96


_STAR_COLUMNS = ("order", "pixel", "wavelength")
