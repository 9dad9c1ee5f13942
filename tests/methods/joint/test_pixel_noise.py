"""The noise that is learned from residuals, against the noise that was put in."""

import numpy as np
import pytest
from scipy.stats import norm

from specutils_ip.methods.joint.blocks import Blocks
from specutils_ip.methods.joint.noise import PixelNoise
from specutils_ip.sources.lamp.doppler import LAMP
from specutils_ip.sources.records import SourceOrder

X, CENTRE = np.arange(8000), np.arange(20.3, 7990, 31.7)
BLAZE = 1 - 0.6 * (X / 4000 - 1) ** 2
HEIGHT = 10 ** np.random.default_rng(0).uniform(2.5, 5.7, CENTRE.size)
RECORDED = 20 + norm.pdf(X[:, None], CENTRE, 2) @ HEIGHT * 5


def learned(floor, gain, share, stated, leverage=0.0, spikes=()):
    """Return the noise as learned from the true model, and the true deviation of the corrected flux."""
    true = np.sqrt(floor**2 + gain * RECORDED + (share * RECORDED) ** 2) / BLAZE
    flux = RECORDED / BLAZE + np.sqrt(1 - leverage) * true * np.random.default_rng(1).standard_normal(X.size)
    flux[list(spikes)] += 30 * true[list(spikes)]
    lines = np.arange(CENTRE.size)
    order = SourceOrder(
        flux, stated / BLAZE**2, CENTRE, lines, None, 0 * lines, 4.7, source_model=LAMP, blaze=BLAZE
    )
    blocks = Blocks(order)
    noise, owner = PixelNoise(blocks, 1.0, 0.02), blocks.pixel // 32
    for _ in range(4):
        noise.update((RECORDED / BLAZE)[blocks.pixel], np.full(owner.shape, leverage), owner)
    return noise, true


@pytest.mark.parametrize("leverage", [0.0, 0.4])
@pytest.mark.parametrize(("floor", "gain", "share"), [(40, 1, 0.01), (15, 3, 0.02), (10, 0.4, 0.005)])
def test_a_floor_a_gain_and_a_share_that_were_not_stated_are_found(floor, gain, share, leverage):
    noise, true = learned(floor, gain, share, RECORDED + 25, leverage)
    assert noise.summary() == pytest.approx({"floor": floor, "gain": gain, "share": share}, rel=0.15)
    assert noise.blocks.row(noise.deviation) == pytest.approx(true, rel=0.15)


def test_noise_that_was_stated_rightly_is_kept():
    noise, true = learned(12, 1, 0, RECORDED + 144)
    assert noise.summary() == pytest.approx({"floor": 12, "gain": 1, "share": 0}, rel=0.01)
    assert not noise.outlier.any()
    assert noise.blocks.row(noise.weight) == pytest.approx(1 / true, rel=0.1)


def test_spikes_lose_their_weight_and_do_not_pass_for_noise():
    spikes = list(range(50, 8000, 199))
    noise, _ = learned(40, 1, 0.01, RECORDED + 25, spikes=spikes)
    assert np.flatnonzero(noise.blocks.row(noise.weight) == 0).tolist() == spikes
    assert noise.summary() == pytest.approx({"floor": 40, "gain": 1, "share": 0.01}, rel=0.15)
