"""The comb frequencies that a set of approximate line wavelengths implies."""

from collections.abc import Collection
from dataclasses import dataclass

import astropy.units as u
import numpy as np

from ...core.arrays import SPEED_OF_LIGHT, Array, Integers
from .source import Comb


@dataclass(frozen=True, eq=False)
class Train:
    """The detected lines of one order, at the vacuum ångströms that the approximate solution gives them."""

    index: Integers
    wavelength: Array
    spacing: Array

    @property
    def direction(self) -> int:
        """The change of the mode number from one index to the next."""
        return 1 if self.wavelength[-1] < self.wavelength[0] else -1

    def match(self, comb: Comb) -> tuple[int, Array]:
        """Return the likeliest mode of index zero, and how far each line then is from its mode."""
        mode = (frequency_of(self.wavelength) - comb.f0.value) / comb.fr.value
        distance = mode - self.direction * self.index
        first = round(float(np.median(distance)))
        return first, distance - first


def frequency_of(wavelength: Array) -> Array:
    """Convert vacuum ångströms to GHz."""
    return 10 * SPEED_OF_LIGHT / wavelength


def line_separation(trains: Collection[Train]) -> float:
    """Return the median distance between neighbouring lines, in GHz."""
    return float(np.median([abs(np.polyfit(t.index, frequency_of(t.wavelength), 1)[0]) for t in trains]))


def best_comb(trains: Collection[Train]) -> Comb | None:
    """Return the comb whose modes the lines fall on, or None if they fall on none."""
    frequency = np.concatenate([frequency_of(train.wavelength) for train in trains])
    frequency = frequency[:: max(frequency.size // 2000, 1)]
    fr = line_separation(trains)
    # One order gives fr to about 1e-5, which leaves the count of modes between orders in doubt.
    span = np.ptp(frequency) / fr
    trials = fr * (1 + np.arange(-5e-4, 5e-4, 0.1 / span))
    fr = max([fr, *trials], key=lambda trial: abs(_phasor(frequency, trial)))
    if abs(_phasor(frequency, fr)) < 0.6:
        return None
    mode = np.round(frequency / fr - np.angle(_phasor(frequency, fr)) / (2 * np.pi))
    fr = float(np.polyfit(mode, frequency, 1)[0])
    # Repetition rates are round numbers. The solution's own error is left to f0, where it does least harm.
    if abs(round(fr, 2) - fr) < max(3e-6, 0.03 / span) * fr:
        fr = round(fr, 2)
    return Comb(float(np.median(frequency - mode * fr) % fr) * u.GHz, fr * u.GHz, estimated=True)


def _phasor(frequency: Array, fr: float) -> complex:
    return complex(np.mean(np.exp(2j * np.pi * frequency / fr)))
