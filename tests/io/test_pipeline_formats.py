import pickle
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy.io import fits
from layouts import PIXELS, counts, echelle, table, write_fits
from numpy.testing import assert_allclose, assert_array_equal

from specutils_ip import CalibrationWarning, Frame, InputError

FLUX, WAVE = counts(2), echelle([111, 110])


def pypeit_order(row, **cards):
    good = np.arange(PIXELS) != 3 + row
    hdu = table(
        OPT_WAVE=WAVE[row] * 1.0001, OPT_COUNTS=FLUX[row], OPT_COUNTS_IVAR=1 / FLUX[row], OPT_MASK=good
    )
    hdu.header.update({"HIERARCH ECH_ORDER": 111 - row, "VEL_CORR": 1.0001} | cards)
    return hdu


def test_pypeit_gives_one_objects_orders_at_rest_with_the_spectrograph(tmp_path):
    orders = {f"OBJ0500-DET01-ORDER0{111 - row}": pypeit_order(row) for row in range(2)}
    frame = Frame.read(write_fits(tmp_path / "a.fits", {"PYP_SPEC": "keck_nires", "TARGET": "HD 1"}, orders))
    assert_allclose(
        [frame.flux, frame.uncertainty**2, frame.wavelength.value], [FLUX, FLUX, WAVE], rtol=1e-14
    )
    assert np.argwhere(frame.mask).tolist() == [[0, 3], [1, 4]]
    assert (list(frame.orders), frame.meta["source"]) == ([111, 110], "HD 1")
    assert frame.meta["berv"] == pytest.approx(29979.2458)
    path = write_fits(tmp_path / "b.fits", extensions={"OBJ0100-DET01-ORDER0110": pypeit_order(1)} | orders)
    with pytest.raises(InputError, match=r"1 \(OBJ0100.*2 \(OBJ0500"):
        Frame.read(path)
    assert_array_equal(Frame.read(path, extension=3).flux, FLUX)


def test_pyreduce_gives_the_traces_of_one_fibre(tmp_path):
    flux = counts(4)
    columns = {"SPEC": flux, "SIG": flux / 9, "WAVE": np.repeat(WAVE, 2, 0), "CONT": flux + 1}
    hdu = table(**columns, M=[111, 111, 110, 110], GROUP=["A", "B", "A", "B"], FIBER_IDX=[-1] * 4)
    path = write_fits(tmp_path / "a.fits", {"E_FMTVER": 2}, {"SPECTRA": hdu})
    for fibre, own in ((None, flux[::2]), ("cal", flux[1::2])):
        frame = Frame.read(path, fibre=fibre)
        assert_array_equal([frame.flux, frame.uncertainty, frame.blaze], [own, own / 9, own + 1])
        assert_array_equal(frame.wavelength.value, WAVE)
        assert list(frame.orders) == [111, 110]


@pytest.mark.parametrize("mark", [{"E_CONT": True}, {"HIERARCH PR_version": "0.6.0"}])
def test_pyreduces_final_file_is_spliced_and_lends_its_wavelengths(tmp_path, caplog, mark):
    cards = {"PR WAVECAL MEDIUM": "air", "BARYCORR": 12.5} | mark
    final = write_fits(tmp_path / "final.ech", cards, {"": table(SPEC=[FLUX + 1], SIG=[FLUX], WAVE=[WAVE])})
    with pytest.warns(CalibrationWarning, match="spliced.*science step"):
        frame = Frame.read(final)
    # PyReduce's own reader multiplies the wavelengths by 1 - BARYCORR / c.
    assert (frame.medium, frame.meta["berv"]) == ("air", -12500)
    science = write_fits(tmp_path / "science.ech", {"BARYCORR": 0}, {"": table(SPEC=[FLUX], SIG=[FLUX])})
    frame = Frame.read(science, wavelength=final)
    assert_array_equal([frame.flux, frame.wavelength.value], [FLUX, WAVE])
    assert (frame.medium, "berv" in frame.meta, "83 km/s" in caplog.text) == ("air", False, False)


