import astropy.units as u
import numpy as np
import pytest
from layouts import table, write_fits
from numpy.testing import assert_allclose, assert_array_equal

from specutils_ip import InputError
from specutils_ip.io import read_profile, read_profile_table

X = np.linspace(-4, 4, 33)


def skewed(width=1.0):
    return np.exp(-0.5 * (X / width) ** 2) * (1 + 0.3 * np.tanh(X))


def save(tmp_path, *columns, **options):
    np.savetxt(tmp_path / "ip.txt", np.column_stack(columns), **options)
    return tmp_path / "ip.txt"


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, -1)])
def test_two_columns_are_offsets_in_pixels_and_values(tmp_path, rows):
    profile = read_profile(save(tmp_path, X[rows], skewed()[rows]))
    assert_array_equal([profile.offset, profile.value], [X, skewed()])
    assert profile.unit is None


def test_header_gives_the_order_the_unit_and_the_errors(tmp_path):
    profile = read_profile(save(tmp_path, skewed(), X, skewed(2), header="LSF velocity (km/s) error"))
    assert_array_equal(
        [profile.offset.to_value("km/s"), profile.value, profile.error], [X, skewed(), skewed(2)]
    )


@pytest.mark.parametrize("unit", [u.AA, u.AA / u.pix])
def test_negative_dispersion_mirrors_the_profile(tmp_path, unit):
    profile = read_profile(save(tmp_path, X, skewed()), dispersion=-0.02 * unit)
    assert_allclose(profile(-0.02 * X[1:-1] * u.AA), skewed()[1:-1])
    assert profile.mean < 0


def test_absolute_wavelengths_need_a_centre(tmp_path):
    path = save(tmp_path, 5500 + X, skewed(), header="wavelength[A] flux")
    with pytest.raises(InputError, match="give centre="):
        read_profile(path)
    assert_array_equal(read_profile(path, centre=5500).offset, X * u.AA)


def test_columns_named_for_wavelengths_are_interpolated(tmp_path):
    path = save(tmp_path, np.arange(1, 34), skewed(), skewed(0.5), header="pixel,1200A,1300A", comments="")
    profile = read_profile(path, wavelength=1275 * u.AA)
    assert_allclose(
        [profile.offset, profile.value], [np.arange(-16, 17), 0.25 * skewed() + 0.75 * skewed(0.5)]
    )
    assert_array_equal(read_profile(path, column=2).value, skewed(0.5))


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("", {}, "several profiles: give column= one of 1, 2"),
        ("", {"wavelength": 1 * u.AA}, "not named for wavelengths"),
        ("x a b", {"column": "c"}, "no single profile 'c'"),
        ("x a b", {"column": "a", "order": 3}, "nothing to choose by order"),
        ("x a b", {"column": "a", "aperture": "b"}, "only one of"),
        ("velocity value error", {}, "give unit="),
        ("x[km/s] value error", {"dispersion": 1 * u.AA}, "offsets in pixels"),
        ("x value error", {"dispersion": 0.01}, "dispersion must be"),
        ("x value error", {"unit": "kg"}, "not a unit for the offsets"),
    ],
)
def test_ambiguous_choices_are_refused(tmp_path, header, options, message):
    with pytest.raises(InputError, match=message):
        read_profile(save(tmp_path, X, skewed(), skewed(2), header=header), **options)


@pytest.fixture
def published(tmp_path):
    """Two orders of two segments, with widths of 1 to 4 and arrays that are padded with zeros."""
    values = np.pad([skewed(width) for width in (1, 2, 3, 4)], ((0, 0), (0, 5)))
    offsets = np.pad([X] * 4, ((0, 0), (0, 5)))
    places = {"order": [50, 50, 51, 51], "optord": [110, 110, 109, 109], "segm": [0, 1, 0, 1]}
    places |= {"ledge": [0, 256] * 2, "redge": [256, 512] * 2, "y": values, "scatter": values}
    tables = {"pixel_model": table(**places, x=offsets), "velocity_model": table(**places, x=0.8 * offsets)}
    return write_fits(tmp_path / "ip.fits", extensions=tables)


