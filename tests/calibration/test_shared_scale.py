"""The scale from line positions that are drawn about the truth, so that no profile has to be learned."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest

import specutils_ip as sip
from specutils_ip.calibration.exposures import Exposure
from specutils_ip.calibration.solutions import find_solutions
from specutils_ip.core.arrays import SPEED_OF_LIGHT, unit_gaussians
from specutils_ip.core.runner import Runner
from specutils_ip.profiles.grid import ProfileGrid
from specutils_ip.simulate import Instrument
from specutils_ip.sources.etalon.airy import etalon_model
from specutils_ip.sources.lamp.doppler import LAMP
from specutils_ip.sources.records import COMB, LineFit, SourceOrder
from specutils_ip.sources.rows import Detection

TRUTH = Instrument(orders=tuple(range(112, 102, -1)), seams={})
PIXEL, OFFSET = np.arange(4096.0), np.linspace(-9, 9, 61)
SHAPE = {"damping": 0.4, "damping_err": 0.01, "asymmetry": 0.0, "asymmetry_err": 0.1}
GRID = ProfileGrid(
    OFFSET,
    PIXEL[[0, -1]],
    unit_gaussians(OFFSET, np.full(2, 1.5)),
    properties={name: np.full(2, value) for name, value in SHAPE.items()},
)
LIST = np.exp(np.random.default_rng(5).uniform(np.log(5300), np.log(6100), 500)) * u.AA
LIST.sort()


def exposure(kind, seed=0, *, truth=TRUTH, labels=None, dark=(), drift=lambda x, row: 0, lines=LIST, group=0):
    """The lamp's list is good to 5 m/s, and its lines to 0.01 pixels. The trains' are good to 0.003."""
    random, peaks = np.random.default_rng(seed), truth.etalon_peaks()
    modes = np.arange(truth.comb.mode(6200 * u.AA), truth.comb.mode(5200 * u.AA)).round()[::-1]
    listed = lines * (1 + np.random.default_rng(6).normal(0, 5 / SPEED_OF_LIGHT, lines.size))
    source, source_model, true, error = {
        "lamp": (sip.Lamp(listed), LAMP, lines, 0.01),
        "etalon": (sip.Etalon(), etalon_model(None), peaks["wavelength"], 0.003),
        "comb": (truth.comb, COMB, truth.comb.wavelength(modes).to(u.AA), 0.003),
    }[kind]
    made = Exposure(sip.Frame(np.ones((1, 4096))), source, Runner(1))
    for row, (k, label) in enumerate(zip(truth.orders, labels or truth.orders, strict=True)):
        if k in dark:
            continue
        seen = np.flatnonzero((true > truth.wavelength(k, 5)) & (true < truth.wavelength(k, 4090)))
        place, ones = truth.pixel(k, true[seen]), np.ones(seen.size)
        place = place + drift(place / 2048 - 1, row / 4.5 - 1)
        known = {"lamp": listed, "comb": true}.get(kind)
        order = SourceOrder(
            *(np.ones(4096), np.ones(4096), place, seen, None if known is None else known.value[seen]),
            *(0 * seen, 3.5, row, group, source_model),
            wavelength_err=true.value[seen] * 5 / SPEED_OF_LIGHT if kind == "lamp" else None,
        )
        made.survey.detections[label] = Detection(order, None)
        centre = random.normal(place, error)
        made.fits[label] = LineFit(centre, *[error * ones] * 2, *[ones] * 4, 0 * seen, PIXEL, PIXEL)
    return made


def solve(*exposures, truth=TRUTH, labels=None, off=2.0, wrong=None, **settings):
    """Return the scale, and each order's error in m/s and over the stated one."""
    random, labels = np.random.default_rng(7), dict(zip(labels or truth.orders, truth.orders, strict=True))
    smooth = replace(truth, seams={}, displacement=None)
    approximate = {
        label: smooth.wavelength(
            k, PIXEL + np.polyval(random.normal(0, off, 2), PIXEL / 4096) + (wrong or {}).get(k, 0)
        ).value
        for label, k in labels.items()
    }
    scale = find_solutions(
        exposures, dict.fromkeys(exposures[0].fits, GRID), approximate, sip.Settings(**settings)
    )
    x = PIXEL[40:-40:16]
    ratio = np.array(
        [s.wavelength(x) / truth.wavelength(labels[k], x).value for k, s in scale.solutions.items()]
    )
    velocity = (ratio - 1) * SPEED_OF_LIGHT
    return (
        scale,
        velocity,
        velocity / 820 / np.array([each.uncertainty(x) for each in scale.solutions.values()]),
    )


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def plane(x, row):
    return 0.3 + 0.05 * x - 0.04 * row


