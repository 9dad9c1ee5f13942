import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from layouts import PIXELS, counts, echelle, table, write_e2ds, write_fits, write_hpf
from numpy.testing import assert_allclose, assert_array_equal

from specutils_ip import CalibrationWarning, Comb, Frame, InputError

C = 299792458.0


@pytest.mark.parametrize(
    ("site", "fibre", "orders"), [("ESO", "B", [118, 117, 114, 113]), ("TNG", "A", [157, 156, 155])]
)
def test_e2ds_has_air_wavelengths_orders_and_its_blaze(tmp_path, site, fibre, orders):
    blaze = counts(len(orders), 1)
    write_fits(tmp_path / f"T01_02_blaze_{fibre}.fits", primary=blaze)
    path = tmp_path / f"T03:04 e2ds_{fibre}.fits"
    truth = write_e2ds(
        path, orders, site, DRS_BLAZE_FILE=f"T01:02_blaze_{fibre}.fits", DPR_TYPE="STAR,LFC,G2"
    )
    frame = Frame.read(path, fibre={"A": "sci", "B": "CAL"}[fibre])
    assert_allclose(frame.wavelength.to_value(u.AA), truth, rtol=1e-12)
    assert (frame.medium, list(frame.orders), frame.meta["fibre"]) == ("air", orders, fibre)
    assert frame.meta.get("source_kind") == {"A": None, "B": "comb"}[fibre]
    assert_array_equal(frame.blaze, blaze)
    assert Frame.read(path, blaze=None).blaze is None
    assert list(Frame.read(path, first_order=orders[0]).orders) == orders
    with pytest.raises(InputError, match=f"holds fibre {fibre}"):
        Frame.read(path, fibre={"A": "b", "B": "a"}[fibre])


def test_vacuum_wavelengths_given_for_an_air_file_are_not_converted_twice(tmp_path):
    air = write_e2ds(tmp_path / "e2ds_A.fits", [110, 109]) * u.AA
    assert Frame.read(tmp_path / "e2ds_A.fits", wavelength=air.to(u.nm)).medium == "air"
    assert Frame.read(tmp_path / "e2ds_A.fits", wavelength=air * 1.000278).medium == "vacuum"


@pytest.mark.parametrize(
    ("anchor", "rate", "expected"),
    [
        (288059930e6, 18e9, (288059.93, 18)),
        ((288.05993, "[THz]"), (18000, "[MHz] rate"), (288059.93, 18)),
        (288059930e6, 250e6, None),
        (288059930e6, 18.0, None),
        (0.0, 18e9, None),
        ("UNKNOWN", 18e9, None),
        (288059930e6, -9999, None),
    ],
)
def test_header_comb_is_in_its_stated_units_or_absent(tmp_path, anchor, rate, expected):
    write_e2ds(tmp_path / "e2ds_A.fits", [110], INS_LFC1_ANCHOR=anchor, INS_LFC1_REPRATE=rate)
    comb = Frame.read(tmp_path / "e2ds_A.fits").comb
    if expected is None:
        assert comb is None
    else:
        assert_allclose([comb.f0.to_value(u.GHz), comb.fr.to_value(u.GHz)], expected, rtol=1e-14)


def write_s2d(path, instrument, wavelength, berv=-21.5, category="S2D_BLAZE_A", **cards):
    flux = counts(len(wavelength))
    quality = np.zeros(flux.shape, np.uint16)
    quality[1, 3] = 16384
    header = {"INSTRUME": instrument, "ESO PRO CATG": category, "ESO QC BERV": berv}
    shift = (1 + 1.55e-8) * (1 + berv * 1e3 / C) if isinstance(berv, float) else 1
    images = {
        "SCIDATA": flux,
        "ERRDATA": flux / 50,
        "QUALDATA": quality,
        "WAVEDATA_VAC_BARY": wavelength * shift,
    }
    return write_fits(path, header | {key.replace("_", " "): card for key, card in cards.items()}, images)


