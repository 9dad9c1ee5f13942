"""The functions from which every profile on the detector is built."""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.interpolate import CubicSpline

from ...core.arrays import FWHM_PER_SIGMA, Array, unit_gaussians
from ...core.errors import InputError
from ...profiles.grid import SplineRows

# Lengths are in units of the lines' FWHM.
_SUPPORT, _LEAST_SUPPORT = (2.5, 3.5), 1.5
_KERNEL_LENGTH = 0.25
_NARROWEST_PEDESTAL = 1.4
_SAMPLES_PER_FWHM = 24
_LOOKUP_PER_SAMPLE = 8
#: How many of the process's functions are the principal ways in which the profile varies.
PRINCIPAL = 4
#: The Legendre terms along the order that those get. Finer features of the profile get fewer.
MAX_TERMS = 10
_PEDESTAL_TERMS = 4


def _legendre_products() -> Array:
    nodes = legvander(np.cos(np.linspace(0, np.pi, 2 * MAX_TERMS - 1)), 2 * MAX_TERMS - 2)
    return np.einsum("na,nb,kn->abk", nodes[:, :MAX_TERMS], nodes[:, :MAX_TERMS], np.linalg.inv(nodes))


#: The product of any two of those polynomials, as a Legendre series.
PRODUCTS = _legendre_products()


def fading(offset: Array) -> Array:
    """Return a window that falls smoothly to zero over the outer eighth of the offsets on each side."""
    return 0.5 + 0.5 * np.cos(np.pi * np.clip(8 * np.abs(offset) / offset[-1] - 7, 0, 1))


