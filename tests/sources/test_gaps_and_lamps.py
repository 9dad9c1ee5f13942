"""Gaps between chips, offset lamps and listed neighbours, for lines whose true wavelengths are drawn here."""

import re

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from numpy.polynomial import Legendre
from scipy.special import ndtr

import specutils_ip as sip
from specutils_ip.simulate import Instrument
from specutils_ip.sources.gaps import Gaps
from specutils_ip.sources.lamp.ends import regrown
from specutils_ip.sources.lamp.features import Catalogue
from specutils_ip.sources.lamp.growth import Peaks, RowSolution

PIXEL, SEAMS = np.arange(2048.0), [682.5, 1364.5]
TRUTH = Legendre([6500, 1200, 30, -8], [0, 2047])
RANDOM = np.random.default_rng(3)
PLACES = np.cumsum(RANDOM.uniform(14, 64, 50))
LINES, HEIGHTS = TRUTH(PLACES), 10 ** RANDOM.uniform(3.8, 4.5, PLACES.size)
LIST = sip.Lamp(LINES * u.AA)


def arc(hint, place=PIXEL, centres=PLACES):
    offset = place - centres[:, None]
    light = HEIGHTS @ (ndtr((offset + 0.5) / 1.3) - ndtr((offset - 0.5) / 1.3)) * 3 + 40
    counts = np.random.default_rng(0).poisson(light) * 1.0
    return sip.Frame(counts, wavelength=None if hint is None else hint * u.AA)


def with_gaps(size, seams=SEAMS):
    return PIXEL + size * np.searchsorted(seams, PIXEL)


def miss(cal, place=PIXEL):
    return np.abs((cal.solution(0).wavelength(PIXEL) - TRUTH(place)) / TRUTH.deriv()(place))[100:1800]


@pytest.mark.parametrize(
    ("size", "hint", "seams"),
    [(37, "exact", None), (37, "smooth", SEAMS), (12, "none", [683, 1365]), (1, "smooth", SEAMS)],
)
def test_gaps_are_measured_from_the_seams_or_the_hint(size, hint, seams):
    place = with_gaps(size)
    hints = {"exact": TRUTH(place + 2), "smooth": TRUTH(PIXEL), "none": None}
    cal = sip.calibrate(arc(hints[hint], place), LIST, seams=seams)
    assert miss(cal, place).max() < 0.05
    assert cal.solutions[0].steps == pytest.approx([size, size], abs=0.05)


@pytest.mark.parametrize("size", [0.15, 0.6, 1.0])
def test_two_small_steps_that_nobody_told_of_do_not_pass_for_ripples(size):
    cal = sip.calibrate(arc(TRUTH(PIXEL), with_gaps(size)), LIST)
    assert cal.solutions[0].steps == pytest.approx([size, size], abs=0.05)
    assert np.max(miss(cal, with_gaps(size)) / cal.solutions[0].uncertainty(PIXEL[100:1800])) < 3


@pytest.mark.parametrize(
    ("size", "seams"), [(3, SEAMS), (37, SEAMS), (20, [PLACES[-8] + 5]), (20, [PLACES[7] - 25])]
)
def test_gaps_that_nobody_told_of_are_refused_even_with_seven_lines_beyond(size, seams):
    with pytest.raises(sip.InputError, match="seem to jump") as refusal:
        sip.calibrate(arc(TRUTH(PIXEL), with_gaps(size, seams)), LIST)
    said, low, high = map(int, re.findall(r"\d+", str(refusal.value))[:3])
    assert said == pytest.approx(size, rel=0.15)
    assert low <= seams[0] <= high < low + 100


def test_an_echelles_gap_that_nobody_told_of_is_refused():
    echelle = Instrument(orders=(111, 110, 109, 108, 107), n_pixels=2048, seams={})
    frame = echelle.lamp_frame()
    flux = np.delete(frame.flux, np.s_[700:706], axis=1)
    with pytest.raises(sip.InputError, match="jump by 6 pixels"):
        sip.calibrate(sip.Frame(flux, wavelength=frame.wavelength[:, :-6]), echelle.lamp())


