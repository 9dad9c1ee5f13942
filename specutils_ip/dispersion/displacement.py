"""Displacements of the pixels that all orders share, as far as there is evidence for them.

Waves are sinusoids in the pixel, each with a frequency of its own, for patterns that repeat.
Ripples are the cosine series of a pattern that does not, with a power spectrum that the evidence chooses.
The detector's two ends, where the pixels have neighbours on one side only, may have a bend of their own.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.linalg import cholesky, solve_triangular

from ..core.arrays import Array
from .batch import Batch, LinearFit

_OVERSAMPLING = 4
_MAX_WAVES, _MAX_RIPPLES = 24, 512
#: In cycles per detector: slower patterns are left to the ripples, and to each order's own curve.
_SLOWEST_WAVE, _SLOWEST_RIPPLE = 6, 5
#: Noise exceeds these multiples of its mean power in about one frame in a thousand: at any frequency, and at
#: a multiple of a wave that is known.
_NEW_WAVE, _HARMONIC = 16.0, 8.0
#: The standard deviations by which the orders must agree in one octave for ripples to be tried, and twice
#: the logarithm of the evidence that ripples or edges need.
_AGREEMENT, _EVIDENCE = 3.5, 8.0
#: The ripples' variance is flat up to a knee, and then falls as a power of the frequency.
_KNEES, _SLOPES = np.geomspace(4, _MAX_RIPPLES, 8), (2, 4, 8)
#: The lengths, in line spacings, over which a bend at an end fades, and its prior deviation in pixels.
_EDGE_LENGTHS, _EDGE_PRIOR = (1.5, 4.5, 13.5), 0.03
#: The prior standard deviation of a seam's step, in pixels.
FREE_STEP = 0.3


@dataclass(frozen=True, eq=False)
class Pattern:
    """Which terms there are.

    Attributes
    ----------
    frequencies, amplitudes : tuple of float
        Each wave's cycles per pixel, and its rough amplitude in pixels.
    edges : tuple of float
        The pixels over which each bend fades from the first pixel, or, if negative, from the last.
    """

    n_pixels: int
    frequencies: tuple[float, ...] = ()
    amplitudes: tuple[float, ...] = ()
    edges: tuple[float, ...] = ()
    n_ripples: int = 0

    def __len__(self) -> int:
        return 4 * len(self.frequencies) + len(self.edges) + self.n_ripples

    def design(self, pixel: Array) -> Array:
        """Return the columns. A wave's amplitude and phase may drift, to cover its frequency's error."""
        along = (pixel[:, None] + 0.5) / self.n_pixels
        angle = (2 * np.pi * (pixel[:, None] * self.frequencies % 1)).astype(np.float32)
        waves = np.hstack([np.cos(angle), np.sin(angle)])
        ripples = np.cos(
            (np.pi * along).astype(np.float32) * np.arange(1, self.n_ripples + 1, dtype=np.float32)
        )
        edges = _edge_columns(pixel, self.n_pixels, self.edges)
        return np.hstack([waves, waves * (2 * along - 1), edges, ripples])

    @property
    def spread(self) -> Array:
        """The prior standard deviations of all coefficients but the ripples'."""
        return np.append(np.outer([1, 1, 0.3, 0.3], self.amplitudes), [_EDGE_PRIOR] * len(self.edges))