@pytest.mark.parametrize("labels", [None, list(range(10))], ids=["orders", "rows"])
def test_a_lamps_orders_share_a_solution_with_honest_errors(labels):
    scale, velocity, pull = solve(exposure("lamp", labels=labels), labels=labels)
    # A cubic in each order alone would give over 3 m/s.
    assert rms(velocity) < 2.5
    assert 0.5 < rms(pull) < 1.4
    assert not scale.seams


def test_one_row_stands_alone():
    one = replace(TRUTH, orders=(107,))
    _, velocity, pull = solve(exposure("lamp", truth=one), truth=one)
    assert rms(velocity) < 7
    assert rms(pull) < 1.6


@pytest.mark.parametrize("declared", [True, False])
def test_slices_that_lie_pixels_apart_each_get_their_solution(declared):
    labels = [*range(0, 20, 2), *range(1, 20, 2)]
    both = exposure("lamp", labels=labels[:10])
    other = exposure("lamp", 1, labels=labels[10:], drift=lambda x, row: 3 + x * x, group=int(declared))
    both.fits |= other.fits
    both.survey.detections.update(other.detections)
    _, velocity, _ = solve(both, truth=replace(TRUTH, orders=TRUTH.orders * 2), labels=labels)
    assert rms(velocity[:10]) < 3.5
    assert velocity[10:, 125].mean() == pytest.approx(-3 * 820, rel=0.01)


def test_an_order_with_no_identified_line_borrows_its_solution():
    lamp = exposure("lamp")
    lamp.detections[107].order.wavelength[:] = np.nan
    scale, velocity, _ = solve(lamp)
    assert rms(velocity[list(scale.solutions).index(107)]) < 4


def test_a_lamp_shows_a_large_seam_and_rejects_a_wrong_identity():
    truth = replace(TRUTH, seams={1500.5: 0.15})
    lamp = exposure("lamp", truth=truth)
    lamp.fits[108].centre[5] += 0.5
    scale, velocity, _ = solve(lamp, truth=truth)
    assert scale.seams.pixel == pytest.approx([1500.5], abs=15)
    assert scale.solutions[105].steps == pytest.approx([0.15], abs=0.015)
    assert np.flatnonzero(lamp.fits[108].flag).tolist() == [5]
    assert np.median(np.abs(velocity)) < 2


def test_a_comb_sets_the_scale_and_only_a_plane_counts_as_the_lamps_drift():
    lamp = exposure("lamp", drift=lambda x, row: plane(x, row) + 0.05 * x * row)
    scale, velocity, _ = solve(exposure("comb"), lamp)
    assert rms(velocity) < 0.6
    x = lamp.detections[103].order.centre / 2048 - 1
    assert scale.drifts[1, 103] == pytest.approx(plane(x, 1), abs=0.01)


def test_the_solutions_are_the_first_frames_also_where_the_comb_is_dark():
    scale, velocity, _ = solve(exposure("lamp"), exposure("comb", drift=plane, dark=(112, 106)))
    assert list(scale.solutions) == list(TRUTH.orders)
    assert rms(velocity) < 1.8