def test_published_layout_is_chosen_by_order_and_place(published):
    profile = read_profile(published, order=109, segment=0)
    assert_array_equal([profile.offset, profile.value], [X, skewed(3)])
    assert_allclose(read_profile(published, row=50, pixel=192).value, 0.75 * skewed(1) + 0.25 * skewed(2))
    velocity = read_profile(published, order=110, segment=1, extension="velocity_model")
    assert_array_equal(velocity.offset, 0.8 * X * u.km / u.s)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "order= one of 109, 110"),
        ({"order": 110}, "segment= one of 0, 1"),
        ({"order": 50}, "no order 50"),
    ],
)
def test_published_layout_lists_the_choices(published, options, message):
    with pytest.raises(InputError, match=message):
        read_profile(published, **options)


@pytest.mark.parametrize(
    ("header", "options", "known"),
    [("", {}, False), ("", {"unit": "pix"}, True), ("pixel lsf", {}, True), ("rel_pix lsf", {}, True)],
)
def test_offsets_that_are_said_to_be_pixels_stay_pixels(tmp_path, header, options, known):
    assert read_profile(save(tmp_path, X, skewed(), header=header), **options).in_pixels == known


@pytest.mark.parametrize("header", ["1200 1300 1400", "120nm 130nm 140nm", "0 1200 1300 1400"])
def test_a_first_row_of_wavelengths_names_the_columns(tmp_path, header):
    kernels, pixels = [skewed(0.5), skewed(0.7), skewed(1)], np.arange(-16, 17)
    offsets = [pixels] * (len(header.split()) - 3)
    path = save(tmp_path, *offsets, *kernels, header=header, comments="")
    profile = read_profile(path, wavelength=1250 * u.AA)
    assert_allclose([profile.offset, profile.value], [pixels, (kernels[0] + kernels[1]) / 2])
    assert_array_equal(read_profile(path, column=len(offsets)).value, kernels[0])
    whole = read_profile_table(path, dispersion=[1, 2, 3] * u.mAA)
    assert_array_equal([member.value for member in whole.profiles], kernels)
    assert [member.offset[-1].to_value(u.mAA) for member in whole.profiles] == [16, 32, 48]


@pytest.mark.parametrize("header", ["nan 1300 1400", "1200 nan 1400"])
def test_a_gap_in_the_row_of_wavelengths_is_refused(tmp_path, header):
    path = save(tmp_path, skewed(0.5), skewed(0.7), skewed(1), header=header, comments="")
    with pytest.raises(InputError, match="wavelength is missing"):
        read_profile(path, column=2, centre=0)


def test_a_profile_is_never_taken_for_the_offsets(tmp_path):
    profile = read_profile(save(tmp_path, skewed(0.5), skewed(0.7), skewed(1)), column=2)
    assert_array_equal([profile.offset, profile.value], [np.arange(-16, 17), skewed(1)])


def test_an_order_of_an_export_is_read_whole_with_its_own_dispersion(tmp_path):
    rows = [
        np.broadcast_arrays(order, segment, X, skewed(1 + segment), 5000 - segment, -0.02 - 0.01 * segment)
        for order in (110, 111)
        for segment in (0, 1)
    ]
    header = "order segment offset[pix] value wavelength[Angstrom] dispersion[Angstrom/pix]"
    whole = read_profile_table(save(tmp_path, *np.hstack(rows), header=header), order=111)
    assert list(whole.wavelength.value) == [4999, 5000]
    assert_allclose(whole.profiles[0](-0.03 * X[1:-1] * u.AA), skewed(2)[1:-1])
    with pytest.raises(InputError, match="order= one of 110, 111"):
        read_profile_table(tmp_path / "ip.txt")
    between = read_profile(tmp_path / "ip.txt", order=111, wavelength=499.975 * u.nm)
    assert_allclose(between.value, 0.75 * skewed(1) + 0.25 * skewed(2))
    with pytest.raises(InputError, match="covers 4999 to 5000"):
        read_profile(tmp_path / "ip.txt", order=111, wavelength=5001 * u.AA)
