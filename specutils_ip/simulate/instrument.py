"""A HARPS-like spectrograph with known truth."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike
from scipy.special import expit

from ..core.arrays import SPEED_OF_LIGHT, Array
from ..core.checks import check_choice
from ..core.errors import InputError
from ..frame import Frame
from ..sources.absorption.source import Absorption
from ..sources.comb.source import Comb
from ..sources.lamp.source import Lamp
from . import blurring, fabry_perot, forests, shapes, thorium

__all__ = ["Instrument"]

_HARPS_ORDERS = tuple(order for order in range(122, 88, -1) if order != 115)
_HARPS_SEAMS = {511.5: 0.031, 1023.5: -0.024, 1535.5: 0.018, 2047.5: 0.040}
_HARPS_SEAMS |= {2559.5: -0.033, 3071.5: 0.021, 3583.5: -0.027}
_GRATING_CONSTANT = 612_000.0  # order times central wavelength, in ångströms
_REACH, _WINGED_REACH = 5.0, 10.0  # of a profile, in FWHM
_PEDESTAL_ENDS = 4900.0, 7200.0  # ångströms
_LAMP_CONTINUUM, _FULL_WELL = 5e-4, 2.0  # over peak_flux
_STAR_COLUMNS = ("order", "pixel", "wavelength")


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
    family : {"flat-topped", "skewed", "rounded"}
        A fibre's flat-topped image with a tail on one side; a sharp peak with unequal flanks and a
        shoulder; or a more blurred fibre. All are integrated over pixels and vary over the detector.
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
    wings : float
        The share of the profile's area in a component that falls as the fourth power of the distance.
        At 0.25 it is about 1.5% of the peak at 1.1 FWHM, and 0.4% at 1.6.
    pedestal_shape : {"gaussian", "sech"}
        The shape of the light that follows each comb line. A hyperbolic secant has a sharper top and
        longer flanks, and a FWHM of 1.68 ``pedestal_width``.
    pedestal_share : (float, float), optional
        The pedestal's share of a comb line's light at 4900 Å and at 7200 Å. With it, all of
        ``background`` is smooth.
    displacement : (float, float), optional
        The amplitude and the period, both in pixels, of a displacement of the pixels that all orders share.
    pixel_velocity : float
        The width of a pixel at the centre of an order, in m/s.
    etalon_gap : float
        The etalon's nominal gap, in millimetres. See `gap`.
    etalon_finesse : float or (float, float)
        Its finesse, or those at 5000 Å and at 6900 Å. See `finesse`.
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
    wings: float = 0.0
    pedestal_shape: str = "gaussian"
    pedestal_share: tuple[float, float] | None = None
    displacement: tuple[float, float] | None = None
    pixel_velocity: float = 820.0
    etalon_gap: float = 7.3
    etalon_finesse: float | tuple[float, float] = (4.0, 15.0)

    def __post_init__(self) -> None:
        check_choice("family", self.family, tuple(shapes.FAMILIES))
        check_choice("pedestal_shape", self.pedestal_shape, ("gaussian", "sech"))
        for name in ("background", "wings", "pedestal_share"):
            share = getattr(self, name)
            if share is not None and not all(0 <= one < 1 for one in np.ravel(share)):
                raise InputError(f"{name} must be a share from 0 to below 1, not {share}.")
        for name in ("pixel_velocity", "etalon_gap", "etalon_finesse"):
            if not np.all(np.asarray(getattr(self, name)) > 0):
                raise InputError(f"{name} must be positive, not {getattr(self, name)}.")

    @classmethod
    def hrs_like(cls, **changes: Any) -> "Instrument":
        """Return an instrument like HRS at Xinglong, with any attributes changed.

        Its profile has wings. Its comb's lines are down to two FWHM apart, on pedestals that are 2.5 FWHM
        wide and hold 20% of their light in the red and 60% in the blue.
        """
        hrs = cls(
            orders=tuple(range(84, 123)),
            comb=Comb(9.52 * u.GHz, 25 * u.GHz),
            fwhm=5.0,
            family="rounded",
            seams={},
            descending=True,
            peak_flux=6e4,
            background=0.02,
            pedestal_width=7.5,
            read_noise=19.4,
            wings=0.25,
            pedestal_shape="sech",
            pedestal_share=(0.6, 0.2),
            pixel_velocity=1285.0,
        )
        return replace(hrs, **changes)

    def wavelength(self, order: int, pixel: ArrayLike) -> u.Quantity:
        """Return the true vacuum wavelength at the Anderson-King centre of a line on ``pixel``."""
        return self._wavelength(order, self._place(pixel)) << u.AA

    def pixel(self, order: int, wavelength: u.Quantity) -> Array:
        """Return the true position of a line."""
        place = self._place_of(order, wavelength.to_value(u.AA))
        pixel = place
        for _ in range(6 if self.displacement else 1):
            pixel = place - (self._place(pixel) - pixel)
        return pixel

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

    def lamp_frame(
        self,
        seed: int = 0,
        *,
        drift: u.Quantity = 0 * u.m / u.s,
        exposure: float = 1.0,
        solution_error: float = 0.0,
        noise: bool = True,
    ) -> Frame:
        """Return an exposure of a lamp like thorium-argon, whose lines are `lamp_lines`.

        Many are blended, and they stand on a weak continuum. Those above twice ``peak_flux`` saturate,
        bleed along the row and spill into the next rows. They are not masked.

        Parameters
        ----------
        seed, drift, noise
            As for `comb_frame`.
        exposure : float
            Multiplies all the light.
        solution_error : float
            About how many pixels the frame's approximate solution is off. It varies over the detector.
        """
        factor = 1 + drift.to_value(u.m / u.s) / SPEED_OF_LIGHT
        light = (
            exposure * self.peak_flux * np.array([self._lamp_light(order, factor) for order in self.orders])
        )
        light = thorium.saturated(light * self.blaze(), _FULL_WELL * self.peak_flux) / self.blaze()
        return self._expose(light, seed if noise else None, "lamp", None, solution_error)

    def lamp_lines(self) -> QTable:
        """Return the lamp's true lines.

        The columns are the vacuum ``wavelength``, the ``height`` over ``peak_flux``, ``species``, the
        intrinsic FWHM as ``width``, and whether the line is ``listed``. Some listed lines are dark.
        """
        return thorium.true_lines(*self._range(*self.orders))

    def lamp(self, accuracy: u.Quantity = 5 * u.m / u.s, *, widths: bool = True) -> Lamp:
        """Return the lamp as a user knows it.

        Its list lacks most faint lines, has some that do not shine, and does not know that argon's are
        redshifted by 20 m/s.

        Parameters
        ----------
        accuracy : `~astropy.units.Quantity`
            The standard deviation of the listed wavelengths, as a velocity.
        widths : bool
            Whether the intrinsic width of each species is given.
        """
        lines = thorium.listed_lines(*self._range(*self.orders), accuracy.to_value(u.m / u.s))
        width = {species: value * u.m / u.s for species, value in thorium.WIDTHS.items()}
        return Lamp(lines, width=width if widths else None)

    def etalon_frame(
        self,
        seed: int = 0,
        *,
        drift: u.Quantity = 0 * u.m / u.s,
        finesse: float | tuple[float, float] | None = None,
        fibre: u.Quantity = 0 * u.m / u.s,
        solution_error: float = 0.0,
        noise: bool = True,
    ) -> Frame:
        """Return an exposure of a Fabry-Pérot etalon: its Airy pattern, integrated through the profile.

        Parameters
        ----------
        seed, drift, noise
            As for `comb_frame`.
        finesse : float or (float, float), optional
            In place of ``etalon_finesse``.
        fibre : `~astropy.units.Quantity`
            The velocity by which rays from the fibre's rim shift the peaks, which makes them asymmetric.
            Their centroids stay at `etalon_peaks`.
        solution_error : float
            As for `lamp_frame`.
        """
        own = self if finesse is None else replace(self, etalon_finesse=finesse)
        factor = 1 + drift.to_value(u.m / u.s) / SPEED_OF_LIGHT
        light = []
        for order in self.orders:
            wavelength = self._wavelength(order, self._fine) / factor << u.AA
            phase = (2 * self.gap(wavelength) / wavelength).to_value(u.one)
            passed = fabry_perot.transmission(phase, own.finesse(wavelength), fibre.to_value(u.m / u.s))
            white = 1.5 * self.peak_flux * np.exp(0.15 * np.sin(wavelength.value / 45))
            light.append(self._blurred(order, white * passed))
        return self._expose(np.array(light), seed if noise else None, "etalon", None, solution_error)

    def gap(self, wavelength: u.Quantity) -> u.Quantity:
        """Return the etalon's true gap at vacuum wavelengths. It varies by hundreds of m/s."""
        return fabry_perot.true_gap(self.etalon_gap, wavelength.to_value(u.AA)) * u.mm

    def finesse(self, wavelength: u.Quantity) -> Array:
        """Return the etalon's true finesse at vacuum wavelengths."""
        return fabry_perot.true_finesse(self.etalon_finesse, wavelength.to_value(u.AA))

    def etalon_peaks(self) -> QTable:
        """Return the number, as ``mode``, and the vacuum ``wavelength`` of the etalon's peaks."""
        last, first = (2 * self.etalon_gap * u.mm).to_value(u.AA) / np.array(self._range(*self.orders))
        mode = np.arange(int(last), int(first), -1)
        wavelength = (2 * self.etalon_gap * u.mm / mode).to(u.AA)
        for _ in range(4):
            wavelength = (2 * self.gap(wavelength) / mode).to(u.AA)
        return QTable({"mode": mode, "wavelength": wavelength})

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
        standard = np.linspace(-6, 6, 1 + 2 * max(12, int(10 * width * SPEED_OF_LIGHT / self.pixel_velocity)))
        light = np.ones((len(self.orders), self.n_pixels))
        for row, order in enumerate(self.orders):
            centre = lines["wavelength"][lines["order"] == order].to_value(u.AA)
            place = self._place_of(order, centre[:, None] * (1 + width * standard))
            absorbed = depth * np.exp(-0.5 * standard**2) * np.abs(np.gradient(place, axis=1))
            light[row] -= self._image(order, place.ravel(), absorbed.ravel())
        return self._expose(continuum * light, seed if noise else None, "star", None)

    def cell(self) -> Absorption:
        """Return the true template of a gas cell, named "cell": a dense forest of narrow lines at rest."""
        return Absorption(*self._template(forests.CELL), name="cell")

    def star(self) -> Absorption:
        """Return the true template of the star in `absorption_frame`, named "star". It is moving."""
        return Absorption(*self._template(forests.STAR), moving=True, name="star")

    def absorption_frame(
        self,
        seed: int = 0,
        *,
        velocity: u.Quantity = 0 * u.m / u.s,
        signal_to_noise: float = 300.0,
        drift: u.Quantity = 0 * u.m / u.s,
        solution_error: float = 0.0,
        noise: bool = True,
    ) -> Frame:
        """Return an exposure of `star` through `cell`: their product, integrated through the profile.

        Parameters
        ----------
        seed, drift, noise
            As for `comb_frame`. The drift moves both spectra.
        velocity : `~astropy.units.Quantity`
            The star's: its wavelengths are multiplied by 1 + velocity / c.
        signal_to_noise : float
            Of photon noise, in a pixel of the continuum at the top of the blaze.
        solution_error : float
            As for `lamp_frame`.
        """
        if not 0 < signal_to_noise < 1e9:
            raise InputError(f"signal_to_noise must be above 0 and below 1e9, not {signal_to_noise}.")
        moved, drifted = (np.log1p(each.to_value(u.m / u.s) / SPEED_OF_LIGHT) for each in (velocity, drift))
        light = []
        for order in self.orders:
            at = SPEED_OF_LIGHT * (np.log(self._wavelength(order, self._fine)) - drifted)
            passed = forests.CELL.transmission(at) * forests.STAR.transmission(at - SPEED_OF_LIGHT * moved)
            light.append(self._blurred(order, signal_to_noise**2 * passed))
        return self._expose(np.array(light), seed if noise else None, "absorption", None, solution_error)

    def _template(self, forest: forests.Forest) -> tuple[u.Quantity, Array]:
        """Four samples in a line's standard deviation, reaching 300 km/s beyond the orders."""
        low, high = SPEED_OF_LIGHT * np.log(self._range(*self.orders))
        at = np.arange(low - 3e5, high + 3e5, forest.sigma / 4)
        return np.exp(at / SPEED_OF_LIGHT) << u.AA, forest.transmission(at)

    def _comb_light(self, order: int, comb: Comb, factor: float) -> Array:
        ends = comb.mode(self._wavelength(order, np.array([-100.0, self.n_pixels + 100.0])) << u.AA)
        mode = np.arange(int(ends.min()), int(ends.max()))
        place = self._place_of(order, comb.wavelength(mode).value * factor)
        envelope = np.exp(0.15 * np.sin(mode / 9.0) + 0.2 * np.sin(mode / 173.0))
        scatter = np.exp(self.unevenness * self._mode_draws[mode % self._mode_draws.size])
        flux = self.peak_flux * self.fwhm * envelope * scatter

        pixels = self._place(np.arange(self.n_pixels))
        distance = (pixels[:, None] - place) / self.pedestal_width
        if self.pedestal_shape == "sech":
            pedestal = 1 / np.cosh(np.pi / 2 * np.clip(distance, -30, 30)) @ flux / (2 * self.pedestal_width)
        else:
            bell = np.exp(-0.5 * np.minimum(distance**2, 100))
            pedestal = bell @ flux / (self.pedestal_width * np.sqrt(2 * np.pi))
        mean_level = flux.sum() / np.ptp(place)
        smooth = mean_level * (1 + 0.3 * np.sin(2.0 * self._along(pixels) + order))
        ratio = self.background / (1 - self.background)
        lines = self._image(order, place, flux)
        if self.pedestal_share is None:
            return lines + ratio * (2 * pedestal + smooth) / 3
        share = np.interp(self._wavelength(order, pixels), _PEDESTAL_ENDS, self.pedestal_share)
        return lines + share / (1 - share) * pedestal + ratio * smooth

    def _lamp_light(self, order: int, factor: float) -> Array:
        lines = thorium.true_lines(*self._range(order))
        wavelength = lines["wavelength"].value * factor
        place = self._place_of(order, wavelength)
        per_pixel = np.abs(self._wavelength(order, place + 0.5) - self._wavelength(order, place - 0.5))
        sigma = lines["width"].value / np.sqrt(8 * np.log(2)) / SPEED_OF_LIGHT * wavelength / per_pixel
        spectrum = thorium.gaussian_lines(self._fine, place, sigma, self.fwhm * np.asarray(lines["height"]))
        continuum = _LAMP_CONTINUUM * (1 + 0.3 * np.sin(self._wavelength(order, self._fine) / 25))
        return self._blurred(order, spectrum + continuum)

    def _range(self, *orders: int) -> tuple[float, float]:
        """The least and the greatest wavelength that shine into these orders, with a margin."""
        ends = [self._wavelength(order, np.array([-100.0, self.n_pixels + 100.0])) for order in orders]
        return float(np.min(ends)), float(np.max(ends))

    @property
    def _reach(self) -> int:
        return int((_WINGED_REACH if self.wings else _REACH) * self.fwhm) + 1

    @cached_property
    def _fine(self) -> Array:
        return blurring.fine_places(self.n_pixels, self._reach)

    def _blurred(self, order: int, spectrum: Array) -> Array:
        pixels = self._place(np.arange(self.n_pixels))
        return blurring.blurred(self._fine, spectrum, partial(self.profile, order), self._reach, pixels)

    def _image(self, order: int, place: Array, flux: Array) -> Array:
        reach = self._reach
        pixel = np.round(place).astype(int)[:, None] + np.arange(-reach, reach + 1)
        share = self.profile(order, place[:, None], self._place(pixel) - place[:, None])
        seen = (pixel >= 0) & (pixel < self.n_pixels)
        return np.bincount(pixel[seen], (flux[:, None] * share)[seen], self.n_pixels).astype(float)

    def _expose(
        self, light: Array, seed: int | None, name: str, comb: Comb | None, off: float = 0.0
    ) -> Frame:
        blaze = self.blaze()
        flux = light * blaze
        if seed is not None:
            random = np.random.default_rng(seed)
            flux = random.poisson(flux) + self.read_noise * random.standard_normal(flux.shape)
        # Like a lamp's solution, the approximate one knows no seams and is tens of m/s off.
        pixels = np.arange(self.n_pixels, dtype=float)
        wrong = 1 + (40 + 30 * self._along(pixels) ** 2) / SPEED_OF_LIGHT
        moved = pixels + off * (1 + 0.2 * self._along(pixels) + (np.array(self.orders)[:, None] - 105) / 100)
        approximate = [self._wavelength(order, row) for order, row in zip(self.orders, moved, strict=True)]
        source = {} if name == "star" else {"source_kind": name}
        return Frame(
            flux,
            wavelength=np.array(approximate) * wrong << u.AA,
            blaze=blaze,
            orders=self.orders,
            read_noise=self.read_noise,
            comb=comb,
            meta={"name": f"simulated {name}", "instrument": "simulated", **source},
        )

    @cached_property
    def _mode_draws(self) -> Array:
        return np.random.default_rng(18).standard_normal(2**16)

    def _place(self, pixel: ArrayLike) -> Array:
        """Where a pixel really lies, in pixel widths: each seam displaces all the pixels after it."""
        nominal = np.asarray(pixel, dtype=float)
        amplitude, period = self.displacement or (0.0, 1.0)
        steps = sum(step * (nominal > seam) for seam, step in self.seams.items())
        return nominal + steps + (amplitude * np.sin(2 * np.pi * nominal / period) if amplitude else 0)

    def _along(self, place: ArrayLike) -> Array:
        """From -1 at the blue end of a full-length order to 1 at the red end."""
        along = (np.asarray(place) - (self.n_pixels - 1) / 2) / (max(self.n_pixels, 4096) / 2)
        return -along if self.descending else along

    def _wavelength(self, order: int, place: Array) -> Array:
        t = self._along(place)
        half_range = max(self.n_pixels, 4096) / 2 * self.pixel_velocity / SPEED_OF_LIGHT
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
        core = shapes.FAMILIES[self.family](x, asymmetry)
        return (1 - self.wings) * core + self.wings * shapes.winged(x) if self.wings else core
