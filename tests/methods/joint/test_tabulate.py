"""The errors of tabulated profiles against finite differences of the profiles themselves."""

import numpy as np
import pytest
from plain_orders import bare_order

from specutils_ip.methods.joint import tabulate as tabulation
from specutils_ip.methods.joint.basis import Basis
from specutils_ip.methods.joint.pooling import Posterior

ORDER = bare_order(12.0, 1024)
BASIS = Basis([ORDER])
#: The nodes at which errors are worked out rather than interpolated.
NODES = slice(None, None, tabulation._STRIDE)
#: The step to which errors are rounded.
ROUNDING = 2.0**-20


def build(mean, change, with_pedestal, centre):
    """Return the profiles of coefficients that are uncertain in one direction, by ``change``."""
    return tabulation.tabulate(
        BASIS, Posterior(mean, np.outer(change, change)), [ORDER], centre, with_pedestal
    )


# The errors leave out that the shapes move with the centre, so they are exact only for a symmetric line.
@pytest.mark.parametrize(
    ("with_pedestal", "asymmetry", "tolerance", "centre"),
    [
        (True, 0, 1e-5, "anderson-king"),
        (True, 0.001, 0.01, "anderson-king"),
        (False, 0.002, 0.1, "anderson-king"),
        (True, 0.001, 0.01, "half-maximum"),
    ],
)
def test_errors_follow_a_change_through_the_centring_and_the_scaling(
    with_pedestal, asymmetry, tolerance, centre, monkeypatch
):
    # The step that makes the wings physical has no derivative, and is tested on its own.
    monkeypatch.setattr(tabulation, "physical", lambda value, *_, halo: value)
    # The steps are small enough for the pedestal to keep its shapes, and so are below the rounding.
    monkeypatch.setattr(tabulation, "_rounded", lambda table, _: table)
    monkeypatch.setattr("specutils_ip.methods.joint.pedestal._CHOICE", 0)
    mean, change = np.random.default_rng(0).standard_normal((2, BASIS.shape.size)) * [[asymmetry], [0.01]]
    mean[(BASIS.shape >= BASIS.n_core) & (BASIS.degree == 0)] = 0.03
    up, down = (build(mean + step * change, 0 * change, with_pedestal, centre) for step in (1e-5, -1e-5))
    found = build(mean, change, with_pedestal, centre)

    moved = np.abs(up.properties["shift"] - down.properties["shift"]) / 2e-5
    assert found.properties["centre_err"][NODES] == pytest.approx(moved[NODES], rel=1e-3)
    changed = (up.value - down.value) / 2e-5
    # What remains with exact coefficients is the doubt about the pedestal.
    expected = np.hypot(changed, up.error)[NODES]
    assert np.abs(found.error[NODES] - expected).max() < tolerance * np.abs(changed).max() + ROUNDING