def test_a_wavecalib_file_of_several_slits_needs_a_choice(tmp_path):
    slits = {f"SPAT_ID-{k}_WAVEFIT": table(spec=[FLUX[k]], wave_soln=[WAVE[k]]) for k in range(2)}
    path = write_fits(tmp_path / "a.fits", extensions=slits)
    with pytest.raises(InputError, match=r"which slit.*2 \(SPAT_ID-1"):
        Frame.read(path)
    assert_array_equal(Frame.read(path, extension=2).flux, FLUX[1:])
    for k in range(2):
        fits.setval(path, "HIERARCH ECH_ORDER", value=111 - k, ext=k + 1)
    assert list(Frame.read(path).orders) == [111, 110]


def test_carmenes_linear_extraction_has_photon_noise(tmp_path):
    images = {"SPEC": FLUX, "CONT": FLUX, "SIG": FLUX / 7, "WAVE": WAVE}
    path = write_fits(tmp_path / "car-vis_A.fits", extensions=images)
    with pytest.warns(CalibrationWarning, match="FOX XWD.*'uncertainty': 'SIG'"):
        assert_allclose(Frame.read(path).uncertainty ** 2, FLUX)
    frame = Frame.read(path, columns={"uncertainty": "SIG"})
    assert_array_equal([frame.flux, frame.uncertainty, frame.wavelength.value], [FLUX, FLUX / 7, WAVE])
    assert frame.blaze is None


@pytest.mark.parametrize("name", ["wavelength_solution", "wave_new"])
def test_maroonx_wavelengths_under_other_names_are_read_or_reported(tmp_path, caplog, name):
    with h5py.File(path := tmp_path / "a.hdf", "w") as root:
        root["box_extraction/fiber_3/111"], root[f"{name}/fiber_3/111"] = FLUX[0], WAVE[0] / 10
    wavelength = Frame.read(path).vacuum_wavelength
    if name == "wave_new":
        assert "no wavelength, although it has wave_new" in caplog.text
    else:
        assert_allclose(wavelength.value, WAVE[:1], rtol=1e-15)


@pytest.mark.parametrize(
    ("wave", "even"),
    [
        (np.linspace(5000, 5001, PIXELS), True),
        (np.geomspace(5000, 5100, PIXELS), True),
        (5000 + np.arange(PIXELS) ** 1.01, False),
    ],
)
def test_resampled_and_shifted_wavelengths_are_reported(tmp_path, caplog, wave, even):
    cards = {"SPECSYS": "BARYCENT" if even else "TOPOCENT"}
    Frame.read(write_fits(tmp_path / "a.fits", cards, {"S": table(WAVE=wave, FLUX=FLUX[0])}))
    assert ("resampled" in caplog.text, "SPECSYS" in caplog.text) == (even, even)


X, M = np.arange(PIXELS), np.array([[110], [111]])


@pytest.mark.parametrize(
    ("stored", "truth"),
    [
        (WAVE, WAVE),
        ([[1e-5, 0.02, 5000], [0, 0.03, 6000]], [5000 + 0.02 * X + 1e-5 * X**2, 6000 + 0.03 * X]),
        (
            [4.1, PIXELS, 2, 110, 0, 0, 0, 4, 1, 1, 6e5, 2000, 30, 5, 7, 0, 0],
            (6e5 + 2 * X + 0.3 * M + 5e-5 * M * X + 7e-8 * M * X**2) / M,
        ),
    ],
)
def test_old_ech_files_have_values_or_polynomials(tmp_path, stored, truth):
    hdu = table(SPEC=[FLUX], SIG=[FLUX / 9], WAVE=[stored], COLUMNS=[[[2, 24], [0, 21]]])
    frame = Frame.read(write_fits(tmp_path / "a.ech", extensions={"": hdu}))
    assert_allclose(
        [frame.flux, frame.uncertainty, frame.wavelength.value], [FLUX, FLUX / 9, truth], rtol=1e-14
    )
    assert np.argwhere(frame.mask).tolist() == [[0, 0], [0, 1], [1, 21], [1, 22], [1, 23]]


