"""What a calibration offers, against the simulator's truth."""

import pickle
import subprocess
import sys
from dataclasses import replace

import astropy.units as u
import gwcs
import numpy as np
import pytest
from specutils import SpectrumList

import specutils_ip as sip

C = 299792458.0


def test_lines_has_the_promised_columns(small_calibration, small_instrument):
    lines = small_calibration.lines
    assert u.allclose(lines["wavelength"], small_instrument.comb.wavelength(lines["mode"]), rtol=1e-15)
    assert np.array_equal(lines["used"], lines["flag"] == "")
    own = lines[lines["order"] == 106]
    residual = (small_calibration.wcs(106)(own["pixel"]) / own["wavelength"].value - 1) * C
    assert own["residual"].to_value("m/s") == pytest.approx(residual, abs=1e-4)
    assert np.median(lines["flux"]) == pytest.approx(small_instrument.peak_flux * 3.5, rel=0.3)


def misses(lines, instrument):
    """Return the lines' measured minus true positions, in pixels."""
    miss = np.array(lines["pixel"])
    for order in instrument.orders:
        own = lines["order"] == order
        miss[own] -= instrument.pixel(order, lines["wavelength"][own])
    return miss


def test_the_lines_errors_are_the_size_of_their_true_misses(small_calibration, small_instrument):
    lines = small_calibration.lines[small_calibration.lines["used"]]
    miss = misses(lines, small_instrument)
    # The orders share the error of the profile's centre, which is no part of a line's own error.
    # It changes slowly along them.
    pixel = np.asarray(lines["pixel"])
    miss -= np.polynomial.Polynomial.fit(pixel, miss, 2, w=1 / lines["pixel_err"])(pixel)
    velocity = np.abs(lines["pixel_velocity"].to_value("m/s"))
    # Six draws of the noise gave 1.03 to 1.11.
    assert np.std(miss / lines["pixel_err"]) == pytest.approx(1, abs=0.15)
    assert np.std(miss * velocity / lines["residual_err"].to_value("m/s")) == pytest.approx(1, abs=0.1)


@pytest.fixture(scope="module")
def seamed(small_instrument):
    """An instrument with a seam through each of three lines."""
    plain = replace(small_instrument, orders=(107, 106, 105))
    mode = np.round(plain.comb.mode(plain.wavelength(106, [250, 500, 750])))
    seams = (np.floor(plain.pixel(106, plain.comb.wavelength(mode))) + 0.5).tolist()
    return replace(plain, seams=dict(zip(seams, (0.06, -0.06, 0.06), strict=True)))


def lines_across_seams(frame, instrument):
    seams = list(instrument.seams)
    lines = sip.calibrate(frame, seams=seams).lines
    lines = lines[np.abs(lines["pixel"][:, None] - seams).min(axis=1) < 1]
    assert len(lines) >= 3
    return lines


def test_a_line_across_a_seam_is_listed_at_its_true_pixel(seamed):
    # Under so large a stated noise the kink that a seam puts in a line costs it no pixel.
    light = seamed.comb_frame(noise=False)
    with pytest.warns(sip.CalibrationWarning, match="overstated"):
        lines = lines_across_seams(light.replace(uncertainty=20 * light.uncertainty), seamed)
    # Left alone, such a line would be off by about half the step.
    assert np.abs(misses(lines, seamed)).max() < 0.01


def test_a_bright_line_that_a_seam_bends_is_within_its_error(seamed):
    lines = lines_across_seams(seamed.comb_frame(), seamed)
    assert np.abs(misses(lines, seamed) * lines["pixel_velocity"] / lines["residual_err"]).max() < 3


# In m/s. A Gaussian's centre is not the profile's own, which offsets that method by about 20.
@pytest.mark.parametrize(("method", "tolerance"), [("joint", 3), ("stack", 9), ("gaussian", 30)])
@pytest.mark.parametrize("descending", [False, True])
def test_the_wcs_covers_every_pixel_and_inverts(small_instrument, method, tolerance, descending):
    instrument = replace(small_instrument, orders=(106, 105), descending=descending, seams={511.5: -0.04})
    wcs = sip.calibrate(instrument.comb_frame(), method=method, seams=[511.5]).wcs(106)
    pixel = np.append(np.random.default_rng(0).uniform(0, 1023, 500), [-0.5, 0, 511, 512, 1023, 1023.5])
    assert isinstance(wcs, gwcs.WCS)
    assert wcs.world_to_pixel_values(wcs(pixel)) == pytest.approx(pixel, abs=1e-6)
    inner = np.arange(20.0, 1004)
    miss = (wcs.pixel_to_world(inner).to_value(u.AA) / instrument.wavelength(106, inner).value - 1) * C
    assert np.abs(miss).max() < tolerance
    # The seam's step is 33 m/s, and would show here if it were missing or a pixel out of place.
    assert np.abs(np.diff(miss)).max() < tolerance / 3 + 2


