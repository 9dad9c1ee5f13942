"""The published fit of a profile to stacks of samples: both processes, then the centring."""

from dataclasses import dataclass
from functools import cached_property
from importlib import import_module

import numpy as np

from ..core.arrays import FWHM_PER_SIGMA, Array, Booleans
from . import excess, mean
from .problem import Box, Engine, Optimum, Samples

#: The fewest samples that give the excess variance two bins.
MIN_SAMPLES = 2 * excess.SAMPLES_PER_BIN
#: The width of a HARPS line, in the pixels that the published bounds are stated in.
PUBLISHED_FWHM = 3.5
#: A cubic spline through so many samples of a profile is true to a ten-millionth of the peak.
SAMPLES_PER_FWHM = 40
#: The published bounds on the logarithms of the kernel's amplitude and length scale, and of σ₀.
LOWER, UPPER = np.array([-4.0, -1.0, -15.0]), np.array([4.0, 2.0, 1.5])


@dataclass(frozen=True, eq=False)
class Regression:
    """A batch of fitted stacks.

    Methods take offsets from the centre that was found, of shape (batch, points) or (points,), and
    answer in the samples' own units. The engines work in units of ``scale`` and ``height``.

    Attributes
    ----------
    samples : Samples
        As given, in the engines' units.
    scale, height : array, shape (batch, 1)
        Those units.
    pixel_size : array, shape (batch, 1)
        The width of a pixel, in the samples' own units.
    plain, scatter, final : Optimum
        The profile with the given errors, the excess variance, and the profile with the raised errors.
    bins : Samples
        What the excess variance was trained on.
    noise : array, shape (batch, samples)
        The final variances, with g and σ₀, in the engines' units.
    jitter : array, shape (batch,)
        σ₀, in the engines' units.
    posterior : Engine
        The final process.
    """

    samples: Samples
    scale: Array
    height: Array
    pixel_size: Array
    plain: Optimum
    scatter: Optimum
    final: Optimum
    bins: Samples
    noise: Array
    jitter: Array
    posterior: Engine

    def value(self, offset: Array) -> Array:
        """Return the profile."""
        return self.posterior.mean(self.standard(offset)) * self.height

    def error(self, offset: Array) -> Array:
        """Return the profile's standard deviation."""
        return np.sqrt(self.posterior.variance(self.standard(offset))) * self.height

    def mean_function(self, offset: Array) -> Array:
        """Return the Gaussian that the process departs from."""
        return mean.gaussian(self.final.parameters, self.standard(offset)) * self.height

    def excess_variance(self, offset: Array) -> Array:
        """Return the factor on the variances."""
        return excess.factor(self.bins, self.scatter.parameters, self.standard(offset))

    def standard(self, offset: Array) -> Array:
        """Convert offsets from the centre to the engines' coordinate."""
        return (offset + self.centre[:, None]) / self.scale

    @cached_property
    def centre(self) -> Array:
        """The Anderson-King centre among the given offsets, or NaN where the profile has none.

        The kernel is stationary and the mean function's centre is free, so shifting the samples and
        training again would give the same curve, shifted. One root is all that it takes.
        """
        _, middle, width, _ = self.final.parameters[:, :4].T
        trial = middle[:, None] + width[:, None] * np.linspace(-1.5, 1.5, 13)
        rows = np.arange(len(trial))
        for _ in range(3):
            before, after = np.split(self.posterior.mean(self._either_side(trial)), 2, axis=1)
            rise = after - before
            falls = (rise[:, :-1] > 0) & (rise[:, 1:] <= 0)
            # A rippled top has several roots. The highest is the one that Profile takes.
            k = np.argmax(np.where(falls, (before + after)[:, :-1], -np.inf), axis=1)
            left, right = trial[rows, k], trial[rows, k + 1]
            trial = np.linspace(left, right, 13, axis=1)
        drop = np.where(falls[rows, k], rise[rows, k] - rise[rows, k + 1], np.nan)
        return (left + (right - left) * rise[rows, k] / drop) * self.scale[:, 0]

    @cached_property
    def centre_err(self) -> Array:
        """The standard deviation of `centre`, which every line fitted with the profile inherits."""
        step = 1e-3
        at = self._either_side(self.standard(np.zeros(1)) + np.array([-step, step]))
        slope = self.posterior.mean(at) @ np.array([1, -1, -1, 1]) / (2 * step)
        contrast = np.array([-0.5, -0.5, 0.5, 0.5])
        variance = np.maximum(self.posterior.covariance(at) @ contrast @ contrast, 0)
        return np.sqrt(variance) / np.abs(slope) * self.scale[:, 0]

    @property
    def has_peak(self) -> Booleans:
        """Whether the profile stands out of the noise, has a centre, and falls to half on each side."""
        x, found = self.samples.x, np.isfinite(self.centre)
        middle = np.where(found, self.centre, 0)[:, None] / self.scale
        top, fitted = self.posterior.mean(middle), self.posterior.mean(x)
        sides = [np.min(fitted, axis=1, where=side, initial=np.inf) for side in (x < middle, x > middle)]
        # Against the samples' noise, because between samples the mean function can hide a spike.
        noise = np.sqrt(np.min(self.noise, axis=1))
        return found & (np.maximum(*sides) < top[:, 0] / 2) & (fitted.max(axis=1) > 3 * noise)

    @cached_property
    def residual(self) -> Array:
        """The samples minus the profile, in units of the final errors."""
        return (self.samples.y - self.posterior.mean(self.samples.x)) / np.sqrt(self.noise)

    @property
    def chi2_red(self) -> Array:
        """With the final errors, and one degree of freedom less for each of the profile's hyperparameters."""
        return np.sum(self.residual**2, axis=1) / (self.samples.count - self.final.parameters.shape[1])

    @property
    def log_likelihood(self) -> Array:
        """Of the samples in their own units."""
        return self.final.log_likelihood - self.samples.count * np.log(self.height[:, 0])

    @property
    def converged(self) -> Booleans:
        """Whether all three searches converged."""
        return self.plain.converged & self.scatter.converged & self.final.converged

    @property
    def hyperparameters(self) -> dict[str, Array]:
        """The paper's A, μ, τ, y₀, a, l, σ₀, C_g, a_g and l_g, in the samples' own units."""
        return self.in_units(self.final.parameters, self.jitter, self.scatter.parameters)

    def in_units(self, parameters: Array, jitter: Array, scatter: Array) -> dict[str, Array]:
        """Name the engines' parameters, which run along the last axis, and give them the samples' units."""
        scale, height = self.scale[:, 0], self.height[:, 0]
        area, centre, width, floor, log_amplitude, log_length, _ = np.moveaxis(parameters, -1, 0)
        level, amplitude, length = np.exp(np.moveaxis(scatter, -1, 0))
        return {
            "mean_area": area * scale * height,
            "mean_centre": centre * scale - self.centre,
            "mean_width": width * scale,
            "mean_floor": floor * height,
            "amplitude": np.exp(log_amplitude) * height,
            "length_scale": np.exp(log_length) * scale,
            "jitter": jitter * height,
            "excess_level": level,
            "excess_amplitude": amplitude,
            "excess_length_scale": length * scale,
        }

    def _either_side(self, x: Array) -> Array:
        half = 0.5 * self.pixel_size / self.scale
        return np.concatenate([x - half, x + half], axis=1)


