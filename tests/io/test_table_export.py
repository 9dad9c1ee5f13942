from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_array_equal

import specutils_ip as sip
from specutils_ip.io import export, read_profile
from specutils_ip.simulate import Instrument

SUFFIXES = ["fits", "ecsv", "txt", "csv"]


@pytest.fixture(scope="module")
def calibration():
    frame = Instrument(orders=(111, 110), n_pixels=1024, seams={}).comb_frame()
    return sip.calibrate(frame, method="gaussian", workers=1)


def read_back(path):
    """Read with astropy alone, and drop the units from the names."""
    options = {"format": "ascii.commented_header", "header_start": -1} if path.suffix == ".txt" else {}
    table = Table.read(path, **options)
    return {
        name.split("[")[0]: np.ma.filled(table[name], np.nan)
        if table[name].dtype.kind == "f"
        else table[name]
        for name in table.colnames
    }


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_profiles_read_back_exactly(calibration, tmp_path, suffix):
    export(calibration, path := tmp_path / f"ip.{suffix}")
    grid = calibration.profiles[110]
    last = grid.pixel.size - 1
    profile = read_profile(path, order=110, segment=last)
    assert_array_equal([profile.offset, profile.value], [grid.offset, grid.value[last]])
    assert read_profile(path, order=111, pixel=400.3) == calibration.profiles[111].at(400.3)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_lines_keep_every_bit(calibration, tmp_path, suffix):
    names = calibration.lines.colnames
    export(calibration, path := tmp_path / f"lines.{suffix}", "lines")
    table = read_back(path)
    assert list(table) == names == calibration.lines.colnames
    for name in ("order", "mode", "wavelength", "pixel", "residual", "used"):
        assert_array_equal(np.asarray(table[name]), np.asarray(calibration.lines[name]))
    assert list(np.ma.filled(table["flag"].astype(str), "")) == list(calibration.lines["flag"])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_wavelengths_are_those_of_the_solution(calibration, tmp_path, suffix):
    export(calibration, path := tmp_path / f"wave.{suffix}", "wavelengths")
    table = read_back(path)
    rows = table["order"] == 110
    assert_array_equal(table["pixel"][rows], np.arange(1024))
    assert_array_equal(table["wavelength"][rows], calibration.solutions[110].wavelength(np.arange(1024)))
    assert_array_equal(table["wavelength_err"][rows], calibration.wavelength_error(110).to_value(u.m / u.s))
    assert [bool(table["covered"][rows][pixel]) for pixel in (0, 512)] == [False, True]


def test_a_calibration_without_wavelengths_exports_only_the_rest(calibration, tmp_path):
    bare = replace(calibration, solutions={})
    with pytest.raises(sip.InputError, match="no wavelengths"):
        export(bare, tmp_path / "wave.fits", "wavelengths")
    assert not list(tmp_path.iterdir())
    export(bare, tmp_path / "ip.out", format="ecsv")
    assert read_profile(tmp_path / "ip.out", order=110, pixel=9) == calibration.profiles[110].at(9)


def test_an_existing_file_is_replaced_only_when_asked(calibration, tmp_path):
    (path := tmp_path / "ip.txt").write_text("mine")
    with pytest.raises(FileExistsError):
        export(calibration, path)
    assert path.read_text() == "mine"
    export(calibration, path, overwrite=True)
    assert set(np.loadtxt(path)[:, 0]) == {110, 111}


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [("a.xyz", {}, "suffix"), ("a.fits", {"format": "hdf5"}, "hdf5"), ("a.fits", {"what": "all"}, "'all'")],
)
def test_unknown_choices_are_refused(calibration, tmp_path, name, options, message):
    with pytest.raises(sip.InputError, match=message):
        export(calibration, tmp_path / name, **options)