@dataclass(frozen=True, eq=False)
class Displacement:
    """A pattern fitted to all orders, together with a common change in each seam's step.

    Attributes
    ----------
    coefficients : array
        Those of the steps, and then the pattern's.
    root : array
        A root of their covariance.
    absorbed : array, shape (orders, own columns, coefficients)
        How much each order's own fit, in its `LinearFit.basis`, takes of each column.
    freedom : float
        The effective number of fitted parameters.
    """

    pattern: Pattern
    coefficients: Array
    root: Array
    absorbed: Array
    freedom: float

    @property
    def steps(self) -> Array:
        """The change in the steps."""
        return self.coefficients[: self.coefficients.size - len(self.pattern)]

    def __call__(self, pixel: Array) -> Array:
        """Return the displacement, without the steps."""
        pieces = np.array_split(pixel.ravel(), pixel.size // 1024 + 1)
        own = self.coefficients[self.steps.size :]
        return np.concatenate([self.pattern.design(each) @ own for each in pieces]).reshape(pixel.shape)


def find_waves(
    lines: Batch, fit: LinearFit, target: Array, steps: Array, n_pixels: int, finest: float = 0
) -> Displacement | None:
    """Return the periodic displacement in what the orders' own fits leave of ``target``, if there is one.

    ``steps`` holds the seams' columns for each line. Their common part must already be out of ``target``.
    ``finest`` is the shortest period to look for, in pixels.
    """
    pattern, found, left = Pattern(n_pixels), None, target
    while len(pattern.frequencies) < _MAX_WAVES:
        if (wave := _Spectra(lines, fit, left, n_pixels).strongest_wave(pattern.frequencies, finest)) is None:
            break
        pattern = Pattern(n_pixels, (*pattern.frequencies, wave[0]), (*pattern.amplitudes, wave[1]))
        found = fit_displacement(lines, fit, target, steps, pattern)
        left = target - found(lines.pixel) - steps @ found.steps
    return found


def ripples_needed(lines: Batch, fit: LinearFit, target: Array, n_pixels: int, rough: bool) -> int:
    """Return how many ripples are worth trying. If ``rough``, only those that are strong count."""
    return _Spectra(lines, fit, target, n_pixels).ripples_needed(_AGREEMENT * (3 if rough else 1))


def find_displacement(
    lines: Batch, fit: LinearFit, target: Array, steps: Array, n_pixels: int, rough: bool, finest: float
) -> Displacement | None:
    """Return what `find_waves` does, with edges and ripples."""
    found = find_waves(lines, fit, target, steps, n_pixels, finest)
    left = target if found is None else target - found(lines.pixel) - steps @ found.steps
    count = min(ripples_needed(lines, fit, left, n_pixels, rough), int(2 * n_pixels / max(finest, 1)))
    edges = _bent_edges(lines, fit, left, n_pixels)
    count *= count > _SLOWEST_RIPPLE
    if count or edges:
        pattern = replace(Pattern(n_pixels) if found is None else found.pattern, edges=edges, n_ripples=count)
        found = fit_displacement(lines, fit, target, steps, pattern)
    return found if found is not None and len(found.pattern) else None


def refit_displacement(
    lines: Batch, fit: LinearFit, target: Array, steps: Array, found: Displacement
) -> Displacement:
    """Fit a displacement again beside other curves of the orders, which may leave its edges no evidence."""
    pattern = found.pattern
    if pattern.edges and not (pattern.n_ripples or pattern.frequencies):
        pattern = replace(pattern, edges=_bent_edges(lines, fit, target, pattern.n_pixels))
    return fit_displacement(lines, fit, target, steps, pattern)


def fit_displacement(
    lines: Batch, fit: LinearFit, target: Array, steps: Array, pattern: Pattern
) -> Displacement:
    """Fit a pattern, with the orders' own fits free too. Ripples without enough evidence are dropped."""
    size = steps.shape[2] + len(pattern)
    normal, gradient = np.zeros((size, size)), np.zeros(size)
    absorbed = np.empty((*fit.root.shape[:2], size))
    for order, residual in enumerate(fit.residual(target) * fit.weight):
        own = slice(lines.count[order])
        columns = np.hstack([steps[order, own], pattern.design(lines.pixel[order, own])])
        columns *= fit.weight[order, own, None]
        absorbed[order] = fit.basis[order, own].T @ columns
        normal += columns.T @ columns
        gradient += residual[own] @ columns
    flat = np.concatenate(absorbed)
    normal -= flat.T @ flat

    def solve(spread: Array) -> tuple[Array, float]:
        own = slice(spread.size)
        scaled = normal[own, own] * spread * spread[:, None]
        lower = cholesky(scaled + np.diag(1 + 1e-12 * np.diag(scaled)), lower=True)
        root = solve_triangular(lower, np.diag(spread), lower=True).T
        return root, float(np.sum((gradient[own] @ root) ** 2) - 2 * np.log(np.diag(lower)).sum())

    spread = np.concatenate([np.full(steps.shape[2], FREE_STEP), pattern.spread])
    root, evidence = solve(spread)
    if pattern.n_ripples:
        known = spread.size
        taken = normal[known:, :known] @ root
        ripples = _ripple_spread(
            normal[known:, known:] - taken @ taken.T, gradient[known:] - taken @ (gradient[:known] @ root)
        )
        rippled, with_ripples = solve(np.concatenate([spread, ripples]))
        if with_ripples > evidence + _EVIDENCE:
            root = rippled
        else:
            pattern = replace(pattern, n_ripples=0)
    kept = slice(len(root))
    freedom = float(np.sum(root * (normal[kept, kept] @ root)))
    return Displacement(pattern, root @ (gradient[kept] @ root), root, absorbed[:, :, kept], freedom)


def _ripple_spread(normal: Array, gradient: Array) -> Array:
    """Return the ripples' likeliest prior standard deviations, taking their gradients to be independent."""
    information = np.maximum(np.diag(normal), 1e-9 * np.diag(normal).max())
    index = np.arange(1, gradient.size + 1)
    shapes = np.array([(1 + (index / knee) ** 2) ** (-slope / 2) for knee in _KNEES for slope in _SLOPES])
    shapes[:, index < _SLOWEST_RIPPLE] = 0
    signal = shapes @ normal**2 / information
    scales = np.geomspace(0.3, 1e8, 35)[:, None] / signal.max(axis=1)
    variance = 1 + scales[:, :, None] * signal
    cost = np.sum(gradient**2 / information / variance + np.log(variance), axis=2)
    scale, shape = np.unravel_index(np.argmin(cost), cost.shape)
    return np.sqrt(scales[scale, shape] * shapes[shape])


def _edge_columns(pixel: Array, n_pixels: int, lengths: tuple[float, ...]) -> Array:
    """Return columns that fade from the first pixel, or, for a negative length, from the last."""
    distance = np.where(np.greater(lengths, 0), pixel[..., None], n_pixels - 1 - pixel[..., None])
    return np.exp(-np.minimum(distance / np.abs(lengths), 40))


def _bent_edges(lines: Batch, fit: LinearFit, target: Array, n_pixels: int) -> tuple[float, ...]:
    """Return `Pattern.edges` for the ends of the detector at which all orders' lines are displaced."""
    lengths = np.outer([1, -1], _EDGE_LENGTHS) * lines.spacing
    columns = _EDGE_PRIOR * _edge_columns(lines.pixel, n_pixels, tuple(lengths.ravel()))
    normal, gradient = fit.equations(columns, target)
    # Leaving out each order in turn shows whether the evidence rests on any one.
    normal, gradient = normal.sum(axis=0) - normal + np.eye(lengths.size), gradient.sum(axis=0) - gradient
    covariance = np.linalg.inv(normal)
    # The longer columns alone would only be following a bend in the whole order.
    shortest, variance = (covariance @ gradient[:, :, None])[:, :, 0], np.diagonal(covariance, 0, 1, 2)
    evidence = np.min(shortest**2 / variance + np.log(variance), axis=0).reshape(lengths.shape)[:, 0]
    return tuple(lengths[evidence > _EVIDENCE].ravel().tolist())


class _Spectra:
    """Fourier transforms, against pixel, of the weighted residuals. Noise has a mean power of one."""

    def __init__(self, lines: Batch, fit: LinearFit, target: Array, n_pixels: int) -> None:
        self.lines, self.n_pixels, self.weight = lines, n_pixels, fit.weight**2
        self.information = float(self.weight.sum())
        self.pull = fit.residual(target) * self.weight / np.sqrt(self.information)
        self.pixel = np.clip(np.rint(lines.pixel).astype(int), 0, n_pixels - 1)

    def strongest_wave(self, known: tuple[float, ...], finest: float) -> tuple[float, float] | None:
        """Return the frequency and the amplitude of a peak that the orders agree on, if there is one."""
        lines, size = self.lines, next_fast_len(_OVERSAMPLING * self.n_pixels, real=True)
        # A line's centre does not feel what is finer than the line. One order cannot tell aliases apart.
        finest = max(finest, lines.fwhm, 3 if lines.count.size > 1 else 2 * lines.spacing)
        power = (
            np.abs(rfft(np.bincount(self.pixel.ravel(), self.pull.ravel(), size))[: int(size / finest)]) ** 2
        )
        cycles = np.arange(power.size) * self.n_pixels / size
        threshold = np.full(cycles.size, _NEW_WAVE)
        for other in np.multiply(known, self.n_pixels):
            threshold[np.abs(cycles - other * np.round(cycles / other)) < 0.3] = _HARMONIC
        for other in np.multiply(known, self.n_pixels):
            threshold[np.abs(cycles - other) < 1.5] = np.inf
        threshold[cycles < _SLOWEST_WAVE] = threshold[-1:] = np.inf
        peaks = np.flatnonzero(
            (power > threshold) & (power >= np.roll(power, 1)) & (power > np.roll(power, -1))
        )
        share = self.weight.sum(axis=1) / self.information
        # Of aliases that are about as strong, the slowest is the likeliest.
        for at in peaks[np.argsort(-power[peaks] * cycles[peaks] ** -0.1)][:10]:
            around = np.median(power[np.abs(cycles - cycles[at]) < min(cycles[at] - 2, 20)]) / np.log(2)
            # A fringe in one order's source is a peak too, but not one that the others share.
            each = np.sum(self.pull * np.exp(-2j * np.pi * at / size * lines.pixel), axis=1)
            discord = np.sum(np.abs(each - share * each.sum()) ** 2) / max(1 - share @ share, 1e-3)
            if power[at] > threshold[at] * max(around, discord):
                before, here, after = np.sqrt(power[at - 1 : at + 2])
                top = at + 0.5 * (before - after) / (before - 2 * here + after)
                return float(top / size), float(2 * here / np.sqrt(self.information))
        return None

    def ripples_needed(self, agreement: float) -> int:
        """Return how many ripples reach beyond the last octave in which the orders agree."""
        rows, size = np.arange(self.lines.count.size)[:, None], next_fast_len(self.n_pixels, real=True)
        gridded = np.bincount((self.pixel + size * rows).ravel(), self.pull.ravel(), rows.size * size)
        each = rfft(gridded.reshape(-1, size))[:, : min(_MAX_RIPPLES, int(size / max(self.lines.fwhm, 3)))]
        own = np.abs(each) ** 2
        # Only products of different orders count, so no order's own bends do.
        shared = np.abs(each.sum(axis=0)) ** 2 - own.sum(axis=0)
        variance = own.sum(axis=0) ** 2 - np.sum(own**2, axis=0)
        # Lines that cover only part of the detector resolve fewer frequencies.
        weight = np.bincount((16 * self.pixel // self.n_pixels).ravel(), self.weight.ravel(), 16)
        variance *= np.mean(weight**2) / np.mean(weight) ** 2
        agreed = [
            low
            for low in _SLOWEST_RIPPLE * 2 ** np.arange(6)
            if shared[low : 2 * low].sum() > agreement * np.sqrt(abs(variance[low : 2 * low].sum())) > 0
        ]
        return min(6 * int(max(agreed, default=0)), _MAX_RIPPLES, 2 * shared.size)
