import gzip

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable
from layouts import PIXELS, counts, echelle, write_fits, write_hpf
from numpy.testing import assert_allclose, assert_array_equal

from specutils_ip import Frame, InputError

FLUX, WAVE = counts(3), echelle([112, 111, 110])


@pytest.mark.parametrize("dtype", [">f8", "<f4", ">i2", "<u2", "<i4"])
@pytest.mark.parametrize("kind", ["fits", "npy"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_data_types_and_gzip_give_the_same_flux(tmp_path, dtype, kind, pack):
    plain = tmp_path / f"plain.{kind}"
    (fits.writeto if kind == "fits" else np.save)(plain, FLUX.astype(dtype))
    (path := tmp_path / "a 12:30 [1].bin").write_bytes(pack(plain.read_bytes()))
    assert_array_equal(Frame.read(str(path)).flux, FLUX)


def test_tile_compressed_image(tmp_path):
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(FLUX.astype(np.int32))]).writeto(tmp_path / "a.fz")
    assert_array_equal(Frame.read(tmp_path / "a.fz").flux, FLUX)


def test_every_array_can_come_from_a_file(tmp_path):
    write_fits(tmp_path / "flux.fits", primary=FLUX)
    write_fits(tmp_path / "wave.fits", {"BUNIT": "nm"}, primary=WAVE / 10)
    write_fits(tmp_path / "noise.fits", extensions={"VARIANCE": 4 * FLUX})
    np.save(tmp_path / "mask.npy", FLUX > 20000)
    np.savetxt(tmp_path / "blaze.txt", FLUX / 7)
    np.savetxt(tmp_path / "orders.txt", [5, 7, 9])
    names = {"wavelength": "wave.fits", "uncertainty": "noise.fits", "mask": "mask.npy", "blaze": "blaze.txt"}
    paths = {role: tmp_path / name for role, name in (names | {"orders": "orders.txt"}).items()}
    frame = Frame.read(tmp_path / "flux.fits", **paths)
    assert_allclose(frame.vacuum_wavelength.value, WAVE, rtol=1e-15)
    assert_allclose([frame.uncertainty, frame.blaze], [2 * np.sqrt(FLUX), FLUX / 7])
    assert_array_equal(frame.mask, FLUX > 20000)
    assert list(frame.orders) == [5, 7, 9]
    assert [record["role"] for record in frame.meta["inputs"]] == ["flux", *paths]


def test_wavelengths_can_come_from_another_exposure(tmp_path):
    write_hpf(tmp_path / "hpf.fits")
    np.save(tmp_path / "flux.npy", FLUX)
    frame = Frame.read(tmp_path / "flux.npy", wavelength=tmp_path / "hpf.fits")
    assert_array_equal(frame.wavelength.value, echelle([75, 74, 73]))


@pytest.mark.parametrize(("stated", "given", "unit"), [("", None, u.AA), ("", "nm", u.nm), ("A", None, u.AA)])
def test_wavelength_unit_is_given_or_stated_or_angstrom(tmp_path, stated, given, unit):
    path = write_fits(tmp_path / "a.fits", primary=FLUX)
    wave = write_fits(tmp_path / "b.fits", {"BUNIT": stated}, primary=WAVE)
    assert Frame.read(path, wavelength=wave, wavelength_unit=given).wavelength.unit == unit


@pytest.mark.parametrize(("rows", "orders"), [(slice(None), [9, 8, 7]), (slice(None, None, -1), [9, 10, 11])])
def test_orders_count_in_the_direction_of_the_wavelengths(tmp_path, rows, orders):
    np.savez(tmp_path / "a.npz", Flux=FLUX, wave=WAVE[rows])
    assert list(Frame.read(tmp_path / "a.npz", first_order=9).orders) == orders


def test_extensions_are_known_by_name(tmp_path):
    path = write_fits(tmp_path / "a.fits", extensions={"wave_air": WAVE, "ivar": 1 / FLUX}, primary=FLUX)
    frame = Frame.read(path)
    assert_allclose([frame.flux, frame.uncertainty**2, frame.wavelength.value], [FLUX, FLUX, WAVE])
    assert frame.medium == "air"


def test_several_images_need_a_choice(tmp_path):
    path = write_fits(tmp_path / "a.fits", extensions={"ONE": FLUX, "TWO": 2 * FLUX})
    with pytest.raises(InputError, match=r"1 \(ONE\), 2 \(TWO\)"):
        Frame.read(path)
    assert_array_equal(Frame.read(path, extension="two").flux, 2 * FLUX)
    assert_array_equal(Frame.read(path, columns={"flux": "one", "error": "two"}).uncertainty, 2 * FLUX)


