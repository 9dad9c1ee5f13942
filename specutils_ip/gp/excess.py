"""The second process: the factor (the paper's g) by which residuals scatter more than their errors say.

It is a process for log g, with a constant mean and a squared-exponential kernel, trained on the
variances of the normalised residuals in bins of offset.
"""

import numpy as np

from ..core.arrays import Array
from .problem import Box, Samples

SAMPLES_PER_BIN = 15
#: The published bounds on the mean and on the logarithms of the amplitude and the length scale.
LOWER, UPPER = np.array([-10.0, -3.0, -1.0]), np.array([5.0, 3.0, 3.0])

# More bins than this could not be resolved by the shortest length scale.
_MAX_BINS = 40


def binned(samples: Samples, residual: Array) -> Samples:
    """Return each bin's place, the logarithm of its variance, and the variance of that logarithm.

    The bins hold equal numbers of samples. ``residual`` is in units of the samples' errors.
    """
    n_bins = np.clip(samples.count // SAMPLES_PER_BIN, 1, _MAX_BINS)
    shape = (len(residual), int(n_bins.max()))
    rank = np.argsort(np.argsort(np.where(samples.real, samples.x, np.inf), axis=1, kind="stable"), axis=1)
    index = rank * n_bins[:, None] // samples.count[:, None] + shape[1] * np.arange(shape[0])[:, None]
    index, residual = index[samples.real], residual[samples.real]
    count = np.bincount(index, minlength=shape[0] * shape[1])
    n = np.maximum(count, 4)

    def average(values: Array) -> Array:
        return np.bincount(index, values, n.size) / n

    square = (residual - average(residual)[index]) ** 2
    # Samples without noise would otherwise drive their own errors to zero.
    variance = np.maximum(average(square) * n / (n - 1), np.exp(LOWER[0]))
    # A kurtosis from so few samples is often far too low, which would give that bin all the weight.
    kurtosis = np.maximum(average(square**2) / variance**2, 3)
    uncertainty = np.where(count > 0, (kurtosis - (n - 3) / (n - 1)) / n, np.inf)
    place = average(samples.x[samples.real])
    return Samples(place.reshape(shape), np.log(variance).reshape(shape), uncertainty.reshape(shape))


def box(bins: Samples, start: Array | None = None) -> Box:
    """Return the bounds and, unless one is given, a start at the likeliest of a few length scales."""
    if start is None:
        level = np.mean(bins.y, axis=1, where=bins.real)
        scatter = np.maximum(np.std(bins.y, axis=1, where=bins.real), 0.2)
        # The likelihood often has two peaks, and from between them the engines could part ways.
        lengths = np.array([-0.8, 0.0, 0.8, 1.6])
        trials = np.stack(np.broadcast_arrays(level[:, None], np.log(scatter)[:, None], lengths), axis=-1)
        rows = np.arange(level.size)
        losses = _solve(bins[np.repeat(rows, lengths.size)], trials.reshape(-1, 3))[0]
        start = trials[rows, losses.reshape(level.size, -1).argmin(axis=1)]
    lower, upper, step = (np.broadcast_to(row, start.shape) for row in (LOWER, UPPER, [1.0, 0.7, 0.5]))
    return Box(start, lower, upper, step)


def factor(bins: Samples, parameters: Array, x: Array) -> Array:
    """Return g at ``x``."""
    alpha = _solve(bins, parameters)[1] / np.sqrt(bins.variance)[..., None]
    return np.exp(parameters[:, :1] + (_kernel(parameters, x, bins.x)[0] @ alpha)[..., 0])


def loss(bins: Samples, parameters: Array) -> tuple[Array, Array, Array]:
    """Return the negative log-likelihood, its gradient and its Hessian."""
    value, alpha, signal, distance = _solve(bins, parameters)
    root_weight = bins.variance**-0.5
    inverse = np.linalg.inv(signal + np.eye(bins.x.shape[1]))
    slopes = np.stack([2 * signal, signal * distance], axis=1)
    surplus = 0.5 * (inverse - alpha * alpha.mT)
    by_kernel = np.einsum("bkij,bij->bk", slopes, surplus)
    gradient = np.column_stack([-np.sum(root_weight * alpha[..., 0], axis=1), by_kernel])

    pull = np.concatenate([root_weight[:, None], (slopes @ alpha[:, None])[..., 0]], axis=1)
    hessian = pull @ inverse @ pull.mT
    solved = inverse[:, None] @ slopes
    hessian[:, 1:, 1:] -= 0.5 * np.einsum("bkij,blji->bkl", solved, solved)
    hessian[:, 1, 1:] += 2 * by_kernel
    hessian[:, 2, 1] = hessian[:, 1, 2]
    hessian[:, 2, 2] += np.sum(slopes[:, 1] * (distance - 2) * surplus, axis=(1, 2))
    return value, gradient, hessian


def _solve(bins: Samples, parameters: Array) -> tuple[Array, Array, Array, Array]:
    """The loss, the solved departures and the kernel, in units of the errors so that padding drops out."""
    root_weight = bins.variance**-0.5
    signal, distance = _kernel(parameters, bins.x, bins.x)
    signal *= root_weight[:, :, None] * root_weight[:, None, :]
    total = signal + np.eye(bins.x.shape[1])
    departure = ((bins.y - parameters[:, :1]) * root_weight)[..., None]
    alpha = np.linalg.solve(total, departure)
    constant = np.sum(np.log(2 * np.pi * bins.variance), axis=1, where=bins.real)
    value = 0.5 * (np.sum(alpha * departure, axis=(1, 2)) + np.linalg.slogdet(total)[1] + constant)
    return value, alpha, signal, distance


def _kernel(parameters: Array, x: Array, other: Array) -> tuple[Array, Array]:
    """The covariance, and the squared distance in length scales."""
    distance = (x[:, :, None] - other[:, None, :]) ** 2 * np.exp(-2 * parameters[:, 2, None, None])
    return np.exp(2 * parameters[:, 1, None, None] - 0.5 * np.minimum(distance, 200)), distance
