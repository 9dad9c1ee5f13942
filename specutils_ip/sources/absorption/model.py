r"""The model of one order's pixels in absorption, fitted with the profile held fixed.

The flux is :math:`C(x) [s + \int P_u(x - u) \prod_j T_j(\lambda(u) / (1 + v_j / c))^{d_j} du]`, for a spline
:math:`C`, scattered light :math:`s`, and a wavelength that is the starting one moved by a polynomial.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import Legendre
from numpy.polynomial.legendre import legvander
from scipy.interpolate import BSpline
from scipy.linalg import cho_factor, cho_solve
from scipy.ndimage import gaussian_filter1d

from ...core.arrays import Array
from ...core.errors import OrderSkipped
from ..records import SourceOrder
from .noise import Noise
from .state import Absorbed
from .template import Resampled

_SAMPLES_PER_FWHM = 10
#: The distance between the continuum's knots: in FWHM, and at least so many pixels.
_KNOTS, _FEWEST_PIXELS = 30.0, 64
#: The prior deviations of the shift's Legendre terms and of a velocity, in pixels.
_SHIFT, _VELOCITY = np.array([3.0, 3.0, 2.0, 1.0, 0.3, 0.1, 0.05, 0.03]), 3.0
#: Those of a depth, and of the continuum's relative second differences.
_DEPTH, _BENDS = 1.0, 0.3
#: Those of the scattered light's Legendre terms: for an even part, and for a halo of this standard deviation
#: in FWHM. Without the halo, the profile of APF rings by 5% of its peak in reaching for that light.
_SCATTERED, _HALO = np.array([[0.05, 0.02, 0.02], [0.02, 0.01, 0.01]]), 3.0
_SHALLOWEST = 0.01
#: A template is resampled once its depth has changed by this fraction. Until then it is linear in the depth.
_NEW_DEPTH = 0.05
#: In pixels, how far the fit may move a template from where it starts.
_MARGIN = 40


class AbsorbedModel:
    """The continuum, wavelengths, depths, velocities, scattered light and noise of one order.

    Parameters
    ----------
    order : SourceOrder
    support : float
        How far, in pixels, the profile reaches.

    Attributes
    ----------
    pixel : array
        The pixels from the first good one to the last. All arrays run over those.
    offset : array
        Where a *kernel*, which has a row for each pixel, holds the profile.
    model, continuum, light : array
        The flux, the continuum, and the templates' product after the convolution.
    design : array, shape (pixels, parameters)
    """

    def __init__(self, order: SourceOrder, support: float) -> None:
        assert order.absorbed is not None
        self.order, self.start = order, order.absorbed
        first, last = np.flatnonzero(np.isfinite(order.variance))[[0, -1]]
        self.pixel, self._lit = np.arange(first, last + 1.0), slice(first, last + 1)
        self.flux, self.good = order.flux[self._lit], np.isfinite(order.variance[self._lit])
        self.samples = int(np.ceil(_SAMPLES_PER_FWHM / order.fwhm))
        self._half = int(np.ceil(support * self.samples))
        self.offset = np.arange(self._half, -self._half - 1, -1) / self.samples
        self._fine = (
            first + np.arange(-self._half, (last - first) * self.samples + self._half + 1) / self.samples
        )

        every, known = np.arange(order.flux.size), self.start.log_wavelength
        smooth = Legendre.fit(every[::16], np.gradient(known)[::16].clip(*_usual(known)), 3)
        inside = np.clip(self._fine, 0, every[-1])
        self._scale = smooth(self._fine)
        self._base = np.interp(inside, every, known) + (self._fine - inside) * self._scale
        self._along = legvander(2 * (self._fine - first) / (last - first) - 1, _SHIFT.size - 1)
        self._at_pixels = slice(self._half, -self._half, self.samples)
        self._pixel_size = float(np.abs(self._scale).mean())

        count = max(round(self.pixel.size / max(_KNOTS * order.fwhm, _FEWEST_PIXELS)), 1)
        knots = first + (last - first + 1e-6) / count * np.arange(-3, count + 4)
        self._splines = BSpline.design_matrix(self.pixel, knots, 3)
        self._level = max(float(np.percentile(self.flux[self.good], 80)), 1e-300)
        self._lay_out(self._splines.shape[1], len(self.start.templates))
        self._resampled: dict[int, Resampled] = {}
        self.noise: Noise | None = None

    def _lay_out(self, knots: int, templates: int) -> None:
        """Say where each parameter is, and give it its start and its prior. A velocity is in pixels."""
        ends = np.cumsum([0, knots, _SHIFT.size, templates, templates, _SCATTERED.size])
        self._knots, self._shift, self._velocity, self._depth, self._scattered = map(slice, ends, ends[1:])
        self.values = np.r_[
            np.ones(knots),
            0 * _SHIFT,
            np.zeros(templates),
            self.start.depth,
            self.start.scattered + 0 * _SCATTERED.ravel(),
        ]
        self._mean = np.r_[self.values[: self._depth.start], np.ones(templates), 0 * _SCATTERED.ravel()]
        velocity = np.where(self.start.held, 1e-9, _VELOCITY)
        spread = np.r_[np.full(knots, 1e3), _SHIFT, velocity, np.full(templates, _DEPTH), _SCATTERED.ravel()]
        self._precision = np.diag(spread**-2.0)
        bends = np.diff(np.eye(knots), 2, axis=0) / _BENDS
        self._precision[:knots, :knots] += bends.T @ bends

    def windows(self, spectrum: Array) -> Array:
        """Return, for each pixel, the samples of a spectrum that its kernel multiplies."""
        return sliding_window_view(spectrum, self.offset.size)[:: self.samples]

    def convolve(self, spectrum: Array, kernel: Array) -> Array:
        """Return a finely sampled spectrum on the pixels."""
        return np.einsum("po,po->p", self.windows(spectrum), kernel)

    def kernel_of(self, profiles: Array) -> Array:
        """Return the kernel for profiles, of any area, of light that is centred on each pixel."""
        kernel = profiles / profiles.sum(axis=1, keepdims=True)
        # The light that a pixel gets has the profile of the place where it is centred.
        return kernel - self.offset * np.gradient(kernel, axis=0)

    def log_wavelength(self) -> Array:
        """Return it at the fine samples."""
        return self._base + self._scale * (self._along @ self.values[self._shift])

    def _factors(self) -> tuple[Array, Array]:
        """Return each template at the fine samples, and its derivative by its depth."""
        rows, log_wavelength = [], self.log_wavelength()
        for j, (template, depth) in enumerate(
            zip(self.start.templates, self.values[self._depth], strict=True)
        ):
            at = log_wavelength - self.start.velocity[j] - self._pixel_size * self.values[self._velocity][j]
            if j not in self._resampled or abs(depth / self._resampled[j].depth - 1) > _NEW_DEPTH:
                margin, step = _MARGIN * self._pixel_size, np.abs(self._scale).max() / self.samples
                self._resampled[j] = Resampled(template, at.min() - margin, at.max() + margin, step, depth)
            value, slope = self._resampled[j](at)
            rows.append((value + (depth - self._resampled[j].depth) * slope, slope))
        factors, by_depth = np.swapaxes(rows, 0, 1)
        return factors, by_depth

    def _scattering(self, light: Array) -> Array:
        """Return what each term of the scattered light adds."""
        along = self._along[self._at_pixels, : _SCATTERED.shape[1]].T
        return np.vstack([along, along * (gaussian_filter1d(light, _HALO * self.order.fwhm) - light)])

    def observed(self, spectrum: Array, kernel: Array) -> Array:
        """Return a finely sampled spectrum on the pixels with its scattered light, over the continuum."""
        light = self.convolve(spectrum, kernel)
        return light + self.values[self._scattered] @ self._scattering(light)

    def linearise(self, kernel: Array) -> None:
        """Work out the model, its derivatives and the weights."""
        self.factors, by_depth = self._factors()
        self.others = np.array([np.delete(self.factors, j, 0).prod(axis=0) for j in range(len(by_depth))])
        self.spectrum = self.others[0] * self.factors[0]
        self.light = self.convolve(self.spectrum, kernel)
        scattered, splines = self._scattering(self.light), self._splines.toarray()
        lit = (self.light + self.values[self._scattered] @ scattered) * self._level
        if self.noise is None:
            design = splines * (lit * self.good / self._level)[:, None]
            normal = design.T @ design + 1e-4 * self._precision[self._knots, self._knots]
            self.values[self._knots] = np.linalg.solve(normal, self.flux / self._level @ design)
        self.continuum = np.maximum(self._splines @ self.values[self._knots], 1e-3) * self._level
        self.model = self.continuum * lit / self._level
        #: For each template, the flux's derivative by a shift of the wavelengths, in pixels.
        self.slopes = self.continuum * np.array(
            [self.convolve(each, kernel) for each in self.others * _slope(self.factors) * self.samples]
        )
        self.design = np.vstack(
            [
                splines.T * lit,
                self._along[self._at_pixels].T * self.slopes.sum(axis=0),
                -self.slopes * self._pixel_size / self._scale[self._at_pixels],
                [self.continuum * self.convolve(each, kernel) for each in self.others * by_depth],
                self.continuum * scattered,
            ]
        ).T
        shape = np.where(self.good, self.order.variance[self._lit], 1)
        if self.start.counted:
            shape = np.maximum(self.model, 0.15 * self.continuum)
        absorbed = np.percentile(self.light, 90) - self.light
        self.noise = Noise(
            self.flux - self.model, shape, self.continuum, absorbed, self.good, self.order.fwhm
        )

    def eliminate(self, columns: Array) -> tuple[Array, Array]:
        """Return the normal equations of further parameters with these derivatives, given all others."""
        assert self.noise is not None
        weight = self.noise.weight[:, None]
        design, further = self.design * weight, np.column_stack([columns, self.flux - self.model]) * weight
        self._root = cho_factor(design.T @ design + self._precision, check_finite=False)
        cross = design.T @ further
        cross[:, -1] += self._precision @ (self._mean - self.values)
        self._response = cho_solve(self._root, cross, check_finite=False)
        normal = further.T @ further - cross.T @ self._response
        return normal[:-1, :-1], normal[:-1, -1]

    def step(self, further: Array) -> Array:
        """Take the step that goes with one in the further parameters, and return it."""
        step = self._response @ np.append(-further, 1)
        if not np.isfinite(step).all():
            raise OrderSkipped("the fit of the templates did not converge")
        moved = np.abs(self._along[::50] @ step[self._shift]).max() + np.abs(step[self._velocity]).max()
        step /= max(2 * moved / self.order.fwhm, 1)
        depth = self.values[self._depth]
        step[self._depth] = (
            np.clip(depth + step[self._depth], np.maximum(depth / 3, _SHALLOWEST), 3 * depth) - depth
        )
        self.values += step
        self._response[:, -1] = 0
        return step

    def release(self) -> None:
        """Forget the large arrays of the last linearisation, since all orders are held at once."""
        self._resampled = {}
        del self.design, self.factors, self.others, self.spectrum

    def gain(self, step: Array) -> float:
        """Return the gain in chi-squared of a step."""
        assert self.noise is not None
        return float(np.sum((self.design @ step * self.noise.weight) ** 2))

    def fit(self, kernel: Array, settled: float, steps: int = 8) -> None:
        """Take steps until the next would gain less chi-squared than ``settled``."""
        for left in range(steps, 0, -1):
            self.linearise(kernel)
            self.eliminate(np.zeros((self.pixel.size, 0)))
            if left == 1 or self.gain(self._response[:, -1]) < settled:
                break
            self.step(np.zeros(0))

    def row(self, values: Array) -> Array:
        """Return values at the lit pixels as a whole row, with NaN elsewhere."""
        whole = np.full(self.order.flux.size, np.nan)
        whole[self._lit] = values
        return whole

    def state(self) -> Absorbed:
        """Return what the fit has found, with the step that `eliminate` last asked for."""
        assert self.noise is not None
        values, every = self.values + self._response[:, -1], np.arange(self.order.flux.size)
        error = np.sqrt(np.diag(cho_solve(self._root, np.eye(values.size))))
        moved = np.interp(every, self._fine, self._scale * (self._along @ values[self._shift]))
        return replace(
            self.start,
            log_wavelength=self.start.log_wavelength + moved,
            velocity=self.start.velocity + self._pixel_size * values[self._velocity],
            velocity_err=self._pixel_size * error[self._velocity] * np.sqrt(self.noise.slope_factor),
            depth=np.maximum(values[self._depth], _SHALLOWEST),
            depth_err=error[self._depth] * np.sqrt(self.noise.shape_factor),
            scattered=values[self._scattered],
        )

    def velocity_response(self) -> Array:
        """Return how the velocities change with each of the further parameters."""
        return -self._pixel_size * self._response[self._velocity, :-1]

    def remaining(self) -> Array:
        """Return the residuals that are left after that step."""
        return self.flux - self.model - self.design @ self._response[:, -1]


def _usual(log_wavelength: Array) -> Array:
    """Return the limits of the change per pixel, beyond which it is a gap between chips."""
    return np.percentile(np.gradient(log_wavelength), [1, 99])


def _slope(values: Array) -> Array:
    """Return the derivatives of rows by their index, to fourth order."""
    slope = np.gradient(values, axis=1)
    slope[:, 1:-1] -= np.diff(slope, 2) / 6
    return slope
