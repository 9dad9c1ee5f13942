import inspect
import shlex
from dataclasses import fields
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable

import specutils_ip as sip
from specutils_ip.cli.command import build_parser
from specutils_ip.cli.files import reading_options
from specutils_ip.cli.options import settings
from specutils_ip.io import read_frame
from specutils_ip.settings import CHOICES, PRESETS

COMB = "--f0 4.58GHz --fr 18GHz"
QUICK = "--method gaussian -o out.asdf"


@pytest.fixture
def bare(command):
    """Bare arrays, as the example in the manual has them."""
    for name, extension in (("flux", "FLUX"), ("wave", "WAVELENGTH"), ("blaze", "BLAZE")):
        fits.writeto(f"{name}.fits", fits.getdata("comb.fits", extension))
    fits.writeto("short.fits", fits.getdata("wave.fits")[:, :100])


def velocity_error(path):
    """The rms of a calibration's wavelengths about the simulator's truth, in m/s."""
    calibration, pixel = sip.Calibration.read(path), np.arange(20, 490)
    found = np.array([calibration.wcs(order)(pixel) for order in calibration.orders])
    return (
        np.sqrt(np.mean((found / fits.getdata("truth.fits", "WAVELENGTH")[:, pixel] - 1) ** 2)) * 299_792_458
    )


def test_simulated_files_calibrate_to_their_truth_with_no_options(command):
    assert "2 of 2 rows" in command("calibrate comb.fits")
    assert command.err == ""
    assert velocity_error("comb.asdf") < 4
    lines, truth = sip.Calibration.read("comb.asdf").lines, QTable.read("truth.fits", "COMB_LINES")
    true = dict(truth.iterrows("mode", "pixel"))
    assert (
        max(abs(pixel - true[mode]) for mode, pixel in lines[lines["used"]].iterrows("mode", "pixel")) < 0.02
    )


def test_bare_arrays_calibrate_with_companions_and_frequencies(command, bare):
    command(
        "calibrate flux.fits --wavelength wave.fits --blaze blaze.fits --first-order 111 --read-noise 10 "
        "--f0 4580 mhz --fr '18 GHz' -o out.asdf"
    )
    assert sip.Calibration.read("out.asdf").orders == [111, 110]
    assert velocity_error("out.asdf") < 4


def test_several_frames_with_their_own_f0_make_one_calibration(command):
    command("simulate -o retuned --orders 111,110 --pixels 512 --seams none --f0 11GHz --seed 1")
    command("calibrate comb.fits retuned/comb.fits --f0 4.58GHz,11GHz --fr 18GHz -o out.asdf")
    assert [each["f0_GHz"] for each in sip.Calibration.read("out.asdf").meta["exposures"]] == [4.58, 11]
    assert velocity_error("out.asdf") < 4


def test_separate_calibrations_report_a_bad_file_and_resume(command):
    line = "calibrate comb.fits star.fits comb_1.fits --separately --method gaussian -o night"
    assert "2 done, 0 reused, 1 failed" in command(line, status=3)
    assert command.err.startswith("error: star.fits: ")
    assert sorted(path.name for path in Path("night").iterdir()) == ["comb.asdf", "comb_1.asdf"]
    assert "0 done, 2 reused, 1 failed" in command(line, status=3)


def test_estimating_the_comb_says_where_the_scale_comes_from(command, bare):
    command(f"calibrate flux.fits --wavelength wave.fits --estimate-comb -q {QUICK}")
    assert command.out == ""
    assert "absolute scale comes from the approximate solution" in command.err
    comb = sip.Calibration.read("out.asdf").comb
    assert comb.estimated
    assert u.isclose(comb.fr, 18 * u.GHz, rtol=1e-4)


def test_profiles_alone_must_be_asked_for(command, bare):
    command.refuses(f"calibrate flux.fits {COMB}", "--profiles-only")
    command(f"calibrate flux.fits --profiles-only {QUICK}")
    calibration = sip.Calibration.read("out.asdf")
    assert not calibration.solutions
    assert calibration.ip(0, pixel=256).fwhm == pytest.approx(3.5, rel=0.15)


def test_settings_reach_the_calibration(command):
    command(f"calibrate comb.fits --orders 110 --seams none --degree 2 --taper 2,4.5 --no-velocity {QUICK}")
    calibration = sip.Calibration.read("out.asdf")
    assert calibration.orders == [110]
    assert calibration.settings == sip.Settings("gaussian", (), degree=2, taper=(2, 4.5), velocity=False)


def test_every_setting_and_reading_option_is_offered():
    parser = build_parser()
    assert {field.name for field in fields(sip.Settings)} <= set(vars(parser.parse_args(["calibrate", "x"])))
    names = {*inspect.signature(read_frame).parameters, *inspect.signature(sip.Frame).parameters}
    files = "wavelength blaze uncertainty mask flux order-labels slices comb-file"
    line = (
        "calibrate x --format fits --fibre A --first-order 9 --order-step -1 --read-noise 1 --medium air "
        "--wavelength-unit nm --extension 2 --columns flux=F --decimal , --encoding latin-1 --pixels 1:9"
    )
    given = parser.parse_args([*line.split(), *(f"--{flag}={__file__}" for flag in files.split())])
    options = reading_options(given)
    assert set(options) == names - {"path", "overrides", "meta"}
    assert (options["extension"], options["columns"], options["order_step"]) == (2, {"flux": "F"}, -1)


