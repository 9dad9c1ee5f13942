"""A detector's seams, and finding them from all its orders together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..core.arrays import Array, Integers, cubic_weights
from ..profiles.grid import ProfileGrid
from .batch import Batch, LinearFit, first_weights, reweigh
from .displacement import Pattern, find_waves, fit_displacement, ripples_needed
from .positions import Positions
from .step_search import StepSearch, likeliest

#: Of each order's own spline, and of the finer one that all orders share when a step is confirmed.
_LINES_PER_KNOT, _LINES_PER_SHARED_KNOT = 20, 13
#: The significance that a step must keep beside that shared spline, and beside any ripples if it is sharp or
#: gradual. A false sharp step does more harm.
_CONFIRMED, _SHARP_IN_RIPPLES, _GRADUAL_IN_RIPPLES = 5.5, 4.5, 3.0
_WEAK_PRIOR = 100.0  # pixels


@dataclass(frozen=True)
class Seams:
    """Where the line positions of every order take a step.

    Attributes
    ----------
    pixel : tuple of float
        Ascending. A step at 511.5, or at 512, lies between pixels 511 and 512.
    width : tuple of float
        Zero for a sharp step, and otherwise the standard deviation over which it is spread.
    """

    pixel: tuple[float, ...]
    width: tuple[float, ...]

    def __post_init__(self) -> None:
        for name in ("pixel", "width"):
            object.__setattr__(self, name, tuple(map(float, getattr(self, name))))

    @classmethod
    def sharp(cls, pixel: Sequence[float]) -> "Seams":
        """Return sharp steps at these pixels."""
        return cls(tuple(pixel), (0.0,) * len(pixel))

    def __len__(self) -> int:
        return len(self.pixel)

    def design(self, pixel: Array) -> Array:
        """Return one column per seam, which rises from 0 to 1 across it."""
        beyond, width = pixel[:, None] - np.array(self.pixel), np.array(self.width)
        columns = (beyond >= 0).astype(float)
        columns[:, width > 0] = ndtr(beyond[:, width > 0] / width[width > 0])
        return columns

    def seen_by(self, pixel: Array, profiles: ProfileGrid) -> Array:
        """Return `design` for fitted line centres: a line across a sharp seam takes only part of its step."""
        columns, seams = self.design(pixel), np.array(self.pixel)
        line, seam = np.nonzero(
            (np.abs(pixel[:, None] - seams) < profiles.offset[-1]) & np.equal(self.width, 0)
        )
        if line.size:
            columns[line, seam] = profiles.share_beyond(pixel[line], np.ceil(seams[seam]) - 0.5)
        return columns

    def straddling_error(self, pixel: Array, profiles: ProfileGrid, steps: Array) -> Array:
        """Return the extra error of such lines, since that part is only known roughly."""
        return self.straddling_error_of(self.seen_by(pixel, profiles), steps)

    def straddling_error_of(self, part: Array, steps: Array) -> Array:
        """Return `straddling_error` from what `seen_by` gave."""
        return 0.3 * (part * (1 - part)) @ (np.abs(steps) * np.equal(self.width, 0))


def find_seams(orders: Sequence[Positions], n_pixels: int) -> Seams:
    """Return the places at which the line positions of all orders take the same step.

    A step is tested against a spline with a knot every 20 lines in each order, and confirmed against a finer
    one that the orders share, so neither a bend nor a ripple passes for one.
    """
    lines = Batch(orders)
    spline = _WEAK_PRIOR * _splines(
        (lines.along + 1) / 2, np.maximum(lines.count // _LINES_PER_KNOT, 1)[:, None]
    )

    def search_in(target: Array) -> _Steps:
        weights = reweigh(lines, lambda w: LinearFit(spline, w).held_out(target), start, lines.error)
        return _Steps(lines, LinearFit(spline, weights.weight), target, n_pixels)

    start = first_weights(lines)
    search = search_in(lines.departure)
    seams = search.find()
    # A periodic displacement hides true steps, and can pass for false ones.
    steps, _, level = search.without(seams)
    if waves := find_waves(lines, search.fit, level, steps, n_pixels):
        search = search_in(lines.departure - waves(lines.pixel))
        seams = search.find()
    return seams


class _Steps:
    """Places and tests a few steps, with each order's spline fitted out."""

    def __init__(self, lines: Batch, fit: LinearFit, target: Array, n_pixels: int) -> None:
        self.lines, self.fit, self.target, self.n_pixels = lines, fit, target, n_pixels
        self.profiles = lines.orders[len(lines.orders) // 2].profiles

    def find(self) -> Seams:
        """Return the steps that pass every test."""
        found = StepSearch(self.lines, self.fit, self.target, self.n_pixels).find()
        return self._confirm(self._pin(Seams(*zip(*found, strict=True)))) if found else Seams.sharp(())

    def columns(self, seams: Seams) -> Array:
        """Return `Seams.seen_by` for all lines, with the middle order's profiles."""
        pixel = self.lines.pixel
        columns = seams.design(pixel.ravel()).reshape(*pixel.shape, len(seams))
        for k in np.flatnonzero(np.equal(seams.width, 0)):
            columns[:, :, k] = np.interp(pixel - seams.pixel[k], *self._rise(seams.pixel[k]))
        return columns

    def _rise(self, seam: float) -> tuple[Array, Array]:
        """Return distances beyond a sharp seam, and the share of its step that a line there takes."""
        distance = np.linspace(-1.5, 1.5, 25) * self.lines.fwhm
        share = self.profiles.share_beyond(seam + distance, np.full(distance.size, seam))
        return distance, (share - share[0]) / (share[-1] - share[0])

    def _pin(self, seams: Seams) -> Seams:
        """Move each sharp seam to the boundary that best explains the lines which lie across it."""
        reach, pixel = int(self.lines.spacing / 2) + 1, list(seams.pixel)
        steps, weight, basis = self.columns(seams), self.fit.weight, self.fit.basis
        weighted = steps * weight[:, :, None]
        absorbed = basis.mT @ weighted
        left = weighted - basis @ absorbed
        normal = np.sum(weighted.mT @ left, axis=0) + np.eye(len(seams))
        residual = self.fit.residual(self.target) * weight
        gradient = np.einsum("ol,olk->k", residual, weighted)
        for k in np.flatnonzero(np.equal(seams.width, 0)):
            # Moving a seam changes its column at the few lines beside it, and nowhere else.
            order, line = np.nonzero(np.abs(self.lines.pixel - pixel[k]) < reach + 1.5 * self.lines.fwhm)
            moves = pixel[k] + np.arange(-reach, reach + 1)
            change = np.interp(self.lines.pixel[order, line, None] - moves, *self._rise(pixel[k]))
            change = (change - steps[order, line, k, None]) * weight[order, line, None]
            overlap = np.eye(order.size) - (order[:, None] == order) * (
                basis[order, line] @ basis[order, line].T
            )
            cross = change.T @ left[order, line]
            trial = np.tile(normal, (moves.size, 1, 1))
            trial[:, k] += cross
            trial[:, :, k] += cross
            trial[:, k, k] += np.sum(change * (overlap @ change), axis=0)
            pull = np.tile(gradient, (moves.size, 1))
            pull[:, k] += residual[order, line] @ change
            pixel[k] = moves[
                likeliest(np.sum(pull * np.linalg.solve(trial, pull[:, :, None])[:, :, 0], axis=1))
            ]
        return Seams(tuple(pixel), seams.width)

    def _confirm(self, seams: Seams) -> Seams:
        """Drop the steps for which a smooth pattern that the orders share would do as well."""
        knots = max(round(self.n_pixels / (_LINES_PER_SHARED_KNOT * self.lines.spacing)), 1)
        shared = _splines((self.lines.pixel + 0.5) / self.n_pixels, np.array(knots))
        columns = np.concatenate([self.columns(seams), shared], axis=2)
        normal, gradient = (part.sum(axis=0) for part in self.fit.equations(columns, self.target))
        covariance = np.linalg.inv(normal + np.eye(gradient.size))
        seams = _significant(seams, covariance @ gradient, covariance, _CONFIRMED)
        # Where the pixels are displaced on finer scales too, a step must stand out from that pattern.
        steps, sizes, left = self.without(seams)
        if len(seams) and (count := ripples_needed(self.lines, self.fit, left, self.n_pixels, rough=True)):
            found = fit_displacement(
                self.lines, self.fit, left, steps, Pattern(self.n_pixels, n_ripples=count)
            )
            needed = np.where(np.equal(seams.width, 0), _SHARP_IN_RIPPLES, _GRADUAL_IN_RIPPLES)
            return _significant(seams, sizes + found.steps, found.root @ found.root.T, needed)
        return seams

    def without(self, seams: Seams) -> tuple[Array, Array, Array]:
        """Return the seams' columns, their common steps, and what those leave of the target."""
        steps = self.columns(seams)
        normal, gradient = (part.sum(axis=0) for part in self.fit.equations(steps, self.target))
        sizes = np.linalg.solve(normal + np.eye(len(seams)), gradient)
        return steps, sizes, self.target - steps @ sizes


def _significant(seams: Seams, steps: Array, covariance: Array, needed: Array | float) -> Seams:
    """Set the least significant step to zero until all that are left reach ``needed``."""
    kept = list(range(len(seams)))
    steps, covariance = steps[kept], covariance[np.ix_(kept, kept)]
    while kept:
        significance = np.abs(steps / needed)[kept] / np.sqrt(np.abs(np.diag(covariance)[kept]))
        if significance.min() > 1:
            break
        worst = kept.pop(int(np.argmin(significance)))
        gain = covariance[worst] / covariance[worst, worst]
        steps, covariance = steps - gain * steps[worst], covariance - np.outer(gain, covariance[worst])
    return Seams(tuple(seams.pixel[k] for k in kept), tuple(seams.width[k] for k in kept))


def _splines(place: Array, intervals: Integers) -> Array:
    """Return uniform cubic B-splines at places from 0 to 1, along a new last axis."""
    first = np.clip((place * intervals).astype(int), 0, intervals - 1)
    t = place * intervals - first
    columns = np.zeros((*place.shape, intervals.max() + 3))
    np.put_along_axis(columns, first[..., None] + np.arange(4), np.moveaxis(cubic_weights(t), 0, -1), axis=-1)
    return columns
