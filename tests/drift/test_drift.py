import doctest
import pickle
from dataclasses import replace
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from matplotlib.figure import Figure

import specutils_ip as sip
from specutils_ip.diagnostics.drift_plot import plot_drift
from specutils_ip.drift import drift_table, measure_drift
from specutils_ip.simulate import Instrument

MS = u.m / u.s
C = 299_792_458.0
INSTRUMENT = Instrument(orders=(111, 110, 109), n_pixels=1024, seams={})
RETUNED = sip.Comb(11 * u.GHz, 18 * u.GHz)


@pytest.fixture(scope="module")
def reference():
    return sip.calibrate(INSTRUMENT.comb_frame(0))


@pytest.fixture(scope="module")
def drifts(reference):
    return [measure_drift(reference, INSTRUMENT.comb_frame(k, drift=3 * k * MS)) for k in (1, 2)]


def photon_limit(instrument):
    """Of a whole frame's velocity, in m/s, from the simulator alone."""
    still, moved = (instrument.comb_frame(drift=v * MS, noise=False).flux for v in (0, 1))
    return np.sum((moved - still) ** 2 / (still + instrument.read_noise**2)) ** -0.5


@pytest.mark.parametrize("descending", [False, True])
def test_half_a_metre_per_second_is_recovered_within_a_photon_limited_error(descending):
    instrument = replace(INSTRUMENT, peak_flux=2e6, descending=descending)
    calibration = sip.calibrate(instrument.comb_frame(0))
    drift = measure_drift(calibration, instrument.comb_frame(1, drift=0.5 * MS))
    # Two exposures have noise, and the background is not known beforehand.
    assert 1 < drift.velocity_err.value / (np.sqrt(2) * photon_limit(instrument)) < 1.3
    assert abs(drift.velocity - 0.5 * MS) < 3 * drift.velocity_err < 0.15 * MS


def test_errors_describe_the_scatter_between_independent_pairs_of_exposures():
    instrument = Instrument(orders=tuple(range(112, 100, -1)), n_pixels=512, seams={})
    pulls = {None: [], "retuned": []}
    for seed in range(3):
        calibration = sip.calibrate(instrument.comb_frame(seed), seams=(), workers=1)
        for kind, found in pulls.items():
            frame = instrument.comb_frame(50 + seed, drift=2 * MS, comb=kind and RETUNED)
            orders = measure_drift(calibration, frame, workers=1).orders
            assert set(orders["paired"]) == {kind is None}
            # The two exposures are equally bright, so each gives half of the variance.
            share = np.median(orders["reference_err"] / orders["drift_err"]).value ** 2
            assert share == pytest.approx(0.5, abs=0.1)
            found += list((orders["drift"] - 2 * MS) / orders["drift_err"])
    for found in pulls.values():
        assert 0.7 < np.std(found) < 1.3
        assert abs(np.mean(found)) < 0.5


def test_a_faint_reference_limits_the_error():
    faint = replace(INSTRUMENT, peak_flux=1e4)
    drift = measure_drift(sip.calibrate(faint.comb_frame(0)), INSTRUMENT.comb_frame(1))
    assert drift.reference_err.value == pytest.approx(photon_limit(faint), rel=0.25)
    assert 1 < drift.velocity_err / drift.reference_err < 1.1


def test_repeatable_errors_of_the_modes_cancel():
    response = 1 + 0.03 * np.random.default_rng(5).standard_normal((3, 1024))
    first, second = (INSTRUMENT.comb_frame(seed, drift=seed * MS) for seed in (0, 1))
    calibration = sip.calibrate(first.replace(flux=first.flux * response), method="gaussian")
    drift = measure_drift(calibration, second.replace(flux=second.flux * response))
    assert np.std(calibration.lines["residual"]) > 4 * np.std(drift.lines["drift"])
    assert drift.scatter == pytest.approx(1, abs=0.2)
    assert abs(drift.velocity - 1 * MS) < 3 * drift.velocity_err < 0.6 * MS


def test_modes_are_paired_by_frequency_and_not_by_number(reference, drifts):
    renumbered = sip.Comb(INSTRUMENT.comb.frequency(1000), INSTRUMENT.comb.fr)
    drift = measure_drift(reference, INSTRUMENT.comb_frame(1, drift=3 * MS), renumbered)
    assert drift.orders["paired"].all()
    assert drift.velocity.value == pytest.approx(drifts[0].velocity.value, abs=1e-4)


