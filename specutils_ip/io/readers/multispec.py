"""The dispersion functions in IRAF's ``WAT`` cards, as its ``specwcs`` help page defines them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from astropy.io import fits
from numpy.polynomial import chebyshev, legendre

from ...core.arrays import Array, cubic_weights
from ..fits_file import card_number, card_text, keyword

_CARD_WIDTH = 68
_NOT_CALIBRATED, _LINEAR, _LOGARITHMIC, _FUNCTIONS = -1, 0, 1, 2
_CHEBYSHEV, _LEGENDRE, _CUBIC_SPLINE, _LINEAR_SPLINE, _PIXEL_ARRAY, _SAMPLED_ARRAY = range(1, 7)
# No wavelength has a logarithm above this, so a larger value is the wavelength itself.
_LARGEST_LOGARITHM = 20


@dataclass(frozen=True)
class Aperture:
    """What the cards say of one row."""

    beam: int
    #: In the spectrograph's frame. NaN where the row has no solution.
    wavelength: Array
    #: False for the pixels that only pad a short row.
    filled: Array
    #: The redshift that IRAF would take out of the wavelengths.
    doppler: float


def attributes(header: fits.Header, axis: int) -> str:
    """Return the text that one axis's ``WAT`` cards hold between them."""
    numbered = {int(m[1]): key for key in header if (m := re.fullmatch(rf"WAT{axis}_?(\d+)", key))}
    pieces = [str(keyword(header, numbered[number]) or "") for number in sorted(numbered)]
    # FITS drops a value's last spaces, which may be all that divides two numbers. Other writers than
    # IRAF may use shorter cards.
    longest = max(map(len, pieces), default=0)
    width = _CARD_WIDTH if longest > _CARD_WIDTH - 3 else longest
    return "".join(piece.ljust(width) for piece in pieces)


def is_multispec(header: fits.Header) -> bool:
    """Return whether each row has a dispersion function of its own."""
    return "multispe" in (card_text(header, "CTYPE1") + card_text(header, "WAT0_001")).lower()


def apertures(header: fits.Header, shape: tuple[int, int]) -> list[Aperture]:
    """Evaluate every row's solution. Raise ValueError if the cards are damaged."""
    texts = {int(n): text for n, text in re.findall(r'spec(\d+)\s*=\s*"([^"]*)"', attributes(header, 2))}
    # The functions belong to the pixels and rows of the image that this one was cut from.
    pixel, lines = _physical(header, 1, shape[1]), _physical(header, 2, shape[0])
    axes = card_text(header, "WAXMAP01").split()
    if axes and axes[0] != "1":
        raise ValueError("WAXMAP01 says that the rows do not run along the dispersion")
    if len(axes) >= 4 and axes[2] == "0":
        # One row was cut out. IRAF then goes by this offset alone, although it writes LTV2 as well.
        lines = np.full(shape[0], int(axes[3]) + 1.0)
    if missing := [line for line in lines if line not in texts]:
        raise ValueError(f"there is no spec{missing[0]:g}")
    with np.errstate(all="ignore"):
        return [_aperture(texts[line], pixel) for line in lines]


def _physical(header: fits.Header, axis: int, size: int) -> Array:
    origin, scale = card_number(header, f"LTV{axis}") or 0, card_number(header, f"LTM{axis}_{axis}") or 1
    return (np.arange(1.0, size + 1) - origin) / scale


def _aperture(text: str, pixel: Array) -> Aperture:
    words = text.lower().replace("d", "e").split()
    # The aperture's limits on the detector are not needed, and may be INDEF.
    values = np.array(words[:7] + words[9:], dtype=float)
    if not np.isfinite(values).all():
        raise ValueError("a number is not finite")
    numbers = iter(values)
    _, beam, kind, first, step, count, doppler = _take(numbers, 7)
    if kind == _NOT_CALIBRATED:
        wavelength = np.full(pixel.shape, np.nan)
    elif kind == _LINEAR:
        wavelength = first + step * (pixel - 1)
    elif kind == _LOGARITHMIC and first > _LARGEST_LOGARITHM:
        wavelength = first * (1 + step * (count - 1) / first) ** ((pixel - 1) / (count - 1))
    elif kind == _LOGARITHMIC:
        wavelength = 10 ** (first + step * (pixel - 1))
    elif kind == _FUNCTIONS and values.size > 7:
        wavelength = np.zeros(pixel.shape)
        # Arcs before and after an exposure each give a function, with a weight and a zero point.
        for weight in numbers:
            zero, function = _take(numbers, 2)
            wavelength += weight * (zero + _function(function, numbers, pixel))
    else:
        raise ValueError(f"the dispersion type {kind:g} is unknown, or has no function")
    filled = (pixel <= count + 0.5) | (kind == _NOT_CALIBRATED)
    return Aperture(int(beam), np.where(filled, wavelength, np.nan), filled, doppler)


def _function(kind: float, numbers: Iterator[float], pixel: Array) -> Array:
    size = int(_take(numbers, 1)[0])
    if size < 1:
        raise ValueError("a function has no coefficients")
    if kind == _PIXEL_ARRAY:
        listed = _take(numbers, size)
        return np.interp(pixel, np.arange(1, size + 1), listed, np.nan, np.nan)
    if kind == _SAMPLED_ARRAY:
        pairs = _take(numbers, 1 + 2 * size)[1:]
        return np.interp(pixel, pairs[::2], pairs[1::2], np.nan, np.nan)
    low, high = _take(numbers, 2)
    along = (pixel - low) / (high - low)
    if kind in (_CHEBYSHEV, _LEGENDRE):
        series = chebyshev.chebval if kind == _CHEBYSHEV else legendre.legval
        return np.asarray(series(2 * along - 1, _take(numbers, size)))
    if kind not in (_CUBIC_SPLINE, _LINEAR_SPLINE):
        raise ValueError(f"the function type {kind:g} is unknown")
    piece = np.clip(np.floor(along * size), 0, size - 1).astype(int)
    b = along * size - piece
    # IRAF's cubic B-splines add up to six.
    basis = 6 * cubic_weights(b) if kind == _CUBIC_SPLINE else [1 - b, b]
    coefficients = _take(numbers, size + len(basis) - 1)
    return np.sum([coefficients[piece + k] * term for k, term in enumerate(basis)], axis=0)


def _take(numbers: Iterator[float], count: int) -> Array:
    taken = np.array(list(islice(numbers, min(count, 2**31))))
    if taken.size < count:
        raise ValueError("a row's numbers end too soon")
    return taken
