import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from specutils import Spectrum

import specutils_ip as sip
from specutils_ip.io.templates import read_template

# With a gap, which a frame's table may not have.
WAVE = np.r_[6000.000001 + 0.01 * np.arange(30), 6010 + 0.01 * np.arange(30)]
FLUX = 0.6 + 0.3 * np.sin(np.arange(60))


def assert_whole(found):
    np.testing.assert_allclose(found["wavelength"].to_value(u.AA, u.spectral()), WAVE, rtol=1e-14)
    np.testing.assert_allclose(found["transmission"], FLUX, rtol=1e-14)


@pytest.mark.parametrize("suffix", ["fits", "csv", "ecsv"])
@pytest.mark.parametrize(
    ("label", "axis", "medium"), [("wave_air_nm", WAVE / 10, "air"), ("wavenumber", 1e8 / WAVE, "vacuum")]
)
def test_a_table_that_states_everything_needs_no_option(tmp_path, caplog, suffix, label, axis, medium):
    Table({label: axis, "transmission": FLUX}).write(path := tmp_path / f"cell.{suffix}")
    assert_whole(found := read_template(path))
    assert (found["medium"], found["name"], caplog.text) == (medium, "cell", "")


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.txt", np.savetxt)])
def test_what_bare_columns_leave_unsaid_is_refused_or_warned_of(tmp_path, caplog, name, save):
    save(path := tmp_path / name, np.c_[WAVE / 10, FLUX])
    with pytest.raises(sip.InputError, match="unit=nm"):
        read_template(path)
    assert_whole(read_template(path, wavelength_unit="nm", medium="air"))
    assert not caplog.text
    save(path, np.c_[WAVE, FLUX])
    assert_whole(read_template(path))
    assert "taking ångströms" in caplog.text
    assert "taking vacuum" in caplog.text


def test_a_spectrum_keeps_its_mask_and_medium():
    spectrum = Spectrum(FLUX * u.one, WAVE * u.AA, mask=np.arange(60) == 7, meta={"medium": "air"})
    found = read_template(spectrum)
    assert (found["medium"], np.flatnonzero(np.isnan(found["transmission"])).tolist()) == ("air", [7])


def test_a_file_is_read_by_a_loader_of_specutils(tmp_path):
    Spectrum(FLUX * u.Jy, WAVE * u.AA).write(tmp_path / "a.fits", format="tabular-fits")
    assert_whole(read_template(tmp_path / "a.fits", format="tabular-fits"))


def test_bad_files_and_options_are_refused(tmp_path):
    np.savez(tmp_path / "orders.npz", wave=np.r_[WAVE, WAVE], flux=np.r_[FLUX, FLUX])
    fits.writeto(tmp_path / "bare.fits", FLUX)
    for name, options, cause in (
        ("orders.npz", {}, "merge its orders"),
        ("bare.fits", {}, "no wavelengths"),
        ("bare.fits", {"colour": 1}, "no option 'colour'"),
        ("bare.fits", {"unit": "kg"}, "not a unit of wavelength"),
    ):
        with pytest.raises(sip.InputError, match=cause):
            read_template(tmp_path / name, **options)


@pytest.mark.parametrize(
    ("name", "options", "start", "medium", "resolution"),
    [
        ("tls/cell.fits", {}, 6353, "vacuum", pytest.approx(9e5, rel=0.05)),
        ("tls/star_harps.fits", {}, 3781, "air", 115_000),
        ("sun/sun_harps_ganymede.fits", {}, 3783, "air", 115_000),
        ("sun/kurucz_3a.fits", {"medium": "air"}, 2960, "air", None),
        ("tellurics/H2O.fits", {}, 3818, "vacuum", None),
        ("tellurics/k_band.npy", {"unit": "nm", "medium": "air"}, 19051, "air", None),
        ("tellurics/o2_computed.npz", {}, 6270, "vacuum", None),
        ("ishell/cell.npz", {}, 21670, "vacuum", None),
    ],
)
def test_real_templates(real_data, name, options, start, medium, resolution):
    found = read_template(real_data / name, **options)
    assert found["wavelength"][0].to_value(u.AA, u.spectral()) == pytest.approx(start, abs=1)
    assert (found["medium"], found.get("resolution")) == (medium, resolution)
