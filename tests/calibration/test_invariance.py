"""Changes that alter no physics alter no result. Each case draws its own instrument from a seed."""

from collections import namedtuple
from functools import partial

import astropy.units as u
import numpy as np
import pytest
from specutils.utils.wcs_utils import vac_to_air

import specutils_ip as sip
from specutils_ip.simulate import Instrument

PIXEL = np.linspace(20, 740, 37)
OFFSET = np.linspace(-6, 6, 25)


#: A calibration, and the call that made it from its frame.
Original = namedtuple("Original", "calibrate calibration")
CASES = [
    ("comb", "joint", 0),
    ("comb", "joint", 1),
    ("comb", "stack", 2),
    ("comb", "gaussian", 3),
    ("lamp", "joint", 4),
    ("etalon", "joint", 5),
]


@pytest.fixture(scope="module", params=CASES, ids=str)
def case(request):
    kind, method, seed = request.param
    random = np.random.default_rng(seed)
    first = int(random.integers(95, 120))
    instrument = Instrument(
        orders=(first, first - 1, first - 2),
        n_pixels=768,
        fwhm=random.uniform(2.8, 4),
        family=("flat-topped", "skewed")[seed % 2],
        background=random.uniform(0, 0.2),
        seams={},
    )
    frame = getattr(instrument, f"{kind}_frame")(seed)
    source = {"comb": instrument.comb, "lamp": instrument.lamp(), "etalon": sip.Etalon()}[kind]
    calibrate = partial(sip.calibrate, source=source, method=method)
    return frame, Original(calibrate, calibrate(frame)), random


def assert_same(original, frame, mirrored=False, velocity=0.01, profile=1e-5):
    changed, original = original.calibrate(frame), original.calibration
    there, sign = (767 - PIXEL, -1) if mirrored else (PIXEL, 1)
    assert changed.orders == original.orders
    for order in original.orders:
        ratio = changed.wcs(order)(there) / original.wcs(order)(PIXEL)
        assert np.abs(ratio - 1).max() * 299792458 < velocity
        shape = changed.ip(order, pixel=there[9]).profile(sign * OFFSET)
        assert shape == pytest.approx(original.ip(order, pixel=PIXEL[9]).profile(OFFSET), abs=profile)


def test_scaling_the_flux_with_its_uncertainty_changes_nothing(case):
    frame, original, random = case
    for scale in (10 ** random.uniform(-20, -12), 10 ** random.uniform(2, 9)):
        scaled = frame.replace(flux=frame.flux * scale * u.Jy, uncertainty=frame.uncertainty * scale * u.Jy)
        assert_same(original, scaled)


def test_scaling_the_blaze_changes_nothing(case):
    frame, original, random = case
    assert_same(original, frame.replace(blaze=frame.blaze * 10 ** random.uniform(-6, 6)))


@pytest.mark.parametrize("unit", [u.nm, u.m, u.THz, 1 / u.cm], ids=str)
def test_the_unit_of_the_wavelengths_changes_nothing(case, unit):
    frame, original, _ = case
    assert_same(original, frame.replace(wavelength=frame.wavelength.to(unit, u.spectral())))


def test_wavelengths_in_air_change_nothing(case):
    frame, original, _ = case
    assert_same(original, frame.replace(wavelength=vac_to_air(frame.wavelength), medium="air"))


def test_reversing_the_pixel_axis_mirrors_the_result(case):
    frame, original, _ = case
    mirror = {name: getattr(frame, name)[:, ::-1] for name in ("flux", "wavelength", "blaze", "mask")}
    bounds, kind = {"velocity": 0.3, "profile": 1e-4}, frame.meta["source_kind"]
    if kind != "comb":
        # A lamp's finder may see one faint line more from the other end, and an etalon's free finesse
        # magnifies any difference. That must stay well within the errors.
        calibration = original.calibration
        error = min(
            calibration.wavelength_error(k, PIXEL, centre=False).value.min() for k in calibration.orders
        )
        bounds = {
            "velocity": error / 2,
            "profile": min(float(grid.error.max()) for grid in calibration.profiles.values()) / 2,
        }
    assert_same(original, frame.replace(**mirror), mirrored=True, **bounds)


def test_the_number_of_threads_changes_no_bit(case):
    """Three orders are too few to fork for. ``core/test_workers.py`` does the same with processes."""
    frame, (calibrate, calibration), _ = case
    for workers in (1, 3):
        again = calibrate(frame, workers=workers)
        assert np.array_equal(again.lines["pixel"], calibration.lines["pixel"])
        for order in calibration.orders:
            assert np.array_equal(again.solutions[order].table, calibration.solutions[order].table)