def test_espresso_slices_are_rows_in_the_spectrographs_frame(tmp_path):
    orders = np.repeat([118, 117, 117, 116], 2)
    write_fits(tmp_path / "blaze.fits", extensions={"": counts(8, 1)})
    cards = {"ESO_PRO_REC1_CAL2_CATG": "BLAZE_A", "ESO_PRO_REC1_CAL2_NAME": "blaze.fits"}
    frame = Frame.read(write_s2d(tmp_path / "a.fits", "ESPRESSO", echelle(orders), **cards))
    assert_allclose(frame.wavelength.to_value(u.AA), echelle(orders), rtol=1e-14)
    assert list(frame.orders) == list(range(8))
    assert frame.meta["echelle_orders"] == list(orders)
    assert list(frame.slices) == [0, 1, 0, 1, 2, 3, 2, 3]
    assert np.argwhere(frame.mask).tolist() == [[1, 3]]
    assert_array_equal(frame.uncertainty, counts(8) / 50)
    assert_array_equal(frame.blaze, counts(8, 1))
    assert frame.meta["berv"] == -21500
    deblazed = write_s2d(tmp_path / "b.fits", "ESPRESSO", echelle(orders), category="S2D_A", **cards)
    assert Frame.read(deblazed).blaze is None


@pytest.mark.parametrize(
    ("instrument", "orders", "constant"),
    [("NIRPS", [105, 104, 101], 1.4489e6), ("HARPS", [117, 116, 114], 612170)],
)
def test_unsliced_s2d_rows_are_labelled_across_gaps(tmp_path, instrument, orders, constant):
    path = write_s2d(tmp_path / "a.fits", instrument, echelle(orders, constant), ESO_DPR_TYPE="WAVE,LFC,FP")
    frame = Frame.read(path)
    assert (list(frame.orders), list(frame.slices), frame.meta.get("source_kind")) == (
        orders,
        [0, 0, 0],
        "comb",
    )


def test_barycentric_wavelengths_without_a_velocity_are_not_used(tmp_path, caplog):
    frame = Frame.read(write_s2d(tmp_path / "a.fits", "HARPS", echelle([117, 116]), berv="n/a"))
    assert frame.wavelength is None
    assert "no usable QC BERV" in caplog.text


@pytest.mark.parametrize("change_case", [str, str.lower, str.upper])
@pytest.mark.parametrize(
    ("cal", "fibre", "expected"),
    [
        ("LFC", None, "Cal"),
        ("LFC-shut", None, "Sci"),
        ("LFC", "A", "Sci"),
        ("dark", "b", "Cal"),
        ("", "Sky", "Sky"),
    ],
)
def test_hpf_fibre_is_the_one_asked_for_or_the_combs(tmp_path, change_case, cal, fibre, expected):
    flux = write_hpf(tmp_path / "hpf.fits", cal, change_case)[expected]
    frame = Frame.read(tmp_path / "hpf.fits", fibre=fibre)
    assert_array_equal(frame.flux, flux)
    assert_allclose(frame.uncertainty, 2 * np.sqrt(flux))


def test_unknown_fibre_lists_the_choices(tmp_path):
    write_hpf(tmp_path / "hpf.fits")
    with pytest.raises(InputError, match="sci, cal, sky"):
        Frame.read(tmp_path / "hpf.fits", fibre="C")


def test_neid(tmp_path):
    wavelength = echelle([173, 172, 171])
    wavelength[0] = 0
    images = {}
    for seed, fibre in enumerate(("SCI", "SKY", "CAL")):
        flux = counts(3, seed)
        images |= {
            f"{fibre}FLUX": flux,
            f"{fibre}VAR": 9 * flux,
            f"{fibre}WAVE": wavelength,
            f"{fibre}BLAZE": flux + 1,
        }
    cards = {"CAL-OBJ": "LFC", "SCI-OBJ": "HD 1", "LFCF0": -5e9, "LFCFR": 20e9, "SSBRV172": 12.5}
    frame = Frame.read(write_fits(tmp_path / "neid.fits", cards, images))
    assert_array_equal([frame.flux, frame.blaze], [counts(3, 2), counts(3, 2) + 1])
    assert_allclose(frame.uncertainty, 3 * np.sqrt(counts(3, 2)))
    assert np.isnan(frame.wavelength[0]).all()
    assert (list(frame.orders), frame.meta["berv"]) == ([173, 172, 171], 12500)
    assert frame.comb == Comb(-5 * u.GHz, 20 * u.GHz)


