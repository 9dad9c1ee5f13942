"""Inputs that would give a perfect-looking, wrong calibration are refused by name."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from specutils.utils.wcs_utils import air_to_vac, vac_to_air

import specutils_ip as sip
from specutils_ip.methods.joint import forward
from specutils_ip.simulate import Instrument

C = 299792.458  # km/s


@pytest.fixture(scope="module")
def wide():
    """Orders from end to end of the detector, as the guards meet them in a whole frame."""
    return Instrument(orders=(122, 111, 100, 89), n_pixels=2048, seams={}).comb_frame()


def comb(f0=4.58, fr=18.0):
    return sip.Comb(f0 * u.GHz, fr * u.GHz)


@pytest.mark.parametrize("wrong", [comb(f0=12.0), comb(fr=25.0), comb(fr=9.0), comb(fr=18.001)], ids=str)
def test_wrong_frequencies_are_refused_with_those_that_would_fit(wide, wrong):
    with pytest.raises(sip.InputError, match=r"f0 = 4\.[45]\d GHz, fr = 18 GHz"):
        sip.calibrate(wide, wrong)


def test_a_slightly_wrong_f0_warns(wide):
    with pytest.warns(sip.CalibrationWarning, match="f0 is wrong"):
        calibration = sip.calibrate(wide, comb(f0=6.0), method="gaussian")
    assert any("f0 is wrong" in note for note in calibration.notes)


def test_air_taken_for_vacuum_is_refused(wide):
    with pytest.raises(sip.InputError, match="give the medium as 'air'"):
        sip.calibrate(wide.replace(wavelength=vac_to_air(wide.wavelength)))


def test_vacuum_taken_for_air_is_refused(wide):
    with pytest.raises(sip.InputError, match="give the medium as 'vacuum'"):
        sip.calibrate(wide.replace(medium="air"))


def test_vacuum_converted_twice_is_refused(wide):
    with pytest.raises(sip.InputError):
        sip.calibrate(wide.replace(wavelength=air_to_vac(wide.wavelength)))


@pytest.mark.parametrize(("factor", "actual"), [(0.1, "nm"), (10, "Angstrom")])
def test_nanometres_and_angstroms_are_not_confused(wide, factor, actual):
    with pytest.raises(sip.InputError, match=f"unit were {actual}"):
        sip.calibrate(wide.replace(wavelength=wide.wavelength * factor))


@pytest.mark.parametrize("velocity", [4.0, 10.4, -10.4, 21.0, -30.0])
def test_an_approximate_solution_a_mode_or_more_off_is_refused(wide, velocity):
    with pytest.raises(sip.InputError, match="too far off to number the modes"):
        sip.calibrate(wide.replace(wavelength=wide.wavelength * (1 + velocity / C)))


def test_estimated_frequencies_say_where_the_absolute_scale_comes_from(wide):
    frame = wide.replace(comb=None)
    with pytest.raises(sip.InputError, match="give f0 and fr"):
        sip.calibrate(frame)
    estimate = sip.estimate_comb(frame)
    assert (estimate.f0.value, estimate.fr.value) == pytest.approx((4.58, 18), abs=0.15)
    assert "approximate solution" in sip.calibrate(frame, estimate, method="gaussian").notes[-1]


def lamp(shape):
    random = np.random.default_rng(0)
    offset = np.arange(shape[1]) - random.uniform(0, shape[1], (shape[0], 70, 1))
    return random.poisson(
        100 + np.sum(10 ** random.uniform(3, 5, (70, 1)) * np.exp(-(offset**2) / 4), axis=1)
    )


@pytest.mark.parametrize("source", ["star", "lamp", "dark", "flat", "zeros", "NaN"])
def test_a_frame_without_a_comb_is_refused(small_instrument, small_frame, source):
    random, shape = np.random.default_rng(1), small_frame.shape
    flux = {
        "star": small_instrument.star_frame().flux,
        "lamp": lamp(shape),
        "dark": random.normal(0, 10, shape),
        "flat": random.poisson(1e5, shape),
        "zeros": np.zeros(shape),
        "NaN": np.full(shape, np.nan),
    }[source]
    with pytest.raises(sip.InputError, match="No comb was found"):
        sip.calibrate(small_frame.replace(flux=flux))


@pytest.mark.parametrize("scale", [1e-17, 1e-5, 0.05])
def test_flux_below_its_electrons_is_refused_without_an_uncertainty(small_frame, scale):
    with pytest.raises(sip.InputError, match="not in electrons"):
        sip.calibrate(small_frame.replace(flux=small_frame.flux * scale, read_noise=0))


def test_flux_far_above_its_electrons_warns(small_frame):
    with pytest.warns(sip.CalibrationWarning, match="not in electrons"):
        sip.calibrate(small_frame.replace(flux=small_frame.flux * 100))


def test_flux_in_a_physical_unit_needs_an_uncertainty(small_frame):
    with pytest.raises(sip.InputError, match="give an uncertainty"):
        sip.Frame(small_frame.flux * u.Jy)


@pytest.mark.parametrize("use", ["apply", "measure"])
def test_a_frame_from_another_detector_is_refused(small_calibration, small_instrument, small_frame, use):
    others = {
        "shape": replace(small_instrument, n_pixels=512).comb_frame(),
        "instrument HPF": small_frame.replace(meta={"instrument": "HPF"}),
        "orders 58 to 53": small_frame.replace(orders=small_frame.orders - 50),
        "another instrument or set-up": small_frame.replace(wavelength=small_frame.wavelength * 1.01),
    }
    for cause, frame in others.items():
        with pytest.raises(sip.InputError, match=cause):
            getattr(small_calibration, use)(frame)


@pytest.mark.parametrize("method", ["joint", "stack", "gaussian"])
def test_bad_orders_are_skipped_with_reasons_and_cost_no_other(small_frame, method):
    flux, wavelength = small_frame.flux.copy(), small_frame.wavelength.copy()
    flux[0], flux[2] = np.nan, lamp(flux.shape)[0]
    wavelength[5] *= 1 + 5 / C
    calibration = sip.calibrate(small_frame.replace(flux=flux, wavelength=wavelength), method=method)
    assert calibration.orders == [107, 105, 104]
    assert "masked" in calibration.skipped[108]
    assert "not evenly spaced" in calibration.skipped[106]
    with pytest.raises(sip.InputError, match="103 was not calibrated: the approximate solution is too far"):
        calibration.wcs(103)


def test_a_numerical_failure_in_one_order_costs_no_other(small_frame, monkeypatch):
    build = forward.Exposure.__init__

    def fail_in_row_one(self, order, basis):
        if order.position == 1:
            raise np.linalg.LinAlgError("singular")
        build(self, order, basis)

    monkeypatch.setattr(forward.Exposure, "__init__", fail_in_row_one)
    calibration = sip.calibrate(small_frame)
    assert len(calibration.orders) == 5
    assert "singular" in calibration.skipped[107]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "best"}, "method must be one of"),
        ({"orders": [7]}, "no order 7"),
        ({"orders": []}, "orders is empty"),
        ({"seams": [5000]}, "no seam at 5000"),
        ({"support": 2.0}, "must be at least"),
        ({"degre": 3}, "no setting 'degre'"),
        ({"iterations": 0}, "positive int"),
        ({"workers": 0}, "at least 1"),
        ({"preset": "espresso"}, "preset must be"),
        ({"comb": (4.58, 18)}, "must be one Comb"),
    ],
)
def test_bad_arguments_are_named(small_frame, options, cause):
    with pytest.raises(sip.InputError, match=cause):
        sip.calibrate(small_frame, **options)
