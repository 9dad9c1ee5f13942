"""Whole calibrations, from the pixels."""

import re

import astropy.units as u
import numpy as np
import pytest

import specutils_ip as sip
from specutils_ip.core.robust import robust_std
from specutils_ip.diagnostics.truth import against_truth
from specutils_ip.simulate import Instrument

INSTRUMENT = Instrument(orders=(122, 121, 120, 119), n_pixels=1024, seams={})
LAMP = INSTRUMENT.lamp()


@pytest.fixture(scope="module")
def anchored():
    frames = [INSTRUMENT.etalon_frame(1, solution_error=2), INSTRUMENT.lamp_frame(2)]
    return sip.calibrate(frames, [sip.Etalon(), LAMP])


def test_a_low_finesse_is_measured(anchored):
    cavity = anchored.sources[0].cavity
    assert cavity.finesse == pytest.approx(INSTRUMENT.finesse(cavity.wavelength), rel=0.05)
    assert cavity.gap.to_value(u.mm) == pytest.approx(7.3, rel=2e-4)


def test_the_table_tells_identified_lines_from_the_others(anchored):
    lines = anchored.lines[anchored.lines["source"] == "lamp"]
    used, unknown = lines[lines["used"]], lines[lines["flag"] == "unidentified"]
    assert len(used) > 40
    assert set(used["species"]) == {"Th", "Ar"}
    assert np.all(used["wavelength_err"] / used["wavelength"] * 3e8 > 4.99)
    assert 0.6 < np.std(used["residual"] / used["residual_err"]) < 1.3
    assert len(unknown)
    assert np.isnan(unknown["wavelength"]).all()
    assert set(unknown["mode"]) == {-1}
    assert np.isfinite(unknown["measured_wavelength"] * unknown["pixel_velocity"]).all()


def test_a_later_etalon_exposure_gives_a_drift_and_a_calibration(anchored):
    later, etalon = INSTRUMENT.etalon_frame(3, drift=30 * u.m / u.s, solution_error=2), anchored.sources[0]
    lines = anchored.measure(later, etalon)
    assert np.mean(lines["residual"][lines["used"]].value) == pytest.approx(30, abs=0.7)

    alone = sip.calibrate(later, etalon)
    assert np.array_equal(alone.sources[0].cavity.gap, etalon.cavity.gap)
    peaks = alone.lines[alone.lines["used"] & (alone.lines["order"] == 121)]
    # Lamp lines know nothing of the stored cavity, so they test that it carries the scale.
    # One etalon exposure leaves the profile's wings, and so these lines, uncertain by about 15 m/s.
    others = [sip.calibrate(INSTRUMENT.etalon_frame(seed, drift=30 * u.m / u.s), etalon) for seed in (4, 5)]
    thar = [cal.measure(INSTRUMENT.lamp_frame(4), LAMP) for cal in (anchored, alone, *others)]
    before, *after = (
        np.median(each["residual"][each["used"] & (each["pixel_err"] < 0.03)].value) for each in thar
    )
    assert np.mean(after) - before == pytest.approx(-30, abs=10)
    assert np.std(peaks["residual"] / peaks["residual_err"]).value == pytest.approx(1, abs=0.25)


def test_another_etalon_than_the_stored_one_is_refused(anchored):
    other = Instrument(orders=INSTRUMENT.orders, n_pixels=1024, seams={}, etalon_gap=7.0).etalon_frame()
    with pytest.raises(sip.InputError, match="another etalon"):
        anchored.measure(other, anchored.sources[0])


def test_the_real_4most_etalon_is_numbered_and_its_jagged_stretches_are_named(real_data):
    flux = np.loadtxt(real_data / "etalon/spectra_FP_green.csv", delimiter=",", skiprows=1)[:, 1]
    arcs = np.loadtxt(real_data / "etalon/master_peaks_green.csv", delimiter=",", skiprows=1, usecols=(0, 1))
    wavelength = np.polynomial.Polynomial.fit(*arcs.T, 5)(np.arange(flux.size)) * u.AA
    with pytest.warns(sip.CalibrationWarning) as caught:
        cal = sip.calibrate(sip.Frame(flux, wavelength=wavelength, medium="air"), sip.Etalon())
    assert cal.sources[0].cavity.gap.to_value(u.um) == pytest.approx(400, rel=0.01)
    spacing = np.diff(cal.lines["pixel"]) / np.diff(cal.lines["mode"])
    assert np.abs(spacing[1:] / spacing[:-1] - 1).max() < 0.2
    note = next(str(each.message) for each in caught if "jagged" in str(each.message))
    (_, end), (start, _) = np.array(re.findall(r"(\d+) to (\d+)", note), int)
    assert 1500 < end < 2000
    assert 3000 < start < 3500


def test_a_real_long_slit_arc_agrees_with_its_pipeline(real_data):
    frame = sip.Frame.read(real_data / "lamps/shane_kast_red_600_7500.fits")
    lamp = sip.Lamp.read(*(real_data / f"line_lists/{name}I_vacuum.ascii" for name in ("Ne", "Ar", "Hg")))
    theirs = frame.wavelength[0]
    cal = sip.calibrate(frame.replace(wavelength=theirs + 3 * np.gradient(theirs)), lamp)
    (solution,) = cal.solutions.values()
    pixel = np.arange(*np.int_(solution.coverage))
    miss = (solution.wavelength(pixel) - theirs.value[pixel]) / solution.dispersion(pixel)
    assert abs(np.median(miss)) < 0.2
    assert robust_std(miss) < 0.1


def test_a_stored_cavity_skips_a_row_without_wavelengths():
    harps = Instrument(orders=(111, 110, 109), n_pixels=1024, seams={})
    frame = harps.etalon_frame()
    etalon = sip.calibrate([frame, harps.lamp_frame()], [sip.Etalon(), harps.lamp()]).etalon
    wavelength = frame.wavelength.copy()
    wavelength[1] = np.nan
    cal = sip.calibrate(frame.replace(wavelength=wavelength), etalon)
    assert cal.orders == [111, 109]
    assert "no approximate wavelengths" in cal.skipped[110]


def test_an_etalon_alone_states_the_error_that_its_free_finesse_gives_the_profile():
    instrument = Instrument(orders=(111, 110), n_pixels=2048)
    truth = against_truth(sip.calibrate(instrument.etalon_frame(), sip.Etalon()), instrument)
    assert truth["profile_error"] < 0.14
    assert 0.3 < truth["profile_pull"] < 1.5
