import numpy as np
import pytest

from specutils_ip.simulate import Instrument


@pytest.fixture(scope="session")
def make_stack():
    """Return noisy samples of the simulator's profile, and that profile, whose centre is zero."""

    def make(seed=0, *, family="flat-topped", pixel=800.0, lines=19, reach=7, electrons=1.5e5):
        def truth(offset):
            return Instrument(family=family).profile(105, pixel, offset)

        random = np.random.default_rng(seed)
        offset = (np.arange(-reach, reach) + random.uniform(size=(lines, 1))).ravel()
        true = truth(offset)
        error = np.sqrt((true + 0.06 * true.max()) * true.max() / electrons)
        return offset, random.normal(true, error), error, truth

    return make
