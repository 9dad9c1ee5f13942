import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from specutils_ip import Frame, InputError

WAVE = [5500.0125, 5500.0275, 5500.0425, 5500.0575]
FLUX = [1200.5, 3400.25, 560.0, 78.125]
BODY = "".join(f"{wave} {flux}\n" for wave, flux in zip(WAVE, FLUX, strict=True))
CSV = "wavelength,flux\n" + BODY.replace(" ", ",")
SWAPPED = "".join(f"{flux} {wave}\n" for wave, flux in zip(WAVE, FLUX, strict=True))

SAME = {
    "bare": BODY,
    "csv": CSV,
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
    "code page": ("Wavelength (Å)\tFlux\n" + BODY.replace(" ", "\t")).encode("cp1252"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "comments": "# made on 3 May\n" + BODY.replace("\n", " # ok\n% next\n"),
    "title": "Comb exposure 3 of 2024\n\n" + CSV,
    "title with numbers": "exptime 30.0\nf0 = 4.58 fr = 18.0\nwave flux\n" + BODY,
    "comma in a unit": "# wavelength (Angstrom, vacuum), flux (electrons)\n" + BODY,
    "title with no header": "Order 77 of the night\n" + BODY,
    "commented header": "# flux wavelength [Angstrom]\n# a remark\n" + SWAPPED,
    "empty rows": CSV.replace("\n", "\n,\n\n"),
    "semicolons": CSV.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": BODY.replace(".", ","),
    "quoted decimal commas": '"' + BODY.replace(".", ",").replace(" ", '","').replace("\n", '"\n"')[:-1],
    "thousands": "wave;flux\n5.500,0125;1.200,5\n5.500,0275;3.400,25\n5.500,0425;560\n5.500,0575;78,125\n",
    "fortran": "".join(f"{w:.9E} {f:.9E}\n" for w, f in zip(WAVE, FLUX, strict=True)).replace("E", "D"),
    "unit row": "wave flux\nnm -\n" + BODY.replace("5500.", "550.0"),
    "dashes for units": CSV.replace("flux\n", "flux\n-,-\n"),
    "ruled": "wave flux\n---- ----\n" + BODY + "END\n",
    "column of words": "name,wave,flux\n" + "".join(f"a b,{line}\n" for line in CSV.split()[1:]),
    "full width": CSV.replace("wavelength", "wavelength\uff08A\uff09").replace("5", "\uff15"),
    "reversed": "pixel wave flux\n" + "".join(f"{p} {WAVE[p]} {FLUX[p]}\n" for p in (3, 2, 1, 0)),
}

REFUSED = {
    "wave flux\n5500.1 1,200\n5500.2 3,400\n": "could separate thousands",
    "flux;error\n1.200;5\n3.400;6\n": "could separate thousands",
    BODY.replace("1200.5", "12O0.5"): "Line 1 .* '12O0.5'",
    BODY.replace("5500.0125", "oops"): "Line 1 .* 'oops'",
    BODY.replace("5500.0125", "about 5500.0125"): "Line 1 .* 3 values",
    "#DIV/0!\n1\n2\n3\n": "Line 1 .* '#DIV/0!'",
    CSV.replace("5500.0125", "(5500.0125)"): "Line 2",
    CSV[:-8]: "Line 5 .* truncated",
    BODY + "5500.0875 1\n": "do not step evenly",
    BODY + BODY: "no header",
    "0 5500.1 7\n1 5500.2 8\n2 5500.3 9\n": "no header",
    "order wave flux\n" + BODY: "does not fit",
    "flux counts\n" + BODY: "both 'flux' and 'counts'",
    "pixel flux\n0 1\n1 2\n1 3\n": "more than once",
    "wave[furlongs] flux\n" + BODY: "furlongs",
    "wave,flux,error\n5500.1,3,\n5500.2,4,\n": "uncertainty column .* empty",
    "wave flux\n": "no rows of numbers",
}


def read(tmp_path, content, **options):
    (tmp_path / "a.txt").write_bytes(content.encode() if isinstance(content, str) else content)
    return Frame.read(tmp_path / "a.txt", **options)


@pytest.mark.parametrize("form", SAME)
def test_each_way_of_saving_gives_the_same_frame(tmp_path, form):
    frame = read(tmp_path, SAME[form])
    assert_array_equal(frame.flux, [FLUX])
    assert_allclose(frame.wavelength.to_value(u.AA), [WAVE], rtol=1e-15)


@pytest.mark.parametrize(("content", "message"), REFUSED.items(), ids=range(len(REFUSED)))
def test_ambiguous_or_damaged_text_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(("decimal", "flux"), [(".", [1200, 3400]), (",", [1.2, 3.4])])
def test_decimal_option_settles_the_mark(tmp_path, decimal, flux):
    assert_array_equal(read(tmp_path, "pixel;flux\n0;1,200\n1;3,400\n", decimal=decimal).flux, [flux])


def test_columns_option_names_the_columns(tmp_path):
    frame = read(tmp_path, SWAPPED.replace(" ", " 9 "), columns="flux,-,wavelength[nm]")
    assert_array_equal([frame.flux[0], frame.wavelength[0].to_value(u.nm)], [FLUX, WAVE])


def test_ignored_columns_are_reported(tmp_path, caplog):
    assert read(tmp_path, "Wellenlänge flux\n" + BODY).wavelength is None
    assert "Wellenlänge" in caplog.text


def test_rows_without_a_pixel_column_are_the_detectors_order(tmp_path):
    frame = read(tmp_path, "".join(reversed(BODY.splitlines(keepends=True))))
    assert_array_equal([frame.wavelength[0].value, frame.flux[0]], [WAVE[::-1], FLUX[::-1]])


def test_missing_values_and_pixels_are_masked_in_place(tmp_path):
    frame = read(tmp_path, "order,pixel,flux\n9,0,#N/A\n9,1,5\n9,3,6\n8,0,7\n8,1,\n8,2,8\n")
    assert_array_equal(frame.flux, [[np.nan, 5, np.nan, 6], [7, np.nan, 8, np.nan]])
    assert (list(frame.orders), frame.mask.sum()) == ([9, 8], 4)


def test_slices_of_one_order_are_rows(tmp_path):
    frame = read(tmp_path, "order slice flux\n9 0 1\n9 1 2\n9 0 3\n9 1 4\n")
    assert_array_equal(frame.flux, [[1, 3], [2, 4]])
    assert (list(frame.orders), list(frame.slices), frame.meta["echelle_orders"]) == ([0, 1], [0, 1], [9, 9])


def test_one_file_per_order_is_sorted_by_number(tmp_path):
    for order in (9, 10, 11):
        np.savetxt(tmp_path / f"order_{order}.txt", np.c_[np.array(WAVE) / order, np.array(FLUX) * order])
    frame = Frame.read(tmp_path / "order_*.txt", first_order=9)
    assert_array_equal(frame.flux, np.outer(frame.orders, FLUX))
    assert len(frame.meta["inputs"]) == 3
    listed = Frame.read([tmp_path / "order_11.txt", tmp_path / "order_9.txt"])
    assert_array_equal(listed.flux, np.outer([11, 9], FLUX))