@pytest.mark.parametrize("wave", ["WAVE", "WAV"])
def test_kpf_joins_chips_and_science_slices(tmp_path, wave):
    images, flux = {}, {}
    for seed, trace in enumerate(("SCI_{}1", "SCI_{}2", "SCI_{}3", "CAL_{}")):
        flux[trace] = counts(4, seed)
        for chip, rows, orders in (("GREEN", slice(2), [137, 136]), ("RED", slice(2, 4), [102, 101])):
            contents = {"FLUX": flux[trace][rows], "VAR": flux[trace][rows], wave: echelle(orders)}
            images |= {f"{chip}_{trace.format(name)}": image for name, image in contents.items()}
    cards = {
        "CAL-OBJ": "LFCFiber",
        "LFCCEOFR": 5.22e9,
        "LFCFRREF": 20e9,
        "LFCFO": 250e6,
        "LFCFR": 19999999999.98,
    }
    path = write_fits(tmp_path / "kpf.fits", cards, images)
    frame = Frame.read(path)
    assert_array_equal(frame.flux, flux["CAL_{}"])
    assert (list(frame.orders), list(frame.slices)) == ([137, 136, 102, 101], [0, 0, 1, 1])
    assert frame.comb == Comb(5.22e9 * u.Hz, 20 * u.GHz)
    assert_array_equal(Frame.read(path, fibre="SCI2").flux, flux["SCI_{}2"])
    science = Frame.read(path, fibre="sci")
    assert_array_equal(science.flux, np.vstack(list(flux.values())[:3]))
    assert (science.meta["echelle_orders"], len(set(science.slices))) == ([137, 136, 102, 101] * 3, 6)


def test_expres_gets_its_blaze_back(tmp_path):
    flux, blaze, wavelength = counts(2), counts(2, 1), echelle([160, 159])
    columns = {"spectrum": flux / blaze, "uncertainty": np.sqrt(flux) / blaze, "blaze": blaze}
    hdu = table(**columns, wavelength=wavelength, bary_wavelength=wavelength * (1 + 9000 / C))
    frame = Frame.read(
        write_fits(tmp_path / "expres.fits", {"INSTRMNT": "EXPRES"}, {"optimal": hdu}), fibre="cal"
    )
    assert_allclose([frame.flux, frame.uncertainty**2], [flux, flux])
    assert_array_equal(frame.wavelength.value, wavelength)
    assert (list(frame.orders), frame.meta["berv"]) == ([160, 159], pytest.approx(9000))


def test_eprv_traces_are_found_by_what_they_hold(tmp_path):
    images = {
        "ORDER_TABLE": table(ECHELLE_ORDER=[136, 137], ORDER_INDEX=[1, 0]),
        "BARYCORR_KMS": np.array([3.0]),
    }
    for trace in (1, 2, 3):
        flux = counts(2, trace)
        contents = {"FLUX": flux, "VAR": flux, "WAVE": echelle([137, 136]), "BLAZE": flux / 2}
        contents["QUALITY"] = np.eye(2, PIXELS, dtype=np.uint8)
        images |= {f"TRACE{trace}_{name}": image for name, image in contents.items()}
    cards = {"TRACE1": "CAL", "CLSRC1": "LFC", "TRACE2": "SCI", "TRACE3": "SCI"}
    path = write_fits(tmp_path / "l2.fits", cards, images)
    frame = Frame.read(path)
    assert_array_equal(frame.flux, counts(2, 1))
    assert_array_equal(frame.mask, np.eye(2, PIXELS))
    assert (list(frame.orders), frame.meta.get("source_kind"), frame.meta["berv"]) == (
        [137, 136],
        "comb",
        3000,
    )
    science = Frame.read(path, fibre="A")
    assert_array_equal(science.blaze, np.vstack([counts(2, 2), counts(2, 3)]) / 2)
    assert list(science.slices) == [0, 0, 1, 1]
    assert_array_equal(Frame.read(path, fibre="trace3").flux, counts(2, 3))


def write_eprv(path, instrument, lights, flux, variance, blaze=None, extensions=None, scale=1):
    images = {}
    for trace in range(1, len(lights) + 1):
        contents = {"FLUX": flux + trace - 1, "VAR": variance, "WAVE": echelle([137, 136]) * scale}
        images |= {f"TRACE{trace}_{name}": image for name, image in (contents | {"BLAZE": blaze}).items()}
    cards = {f"TRACE{trace}": light for trace, light in enumerate(lights, 1)}
    return write_fits(path, cards | {"INSTRUME": instrument}, images | (extensions or {}))


VARIANCE = counts(2) + 100
BLAZE = np.tile(np.linspace(0.3, 1, PIXELS), (2, 1))


