"""The functions from which every profile on the detector is built."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.interpolate import CubicSpline

from ...core.arrays import FWHM_PER_SIGMA, Array, Booleans, Integers, unit_gaussians
from ...core.errors import InputError
from ...core.robust import median
from ...profiles.grid import SplineRows
from ...sources.records import SourceModel, SourceOrder
from .blur import LOOKUP_PER_SAMPLE

# Lengths are in units of the lines' FWHM.
#: How far the profile reaches: for periodic lines, for those that stand alone, and at the least.
_PERIODIC_SUPPORT, _LAMP_SUPPORT, _LEAST_SUPPORT = (2.5, 3.5), 4.0, 1.5
#: The length scale of the process [3] in the core, that in the far wings, and where it is half way.
_CORE_LENGTH, _WING_LENGTH, _WINGS_BEGIN = 0.25, 0.75, 2.0
#: The length scale for the sharp edges of a slit's image. With the core's, the chi-squared of masked lines is
#: 15 to 70% higher on five real slit spectra. On MagE and APF this one fits worse.
_SLIT_LENGTH = 0.16
#: Where a line's foot is measured, and its height below which the line is a slit's image. A Gaussian has 11%.
_FOOT, _SLIT_FOOT = 0.9, 0.025
#: Where the process's amplitude has fallen to a quarter, and the pedestal's narrowest Gaussian, if lines are
#: crowded. Both grow with the room between periodic lines, so that a tail is not held back. With twice
#: this taper, or 0.6 of it, APF's held-out lines fit a little worse, and HRS's no worse.
_TAPER, _NARROWEST_PEDESTAL = 0.8, 0.95
#: The logarithm of the ratio of one broad Gaussian's width to the next.
_PEDESTAL_STEP = 0.4
#: The lengths of the one-sided exponential tails that the process expects, and their amplitude in it. On
#: the simulator, this amplitude removes about half of a saturated line's bias, and 10 removes no more.
_TAILS, _TAIL_AMPLITUDE = (0.15, 0.3, 0.6), 3.0
_SAMPLES_PER_FWHM = 24
#: How many of the process's functions are the principal ways in which the profile varies.
PRINCIPAL = 4
#: The Legendre terms along the order that those get. Finer features of the profile get fewer.
MAX_TERMS = 10
#: The terms of the principal functions, of the next, and of the finest. With 7, 3 and 2, the residuals
#: of masked lamp lines on APF are a sixth larger, and more terms gain nothing.
_TERMS = (MAX_TERMS, 6, 3)
#: The half-widths of the domes. A continuum that shares the lines' unevenness has a flat top and no tail.
DOMES = np.geomspace(2.0, 4.0, 5)
_PEDESTAL_TERMS, _DEPARTURE_TERMS, _PARAMETER_TERMS = 4, 3, 4
#: A source may depart from the profile by the functions that have this fraction of the first one's variance.
_DEPARTURE_STRENGTH = 1e-4


class Family(IntEnum):
    """What a shape belongs to."""

    PROFILE = 0
    DEPARTURE = 1
    DOME = 2
    PEDESTAL = 3
    PARAMETER = 4


def _legendre_products() -> Array:
    nodes = legvander(np.cos(np.linspace(0, np.pi, 2 * MAX_TERMS - 1)), 2 * MAX_TERMS - 2)
    return np.einsum("na,nb,kn->abk", nodes[:, :MAX_TERMS], nodes[:, :MAX_TERMS], np.linalg.inv(nodes))


#: The product of any two of those polynomials, as a Legendre series.
PRODUCTS = _legendre_products()


def domes(x: Array) -> Array:
    """Return one row for each dome, of unit height, at offsets in FWHM."""
    return np.maximum(1 - (x / DOMES[:, None]) ** 2, 0) ** 1.5


def fading(offset: Array) -> Array:
    """Return a window that falls smoothly to zero over the outer eighth of the offsets on each side."""
    return 0.5 + 0.5 * np.cos(np.pi * np.clip(8 * np.abs(offset) / offset[-1] - 7, 0, 1))


def _foot(orders: Sequence[SourceOrder], fwhm: float) -> float:
    """Return the typical height of the brighter lines' feet over their peaks, or NaN if there are none."""
    light = np.zeros((0, 5))
    for order in orders:
        at = order.centre[:, None] + fwhm * np.array([-2.5, -_FOOT, 0, _FOOT, 2.5])
        light = np.vstack([light, CubicSpline(np.arange(order.flux.size), order.flux)(at)])
    light -= light[:, [0, 4]].min(axis=1, keepdims=True)
    bright = light[light[:, 2] >= max(median(light[:, 2]), 1e-300)]
    return median((bright[:, 1] + bright[:, 3]) / 2 / bright[:, 2])


