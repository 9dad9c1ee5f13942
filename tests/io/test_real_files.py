import hashlib

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from specutils import SpectrumCollection, SpectrumList

from specutils_ip import Frame, InputError
from specutils_ip.io import read_profile, read_profile_table

GL273 = "harps/HARPS.2003-12-13T06_19_48.371_e2ds_A.fits"
GOLDILOCKS = "hpf/Goldilocks_20210824T090947_v1.0_0039.spectra.fits"
SLOPE = "hpf/Slope-20181003T013939_R01.optimal.fits"


def test_hrs_orders_follow_the_grating_equation(real_data):
    wave = real_data / "hrs/wavelength.fits"
    frame = Frame.read(real_data / "hrs/comb.fits", wavelength=wave, first_order=77, read_noise=19.4)
    product = frame.orders * frame.wavelength[:, 2048].to_value(u.AA)
    assert np.ptp(product) < 2e-3 * product.mean()
    assert frame.read_noise == 19.4
    digest = hashlib.sha256(wave.read_bytes()).hexdigest()
    assert frame.meta["inputs"][1] == {"role": "wavelength", "name": wave.name, "sha256": digest}


@pytest.mark.parametrize(("name", "noise", "power"), [(GOLDILOCKS, "Error", 1), (SLOPE, "Variance", 2)])
def test_hpf_gives_the_comb_fibre_with_its_own_noise(real_data, name, noise, power):
    frame = Frame.read(real_data / name)
    flux = fits.getdata(real_data / name, "Cal Flux")
    assert_array_equal(frame.flux, flux)
    good = ~frame.mask
    assert_allclose(frame.uncertainty[good] ** power, fits.getdata(real_data / name, f"Cal {noise}")[good])
    assert_array_equal(frame.mask, np.isnan(flux) | (flux == 0))
    assert (frame.meta["fibre"], frame.meta.get("source_kind"), frame.comb) == ("cal", "comb", None)
    assert_array_equal(frame.orders, np.arange(28))
    product = frame.meta["echelle_orders"] * frame.wavelength[:, 1024].value
    assert np.ptp(product) < 1e-3 * product.mean()


def test_hpf_science_fibre_names_the_star_and_the_time(real_data):
    meta = Frame.read(real_data / SLOPE, fibre="SCI").meta
    assert meta["source"] == "GJ_699"
    # The pipeline's flux-weighted midpoint is within the 330 s of the exposure.
    assert 0 < fits.getval(real_data / SLOPE, "JD_FW18") - 2400000.5 - meta["mjd"] < 330 / 86400


def test_harps_matches_its_companion_files(real_data):
    frame = Frame.read(real_data / GL273)
    wave = fits.getdata(next(real_data.glob("harps/*wave_A.fits")))
    assert_allclose(frame.wavelength.to_value(u.AA), wave, atol=2.5e-4, rtol=0)
    assert_array_equal(frame.blaze, fits.getdata(next(real_data.glob("harps/*blaze_A.fits"))))
    assert list(frame.orders) == [order for order in range(161, 88, -1) if order != 115]
    assert frame.meta["berv"] == pytest.approx(15257.69, abs=0.01)


def test_harps_noise_reproduces_the_pipelines_signal_to_noise(real_data):
    frame, header = Frame.read(real_data / GL273), fits.getheader(real_data / GL273)
    # In these faint orders the read noise dominates.
    rows = range(8, 24)
    ours = (frame.flux[rows, 1998:2098]).mean(axis=1) / frame.uncertainty[rows, 1998:2098].mean(axis=1)
    theirs = [header[f"ESO DRS SPE EXT SN{row}"] for row in rows]
    assert np.median(ours / theirs) == pytest.approx(1, abs=0.04)


