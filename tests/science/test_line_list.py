from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.constants import c
from astropy.modeling.models import Const1D, Gaussian1D
from astropy.table import QTable
from specutils import Spectrum
from specutils.fitting import fit_lines
from specutils.utils.wcs_utils import vac_to_air
from true_calibration import true_calibration

from specutils_ip import CalibrationWarning, InputError
from specutils_ip.modeling import Convolved1D
from specutils_ip.science.line_list import fit_line_list
from specutils_ip.science.shifts import shifted_ip
from specutils_ip.simulate import Instrument

INSTRUMENT = Instrument(orders=(100, 99), n_pixels=1024)
LINES = INSTRUMENT.star_lines()[::4]
KMS, MS = u.km / u.s, u.m / u.s
# The simulated profile changes across each resolved line, and a fit holds it fixed.
LIMIT = 0.3 * MS


@pytest.fixture(scope="module")
def calibration():
    return true_calibration(INSTRUMENT)


@pytest.fixture(scope="module")
def star():
    return INSTRUMENT.star_frame(noise=False)


@pytest.mark.parametrize("descending", [False, True])
def test_centres_widths_and_depths_are_the_true_ones(descending):
    instrument = replace(INSTRUMENT, descending=descending)
    lines = instrument.star_lines()[::4]
    table = fit_line_list(
        true_calibration(instrument), instrument.star_frame(noise=False), lines["wavelength"]
    )
    assert list(table["flag"]) == [""] * len(lines)
    assert list(table["order"]) == list(lines["order"])
    assert np.abs(table["velocity"]).max() < LIMIT
    np.testing.assert_allclose(table["pixel"], lines["pixel"], atol=4e-4)
    assert u.allclose(table["sigma"], 2.5 * KMS, rtol=2e-4)
    np.testing.assert_allclose(table["depth"], 0.6, rtol=2e-4)
    width = 0.6 * np.sqrt(2 * np.pi) * lines["wavelength"] * (2.5 * KMS / c)
    assert u.allclose(table["equivalent_width"], width, rtol=2e-4)


def test_errors_describe_the_scatter(calibration):
    lines = INSTRUMENT.star_lines()["wavelength"]
    tables = [fit_line_list(calibration, INSTRUMENT.star_frame(seed), lines) for seed in range(2)]
    width = np.tile(0.6 * np.sqrt(2 * np.pi) * lines * (2.5 * KMS / c), 2)
    for name, true in {
        "velocity": 0 * MS,
        "sigma": 2.5 * KMS,
        "depth": 0.6,
        "equivalent_width": width,
    }.items():
        value, error = (np.concatenate([t[column] for t in tables]) for column in (name, f"{name}_err"))
        assert 0.7 < np.sqrt(np.mean(u.Quantity((value - true) / error).to_value(u.one) ** 2)) < 1.3


def test_sloping_continuum_does_not_move_a_line(calibration, star):
    tilted = star.replace(flux=star.flux * np.exp(np.arange(1024) / 300), blaze=None)
    assert (
        np.abs(fit_line_list(calibration, tilted, LINES["wavelength"], degree=3)["velocity"]).max() < 0.5 * MS
    )


def test_air_list_of_a_moving_star_seen_from_a_moving_earth(calibration, star):
    barycentric = LINES["wavelength"] * (1 + 25 * KMS / c)
    rest = vac_to_air(barycentric / (1 - 110 * KMS / c), method="Morton2000").to(u.nm)
    table = fit_line_list(calibration, star, rest, medium="air", velocity=-109 * KMS, barycentric=25 * KMS)
    assert u.allclose(table["velocity"], -110 * KMS, rtol=0, atol=LIMIT)
    assert u.allclose(table["wavelength"], vac_to_air(barycentric, method="Morton2000"), rtol=1e-9)
    assert table["wavelength"].unit == u.nm