@pytest.mark.parametrize(
    ("kind", "fibre", "expected", "source"),
    [
        ("OBJ_FP", None, "AB", "Gl699"),
        ("OBJ_FP", "cal", "C", "etalon"),
        ("HCONE_FP", "b", "B", "lamp"),
        ("FP_LFC", None, "C", "comb"),
    ],
)
def test_spirou_fibres(tmp_path, kind, fibre, expected, source):
    images = {}
    for seed, name in enumerate(("AB", "A", "B", "C")):
        images |= {f"Flux{name}": counts(2, seed), f"Wave{name}": WAVE / 10, f"Blaze{name}": FLUX + seed}
    path = write_fits(tmp_path / "1e.fits", {"DPRTYPE": kind, "OBJECT": "Gl699"}, images)
    frame = Frame.read(path, fibre=fibre)
    assert_array_equal([frame.flux, frame.blaze], [images[f"Flux{expected}"], images[f"Blaze{expected}"]])
    assert_allclose(frame.vacuum_wavelength.value, WAVE, rtol=1e-15)
    # A star is no kind of calibration source, so it has only its name.
    assert (frame.meta.get("source_kind", frame.meta["source"]), frame.poisson_noise) == (source, True)
    assert ("source_kind" in frame.meta) == (source != "Gl699")
    # Naming an extension still reads the file as plain FITS.
    assert_array_equal(Frame.read(path, extension="FluxA").flux, images["FluxA"])


@pytest.mark.parametrize(("gap", "rows"), [(0, 2), (2.0, 4)])
def test_carmenes_has_its_errors_and_a_row_for_each_detector(tmp_path, caplog, gap, rows):
    wave = WAVE + gap * (X >= PIXELS / 2)
    images = {"SPEC": FLUX / 1e5, "CONT": FLUX, "SIG": FLUX / 1e7, "WAVE": wave}
    frame = Frame.read(
        write_fits(tmp_path / "car-vis_A.fits", {"CARACAL BERV": -3.5, "CARACAL FOX XWD": 5}, images)
    )
    assert frame.shape[0] == rows
    assert_array_equal(frame.uncertainty.ravel(), FLUX.ravel() / 1e7)
    assert_array_equal(frame.wavelength.value.ravel(), wave.ravel())
    assert (frame.blaze, frame.meta["berv"], frame.meta["fibre"], caplog.text) == (None, -3500, "A", "")
    assert list(frame.slices) == ([0, 1, 0, 1] if gap else [0, 0])


def test_crires_has_a_row_for_each_order_on_each_chip(tmp_path):
    chips = {}
    for chip in (1, 2):
        columns = {}
        for row, order in enumerate(("02_01", "03_01")):
            columns |= {f"{order}_SPEC": FLUX[row] * chip, f"{order}_ERR": FLUX[row] / 9}
            columns[f"{order}_WL"] = WAVE[row] / 10 + chip
        chips[f"CHIP{chip}.INT1"] = table(**columns)
    chips["CHIP3.INT1"] = fits.ImageHDU()
    frame = Frame.read(write_fits(tmp_path / "a.fits", {"ESO PRO REC1 RAW1 CATG": "WAVE_FPET"}, chips))
    assert_array_equal([frame.flux, frame.uncertainty], [np.r_[FLUX, 2 * FLUX], np.r_[FLUX, FLUX] / 9])
    assert_allclose(frame.vacuum_wavelength.value, np.r_[WAVE + 10, WAVE + 20], rtol=1e-15)
    assert (list(frame.slices), frame.meta.get("source_kind")) == ([0, 0, 1, 1], "etalon")


def maroonx_cells(fibre, order):
    flux = counts(1, 1000 * fibre + order)[0]
    optimal = (np.nan, np.nan) if fibre == 5 else (flux + 1, 4 * flux)
    cells = (flux, echelle([order])[0] / 10, *optimal)
    return dict(
        zip(("box_extraction", "wavelengths", "optimal_extraction", "optimal_var"), cells, strict=True)
    )


def store_objects(group, name, values, protocol):
    """Store an array of objects as pandas does."""
    node = group.create_dataset(name, (1,), h5py.vlen_dtype(np.uint8))
    node[0] = np.frombuffer(pickle.dumps(values, protocol), np.uint8)
    node.attrs["PSEUDOATOM"] = np.bytes_("object")