def test_harps_sodium_line_is_at_its_vacuum_wavelength(real_data, caplog):
    frame = Frame.read(real_data / "harps/HARPS.2006-11-17T01_57_51.601_e2ds_A.fits")
    assert "blaze_A.fits is not beside" in caplog.text
    wavelength, flux = frame.vacuum_wavelength[frame.row(104)].value, frame.flux[frame.row(104)]
    near = np.abs(wavelength - 5897) < 3
    # On this night the velocities of tau Ceti and of the Earth cancel.
    assert wavelength[near][np.argmin(flux[near])] == pytest.approx(5897.558, abs=0.04)


def test_nirps_blaze_is_read_from_its_unnamed_extension(real_data, tmp_path):
    blaze = next(real_data.glob("nirps/*BLAZE_A.fits"))
    np.save(tmp_path / "flux.npy", np.ones((71, 4084)))
    assert_array_equal(Frame.read(tmp_path / "flux.npy", blaze=blaze).blaze, fits.getdata(blaze, 1))


def test_specutils_detects_hpf(real_data):
    spectra = SpectrumList.read(real_data / GOLDILOCKS)
    assert_array_equal(spectra[5].flux.value, fits.getdata(real_data / GOLDILOCKS, "Cal Flux")[5])


def test_cos_table_is_centred_and_interpolated(real_data):
    path = real_data / "tables/fuv_G130M_1291_lp4.txt"
    raw = np.loadtxt(path, skiprows=1)
    assert_array_equal(read_profile(path, column="1139A").value, raw[:, 2])
    profile = read_profile(path, wavelength=113.5 * u.nm, dispersion=9.97 * u.mAA)
    assert_allclose(profile.value, 0.8 * raw[:, 1] + 0.2 * raw[:, 2])
    assert abs(profile.mean) < 0.02 * u.mAA
    with pytest.raises(InputError, match="1134 to 1430"):
        read_profile(path, wavelength=1500 * u.AA)


def test_stis_table_is_chosen_by_aperture(real_data):
    path = real_data / "tables/stis_LSF_E230H_2400.txt"
    raw = np.loadtxt(path, skiprows=2)
    profile = read_profile(path, aperture="0.1x0.2")
    assert_array_equal([profile.offset, profile.value], raw[:, [0, 3]].T)
    with pytest.raises(InputError, match=r"0\.1x0\.03, 0\.1x0\.09, 0\.1x0\.2, 6x0\.2"):
        read_profile(path)


@pytest.mark.parametrize(
    ("name", "orders", "padding"),
    [
        ("keck_nires", range(7, 2, -1), 1024),
        ("magellan_mage", range(20, 5, -1), 1076),
        ("shane_kast_red_600_7500", [0], 0),
    ],
)
def test_pypeit_arcs_are_lamps_with_their_padding_masked(real_data, name, orders, padding):
    frame, raw = Frame.read(path := real_data / f"lamps/{name}.fits"), fits.getdata(path)
    assert_array_equal(frame.flux, np.atleast_2d(raw["flux"]))
    assert_array_equal(frame.vacuum_wavelength.value, np.atleast_2d(raw["wave"]))
    assert (list(frame.orders), frame.mask.sum(), frame.meta.get("source_kind")) == (
        list(orders),
        padding,
        "lamp",
    )


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning", "ignore:.*[Ff]lux unit")
def test_iraf_wavelengths_are_those_of_specutils_and_in_air(real_data):
    frame = Frame.read(path := real_data / "iraf/AAO.fits")
    theirs = SpectrumCollection.read(path, format="iraf")
    assert_allclose(frame.wavelength.to_value(u.AA), theirs.spectral_axis.to_value(u.AA), rtol=1e-14)
    assert_array_equal(frame.flux, theirs.flux.value)
    assert frame.meta["echelle_orders"] == list(range(68, 119))
    # TW Hya's lithium line, which its velocity and the Earth's move by about 20 km/s.
    near = np.abs(frame.vacuum_wavelength.value - 6709.7) < 3
    assert frame.vacuum_wavelength.value[near][frame.flux[near].argmin()] == pytest.approx(6710.1, abs=0.3)


