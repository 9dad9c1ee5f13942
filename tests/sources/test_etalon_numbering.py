import numpy as np
import pytest

import specutils_ip as sip
from specutils_ip.simulate import Instrument
from specutils_ip.sources.etalon.numbering import number_peaks

PEAKS = Instrument().etalon_peaks()
NUMBER, WAVELENGTH = np.array(PEAKS["mode"]), PEAKS["wavelength"].value
ROWS = [np.flatnonzero(np.abs(WAVELENGTH * order / 612e3 - 1) < 0.005) for order in Instrument().orders]
#: One pixel, as a share of the wavelength. The peaks are 14 apart.
PIXEL = 820 / 3e8


def rough(seed, pixels):
    random = np.random.default_rng(seed)
    errors = [np.polyval(random.normal(0, pixels, 2), np.linspace(-1, 1, rows.size)) for rows in ROWS]
    return [WAVELENGTH[rows] * (1 + PIXEL * error) for rows, error in zip(ROWS, errors, strict=True)]


@pytest.mark.parametrize("direction", [1, -1])
def test_good_wavelengths_give_the_true_numbers(direction):
    found = number_peaks([[each[::direction] for each in rough(0, 0.05)]])
    assert all(
        np.array_equal(n[::direction], NUMBER[rows]) for n, rows in zip(found.numbers, ROWS, strict=True)
    )
    assert found.gap(6000.0) == pytest.approx(7.3e7, rel=1e-5)


def test_rough_wavelengths_give_numbers_with_no_slip_between_orders():
    found = number_peaks([rough(1, 1.5)])
    (offset,) = {int(n[0] - NUMBER[rows[0]]) for n, rows in zip(found.numbers, ROWS, strict=True)}
    assert abs(offset) < 3 * found.doubt


def test_an_order_that_fits_no_number_gets_none():
    wavelengths = rough(0, 0.05)
    wavelengths[9] = wavelengths[9] * (1 + 6.5 * PIXEL)
    assert [k for k, each in enumerate(number_peaks([wavelengths]).numbers) if each is None] == [9]


def test_another_gap_than_the_given_one_is_refused():
    with pytest.raises(sip.InputError, match=r"gap of 7\.3 mm, not 7\.6 mm"):
        number_peaks([rough(0, 0.05)], gap=7.6e7)