def test_line_is_fitted_in_every_order_that_holds_it():
    instrument = Instrument(orders=(122, 121))
    calibration = true_calibration(instrument)
    line = instrument.wavelength(121, 250.0)
    flux = [
        100 + 1e4 * instrument.profile(o, p := instrument.pixel(o, line), np.arange(4096) - p)
        for o in (122, 121)
    ]
    frame = instrument.star_frame().replace(flux=flux, blaze=None)
    table = fit_line_list(calibration, frame, line, kind="unresolved")
    assert list(table["order"]) == [122, 121]
    assert np.abs(table["velocity"]).max() < 0.02 * MS
    per_pixel = np.ptp(instrument.wavelength(121, [249.5, 250.5]))
    assert u.isclose(table["flux"][1], 1e4 * u.electron * per_pixel, rtol=1e-4)


def test_emission_lines_and_their_models(calibration):
    frame = INSTRUMENT.star_frame(depth=-2, noise=False)
    table = fit_line_list(calibration, frame, LINES["wavelength"][:2], kind="emission", models=True)
    assert u.allclose(table["amplitude"], 4e5 * u.electron, rtol=2e-4)
    pixel = int(LINES["pixel"][0]) + np.arange(-9, 9)
    found = table["model"][0](INSTRUMENT.wavelength(100, pixel))
    np.testing.assert_allclose(found.value, (frame.flux / frame.blaze)[0, pixel], rtol=1e-4)


def test_trouble_is_flagged_and_spares_the_other_lines(calibration, star):
    lines = INSTRUMENT.star_lines()
    pixel, listed = lines["pixel"], lines["wavelength"]
    mask = np.zeros(star.shape, dtype=bool)
    mask[0, int(pixel[1]) - 6 : int(pixel[1]) + 7] = True
    cases = {
        "": listed[3],
        "outside": 4000 * u.AA,
        "edge": INSTRUMENT.wavelength(100, 3),
        "masked": listed[1],
        "blended": listed[4],
        "not detected": INSTRUMENT.wavelength(100, pixel[4] + 28),
        "extrapolated": listed[0],
    }
    short = calibration.solutions | {100: replace(calibration.solutions[100], coverage=(120.0, 1000.0))}
    frame = INSTRUMENT.star_frame().replace(mask=mask)
    table = fit_line_list(replace(calibration, solutions=short), frame, u.Quantity(list(cases.values())))
    assert list(table["flag"]) == list(cases)
    assert list(np.isfinite(table["velocity"])) == [flag in ("", "blended", "extrapolated") for flag in cases]
    assert fit_line_list(calibration, star, listed[3], velocity=4 * KMS, window=8 * KMS)["flag"] == "wandered"


def test_line_too_narrow_to_measure_keeps_its_centre_and_equivalent_width(calibration):
    line = LINES["wavelength"][1]
    sharp = INSTRUMENT.star_frame(sigma=0.05 * KMS, depth=1, continuum=2e6)
    row = fit_line_list(calibration, sharp, line)[0]
    assert row["flag"] == "unresolved"
    assert abs(row["velocity"]) < 3 * row["velocity_err"] < 100 * MS
    assert u.isclose(row["equivalent_width"], np.sqrt(2 * np.pi) * line * (0.05 * KMS / c), rtol=0.05)


def test_another_fibre_keeps_its_own_wavelengths(calibration, star):
    factor = 1 + 3 * KMS / c
    own = np.array([INSTRUMENT.wavelength(order, np.arange(1024)) for order in INSTRUMENT.orders]) * u.AA
    frame = star.replace(wavelength=own * factor, meta={"fibre": "sci"})
    comb_fibre = replace(calibration, meta={"fibre": "cal"})
    table = fit_line_list(comb_fibre, frame, LINES["wavelength"] * factor, own_wavelengths=True)
    assert np.abs(table["velocity"]).max() < LIMIT
    with pytest.warns(CalibrationWarning, match="fibre"):
        fit_line_list(comb_fibre, frame, LINES["wavelength"][0])


