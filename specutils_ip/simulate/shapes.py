"""The analytic shapes of the profile, as the share of a line's light below ``x``, in units of the FWHM."""

from collections.abc import Callable

import numpy as np
from scipy.special import erfcx, ndtr

from ..core.arrays import Array

#: With this scale the wings fall fourfold between 1.1 and 1.6 FWHM, about as those of HRS do.
_WING_SCALE = 0.6


def skewed(x: Array, asymmetry: Array) -> Array:
    """A sharp peak with unequal flanks and a shoulder."""
    shoulder = 0.15 + 0.45 * asymmetry
    return (
        (0.9 - shoulder) * ndtr(x / 0.34) + shoulder * ndtr((x + 0.3) / 0.42) + 0.1 * ndtr((x - 0.45) / 0.3)
    )


def flat_topped(
    x: Array, asymmetry: Array, half: float = 0.48, blur: float = 0.18, tail: float = 0.32
) -> Array:
    """A blurred top hat, of which a share is drawn out into an exponential tail."""

    def integral(edge: Array) -> Array:
        z = edge / blur
        bell = np.exp(-0.5 * z**2)
        delayed = ndtr(z) - 0.5 * bell * erfcx(np.maximum(blur / tail - z, -30) / np.sqrt(2))
        return edge * ndtr(z) + blur * bell / np.sqrt(2 * np.pi) - asymmetry * tail * delayed

    return (integral(x + half) - integral(x - half)) / (2 * half)


def rounded(x: Array, asymmetry: Array) -> Array:
    """A more blurred top hat, with a shorter tail."""
    return flat_topped(x, asymmetry, half=0.5, blur=0.21, tail=0.14)


def winged(x: Array) -> Array:
    """A squared Lorentzian, which falls as the fourth power of the distance."""
    z = x / _WING_SCALE
    return 0.5 + (np.arctan(z) + z / (1 + z**2)) / np.pi


FAMILIES: dict[str, Callable[[Array, Array], Array]] = {
    "flat-topped": flat_topped,
    "skewed": skewed,
    "rounded": rounded,
}
