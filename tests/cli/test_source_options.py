import re
import shlex
import shutil

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable

import specutils_ip as sip
from specutils_ip.cli import main

WIDTHS = "--lines lines.ecsv --lines-width Th=490m/s,Ar=1.1 km/s"
#: The wavelengths in the simulator's truth.fits refer to this centre.
CENTRE = "--centre anderson-king"


@pytest.fixture(scope="module")
def lit_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lit")
    line = (
        "simulate -q --orders 111-109 --pixels 1024 --seams none --lamp --etalon --finesse 8 --drifts 40m/s"
    )
    assert main([*line.split(), "-o", str(folder)]) == 0
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert (
            main(f"calibrate -q --etalon etalon.fits --lamp lamp.fits {WIDTHS} {CENTRE} -o fp.asdf".split())
            == 0
        )
    return folder


@pytest.fixture
def lit(command, lit_folder):
    shutil.copytree(lit_folder, ".", dirs_exist_ok=True)
    return command


def error_in_m_s(path):
    calibration, pixel = sip.Calibration.read(path), np.arange(50, 970)
    found = np.array([calibration.solutions[order].wavelength(pixel) for order in (111, 110, 109)])
    return np.sqrt(np.mean((found / fits.getdata("truth.fits", "WAVELENGTH")[:, pixel] - 1) ** 2)) * 3e8


def kinds(path):
    return [source.kind for source in sip.Calibration.read(path).sources]


def test_an_etalon_and_a_lamp_calibrate_to_the_truth(lit):
    assert kinds("fp.asdf") == ["etalon", "lamp"]
    # The approximate solution is 40 m/s off. So small a detector has few lamp lines, and one draw's error
    # is mostly one offset: six draws give 6 to 15 m/s.
    stated = np.median(sip.Calibration.read("fp.asdf").wavelength_error(110).value)
    assert error_in_m_s("fp.asdf") < 2 * stated < 30
    assert sip.Calibration.read("fp.asdf").sources[1].width["Ar"].value == 1100
    assert "Etalon" in lit("info fp.asdf")
    lit("export fp.asdf --what cavity -o cavity.fits")
    cavity, truth = QTable.read("cavity.fits"), QTable.read("truth.fits", "ETALON_PEAKS")
    assert np.median(cavity["gap"].value) == pytest.approx(np.median(truth["gap"].value), rel=1e-6)


def test_headers_say_which_frame_is_the_lamp(lit):
    lit(f"calibrate comb.fits lamp.fits --f0 4.58GHz --fr 18GHz {WIDTHS} -o both.asdf")
    assert kinds("both.asdf") == ["comb", "lamp"]
    shown = lit("check both.asdf lamp_1.fits")
    ours, gaussian = map(float, re.search(r"Shape error.*? ([\d.]+)% .* ([\d.]+)%\n", shown).groups())
    assert ours < 2 < gaussian


def test_a_lamp_without_a_list_gives_profiles_and_says_so(lit):
    lit("calibrate --lamp lamp.fits")
    assert "give --lines" in lit.err
    assert sip.Calibration.read("lamp.asdf").ip(110, pixel=512).fwhm == pytest.approx(3.5, rel=0.1)


def test_a_batch_calibrates_each_source_and_an_etalon_from_its_stored_cavity(lit):
    line = f"calibrate etalon.fits --lamp lamp.fits {WIDTHS} {CENTRE} --cavity fp.asdf --separately -o night"
    assert "2 done" in lit(line)
    assert error_in_m_s("night/etalon.asdf") < 25
    assert sip.Calibration.read("night/lamp.asdf").lines["used"].sum() > 30
    assert "2 reused" in lit(line)


def test_drifts_of_lamps_and_etalons_share_a_table(lit):
    for name in ("lamp_1.fits", "etalon_1.fits"):
        fits.delval(name, "IMAGETYP")
    lit("drift fp.asdf --lamp lamp_1.fits --etalon etalon_1.fits -o drift.ecsv --plot drift.svg")
    table = QTable.read("drift.ecsv")
    assert list(table["source"]) == ["lamp", "etalon"]
    assert np.all(np.abs(table["drift"].value - 40) < 3.5 * table["drift_err"].value)


@pytest.mark.parametrize(
    ("line", "cause", "status"),
    [
        ("calibrate -o x.asdf", "at least one FRAME", 2),
        ("calibrate comb.fits --lines lines.ecsv", "name it with --lamp", 1),
        ("calibrate comb.fits --finesse 8", "name it with --etalon", 1),
        ("calibrate --lamp lamp.fits --f0 1GHz --fr 18GHz", "describe a comb", 1),
        ("calibrate --lamp lamp.fits --lines-unit nm", "needs --lines", 1),
        ("calibrate --lamp lamp.fits --lines lines.ecsv -o lines.ecsv --overwrite", "also an input", 1),
        ("calibrate --lamp lamp.fits --lines lines.ecsv --method stack", "for a comb only", 1),
        ("calibrate --etalon etalon.fits --cavity cal.asdf", "has not measured", 1),
        ("calibrate --etalon etalon.fits --gap 7.3", "with its unit", 2),
    ],
)
def test_options_that_do_not_fit_the_frames_are_one_sentence(lit, line, cause, status):
    lit.refuses(line, cause, status)


@pytest.mark.parametrize(
    ("name", "lists", "orders", "fewest"),
    [
        ("shane_kast_red_600_7500", "NeI_vacuum.ascii ArI_vacuum.ascii HgI_vacuum.ascii", "", 50),
        ("keck_nires", "rousselot_list_v2.0.dat", "", 300),
        ("magellan_mage", "NIST_ThAr_vacuum.ascii", "--orders 11-14", 200),
    ],
)
def test_real_lamps_calibrate_with_no_python(command, real_data, name, lists, orders, fewest):
    path = real_data / "lamps" / f"{name}.fits"
    files = shlex.join(str(real_data / "line_lists" / each) for each in lists.split())
    command(f"calibrate --lamp {shlex.quote(str(path))} --lines {files} {orders}")
    calibration, frame = sip.Calibration.read(f"{name}.asdf"), sip.Frame.read(path)
    assert calibration.lines["used"].sum() > fewest
    # PypeIt's own solution, from Gaussian centres, is good to about a tenth of a pixel.
    for order in calibration.orders:
        pixel = np.arange(*np.ceil(calibration.coverage(order)), dtype=int)
        theirs = frame.vacuum_wavelength.value[frame.row(order), pixel]
        assert np.nanmedian(np.abs(calibration.solutions[order].pixel(theirs) - pixel)) < 0.2
