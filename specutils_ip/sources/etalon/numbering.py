"""Numbering an etalon's peaks.

Peak number over wavenumber is twice the gap, which hardly changes. Within an order the peaks are simply
counted. What is left is one whole number for each order, and these must put all orders on one smooth curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...core.arrays import Array, Integers
from ...core.errors import InputError
from ...core.robust import clipped_polynomial

#: In ångströms, about how much the mirrors' coatings make a gap vary.
COATING = 100.0
#: An order that is further from the others' curve than this share of a spacing cannot be numbered.
_AMBIGUOUS = 0.3
#: The share of the orders that must agree.
_QUORUM = 0.6
#: A gap that is given may be off by this share.
_SAME_GAP = 0.02
_NEIGHBOURS = 7


@dataclass(frozen=True, eq=False)
class Numbering:
    """The peaks' numbers in each order, or None where they are ambiguous.

    A first guess of the wavelength of peak ``m`` is ``slope / (m - start)``, in ångströms. ``doubt`` is the
    error of the whole number that could be added to all.
    """

    numbers: list[Integers | None]
    slope: float
    start: float = 0.0
    doubt: float = 0.0

    @property
    def agreeing(self) -> float:
        """The share of the orders that have numbers."""
        return float(np.mean([each is not None for each in self.numbers]))

    def wavelength(self, number: Array | Integers) -> Array:
        """Return the first guess for these peaks."""
        return self.slope / (number - self.start)

    def gap(self, wavelength: Array) -> Array:
        """Return the first guess of the gap."""
        return (self.slope + self.start * wavelength) / 2


def number_peaks(trials: Sequence[Sequence[Array]], gap: float | None = None) -> Numbering:
    """Number consecutive peaks from rough wavelengths, of which there may be several versions, best first.

    Parameters
    ----------
    trials : list of lists of arrays
        In each version, the wavelengths of each order's peaks.
    gap : float, optional
        In ångströms, if it is known.
    """
    found = [_number([1 / each for each in trial], gap) for trial in trials]
    best = next(each for each in found if each.agreeing > 0.9 * max(other.agreeing for other in found))
    if best.agreeing < _QUORUM:
        raise InputError(
            "The etalon's peaks cannot be numbered, since the orders do not agree on one gap. The "
            "wavelengths must be good to a quarter of the distance between peaks: give a lamp, or a "
            "better approximate solution."
        )
    if gap is not None and abs(best.slope / 2 / gap - 1) > _SAME_GAP:
        raise InputError(
            f"The peaks are spaced as for a gap of {best.slope / 2e7:.4g} mm, not {gap / 1e7:.4g} mm: "
            "it is another etalon, or the frame's wavelengths are wrong."
        )
    return best


def counted(wavenumber: Array) -> Integers:
    """Return consecutive numbers that rise with the wavenumber."""
    return np.arange(wavenumber.size) * (1 if wavenumber[-1] > wavenumber[0] else -1)


def _number(wavenumbers: Sequence[Array], gap: float | None) -> Numbering:
    counts = [counted(each) for each in wavenumbers]
    slopes = np.array([np.polyfit(sigma, i, 1)[0] for sigma, i in zip(wavenumbers, counts, strict=True)])
    slope = float(np.median(slopes))
    middle = np.array([each.mean() for each in wavenumbers])
    phase = np.array([np.median(slope * s - i) for s, i in zip(wavenumbers, counts, strict=True)])
    # An error of the slope turns the phase steadily from order to order. The least turn that fits is taken.
    width = np.median([np.ptp(each) for each in wavenumbers])
    turns = np.linspace(-0.5, 0.5, 2 * int(8 * np.ptp(middle) / width) + 3) / width
    agreement = np.abs(np.exp(2j * np.pi * (phase + turns[:, None] * middle)).mean(axis=1))
    phase += turns[np.argmax(agreement - np.abs(turns * width) / 4)] * middle
    rising = np.argsort(middle)
    local = uniform_filter1d(np.exp(2j * np.pi * phase[rising]), _NEIGHBOURS, mode="reflect")
    phase[rising] -= np.unwrap(np.angle(local)) / (2 * np.pi)
    sure = (np.abs(phase - np.rint(phase)) < _AMBIGUOUS) & (np.abs(slopes / slope - 1) < _SAME_GAP)
    if not sure.any():
        return Numbering([None] * sure.size, slope)
    numbers = [i + round(first) for i, first in zip(counts, phase, strict=True)]

    sigma, number = (np.concatenate(list(compress(each, sure))) for each in (wavenumbers, numbers))
    line, _ = clipped_polynomial(sigma, number * 1.0, 1)
    start, slope = float(line(0.0)), float(line.deriv()(0.0))
    # Adding one to every number adds half a wavelength to the gap. Take the gap that varies least.
    doubt = max(
        2 * COATING / np.ptp(1 / sigma), float(np.std(number - line(sigma)) * sigma.mean() / np.std(sigma))
    )
    move = -round(start)
    if gap is not None and abs((wanted := np.median(2 * gap * sigma - number)) - move) < 3 * doubt:
        move = round(wanted)
    moved = [each + move if good else None for each, good in zip(numbers, sure, strict=True)]
    return Numbering(moved, slope, start + move, float(doubt))


def numbers_from_gap(phases: Sequence[Array]) -> list[Integers | None]:
    """Return the peaks' numbers, given twice the known gap over each rough wavelength."""
    counts = [counted(each) for each in phases]
    first = np.array([np.median(phase - i) for phase, i in zip(phases, counts, strict=True)])
    common = np.angle(np.exp(2j * np.pi * first).mean()) / (2 * np.pi)
    spread = np.array([np.std(phase - i) for phase, i in zip(phases, counts, strict=True)])
    sure = (np.abs(first - common - np.rint(first - common)) < _AMBIGUOUS) & (spread < _AMBIGUOUS)
    if sure.mean() < _QUORUM or abs(common) > 0.5 - _AMBIGUOUS / 3:
        return [None] * sure.size
    return [i + round(at - common) if good else None for i, at, good in zip(counts, first, sure, strict=True)]