def test_shifted_profile_fits_a_barycentric_air_spectrum_through_specutils(calibration, star):
    def moved(wavelength):
        return vac_to_air(wavelength * (1 + 200 * KMS / c), method="Morton2000").to(u.nm)

    axis, true = moved(INSTRUMENT.wavelength(100, np.arange(1024))), moved(LINES["wavelength"][1])
    spectrum = Spectrum(star.flux[0] / star.blaze[0] / 2e5 * u.one, spectral_axis=axis)
    ip = shifted_ip(calibration, 100, true, shift=200 * KMS, medium="air")
    model = Const1D(1) + Convolved1D(Gaussian1D(-0.5, true + 0.001 * u.nm, 0.004 * u.nm), ip)
    fit = fit_lines(spectrum, model, window=(true - 0.04 * u.nm, true + 0.04 * u.nm))
    assert abs(fit.mean_1 / true - 1) * c < LIMIT
    assert u.isclose(fit.stddev_1 / true * c, 2.5 * KMS, rtol=1e-4)


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("unit of length", {"wavelengths": [6000.0]}),
        ("finite and positive", {"wavelengths": [np.nan] * u.AA}),
        ("at least one line", {"wavelengths": [] * u.AA}),
        ("medium must be", {"medium": "water"}),
        ("barycentric must be one finite velocity", {"barycentric": 25}),
        ("kind must be", {"kind": "forbidden"}),
        ("window must be positive", {"window": 0 * KMS}),
        ("degree must be", {"degree": -1}),
    ],
)
def test_refusals_name_the_cause(calibration, star, message, options):
    with pytest.raises(InputError, match=message):
        fit_line_list(calibration, star, **({"wavelengths": LINES["wavelength"]} | options))


def test_the_list_may_be_a_table_or_a_file_in_any_unit_and_medium(calibration, star, tmp_path):
    vacuum = LINES["wavelength"][[2, 0]]
    air = vac_to_air(vacuum, method="Morton2000")
    named = QTable({"species": ["Fe I", "Ti II"], "wavelength": vacuum.to(u.nm)})
    named.write(tmp_path / "named.ecsv")
    np.savetxt(tmp_path / "bare.txt", vacuum.value)
    np.savetxt(tmp_path / "air.txt", air.to_value(u.nm), header="wavelength_air (nm)")
    table = fit_line_list(calibration, star, named)
    assert list(table["species"]) == ["Fe I", "Ti II"]
    assert u.allclose(table["rest_wavelength"], vacuum, rtol=1e-13)
    assert np.abs(table["velocity"]).max() < LIMIT
    in_air = QTable({"wavelength": air}, meta={"medium": "air"})
    for given in (in_air, {"wavelength": vacuum.value}, *tmp_path.iterdir()):
        table = fit_line_list(calibration, star, given)
        assert u.allclose(np.sort(table["wavelength"]), np.sort(vacuum), rtol=1e-9)
    with pytest.raises(InputError, match="named wavelength"):
        fit_line_list(calibration, star, QTable({"depth": [0.5]}))


def test_the_error_of_the_calibration_stands_beside_that_of_the_noise(calibration, star):
    solutions = {k: replace(each, error=np.full(257, 0.003)) for k, each in calibration.solutions.items()}
    properties = {"resolved_err": np.full(33, 0.004), "centre_err": np.ones(33)}
    profiles = {k: replace(each, properties=properties) for k, each in calibration.profiles.items()}
    known = replace(calibration, solutions=solutions, profiles=profiles, seams=(), seam_widths=())
    known = replace(known, settings=replace(known.settings, seams=()))
    table = fit_line_list(known, star, u.Quantity([LINES["wavelength"][1], 4000 * u.AA]))
    assert u.isclose(table["calibration_err"][0], 0.005 * 820 * MS, rtol=0.03)
    assert np.isnan(table["calibration_err"][1])


def test_rows_of_the_list_that_were_dropped_are_named_in_the_table(calibration, star, tmp_path):
    wavelength = LINES["wavelength"][0].to_value(u.AA)
    (tmp_path / "list.csv").write_text(f"wavelength,depth\n{wavelength},0.5\n,0.3\n")
    for given, row in [
        (tmp_path / "list.csv", "line 3 of list.csv"),
        ({"wavelength": [wavelength, np.nan]}, "row 1 of the table of lines"),
    ]:
        table = fit_line_list(calibration, star, given)
        assert (table.meta["n_dropped"], table.meta["dropped"]) == (1, [row])