@pytest.mark.parametrize("name", ["rows.fits", "pixels.fits", "pixels.ecsv"])
def test_tables_keep_their_units(tmp_path, name):
    columns = {"order": np.array([112, 111, 110]), "wavelength": WAVE / 10 * u.nm, "flux": FLUX}
    if name.startswith("pixels"):
        columns = {key: np.repeat(c, PIXELS) if key == "order" else c.ravel() for key, c in columns.items()}
    QTable(columns).write(tmp_path / name)
    frame = Frame.read(tmp_path / name)
    assert_allclose([frame.flux, frame.vacuum_wavelength.value], [FLUX, WAVE], rtol=1e-15)
    assert list(frame.orders) == [112, 111, 110]


@pytest.mark.parametrize("unit", ["ADU", "e-/s", "relative flux"])
def test_flux_in_other_units_needs_an_uncertainty(tmp_path, unit):
    path = write_fits(tmp_path / "a.fits", {"BUNIT": unit}, primary=FLUX)
    with pytest.raises(InputError, match="not electrons"):
        Frame.read(path)
    assert_array_equal(Frame.read(path, uncertainty=FLUX / 9).uncertainty, FLUX / 9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wavelenght": 1}, "'wavelenght' is neither"),
        ({"format": "uves"}, "no format 'uves'"),
        ({"format": "hpf"}, "no fibre"),
        ({"format": "expres"}, "no table"),
        ({"format": "text"}, "not a text table"),
        ({"first_order": 7, "orders": [1, 2, 3]}, "not both"),
        ({"first_order": 7.5}, "whole number"),
        ({"wavelength": WAVE, "wavelength_unit": "kg"}, "not a unit of wavelength"),
        ({"blaze": FLUX[:2]}, "shape"),
        ({"comb": (1, 2)}, "must be a Comb"),
    ],
)
def test_wrong_options_are_named(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        Frame.read(write_fits(tmp_path / "a.fits", primary=FLUX), **options)


@pytest.mark.parametrize(
    ("light", "source"),
    [
        ("  comb", "comb"),
        ("LFC Cal", "comb"),
        ("Th-Ar lamp", "lamp"),
        ("Th_daily", "lamp"),
        ("WAVE,WAVE,THAR2", "lamp"),
        ("HeNeAr", "lamp"),
        ("Fabry-Perot", "etalon"),
        ("EtalonFiber", "etalon"),
        *(
            (name, None)
            for name in ("LFC-shut", "LAMP,LAMP,TUN", "FP Cnc", "Th 28", "WAVE,THAR,FP", "Arcturus")
        ),
    ],
)
def test_the_source_is_named_only_where_the_header_leaves_no_doubt(tmp_path, light, source):
    meta = Frame.read(write_fits(tmp_path / "a.fits", {"OBJECT": light}, primary=FLUX)).meta
    assert (meta.get("source_kind"), meta["source"]) == (source, light.strip())


@pytest.mark.parametrize("kind", ["fits", "npz"])
@pytest.mark.parametrize(
    ("name", "role"), [("WAVE_SOL", "wavelength"), ("SIG", "uncertainty"), ("FLAT", "blaze")]
)
def test_arrays_that_are_passed_over_are_mentioned(tmp_path, caplog, kind, name, role):
    arrays = {"FLUX": FLUX, name: WAVE}
    path = tmp_path / f"a.{kind}"
    write_fits(path, extensions=arrays) if kind == "fits" else np.savez(path, **arrays)
    Frame.read(path, **{role: None})
    Frame.read(path, columns={role: name})
    assert caplog.text == ""
    Frame.read(path)
    assert f"read with no {role}, although it has {name}" in caplog.text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"uncertainty": 0 * FLUX}, "uncertainty"),
        ({"mask": FLUX}, "non-zero means bad"),
        ({"flux": np.nan * FLUX}, "flux"),
    ],
)
def test_a_wholly_masked_frame_is_refused(tmp_path, options, cause):
    with pytest.raises(InputError, match=f"Every pixel of a.fits is masked.*{cause}"):
        Frame.read(write_fits(tmp_path / "a.fits", primary=FLUX), **options)


def test_a_variance_keeps_its_own_unit(tmp_path):
    QTable({"flux": FLUX * u.Jy, "variance": FLUX * u.mJy**2}).write(path := tmp_path / "a.fits")
    assert_allclose(Frame.read(path).uncertainty, np.sqrt(FLUX) / 1e3)
    write_hpf(path := tmp_path / "hpf.fits")
    frame = Frame.read(path)
    faster = Frame.read(path, flux=frame.flux * 1e-3 * u.electron / u.ms)
    assert_allclose(faster.uncertainty, frame.uncertainty * 1e-3)


@pytest.mark.parametrize("name", ["a.fits", "a.ecsv"])
def test_a_column_may_state_its_unit_in_its_name_as_well(tmp_path, name):
    QTable({"wavelength_nm": WAVE / 10 * u.nm, "flux": FLUX}).write(tmp_path / name)
    assert_allclose(Frame.read(tmp_path / name).vacuum_wavelength.value, WAVE, rtol=1e-15)
