import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from layouts import PIXELS, counts, echelle, write_fits
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline

from specutils_ip import Frame

P = np.arange(1.0, PIXELS + 1)
N = (P - 12.5) / 11.5
SPLINE = [833.0, 833.4, 833.9, 834.1, 834.8]


def listed(values):
    return " ".join(map(str, np.ravel(values)))


def multispec(path, rows, data=None, **cards):
    """Write rows that are given from the beam number on, cut into cards as IRAF cuts them."""
    text = "wtype=multispec " + " ".join(f'spec{n} = "{n} {row}"' for n, row in enumerate(rows, 1))
    header = {f"WAT2_{k // 68 + 1:03d}": text[k : k + 68] for k in range(0, len(text), 68)}
    header |= {"CTYPE1": "MULTISPE", "WAT1_001": "wtype=multispec label=Wavelength units=Angstroms"}
    return write_fits(path, header | cards, primary=counts(len(rows)) if data is None else data)


@pytest.mark.parametrize(
    ("row", "truth"),
    [
        ("0 5000. 0.05 24 0. 1. 9.", 5000 + 0.05 * (P - 1)),
        ("1 3.7 1.0D-5 24 0. 1. 9.", 10 ** (3.7 + 1e-5 * (P - 1))),
        ("1 5000. 10. 24 0. 1. 9.", np.geomspace(5000, 5230, PIXELS)),
        ("2 0 0 24 0. 1. 9. 1. 0. 1 3 1. 24. 5000. -2. 0.1", 5000 - 2 * N + 0.1 * (2 * N**2 - 1)),
        ("2 0 0 24 0. 1. 9. 1. 0. 2 3 1. 24. 5000. -2. 0.1", 5000 - 2 * N + 0.05 * (3 * N**2 - 1)),
        (f"2 0 0 24 0 1 9 1 0 3 2 1 24 {listed(SPLINE)}", 6 * BSpline(np.arange(-3, 6), SPLINE, 3)(N + 1)),
        ("2 0 0 24 0 1 9 1 0 4 2 1 24 5000 5001 5003", np.interp(N, [-1, 0, 1], [5000, 5001, 5003])),
        (f"2 0 0 24 0 1 9 1 0 5 24 {listed(5000 + P**1.5)}", 5000 + P**1.5),
        ("2 0 0 24 0 1 9 1 0 6 2 0 1 5000 24 5023", 4999 + P),
        ("2 0 0 24 0 1 9 .25 4 1 2 1 24 5000 2 .75 0 2 2 1 24 5004 2", 5004 + 2 * N),
    ],
)
def test_every_iraf_dispersion_function(tmp_path, row, truth):
    frame = Frame.read(multispec(tmp_path / "a.fits", [f"1 {row}"]))
    assert_allclose(frame.wavelength.to_value(u.AA), [truth], rtol=1e-13)


def test_a_space_at_the_end_of_a_card_still_divides_two_numbers(tmp_path):
    for zeros in range(1, 30):
        row = f"1 0 5000.{'0' * zeros} 0.05000000000000000 24 0. 1. 9."
        frame = Frame.read(multispec(tmp_path / f"{zeros}.fits", [row]))
        assert_allclose(frame.wavelength.value, [5000 + 0.05 * (P - 1)])


def test_iraf_sections_bands_short_rows_and_doppler_factors(tmp_path, caplog):
    rows = [f"{m} 0 {612200 / m} 0.01 {n} 1e-4 1. 9." for m, n in ((112, 34), (111, 34), (110, 30))]
    bands = np.array([counts(2, seed) for seed in range(3)])
    cards = {"LTV1": -10.0, "LTV2": -1.0, "BANDID2": "raw - background none", "BANDID3": "sigma - weights"}
    frame = Frame.read(path := multispec(tmp_path / "a.fits", rows, bands, IMAGETYP="comp", **cards))
    assert_array_equal([frame.flux, frame.uncertainty], bands[[0, 2]])
    assert_allclose(frame.wavelength.value[:, 0], [612200 / 111 + 0.1, 612200 / 110 + 0.1], rtol=1e-14)
    assert frame.mask.sum(axis=1).tolist() == [0, 4]
    assert (frame.meta["echelle_orders"], frame.meta.get("source_kind"), frame.medium) == (
        [111, 110],
        "lamp",
        "air",
    )
    assert "Doppler correction" in caplog.text
    assert "taking air" in caplog.text
    caplog.clear()
    assert Frame.read(path, medium="vacuum").medium == "vacuum"
    assert Frame.read(path, wavelength=echelle([111, 110]) * u.AA).medium == "vacuum"
    assert "taking air" not in caplog.text


@pytest.mark.parametrize("kind", ["WAVE", "AWAV", "WAVE-LOG", "AWAV-LOG"])
@pytest.mark.parametrize("step", [{"CDELT1": -0.2}, {"CD1_1": 0.2}, {"CDELT1": 0.1, "PC1_1": 3.0}])
def test_standard_axes_agree_with_astropy(tmp_path, caplog, kind, step):
    cards = {"CTYPE1": kind, "CUNIT1": "nm", "CRVAL1": 500.0, "CRPIX1": 7.5} | step
    frame = Frame.read(write_fits(tmp_path / "a.fits", cards, primary=counts(1)[0]))
    assert_allclose(frame.wavelength.to_value(u.m)[0], WCS(fits.Header(cards)).wcs_pix2world(P, 1)[0])
    assert (frame.medium, "83 km/s" in caplog.text) == ("air" if "AWAV" in kind else "vacuum", False)
    assert "resampled" in caplog.text


def test_iraf_logarithmic_axis_can_serve_another_file(tmp_path):
    cards = {"CTYPE1": "LINEAR", "DC-FLAG": 1, "CRVAL1": 3.7, "CD1_1": 1e-5, "CRPIX1": 1}
    arc = write_fits(tmp_path / "arc.fits", cards, primary=counts(1)[0])
    frame = Frame.read(write_fits(tmp_path / "a.fits", primary=counts(1, 1)[0]), wavelength=arc)
    assert_allclose(frame.wavelength.to_value(u.AA)[0], 10 ** (3.7 + 1e-5 * (P - 1)))
    assert frame.medium == "air"


@pytest.mark.parametrize(
    ("cards", "said"),
    [
        ({"CTYPE1": "PIXEL", "CRVAL1": 1.0, "CDELT1": 1.0}, False),
        ({"CTYPE1": "LINEAR", "CRVAL1": 201.0, "CDELT1": 1.0}, False),
        ({"CTYPE1": "RA---TAN", "CRVAL1": 201.0, "CDELT1": 0.01}, False),
        ({"CTYPE1": "WAVE-TAB", "CRVAL1": 5000.0, "CDELT1": 0.1}, True),
        ({"CTYPE1": "WAVE", "CRVAL1": 5000.0}, True),
        ({"CRVAL1": 3.7, "CDELT1": 1e-5}, True),
        ({"CTYPE1": "MULTISPE", "WAT2_001": 'spec1 = "1 1 2 5000 0.1 24 0 1 9 1 0 1 3 1 24 5000"'}, True),
        ({"WAVE0000": 965.0}, True),
    ],
)
def test_cards_that_give_no_wavelengths_are_mentioned_if_they_seem_to(tmp_path, caplog, cards, said):
    assert Frame.read(write_fits(tmp_path / "a.fits", cards, primary=counts(1)[0])).wavelength is None
    assert ("read with no wavelength" in caplog.text) == said
