"""An asymmetric profile that is a sum of Gaussians, so that its convolutions have closed forms."""

import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import StdDevUncertainty
from scipy.special import ndtr, voigt_profile
from specutils import Spectrum

from specutils_ip import Profile
from specutils_ip.modeling import EmpiricalIP1D


class Truth:
    """Exact answers, in ångströms. The tail is to the red."""

    parts = ((0.75, -0.01, 0.045), (0.25, 0.06, 0.06))  # area, centre, standard deviation
    sigma = 0.05
    centre = 5500.0123
    x = 5500 + 0.015 * np.arange(-30, 31)
    offset = np.linspace(-0.5, 0.5, 801)

    def psi(self, offset, sigma=0.0, gamma=0.0):
        """The unit-area profile, convolved with a unit-area Voigt profile."""
        return sum(a * voigt_profile(offset - at, np.hypot(s, sigma), gamma) for a, at, s in self.parts)

    def gaussian(self, offset, sigma):
        """A Gaussian of unit height, convolved."""
        return np.sqrt(2 * np.pi) * sigma * self.psi(offset, sigma)

    def box(self, offset, width):
        """A box of unit height, convolved."""
        return sum(
            a * (ndtr((offset - at + width / 2) / s) - ndtr((offset - at - width / 2) / s))
            for a, at, s in self.parts
        )

    def profile(self, unit=u.AA):
        offset = self.offset if unit is None else (self.offset * u.AA).to(unit)
        return Profile(offset, self.psi(self.offset))

    def ip(self, unit=u.AA):
        return EmpiricalIP1D(self.profile(unit), x_0=(5500 * u.AA).to(unit))

    def spectrum(self, flux, unit=u.AA, error=0.01, **keywords):
        uncertainty = StdDevUncertainty(np.broadcast_to(error, np.shape(flux)).copy())
        axis = (self.x * u.AA).to(unit, u.spectral())
        return Spectrum(flux * u.Jy, spectral_axis=axis, uncertainty=uncertainty, **keywords)

    def miss(self, centre):
        """The distance of a fitted centre from the true one, in cm/s."""
        return abs(centre.quantity.to_value(u.AA, u.spectral()) / self.centre - 1) * 2.998e10


@pytest.fixture(scope="session")
def truth():
    return Truth()
