"""The verdict, the report and the check of one row at low resolution."""

import re

import astropy.units as u
import numpy as np
import pytest
from matplotlib.figure import Figure

from specutils_ip import Frame, Lamp, calibrate
from specutils_ip.diagnostics import plots
from specutils_ip.diagnostics.report import write_report
from specutils_ip.diagnostics.verdict import verdict


@pytest.fixture(scope="module")
def kast(real_data):
    frame = Frame.read(real_data / "lamps/shane_kast_red_600_7500.fits")
    lamp = Lamp.read(*(real_data / f"line_lists/{name}I_vacuum.ascii" for name in ("Ne", "Ar", "Hg")))
    return calibrate(frame, lamp), frame, lamp


def test_the_verdict_leads_with_the_dispersion_and_the_rms_in_angstroms_and_pixels(kast):
    calibration, frame, _ = kast
    facts = verdict(calibration).facts
    assert list(facts)[:4] == ["Calibrated", "Accuracy", "Lines", "Profile"]
    assert "m/s" not in str(facts) and not {"Overlaps", "Seams", "Skipped"} & set(facts)
    archived = np.abs(np.diff(frame.wavelength[0].value))
    assert float(re.search(r"([\d.]+) Å per", facts["Calibrated"])[1]) == pytest.approx(
        archived.max(), rel=0.02
    )
    used = calibration.lines[calibration.lines["used"]]
    rms = np.sqrt(np.mean((used["measured_wavelength"] - used["wavelength"]).value ** 2))
    stated = re.search(r"rms of ([\d.]+) Å \(([\d.]+) px", facts["Accuracy"]).groups()
    assert list(map(float, stated)) == pytest.approx([rms, rms / np.median(archived)], rel=0.07)


def test_the_arc_names_each_line_at_its_peak(kast):
    calibration, frame, _ = kast
    axes = plots.plot_arc(calibration, 0, Figure().subplots(3), frame=frame)
    labels = {text.get_text(): text.get_position()[0] for ax in axes for text in ax.texts}
    assert labels["Ne I 7034.35"] == pytest.approx(frame.wavelength[0, frame.flux.argmax()].value, abs=1)
    assert "unidentified" in labels


def test_the_report_has_the_arc_and_a_table_of_lines_but_no_map(kast, tmp_path, monkeypatch):
    monkeypatch.delattr(plots, "plot_detector")
    write_report(kast[0], tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert 'alt="The arc"' in page and "<td>7034.352</td>" in page and "(m/s)" not in page


def test_a_check_gives_flexure_in_pixels(kast):
    calibration, frame, lamp = kast
    found = calibration.check(frame.replace(flux=np.roll(frame.flux, 1, axis=1)), lamp)
    assert found.shift.value == pytest.approx(1, abs=0.02) and "m/s" not in repr(found)
    assert found.shape_holds and found.solution_holds is False


def test_a_calibration_adapted_to_one_line_says_what_changed(kast, tmp_path):
    calibration, frame, lamp = kast
    moved = frame.replace(flux=np.roll(frame.flux, 2, axis=1))
    dark = np.random.default_rng(0).normal(30, 4, frame.shape)
    alone = moved.replace(flux=np.where(np.abs(np.indices(frame.shape)[1] - 1425) < 12, moved.flux, dark))
    adapted = calibration.adapt(alone, Lamp([7247.163] * u.AA))
    found = verdict(adapted)
    assert float(re.search(r"moved by ([\d.]+)", found.facts["Adapted"])[1]) == pytest.approx(2, abs=0.05)
    assert "rms" not in found.facts["Accuracy"] and "n/a" not in str(found) and not found.concerns
    write_report(adapted, tmp_path / "report.html", frame=alone)
    assert "from 1 line" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert adapted.check(moved.replace(flux=1.01 * moved.flux), lamp).holds
    assert "+2.000 px" in verdict(calibration.shifted(2 * u.pix)).facts["Drift"]