class Basis:
    """A line's light is a Gaussian, plus eigenfunctions of a Gaussian process, plus a few broad Gaussians.

    Each of these *shapes*, the first Gaussian apart, is multiplied by Legendre polynomials along the order.

    Attributes
    ----------
    offset : array
        Where the profile is tabulated.
    shape, degree : array of int
        For each coefficient, its shape (the process's first, then the broad ones) and its polynomial.
    """

    def __init__(self, fwhm: float, spacing: float, n_pixels: int, support: float | None = None) -> None:
        if support is not None and support < _LEAST_SUPPORT * fwhm:
            raise InputError(
                f"A support of {support:g} pixels would cut into lines that are {fwhm:.1f} pixels wide: "
                f"it must be at least {_LEAST_SUPPORT * fwhm:.1f}."
            )
        self.fwhm, self.n_pixels = fwhm, n_pixels
        # A wing that reached past the next line could hold a copy of the core, and trade against its flux.
        support = support or float(np.clip(spacing / fwhm, *_SUPPORT)) * fwhm
        self.step = fwhm / _SAMPLES_PER_FWHM
        half = round(support / self.step)
        self.offset = self.step * np.arange(-half, half + 1)
        self.window = fading(self.offset)
        self.gaussian = self.window * unit_gaussians(self.offset, np.array([fwhm / FWHM_PER_SIGMA]))[0]
        self._tabulate(self._eigenfunctions(support))
        self.n_core = len(self.functions)

        narrowest = _NARROWEST_PEDESTAL * fwhm
        widest = max(spacing, support, 1.6 * narrowest)
        self.pedestal_width = np.geomspace(
            narrowest, widest, int(np.ceil(np.log(widest / narrowest) / 0.4)) + 1
        )

        terms = np.interp(
            np.arange(self.n_core), [PRINCIPAL - 1, PRINCIPAL + 1, 16], [MAX_TERMS, 6, 3]
        ).round()
        terms = np.append(terms, np.full(self.pedestal_width.size, _PEDESTAL_TERMS))
        self.n_shapes = terms.size
        self.shape, self.degree = np.nonzero(np.arange(MAX_TERMS) < terms[:, None])

    def _eigenfunctions(self, support: float) -> Array:
        """Return the leading eigenfunctions of a squared-exponential kernel that tapers off into the wings.

        The process is conditioned to leave the Gaussian's best-fitting flux and centre alone, which fixes
        the two freedoms that it would share with the lines' fluxes and the dispersion relation. That centre
        is far steadier than the Anderson-King one, which is applied last. It also conserves flux at every
        pixel phase, since a ripple of one cycle per pixel could otherwise trade against the fluxes.
        """
        length = _KERNEL_LENGTH * self.fwhm
        taper = self.gaussian.max() * self.window / (1 + (self.offset / (0.3 * support)) ** 2) ** 2
        kernel = np.outer(taper, taper) * np.exp(-0.5 * ((self.offset[:, None] - self.offset) / length) ** 2)
        turn = 2 * np.pi * self.offset
        ripples = [np.cos(turn), np.sin(turn)] if length < 1 else []
        fixed = np.array([self.gaussian, self.offset * self.gaussian, *ripples])
        pull = kernel @ fixed.T
        strength, functions = np.linalg.eigh(kernel - pull @ np.linalg.solve(fixed @ pull, pull.T))
        leading = np.flatnonzero(strength > 1e-6 * strength[-1])[::-1]
        return (functions[:, leading] * np.sqrt(strength[leading])).T

    def _tabulate(self, functions: Array) -> None:
        #: Shape (functions, offsets). Standard normal coefficients give wiggles as high as the peak.
        self.functions = functions
        self._splines = SplineRows.through(self.offset, np.vstack([self.gaussian, functions])).coefficients
        fine = np.linspace(self.offset[0], self.offset[-1], (self.offset.size - 1) * _LOOKUP_PER_SAMPLE + 1)
        self._lookup = CubicSpline(self.offset, functions.T)(fine).astype(np.float32)

    def align(self, coefficients: Array) -> Array:
        """Rotate the process's functions to begin with the principal ways in which the profile varies.

        Optics change a profile in few ways, such as its width and one tail. Giving those most of the
        freedom keeps noise out of the finer features, on which the Anderson-King centre depends. Takes the
        coefficients of all orders, and returns them for the rotated functions.
        """
        matrices = np.zeros((len(coefficients), MAX_TERMS, self.n_shapes))
        matrices[:, self.degree, self.shape] = coefficients
        core = matrices[:, :, : self.n_core]
        samples = (self.along(np.linspace(0.1, 0.9, 9) * self.n_pixels) @ core).reshape(-1, self.n_core)
        samples = samples - samples.mean(axis=0)
        blends = np.linalg.svd(samples @ self.functions, full_matrices=False)[0][:, :PRINCIPAL]
        rotation = np.linalg.qr(np.hstack([samples.T @ blends, np.eye(self.n_core)]))[0]
        self._tabulate(rotation.T @ self.functions)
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
        coefficients = self._splines[0] + weights[:, : self.n_core] @ self._splines[1:]
        return SplineRows(self.offset[0], self.step, coefficients)

    def whole(self, weights: Array, offset: Array) -> tuple[Array, Array]:
        """Return all their light, and its slope, at one row of offsets for each line."""
        value, slope = self.splines(weights)(offset)
        broad = unit_gaussians(offset.ravel(), self.pedestal_width).reshape(-1, *offset.shape)
        broad *= weights[:, self.n_core :].T[:, :, None]
        return value + broad.sum(axis=0), slope - offset * np.tensordot(self.pedestal_width**-2, broad, 1)

    def light(self, offset: Array) -> Array:
        """Return the Gaussian, and below it every shape, at any offsets."""
        tabulated = SplineRows(self.offset[0], self.step, self._splines)
        core, _ = tabulated(np.broadcast_to(offset, (len(self._splines), offset.size)))
        return np.vstack([core, unit_gaussians(offset, self.pedestal_width)])

    def lookup(self, offset: Array) -> Array:
        """Return the process's functions on a new last axis, accurately enough for a Jacobian."""
        place = np.rint((offset - self.offset[0]) * (_LOOKUP_PER_SAMPLE / self.step)).astype(np.intp)
        return self._lookup.take(place, axis=0, mode="clip")
