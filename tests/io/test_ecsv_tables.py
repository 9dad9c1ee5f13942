import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable, Table

from specutils_ip import Frame, InputError

WAVE = np.linspace(500, 501, 20)
FLUX = np.arange(20.0) + 100


@pytest.fixture
def path(tmp_path):
    table = Table({"wavelength": WAVE, "flux": np.ma.array(FLUX, mask=FLUX == 103)}, units=["nm", "electron"])
    table.write(tmp_path / "order.ecsv")
    return tmp_path / "order.ecsv"


@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_units_and_missing_values_survive_any_encoding(path, encoding, end):
    path.write_bytes(path.read_text().replace("\n", end).encode(encoding))
    frame = Frame.read(path)
    assert np.array_equal(frame.wavelength[0].to_value(u.nm), WAVE)
    assert np.array_equal(frame.flux[0], np.where(FLUX == 103, np.nan, FLUX), equal_nan=True)
    assert frame.unit == u.electron


def test_an_edited_table_that_astropy_refuses_keeps_its_units(path):
    path.write_text(path.read_text().replace(" 105.0", " 105.5 # checked"))
    frame = Frame.read(path)
    assert (frame.flux[0, 5], frame.wavelength.unit) == (105.5, u.nm)


def test_a_row_may_hold_a_whole_order(tmp_path):
    QTable({"wavelength": [WAVE, WAVE + 2] * u.nm, "flux": [FLUX, 2 * FLUX]}).write(tmp_path / "rows.ecsv")
    assert np.array_equal(Frame.read(tmp_path / "rows.ecsv").flux, [FLUX, 2 * FLUX])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("datatype:\n", "datatype: [\n", "header of order.ecsv is damaged"),
        (" 119.0", "", "order.ecsv has 1 values.*truncated"),
        ("110.0", "ten", "order.ecsv has 'ten' in column 2"),
        ("electron, datatype: float64", "electron, datatype: string", "'flux' in order.ecsv does not hold"),
        ("nm, datatype: float64", "nm, datatype: string, subtype: 'float64[9999,9999]'", "size limit"),
    ],
)
def test_a_damaged_table_is_refused_with_its_cause(path, old, new, cause):
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        Frame.read(path)
