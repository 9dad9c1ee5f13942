"""Orders that are whole modes wrong, in tables of mode numbers that come from a formula or from HARPS."""

import numpy as np
import pytest
from astropy.io import fits

from specutils_ip.sources.comb.grating import misnumbered, places

ALONG = np.linspace(-1, 1, 7)


def grating(orders, jitter=0.003):
    orders = np.array(orders)[:, None]
    modes = 272.1 * orders * (1 - 0.005 * ALONG + 3e-7 * (orders - 100) ** 2 * (1 + ALONG) / 10)
    return modes + np.random.default_rng(0).normal(0, jitter, orders.shape)


def check(modes, wrong=None, slices=None):
    rows = {k: row + (wrong or {}).get(k, 0) for k, row in enumerate(modes)}
    return misnumbered(rows, rows, dict(enumerate(slices or [0] * len(rows))))


@pytest.mark.parametrize(
    ("count", "wrong"),
    [
        (4, {0: 1}),
        (4, {2: -1}),
        (5, {1: 1}),
        (7, {}),
        (7, {6: -1}),
        (7, {0: 1, 1: 1}),
        (7, {2: 1, 3: 1}),
        (7, {2: -1, 3: -1, 4: -1}),
        (7, {4: 1, 5: 1, 6: 1}),
        (12, {3: 1, 5: -2}),
        (12, {4: 1, 5: -1}),
        (40, {0: 3, 17: 1, 18: 1, 39: -1}),
        (40, dict.fromkeys(range(10, 22), 1)),
    ],
)
def test_exactly_the_wrong_orders_are_named(count, wrong):
    assert check(grating(range(120, 120 - count, -1)), wrong) == wrong


def test_of_three_orders_none_can_be_singled_out():
    assert check(grating([100, 101, 102]), {1: 1}) == {0: 0, 1: 0, 2: 0}
    assert check(grating([100, 101, 102])) == {}


def test_missing_and_partly_lit_orders_are_allowed_for():
    modes = grating([100, 102, 103, 106, 107, 109, 110, 111])
    modes[0, :4] = modes[4, 5:] = np.nan
    assert check(modes) == {}
    assert check(modes, {3: 1}) == {3: 1}


@pytest.mark.parametrize("slices", [[0, 1] * 8, None], ids=["labelled", "unlabelled"])
def test_each_slice_is_checked_alone(slices):
    modes = np.repeat(grating(range(100, 108)), 2, axis=0)
    modes[1::2] += 0.7
    assert check(modes, slices=slices) == {}
    assert check(modes, {7: 1}, slices) == {7: 1}


@pytest.mark.parametrize("jump", [0.5, 1.3, -2.7, 14.4])
def test_a_jump_between_two_detectors_is_no_fault_and_hides_none(jump):
    modes = grating(range(100, 120))
    modes[13:] += jump
    assert check(modes) == {}
    assert check(modes, {4: 1, 19: -1}) == {4: 1, 19: -1}


def test_rows_that_were_each_trimmed_differently_are_not_judged():
    assert check(grating(range(100, 130), jitter=2)) == {}


@pytest.mark.parametrize("fr", [14, 18, 25, 30])
def test_the_two_detectors_of_harps_pass_and_a_wrong_order_does_not(real_data, fr):
    wavelength = fits.getdata(next((real_data / "harps").glob("*wave_A.fits"))).astype(float)
    modes = 2997924580 / wavelength[:, places(4096).astype(int)] / fr
    assert check(modes) == {}
    assert check(modes, {20: 1, 60: -1}) == {20: 1, 60: -1}
