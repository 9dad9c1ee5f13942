import shlex
import subprocess
import sys
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable
from specutils import Spectrum, SpectrumList

import specutils_ip as sip
from specutils_ip.simulate import Instrument

C = 299_792_458


@pytest.fixture
def star_lines(command):
    truth = QTable.read("truth.fits", "STAR_LINES")
    QTable({"wavelength": truth["wavelength"]}, meta={"comments": ["vacuum"]}).write("star.ecsv")
    return np.sort(truth["wavelength"])


@pytest.mark.parametrize("suffix", ["fits", "asdf"])
def test_specutils_reads_a_calibrated_frame_with_all_its_parts(command, suffix):
    mask = np.zeros((2, 512))
    mask[1, 30] = 1
    np.save("mask.npy", mask)
    command(f"apply cal.asdf star.fits --mask mask.npy -o out.{suffix}")
    assert command.err == ""
    spectra, star = SpectrumList.read(f"out.{suffix}"), sip.Frame.read("star.fits")
    calibration, truth = sip.Calibration.read("cal.asdf"), fits.getdata("truth.fits", "WAVELENGTH")
    assert [spectrum.meta["order"] for spectrum in spectra] == [111, 110]
    spectrum = spectra[1]
    assert np.abs(spectrum.spectral_axis.to_value(u.AA) / truth[1] - 1)[20:-20].max() * C < 10
    assert np.array_equal(spectrum.spectral_axis.value, calibration.wcs(110)(np.arange(512)))
    assert u.allclose(spectrum.flux, star.flux[1] / star.blaze[1] * u.electron, rtol=1e-15)
    assert spectrum.uncertainty.array == pytest.approx(star.uncertainty[1] / star.blaze[1], rel=1e-15)
    assert np.flatnonzero(spectrum.mask).tolist() == [30]
    assert np.array_equal(spectrum.meta["wavelength_err"], calibration.wavelength_error(110))
    assert (spectrum.meta["name"], spectrum.meta["deblazed"]) == ("star.fits", True)
    place = spectrum.spectral_axis.value[200] * u.AA
    ours, theirs = spectrum.meta["ip"].at(place), calibration.ip(110, wavelength=place).profile
    assert np.abs(ours(theirs.offset) - theirs.value).max() < 1e-4 * theirs.peak
    assert np.array_equal(Spectrum.read(f"out.{suffix}", order=110).flux, spectrum.flux)


def test_calibrated_frames_open_without_this_package(command):
    command("apply cal.asdf star.fits")
    command("apply cal.asdf star.fits -o out.asdf")
    program = (
        "import sys, warnings, asdf, specutils\n"
        "sys.modules['specutils_ip'] = None\n"
        "warnings.simplefilter('ignore')\n"
        "one = specutils.Spectrum.read('star_calibrated.fits', hdu=2)\n"
        "other = asdf.open('out.asdf', lazy_load=False)['spectra'][1]\n"
        "for s in (one, other):\n"
        "    print(s.spectral_axis.value[9], s.flux.value[9], s.uncertainty.array[9], sum(s.mask))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    ours = SpectrumList.read("out.asdf")[1]
    wanted = f"{ours.spectral_axis.value[9]} {ours.flux.value[9]} {ours.uncertainty.array[9]} 0"
    assert done.stdout.splitlines() == [wanted] * 2


def test_a_falling_order_is_reversed_and_its_profile_mirrored(command):
    command("simulate -o falling --orders 110 --pixels 512 --seams none --descending --family skewed")
    command("calibrate falling/comb.fits")
    instrument = Instrument(orders=(110,), n_pixels=512, seams={}, descending=True, family="skewed")
    for option, first in (("", 511), ("--own-wavelengths", 511), ("--no-ascending", 0)):
        command(f"apply comb.asdf falling/star.fits -o out.fits --overwrite {option}")
        spectrum = Spectrum.read("out.fits")
        assert (spectrum.meta["pixel"][0], np.diff(spectrum.spectral_axis)[0] > 0) == (first, first > 0)
        offset, place = np.linspace(-5, 5, 21), instrument.wavelength(110, 256)
        found = spectrum.meta["ip"].at(place)(instrument.wavelength(110, 256 + offset) - place)
        true = instrument.profile(110, 256, offset)
        assert np.abs(found / found.max() - true / true.max()).max() < 0.02


@pytest.mark.parametrize("suffix", ["ecsv", "fits", "csv"])
def test_fitted_lines_have_the_simulated_stars_places_and_widths(command, star_lines, suffix):
    shown = command(
        f"fit cal.asdf star.fits --lines star.ecsv --barycentric -1 km/s --velocity -1km/s -o t.{suffix}"
    )
    assert f"Measured {star_lines.size} of {star_lines.size} lines" in shown
    table = QTable.read(f"t.{suffix}", **({"unit_parse_strict": "silent"} if suffix == "fits" else {}))
    assert np.asarray(table["rest_wavelength"]) == pytest.approx(star_lines.value, rel=1e-14)
    assert np.all(np.abs(np.asarray(table["velocity"]) + 1000) < 4 * np.asarray(table["velocity_err"]))
    assert np.asarray(table["sigma"]) == pytest.approx(2.5, rel=0.02)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("apply cal.asdf star.fits -o out.csv", "names no format"),
        ("apply cal.asdf star.fits -o star.fits --overwrite", "also an input"),
        ("fit cal.asdf star.fits --lines star.ecsv -o star.ecsv --overwrite", "also an input"),
        ("fit cal.asdf star.fits --lines star.ecsv --velocity 30000km/s", "No listed line"),
        ("fit cal.asdf star.fits --lines bare.txt", "--lines-"),
    ],
)
def test_a_science_frame_that_cannot_be_used_is_one_sentence(command, star_lines, line, cause):
    np.savetxt("bare.txt", star_lines.value)
    command.refuses(line, cause)


def test_commands_alone_lead_from_hpfs_comb_to_the_lines_of_gj_699(command, real_data):
    exposure = shlex.quote(str(next((real_data / "hpf").glob("Slope-*"))))
    Path("lines.txt").write_text("8426.51\n8682.98\n8688.62\n10396.80\n10496.11\n")
    command(f"calibrate {exposure} --fibre cal --f0 11.99 GHz --fr 30 GHz --orders 3,5,16,17 -o hpf.asdf")
    command(
        f"fit hpf.asdf {exposure} --lines lines.txt --lines-unit Angstrom --lines-medium air "
        "--velocity -110km/s --barycentric -25.918km/s --window 12km/s -o gj699.ecsv"
    )
    assert "keeps its own wavelengths" in command.err
    table = QTable.read("gj699.ecsv")
    assert table["rest_wavelength"][0].value == pytest.approx(8426.51, abs=1e-9)
    # Barnard's star approaches at 110.5 km/s.
    assert table["velocity"].to_value("km/s") == pytest.approx([-110.5] * 5, abs=1)
    command(f"apply hpf.asdf {exposure} -o gj699.fits")
    star, spectrum = (
        sip.Frame.read(shlex.split(exposure)[0], fibre="sci"),
        Spectrum.read("gj699.fits", order=5),
    )
    assert np.array_equal(
        spectrum.spectral_axis.value, star.vacuum_wavelength.value[5, spectrum.meta["pixel"]]
    )