@pytest.mark.parametrize("descending", [False, True])
@pytest.mark.parametrize("unit", [u.nm, u.THz])
def test_a_profile_on_a_spectral_axis_matches_the_pixels(small_instrument, descending, unit):
    instrument = replace(small_instrument, descending=descending)
    pixel = np.arange(294, 307)
    place, axis = (instrument.wavelength(106, at).to(unit, u.spectral()) for at in (300.3, pixel))
    model = sip.calibrate(instrument.comb_frame()).ip(106, wavelength=place)
    peak = instrument.profile(106, 300.3, np.linspace(-1, 1, 201)).max()
    assert model.x_0.quantity == place
    assert model(axis) == pytest.approx(instrument.profile(106, 300.3, pixel - 300.3) / peak, abs=0.005)


def test_a_profile_in_pixels_is_refused_on_a_wavelength_axis(small_calibration):
    with pytest.raises(sip.InputError):
        small_calibration.ip(106, pixel=300.0)([299.0, 300.0] * u.AA)
    with pytest.raises(sip.InputError):
        sip.EmpiricalIP1D(small_calibration.profiles[106].at(300), 1, 300 * u.AA)([299.0, 300.0] * u.AA)


def test_a_profile_in_velocity_is_not_taken_for_one_in_pixels(small_frame, tmp_path):
    calibration = sip.calibrate(small_frame, method="stack", orders=[106])
    calibration.write(tmp_path / "stack.asdf")
    for each in (calibration, sip.Calibration.read(tmp_path / "stack.asdf")):
        assert each.profiles[106].at(300).in_pixels
        assert not each.velocity_profiles[106].at(300).in_pixels


@pytest.mark.parametrize(
    ("place", "cause"),
    [
        ({"pixel": 1, "wavelength": 5770 * u.AA}, "either a pixel or a wavelength"),
        ({"pixel": 2000}, "on the detector"),
        ({"pixel": 5770 * u.AA}, "number of pixels"),
        ({"wavelength": 5770.0}, "spectral unit"),
        ({"wavelength": 400 * u.nm}, "outside order 106"),
    ],
)
def test_a_place_that_the_order_lacks_is_refused(small_calibration, place, cause):
    with pytest.raises(sip.InputError, match=cause):
        small_calibration.ip(106, **place)


def test_apply_gives_each_order_its_wcs_uncertainty_and_mask(small_calibration, small_instrument):
    star = small_instrument.star_frame()
    mask = np.zeros(star.shape, dtype=bool)
    mask[2, 77] = True
    spectra = small_calibration.apply(star.replace(mask=mask))
    assert isinstance(spectra, SpectrumList)
    assert [spectrum.meta["order"] for spectrum in spectra] == list(small_instrument.orders)
    spectrum = spectra[2]
    assert u.allclose(spectrum.spectral_axis, small_instrument.wavelength(106, np.arange(1024)), rtol=5 / C)
    assert np.flatnonzero(spectrum.mask) == [77]
    assert spectrum.flux.value == pytest.approx(star.flux[2] / star.blaze[2])
    assert spectrum.uncertainty.array == pytest.approx(star.uncertainty[2] / star.blaze[2])


def test_measure_sees_a_drift_and_shifted_removes_it(small_calibration, small_instrument):
    later = small_instrument.comb_frame(5, drift=12 * u.m / u.s)
    lines = small_calibration.measure(later)
    assert lines.colnames == small_calibration.lines.colnames
    assert np.median(lines["residual"].value) == pytest.approx(12, abs=0.4)
    corrected = small_calibration.shifted(12 * u.m / u.s).measure(later)
    assert np.median(corrected["residual"].value) == pytest.approx(0, abs=0.4)


def test_changing_a_shifted_calibration_leaves_the_original_alone(small_calibration):
    original = pickle.loads(pickle.dumps(small_calibration))
    shifted = original.shifted(12 * u.m / u.s)
    shifted.lines["pixel"] += 1
    shifted.missing_lines["spoiled"] = True
    shifted.meta["exposures"][0].clear()
    shifted.skipped[1] = "spoiled"
    shifted.profiles.pop(106).properties.clear()
    assert np.array_equal(original.lines["pixel"], small_calibration.lines["pixel"])
    assert "spoiled" not in original.missing_lines.colnames
    assert (original.meta, original.skipped) == (small_calibration.meta, small_calibration.skipped)
    assert original.profiles[106].properties.keys() == small_calibration.profiles[106].properties.keys()


def test_the_model_of_an_order_fits_its_pixels_and_finds_the_background(small_calibration, small_frame):
    pixels = small_calibration.model(small_frame, 106)[20:-20]
    assert np.std((pixels["flux"] - pixels["model"]) / pixels["error"]).value == pytest.approx(0.9, abs=0.1)
    assert float(pixels["background"].sum() / pixels["flux"].sum()) == pytest.approx(0.1, abs=0.015)


def test_a_calibration_survives_pickling(small_calibration):
    copy = pickle.loads(pickle.dumps(small_calibration))
    assert copy.ip(106, pixel=9).profile == small_calibration.ip(106, pixel=9).profile


def test_a_script_without_a_main_guard_calibrates_and_never_loads_jax(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import sys, specutils_ip as sip\n"
        "from specutils_ip.simulate import Instrument\n"
        "frame = Instrument(orders=(106, 105), n_pixels=512).comb_frame()\n"
        "print([sip.calibrate(frame, method=m, workers=2).orders for m in ('joint', 'stack')])\n"
        "print('jax' in sys.modules)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert done.stdout == "[[106, 105], [106, 105]]\nFalse\n"
