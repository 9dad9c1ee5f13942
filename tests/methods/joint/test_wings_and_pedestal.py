"""Making wings physical, and dividing a comb's line, on shapes whose parts are known."""

import numpy as np
import pytest
from plain_orders import bare_order
from scipy.stats import norm

from specutils_ip.methods.joint.basis import Basis
from specutils_ip.methods.joint.pedestal import CAUTIOUS, Division
from specutils_ip.methods.joint.wings import physical

X = np.linspace(-4, 4, 193)  # FWHM
BASIS = Basis([bare_order(14.0, 1024)])


def bell(centre, fwhm):
    return np.exp(-4 * np.log(2) * ((X - centre) / fwhm) ** 2)


def made_physical(value, error):
    return physical(value[None], X, error)[0]


@pytest.mark.parametrize(
    "value",
    [
        bell(0, 1),
        1 / (1 + (2 * X) ** 2) ** 2,
        bell(-0.3, 0.5) + bell(0.3, 0.5),
        bell(0, 1) + 0.2 * bell(0.7, 1),
    ],
    ids=["Gaussian", "wings", "two tops", "shoulder"],
)
def test_a_profile_that_is_physical_already_is_left_alone(value):
    assert made_physical(value, 0.003)[1:-1] == pytest.approx(value[1:-1], abs=1e-9)


def test_ripples_within_the_error_give_way_to_wings_that_fall_steadily():
    true = 1 / (1 + (1.3 * X) ** 2) ** 3
    ripple = 0.004 * np.sin(7 * X) * (1 - bell(0, 2))
    found = made_physical(true + ripple, 0.004)
    assert found.min() >= 0
    assert np.all(np.diff(found[X >= 0]) <= 0)
    assert np.all(np.diff(found[X <= 0]) >= 0)
    assert np.std(found - true) < 0.7 * np.std(ripple)


def test_a_lobe_stays_only_on_the_side_where_it_is_significant():
    value = bell(0, 1) + 0.03 * bell(2.2, 0.6) + 0.003 * bell(-2.2, 0.6)
    found = made_physical(value, 0.002)
    assert found[(X > 1) & (X < 4)] == pytest.approx(value[(X > 1) & (X < 4)], abs=1e-6)
    assert np.all(np.diff(found[X < 0]) >= 0)
    assert np.all(np.diff(made_physical(value, 0.03)[X > 0]) <= 0)


def test_a_dip_below_zero_goes_however_significant_it_is():
    assert made_physical(bell(0, 1) - 0.02 * bell(1.8, 0.5), 1e-5).min() == 0


def line(areas, tail=0.0):
    """Return the weights of a Gaussian with broad Gaussians, and with a tail on its right."""
    weights = np.zeros((1, BASIS.n_shapes))
    weights[0, BASIS.pedestal] = areas
    bump = tail * norm.pdf(BASIS.offset, 1.5 * BASIS.fwhm, 0.4 * BASIS.fwhm)
    weights[0, : BASIS.n_core] = np.linalg.lstsq(BASIS.functions.T, bump)[0]
    return weights


AREAS = np.interp(np.linspace(0, 1, BASIS.pedestal_width.size), [0, 0.3, 1], [0, 0.1, 0.2]).round(1)
BROAD = norm.pdf(BASIS.offset[:, None], 0, BASIS.pedestal_width) @ AREAS


def test_the_pedestal_is_the_broad_light():
    pedestal, peak = Division(BASIS, line(AREAS), np.zeros(1)).pedestal()[0], BASIS.gaussian.max()
    far = np.abs(BASIS.offset) > 2 * BASIS.fwhm
    assert pedestal[far] == pytest.approx(BROAD[far], abs=1e-4 * peak)
    # Under the line it is extrapolated from the foot, where the Gaussian still has 1% of its peak.
    assert pedestal == pytest.approx(BROAD, abs=0.02 * peak)


def test_a_tail_on_one_side_stays_in_the_profile():
    plain, tailed = (Division(BASIS, line(AREAS, tail), np.zeros(1)).pedestal()[0] for tail in (0.0, 0.03))
    # The tail is 3% of the peak. A trace of it lies on the other side, and is magnified under the line.
    far = np.abs(BASIS.offset) > 1.5 * BASIS.fwhm
    assert tailed[far] == pytest.approx(plain[far], abs=0.001 * BASIS.gaussian.max())
    assert tailed == pytest.approx(plain, abs=0.004 * BASIS.gaussian.max())
    assert tailed == pytest.approx(tailed[::-1], abs=1e-12)


def test_a_line_without_broad_light_has_no_pedestal():
    assert Division(BASIS, line(0 * AREAS), np.zeros(1)).pedestal().max() < 0.003 * BASIS.gaussian.max()


def test_the_cautious_division_leaves_the_narrowest_of_the_broad_light_in_the_profile():
    crowded = Basis([bare_order(2.4 * BASIS.fwhm, 1024)])
    weights = np.zeros((1, crowded.n_shapes))
    weights[0, np.argmax(crowded.pedestal)] = 0.3
    usual, cautious = (
        Division(crowded, weights, np.zeros(1)).pedestal(),
        Division(crowded, weights, np.zeros(1)).pedestal(CAUTIOUS),
    )
    assert usual.sum() * BASIS.step == pytest.approx(0.3, abs=0.03)
    assert cautious.sum() < 0.9 * usual.sum()


def test_the_pedestals_response_to_the_weights_is_its_finite_difference(monkeypatch):
    # The response holds the blend of the two fits, which otherwise follows the light a little.
    monkeypatch.setattr("specutils_ip.methods.joint.pedestal._CHOICE", 0)
    weights, change = line(AREAS, 0.03), line(np.random.default_rng(0).standard_normal(AREAS.size))
    up, down = (Division(BASIS, weights + step * change, np.zeros(1)).pedestal() for step in (1e-7, -1e-7))
    found = Division(BASIS, weights, np.zeros(1)).response() @ change[0]
    assert found == pytest.approx((up - down) / 2e-7, abs=1e-3 * np.abs(found).max())