@pytest.mark.parametrize("name", ["ecrow", "row7", "d1", "nl"])
def test_iraf_sections_have_the_wavelengths_that_iraf_lists(real_data, name):
    frame = Frame.read(real_data / f"iraf/{name}.fits")
    assert_allclose(frame.wavelength[0].value, np.loadtxt(real_data / f"iraf/{name}.txt"), rtol=1e-12)


def test_pypeit_wavecalib_has_the_arcs_with_their_identified_lines_in_place(real_data):
    frame = Frame.read(path := real_data / "pypeit/WaveCalib_triplespec.fits")
    assert_array_equal(frame.flux, fits.getdata(path, "ARC_SPECTRA").T)
    assert_array_equal(frame.mask, frame.flux == 0)
    assert (frame.meta["instrument"], frame.meta["source_kind"]) == ("p200_tspec", "lamp")
    assert list(frame.orders) == [7, 6, 5, 4, 3]
    lines = fits.getdata(path, "WV_FIT2D")[0]
    for order, row in zip(frame.orders, frame.vacuum_wavelength.value, strict=True):
        own = lines["x2"] == order
        pixel = np.interp(lines["yval"][own] / order, row, np.arange(2048))
        assert np.median(np.abs(pixel - 2047 * lines["xval"][own])) < 0.2


def test_pypeit_spec1d_has_its_sky_lines_at_rest_and_states_its_flexure(real_data):
    frame, raw = Frame.read(path := real_data / "pypeit/spec1d_kast.fits"), fits.getdata(path)
    assert_array_equal([frame.flux[0], ~frame.mask[0]], [raw["OPT_COUNTS"], raw["OPT_MASK"]])
    assert_allclose(frame.uncertainty[~frame.mask], raw["OPT_COUNTS_SIG"][raw["OPT_MASK"]])
    wavelength = frame.vacuum_wavelength.value[0]
    assert_allclose(wavelength * 0.9999102369402477, raw["OPT_WAVE"], rtol=1e-15)
    # The sky's [O I] line is at 6302.05 Å. The flexure is worth 1.4 Å there.
    near = np.abs(wavelength - 6302) < 9
    sky = raw["OPT_COUNTS_SKY"][near]
    assert np.average(wavelength[near], weights=sky - sky.min()) == pytest.approx(6302.05, abs=0.5)
    assert frame.meta["flexure"] == pytest.approx(0.61056, abs=1e-5)


def test_archived_arcs_need_no_binning_card_and_no_steady_solution(real_data):
    for name, shape, padding in (("vlt_xshooter_uvb1x1", (12, 3000), 16), ("gtc_osiris_R500B", (1, 2051), 3)):
        frame = Frame.read(real_data / f"arcs/{name}.fits")
        assert (frame.meta["format"], frame.shape, frame.mask.sum()) == ("pypeit-arc", shape, padding)


@pytest.mark.parametrize("name", ["kurucz_3a", "sun_harps_ganymede"])
def test_solar_sodium_line_is_where_the_header_puts_it(real_data, name):
    frame = Frame.read(real_data / f"sun/{name}.fits", uncertainty=0.01, medium="air")
    wavelength = frame.wavelength.to_value(u.AA)
    near = np.abs(wavelength - 5896) < 2
    assert wavelength[near][frame.flux[near].argmin()] == pytest.approx(5895.92, abs=0.05)


def test_cos_table_is_read_whole(real_data):
    path = real_data / "tables/fuv_G130M_1291_lp4.txt"
    profiles = read_profile_table(path, dispersion=9.97 * u.mAA)
    assert_array_equal([profile.value for profile in profiles.profiles], np.loadtxt(path, skiprows=1).T[1:])
    assert list(profiles.wavelength[[0, -1]].value) == [1134, 1430]
    assert profiles.profiles[0].offset[0] == -160 * 9.97 * u.mAA
