"""Lamps drawn from scratch whose profiles are far from the Gaussian that the fit starts with."""

from dataclasses import replace
from operator import itemgetter

import pytest
from drawn_lamps import Arc

import specutils_ip as sip


def calibrate(flux):
    return sip.calibrate(sip.Frame(flux), sip.Lamp())


@pytest.mark.parametrize("fwhm", [3, 7, 12])
def test_a_slits_flat_top_and_sharp_edges_are_learned(fwhm):
    arc = Arc(fwhm=fwhm, shape="slit")
    calibration = calibrate(arc.counts())
    assert arc.miss(calibration)[0] < 0.012
    miss = calibration.lines["pixel"] - arc.centres[0]
    assert abs(miss).max() < 0.02 * fwhm


@pytest.mark.parametrize(
    ("arc", "limit"),
    [
        (Arc(shape="Lorentzian", rows=4), 0.025),
        (Arc(fwhm=1.8), 0.005),
        (Arc(fwhm=8, growth=0.5, pixels=2048), 0.008),
        (Arc(fwhm=4, growth=0.5, seed=6), 0.008),
        (Arc(lines=101, even=True), 0.005),
    ],
    ids=["Lorentzian", "narrow", "growing", "growing and narrow", "crowded"],
)
def test_what_all_lines_share_goes_to_the_profile_and_not_to_their_own_widths(arc, limit):
    assert arc.miss(calibrate(arc.counts()))[0] < limit


@pytest.mark.parametrize(("ratio", "lines"), [(1.11, 12), (1.3, 20), (0.85, 20)])
def test_a_row_that_is_wider_or_narrower_than_its_neighbours_gets_its_own_profile(ratio, lines):
    others = Arc(rows=5, lines=lines, fwhm=3.5)
    odd, flux = replace(others, fwhm=3.5 * ratio), others.counts()
    flux[2] = odd.counts()[2]
    miss, stated = odd.miss(calibrate(flux))
    assert miss < min(0.006, 3 * stated)


@pytest.mark.parametrize("row", [9, 10, 11])
def test_such_a_row_stands_out_among_many_whenever_its_turn_comes(row):
    others = Arc(rows=24, lines=15, fwhm=3.5, pixels=1024)
    flux = others.counts()
    flux[row] = replace(others, fwhm=3.5 * 1.15).counts()[row]
    odd, usual = (calibrated.at(512).fwhm for calibrated in itemgetter(row, 3)(calibrate(flux).profiles))
    assert odd / usual == pytest.approx(1.15, abs=0.02)
