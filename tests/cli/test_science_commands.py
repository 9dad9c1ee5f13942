import itertools
import pickle
import shlex
import subprocess
import sys
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
import specutils
from astropy.io import fits
from astropy.table import QTable
from specutils import Spectrum, SpectrumList

import specutils_ip as sip
from specutils_ip.io.calibrated.writing import write_calibrated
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


STOCK_READER = """
import glob, importlib.util, pickle, asdf, specutils
from astropy.io import fits
assert importlib.util.find_spec("specutils_ip") is None
found = {}
for path in glob.glob("stock_*"):
    if path.endswith("fits"):
        spectra = [specutils.Spectrum.read(path, hdu=k + 1) for k in range(fits.getval(path, "NORDERS"))]
    else:
        spectra = asdf.open(path, lazy_load=False)["spectra"]
    found[path] = [[s.spectral_axis.value, s.flux.value, s.uncertainty.array, s.mask] for s in spectra]
pickle.dump(found, open("found.pickle", "wb"))
"""


def test_calibrated_frames_open_without_this_package(command, tmp_path_factory):
    command("simulate -o falling --orders 110 --pixels 512 --seams none --descending")
    command("calibrate falling/comb.fits -o one.asdf")
    units = [u.electron, u.electron / u.s, u.one, u.adu / u.s, u.Jy, u.def_unit("relative flux")]
    wanted = {}
    for name, star in (("cal", "star.fits"), ("one", "falling/star.fits")):
        calibration, frame = sip.Calibration.read(f"{name}.asdf"), sip.Frame.read(star)
        mask = np.broadcast_to(np.arange(512) == 30, frame.shape)
        for (k, unit), suffix in itertools.product(enumerate(units), ("fits", "asdf")):
            own = frame.replace(flux=frame.flux * unit, uncertainty=frame.uncertainty, mask=mask, blaze=None)
            path, ascending = f"stock_{name}_{k}.{suffix}", k % 2 == 0
            write_calibrated(calibration, own, path, ascending=ascending)
            ours = SpectrumList.read(path)[0]
            assert ours.meta.get("unit_name", str(ours.flux.unit)) == str(unit)
            wave = [calibration.wcs(order)(np.arange(512)) for order in frame.orders]
            step = -1 if ascending and name == "one" else 1
            wanted[path] = np.stack([wave, own.flux, own.uncertainty, mask], axis=1)[..., ::step]
    # An environment with every installed package but this one, and so without its entry points.
    stock = tmp_path_factory.mktemp("stock")
    for entry in Path(specutils.__file__).parents[1].iterdir():
        if "specutils_ip" not in entry.name:
            (stock / entry.name).symlink_to(entry)
    program = f"import sys; sys.path.append({str(stock)!r})" + STOCK_READER
    done = subprocess.run([sys.executable, "-I", "-S", "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    found = pickle.loads(Path("found.pickle").read_bytes())
    for path, arrays in wanted.items():
        assert np.array_equal(found[path], arrays), path


def test_a_pipelines_flexure_correction_is_not_dropped_in_silence(command):
    calibration, star, pixel = sip.Calibration.read("cal.asdf"), sip.Frame.read("star.fits"), np.arange(512)
    # PypeIt corrects by evaluating the arc's solution at each pixel plus the shift.
    corrected = [calibration.wcs(order)(pixel - 0.6, with_bounding_box=False) for order in star.orders]
    hdus = fits.HDUList([fits.PrimaryHDU()])
    for order, wave, flux in zip(star.orders, corrected, star.flux, strict=True):
        hdus.append(fits.table_to_hdu(QTable({"OPT_WAVE": wave, "OPT_COUNTS": flux})))
        hdus[-1].header.update({"HIERARCH ECH_ORDER": order, "HIERARCH FLEX_SHIFT_TOTAL": -0.6})
    hdus.writeto("spec1d.fits")
    command("apply cal.asdf spec1d.fits -o lost.fits")
    assert "shifted(0.600 * u.pix)" in " ".join(command.err.split())
    frame = sip.Frame.read("spec1d.fits")
    with pytest.warns(sip.CalibrationWarning, match="flexure"):
        calibration.apply(frame)
    command("apply cal.asdf spec1d.fits -o kept.fits --own-wavelengths")
    assert command.err == ""
    for spectra in (calibration.shifted(0.6 * u.pix).apply(frame), SpectrumList.read("kept.fits")):
        assert spectra[1].spectral_axis.value[5:] == pytest.approx(corrected[1][5:], rel=1e-9)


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
