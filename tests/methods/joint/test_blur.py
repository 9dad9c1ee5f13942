"""Tables convolved by Fourier transform, against sums over the intrinsic spectra themselves."""

from dataclasses import replace

import numpy as np
import pytest
from plain_orders import bare_order
from scipy.stats import norm

from specutils_ip.methods.joint.blur import Blur
from specutils_ip.profiles.grid import SplineRows
from specutils_ip.sources.etalon.airy import damping_of, etalon_model
from specutils_ip.sources.lamp.doppler import LAMP

OFFSET, AT, SPACING = np.linspace(-12, 12, 161), np.linspace(-25, 25, 333), 11.0
FINE = np.linspace(-SPACING, SPACING, 2201)


def profile(offset):
    """Lopsided, so that a mirrored convolution would show."""
    return 0.7 * norm.pdf(offset, -0.3, 1.2) + 0.3 * norm.pdf(offset, 1.2, 1.7)


def convolved(spectrum):
    return profile(AT[:, None] - FINE) @ spectrum / spectrum.sum()


def blurred(order, values, parameter=None):
    """Return the order's blur, and what it makes of each line."""
    intrinsic, n_lines = order.source_model.intrinsic(order), order.centre.size
    blur = Blur(intrinsic, OFFSET, np.tile(values, (intrinsic.pixel.size, 1)))
    splines = SplineRows.through(OFFSET, np.tile(profile(OFFSET), (n_lines, 1)))
    at, line = np.tile(AT, (n_lines, 1)), np.arange(n_lines)[:, None]
    return blur, blur(splines)(at)[0] if parameter is None else blur.change(splines, parameter, at, line)


def test_a_lamps_line_is_the_profile_convolved_with_its_own_gaussian():
    width = np.array([0.05, 0.21, 0.48, 0.77, 1.0])
    blur, found = blurred(replace(bare_order(20.0, 100, LAMP), width=width), [])
    expected = np.array([convolved(norm.pdf(FINE, 0, sigma)) for sigma in width])
    assert found == pytest.approx(expected, abs=5e-4 * expected.max())
    looked_up = blur.lookup(profile(OFFSET)[None], np.tile(AT, (5, 1)), np.arange(5)[:, None])
    assert looked_up[:, :, 0] == pytest.approx(expected, abs=0.05 * expected.max())


@pytest.mark.parametrize("finesse", [3.0, 15.0])
def test_an_etalons_peaks_add_up_to_the_airy_pattern_seen_through_the_profile(finesse):
    _, found = blurred(bare_order(SPACING, 330, etalon_model(None)), [damping_of(finesse), 0.0])
    airy = 1 / (1 + (2 * finesse / np.pi * np.sin(np.pi * FINE / SPACING)) ** 2)
    expected = convolved(airy * np.cos(np.pi * FINE / SPACING / 2) ** 2)
    assert found[7] == pytest.approx(expected, abs=1e-3 * expected.max())

    phase = np.linspace(0, SPACING, 23)
    whole = sum(np.interp(phase + SPACING * k, AT, found[7], left=0, right=0) for k in range(-3, 3))
    pattern = sum(profile(phase[:, None] + SPACING * k - FINE[:1100]) for k in range(-3, 3)) @ airy[:1100]
    assert whole == pytest.approx(pattern / airy[:1100].sum(), abs=2e-3 * whole.max())


@pytest.mark.parametrize("parameter", [0, 1], ids=["damping", "asymmetry"])
def test_the_derivatives_by_an_etalons_parameters_are_finite_differences(parameter):
    order, values = bare_order(SPACING, 330, etalon_model(None)), np.array([0.5, 0.05])
    up, down = (blurred(order, values + step * np.eye(2)[parameter])[1] for step in (1e-5, -1e-5))
    found = blurred(order, values, parameter)[1]
    assert found == pytest.approx((up - down) / 2e-5, abs=1e-6 * np.abs(found).max())
