"""The Gaussian that stands in for the prior on a line's width, against integrals over the mixture."""

import numpy as np
import pytest
from scipy.stats import norm

from specutils_ip.methods.joint import widths

FWHM, VARIANCE, DOUBT = 2 * np.sqrt(8 * np.log(2)), 4.0, 0.16


def posterior(prior, measured, error):
    variance = 1 / (error**-2 + prior.precision)
    return variance * (measured / error**2 + prior.precision * prior.mean), variance


def updated(measured, error):
    prior = widths.WidthPrior(np.full(measured.size, DOUBT), FWHM)
    for _ in range(2):
        prior.update(*posterior(prior, measured, error))
    return prior


def test_the_posterior_has_the_mean_and_the_variance_that_the_mixture_gives():
    measured, error = np.array([-0.4, 0.0, 0.1, 0.7, 3.0, 0.5]), np.array([0.2, 0.05, 0.3, 0.1, 0.3, 3.0])
    extra = np.linspace(-10, 14, 24001)[:, None]
    terms = widths._WEIGHTS * norm.pdf(
        extra,
        VARIANCE * widths._MEAN + DOUBT * widths._MEAN_PER_ERR,
        VARIANCE * widths._SPREAD + DOUBT * widths._SPREAD_PER_ERR,
    )
    likelihood = norm.pdf(extra, measured, error)
    density = terms.sum(axis=1, keepdims=True) * likelihood
    mean = np.sum(extra * density, axis=0) / density.sum(axis=0)
    variance = np.sum((extra - mean) ** 2 * density, axis=0) / density.sum(axis=0)

    prior = updated(measured, error)
    found_mean, found_variance = posterior(prior, measured, error)
    assert found_mean == pytest.approx(mean, abs=1e-6)
    # No Gaussian prior can leave a line less certain than its pixels alone do.
    assert found_variance == pytest.approx(np.minimum(variance, error**2), rel=0.03)
    assert prior.blended == pytest.approx(terms[:, -1] @ likelihood / density.sum(axis=0), abs=1e-6)


def test_a_wide_line_is_let_go_but_a_narrow_one_pulls_on_the_profile():
    measured, error = np.r_[np.zeros(20), 0.3, -0.3, 2.5], np.full(23, 0.1)
    prior = updated(measured, error)
    wide, narrow, blend = (measured - posterior(prior, measured, error)[0])[20:]
    assert -narrow > 2 * wide > 0
    assert abs(blend) < 0.01
    assert np.flatnonzero(prior.blended > 0.5).tolist() == [22]


@pytest.mark.parametrize("common", [0.25, -0.6])
def test_a_width_that_the_lines_share_pulls_on_the_profile_in_full_and_a_blend_does_not(common):
    measured, error = np.r_[np.full(20, common), 2.5], np.full(21, 0.02)
    precision, mean = updated(measured, error).for_profile(np.ones(21))
    step = np.average(measured - mean, weights=1 / (error**2 + 1 / precision))
    assert step == pytest.approx(common, abs=0.005)


def test_a_discounted_line_pulls_on_the_profile_as_a_noisier_one_does():
    measured, error = np.linspace(-0.3, 1.5, 21), np.full(21, 0.05)
    discounted = updated(measured, error).for_profile(np.full(21, 0.1))
    noisier = updated(measured, 10 * error).for_profile(np.ones(21))
    assert np.array(discounted) == pytest.approx(np.array(noisier), rel=1e-6)
