"""What an engine is given and what it returns. The first axis of every array runs over a batch of fits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ..core.arrays import Array, Booleans, Integers


@dataclass(frozen=True, eq=False)
class Samples:
    """Sets of noisy samples of a function, padded to one length.

    Padding has an infinite variance, and repeats a real ``x`` so that ranges stay true.
    """

    x: Array
    y: Array
    variance: Array

    @classmethod
    def padded(cls, sets: Sequence[tuple[Array, Array, Array]]) -> "Samples":
        """Gather sets of ``(x, y, variance)`` that differ in length."""
        shape = (len(sets), max(x.size for x, _, _ in sets))
        batch = cls(np.empty(shape), np.zeros(shape), np.full(shape, np.inf))
        for row, (x, y, variance) in enumerate(sets):
            batch.x[row] = x[0]
            batch.x[row, : x.size], batch.y[row, : x.size], batch.variance[row, : x.size] = x, y, variance
        return batch

    def __getitem__(self, rows: Integers) -> "Samples":
        return Samples(self.x[rows], self.y[rows], self.variance[rows])

    @cached_property
    def real(self) -> Booleans:
        """Which entries are samples."""
        return np.isfinite(self.variance)

    @cached_property
    def count(self) -> Integers:
        """The number of samples in each set."""
        return self.real.sum(axis=1)

    def jitter_variance(self, parameter: Array) -> Array:
        """Return the paper's σ₀² from the parameter that stands for it, log(1 + σ₀² / least variance).

        In log σ₀ the likelihood is flat wherever σ₀ is negligible, and an optimiser that strays
        there never comes back. In this parameter it keeps a slope down to zero.
        """
        return np.expm1(parameter) * self.variance.min(axis=1)

    def jitter_parameter(self, jitter: float | Array) -> Array:
        """Return the parameter that stands for σ₀."""
        return np.log1p(jitter**2 / self.variance.min(axis=1))


class Box(NamedTuple):
    """Where a search starts, its bounds, and the size of a bold step in each parameter."""

    start: Array
    lower: Array
    upper: Array
    step: Array


class Optimum(NamedTuple):
    """Where a search ended."""

    parameters: Array
    log_likelihood: Array
    converged: Booleans


class Engine(Protocol):
    """The profile's process, conditioned on samples. ``x`` has the shape (batch, points).

    The profile's parameters are the mean function's area, centre, width and floor, the logarithms of
    the kernel's amplitude and length scale, and the jitter parameter of `Samples`. Those of the
    excess variance are its constant mean and the same two logarithms.
    """

    def __init__(self, samples: Samples, parameters: Array) -> None: ...

    @staticmethod
    def train(samples: Samples, box: Box) -> Optimum:
        """Maximise the likelihood of the profile's process."""

    @staticmethod
    def train_excess(bins: Samples, box: Box) -> Optimum:
        """Maximise the likelihood of the process for the logarithm of the excess variance."""

    def mean(self, x: Array) -> Array:
        """Return the expected profile."""

    def variance(self, x: Array) -> Array:
        """Return its variance."""

    def covariance(self, x: Array) -> Array:
        """Return its covariance, of shape (batch, points, points)."""