def test_drift_is_counted_from_the_first_of_several_exposures():
    calibration = sip.calibrate([INSTRUMENT.comb_frame(k, drift=10 * k * MS) for k in (0, 1)])
    drift = measure_drift(calibration, INSTRUMENT.comb_frame(2, drift=4 * MS))
    assert abs(drift.velocity - 4 * MS) < 3 * drift.velocity_err < 0.6 * MS


def test_shifting_by_each_orders_drift_gives_the_new_exposures_wavelengths(reference):
    true = dict(zip(INSTRUMENT.orders, (-20.0, 5.0, 30.0), strict=True))
    rows = [INSTRUMENT.comb_frame(3, drift=v * MS).flux[row] for row, v in enumerate(true.values())]
    frame = INSTRUMENT.comb_frame().replace(flux=rows)
    with pytest.warns(sip.CalibrationWarning, match="orders' drifts differ"):
        drift = measure_drift(reference, frame)
    shifted, pixel = reference.shifted(drift.by_order), np.arange(50.0, 970)
    for order, velocity in true.items():
        # Light of this wavelength now falls on the pixel, since every line appears redshifted.
        wanted = INSTRUMENT.wavelength(order, pixel).value / (1 + velocity / C)
        assert abs(np.mean(shifted.solutions[order].wavelength(pixel) / wanted - 1) * C) < 3
    assert np.abs(measure_drift(shifted, frame).orders["drift"]).max() < 0.01 * MS


@pytest.mark.parametrize(("method", "tolerance"), [("gaussian", 0.1), ("joint", 0.15)])
def test_wider_lines_are_measured_and_warned_of(method, tolerance):
    calibration = sip.calibrate(INSTRUMENT.comb_frame(0), method=method)
    same = measure_drift(calibration, INSTRUMENT.comb_frame(1))
    assert abs(same.width_change) < 3 * same.width_change_err < 5e-4
    with pytest.warns(sip.CalibrationWarning, match="width has changed"):
        wider = measure_drift(calibration, replace(INSTRUMENT, fwhm=3.5 * 1.005).comb_frame(1))
    assert wider.width_change == pytest.approx(0.005, rel=tolerance)


def test_a_dark_order_is_skipped_and_costs_no_other(reference):
    frame = INSTRUMENT.comb_frame(1, drift=2 * MS)
    drift = measure_drift(reference, frame.replace(flux=frame.flux * [[1], [0], [1]]))
    assert (list(drift.skipped), list(drift.by_order)) == ([110], [111, 109])
    assert abs(drift.velocity - 2 * MS) < 3 * drift.velocity_err


def test_a_comb_that_is_stated_differently_but_has_not_moved_is_warned_of(reference):
    misstated = sip.Comb(4.60 * u.GHz, 18 * u.GHz)
    with pytest.warns(sip.CalibrationWarning, match="really retuned"):
        measure_drift(reference, INSTRUMENT.comb_frame(1).replace(comb=misstated))
    retuned = measure_drift(reference, INSTRUMENT.comb_frame(1, comb=misstated))
    assert abs(retuned.velocity) < 3 * retuned.velocity_err


@pytest.mark.filterwarnings("ignore:.*more than their errors")
def test_a_retuned_comb_that_is_not_stated_is_warned_of_or_refused(reference):
    near, far = (sip.Comb(f0 * u.GHz, 18 * u.GHz) for f0 in (5.58, 12.0))
    with pytest.warns(sip.CalibrationWarning, match="not the one assumed"):
        measure_drift(reference, INSTRUMENT.comb_frame(1, comb=near).replace(comb=None))
    with pytest.raises(sip.InputError, match="do not match the comb"):
        measure_drift(reference, INSTRUMENT.comb_frame(1, comb=far).replace(comb=None))


@pytest.mark.parametrize("use", [measure_drift, sip.Calibration.measure])
def test_a_blaze_on_only_one_side_is_warned_of(use):
    with_blaze, without = INSTRUMENT.comb_frame(0), INSTRUMENT.comb_frame(1).replace(blaze=None)
    with pytest.warns(sip.CalibrationWarning, match="this frame has no blaze"):
        use(sip.calibrate(with_blaze, method="gaussian"), without)
    with pytest.warns(sip.CalibrationWarning, match="this frame has a blaze"):
        use(sip.calibrate(without, method="gaussian"), with_blaze)


