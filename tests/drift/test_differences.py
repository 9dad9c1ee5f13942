"""One order's drift, from tables of lines whose differences are known."""

import numpy as np
import pytest

from specutils_ip.drift.differences import compare_order

N_LINES, PIXEL_VELOCITY, DRIFT = 200, 800.0, 7.0
SIGNS = (-1.0) ** np.arange(N_LINES)


def lines(residual, error, stretch=1.0, moved=0.0):
    """Return lines with residuals and errors in m/s, ``moved`` pixels from their usual places."""
    pixel = 10.0 * np.arange(N_LINES) + moved
    columns = {"order": 100, "mode": np.arange(N_LINES), "pixel": pixel, "pixel_velocity": PIXEL_VELOCITY}
    columns |= {"wavelength": 5000 * np.exp(pixel * PIXEL_VELOCITY / 299792458), "residual": residual}
    columns |= {"residual_err": error, "stated_err": error / PIXEL_VELOCITY}
    columns |= {"stretch": stretch, "stretch_err": 1e-3}
    return np.rec.fromarrays(np.broadcast_arrays(*columns.values()), names=list(columns))


@pytest.mark.parametrize(("scatter", "inflation"), [(0.3, 1), (3, 3)])
def test_scatter_beyond_the_errors_widens_the_drifts_error_and_less_does_not_narrow_it(scatter, inflation):
    row, _ = compare_order(lines(DRIFT + 5 * scatter * SIGNS, 4.0), lines(0.0, 3.0))
    assert row["paired"]
    assert row["drift"] == pytest.approx(DRIFT)
    assert row["scatter"] == pytest.approx(scatter, rel=0.005)
    assert row["drift_err"] == pytest.approx(5 * inflation / np.sqrt(N_LINES), rel=0.005)
    assert row["reference_err"] == pytest.approx(3 * inflation / np.sqrt(N_LINES), rel=0.005)


def test_lines_count_by_their_inverse_variance_and_a_wild_one_not_at_all():
    random = np.random.default_rng(0)
    error = random.uniform(1, 8, N_LINES)
    residual, repeatable = DRIFT + error * random.uniform(-1, 1, N_LINES), random.normal(0, 30, N_LINES)
    residual[0] += 500
    row, columns = compare_order(lines(residual + repeatable, error), lines(repeatable, error))
    assert np.flatnonzero(~columns["used"]).tolist() == [0]
    assert row["drift"] == pytest.approx(np.average(residual[1:], weights=error[1:] ** -2))


def test_other_modes_are_compared_by_their_means_and_both_errors_count():
    row, _ = compare_order(lines(DRIFT + 2, 4.0, moved=4.0), lines(2.0, 3.0))
    assert not row["paired"]
    assert row["drift"] == pytest.approx(DRIFT)
    assert row["drift_err"] == pytest.approx(5 / np.sqrt(N_LINES - 1))


def test_a_smaller_stretch_is_a_wider_line():
    row, _ = compare_order(lines(0.0, 4.0, stretch=1.1 / 1.02), lines(0.0, 3.0, stretch=1.1))
    assert row["width_change"] == pytest.approx(0.02)
