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
#: The terms' weights before an order's lines are seen, and how many lines that guess is worth.
_WEIGHTS, _WEIGHTS_WORTH = np.array([0.55, 0.25, 0.15, 0.05]), 8.0
#: Unless some lines are taken to be as expected, a narrower profile and wider lines would fit as well.
_LEAST_PLAIN = 0.35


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
        self.precision, self.mean, self.blended = (
            (2 * error) ** -2,
            np.zeros(error.size),
            np.zeros(error.size),
        )

    def update(self, fitted: Array, variance: Array) -> None:
        """Take each line's extra variance, and the variance of that, as fitted under the present prior."""
        # What the pixels alone say, as a precision and as the precision times the mean.
        precision = np.maximum(1 / variance - self.precision, 0)
        weighted = fitted / variance - self.precision * self.mean
        variances = 1 / (precision[:, None] + 1 / self._variance)
        means = variances * (weighted[:, None] + self._mean / self._variance)
        evidence = (
            np.log(variances / self._variance) + means**2 / variances - self._mean**2 / self._variance
        ) / 2
        evidence, weights = np.exp(evidence - evidence.max(axis=1, keepdims=True)), _WEIGHTS
        for _ in range(8):
            share = weights * evidence / (evidence @ weights)[:, None]
            weights = (share.sum(axis=0) + _WEIGHTS_WORTH * _WEIGHTS) / (len(share) + _WEIGHTS_WORTH)
            weights[0] = max(weights[0], _LEAST_PLAIN)
        mean = np.sum(share * means, axis=1)
        spread = np.sum(share * (variances + (means - mean[:, None]) ** 2), axis=1)
        self.precision = np.maximum(1 / spread - precision, 1 / self._variance[:, -1])
        self.mean = (mean * (precision + self.precision) - weighted) / self.precision
        self.blended = share[:, -1]

    def carry_over(self, earlier: "WidthPrior", index: Integers) -> None:
        """Start from what was known of each line, where ``index`` is its earlier place and not -1."""
        self.precision = np.where(index < 0, self.precision, earlier.precision[index])
        self.mean = np.where(index < 0, self.mean, earlier.mean[index])
