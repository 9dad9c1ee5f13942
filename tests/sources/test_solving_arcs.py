"""Solutions from poor hints and from none, for lines whose true wavelengths are drawn here."""

import warnings
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable
from numpy.polynomial import Legendre
from scipy.special import ndtr

import specutils_ip as sip
from specutils_ip.core.runner import Runner
from specutils_ip.simulate import Instrument
from specutils_ip.sources.lamp.doppler import LAMP
from specutils_ip.sources.lamp.survey import identify
from specutils_ip.sources.records import SourceOrder
from specutils_ip.sources.rows import Detection

PIXEL = np.arange(2048.0)
TRUTH = Legendre([6500, 1200, 30, -8], [0, 2047])
RANDOM = np.random.default_rng(3)
LINES = np.sort(np.cumsum(RANDOM.uniform(12, 90, 90)) + 4300)
HEIGHTS = 10 ** RANDOM.uniform(3.3, 4.5, LINES.size)
PLACES = np.interp(LINES, TRUTH(PIXEL), PIXEL, np.nan, np.nan)
SEEN = np.flatnonzero(np.isfinite(PLACES))
LIST = sip.Lamp(LINES * u.AA)


def arc(hint=None, rows=SEEN, places=PLACES):
    offset = PIXEL - places[rows, None]
    light = HEIGHTS[rows] @ (ndtr((offset + 0.5) / 1.3) - ndtr((offset - 0.5) / 1.3)) * 3 + 40
    wavelength = None if hint is None else hint * u.AA
    return sip.Frame(np.random.default_rng(0).poisson(light) * 1.0, wavelength=wavelength)


def miss(cal, pixel=PIXEL[100:-100]):
    return (cal.solution(0).wavelength(pixel) - TRUTH(pixel)) / TRUTH.deriv()(pixel)


@pytest.fixture(scope="module")
def from_nothing():
    return sip.calibrate(arc(), LIST)


def test_an_arc_is_solved_from_nothing_and_states_its_odds(from_nothing):
    assert np.abs(miss(from_nothing)).max() < 0.02
    assert from_nothing.meta["exposures"][0]["log_odds_over_chance"] > 20
    assert "against chance" in " ".join(str(from_nothing).split())


@pytest.mark.parametrize(
    ("hint", "said"),
    [
        (TRUTH(PIXEL + 2), None),
        (TRUTH(PIXEL + 40 * Legendre.basis(5, [0, 2047])(PIXEL) + 0.2 * PIXEL - 200), None),
        (np.linspace(5350, 7800, 2048), None),
        (TRUTH(PIXEL)[::-1], "run the wrong way"),
        (TRUTH(PIXEL) + 1500, "another set-up"),
    ],
    ids=["good", "wild", "straight", "reversed", "far"],
)
def test_the_hint_is_no_part_of_the_answer(from_nothing, hint, said):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cal = sip.calibrate(arc(hint), LIST)
    assert [said in str(each.message) for each in caught] == [True] * bool(said)
    assert miss(cal) == pytest.approx(miss(from_nothing), abs=1e-3)


def test_a_wrong_list_gives_profiles_without_a_hint_and_is_refused_with_one():
    wrong = sip.Lamp(LINES * np.random.default_rng(1).uniform(0.97, 1.03, LINES.size) * u.AA)
    with pytest.warns(sip.CalibrationWarning, match=r"no sure solution.*only profiles"):
        cal = sip.calibrate(arc(), wrong)
    assert not cal.solutions
    assert cal.profiles[0].at(1000).fwhm == pytest.approx(3.14, rel=0.02)
    with pytest.raises(sip.InputError, match=r"wrong list for this lamp.*known_lines"):
        sip.calibrate(arc(TRUTH(PIXEL)), wrong)
    with pytest.raises(sip.InputError, match="no sure solution"):
        sip.calibrate(arc(), wrong, wavelength_range=(5300, 7700))


