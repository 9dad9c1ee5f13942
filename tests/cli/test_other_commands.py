import csv
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable

import specutils_ip as sip
from specutils_ip.cli.command import build_parser


def test_demo_sets_both_methods_beside_the_truth_and_keeps_an_earlier_run(command):
    folder = Path("specutils-ip-demo")
    folder.mkdir()
    (folder / "demo.html").write_text("earlier")
    shown = command("demo --small")
    assert shown.startswith("1. An arc solved from nothing")
    lines, miss = map(float, re.search(r"identified (\d+) lines.* right to (\S+) m/s", shown).groups())
    # One pixel is 820 m/s.
    assert lines > 20
    assert miss < 40
    gaussian, empirical = map(float, re.search(r"bias, rms \(m/s\) +(\S+) +(\S+) +0", shown).groups())
    assert gaussian > 15
    assert empirical < 3
    lamp, etalon = map(float, re.search(r"later exposure \(m/s\) +(\S+) +(\S+) +3", shown).groups())
    assert (lamp, etalon) == (pytest.approx(3, abs=15), pytest.approx(3, abs=1))
    assert (folder / "demo.html").read_text() == "earlier"
    assert sip.Calibration.read(folder / "demo-2.asdf").method == "joint"
    assert "<html" in (folder / "demo-2.html").read_text(encoding="utf-8")


def test_info_shows_the_summary(command):
    assert command("info cal.asdf") == f"{sip.Calibration.read('cal.asdf')!r}\n"
    command.refuses("info comb.fits", "not an ASDF file")


def test_report_gets_the_frame_and_is_named_after_the_calibration(command, monkeypatch):
    # Drawing takes seconds, and the demo's test has done it.
    def describe(calibration, path, *, frame, overwrite):
        Path(path).write_text(f"{calibration.orders} {frame.meta['name']} {frame.blaze} {overwrite}")

    monkeypatch.setattr("specutils_ip.diagnostics.report.write_report", describe)
    command("report cal.asdf --frame comb_1.fits --no-blaze")
    assert Path("cal.html").read_text() == "[111, 110] comb_1.fits None False"
    command.refuses("report cal.asdf", "--overwrite")
    command.refuses("report cal.asdf -o other.html --fibre A", "need --frame")
    command.refuses("report cal.asdf -o other.html --frame absent.fits", "No such file")


def test_exported_wavelengths_and_profiles_are_the_true_ones(command):
    command("export cal.asdf --what wavelengths -o wavelengths.ecsv")
    found = QTable.read("wavelengths.ecsv")["wavelength"].value
    assert np.median(np.abs(found / fits.getdata("truth.fits", "WAVELENGTH").ravel() - 1)) < 1e-8
    assert "wavelengths, as ECSV, in 1,024 rows of order, pixel, wavelength" in command.out
    command("export cal.asdf -o profiles.fits")
    true = QTable.read("truth.fits", "PROFILES")
    true = true[(true["order"] == 110) & (true["segment"] == 4)]
    profile = sip.read_profile("profiles.fits", order=110, pixel=true["pixel"][0])
    assert np.abs(np.interp(true["offset"], profile.grid, profile.value) - true["value"]).max() < 0.003
    command.refuses("export cal.asdf -o profiles.xls", "names no format")


@pytest.mark.parametrize(
    ("line", "start", "advice"),
    [
        ("calibrate comb.fits --method gaussian -o x.fits", "#ASDF", "specutils-ip export"),
        ("drift cal.asdf comb_1.fits --shifted x.html", "#ASDF", "specutils-ip report"),
        ("report cal.asdf -o x.pdf", "<html", "from a browser"),
        ("export cal.asdf --format fits -o x.csv", "SIMPLE", "Leave out --format"),
    ],
)
def test_a_suffix_that_would_lie_is_warned_of(command, monkeypatch, line, start, advice):
    monkeypatch.setattr(
        "specutils_ip.diagnostics.report.write_report", lambda _, path, **__: path.write_text("<html")
    )
    command(line)
    name = line.split()[-1]
    assert command.err.startswith(f"warning: {name} will hold ")
    assert advice in command.err
    assert Path(name).read_bytes().startswith(start.encode())