@pytest.mark.parametrize(
    ("instrument", "stated", "blaze"),
    [
        ("ESPRESSO", np.sqrt(VARIANCE), BLAZE),
        ("NEW", np.sqrt(VARIANCE), None),
        ("EXPRES", VARIANCE / (1e5 * BLAZE) ** 2, 1e5 * BLAZE),
        ("EXPRES", VARIANCE / BLAZE**2, BLAZE),
        ("ESPRESSO", VARIANCE, BLAZE),
        ("EXPRES", VARIANCE, 1e5 * BLAZE),
        ("EXPRES", VARIANCE, BLAZE),
    ],
)
def test_eprv_variances_are_corrected_only_if_they_are_something_else(
    tmp_path, caplog, instrument, stated, blaze
):
    frame = Frame.read(write_eprv(tmp_path / "a.fits", instrument, ["SCI"], counts(2), stated, blaze))
    assert_allclose(frame.uncertainty**2, VARIANCE)
    assert ("corrected" in caplog.text) == (stated is not VARIANCE)


def test_an_eprv_variance_below_the_photons_is_kept_with_a_warning(tmp_path):
    path = write_eprv(tmp_path / "a.fits", "NEW", ["SCI"], counts(2), VARIANCE / 150)
    with pytest.warns(CalibrationWarning, match="not the flux's variance"):
        assert_allclose(Frame.read(path).uncertainty ** 2, VARIANCE / 150)
    assert Frame.read(path, uncertainty=None).poisson_noise


def test_kpf_traces_in_eprv_have_fixed_places_and_a_comb(tmp_path):
    own = fits.ImageHDU(header=fits.Header({"LFCCEOFR": 5.22e9, "LFCFRREF": 20e9}))
    lights = ["None", "LFCFiber", "LFCFiber", "LFCFiber", "LFCFiber"]
    path = write_eprv(
        tmp_path / "a.fits", "KPF", lights, counts(2), VARIANCE, None, {"INSTRUMENT_HEADER": own}
    )
    frame = Frame.read(path)
    assert list(frame.flux[::2, 0] - counts(2)[0, 0]) == [1, 2, 3]
    assert (frame.meta["fibre"], frame.meta.get("source_kind"), frame.meta["source"]) == (
        "sci",
        "comb",
        "LFCFiber",
    )
    assert (frame.comb.fr, frame.meta["comb_origin"]) == (20 * u.GHz, "LFCCEOFR and LFCFRREF")
    assert "comb_origin" not in Frame.read(path, comb=Comb(1 * u.GHz, 20 * u.GHz)).meta
    assert_array_equal(Frame.read(path, fibre="cal").flux, counts(2))
    assert_array_equal(Frame.read(path, fibre="sky").flux, counts(2) + 4)


def test_maroonx_in_eprv_leaves_out_the_resampled_trace_and_has_photon_noise(tmp_path):
    lights = ["Dark", *["Etalon"] * 4, "VIRTUAL"]
    path = write_eprv(tmp_path / "a.fits", "MAROON-X", lights, counts(2), np.nan * VARIANCE, scale=0.1)
    with pytest.warns(CalibrationWarning, match="holds no variances"):
        frame = Frame.read(path)
    assert list(frame.flux[::2, 0] - counts(2)[0, 0]) == [1, 2, 3]
    assert_allclose(frame.uncertainty**2, frame.flux)
    assert_allclose(frame.vacuum_wavelength[:2].value, echelle([137, 136]))
    assert frame.meta.get("source_kind") == "etalon"


def test_kpf_blaze_is_read_for_the_chips_that_have_one(tmp_path, caplog):
    contents = {"FLUX": counts(2), "VAR": VARIANCE, "WAVE": echelle([137, 136])}
    images = {f"{chip}_CAL_{name}": image for chip in ("GREEN", "RED") for name, image in contents.items()}
    path = write_fits(tmp_path / "a.fits", extensions=images | {"GREEN_CAL_BLAZE": BLAZE})
    assert_array_equal(Frame.read(path, fibre="cal").blaze, np.r_[BLAZE, np.ones((2, PIXELS))])
    assert "Only some chips" in caplog.text


@pytest.mark.parametrize(("name", "medium"), [("WAVEDATA_A", "vacuum"), ("WAVEDATA_AIR_BARY", "air")])
def test_s2d_wavelengths_under_other_names(tmp_path, caplog, name, medium):
    path = write_s2d(tmp_path / "a.fits", "ESPRESSO", echelle([117, 117]))
    fits.setval(path, "EXTNAME", value=name, ext=4)
    frame = Frame.read(path)
    assert_allclose(frame.wavelength.value, echelle([117, 117]), rtol=1e-14)
    assert (frame.medium, "83 km/s" in caplog.text) == (medium, name == "WAVEDATA_A")
