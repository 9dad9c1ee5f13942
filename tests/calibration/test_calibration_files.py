import dataclasses
import errno
import json
import subprocess
import sys
from pathlib import Path

import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable

import specutils_ip as sip
from specutils_ip.io.calibrated.writing import write_calibrated
from specutils_ip.simulate import Instrument

RELEASED = Path(__file__).parent / "released"


def assert_identical(ours, theirs):
    assert isinstance(theirs, type(ours)) or np.isscalar(ours)
    if isinstance(ours, QTable):
        assert (ours.colnames, dict(ours.meta)) == (theirs.colnames, dict(theirs.meta))
        for name in ours.colnames:
            assert ours[name].unit == theirs[name].unit
            np.testing.assert_array_equal(np.asarray(ours[name]), np.asarray(theirs[name]), strict=True)
    elif dataclasses.is_dataclass(ours):
        for field in dataclasses.fields(ours):
            assert_identical(getattr(ours, field.name), getattr(theirs, field.name))
    elif isinstance(ours, sip.Lamp):
        assert ours == theirs
    elif isinstance(ours, u.Quantity):
        assert ours.unit == theirs.unit
        np.testing.assert_array_equal(ours.value, theirs.value)
    elif isinstance(ours, tuple) and ours and not np.isscalar(ours[0]):
        for pair in zip(ours, theirs, strict=True):
            assert_identical(*pair)
    elif isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        for key in ours:
            assert_identical(ours[key], theirs[key])
    else:
        np.testing.assert_equal(ours, theirs)


@pytest.fixture(scope="module")
def written(small_calibration, tmp_path_factory):
    path = tmp_path_factory.mktemp("written") / "a calibration: 1.asdf"
    small_calibration.write(path)
    return path


@pytest.mark.parametrize(
    "kind", ["joint", "stack", "gaussian", "no wavelengths", "with pedestal", "two exposures", "shifted"]
)
def test_every_kind_of_calibration_survives_a_round_trip(kind, tmp_path):
    instrument = Instrument(orders=(107, 106, 105), n_pixels=700)
    frame = instrument.comb_frame()
    frame = frame.replace(mask=np.arange(3)[:, None] + 0 * frame.flux == 0)
    make = {
        "no wavelengths": lambda: sip.calibrate(frame.replace(wavelength=None, comb=None)),
        "with pedestal": lambda: sip.calibrate(frame, pedestal="profile"),
        "two exposures": lambda: sip.calibrate([frame, instrument.comb_frame(1)]),
        "shifted": lambda: sip.calibrate(frame).shifted(3 * u.m / u.s),
    }.get(kind, lambda: sip.calibrate(frame, method=kind, preset="harps", seams=[511.5]))
    calibration = make()
    calibration.write(tmp_path / "c.asdf")
    assert_identical(calibration, sip.Calibration.read(tmp_path / "c.asdf"))


def test_every_kind_of_source_survives_a_round_trip(small_calibration, small_instrument, tmp_path):
    lamp, along = small_instrument.lamp(), np.linspace(0, 1, 3000)
    cavity = sip.Cavity(
        (5e3 + along) * u.AA, (7 + along) * u.mm, along * u.nm, 4 + along, along, -along, False
    )
    sources = (lamp, sip.Lamp(), sip.Lamp(width=1 * u.km / u.s), lamp, None, small_instrument.comb)
    sources += (sip.Etalon(), sip.Etalon(7.3 * u.mm, 9, cavity))
    profiles = {
        order: dataclasses.replace(grid, departures={"etalon": grid.value / 7}, fringes=along[: order % 3])
        for order, grid in small_calibration.profiles.items()
    }
    calibration = dataclasses.replace(small_calibration, sources=sources, profiles=profiles)
    calibration.write(tmp_path / "c.asdf")
    again = sip.Calibration.read(tmp_path / "c.asdf")
    assert_identical(calibration, again)
    assert again.sources[0] is again.sources[3]


def test_plain_asdf_returns_live_objects_that_outlast_the_file(written, small_calibration, small_frame):
    with asdf.open(written) as file:
        calibration = file["calibration"]
    assert_identical(small_calibration, calibration)
    assert calibration.meta["exposures"][0]["flux_sha256"] == small_frame.checksum
    assert calibration.meta["versions"]["numpy"] == np.__version__


def test_the_wcs_opens_without_this_package(written, small_calibration):
    program = (
        "import sys, warnings, asdf\n"
        "sys.modules['specutils_ip'] = None\n"
        "warnings.simplefilter('ignore')\n"
        "with asdf.open(sys.argv[1]) as file:\n"
        "    wcs = file['wcs'][106]\n"
        "    print(type(file['calibration']).__name__, wcs(123.4), wcs.world_to_pixel_values(wcs(123.4)))\n"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, written], capture_output=True, text=True, check=True
    )
    kind, wavelength, pixel = done.stdout.split()
    assert kind != "Calibration"
    assert float(wavelength) == small_calibration.wcs(106)(123.4)
    assert float(pixel) == pytest.approx(123.4, abs=1e-6)


