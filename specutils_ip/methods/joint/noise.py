"""The weights of an order's pixels, with the noise learned from the residuals [5]."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.optimize import nnls

from ...core.arrays import Array, Booleans, Integers
from ...core.robust import MEDIAN_CHI2, median
from .blocks import Blocks

#: In standard deviations: where a pixel becomes an outlier, and where it stops being one.
_REJECT, _READMIT = 6.0, 5.0
#: Squared residuals count up to this multiple of their variance, and Gaussian ones then have this mean.
_WINSOR, _WINSORISED_MEAN = 9.0, 0.995
#: The gain in chi-squared for which the residuals overrule the stated noise.
_EVIDENCE = 25.0
#: The least variance, over the first guess. It keeps the weights of a noiseless frame finite.
_LEAST = 0.04
#: A line whose chi-squared is above this multiple of the typical one loses weight. Without that, the
#: shape error on some orders of HRS's lamp doubles.
_DISTRUST = 3.0
#: The share's variance is at most this multiple of what so many of the brightest pixels show.
#: Without that, the shape error of the profile from HRS's comb doubles.
_SHARE_MARGIN, _BRIGHTEST = 1.5, 24

#: The scatter of the changes in the pixels' log deviations that is much, and that which is nothing.
_MUCH, _SETTLED = 0.3, 0.03
_RIDGE = 1e-9 * np.eye(4)


class PixelNoise:
    """A pixel's variance is a sum of four terms: the stated one, a floor, photon noise, and a share of flux.

    The share stands for errors of the flat field and of the model.

    Parameters
    ----------
    blocks : Blocks
    scale : float
        The first guess of the true over the stated noise.
    share : float
        The first guess of the share.
    """

    def __init__(self, blocks: Blocks, scale: float, share: float) -> None:
        self.blocks = blocks
        self._known = known = np.isfinite(blocks.variance)
        self._blaze, self._terms = blocks.blaze[known], np.empty((4, np.count_nonzero(known)))
        self._terms[:2] = scale**2 * blocks.variance[known], self._blaze**-2
        self._least = _LEAST * self._terms[0]
        self._amounts = np.array([1.0, 0.0, 0.0, share**2])
        self.outlier = np.zeros(blocks.flux.shape, dtype=bool)
        # Before there is a model, neither a spike nor a dead pixel may set its own weight.
        flux = np.abs(blocks.flux)
        flux[blocks.inside] = median_filter(flux[blocks.inside], 3)
        self._take_flux(np.maximum(flux, 0.2 * blocks.level[1:-1, None]))
        self._change = np.inf
        self._trust: Array = np.ones(flux.shape)
        self._allowance: Array | float = 0.0
        self._weigh(np.sqrt(self._variance(self._amounts)))

    def allow(self, error: Array) -> None:
        """Add an error of the model, in flux, to every pixel's deviation from now on."""
        self._allowance = error[self._known] ** 2
        self._weigh(self._learned)

    def _take_flux(self, flux: Array) -> None:
        flux = flux[self._known]
        self._terms[2], self._terms[3] = flux / self._blaze, flux**2

    def _variance(self, amounts: Array) -> Array:
        return np.maximum(amounts @ self._terms, self._least)

    def _weigh(self, learned: Array) -> None:
        self._learned = learned
        #: Each pixel's whole standard deviation.
        self.deviation = np.full(self._known.shape, np.inf)
        self.deviation[self._known] = np.sqrt(learned**2 + self._allowance)
        #: One over that, zero for outliers, and smaller where a whole line fits badly.
        self.weight = ~self.outlier * self._trust / self.deviation

    def update(self, model: Array, leverage: Array, owner: Integers, *, refit: bool = False) -> bool:
        """Learn from a fitted model, and return whether the weights changed much.

        ``owner`` numbers the groups of pixels that are trusted or distrusted together. In a ``refit`` of
        the same model, amounts that have settled stay as they are.
        """
        known = self._known
        residual = (np.abs(self.blocks.flux - model) / np.sqrt(np.maximum(1 - leverage, 0.1)))[known]
        self._take_flux(np.maximum(np.abs(model), 1e-3 * self.blocks.level[1:-1, None]))
        if not (refit and self._change < _SETTLED):
            # A misfit that is allowed for must not pass for noise too, which would then hide it for good.
            excess = np.maximum(residual**2 - self._terms[0], 0)
            allowed = excess * self._allowance / (self._allowance + self._terms[0])
            self._learn(residual**2 - allowed, self._trust[known] ** 2)
        deviation = np.sqrt(self._variance(self._amounts))
        residual /= np.sqrt(deviation**2 + self._allowance)
        score = np.zeros(known.shape)
        score[known] = residual / max(1.4826 * median(residual), 1.0)

        outlier: Booleans = self.outlier & (score > _READMIT)
        fresh = score * ~self.outlier
        if fresh.max() > _REJECT:
            # An outlier drags the fit, so only the worst pixel in a neighbourhood is rejected at a time.
            outlier |= (fresh > _REJECT) & (fresh == maximum_filter1d(fresh.max(axis=1), 3)[:, None])
        self._change = float(np.std(np.log(deviation / self._learned)))
        changed = not np.array_equal(outlier, self.outlier) or self._change > _MUCH
        self.outlier = outlier

        kept = (known & ~outlier).ravel()
        count = np.bincount(owner.ravel(), kept)
        chi2 = np.bincount(owner.ravel(), score.ravel() ** 2 * kept) / np.maximum(count, 1)
        #: The chi-squared per pixel of each pixel's group, over the order's median.
        self.misfit = (chi2 / max(median(chi2[count > 0]), 1.0))[owner]
        self._trust = np.minimum(1, _DISTRUST / np.maximum(self.misfit, 1))
        self._weigh(deviation)
        return bool(changed)

    def _learn(self, square: Array, trust: Array) -> None:
        """Fit the four amounts by Fisher scoring, or the share alone if the stated noise is good enough."""
        free, plain = self._amounts, np.array([1.0, 0.0, 0.0, 0.0])
        # Whatever is wrong at middling fluxes must not pass for a share, and so silence the brightest lines.
        brightest = np.argpartition(-self._terms[3], _BRIGHTEST)[:_BRIGHTEST]
        most = _SHARE_MARGIN * median(square[brightest] / self._terms[3, brightest]) / MEDIAN_CHI2
        variance = self._variance(free)
        for _ in range(3):
            capped = np.minimum(square, _WINSOR * variance) / _WINSORISED_MEAN
            weighted = self._terms * (trust / variance**2)
            normal, right = weighted @ self._terms.T, weighted @ capped
            free = _non_negative(normal, right)
            if free[3] > most:
                free = np.append(_non_negative(normal[:3, :3], right[:3] - most * normal[:3, 3]), most)
            variance = self._variance(free)
        plain[3] = min(max((right[3] - normal[3, 0]) / normal[3, 3], 0), most)
        stated = self._variance(plain)
        gain = trust @ (np.log(stated / variance) + capped / stated - capped / variance)
        self._amounts = free if gain > _EVIDENCE else plain

    def summary(self) -> dict[str, float]:
        """Return the floor and the gain that describe the noise of the recorded flux, and the share."""
        variance = self._amounts[:3] @ self._terms[:3]
        weight = 1 / np.maximum(variance, self._least)
        floor, gain = nnls((self._terms[1:3] * weight).T, variance * weight)[0]
        return {"floor": float(floor**0.5), "gain": float(gain), "share": float(self._amounts[3] ** 0.5)}


def _non_negative(normal: Array, right: Array) -> Array:
    """Solve normal equations for unknowns that cannot be negative."""
    unit = np.sqrt(normal.diagonal())
    root, failed = dpotrf(normal / unit / unit[:, None] + _RIDGE[: unit.size, : unit.size])
    if failed:
        raise np.linalg.LinAlgError("the noise's normal equations are not positive definite")
    return nnls(root, dtrtrs(root, right / unit, trans=1)[0])[0] / unit