def test_an_end_that_has_bent_to_wrong_lines_is_grown_again():
    wrong = np.where(PLACES > 1600, TRUTH(PLACES + ((PLACES - 1500) / 120) ** 2), LINES)
    listed = Catalogue.of(sip.Lamp(np.union1d(LINES, wrong[::3]) * u.AA).lines)
    error, taken = np.full(PLACES.size, 0.27), np.isin(wrong, listed.wavelength)
    bent = Legendre.fit(PLACES[taken], wrong[taken], 5, [0, 2047]).coef
    found = RowSolution(bent, PLACES[taken], error[taken], wrong[taken], 20.0, 20.0, np.zeros(0))
    peaks = Peaks(PLACES[None], error[None], np.full((1, PLACES.size), -1), PIXEL.size, 3.0)
    assert np.sum(found.wavelength != TRUTH(found.pixel)) >= 3
    mended, jumps = regrown(found, peaks, 0, listed, may_jump=True)
    assert not jumps
    assert np.array_equal(mended.wavelength, LINES)


def test_bright_lines_that_are_in_no_list_do_not_cost_the_sharp_matches_among_them():
    listed = (np.arange(LINES.size) < 30) | (np.arange(LINES.size) % 4 == 1)
    cal = sip.calibrate(arc(TRUTH(PIXEL)), sip.Lamp(LINES[listed] * u.AA))
    assert cal.coverage(0)[1] == pytest.approx(PLACES[-1], abs=0.1)
    assert not cal.notes


def test_a_step_of_one_pixel_is_found_and_the_error_covers_its_place():
    place = with_gaps(1, [900.5])
    cal = sip.calibrate(arc(TRUTH(PIXEL), place), LIST)
    assert cal.solutions[0].steps == pytest.approx([1], abs=0.05)
    assert np.all(miss(cal, place) < 5 * cal.solutions[0].uncertainty(PIXEL)[100:1800])


def test_rounding_and_bad_values_in_a_hint_are_no_gaps():
    spoilt = TRUTH(PIXEL)
    spoilt[[300, 900]] = 0, np.nan
    for hint in (spoilt, TRUTH(PIXEL).round()):
        assert not Gaps.shown_by([hint]).pixel.size


def test_the_solution_follows_one_of_two_offset_lamps_and_says_so():
    argon = np.arange(LINES.size) > 30
    lamp = sip.Lamp(QTable({"wavelength": LINES * u.AA, "species": np.where(argon, "Ar I", "Ne I")}))
    with pytest.warns(sip.CalibrationWarning, match=r"Ar lie \+0.(49|50|51) pixels from those of Ne"):
        cal = sip.calibrate(arc(TRUTH(PIXEL), centres=PLACES + 0.5 * argon), lamp)
    assert miss(cal).max() < 0.05


def test_a_listed_neighbour_that_is_dark_does_not_move_a_line():
    listed = {
        "wavelength": np.r_[LINES, LINES[20] + 0.7] * u.AA,
        "intensity": np.r_[HEIGHTS, 0.9 * HEIGHTS[20]],
    }
    lines = sip.calibrate(arc(TRUTH(PIXEL)), sip.Lamp(QTable(listed))).lines
    line = lines[np.argmin(np.abs(lines["pixel"] - PLACES[20]))]
    assert line["wavelength"].value == pytest.approx(LINES[20], abs=1e-6)


def test_a_measured_wavelength_has_the_error_of_the_solution_too():
    lines = sip.calibrate(arc(TRUTH(PIXEL)), sip.Lamp(LINES[:-5] * u.AA)).lines
    last = lines[np.argmin(np.abs(lines["pixel"] - PLACES[-1]))]
    error = last["measured_wavelength_err"].value
    assert error > 2 * last["pixel_err"] * TRUTH.deriv()(PLACES[-1])
    assert abs(last["measured_wavelength"].value - LINES[-1]) < 3 * error