class Basis:
    """The *shapes* whose weights vary over the detector, and which sources see each of them.

    The profile is a Gaussian plus eigenfunctions of a Gaussian process [3]. The source that shows it most
    directly has just that, and any other may depart from it by a few more such functions, and by domes. A
    comb also has some broad Gaussians, and a source's parameters count as shapes too. Each weight is a
    Legendre series along the order.

    Attributes
    ----------
    offset : array
        Where the profile is tabulated.
    functions : array, shape (functions, offsets)
        The tabulated shapes, which come first. Standard normal weights give wiggles as high as the peak.
    family, spread : array, shape (shapes,)
        Each shape's `Family`, and for a parameter its prior standard deviation.
    shape, degree : array of int
        For each coefficient, its shape and its polynomial.
    defining : SourceModel
        The source that says what the profile is.
    """

    def __init__(self, orders: Sequence[SourceOrder], support: float | None = None) -> None:
        source_models = list({order.source_model.kind: order.source_model for order in orders}.values())
        self.defining = max(source_models, key=lambda source_model: source_model.directness)
        self.fwhm = fwhm = median(
            np.array(
                [
                    each.fwhm - each.added_fwhm
                    for each in orders
                    if each.source_model.kind == self.defining.kind
                ]
            )
        )
        if support is not None and support < _LEAST_SUPPORT * fwhm:
            raise InputError(
                f"A support of {support:g} pixels would cut into lines that are {fwhm:.1f} pixels wide: "
                f"it must be at least {_LEAST_SUPPORT * fwhm:.1f}."
            )
        spacing = median(np.array([median(order.spacing) for order in orders if order.source_model.periodic]))
        # A wing that reached past the next line could hold a copy of the core, and trade against its flux.
        room = float(np.clip(np.nan_to_num(spacing) / fwhm, *_PERIODIC_SUPPORT))
        support = support or fwhm * (room if self.defining.periodic else _LAMP_SUPPORT)
        self._taper = _TAPER * (room / _PERIODIC_SUPPORT[0] if self.defining.periodic else 1)
        self.n_pixels, self.step = orders[0].flux.size, fwhm / _SAMPLES_PER_FWHM
        half = round(support / self.step)
        self.offset = self.step * np.arange(-half, half + 1)
        self.window = fading(self.offset)
        self.gaussian = self.window * unit_gaussians(self.offset, np.array([fwhm / FWHM_PER_SIGMA]))[0]
        self.pedestal_width: Array = np.zeros(0)
        if any(source_model.pedestal for source_model in source_models):
            narrowest = _NARROWEST_PEDESTAL * fwhm * room / _PERIODIC_SUPPORT[0]
            widest = max(spacing, min(support, _PERIODIC_SUPPORT[0] * fwhm), 1.6 * narrowest)
            steps = int(np.ceil(np.log(widest / narrowest) / _PEDESTAL_STEP))
            self.pedestal_width = np.geomspace(narrowest, widest, steps + 1)
        foot = _foot([order for order in orders if order.source_model.hidden_lines], fwhm)
        self._core_length = _SLIT_LENGTH if foot < _SLIT_FOOT else _CORE_LENGTH
        self.any_periodic = any(source_model.periodic for source_model in source_models)
        self._lay_out(source_models)

    def _lay_out(self, source_models: Sequence[SourceModel]) -> None:
        core = self._eigenfunctions()
        strength = np.sum(core**2, axis=1)
        departure = core[strength > _DEPARTURE_STRENGTH * strength[0]]
        others = [source_model for source_model in source_models if source_model is not self.defining]
        broad = self.gaussian.max() * self.window * domes(self.offset / self.fwhm)
        self._tabulate(np.vstack([core, *[departure] * len(others), *[broad] * len(others)]))
        self.n_core = len(core)

        terms = np.interp(np.arange(self.n_core), [PRINCIPAL - 1, PRINCIPAL + 1, 16], _TERMS)
        shapes = [(Family.PROFILE, "", round(count), 0.0) for count in terms]
        shapes += [(Family.DEPARTURE, each.kind, _DEPARTURE_TERMS, 0.0) for each in others for _ in departure]
        shapes += [(Family.DOME, each.kind, _PEDESTAL_TERMS, 0.0) for each in others for _ in broad]
        shapes += [
            (Family.PEDESTAL, each.kind, _PEDESTAL_TERMS, 0.0)
            for each in source_models
            if each.pedestal
            for _ in self.pedestal_width
        ]
        shapes += [
            (Family.PARAMETER, each.kind, _PARAMETER_TERMS, parameter.spread)
            for each in source_models
            for parameter in each.parameters
        ]
        self.family, self._owner, terms, self.spread = map(np.array, zip(*shapes, strict=True))
        self.odd = np.zeros(terms.size, dtype=bool)
        self.odd[: len(self.functions)] = np.sum(self.functions * self.functions[:, ::-1], axis=1) < 0
        self.n_shapes, self.pedestal = terms.size, self.family == Family.PEDESTAL
        self.shape, self.degree = np.nonzero(np.arange(MAX_TERMS) < terms[:, None])

    def seen_by(self, source_model: SourceModel) -> Booleans:
        """Return which shapes a source's lines have."""
        return (self._owner == "") | (self._owner == source_model.kind)

    def parameter_shapes(self, source_model: SourceModel) -> Booleans:
        """Return which shapes are a source's parameters."""
        return (self.family == Family.PARAMETER) & self.seen_by(source_model)

    def parameters(self, order: SourceOrder, coefficients: Array, pixel: Array) -> Array:
        """Return a source's parameters at positions along an order."""
        fitted = self.weights(coefficients, pixel)[:, self.parameter_shapes(order.source_model)]
        return order.parameter_starts(pixel) + fitted

    def _eigenfunctions(self) -> Array:
        """Return the leading eigenfunctions of the process's kernel [3].

        The process is conditioned to leave the Gaussian's best-fitting flux and centre alone, which fixes
        the two freedoms that it would share with the lines' fluxes and the dispersion relation. That centre
        is steadier than the one that is asked for, which is applied last. It also conserves flux at every
        pixel phase, since a ripple of one cycle per pixel could otherwise trade against the fluxes.
        """
        x = self.offset / self.fwhm
        length = self._core_length + (_WING_LENGTH - self._core_length) * x**4 / (x**4 + _WINGS_BEGIN**4)
        warped = np.cumsum(1 / length) / _SAMPLES_PER_FWHM
        taper = self.gaussian.max() * self.window / (1 + (x / self._taper) ** 2) ** 2
        kernel = np.outer(taper, taper) * np.exp(-0.5 * (warped[:, None] - warped) ** 2)
        # Overlapping lines hardly show to which of them far light belongs. These let a tail that is seen near
        # the core carry on outwards, on its own side.
        decays = np.array([np.exp(-np.abs(x) / tail) * (side * x > 0) for tail in _TAILS for side in (-1, 1)])
        tailed = np.array([np.convolve(self.gaussian, each / each.sum(), "same") for each in decays])
        tails = _TAIL_AMPLITUDE * (self.window * tailed - self.gaussian)
        if self.defining.periodic:
            # Their symmetric part would trade against a pedestal or a finesse, and double the shape error.
            tails = (tails - tails[:, ::-1]) / 2
        kernel += tails.T @ tails
        turn = 2 * np.pi * self.offset
        ripples = [np.cos(turn), np.sin(turn)] if self._core_length * self.fwhm < 1 else []
        fixed = np.array([self.gaussian, self.offset * self.gaussian, *ripples])
        cross = kernel @ fixed.T
        strength, functions = np.linalg.eigh(kernel - cross @ np.linalg.solve(fixed @ cross, cross.T))
        leading = np.flatnonzero(strength > 1e-6 * strength[-1])[::-1]
        return (functions[:, leading] * np.sqrt(strength[leading])).T

    def _tabulate(self, functions: Array) -> None:
        self.functions = functions
        self._splines = SplineRows.through(self.offset, np.vstack([self.gaussian, functions])).coefficients
        fine = np.linspace(self.offset[0], self.offset[-1], (self.offset.size - 1) * LOOKUP_PER_SAMPLE + 1)
        self._lookup = CubicSpline(self.offset, functions.T)(fine).astype(np.float32)

    def align(self, coefficients: Array) -> Array:
        """Rotate the process's functions to begin with the principal ways in which the profile varies.

        Optics change a profile in few ways, such as its width and one tail. Giving those most of the
        freedom keeps noise out of the finer features, on which the Anderson-King centre depends. Without
        that, the lines of HRS's comb scatter 6% more. Takes the coefficients of all orders, and returns
        them for the rotated functions.
        """
        matrices = np.zeros((len(coefficients), MAX_TERMS, self.n_shapes))
        matrices[:, self.degree, self.shape] = coefficients
        core = matrices[:, :, : self.n_core]
        samples = (self.along(np.linspace(0.1, 0.9, 9) * self.n_pixels) @ core).reshape(-1, self.n_core)
        samples = samples - samples.mean(axis=0)
        blends = np.linalg.svd(samples @ self.functions[: self.n_core], full_matrices=False)[0]
        principal = samples.T @ blends[:, :PRINCIPAL]
        rotation = np.linalg.qr(principal, mode="complete")[0]
        # The others become the eigenfunctions of what is left of the process, strongest first.
        rest = rotation[:, PRINCIPAL:]
        rest[:] = rest @ np.linalg.svd(rest.T @ self.functions[: self.n_core], full_matrices=False)[0]
        self._tabulate(np.vstack([rotation.T @ self.functions[: self.n_core], self.functions[self.n_core :]]))
        core[:] = core @ rotation
        return matrices[:, self.degree, self.shape]

    def along(self, pixel: Array, terms: int = MAX_TERMS) -> Array:
        """Return the Legendre polynomials at positions along the order."""
        return legvander(np.clip(2 * pixel / (self.n_pixels - 1) - 1, -1, 1), terms - 1)

    def weights(self, coefficients: Array, pixel: Array) -> Array:
        """Return each shape's weight at positions along the order."""
        matrix = np.zeros((MAX_TERMS, self.n_shapes))
        matrix[self.degree, self.shape] = coefficients
        return self.along(pixel) @ matrix

    def weight_covariance(self, covariance: Array, pixel: Array) -> Array:
        """Return the covariance of those weights at each position."""
        blocks = np.zeros((MAX_TERMS, MAX_TERMS, self.n_shapes, self.n_shapes))
        blocks[self.degree[:, None], self.degree, self.shape[:, None], self.shape] = covariance
        along = self.along(pixel)
        return np.tensordot(along[:, :, None] * along[:, None, :], blocks, 2)

    def splines(self, weights: Array) -> SplineRows:
        """Return the tabulated part of the lines that have these weights: all but the broad Gaussians."""
        coefficients = self._splines[0] + weights[:, : len(self.functions)] @ self._splines[1:]
        return SplineRows(self.offset[0], self.step, coefficients)

    def whole(self, weights: Array, offset: Array) -> tuple[Array, Array]:
        """Return all their light, and its slope, at one row of offsets for each line."""
        value, slope = self.splines(weights)(offset)
        broad = unit_gaussians(offset.ravel(), self.pedestal_width).reshape(-1, *offset.shape)
        broad *= weights[:, self.pedestal].T[:, :, None]
        return value + broad.sum(axis=0), slope - offset * np.tensordot(self.pedestal_width**-2, broad, 1)

    def area(self, weights: Array) -> Array:
        """Return the area of all their light."""
        tabulated = self.gaussian.sum() + weights[:, : len(self.functions)] @ self.functions.sum(axis=1)
        return self.step * tabulated + weights[:, self.pedestal].sum(axis=1)

    def light(self, offset: Array) -> Array:
        """Return the Gaussian, and below it every shape, at any offsets."""
        core = SplineRows(self.offset[0], self.step, self._splines).at(offset)
        parameters = np.zeros((np.count_nonzero(self.family == Family.PARAMETER), offset.size))
        return np.vstack([core, unit_gaussians(offset, self.pedestal_width), parameters])

    def lookup(self, functions: Integers, offset: Array) -> Array:
        """Return some of the tabulated shapes on a new last axis, accurately enough for a Jacobian."""
        place = np.rint((offset - self.offset[0]) * (LOOKUP_PER_SAMPLE / self.step)).astype(np.intp)
        return np.ascontiguousarray(self._lookup[:, functions]).take(place, axis=0, mode="clip")
