"""The errors of tabulated profiles against finite differences of the profiles themselves."""

import numpy as np
import pytest

from specutils_ip.methods.joint.basis import Basis
from specutils_ip.methods.joint.pooling import Posterior
from specutils_ip.methods.joint.tabulate import tabulate

BASIS = Basis(3.5, 12.0, 1024)
#: The nodes at which errors are worked out rather than interpolated.
NODES = slice(None, None, 4)


def build(mean, change, with_pedestal):
    """Return the profiles of coefficients that are uncertain in one direction, by ``change``."""
    return tabulate(BASIS, Posterior(mean, np.outer(change, change)), 0.5, with_pedestal)


# The errors leave out that the shapes move with the centre, so they are exact only for a symmetric line.
@pytest.mark.parametrize(
    ("with_pedestal", "asymmetry", "tolerance"), [(True, 0, 1e-5), (True, 0.002, 0.01), (False, 0.002, 0.1)]
)
def test_errors_follow_a_change_through_the_centring_and_the_scaling(with_pedestal, asymmetry, tolerance):
    mean, change = np.random.default_rng(0).standard_normal((2, BASIS.shape.size)) * [[asymmetry], [0.01]]
    mean[(BASIS.shape >= BASIS.n_core) & (BASIS.degree == 0)] = 0.03
    up, down = (build(mean + step * change, 0 * change, with_pedestal) for step in (1e-3, -1e-3))
    found = build(mean, change, with_pedestal)

    moved = np.abs(up.properties["shift"] - down.properties["shift"]) / 2e-3
    assert found.properties["centre_err"][NODES] == pytest.approx(moved[NODES], rel=1e-3)
    changed = (up.value - down.value) / 2e-3
    # What remains with exact coefficients is the doubt about the pedestal.
    expected = np.hypot(changed, up.error)[NODES]
    assert np.abs(found.error[NODES] - expected).max() < tolerance * np.abs(changed).max()