def test_a_list_that_repeats_its_pattern_needs_a_range():
    twice = sip.Lamp(np.r_[LINES, 3.1 * LINES] * u.AA)
    with pytest.warns(sip.CalibrationWarning, match="two solutions fit nearly as well"):
        assert not sip.calibrate(arc(), twice).solutions
    cal = sip.calibrate(arc(), twice, wavelength_range=[500, 800] * u.nm)
    assert np.abs(miss(cal)).max() < 0.02


def test_a_few_lines_need_some_to_be_named_and_their_solution_is_within_its_error():
    few = SEEN[[2, 12, 20, 31, 42]]
    with pytest.warns(sip.CalibrationWarning, match="at most 5 lines"):
        assert not sip.calibrate(arc(rows=few), LIST).solutions
    named = [(0, round(PLACES[k]), LINES[k] * u.AA) for k in few[[0, 1, 2, 4]]]
    cal = sip.calibrate(arc(rows=few), LIST, known_lines=named)
    assert set(few[[0, 1, 2, 4]]) <= set(cal.lines["mode"])
    assert np.all(np.abs(miss(cal, PIXEL)) < 3 * cal.solution(0).uncertainty(PIXEL))


@pytest.mark.parametrize(
    ("named", "cause"),
    [
        (
            [(0, PLACES[SEEN[5]], LINES[SEEN[6]]), (0, PLACES[SEEN[30]], LINES[SEEN[30]])],
            "other lines put",
        ),
        ([(0, PLACES[SEEN[5]], LINES[SEEN[5]] + 6)], "not in the lamp's list"),
        ([(0, PLACES[SEEN[5]], round(LINES[SEEN[5]] / 1.000277, 2))], "seems to be in air"),
        ([(0, PLACES[SEEN[5:7]].mean(), LINES[SEEN[5]])], "no line at pixel"),
        ([(4, 100, LINES[SEEN[5]])], "in order 4"),
        ([(100, 6000)], r"list of \(order, pixel, wavelength\)"),
    ],
)
def test_known_lines_that_cannot_be_right_are_refused(named, cause):
    with pytest.raises(sip.InputError, match=cause):
        sip.calibrate(arc(), LIST, known_lines=named)


def test_an_excluded_line_is_identified_and_not_used():
    cal = sip.calibrate(arc(), LIST, exclude=[round(LINES[SEEN[9]], 1)])
    assert cal.lines["flag"][cal.lines["mode"] == SEEN[9]].tolist() == ["excluded"]
    assert cal.lines["used"].sum() > 0.9 * SEEN.size
    assert "excluded" in cal.measure(arc())["flag"]


def test_a_stretch_of_unidentified_lines_is_not_covered_and_its_error_says_so():
    # A jump that no smooth solution follows, on a detector that is said to have no gaps.
    cal = sip.calibrate(arc(places=PLACES + 6 * (PLACES > 1600)), LIST, seams=[])
    assert cal.coverage(0)[1] < 1600
    assert cal.solution(0).uncertainty(2000) > 2
    assert np.abs(miss(cal, PIXEL[100:1500])).max() < 0.03
    assert "does not cover" in cal.notes[0]


@pytest.mark.parametrize("shift", [11, 30])
def test_lines_that_have_moved_far_from_a_calibration_keep_their_identities(from_nothing, shift):
    now = from_nothing.adapt(arc(places=PLACES + shift), LIST)
    assert now.meta["adapted"]["shift"] == pytest.approx(shift, abs=0.02)


@pytest.mark.parametrize("kind", ["comb", "etalon"])
def test_a_source_beside_a_lamp_needs_no_hint(kind):
    harps = Instrument(orders=(111, 110, 109), n_pixels=2048, seams={})
    frames = [
        each.replace(wavelength=None) for each in (getattr(harps, f"{kind}_frame")(), harps.lamp_frame())
    ]
    source = harps.comb if kind == "comb" else sip.Etalon()
    cal = sip.calibrate(frames, [source, harps.lamp()], centre="anderson-king")
    ratio = cal.solution(110).wavelength(PIXEL) / harps.wavelength(110, PIXEL).value
    assert np.std(ratio) * 3e8 < 8
    assert abs(np.mean(ratio) - 1) * 3e8 < 25