def write_store(path, header, protocol=5):
    with h5py.File(path, "w") as root:
        for colour, orders in (("blue", [91, 92]), ("red", [90, 91])):
            group = root.create_group(f"spec_{colour}")
            group["axis1_level0"], group["axis1_label0"] = [2, 3, 4, 5, 6], np.repeat(range(5), 2)
            group["axis1_level1"], group["axis1_label1"] = orders, np.tile([0, 1], 5)
            rows = [maroonx_cells(fibre, order) for fibre in range(2, 7) for order in orders]
            group["block0_items"] = np.array(list(rows[0]), "S")
            cells = np.fromiter((cell for row in rows for cell in row.values()), object).reshape(10, 4)
            store_objects(group, "block0_values", np.asfortranarray(cells), protocol)
        root["header_blue/index"] = np.array(list(header), "S")
        store_objects(root["header_blue"], "values", np.array(list(header.values()), object), protocol)
    return path


@pytest.mark.parametrize("protocol", [2, 4, 5])
def test_maroonx_store_has_both_arms_of_a_fibre(tmp_path, protocol):
    path = write_store(
        tmp_path / "1Z_SOOOE_x_0300.hd5", {"BERV_FLUXWEIGHTED_FRD": np.float64(12.5)}, protocol
    )
    frame, orders = Frame.read(path), [92, 91, 91, 90]
    flux = np.array(
        [maroonx_cells(fibre, order)["box_extraction"] for fibre in (2, 3, 4, 5) for order in orders]
    )
    assert_allclose([frame.flux, frame.uncertainty**2], [flux[:12] + 1, 4 * flux[:12]], rtol=1e-14)
    assert_allclose(frame.vacuum_wavelength.value, echelle(orders * 3), rtol=1e-15)
    assert (frame.meta["echelle_orders"], len(set(frame.slices)), frame.meta["berv"]) == (orders * 3, 6, 12.5)
    etalon = Frame.read(path, fibre="cal")
    assert_array_equal(etalon.flux, flux[12:])
    assert (etalon.meta.get("source_kind"), etalon.poisson_noise) == ("etalon", True)


def test_maroonx_blaze_comes_from_a_flats_store(tmp_path):
    with h5py.File(flat := write_store(tmp_path / "flat.hd5", {"A": 1}), "a") as root:
        for colour in ("blue", "red"):
            root.move(f"spec_{colour}", f"blaze_{colour}")
            group = root[f"blaze_{colour}"]
            del group["block0_items"], group["block0_values"]
            group["block0_items"] = [b"blaze"]
            store_objects(group, "block0_values", np.fromiter(counts(10), object).reshape(10, 1), 4)
    frame = Frame.read(write_store(tmp_path / "a.hd5", {"A": 1}), fibre="cal", blaze=flat)
    assert_array_equal(frame.blaze, counts(10)[[7, 6, 7, 6]])


def test_maroonx_groups_have_one_arm(tmp_path):
    with h5py.File(path := tmp_path / "a.hdf", "w") as root:
        for order in (91, 92):
            for content, cell in maroonx_cells(3, order).items():
                root[f"{content}/fiber_3/{order}"] = cell
        root.create_group("header").attrs["FIBER3"] = np.bytes_("LFC")
    frame = Frame.read(path, fibre="3")
    assert_array_equal(frame.flux[1], maroonx_cells(3, 91)["optimal_extraction"])
    assert (list(frame.orders), frame.meta.get("source_kind")) == ([92, 91], "comb")
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="truncated"):
        Frame.read(path)


def test_a_pickle_in_hdf5_runs_nothing(tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "witness",)

    assert Frame.read(write_store(tmp_path / "a.hd5", {"NOTE": Touch()})).shape == (12, PIXELS)
    assert not (tmp_path / "witness").exists()


def test_hdf5_cannot_lead_to_another_file(tmp_path):
    with h5py.File(tmp_path / "other.hdf", "w") as root:
        root["flux"] = FLUX[0]
    with h5py.File(tmp_path / "a.hdf", "w") as root:
        root["box_extraction/fiber_3/91"] = h5py.ExternalLink(str(tmp_path / "other.hdf"), "flux")
    with pytest.raises(InputError, match="HDF5"):
        Frame.read(tmp_path / "a.hdf")


def test_hdf5_without_h5py_names_the_extra(tmp_path, monkeypatch):
    path = write_store(tmp_path / "a.hd5", {"A": 1})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match="hdf5 extra"):
        Frame.read(path)