def test_what_cannot_show_a_drift_is_refused(reference):
    frame = INSTRUMENT.comb_frame(1)
    profiles_only = sip.calibrate(frame.replace(wavelength=None, comb=None), method="gaussian")
    with pytest.raises(sip.InputError, match="only profiles"):
        measure_drift(profiles_only, frame)
    with pytest.raises(sip.InputError, match="fibre B"):
        measure_drift(replace(reference, meta={"fibre": "A"}), frame.replace(meta={"fibre": "B"}))
    with pytest.raises(sip.InputError, match="No comb"):
        measure_drift(reference, INSTRUMENT.star_frame())
    with pytest.raises(sip.InputError, match="Expected a Frame"):
        measure_drift(reference, "comb.fits")
    with pytest.raises(sip.InputError, match="no drifts"):
        drift_table([])


def test_a_drift_and_its_copies_cannot_be_changed(drifts):
    for drift in (drifts[0], pickle.loads(pickle.dumps(drifts[0]))):
        for table in (drift.orders, drift.lines):
            with pytest.raises(ValueError, match="read-only"):
                table["drift"][0] = 0 * MS
        with pytest.raises(TypeError, match="immutable"):
            drift.skipped[5] = "dark"
        assert drift.velocity == drifts[0].velocity


def with_header(frame, comb):
    return frame.replace(comb=comb, meta=frame.meta | {"comb_origin": "LFCF0, LFCFR"})


def test_a_comb_that_was_given_outranks_a_later_header():
    wrong, other = (sip.Comb(f0 * u.GHz, 18 * u.GHz) for f0 in (4.60, 4.62))
    calibration = sip.calibrate(
        with_header(INSTRUMENT.comb_frame(0), wrong), INSTRUMENT.comb, method="gaussian"
    )
    later = INSTRUMENT.comb_frame(1, drift=2 * MS)
    assert measure_drift(calibration, with_header(later, wrong)).velocity.value == pytest.approx(2, abs=0.6)
    with pytest.warns(sip.CalibrationWarning, match="header's comb .* is not used"):
        assert measure_drift(calibration, with_header(later, other)).comb == INSTRUMENT.comb
    with pytest.warns(sip.CalibrationWarning, match="header's comb .* is not used"):
        calibration.measure(with_header(later, other))


def test_a_header_that_was_trusted_may_retune_the_comb():
    calibration = sip.calibrate(with_header(INSTRUMENT.comb_frame(0), INSTRUMENT.comb))
    drift = measure_drift(calibration, with_header(INSTRUMENT.comb_frame(1, comb=RETUNED), RETUNED))
    assert drift.comb == RETUNED
    assert abs(drift.velocity) < 3 * drift.velocity_err


def test_tables_have_a_row_for_each_exposure_or_order(drifts):
    overall, per_order = drift_table(iter(drifts)), drift_table(drifts, per_order=True)
    assert u.allclose(overall["drift"], [3, 6] * MS, atol=0.5 * MS)
    assert list(per_order["exposure"]) == [0, 0, 0, 1, 1, 1]
    assert list(per_order["order"]) == [111, 110, 109] * 2
    assert u.allclose(per_order["drift"], np.repeat([3, 6], 3) * MS, atol=1 * MS)


def test_plot_shows_drift_against_time_or_number_or_order(drifts):
    timed = [replace(drift, mjd=60000 + k / 8) for k, drift in enumerate(drifts)]
    by_time, by_number, by_order = Figure().subplots(3)
    assert plot_drift(drift_table(timed), by_time) is by_time
    assert np.allclose(by_time.lines[0].get_xydata(), [[0, 3], [3, 6]], atol=0.5)
    assert (by_time.get_xlabel(), by_time.get_ylabel()) == ("Hours since MJD 60000.00000", "Drift (m/s)")
    plot_drift(drift_table(drifts), by_number, quantity="width_change")
    assert np.allclose(
        by_number.lines[0].get_xydata(), [[k, 100 * d.width_change] for k, d in enumerate(drifts)]
    )
    plot_drift(drift_table(drifts, per_order=True), by_order)
    assert np.allclose(by_order.lines[1].get_xydata(), [[111, 6], [110, 6], [109, 6]], atol=0.9)


def test_manual_page_on_many_exposures_prints_what_it_shows():
    result = doctest.testfile(str(Path(__file__).parents[2] / "docs" / "drift.rst"), module_relative=False)
    assert result.attempted > 0
    assert result.failed == 0
