r"""The intrinsic spectrum of an etalon's peak: its share of the Airy pattern.

With peaks :math:`s` pixels apart, the pattern is the Fourier series :math:`\sum_n a_n e^{2 \pi i n x / s}`,
with :math:`a_n = \exp(-q |n| + i \alpha (q n)^3)`. The *damping* :math:`q = 2 \sinh^{-1}(\pi / 2 F)` follows
from the finesse :math:`F`, and :math:`\alpha` is the asymmetry. One peak is that pattern times a squared
cosine which falls to zero at its two neighbours. Those windows add up to one, so the peaks add up to the
whole pattern, troughs included, and yet each reaches only one spacing.
"""

from functools import partial

import numpy as np

from ...core.arrays import Array
from ..records import Intrinsic, Parameter, SourceModel, SourceOrder

_NODES = 25
#: The window's transform falls as the cube of the distance, so harmonics further away than this add nothing.
_HARMONICS = np.arange(-4, 5)
#: The prior mean and standard deviation of the damping, which is about 3 over the finesse.
_DAMPING = 0.3, 0.3
_ASYMMETRY_SPREAD = 0.03


def damping_of(finesse: Array | float) -> Array:
    """Return the damping for a finesse."""
    return 2 * np.arcsinh(np.pi / (2 * np.asarray(finesse)))


def finesse_of(damping: Array) -> Array:
    """Return the finesse for a damping, or infinity for peaks that are not resolved."""
    half = np.sinh(np.asarray(damping) / 2)
    return np.divide(np.pi / 2, half, out=np.full(half.shape, np.inf), where=half > 0)


def etalon_model(finesse: float | None) -> SourceModel:
    """Return how an etalon's light is modelled, with its finesse fitted unless it is given."""
    damping = _DAMPING if finesse is None else (float(damping_of(finesse)), 0.0)
    parameters = Parameter("damping", *damping), Parameter("asymmetry", 0.0, _ASYMMETRY_SPREAD)
    return SourceModel(
        "etalon", periodic=True, pedestal=False, directness=0, parameters=parameters, intrinsic=_intrinsic
    )


def _intrinsic(order: SourceOrder) -> Intrinsic:
    pixel = np.linspace(order.centre[0], order.centre[-1], _NODES)
    mix = np.array([np.interp(order.centre, pixel, unit) for unit in np.eye(_NODES)]).T
    spacing = np.interp(pixel, order.centre, np.gradient(order.centre, edge_order=2))
    return Intrinsic(mix, pixel, float(spacing.max()), partial(_transforms, spacing))


def _transforms(spacing: Array, frequency: Array, values: Array) -> Array:
    cycles = spacing[:, None] * frequency
    nearest = np.rint(cycles).astype(int)
    twice = 2 * (cycles - nearest)[:, :, None]
    # The window's transform is sinc(t) / (1 - t**2). For t = twice - 2 k, all k have the same sine.
    t = twice - 2 * _HARMONICS
    poles = np.pi * t * (1 - t * t)
    limit = np.maximum(1 - np.abs(t) / 2, 0)
    window = np.divide(np.sin(np.pi * twice), poles, out=limit, where=np.abs(poles) > 1e-7)

    n = np.arange(nearest.min() + _HARMONICS[0], nearest.max() + _HARMONICS[-1] + 1)
    fitted, asymmetry = values[:, :1], values[:, 1:]
    damping, below = np.maximum(fitted, 0), np.minimum(fitted, 0)
    # Peaks that are not resolved may be fitted with a negative damping. The model goes on linearly there.
    airy = np.exp(-damping * np.abs(n) + 1j * asymmetry * (damping * n) ** 3)
    by_damping = -np.abs(n) + 3j * asymmetry * damping**2 * n**3
    series = np.dstack([airy * (1 - below * np.abs(n)), airy * by_damping, airy * 1j * (damping * n) ** 3])
    place = (nearest - n[0] + n.size * np.arange(spacing.size)[:, None])[:, :, None] + _HARMONICS
    terms = series.reshape(-1, 3).view(float).take(place, axis=0)
    return np.moveaxis((window[:, :, None] @ terms)[:, :, 0].view(complex), 2, 0)
