"""The default engine: the same process in a Fourier basis of a few tens of terms, for a batch at once.

A stationary kernel, repeated with a period well beyond the samples' range, is a sum of sinusoids with
independent weights whose variances follow its power spectrum. That of a squared exponential falls so
fast that the sum can be cut where the data could no longer tell the difference. The period and the cut
follow the hyperparameters, so the approximation is equally good everywhere within their bounds.
"""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ..core.arrays import Array
from . import excess, mean
from .newton import maximise_likelihood
from .problem import Box, Optimum, Samples

# The variance that cutting the spectrum neglects stays below this share of that of the samples' mean.
_ACCURACY = 1e-2


def spectrum(amplitude: Any, length: Any, fundamental: Any, harmonic: Any, xp: Any = np) -> Any:
    """Return the standard deviation of each harmonic's weight, with numpy or with the array module ``xp``."""
    power = np.where(harmonic > 0, 2, 1) * length * fundamental / np.sqrt(2 * np.pi)
    # The floor keeps subnormal numbers, which are slow, out of rows that need fewer terms.
    decay = xp.minimum((length * fundamental * harmonic) ** 2, 150)
    return amplitude * xp.sqrt(power) * xp.exp(-0.25 * decay)


class Process:
    """The process given the samples, as a normal distribution of the basis functions' weights.

    It holds within a length scale or so of the samples' range. Further out the basis repeats.
    """

    def __init__(self, samples: Samples, parameters: Array) -> None:
        self._samples, self._parameters = samples, parameters
        self._weight = 1 / (samples.variance + samples.jitter_variance(parameters[:, 6])[:, None])
        self._root_weight = np.sqrt(self._weight)
        self._choose_basis()

        # From here on the samples are in units of their errors, and the weights of their priors.
        self._design = self._basis(samples.x, self._root_weight)
        precision = np.matmul(self._design, self._design.mT, order="C")
        np.einsum("bmm->bm", precision)[:] += 1
        self._whiten = _inverse_cholesky(precision)
        model, self._slopes = mean.jacobian(parameters, samples.x)
        self._departure = (samples.y - model) * self._root_weight
        self._weights = (self._whiten.mT @ (self._whiten @ (self._design @ self._departure[..., None]))).mT

    @staticmethod
    def train(samples: Samples, box: Box) -> Optimum:
        """Maximise the likelihood of the profile's process."""
        return maximise_likelihood(lambda parameters, rows: Process(samples[rows], parameters).loss(), box)

    @staticmethod
    def train_excess(bins: Samples, box: Box) -> Optimum:
        """Maximise the likelihood of the excess variance. With so few bins there is no rank to reduce."""
        return maximise_likelihood(lambda parameters, rows: excess.loss(bins[rows], parameters), box)

    def mean(self, x: Array) -> Array:
        """Return the expected profile."""
        return mean.gaussian(self._parameters, x) + (self._weights @ self._basis(x))[:, 0]

    def variance(self, x: Array) -> Array:
        """Return its variance."""
        root = self._whiten @ self._basis(x)
        return np.einsum("bmn,bmn->bn", root, root)

    def covariance(self, x: Array) -> Array:
        """Return its covariance."""
        root = self._whiten @ self._basis(x)
        return root.mT @ root

    def draw(self, x: Array, random: np.random.Generator) -> Array:
        """Return one random profile for each row."""
        weights = self._weights + random.standard_normal(self._weights.shape) @ self._whiten
        return mean.gaussian(self._parameters, x) + (weights @ self._basis(x))[:, 0]

    def loss(self) -> tuple[Array, Array, Array]:
        """Return the negative log-likelihood, its gradient, and very nearly its Hessian."""
        samples, design, whiten, weights = self._samples, self._design, self._whiten, self._weights
        residual = self._departure - (weights @ design)[:, 0]
        log_weight = np.log(self._weight / (2 * np.pi), out=np.zeros_like(residual), where=samples.real)
        loss = 0.5 * (np.sum(residual**2 - log_weight, axis=1) + np.sum(weights**2, axis=(1, 2)))
        loss -= np.log(whiten.diagonal(axis1=1, axis2=2)).sum(axis=1)

        # Row by row, because fresh memory for the whole batch costs more than the arithmetic.
        hats = (left @ right for left, right in zip(whiten, design, strict=True))
        unexplained = 1 - np.array([np.einsum("mn,mn->n", hat, hat) for hat in hats])
        resolved = np.eye(design.shape[1]) - whiten.mT @ whiten
        surplus = resolved.diagonal(axis1=1, axis2=2) - weights[:, 0] ** 2
        # How the logarithm of each weight's prior variance, and of each sample's, follows the parameters.
        by_kernel = np.stack([np.full_like(self._decay, 2), 1 - self._decay], axis=1)
        by_jitter = self._weight * (np.exp(self._parameters[:, 6]) * samples.variance.min(axis=1))[:, None]
        by_mean = self._slopes * self._root_weight[:, None, :]

        gradient = np.empty_like(self._parameters)
        gradient[:, :4] = -(by_mean @ residual[..., None])[..., 0]
        gradient[:, 4:6] = 0.5 * (by_kernel @ surplus[..., None])[..., 0]
        gradient[:, 6] = 0.5 * np.sum(by_jitter * (unexplained - residual**2), axis=1)

        pull = np.concatenate([by_mean, (by_kernel * weights) @ design, (by_jitter * residual)[:, None]], 1)
        absorbed = pull @ design.mT @ whiten.mT
        hessian = pull @ pull.mT - absorbed @ absorbed.mT
        pulled = residual * self._root_weight
        hessian[:, :3, :3] -= mean.curvature(self._parameters, samples.x, self._slopes, pulled)
        hessian[:, 4:6, 4:6] += 0.5 * (by_kernel * surplus[:, None] - by_kernel @ resolved**2) @ by_kernel.mT
        hessian[:, 5, 5] -= np.sum(self._decay * surplus, axis=1)
        # The one approximation: the full trace would double the cost, and only steers the search.
        hessian[:, 6, 6] += gradient[:, 6] - 0.5 * np.sum(by_jitter**2 * unexplained, axis=1)
        return loss, gradient, hessian

    def _choose_basis(self) -> None:
        amplitude, length = np.exp(self._parameters[:, 4:6].T)
        # The kernel and its spectrum both fall as exp(-cut² / 2), in length scales and their inverses.
        cut = np.sqrt(2 * np.log(np.maximum(amplitude**2 * self._weight.sum(axis=1), 1) / _ACCURACY))
        self._fundamental = 2 * np.pi / (np.ptp(self._samples.x, axis=1) + (cut - 0.5) * length)
        self._harmonics = max(int(np.max(cut / (length * self._fundamental))), 1)
        harmonic = np.arange(1, 2 * self._harmonics + 2) // 2
        self._decay = ((length * self._fundamental)[:, None] * harmonic) ** 2
        self._prior = spectrum(amplitude[:, None], length[:, None], self._fundamental[:, None], harmonic)

    def _basis(self, x: Array, factor: Array | float = 1.0) -> Array:
        """The constant, then each sine and cosine, times their priors: shape (batch, terms, points)."""
        # Chebyshev's recurrence is several times cheaper than a sine and a cosine for every term.
        phase = self._fundamental[:, None] * x
        waves = np.empty((self._harmonics + 1, 2, *phase.shape))
        cosine = np.cos(phase)
        waves[0, 0], waves[0, 1] = 0, factor
        waves[1, 0], waves[1, 1] = factor * np.sin(phase), factor * cosine
        cosine *= 2
        for k in range(1, self._harmonics):
            np.multiply(waves[k], cosine, out=waves[k + 1])
            waves[k + 1] -= waves[k - 1]
        basis = waves.reshape(-1, *phase.shape)[1:]
        basis *= self._prior.T[:, :, None]
        return basis.swapaxes(0, 1)


def _inverse_cholesky(matrices: Array) -> Array:
    """Overwrite symmetric matrices with the inverses of their lower Cholesky factors."""
    # LAPACK reads by columns, so its upper triangle of the transpose is this lower one, with no copy.
    for transpose in matrices.mT:
        if dpotrf(transpose, overwrite_a=True)[1] or dtrtri(transpose, overwrite_c=True)[1]:
            raise np.linalg.LinAlgError("The process's precision matrix is not positive definite.")
    return matrices