def regress(
    stacks: Samples,
    pixel_size: Array | float = 1.0,
    *,
    scale: Array | float | None = None,
    engine: str = "reduced",
    previous: Regression | None = None,
) -> Regression:
    """Fit a profile to each of a batch of stacks.

    Parameters
    ----------
    stacks : Samples
        At least `MIN_SAMPLES` samples of one peak in each row, on any scale.
    pixel_size : float or array
        The width of a pixel in the unit of the offsets, for the Anderson-King centre.
    scale : float or array, optional
        The unit of the published bounds on length scales. By default it follows each stack's width.
    engine : {"reduced", "exact"}
        The form of the process.
    previous : Regression, optional
        A fit of nearly the same stacks, to start from.
    """
    process: type[Engine] = import_module(f".{engine}", __package__).Process
    guess, guess_err = mean.least_squares(stacks)
    ones = np.ones((len(guess), 1))
    height = guess[:, :1] / (guess[:, 2:3] * np.sqrt(2 * np.pi))
    unit = ones * np.reshape(
        guess[:, 2] * FWHM_PER_SIGMA / PUBLISHED_FWHM if scale is None else scale, (-1, 1)
    )
    samples = Samples(stacks.x / unit, stacks.y / height, stacks.variance / height**2)
    units = np.hstack([unit * height, unit, unit, height])
    guess, guess_err = guess / units, guess_err / units

    plain = process.train(samples, _box(samples, guess, guess_err, previous.plain if previous else None))
    fitted = process(samples, plain.parameters).mean(samples.x)
    bins = excess.binned(samples, (samples.y - fitted) / np.sqrt(samples.variance))
    scatter = process.train_excess(bins, excess.box(bins, previous.scatter.parameters if previous else None))

    raised = Samples(
        samples.x, samples.y, samples.variance * excess.factor(bins, scatter.parameters, samples.x)
    )
    box = _box(raised, guess, guess_err, previous.final if previous else plain)
    if previous is None:
        # The excess variance now accounts for what σ₀ had to.
        box.start[:, 6] = 0
    final = process.train(raised, box)
    jitter = raised.jitter_variance(final.parameters[:, 6])
    return Regression(
        samples=samples,
        scale=unit,
        height=height,
        pixel_size=ones * np.reshape(pixel_size, (-1, 1)),
        plain=plain,
        scatter=scatter,
        final=final,
        bins=bins,
        noise=raised.variance + jitter[:, None],
        jitter=np.sqrt(jitter),
        posterior=process(raised, final.parameters),
    )


def _box(samples: Samples, guess: Array, guess_err: Array, start: Optimum | None) -> Box:
    """The mean function stays within five standard deviations of its least-squares fit."""
    ones = np.ones((len(guess), 1))
    lower = np.column_stack(
        [guess - 5 * guess_err, ones * LOWER[:2], samples.jitter_parameter(np.exp(LOWER[2]))]
    )
    upper = np.column_stack(
        [guess + 5 * guess_err, ones * UPPER[:2], samples.jitter_parameter(np.exp(UPPER[2]))]
    )
    # In a noisy stack five standard deviations could reach a negative area or width.
    lower[:, [0, 2]] = np.maximum(lower[:, [0, 2]], 0.3 * guess[:, [0, 2]])
    step = np.column_stack([np.minimum(2.5 * guess_err, 0.5), ones * [0.7, 0.3, 1.0]])
    first = np.column_stack([guess, ones * [-3.5, 0.2, 0.5]]) if start is None else start.parameters.copy()
    return Box(first, lower, upper, step)
