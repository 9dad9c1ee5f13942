"""The prior on how much wider than expected each of a lamp's lines is [6].

A hidden blend or a light atom can only widen a line. If the profile followed the average line it would be too
wide, so the prior is a mixture of Gaussians that leans to one side, and the profile follows the narrow lines.
"""

import numpy as np

from ...core.arrays import FWHM_PER_SIGMA, Array, Integers

#: The mixture's terms: a line as expected, one off by about its error, a slight blend, and a strong one.
#: Means and standard deviations are fractions of the profile's variance, plus multiples of the line's error.
_MEAN, _MEAN_PER_ERR = np.array([0, 0, 0.15, 0.6]), np.array([0, 1.3, 0, 0])
_SPREAD, _SPREAD_PER_ERR = np.array([0.006, 0.004, 0.1, 0.45]), np.array([0, 0.7, 0, 0])
#: The terms' weights. A line that is too faint to show its width pulls on the profile by the mixture's mean,
#: so if more are taken to be wide, the profile is too narrow for held-out lines on APF and MagE.
_WEIGHTS = np.array([0.8, 0.1, 0.06, 0.04])
#: The widths that an order's lines may have in common, as fractions of the profile's variance.
_COMMON = np.r_[-50:-12:4, -12:12:1.5, 12:101:6] / 100
#: The precision of a line without pixels, over its prior's.
_NO_PRECISION = 1e-9
#: The gain in log likelihood from which they do: about what two or three clear lines give.
_AGREED = 5.0


class WidthPrior:
    """For each line, the Gaussian prior that has the same effect as the mixture (expectation propagation).

    Attributes
    ----------
    precision, mean : array
        Of a line's extra variance, in square pixels.
    blended : array
        The probability that it is a strong blend.
    """

    def __init__(self, error: Array, fwhm: float) -> None:
        variance = (fwhm / FWHM_PER_SIGMA) ** 2
        self._mean = variance * _MEAN + error[:, None] * _MEAN_PER_ERR
        self._variance = (variance * _SPREAD + error[:, None] * _SPREAD_PER_ERR) ** 2
        self._trials = variance * _COMMON
        self.precision = (2 * error) ** -2
        self.mean: Array = np.zeros(error.size)
        self.blended: Array = np.zeros(error.size)

    def update(self, fitted: Array, variance: Array) -> None:
        """Take each line's extra variance, and the variance of that, as fitted under the present prior."""
        # What the pixels alone say.
        precision = np.maximum(1 / variance - self.precision, _NO_PRECISION * self.precision)
        weighted = fitted / variance - self.precision * self.mean
        self._measured, self._noise = (weighted / precision)[:, None], 1 / precision[:, None]
        share = _probabilities(self._evidence(0.0, self._noise))
        variances = 1 / (precision[:, None] + 1 / self._variance)
        means = variances * (weighted[:, None] + self._mean / self._variance)
        mean = np.sum(share * means, axis=1)
        spread = np.sum(share * (variances + (means - mean[:, None]) ** 2), axis=1)
        self.precision = np.maximum(1 / spread - precision, 1 / self._variance[:, -1])
        self.mean = (mean * (precision + self.precision) - weighted) / self.precision
        self.blended = share[:, -1]

    def for_profile(self, discount: Array) -> tuple[Array, Array]:
        """Return the precision and the mean of the prior under which the profile takes its step.

        If the profile is too narrow, every line passes for a slight blend. So each line's term is chosen
        after the width that they have in common is taken off, which then pulls on the profile in full.
        The step is one of expectation maximisation: that of expectation propagation can be unbounded.
        Each line's pixels have their weights multiplied by its ``discount``.
        """
        noise = self._noise / discount[:, None] ** 2
        terms = np.exp(self._evidence(self._trials[:, None, None], noise))
        evidence = np.log(terms @ _WEIGHTS + 1e-300).sum(axis=1)
        common = self._trials[np.argmax(evidence - _AGREED * (self._trials != 0))]
        weight = _probabilities(self._evidence(common, noise)) / (self._variance + noise)
        total = weight.sum(axis=1)
        return total / np.sum(weight * self._variance, axis=1), np.sum(weight * self._mean, axis=1) / total

    def _evidence(self, common: Array | float, noise: Array) -> Array:
        """Return the log likelihood of each term for each line, if all are wider by ``common``."""
        variance = self._variance + noise
        return -(np.log(variance) + (self._measured - common - self._mean) ** 2 / variance) / 2

    def carry_over(self, earlier: "WidthPrior", index: Integers) -> None:
        """Start from what was known of each line, where ``index`` is its earlier place and not -1."""
        self.precision = np.where(index < 0, self.precision, earlier.precision[index])
        self.mean = np.where(index < 0, self.mean, earlier.mean[index])


def _probabilities(evidence: Array) -> Array:
    """Return the probability of each term for each line, given the log likelihoods."""
    weighted = _WEIGHTS * np.exp(evidence - evidence.max(axis=1, keepdims=True))
    return weighted / weighted.sum(axis=1, keepdims=True)
