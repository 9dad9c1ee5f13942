"""Lamp spectra drawn from scratch, with none of the simulator's code, and how well a profile matches them."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

#: The share of a line's light below an offset, in FWHM.
SHAPES = {
    "Gaussian": lambda x: ndtr(2.3548 * x),
    "slit": lambda x: _ramp(x + 0.5, 0.1) - _ramp(x - 0.5, 0.1),
    "winged": lambda x: 0.75 * ndtr(2.3548 * x) + 0.25 * (0.5 + np.arctan(2 * x) / np.pi),
    "Lorentzian": lambda x: 0.5 + np.arctan(2 * x) / np.pi,
    "lobed": lambda x: 0.97 * ndtr(2.3548 * x) + 0.03 * ndtr(2.3548 * (x - 1.8)),
}


def _ramp(x, blur):
    return x * ndtr(x / blur) + blur * np.exp(-0.5 * (x / blur) ** 2) / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class Arc:
    """Rows of separate lines. The FWHM grows along a row by the share ``growth``."""

    lines: int = 15
    pixels: int = 1024
    rows: int = 1
    fwhm: float = 4.0
    growth: float = 0.0
    shape: str = "Gaussian"
    continuum: float = 50.0
    seed: int = 0
    #: Whether the lines are evenly spaced and equally bright.
    even: bool = False

    def profile(self, pixel, offset):
        fwhm, below = self.fwhm * (1 + self.growth * pixel / self.pixels), SHAPES[self.shape]
        return below((offset + 0.5) / fwhm) - below((offset - 0.5) / fwhm)

    @property
    def centres(self):
        jitter = np.random.default_rng(self.seed).uniform(-0.35, 0.35, (self.rows, self.lines))
        return (np.arange(self.lines) + 0.5 + jitter * (not self.even)) * self.pixels / self.lines

    def light(self):
        centre = self.centres[:, :, None]
        height = 10 ** np.random.default_rng(self.seed + 1).uniform(3.3, 4.8, centre.shape)
        height = np.full(centre.shape, 3e4) if self.even else height
        lines = height * self.fwhm * self.profile(centre, np.arange(self.pixels) - centre)
        return self.continuum + lines.sum(axis=1)

    def counts(self):
        random, light = np.random.default_rng(self.seed + 2), self.light()
        return random.poisson(light) + random.normal(0, 5, light.shape)

    def miss(self, calibration, places=(0.2, 0.5, 0.8)):
        """Return the largest error of the profile over its peak, and the largest stated one."""
        errors, offset = [], np.linspace(-3, 3, 121) * self.fwhm
        for pixel in self.pixels * np.array(places):
            profile, true = calibration.profiles[self.rows // 2].at(pixel), self.profile(pixel, offset)

            def residual(shift, profile=profile, true=true):
                own = profile(offset + shift)
                return own * (own @ true) / (own @ own) / true.max() - true / true.max()

            # A centre and a scale are conventions, which a fit to a line takes up.
            shift = minimize_scalar(
                lambda s: np.sum(residual(s) ** 2), bounds=(-self.fwhm / 2, self.fwhm / 2)
            ).x
            errors.append((np.abs(residual(shift)).max(), profile.error.max() / profile.peak))
        return np.max(errors, axis=0)