def test_the_parser_knows_the_settings_choices_and_defaults():
    offered = {
        name: details["choices"] for name, (_, details) in settings.OPTIONS.items() if "choices" in details
    }
    assert (offered, settings.PRESETS) == (CHOICES, tuple(PRESETS))
    assert {
        each.name: each.default for each in fields(sip.Settings) if each.default is not None
    } == settings.DEFAULTS


@pytest.mark.parametrize(
    ("words", "values"),
    [
        ("--f0 9.52 GHz", [9.52]),
        ("--f0=9.52 GHz", [9.52]),
        ("--f0 -2 GHz", [-2]),
        ("--f0 -2e3MHz", [-2]),
        ("--f0 1 GHz,2.5 GHz", [1, 2.5]),
    ],
)
def test_a_frequency_may_have_a_space_or_a_minus_sign(words, values):
    args = build_parser().parse_args(f"calibrate {words} x.fits --fiber B".split())
    assert [each.to_value(u.GHz) for each in args.f0] == pytest.approx(values)
    assert (args.frames, reading_options(args)) == (["x.fits"], {"fibre": "B"})


def test_frames_keep_the_sequence_of_the_command_line():
    args = build_parser().parse_args(
        ["calibrate", "--lamp", "a", "b", "-q", "c", "--etalon", "d", "--lamp", "e"]
    )
    assert args.exposures == [("lamp", "a"), ("lamp", "b"), (None, "c"), ("etalon", "d"), ("lamp", "e")]


def test_readers_get_only_what_the_user_set():
    parse = build_parser().parse_args
    assert reading_options(parse(["calibrate", "x"])) == {}
    assert reading_options(parse(["calibrate", "x", "--no-blaze"])) == {"blaze": None}


def test_warnings_and_the_log_are_plain_lines(command):
    frame = sip.Frame.read("comb.fits")
    table = {"wavelength": frame.wavelength[0].value, "flux": frame.flux[0], "airmass": frame.blaze[0]}
    QTable(table).write("one.csv")
    command(f"calibrate one.csv --f0 5.7GHz --fr 18GHz {QUICK}")
    logged, warned = command.err.splitlines()
    assert logged.startswith(("note: ", "warning: "))
    assert "airmass" in logged
    assert warned.startswith("warning: The approximate solution is")


def test_progress_bars_are_shown_on_request(command):
    command(f"calibrate comb.fits --progress {QUICK}")
    assert "Finding lines" in command.err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"flux.fits --wavelength short.fits {COMB}", "shape"),
        ("flux.fits --wavelength wave.fits", "--f0 and --fr, or --estimate-comb"),
        ("flux.fits --wavelength wave.fits --f0 4.58GHz", "fr is missing"),
        ("comb.fits --f0 4.58GHz --fr 25GHz", "do not match"),
        ("comb.fits --f0 1GHz,2GHz --fr 18GHz", "one for each frame"),
        (f"comb.fits {COMB} --estimate-comb", "only one of"),
        (f"star.fits {COMB}", "No comb was found"),
        ("absent.fits", "No such file"),
        ("comb.fits --blaze absent.fits", "does not exist"),
        ("comb.fits ./comb.fits", "named twice"),
        ("comb.fits --degree 0", "degree must be"),
        ("comb.fits --orders 5", "no order 5"),
        ("comb.fits --processes 2", "--separately"),
        ("comb.fits -o comb.fits --overwrite", "also an input"),
        # The frame is absent too, so these are found before any work.
        ("absent.fits -o cal.asdf", "--overwrite"),
        ("absent.fits -o nowhere/cal.asdf", "nowhere does not exist"),
        ("absent.fits --separately -o cal.asdf", "not a folder"),
    ],
)
def test_bad_input_is_one_sentence_and_no_file(command, bare, line, cause):
    command.refuses(f"calibrate {line}", cause)


@pytest.mark.parametrize(
    ("line", "cause"),
    [("--f0 4.58", "with its unit"), ("--orders 1..3", "list of orders"), ("--over", "unrecognized")],
)
def test_a_mistyped_option_is_one_sentence(command, line, cause):
    command.refuses(f"calibrate comb.fits {line}", cause, status=2)


def test_the_real_hrs_frame_calibrates(command, real_data):
    comb, wavelength = (
        shlex.quote(str(real_data / "hrs" / name)) for name in ("comb.fits", "wavelength.fits")
    )
    command(
        f"calibrate {comb} --wavelength {wavelength} --first-order 77 --f0 9.52GHz --fr 25GHz "
        "--read-noise 19.4 --orders 100-103 -o hrs.asdf"
    )
    lines = sip.Calibration.read("hrs.asdf").lines
    assert lines["used"].sum() > 1300
    assert np.median(np.abs(lines["residual"])) < 15 * u.m / u.s