def test_an_existing_file_is_replaced_only_when_asked(small_calibration, tmp_path):
    path = tmp_path / "c.asdf"
    path.write_text("precious")
    with pytest.raises(FileExistsError):
        small_calibration.write(path)
    assert path.read_text() == "precious"
    small_calibration.write(path, overwrite=True)
    assert sip.Calibration.read(path).orders == small_calibration.orders


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_failed_write_leaves_nothing_and_harms_nothing(small_calibration, tmp_path, monkeypatch, failure):
    def write_half(self, path):
        Path(path).write_text("#ASDF half")
        raise failure

    monkeypatch.setattr(asdf.AsdfFile, "write_to", write_half)
    (tmp_path / "old.asdf").write_text("precious")
    for name in ("old.asdf", "new.asdf"):
        with pytest.raises(type(failure)):
            small_calibration.write(tmp_path / name, overwrite=True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old.asdf": "precious"}


def flip_a_bit(data):
    place = data.index(b"\xd3BLK") + 400
    return data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: b"", "not an ASDF file"),
        (lambda data: data[:3000], "damaged"),
        (lambda data: data[: len(data) // 2], "damaged"),
        (flip_a_bit, "damaged"),
        (lambda data: data.replace(b"n_pixels: 1024", b"n_pixels: 1025"), "checksum"),
        (lambda data: data.replace(b"n_pixels: 1024", b"n_pixelz: 1024"), "damaged"),
        (lambda data: data.replace(b"tags/calibration-1.2.0", b"tags/calibration-9.0.0"), "newer format"),
    ],
    ids=["empty", "cut in the tree", "cut in the data", "one bit", "edited", "key lost", "newer"],
)
def test_a_damaged_or_newer_file_is_refused_by_name(written, tmp_path, damage, cause):
    (tmp_path / "bad.asdf").write_bytes(damage(written.read_bytes()))
    with pytest.raises(sip.InputError, match=f"bad.asdf.*{cause}"):
        sip.Calibration.read(tmp_path / "bad.asdf")


def test_another_asdf_file_is_refused(tmp_path):
    asdf.AsdfFile({"calibration": {"orders": [1]}}).write_to(tmp_path / "other.asdf")
    with pytest.raises(sip.InputError, match="holds no calibration"):
        sip.Calibration.read(tmp_path / "other.asdf")


@pytest.mark.parametrize("name", ["joint-1.0.0", "stack-1.0.0", "joint-1.1.0"])
def test_files_of_released_formats_open_whole(name, tmp_path):
    expected = json.loads((RELEASED / f"{name}.json").read_text())
    calibration = sip.Calibration.read(RELEASED / f"{name}.asdf")
    assert calibration.orders == expected["orders"]
    assert calibration.sources == (Instrument().comb,)
    assert set(calibration.lines.colnames) >= set(expected["columns"])
    assert calibration.lines["pixel"].sum() == pytest.approx(expected["pixel_sum"], rel=1e-14)
    assert calibration.wcs(106)([0, 100.25, 383]) == pytest.approx(expected["wavelength"], rel=1e-14)
    assert calibration.ip(106, pixel=200).profile([-2, 0, 2]) == pytest.approx(expected["profile"], rel=1e-12)
    later = Instrument(orders=(106, 105), n_pixels=384, seams={}).comb_frame(7)
    assert np.median(calibration.measure(later)["residual"].value) == pytest.approx(0, abs=1.5)
    assert sip.measure_drift(calibration, later).velocity.value == pytest.approx(0, abs=1.5)
    assert len(sip.export(calibration, tmp_path / "lines.csv", "lines")) == len(calibration.lines)
    assert write_calibrated(calibration, later, tmp_path / "later.fits") == expected["orders"]
    calibration.write(tmp_path / "again.asdf")
    assert_identical(calibration, sip.Calibration.read(tmp_path / "again.asdf"))


def test_a_released_file_keeps_its_lamp_and_its_cavity():
    expected = json.loads((RELEASED / "etalon-1.1.0.json").read_text())
    calibration = sip.Calibration.read(RELEASED / "etalon-1.1.0.asdf")
    etalon, lamp = calibration.sources
    assert calibration.settings.centre == "anderson-king"
    assert calibration.profiles[106].at(200).centre(calibration.settings.centre) == pytest.approx(0, abs=1e-4)
    instrument = Instrument(orders=tuple(expected["orders"]), n_pixels=calibration.n_pixels, seams={})
    assert lamp.lines["wavelength"].value.sum() == pytest.approx(expected["list_sum"], rel=1e-14)
    assert lamp.width["Th"].value == expected["thorium_width"]
    assert etalon.cavity.gap.value.mean() == pytest.approx(expected["gap"], rel=1e-14)
    assert calibration.wcs(106)([0, 100.25, 383]) == pytest.approx(expected["wavelength"], rel=1e-14)
    assert calibration.ip(106, pixel=200).profile([-2, 0, 2]) == pytest.approx(expected["profile"], rel=1e-12)
    drift = sip.measure_drift(calibration, instrument.etalon_frame(7, drift=20 * u.m / u.s))
    assert drift.velocity.value == pytest.approx(20, abs=1.5)


def test_a_released_file_keeps_its_templates_and_their_velocities():
    expected = json.loads((RELEASED / "absorption-1.2.0.json").read_text())
    calibration = sip.Calibration.read(RELEASED / "absorption-1.2.0.asdf")
    assert calibration.settings.centre == "half-maximum"
    assert calibration.absorbers["name"].tolist() == ["star", "cell"]
    assert calibration.absorbers.loc["star"]["velocity"].value == expected["velocity"]
    assert calibration.wcs(106)([0, 100.25, 383]) == pytest.approx(expected["wavelength"], rel=1e-14)
    assert calibration.ip(106, pixel=200).profile([-2, 0, 2]) == pytest.approx(expected["profile"], rel=1e-12)
    later = Instrument(orders=(106,), n_pixels=768, seams={}).absorption_frame(7, velocity=-3 * u.km / u.s)
    assert calibration.adapt(later).absorbers.loc["star"]["velocity"].value == pytest.approx(-3000, abs=25)