def test_a_name_is_not_written_into_a_csv_cell_as_a_formula(command):
    names = ["=1+1.fits", "@a.fits", "+b.fits", " =c.fits"]
    for name in names:
        shutil.copy("comb_2.fits", name)
    command(f"drift cal.asdf {shlex.join(names)} -o drift.csv")
    rows = list(csv.DictReader(Path("drift.csv").read_text().splitlines()))
    assert [row["name"] for row in rows] == [f"'{name}" for name in names]
    assert float(rows[0]["drift"]) == pytest.approx(-12, abs=1)


def test_simulated_exposures_have_noise_of_their_own(command):
    command("simulate -o other --orders 111,110 --pixels 512 --seams none --seed 1 --drifts 0m/s")
    first, second, third = (
        sip.Frame.read(name) for name in ("comb.fits", "other/comb.fits", "other/comb_1.fits")
    )
    for one, other in ((first, second), (second, third)):
        assert np.std((one.flux - other.flux) / one.uncertainty) == pytest.approx(np.sqrt(2), rel=0.1)


def test_a_simulated_comb_without_offset_reads_back(command):
    command("simulate -o zero --orders 110 --pixels 512 --f0 0GHz")
    command("calibrate zero/comb.fits --method gaussian")
    calibration = sip.Calibration.read("comb.asdf")
    assert calibration.comb.f0.value % 18 == 0


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("-o .", "--overwrite"),
        ("--pixels 8", "at least"),
        ("--background 2", "share"),
        ("--fr 1MHz", "fr lies"),
    ],
)
def test_a_simulation_that_cannot_work_is_refused(command, line, cause):
    command.refuses(f"simulate {line}", cause)


@pytest.mark.parametrize("suffix", ["ecsv", "fits", "csv"])
def test_drift_table_holds_the_injected_drifts(command, suffix):
    Path("comb_2.fits").rename("später: 2.fits")
    command(f"drift cal.asdf comb_1.fits 'später: 2.fits' -o drift.{suffix}")
    table = QTable.read(f"drift.{suffix}")
    assert table["name"][0] == "comb_1.fits"
    assert np.asarray(table["drift"]) == pytest.approx([5, -12], abs=1)


def test_drift_reports_a_bad_file_plots_the_rest_and_resumes(command):
    line = "drift cal.asdf comb_1.fits star.fits comb_2.fits -o drift.ecsv --per-order --overwrite"
    assert "2 done, 0 reused, 1 failed" in command(f"{line} --plot drift.png", status=3)
    assert command.err.startswith("error: star.fits: No comb")
    assert Path("drift.png").read_bytes().startswith(b"\x89PNG")
    assert "0 done, 2 reused, 1 failed" in command(line, status=3)
    assert list(QTable.read("drift.ecsv")["order"]) == [111, 110, 111, 110]
    assert "2 done, 0 reused" in command(f"{line} --no-cache", status=3)


def test_drift_writes_a_calibration_that_holds_for_the_drifted_frame(command):
    command("drift cal.asdf comb_2.fits --shifted later.asdf")
    before, after = (sip.Calibration.read(name).wcs(110)(256.0) for name in ("cal.asdf", "later.asdf"))
    assert (after / before - 1) * 299_792_458 == pytest.approx(12, abs=1)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("cal.asdf star.fits -o drift.ecsv", "No comb"),
        ("cal.asdf comb.fits -o drift.xls", "names no format"),
        ("cal.asdf comb.fits -o truth.fits", "--overwrite"),
        ("cal.asdf comb.fits comb_1.fits --shifted later.asdf", "one frame"),
        ("cal.asdf comb.fits --shifted cal.asdf --overwrite", "also an input"),
        ("cal.asdf comb.fits --fr 18GHz", "f0 is missing"),
        ("comb.fits cal.asdf", "not an ASDF file"),
    ],
)
def test_a_drift_that_cannot_be_measured_is_one_sentence_and_no_file(command, line, cause):
    command.refuses(f"drift {line}", cause)


def test_manual_page_shows_every_subcommand_and_only_options_that_exist():
    page = (Path(__file__).parents[2] / "docs" / "command.rst").read_text(encoding="utf-8")
    parser = build_parser()
    examples = re.findall(r"^ +specutils-ip (.*)$", page.replace("\\\n", ""), re.MULTILINE)
    shown = {parser.parse_args(shlex.split(example)).command for example in examples}
    commands = parser._subparsers._group_actions[0].choices
    assert shown == set(commands)
    flags = {flag for each in commands.values() for flag in re.findall(r"--[a-z0-9-]+", each.format_help())}
    assert set(re.findall(r"--[a-z][a-z0-9-]*", page)) <= flags
