"""The command on frames that have no wavelengths."""

from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable
from drawn_lamps import Arc
from specutils import Spectrum

import specutils_ip as sip
from specutils_ip.simulate import Instrument

ARC, NOISE = Arc(lines=30), "--read-noise 5"


def true(pixel):
    return 5000 + 2 * pixel + 1e-4 * pixel**2


LISTED, CENTRES = true(ARC.centres[0]), ARC.centres[0]


def write_list(name, wavelength):
    QTable({"wavelength": wavelength * u.AA}, meta={"medium": "vacuum"}).write(name, format="ascii.ecsv")


def miss_in_pixels(path):
    (solution,), pixel = sip.Calibration.read(path).solutions.values(), np.arange(30, 990)
    return np.abs(solution.wavelength(pixel) - true(pixel)).max() / 2


@pytest.fixture
def bare(command):
    fits.writeto("arc.fits", ARC.counts()[0])
    write_list("list.ecsv", LISTED)
    return command


def test_names_and_files_mix_and_a_file_wins(bare, cache_list):
    cache_list("NeI", [("NeI", each, 1) for each in LISTED[::2]])
    cache_list("ArI", [("ArI", 9000.0, 1)])
    write_list("ArI", LISTED[1::2])
    bare(f"calibrate --lamp arc.fits --lines NeI ArI {NOISE}")
    assert sip.Calibration.read("arc.asdf").sources[0].lines["wavelength"].value == pytest.approx(LISTED)
    assert miss_in_pixels("arc.asdf") < 0.05
    bare.refuses("calibrate --lamp arc.fits --lines HgI -o x.asdf", "could not be fetched")


def test_clues_are_kept_in_the_file_and_every_subcommand_takes_the_frame(bare):
    known = " ".join(f"{CENTRES[k]:.1f}:{LISTED[k]:.3f}" for k in (3, 20))
    clues = f"--wavelength-range 500nm,7000 --known-lines {known} --exclude {LISTED[9]:.3f}"
    bare(f"calibrate --lamp arc.fits --lines list.ecsv {clues} {NOISE}")
    calibration = sip.Calibration.read("arc.asdf")
    settings, lines = calibration.settings, calibration.lines
    assert settings.wavelength_range == pytest.approx((5000, 7000))
    assert settings.known_lines == tuple((0, round(CENTRES[k], 1), round(LISTED[k], 3)) for k in (3, 20))
    assert settings.exclude == (round(LISTED[9], 3),)
    (excluded,) = lines[lines["flag"] == "excluded"]
    assert (excluded["mode"], excluded["used"]) == (9, False)
    assert calibration.meta["exposures"][0]["log_odds_over_chance"] > 8
    assert miss_in_pixels("arc.asdf") < 0.05

    fits.writeto("later.fits", np.roll(Arc(lines=30).counts()[0], 1))
    assert "Shape error" in bare(f"check arc.asdf --lamp later.fits {NOISE}")
    bare(f"drift arc.asdf --lamp later.fits -o drift.ecsv {NOISE}")
    # A pixel is 2.1 Angstrom at 6050.
    assert QTable.read("drift.ecsv")["drift"].to_value(u.km / u.s) == pytest.approx([104], rel=0.1)
    bare(f"apply arc.asdf later.fits -o applied.fits {NOISE}")
    assert Spectrum.read("applied.fits").spectral_axis.value[500] == pytest.approx(true(500), abs=0.1)
    bare(f"report arc.asdf --frame arc.fits -o arc.html {NOISE}")
    report = Path("arc.html").read_text(encoding="utf-8")
    assert "against chance" in report
    assert "approximate solution" not in report


def test_a_batch_takes_the_clues(bare):
    line = (
        f"calibrate --lamp arc.fits --lines list.ecsv --known-lines {CENTRES[3]:.1f}:{LISTED[3]:.3f} {NOISE}"
    )
    assert "1 done" in bare(f"{line} --separately -o night")
    assert miss_in_pixels("night/arc.asdf") < 0.05
    assert "1 reused" in bare(f"{line} --separately -o night")
    bare.refuses(f"{line} --separately -o night --wavelength-range 5000 7000", "other data or settings")


@pytest.mark.parametrize("where", ["", "--separately"])
def test_without_a_sure_solution_there_are_profiles_and_a_status(bare, where):
    write_list("wrong.ecsv", np.random.default_rng(0).uniform(5000, 7000, 30))
    bare(f"calibrate --lamp arc.fits --lines wrong.ecsv {NOISE} {where}", status=4)
    assert "no sure solution" in bare.err
    calibration = sip.Calibration.read("arc.asdf")
    assert not calibration.solutions
    assert calibration.ip(0, pixel=500).fwhm == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("other", ["bare.fits --f0 4.58GHz --fr 18GHz", "--etalon bare.fits"])
def test_a_comb_or_an_etalon_starts_from_the_lamp(command, other):
    instrument, pixel = Instrument(orders=(111, 110, 109), n_pixels=2048, seams={}), np.arange(100, 1950)
    frame = instrument.etalon_frame() if "etalon" in other else instrument.comb_frame()
    fits.writeto("bare.fits", frame.flux)
    fits.writeto("thar.fits", instrument.lamp_frame().flux)
    instrument.lamp().lines.write("thar.ecsv")
    options = "--lines-medium vacuum --first-order 111 --order-step -1 --read-noise 10 --centre anderson-king"
    command(f"calibrate {other} --lamp thar.fits --lines thar.ecsv {options} --workers 1")
    found = sip.Calibration.read("bare.asdf").solutions[110].wavelength(pixel)
    # One peak or mode further would be some 10 km/s.
    assert np.abs(found / instrument.wavelength(110, pixel).value - 1).max() * 3e8 < 100


@pytest.mark.parametrize(
    ("line", "cause", "status"),
    [
        ("--lamp comb.fits --lines list.ecsv --known-lines 5:5000", "needs ORDER:PIXEL:WAVELENGTH", 1),
        ("--lamp arc.fits --lines list.ecsv --known-lines 5000", "is not ORDER:PIXEL", 2),
        ("--lamp arc.fits --lines list.ecsv --wavelength-range 5000", "two different", 1),
        ("--lamp arc.fits --lines list.ecsv --exclude 5kg", "not a wavelength", 2),
        ("--lamp arc.fits --lines NeI --lines-medium air", "names no file", 1),
    ],
)
def test_bad_clues_are_one_sentence(bare, line, cause, status):
    bare.refuses(f"calibrate {line} {NOISE} -o x.asdf", cause, status)