def drawn(seed):
    """Return a row's peaks, a list, a hint and each peak's true wavelength, all of random kinds."""
    random = np.random.default_rng(seed)
    n_pixels, fwhm = int(random.integers(1000, 4500)), random.uniform(2, 6)
    middle, half = random.uniform(4000, 18000), np.exp(random.uniform(np.log(0.005), np.log(0.45)))
    bends = random.normal(0, [0.05, 0.01, 0.002]) * random.choice([0.3, 1, 1.5])
    truth = Legendre(middle * np.r_[1, half * random.choice([-1, 1]) * np.r_[1, bends]], [0, n_pixels - 1])
    count = int(np.exp(random.uniform(np.log(5), np.log(90))))
    place = np.sort(
        random.choice(np.arange(5, n_pixels - 10, 2 * fwhm), count, False) + random.uniform(0, fwhm, count)
    )
    light = 10 ** random.uniform(0, 2, count)
    # Some lines are in no list, and many that are listed do not shine or lie beyond the row.
    listed = random.random(count) < random.uniform(0.4, 1)
    dark = middle * np.exp(random.uniform(-3, 3, int(count * random.uniform(0, 6))) * half)
    table = QTable({"wavelength": np.r_[truth(place[listed]), dark] * u.AA})
    table["intensity"] = np.r_[light[listed], 10 ** random.uniform(-1, 1.5, dark.size)] * random.lognormal(
        0, 1, len(table)
    )
    if seed % 5 == 4:
        table["wavelength"] *= 1 + half * random.uniform(-0.3, 0.3, len(table))
    every = np.arange(n_pixels)
    hints = [
        None,
        truth(every + 3),
        truth(every + 30 * (every / n_pixels) ** 3),
        truth.truncate(2)(1.02 * every),
        truth(every)[::-1],
    ]
    row, unknown = np.ones(n_pixels), np.full(count, -1)
    centre = place + random.normal(0, random.uniform(0.02, 0.1) * fwhm, count)
    order = replace(
        SourceOrder(row, row, centre, unknown, None, 0 * unknown, fwhm), source_model=LAMP, area=light
    )
    return order, sip.Lamp(table), hints[random.integers(5)], truth


def test_for_random_dispersions_lists_and_hints_the_result_is_right_or_refused():
    right = 0
    for seed in range(60):
        order, lamp, hint, truth = drawn(seed)
        try:
            survey = identify({0: Detection(order, None)}, {} if hint is None else {0: hint}, lamp, Runner(1))
        except sip.InputError:
            continue
        found = survey.detections[0].order
        off = np.abs((found.wavelength - truth(found.centre)) / truth.deriv()(found.centre))[found.mode >= 0]
        assert seed % 5 != 4, f"seed {seed} has a scrambled list"
        assert np.mean(off > order.fwhm) <= 0.1, f"seed {seed}"
        right += 1
    # Refusing everything would pass too. A fifth of the lists are scrambled, and a third of the rows have few
    # lines.
    assert right >= 24


@pytest.mark.parametrize("hinted", [True, False])
def test_hrs_is_solved_with_nists_whole_list(real_data, hinted):
    flux, theirs = (
        fits.getdata(real_data / f"hrs/{name}.fits")[20:26] * 1.0 for name in ("thar_1", "wavelength")
    )
    pixel = np.arange(4096)
    straight = np.array([Legendre.fit(pixel, row, 1)(1.02 * pixel + 40) for row in theirs]) * u.AA
    frame = sip.Frame(flux, wavelength=straight if hinted else None, read_noise=19.4)
    cal = sip.calibrate(frame, sip.Lamp.read(real_data / "line_lists/NIST_ThAr_vacuum.ascii"))
    off = [(cal.solution(k).wavelength(pixel) - row) / np.gradient(row) for k, row in enumerate(theirs)]
    assert np.abs(off)[:, 300:3700].max() < 0.5