@pytest.mark.parametrize("kinds", [("etalon", "lamp"), ("lamp", "etalon"), ("comb", "etalon")])
def test_an_anchored_etalon_gives_the_solution_the_seams_and_the_gap(kinds):
    truth = replace(TRUTH, seams={1023.5: 0.03})
    exposures = [exposure(kind, truth=truth) for kind in kinds]
    scale, velocity, pull = solve(*exposures, truth=truth)
    assert scale.seams.pixel == pytest.approx([1023.5], abs=4)
    assert rms(velocity) < 1.5
    assert rms(pull) < 1.5
    etalon = exposures[kinds.index("etalon")]
    order, cavity = etalon.detections[107].order, etalon.source.cavity
    assert order.centre == pytest.approx(truth.pixel(107, order.wavelength * u.AA), abs=0.004)
    phase = (2 * (cavity.gap - truth.gap(cavity.wavelength)) / cavity.wavelength).to_value(u.one)
    assert phase == pytest.approx(round(phase[0]), abs=0.003)
    assert abs(phase[0]) < 3 * cavity.number_err
    assert cavity.finesse == pytest.approx(np.pi / 2 / np.sinh(0.2))
    assert cavity.anchored
    assert not scale.notes


def test_an_etalon_shows_a_periodic_displacement_of_the_pixels():
    truth = replace(TRUTH, displacement=(0.01, 41.0))
    _, velocity, _ = solve(exposure("etalon", truth=truth), exposure("lamp", truth=truth), truth=truth)
    # The displacement itself has an rms of 6 m/s.
    assert rms(velocity) < 1.5


def test_an_anchor_that_drifted_leaves_no_more_than_a_line_in_wavelength():
    scale, velocity, _ = solve(exposure("etalon"), exposure("lamp", drift=plane))
    wavelength = np.array([each.wavelength(PIXEL[40:-40:16]) for each in scale.solutions.values()]).ravel()
    line = np.polynomial.Polynomial.fit(wavelength, velocity.ravel(), 1)
    assert rms(velocity.ravel() - line(wavelength)) < 1.2


def test_an_unanchored_etalon_says_so_and_survives_an_order_that_is_off_by_one_peak():
    etalon = exposure("etalon")
    spacing = np.median(etalon.detections[108].order.spacing)
    scale, velocity, _ = solve(etalon, off=0.05, wrong={108: spacing})
    assert np.abs(velocity).max() < 150
    assert not etalon.source.cavity.anchored
    assert "approximate solution" in scale.remarks[0]
    assert "finesse" in scale.remarks[1]


def test_an_unanchored_etalon_states_the_error_of_the_approximate_solution():
    scale, _, _ = solve(exposure("etalon"), off=0.3)
    # Each order's approximate solution is off by about 0.35 pixels.
    assert np.median(scale.solutions[107].error) == pytest.approx(0.35, rel=0.5)


def test_a_shift_of_the_lamps_gas_stays_out_of_the_solution():
    lamp, speed = exposure("lamp"), 80
    for k, found in lamp.detections.items():
        argon = found.order.mode % 2 == 0
        lamp.survey.detections[k] = replace(
            found, order=replace(found.order, species=np.where(argon, "Ar I", "Th I"))
        )
        lamp.fits[k].centre[argon] += speed / 820
    _, velocity, _ = solve(lamp)
    assert abs(velocity.mean()) < 1.5
    assert not any(fit.flag.any() for fit in lamp.fits.values())


def test_a_later_exposure_whose_orders_drift_apart_does_not_bend_the_solution():
    later = exposure("comb", 1, drift=lambda x, row: 0.2 * np.sin(7 * row) * (1 + x))
    scale, velocity, _ = solve(exposure("comb"), later)
    assert rms(velocity) < 0.6
    x = later.detections[103].order.centre / 2048 - 1
    assert scale.drifts[1, 103] == pytest.approx(0.2 * np.sin(7) * (1 + x), abs=0.002)
